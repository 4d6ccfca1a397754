"""The times that the data do not inform, for everyone or for a group.

A model gives an answer at any time, and its standard error takes the model's form for granted. The
data inform the risk from a start to a time only if subjects are followed all the way between them,
and, where events are seen at visits, if some visits come near both. No fit is needed to tell.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxsurv.data.support.groups import MOST_ROWS, Group, thinned
from jaxsurv.data.support.watch import Question, Watch, watches
from jaxsurv.data.ties import TIED
from jaxsurv.estimands.query import DURATIONS
from jaxsurv.likelihoods.blocks import Seen
from jaxsurv.numerics.arrays import Floats, Ints

# A smooth hazard may be trusted across this share of the time from the start.
_SLIGHT = 0.05
# A mean time needs no visit at its end, but one within this share of the span from its middle.
_OF_A_MEAN = 0.25
# Fewer than this share of a group, and than half the root of its size, are only stragglers.
_STRAGGLERS = 0.05
# So are this share of the visits, up to so many, on either side of a time.
_STRAY_SHARE, _MOST_STRAY = 0.01, 10
# A stretch without visits is no accident if as long a stretch beside it has so many, and so many
# times its stray ones. Among visits at random times, about 1 stretch in 1,000 does.
_BESIDE, _DENSER = 14, 4
# A band of a number lacks follow-up by chance unless the whole cohort would give it so many more.
# So does a level of a factor, but only for up to this share of the span.
_EXPECTED, _MODEST = 5, 0.25
# A larger group is looked at closely only if a sample of so many rows shows a gap.
_GLANCE = 2_000
_LISTED = 3


class Gap(NamedTuple):
    """A stretch without information, on which the answer at some times rests."""

    kind: str  # before "entry", after the "end", a "break" between those, or between "visits"
    group: tuple[str, ...]  # the parts of its name; none for everyone
    times: Floats  # those of the question that are at stake
    after: float
    before: float  # infinite if nobody is followed again
    share: float  # of the span, at the worst of those times; infinite if nobody is ever followed


def find_gaps(
    seen: Seen, rows: Ints, weights: Floats, question: Question, groups: Iterable[Group] = ()
) -> list[Gap]:
    """Those of everyone, and those of each group that go beyond those of the groups it is part of.

    `rows` give the place in `seen` of each row of the data, and `weights` are 0 for one not in use.
    """
    times = np.unique(question.times)
    question = question._replace(times=times[(times > question.start) & np.isfinite(times)])
    if not len(question.times):
        return []

    def examined(some: Ints, most: int = _GLANCE) -> list[tuple[Watch, list[Gap]]]:
        sample, own = thinned(some, weights[some], most)
        each = [(x, _gaps(x, question)) for x in watches(seen, rows[sample], own, question)]
        closer = most < min(len(some), MOST_ROWS) and any(gaps for _, gaps in each)
        return examined(some, MOST_ROWS) if closer else each

    everyone = examined(np.flatnonzero(weights > 0))
    found = [*_new([gap for _, gaps in everyone for gap in gaps], [])]
    for group in groups:
        own = [
            gap._replace(group=group.parts)
            for (watch, gaps), (whole, _) in zip(examined(group.rows), everyone, strict=True)
            for gap in gaps
            if not ((group.banded or gap.share < _MODEST) and _by_chance(gap, watch, whole))
        ]
        found += _new(own, [gap for gap in found if set(gap.group) <= set(group.parts)])
    return found


def remarks(gaps: Sequence[Gap]) -> dict[str, str]:
    """A warning for each kind, which names the worst groups and the times that are informed."""
    found = {}
    for kind in dict.fromkeys(gap.kind for gap in gaps):
        own = sorted((x for x in gaps if x.kind == kind), key=lambda x: (-x.share, x.group))
        facts = "; ".join(map(_fact, own[:_LISTED]))
        if (more := len(own) - _LISTED) > 0:
            facts += f"; and likewise in {more} more group{'s' * (more > 1)}"
        times = np.unique(np.concatenate([gap.times for gap in own]))
        at = ", ".join(f"{time:g}" for time in times)
        at = at if len(times) <= _LISTED else f"some times from {times[0]:g} to {times[-1]:g}"
        remedy = _remedy(kind, own) + ", or leave such groups out" * all(x.group for x in own)
        if any(gap.share == np.inf for gap in own):
            remedy = "Leave out those who are never followed"
        found[kind] = (
            f"{facts[0].upper()}{facts[1:]}. So the answer at {at} is "
            f"{'interpolated' if kind in ('visits', 'break') else 'extrapolated'}, and its "
            f"standard error does not allow for that. {remedy}."
        )
    return found


def _new(gaps: list[Gap], wider: list[Gap]) -> Iterator[Gap]:
    """The worst of each kind, unless a `wider` group's says as much."""
    for kind in dict.fromkeys(gap.kind for gap in gaps):
        worst = max((gap for gap in gaps if gap.kind == kind), key=lambda gap: gap.share)
        said = (x for x in wider if x.kind == kind and np.isin(worst.times, x.times).any())
        if all(worst.share > each.share + _SLIGHT for each in said):
            yield worst


def _gaps(watch: Watch, question: Question) -> list[Gap]:
    return [*_unfollowed(watch, question), *_unvisited(watch, question)]


