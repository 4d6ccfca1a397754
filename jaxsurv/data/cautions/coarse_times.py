"""Events that a model takes for exactly timed, but that were dated to the year or to a visit."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.data.outcomes import IntervalCensored
from jaxsurv.likelihoods.illness_death.likelihood import Histories
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.numerics.arrays import Floats

# Fewer events than this show no pattern.
_FEW = 10
# The share of the events at one time, and on one day of the year, that is a heap.
_HEAP, _HEAP_IN_CALENDAR = 0.1, 0.25
# A grid is coarse if its step is this share of the usual gap between visits, or time to an event.
_OF_GAP, _OF_WAIT = 1 / 2, 1 / 8
# A time is a point of the grid if it holds so many events. Months and years differ by this share.
_CROWD, _UNEVEN = 3, 0.05
_P_VALUE = 0.001

_IN_PANEL = (
    "Use finer times, or if the state is only known to have been entered by then, leave it out "
    "of the exact states."
)


class _Events(NamedTuple):
    """Those of one kind that are taken for exactly timed."""

    noun: str
    times: Floats
    counts: Floats
    waits: Floats  # since the subject's entry
    since_visit: Floats  # since the last visit; NaN where that is not known
    gaps: Floats  # between visits, of any subjects
    remedy: str


def coarse_times(outcome: Any, seen: Any, counts: Floats) -> str:
    """The remark, if any. Such times bias a fit, and can let a hazard grow into a spike."""
    column = outcome.right if isinstance(outcome, IntervalCensored) else outcome.time
    for events in _exactly_timed(seen, counts):
        if events.counts.sum() < _FEW:
            continue
        heap = "" if not isinstance(seen, Histories | Visits) else _heap(events)
        if sign := heap or _on_a_grid(events) or _at_visits(events):
            return _remark(column, sign, events.remedy)
    return ""


def coarse_dates(days: Floats, column: Hashable, state: str) -> list[str]:
    """The remark on entries into a state, as days since 1970, that heap on a day of the year."""
    dates = np.floor(days).astype("datetime64[D]").astype(str)
    in_year, counts = np.unique([date[5:] for date in dates], return_counts=True)
    if counts.max(initial=0) < max(_FEW, _HEAP_IN_CALENDAR * len(days)):
        return []
    sign = (
        f"{counts.max()} of {len(days)} entries into state {state} on the one day of the year "
        f"{in_year[counts.argmax()]}, as if only the year were known"
    )
    return [_remark(column, sign, _IN_PANEL)]


def _remark(column: Hashable, sign: str, remedy: str) -> str:
    return (
        f"Column {column!r} has {sign}. The model takes these times as exact, so coarse or rounded "
        f"ones bias it or leave it without a maximum. {remedy}"
    )


def _exactly_timed(seen: Any, counts: Floats) -> Iterator[_Events]:
    if isinstance(seen, Visits):
        begin, finish, code, _, entered = seen.spells
        lengths, owner = finish - begin, seen.owner
        gaps = lengths[~entered & (code < len(seen.graph.states))]
        for k in np.unique(code[entered]):
            own = entered & (code == k)
            columns = finish, counts[owner], finish - seen.entry[owner], lengths
            times, weights, waits, since = (each[own] for each in columns)
            noun = f"entries into state {seen.codes[k]}"
            yield _Events(noun, times, weights, waits, since, gaps, _IN_PANEL)
    elif isinstance(seen, Histories):
        gaps = (seen.right - seen.left)[seen.ill & ~seen.prevalent & (seen.right > seen.left)]
        since = np.where(seen.ill, np.nan, seen.time - seen.left)
        columns = seen.time, counts, seen.time - seen.entry, since
        times, weights, waits, since = (each[seen.died] for each in columns)
        yield _Events("deaths", times, weights, waits, since, gaps, "Use finer times.")
    else:
        exact = seen.left == seen.right
        times, waits = seen.right[exact], (seen.right - seen.entry)[exact]
        remedy = (
            "Use finer times, or give the period in which each event fell as an interval: an "
            "IntervalCensored outcome, or a Panel for several causes."
        )
        yield _Events("events", times, counts[exact], waits, times * np.nan, times[:0], remedy)


def _tied(events: _Events) -> tuple[Floats, Floats]:
    """The distinct times, and the number of events at each."""
    times, which = np.unique(events.times.astype(np.float32), return_inverse=True)
    return times.astype(float), np.bincount(which, events.counts)


def _heap(events: _Events) -> str:
    times, tied = _tied(events)
    if tied.max() < max(_FEW, _HEAP * tied.sum()):
        return ""
    count = f"{tied.max():.0f} of {tied.sum():.0f} {events.noun}"
    return f"{count} at the one time {times[tied.argmax()]:g}"


def _on_a_grid(events: _Events) -> str:
    times, tied = _tied(events)
    crowded = tied >= _CROWD
    if crowded.sum() < 3 or tied[crowded].sum() < max(2 * _FEW, tied.sum() / 2):
        return ""
    step = np.median(steps := np.diff(times[crowded]))
    coarse = _OF_WAIT * np.median(events.waits)
    if len(events.gaps):
        coarse = min(coarse, _OF_GAP * np.median(events.gaps))
    if step < coarse or np.mean(np.abs(steps / step - 1) < _UNEVEN) < 2 / 3:
        return ""
    count = f"{tied[crowded].sum():.0f} of {tied.sum():.0f} {events.noun}"
    return f"{count} at only {crowded.sum()} times, which are {step:.3g} apart"


def _at_visits(events: _Events) -> str:
    """Whether hardly any come sooner after a visit than the next visit does.

    An event may need an unseen move first. Its density then rises in proportion to the time since
    the visit, so it is that, and not a flat one, which the early events are held against.
    """
    from scipy.special import bdtr

    if len(events.gaps) < _FEW:
        return ""
    short, long = np.quantile(events.gaps, [0.1, 0.9])
    soon = 0.75 * short
    early, total = (int((events.since_visit <= limit).sum()) for limit in (soon, long))
    expected = (soon / long) ** 2
    if early >= total * expected / 4 or bdtr(early, total, expected) > _P_VALUE:
        return ""
    return (
        f"only {early} {events.noun} within {soon:.3g} of the last visit, but {total} within "
        f"{long:.3g}, as if they were dated to the next visit"
    )
