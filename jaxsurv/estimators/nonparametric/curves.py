"""What the curves share: groups, the arguments of `predict`, and its tidy frame."""

import abc
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.data.records import Records
from jaxsurv.data.table import choose, describe, is_number
from jaxsurv.errors import DataError
from jaxsurv.estimators.question import read_places
from jaxsurv.estimators.results import Result, critical_value, dropped_note, percentiles
from jaxsurv.likelihoods.ranked import TIED
from jaxsurv.numerics.arrays import Floats


class Curve(Result):
    """An estimate for each group of some records."""

    _records: Records
    _notes: list[str]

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
        seen = self._records.seen
        first, last = seen.times[[seen.entry.min(), seen.cutoff.max()]]
        given = [f"The curve is for those still free of events at {first:g}."] * bool(first)
        given += [f"The curve is for those with an event by {last:g}."] * bool(last < np.inf)
        return (*self._notes, *given, *dropped_note(self.dropped))

    @abc.abstractmethod
    def summary(self) -> pd.DataFrame:
        """A table of the whole curve."""

    def _by_group(self, frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
        """One frame, which begins with the columns of `by`."""
        labels = self._records.labels
        if clash := set(labels) & set(frames[0]):
            raise DataError(f"Column {clash.pop()!r} has the name of a result's column; rename it.")
        front = labels.loc[labels.index.repeat([len(frame) for frame in frames])]
        return pd.concat(
            [front.reset_index(drop=True), pd.concat(frames, ignore_index=True)], axis=1
        )


def group_prefixes(labels: pd.DataFrame) -> list[str]:
    """For each group, the words that open a remark on it."""
    return [f"In the group {label}: " if label else "" for label in describe(labels)]


def read_question(
    what: str, known: Sequence[str], times: Any, start: float | None, level: float
) -> tuple[Floats, float]:
    """Check the arguments of `predict`, and give its times or probabilities, and its start."""
    choose(what, known, "prediction")
    critical_value(level)
    if start is not None and not (is_number(start) and 0 <= start < np.inf):
        raise DataError(f"start must be a time of 0 or more; got {start!r}.")
    return read_places(what, times, float(start or 0)), float(start or 0)


def held_level(end: float, at: Floats) -> list[str]:
    """The remark on times after the `end` of follow-up, if there are any."""
    note = f"Time {at.max():g} is after the longest follow-up, {end:g}; the curve is held level."
    return [note] * bool(at.max() > end * (1 + TIED))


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
    if resampled:
        draws = np.array([bounds(each) for each in resampled])
        lower, upper = percentiles(draws[:, 1], level)[0], percentiles(draws[:, 2], level)[1]
        se = draws[:, 0].std(axis=0, ddof=1)
    columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    return tidy(what, at, columns | {"least": least, "most": most, "undetermined": most > least})