def _unfollowed(watch: Watch, question: Question) -> list[Gap]:
    """The time with too few under watch counts by the share who are still free of events then."""
    start, times, weights = question.start, question.times, watch.weights
    ends = np.maximum([watch.until, watch.exit], watch.entry)
    edges, places = np.unique(np.r_[start, watch.entry, *ends].clip(start), return_inverse=True)
    entry, until, end = places[1:].reshape(3, -1)

    def so_far(places: Ints, weights: Floats) -> Floats:
        return np.cumsum(np.bincount(places, weights, len(edges)))

    # Each of these is of the stretch from an edge to the next.
    entered = so_far(entry, weights)
    watched, at_risk = entered - so_far(until, weights), entered - so_far(end, weights)
    informed = watched >= _enough(watched.max())
    if not informed.any():
        return [Gap("end", (), times, start, np.inf, np.inf)]
    events = np.diff(so_far(end, weights * watch.settled * (end > entry)), append=np.nan)
    # The event of the only one at risk does not settle it for those who are yet to enter.
    hazard = events / np.maximum(at_risk + (entered < entered[-1]), 1e-300)
    free = np.cumprod(np.r_[1, 1 - np.where(informed, hazard, 0)[:-1]])

    first, last = np.flatnonzero(informed)[[0, -1]]
    place, reached = np.arange(len(edges)), np.searchsorted(edges, times, "right") - 1
    parts = {"entry": place < first, "end": place > last}
    parts["break"] = ~(informed | parts["entry"] | parts["end"])
    found = []
    for kind, part in parts.items():
        rate = free * part
        lost = np.r_[0, np.cumsum(rate[:-1] * np.diff(edges))][reached]
        shares = (lost + rate[reached] * (times - edges[reached])) / (times - start)
        if (at_stake := shares > _SLIGHT).any():
            bounds = np.r_[edges, np.inf][np.flatnonzero(np.diff(np.r_[0, part, 0]))].reshape(-1, 2)
            after, before = bounds[np.diff(bounds.clip(max=times[at_stake][-1])).argmax()]
            found.append(Gap(kind, (), times[at_stake], after, before, shares.max()))
    return found


def _enough(most: float) -> float:
    """How many must be under watch, in a group that has the `most` at some time."""
    return max(min(_STRAGGLERS * most, np.sqrt(max(most, 0)) / 2), 1e-6)


def _by_chance(gap: Gap, watch: Watch, whole: Watch) -> bool:
    if gap.kind == "visits":
        return False
    time = (gap.after + min(gap.before, gap.times[-1])) / 2
    size, followed = watch.weights.sum(), (whole.entry < time) & (time <= whole.until)
    return bool(
        size * (whole.weights @ followed) < whole.weights.sum() * (_EXPECTED + _enough(size))
    )


def _unvisited(watch: Watch, question: Question) -> list[Gap]:
    """Times, the start among them, that lie well inside a stretch which the schedule leaves out."""
    start, times, (left, right) = question.start, question.times, watch.unseen
    if not (left < right).any():
        return []
    order = np.argsort(watch.visits)
    visits, totals = watch.visits[order], np.r_[0, np.cumsum(watch.visit_weights[order])]

    def count(time: float, side: str) -> float:
        return totals[np.searchsorted(visits, time, side)]  # type: ignore[call-overload]

    at_first = count(visits[0] * (1 + TIED), "right")  # these are entries, whatever the schedule
    stray = np.clip(_STRAY_SHARE * (totals[-1] - at_first), 0.5, _MOST_STRAY)

    def around(time: float, near: float) -> tuple[float, float] | None:
        here = count(time, "left")
        low = max(np.searchsorted(totals, here - stray, "right") - 1, 0)
        if (high := np.searchsorted(totals, here + stray) - 1) == len(visits):
            return None
        a, b = visits[low], visits[high]
        if min(time - a, b - time) <= near or not ((left < time) & (time < right)).any():
            return None
        inside, half = count(b, "left") - count(a, "right"), (b - a) / 2
        beside = count(b + half, "right") - max(count(a - half, "left"), at_first) - inside
        return (a, b) if beside >= _BESIDE + _DENSER * inside else None

    found = []
    for time, span in zip(times, times - start, strict=True):
        mean = question.estimand in DURATIONS
        own = (start + span / 2, _OF_A_MEAN * span) if mean else (time, _SLIGHT * span)
        if bounds := around(*own) or around(start, _SLIGHT * span):
            found.append((min((bounds[1] - bounds[0]) / span, 1.0), time, bounds))
    if not found:
        return []
    share, _, bounds = max(found)
    return [Gap("visits", (), np.array([time for _, time, _ in found]), *bounds, share)]


def _fact(gap: Gap) -> str:
    where = f"in the group with {' and '.join(gap.group)}, " * bool(gap.group)
    after, before = f"{gap.after:.4g}", f"{gap.before:.4g}"
    facts = {
        "entry": f"few or none are followed before time {before}",
        "end": f"few or none are followed after time {after}",
        "break": f"few or none are followed between times {after} and {before}",
        "visits": f"few or no visits come between times {after} and {before}",
    }
    return where + facts[gap.kind]


def _remedy(kind: str, gaps: list[Gap]) -> str:
    earliest, latest = min(x.after for x in gaps), max(x.before for x in gaps)
    if kind == "visits":
        return f"Ask for a risk at a time of the visits, such as {gaps[0].before:.4g}"
    if kind == "entry":
        return (
            f"The data inform the times from {latest:.4g}; give that or a later time as the start"
        )
    later = f", or start at {latest:.4g} or later" * (kind == "break")
    return f"The data inform the times up to {earliest:.4g}; ask for one of those{later}"
