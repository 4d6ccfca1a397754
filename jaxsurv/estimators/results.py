"""What all results share: immutability, display, and Wald inference."""

import abc
import contextlib
import contextvars
import html
import inspect
import math
import numbers
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import ConvergenceError, DataError, FitWarning
from jaxsurv.numerics.arrays import Floats

RATIOS = {"ph": "hazard_ratio", "po": "odds_ratio", "aft": "time_ratio"}
_COLLECTED: contextvars.ContextVar[list[str]] = contextvars.ContextVar("notes")


class Result(abc.ABC):
    """An immutable result that prints as a few lines and a table.

    A subclass keeps its state under private names, and hands out copies through properties.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"A {type(self).__name__} is immutable.")
        super().__setattr__(name, value)

    @property
    @abc.abstractmethod
    def notes(self) -> tuple[str, ...]:
        """Remarks that belong beside the numbers."""

    @abc.abstractmethod
    def _display(self) -> tuple[list[str], pd.DataFrame]:
        """Heading lines, and the table."""

    def __repr__(self) -> str:
        heading, table = self._display()
        return "\n".join([*heading, "", as_text(table), *(f"Note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        heading, table = self._display()
        above, below = ("<br>".join(map(html.escape, lines)) for lines in (heading, self.notes))
        body = table.to_html(float_format="{:.4g}".format, na_rep="")
        return f"<p>{above}</p>{body}<p>{below}</p>"


class Estimates(Result):
    """A result with parameters and their covariance."""

    @abc.abstractmethod
    def _estimates(self) -> tuple[tuple[str, ...], Floats, Floats]:
        """Names, values and covariance."""

    @property
    def params(self) -> pd.Series:
        """Estimates by term."""
        names, values, _ = self._estimates()
        return pd.Series(values, pd.Index(names, name="term"), name="estimate", copy=True)

    @property
    def cov(self) -> pd.DataFrame:
        """Their covariance."""
        names, _, cov = self._estimates()
        return pd.DataFrame(cov, pd.Index(names, name="term"), list(names), copy=True)

    @property
    def se(self) -> pd.Series:
        """Their standard errors."""
        return pd.Series(np.sqrt(np.diag(self._estimates()[2])), self.params.index, name="se")

    @property
    def converged(self) -> bool:
        """True: a fit that fails raises `ConvergenceError`."""
        return True

    def _wald(self, level: float) -> pd.DataFrame:
        return pd.DataFrame(self._wald_columns(level), pd.Index(self._estimates()[0], name="term"))

    def _wald_columns(self, level: float) -> dict[str, Floats]:
        (_, estimate, cov), z = self._estimates(), critical_value(level)
        se = np.sqrt(np.diag(cov))
        with np.errstate(divide="ignore", invalid="ignore"):
            p_value = p_values(estimate / se)
        limits = {"lower": estimate - z * se, "upper": estimate + z * se}
        return {"estimate": estimate.copy(), "se": se, **limits, "p_value": p_value}

    def _with_ratios(self, level: float, roles: list[str], ratios: dict[str, str]) -> pd.DataFrame:
        """The Wald table, with exp(estimate) named by `ratios` for the terms of those roles."""
        columns, role = self._wald_columns(level), np.array(roles)
        columns["p_value"] = np.where(role == "baseline", np.nan, columns["p_value"])
        for effect, name in ratios.items():
            for source, suffix in [("estimate", ""), ("lower", "_lower"), ("upper", "_upper")]:
                with np.errstate(over="ignore"):
                    columns[name + suffix] = np.where(
                        role == effect, np.exp(columns[source]), np.nan
                    )
        return pd.DataFrame(columns, pd.Index(self._estimates()[0], name="term"))


class Saves:
    """A model that can be written to a file."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, without its data. `jaxsurv.load` reads it back."""
        from jaxsurv.estimators.saving.models import save  # which imports every kind of model

        save(self, path)


def as_text(table: pd.DataFrame, index: bool = True) -> str:
    """A table for a terminal."""
    return table.to_string(float_format="{:.4g}".format, na_rep="", index=index, index_names=False)


def critical_value(level: float) -> float:
    """The normal quantile for a two-sided interval."""
    if not isinstance(level, numbers.Real) or not 0 < level < 1:
        raise DataError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    return NormalDist().inv_cdf((1 + level) / 2)


def p_values(z: Floats) -> Floats:
    """Two-sided, of standard normal statistics."""
    with np.errstate(invalid="ignore"):
        return np.vectorize(math.erfc, [float])(np.abs(z) / math.sqrt(2))


def percentiles(draws: Floats, level: float) -> Floats:
    """The central interval of `draws` [draws, ...], which may be infinite."""
    critical_value(level)
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")


def interval(
    estimate: Floats, margin: Floats, most: Floats | float | None
) -> tuple[Floats, Floats]:
    """An interval on the logit scale of (0, most), or the log scale if there is no `most`.

    An estimate on the boundary, to rounding, is its own.
    """
    with np.errstate(all="ignore"):
        if most is None:
            inside, factor = estimate > 0, np.exp(margin / estimate)
            lower, upper = estimate / factor, estimate * factor
        else:
            inside, odds = (estimate > 0) & (estimate < most), estimate / (most - estimate)
            factor = np.exp(margin * most / (estimate * (most - estimate)))
            lower, upper = most / (1 + factor / odds), most / (1 + 1 / (odds * factor))
    inside = inside | np.isnan(margin)
    return np.where(inside, lower, estimate), np.where(inside, upper, estimate)


def warn(notes: Iterable[str]) -> None:
    """Give each remark as a `FitWarning`, from the line that called the library."""
    if (collected := _COLLECTED.get(None)) is not None:
        collected.extend([note for note in dict.fromkeys(notes) if note not in collected])
        return
    package, frame, level = str(Path(__file__).parents[1]), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith((package, contextlib.__file__)):
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=level)


@contextlib.contextmanager
def collecting(notes: list[str]) -> Iterator[None]:
    """Add each of this thread's remarks to `notes`, in place of warning of it."""
    token = _COLLECTED.set(notes)
    try:
        yield
    finally:
        _COLLECTED.reset(token)


def quietly(row: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """A row of a table of fits, with any warnings or a failure to converge as its `note`."""
    notes: list[str] = []
    try:
        with collecting(notes):
            cells = row()
    except ConvergenceError as error:
        return {"note": str(error)}
    return cells | {"note": " ".join(notes)}


def delta_se(gradient: Floats, cov: Floats) -> Floats:
    """Standard errors of estimates with these gradients [..., params]."""
    return np.sqrt(np.abs((gradient @ cov * gradient).sum(axis=-1)))


def few_clusters_note(clusters: int) -> list[str]:
    """The remark on robust errors from few clusters, if they are few."""
    note = f"With only {clusters} clusters, sandwich errors tend to be too small."
    return [note] * (clusters < 20)


def dropped_note(rows: int) -> tuple[str, ...]:
    """The remark on rows left out for missing values, if there are any."""
    return (f"{rows} row{'s' * (rows > 1)} with missing values dropped.",) if rows else ()
