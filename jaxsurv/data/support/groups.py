"""The groups of subjects that a formula tells apart: levels, ends of numbers, and their cells."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.data.formula import Design, variables_of
from jaxsurv.data.labels import label_of
from jaxsurv.data.table import Table
from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.numerics.rows import members

# An end of a number is this share of the subjects, or so many of them if that is more.
_END, _FEWEST = 0.1, 30
# A larger group is stood for by so many rows, which give its shares to within a percent.
MOST_ROWS = 20_000
# A number with no more values than this, such as a dose, has a group for each.
_FEW_VALUES = 8
# A term that makes groups of a number, and the thresholds that are written in it.
_CUTTING, _THRESHOLD = r"[<>]|==|\bcut\(", r"(?<![\w.])-?\d+\.?\d*"


class Group(NamedTuple):
    """Some of the subjects."""

    parts: tuple[str, ...]  # as in ("arm=1", "age over 70"); none for everyone
    rows: Ints
    banded: bool = False  # whether it is of a number's values, and not of a factor's levels


class _Split(NamedTuple):
    """Of one column: by its levels, or at `cuts`. A band without a label is no group."""

    labels: list[str]
    levels: pd.Index | None
    cuts: Floats
    banded: bool = True

    def codes(self, column: pd.Series) -> Ints:
        """Each row's place among the labels; -1 if it has none."""
        if self.levels is not None:
            codes, values = pd.factorize(column)
            return np.r_[self.levels.get_indexer([*map(label_of, values)]), -1][codes]
        places = np.where([*map(bool, self.labels)], np.arange(len(self.labels)), -1)
        return np.where(column.isna(), -1, places[np.searchsorted(self.cuts, _numbers(column))])


def groups_of(
    designs: Iterable[Design],
    data: pd.DataFrame,
    weights: Floats,
    among: pd.DataFrame | None = None,
) -> Iterator[Group]:
    """Of the rows that have `weights`, with each cell after its margins.

    With `among`, only those groups to which one of its rows belongs.
    """
    table, used = Table(data), np.flatnonzero(weights > 0)
    factors, bent, crossed = set(), set(), set()
    thresholds: dict[str, list[float]] = {}
    for design in designs:
        factors |= {name for name, each in design.covariates.items() if each.kind != "number"}
        for term, places in design.terms():
            names = tuple(variables_of([term]))
            crossed |= {names, *((name,) for name in names)} - {()}
            bent |= set(names) if len(names) == 1 < len(places) else set()
            if len(names) == 1 and re.search(_CUTTING, str(term)):
                written = map(float, re.findall(_THRESHOLD, str(term)))
                thresholds.setdefault(names[0], []).extend(written)
    columns = {names[0]: table.column(names[0]).iloc[used] for names in crossed if len(names) == 1}
    splits = {
        name: _levels(name, column, banded=False)
        if name in factors
        else _bands(name, column, weights[used], name in bent, thresholds.get(name, []))
        for name, column in columns.items()
    }
    for names in sorted(crossed, key=lambda names: (len(names), names)):
        codes = np.stack([splits[name].codes(columns[name]) for name in names])
        wanted = None
        if among is not None:
            theirs = (splits[name].codes(Table(among).column(name)) for name in names)
            wanted = set(zip(*(each.tolist() for each in theirs), strict=True))
        banded = any(splits[name].banded for name in names)
        for rows in _cells(codes):
            cell = tuple(codes[:, rows[0]].tolist())
            if wanted is None or cell in wanted:
                parts = (splits[name].labels[k] for name, k in zip(names, cell, strict=True))
                yield Group(tuple(parts), used[rows], banded)


def thinned(rows: Ints, weights: Floats, most: int = MOST_ROWS) -> tuple[Ints, Floats]:
    """A systematic sample of at `most` so many `rows`, by their `weights`, and its own weights."""
    if len(rows) <= most:
        return rows, weights
    totals = np.cumsum(weights)
    step = totals[-1] / most
    # One draw in each step, so that rows in a repeating order cannot fall in with it.
    draws = np.arange(most) + np.random.default_rng(0).random(most)
    return rows[np.searchsorted(totals, step * draws)], np.full(most, step)


def _cells(codes: Ints) -> list[Ints]:
    inside = np.flatnonzero((codes >= 0).all(axis=0))
    cell = np.zeros(len(inside), int)
    for each in codes[:, inside]:
        cell = pd.factorize(cell * (each.max(initial=0) + 1) + each)[0]
    # NumPy sorts short integers in linear time.
    cell = cell.astype(np.min_scalar_type(cell.max(initial=0)))
    return [inside[rows] for rows in members(cell) if len(rows)]


def _levels(name: str, column: pd.Series, banded: bool) -> _Split:
    levels = pd.Index(dict.fromkeys(map(label_of, column.dropna().unique())))
    return _Split([f"{name}={level}" for level in levels], levels, np.zeros(0), banded)


def _bands(
    name: str, column: pd.Series, weights: Floats, bent: bool, thresholds: list[float]
) -> _Split:
    """The two ends. A number that is cut, or `bent` as by a spline, has inner bands as well."""
    known = column.notna().to_numpy()  # a branch of ifelse may do without it
    if not known.any():
        return _levels(name, column, banded=False)
    values, weights = _numbers(column)[known], weights[known]
    least, most = values.min(), values.max()
    # The first rows alone show that most numbers have many values.
    if all(len(pd.unique(some)) <= _FEW_VALUES for some in (values[:1000], values)):
        return _levels(name, column, banded=bool(((least < values) & (values < most)).any()))
    rows, some = thinned(np.arange(len(values)), weights)
    end = min(max(_END, _FEWEST / weights.sum()), 0.5)
    shares = np.linspace(end, 1 - end, max(round(1 / end) - 1, 2) if bent else 2)
    cuts = np.quantile(values[rows], shares, weights=some, method="inverted_cdf")
    # Ties at the top go with the top, as those at the bottom go with the bottom.
    cuts[-1] = values.max(where=values < cuts[-1], initial=least)
    written = [each for each in thresholds if least <= each < most]
    cuts = np.unique([*cuts[cuts < most], *written])
    inner = [f"{name} from {a:.6g} to {b:.6g}" for a, b in itertools.pairwise(cuts)]
    inner = inner if bent or written else [""] * len(inner)
    return _Split(
        [f"{name} up to {cuts[0]:.6g}", *inner, f"{name} over {cuts[-1]:.6g}"], None, cuts
    )


def _numbers(column: pd.Series) -> Floats:
    return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
