"""What a study sees of the true times. The columns are named as the outcomes' fields are."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.arguments import read_edges, whole_number
from jaxsurv.data.ties import TIED
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Array, as_floats, traceable
from jaxsurv.simulate.checks import column, for_each, unless
from jaxsurv.simulate.keys import Key, spend

_NOT_TIMES = "Times must be 0 or more, and none may be missing."


@traceable
def visits(
    key: Key, n: int, count: int, gap: Any = 1.0, sd: Any = 0.0, attend: Any = None
) -> Array:
    """[n, count] times of visits, of which the first is one gap after 0.

    Args:
        key: a random key, or a seed.
        n: the number of subjects.
        count: the most visits that anyone has.
        gap: the mean of the normal gaps, of which a negative one is folded back.
        sd: their standard deviation.
        attend: the chance of coming to each. A missed visit has the time inf.

    The last three are each one number, or one for each subject.
    """
    shape = whole_number(count, "count", 1), whole_number(n, "n", 1)
    gap, sd = for_each(gap, n, "gap")[None], for_each(sd, n, "sd")[None]
    first, second = jax.random.split(spend(key))
    gaps = jnp.abs(gap + sd * jax.random.normal(first, shape))
    times = jax.lax.scan(lambda last, gap: (last + gap,) * 2, jnp.zeros(n), gaps)[1]
    times = unless((gap > 0) & (sd >= 0), times, "gap must be positive, and sd 0 or more.")
    if attend is not None:
        attend = for_each(attend, n, "attend")[None]
        times += jnp.where(jax.random.uniform(second, shape) < attend, 0, jnp.inf)
        times = unless((attend >= 0) & (attend <= 1), times, "attend must lie between 0 and 1.")
    return times.T


@traceable
def censor(times: Any, end: Any) -> dict[str, Array]:
    """The `time` and `event` of `RightCensored`, where follow-up stops at `end`.

    For random censoring, draw `end` with `events`.

    >>> censor([1, 7], 5)
    {'event': array([1., 0.]), 'time': array([1., 5.])}
    """
    times = column(times, "times")
    end = for_each(end, len(times), "end")
    time = unless((times >= 0) & (end >= 0), jnp.minimum(times, end), _NOT_TIMES)
    return {"time": time, "event": _indicator((times <= end) & jnp.isfinite(times), time)}


@traceable
def intervals(times: Any, visits: Any, end: Any = np.inf) -> dict[str, Array]:
    """The `left` and `right` of `IntervalCensored`, from the visits up to `end`.

    `visits` is [n, count], or one schedule for all.

    >>> intervals([0.5, 2, 9], [1, 2, 3])
    {'left': array([0., 1., 3.]), 'right': array([ 1.,  2., inf])}
    """
    times, schedule = column(times, "times"), as_floats(visits, "visits")
    if schedule.ndim == 1:
        schedule = schedule[None]
    if schedule.ndim != 2 or len(schedule) not in (1, len(times)):
        raise DataError(f"visits must have {len(times)} rows or one; it is {schedule.shape}.")
    schedule, end = schedule.T, for_each(end, len(times), "end")
    held, before = (schedule <= end[None]) & jnp.isfinite(schedule), schedule < times[None]
    ends = {
        "left": jnp.where(held & before, schedule, 0).max(axis=0),
        "right": jnp.where(held & ~before, schedule, jnp.inf).min(axis=0),
    }
    sound = (times >= 0) & (end >= 0) & (schedule >= 0).all(axis=0)
    return {name: unless(sound, values, _NOT_TIMES) for name, values in ends.items()}


@traceable
def illness_records(
    paths: Mapping[str, Any], visits: Any, end: Any, exact: Any = False
) -> dict[str, Array]:
    """The columns of `IllnessDeath`: `left`, `right`, `ill`, `time` and `died`.

    Args:
        paths: from `illness_death`.
        visits: as in `intervals`. Illness is seen only at those that the subject lives to.
        end: of follow-up.
        exact: whether the onset is seen when it happens; for all, or for each subject.
    """
    onset, death = _columns(paths, "onset", "death")
    onset = unless(
        (onset <= death) | (onset == jnp.inf), onset, "An onset is missing or after death."
    )
    time, died = _columns(censor(death, end), "time", "event")
    seen, exact = intervals(onset, visits, time), for_each(exact, len(onset), "exact") != 0
    left = jnp.where(exact, jnp.minimum(onset, time), seen["left"])
    right = jnp.where(exact, jnp.where(onset <= time, onset, jnp.inf), seen["right"])
    ill = _indicator(jnp.isfinite(right), left)
    return {"left": left, "right": right, "ill": ill, "time": time, "died": died}


@traceable
def truncate(times: Any, entry: Any = 0.0, cutoff: Any = np.inf) -> dict[str, Array]:
    """`entry`, `cutoff`, and a `weight` of 0 for those whose time is outside (entry, cutoff].

    The rows stay, so that shapes are fixed; give the estimator weights="weight". For a set number
    of subjects who are all seen, give `events` the entry and cutoff instead.
    """
    times = column(times, "times")
    entry, cutoff = for_each(entry, len(times), "entry"), for_each(cutoff, len(times), "cutoff")
    sound = (times >= 0) & (entry >= 0) & (cutoff >= 0)
    weight = unless(sound, ((entry < times) & (times <= cutoff)).astype(float), _NOT_TIMES)
    return {"entry": entry, "cutoff": cutoff, "weight": weight}


@traceable
def bins(records: Mapping[str, Any], edges: Any) -> dict[str, Array]:
    """The columns of `Binned`, from the `time`, `event` and any `weight` of `records`.

    As in `bin_records`, those who leave before the first edge are left out, and those who reach the
    last are censored there, in a last row whose start is its stop.

    >>> counts = bins(censor([0.1, 0.5, 1.5, 7], 5), [0.25, 1, 2])
    >>> counts["events"], counts["censored"]
    (array([1., 1., 0.]), array([0., 0., 1.]))
    """
    edges, (time, event) = read_edges(edges), _columns(records, "time", "event")
    weights, entry, cutoff = (
        for_each(records.get(name, default), len(time), name)
        for name, default in [("weight", 1.0), ("entry", 0.0), ("cutoff", np.inf)]
    )
    weights = unless(time >= 0, weights, _NOT_TIMES)
    sound = ((event == 0) | (event == 1)) & (weights >= 0)
    weights = unless(sound, weights, "Each event must be 0 or 1, and each weight 0 or more.")
    weights = unless(
        (entry <= edges[0] * (1 + TIED)) & (cutoff == jnp.inf),
        weights,
        "A life table follows everyone from its first edge, with no later entry and no cutoff.",
    )
    place = jnp.searchsorted(edges, time * (1 + TIED), side="right", method="scan_unrolled")
    died = (event == 1) & (place < len(edges))
    counts = jnp.bincount(2 * place + died, weights, length=2 * len(edges) + 2)
    censored, events = (counts + 0 * counts.sum())[2:].reshape(-1, 2).T  # any NaN spoils them all
    table = {"start": edges, "stop": np.r_[edges[1:], edges[-1]]}
    table |= {"events": events, "censored": censored}
    return {name: values[: np.isfinite(edges).sum()] for name, values in table.items()}


def _columns(records: Mapping[str, Any], *names: str) -> list[Array]:
    if not hasattr(records, "keys") or not set(names) <= set(records):
        raise DataError(f"Give a dict with the columns {' and '.join(map(repr, names))}.")
    first = column(records[names[0]], names[0])
    return [for_each(records[name], len(first), name) for name in names]


def _indicator(mask: Array, time: Array) -> Array:
    """0 or 1, but NaN where the time is."""
    return jnp.where(jnp.isnan(time), jnp.nan, mask)
