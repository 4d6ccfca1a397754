"""An outcome's columns as arrays. Their values may be unknown yet, so validity is a value too."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsurv.arguments import is_number
from jaxsurv.data.frames import as_frame, is_frame, spellings
from jaxsurv.data.outcomes import (
    Binned,
    CompetingRisks,
    IllnessDeath,
    IntervalCensored,
    RightCensored,
)
from jaxsurv.data.terms.expressions import evaluate, expression_in
from jaxsurv.data.ties import TIED
from jaxsurv.errors import DataError
from jaxsurv.likelihoods.binned.likelihood import Bins
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.likelihoods.illness_death.likelihood import Histories
from jaxsurv.numerics.arrays import Array, as_floats, is_traced


class Columns:
    """Named arrays of one length, which is that of the column `first`."""

    def __init__(self, data: Mapping[Any, Any], first: Any) -> None:
        data = as_frame(data) if is_frame(data) else data
        if not hasattr(data, "keys"):
            raise DataError(f"The data must be a dict of arrays, not a {type(data).__name__}.")
        self._data, self._shape = data, None
        self.read: dict[Any, Array] = {}  # those that were asked for, computed ones too
        self._shape = self[first].shape

    def __getitem__(self, name: Any) -> Array:
        if name not in self.read:
            self.read[name] = self._column(name)
        return self.read[name]

    def __len__(self) -> int:
        return len(next(iter(self.read.values())))

    def _column(self, name: Any) -> Array:
        found = spellings(name, self._data.keys())
        if not found and expression_in(name):
            values, absent = evaluate(name, self.__getitem__, lambda x: jnp.isnan(self[x]), xp=jnp)
            return jnp.where(absent, jnp.nan, values)
        if len(found) != 1:
            raise DataError(f"There is no column {name!r}; there are {list(self._data)}.")
        values = as_floats(self._data[found[0]], f"Column {name!r}")
        if values.ndim != 1 or not len(values) or self._shape not in (None, values.shape):
            raise DataError(
                f"Column {name!r} has the shape {values.shape}, but each needs one value for each "
                "row. For many data sets at once, use jax.vmap."
            )
        return values

    def either(self, given: Any, default: float) -> Array:
        """A column, or one number for every row."""
        if given is None or is_number(given) or is_traced(given):
            return jnp.full(self._shape, default if given is None else given, float)
        return self[given]


def whole(counts: Array) -> Array:
    """Whether each is a whole number of 0 or more."""
    return (counts >= 0) & (counts % 1 == 0)


def read_histories(columns: Columns, outcome: IllnessDeath) -> tuple[Histories, Array]:
    """The rows, and whether each is valid, with nobody ill at entry and no event on day 0."""
    entry = columns.either(outcome.entry, 0.0)
    left = columns[outcome.left]
    time = columns[outcome.time]
    ill, died = columns[outcome.ill], columns[outcome.died]
    right: Array = jnp.where(ill == 1, columns[outcome.right], time)
    valid = _is_flag(ill) & _is_flag(died) & (entry >= 0) & (left >= 0) & jnp.isfinite(time)
    valid &= (
        (left <= right) & (right <= time) & jnp.where(ill + died > 0, right > entry, time >= entry)
    )
    healthy: Array = jnp.maximum(left, entry)
    return Histories(entry, healthy, right, ill == 1, time, died == 1), valid


def _is_flag(values: Array) -> Array:
    return (values == 0) | (values == 1)


def read_records(
    columns: Columns,
    outcome: RightCensored | IntervalCensored | CompetingRisks,
    codes: Sequence[float],
) -> tuple[Intervals, Array]:
    """The rows as intervals, and whether each is valid. The `codes` are those of any causes."""
    entry, cause = columns.either(outcome.entry, 0.0), jnp.zeros(len(columns), int)
    if not isinstance(outcome, IntervalCensored):
        if isinstance(outcome, RightCensored):
            event, valid = columns[outcome.event] == 1, _is_flag(columns[outcome.event])
        else:
            matches = columns[outcome.cause][None] == np.array(codes)[:, None]
            event, cause = matches.any(axis=0), matches.argmax(axis=0)
            valid = event | (columns[outcome.cause] == read_code(outcome.censored))
        left, cutoff = columns[outcome.time], columns.either(None, jnp.inf)
        right, valid = jnp.where(event, left, jnp.inf), valid & (left >= entry)
    else:
        left, right = columns[outcome.left], columns[outcome.right]
        cutoff = columns.either(outcome.cutoff, jnp.inf)
        valid = ~(jnp.isnan(left) & jnp.isnan(right)) & ~(jnp.isfinite(left) & (left < 0))
        left, right = jnp.fmax(left, 0), jnp.fmin(right, jnp.inf)
    valid &= (entry >= 0) & (entry < jnp.minimum(right, cutoff)) & jnp.isfinite(left)
    valid &= (left <= right) & ((left < cutoff) | (right == cutoff))
    left, right = jnp.maximum(left, entry), jnp.minimum(right, cutoff)
    return Intervals(entry, left, right, cutoff, cause), valid


def read_code(code: Any) -> float:
    """That of a cause, or of censoring; NaN for None."""
    try:
        return np.nan if code is None else float(code)
    except (TypeError, ValueError):
        raise DataError(f"In arrays, causes are coded by numbers; got {code!r}.") from None


def read_bins(columns: Columns, outcome: Binned, weights: Array) -> tuple[Bins, Array]:
    """One life table in order of time, and whether it is valid."""
    start, stop = columns[outcome.start], jnp.fmin(columns[outcome.stop], jnp.inf)
    events, censored = columns[outcome.events], columns[outcome.censored]
    entry = columns.either(outcome.entry, 0.0)
    valid = whole(events) & whole(censored) & whole(weights) & (entry == entry[0]) & (entry >= 0)
    events, censored = events * weights, censored * weights
    valid &= (start >= 0) & (start <= stop) & jnp.isfinite(start)
    valid &= (stop > entry) | ((events == 0) & ((censored == 0) | (start >= entry)))
    ordered = stop[:-1] <= start[1:] * (1 + TIED)
    start, stop = jnp.maximum(start, entry), jnp.maximum(stop, entry)
    bins = Bins(jnp.zeros(len(start), int), entry, start, stop, events, censored)
    return bins, valid.all() & ordered.all()
