"""The groups of subjects that a formula tells apart: levels, ends of numbers, and their cells."""

import itertools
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
_MOST_ROWS = 20_000


class Group(NamedTuple):
    """Some of the subjects."""

    parts: tuple[str, ...]  # as in ("arm=1", "age over 70"); none for everyone
    rows: Ints
    banded: bool = False  # whether a number was cut to make it


class _Split(NamedTuple):
    """Of one column: by its levels, or at `cuts`. A band without a label is no group."""

    labels: list[str]
    levels: pd.Index | None
    cuts: Floats

    def codes(self, column: pd.Series) -> Ints:
        """Each row's place among the labels; -1 if it has none."""
        if self.levels is not None:
            codes, values = pd.factorize(column)
            return np.r_[self.levels.get_indexer([*map(label_of, values)]), -1][codes]
        bands = np.searchsorted(self.cuts, _numbers(column))
        return np.where([*map(bool, self.labels)], np.arange(len(self.labels)), -1)[bands]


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
    for design in designs:
        factors |= {name for name, each in design.covariates.items() if each.kind != "number"}
        for term, places in design.terms():
            names = tuple(variables_of([term]))
            crossed |= {names, *((name,) for name in names)} - {()}
            bent |= set(names) if len(names) == 1 < len(places) else set()
    columns = {names[0]: table.column(names[0]).iloc[used] for names in crossed if len(names) == 1}
    splits = {k: _split(k, x, weights[used], k in factors, k in bent) for k, x in columns.items()}
    for names in sorted(crossed, key=lambda names: (len(names), names)):
        codes = np.stack([splits[name].codes(columns[name]) for name in names])
        wanted = None
        if among is not None:
            theirs = (splits[name].codes(Table(among).column(name)) for name in names)
            wanted = set(zip(*(each.tolist() for each in theirs), strict=True))
        banded = any(splits[name].levels is None for name in names)
        for rows in _cells(codes):
            cell = tuple(codes[:, rows[0]].tolist())
            if wanted is None or cell in wanted:
                parts = (splits[name].labels[k] for name, k in zip(names, cell, strict=True))
                yield Group(tuple(parts), used[rows], banded)


def thinned(rows: Ints, weights: Floats) -> tuple[Ints, Floats]:
    """A systematic sample of very many `rows`, by their `weights`, and its own weights."""
    if len(rows) <= _MOST_ROWS:
        return rows, weights
    totals = np.cumsum(weights)
    step = totals[-1] / _MOST_ROWS
    # One draw in each step, so that rows in a repeating order cannot fall in with it.
    draws = np.arange(_MOST_ROWS) + np.random.default_rng(0).random(_MOST_ROWS)
    return rows[np.searchsorted(totals, step * draws)], np.full(_MOST_ROWS, step)


def _cells(codes: Ints) -> list[Ints]:
    inside = np.flatnonzero((codes >= 0).all(axis=0))
    cell = np.zeros(len(inside), int)
    for each in codes[:, inside]:
        cell = pd.factorize(cell * (each.max(initial=0) + 1) + each)[0]
    # NumPy sorts short integers in linear time.
    cell = cell.astype(np.min_scalar_type(cell.max(initial=0)))
    return [inside[rows] for rows in members(cell) if len(rows)]


def _split(name: str, column: pd.Series, weights: Floats, factor: bool, bent: bool) -> _Split:
    """A number that is `bent` into several columns, as by a spline, has inner bands as well."""
    values = np.zeros(1) if factor else _numbers(column)
    least, most = values.min(), values.max()
    if ((values == least) | (values == most)).all():
        levels = pd.Index(dict.fromkeys(map(label_of, column.unique())))
        return _Split([f"{name}={level}" for level in levels], levels, np.zeros(0))
    rows, some = thinned(np.arange(len(values)), weights)
    end = min(max(_END, _FEWEST / weights.sum()), 0.5)
    shares = np.linspace(end, 1 - end, max(round(1 / end) - 1, 2) if bent else 2)
    cuts = np.quantile(values[rows], shares, weights=some, method="inverted_cdf")
    # Ties at the top go with the top, as those at the bottom go with the bottom.
    cuts[-1] = values.max(where=values < cuts[-1], initial=least)
    cuts = np.unique(cuts[cuts < most])
    inner = [f"{name} from {a:.6g} to {b:.6g}" * bent for a, b in itertools.pairwise(cuts)]
    return _Split(
        [f"{name} up to {cuts[0]:.6g}", *inner, f"{name} over {cuts[-1]:.6g}"], None, cuts
    )


def _numbers(column: pd.Series) -> Floats:
    return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
