"""What the curves share: groups, the arguments of `predict`, and its tidy frame."""

import abc
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.arguments import check_level, check_start, choose, read_places
from jaxsurv.data.labels import beside, group_prefixes
from jaxsurv.nonparametric.kernels.ranked import Ranked
from jaxsurv.nonparametric.kernels.steps import Steps
from jaxsurv.nonparametric.records import Records
from jaxsurv.nonparametric.support import Reading, Support
from jaxsurv.numerics.arrays import Floats
from jaxsurv.remarks import dropped_note, warn
from jaxsurv.results.base import Result
from jaxsurv.results.inference import percentiles


class CurveOutline(NamedTuple):
    """What a curve offers to plots and commands."""

    name: str  # of the estimator
    usual: str  # the prediction to show, unless another is asked for
    labels: pd.DataFrame  # a row for each group
    causes: tuple[str, ...]
    groups: list[Ranked]
    windows: list[list[float]]  # each group's earliest entry and latest cutoff
    warnings: list[str]
    steps: Sequence[Steps] = ()  # each group's masses, where they lie on intervals

    def origins(self, start: float | None) -> list[float]:
        """When each group's curve begins. It says nothing of the time before anyone entered."""
        start = check_start(start)
        return [max(start or 0.0, first) for first, _ in self.windows]


class Curve(Result):
    """An estimate for each group of some records."""

    _records: Records
    _notes: list[str]
    _name: str

    @property
    def n(self) -> int:
        """The number of subjects."""
        return self._records.n

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self._records.dropped

    @property
    def notes(self) -> tuple[str, ...]:
        return self._notes_from(0.0)

    def _notes_from(self, start: float) -> tuple[str, ...]:
        """Those that hold for the curves from that time."""
        given = []
        for prefix, (first, last) in zip(
            group_prefixes(self._records.labels), self._windows, strict=True
        ):
            given += [f"{prefix}The curve is for those free of events at {first:g}."] * (
                first > start
            )
            given += [f"{prefix}The curve is for those with an event by {last:g}."] * (
                last < np.inf
            )
        return (*self._notes, *given, *dropped_note(self.dropped))

    @property
    def outline(self) -> CurveOutline:
        """What plots and commands need to know of it."""
        r = self._records
        usual, own = "cif" if r.causes else "survival", (self._groups, self._windows, self._notes)
        return CurveOutline(self._name, usual, r.labels, r.causes, *own)

    @functools.cached_property
    def _groups(self) -> list[Ranked]:
        """The records of each group."""
        return [self._records.seen.take(rows) for rows in self._records.members()]

    @functools.cached_property
    def _windows(self) -> list[list[float]]:
        """Each group's earliest entry and latest cutoff."""
        return [seen.times[[seen.entry.min(), seen.cutoff.max()]].tolist() for seen in self._groups]

    def _warn_of_gaps(self, what: str, start: float | None, readings: list[Reading]) -> None:
        """A restricted mean from 0 would credit everyone with any time before the first entry."""
        support = Support(self._records.labels, self._records.spans, self._records)
        warn(support.remarks(what, start, readings, strict=what in ("rmst", "rmtl")))

    @abc.abstractmethod
    def summary(self, *, start: float | None = None) -> pd.DataFrame:
        """A table of the whole curve, for those free of events at any `start`."""

    def _by_group(self, frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
        """One frame, which begins with the columns of `by`."""
        sizes, labels = [len(frame) for frame in frames], self._records.labels
        return beside(labels.loc[labels.index.repeat(sizes)], pd.concat(frames))


def read_question(
    what: str, known: Sequence[str], times: Any, start: float | None, level: float
) -> tuple[Floats, float]:
    """Check the arguments of `predict`, and give its times or probabilities, and its start."""
    choose(what, known, "prediction")
    check_level(level)
    origin = check_start(start) or 0.0
    return read_places(what, times, origin), origin


def tidy(what: str, at: Floats, columns: dict[str, Floats]) -> pd.DataFrame:
    """The `columns`, after the times or probabilities that they are at."""
    place = {"median": {}, "quantile": {"probability": at}}.get(what, {"time": at})
    return pd.DataFrame(place | columns)


def with_bands(
    what: str,
    at: Floats,
    bounds: Callable[[Any], Floats],
    fit: Any,
    resampled: list[Any],
    level: float,
) -> pd.DataFrame:
    """The frame of the `Steps.bounds` of a fit, with percentile bands from the resampled fits.

    The bands take the lower bound and the upper, so they allow for what is undetermined.
    """
    estimate, least, most = bounds(fit)
    se = lower = upper = np.full(len(at), np.nan)
    # A sample in which nobody reaches the start has no curve from there.
    draws = np.array([each for each in map(bounds, resampled) if not np.isnan(each[1]).any()])
    if len(draws) > 1:
        lower, upper = percentiles(draws[:, 1], level)[0], percentiles(draws[:, 2], level)[1]
        se = draws[:, 0].std(axis=0, ddof=1)
    columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    return tidy(what, at, columns | {"least": least, "most": most, "undetermined": most > least})
