"""A model's average prediction against a nonparametric curve of the same thing."""

import itertools
from typing import NamedTuple

import numpy as np

from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.estimands.query import DURATIONS
from jaxsurv.likelihoods.blocks import Seen
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.nonparametric.kernels.npmle import npmle
from jaxsurv.nonparametric.kernels.product_limit import ProductLimit, target_of
from jaxsurv.nonparametric.kernels.ranked import Ranked
from jaxsurv.nonparametric.risk_groups import quantile_groups
from jaxsurv.numerics.arrays import Floats
from jaxsurv.numerics.rows import members as rows_of
from jaxsurv.pseudovalues.checks.clusters import Clusters
from jaxsurv.pseudovalues.members import Members
from jaxsurv.pseudovalues.source import Asked

# What a curve of first events, or one of deaths, calls the estimands of illness and death.
_OF_FIRST_EVENTS = {"cif": "cif", "event_free": "survival", "rmst_event_free": "rmst"}
_OF_DEATHS = {"survival": "survival", "dead": "cif", "rmst": "rmst"}
_GROUP_SIZE, _MOST_GROUPS = 250, 10
# A fit misses a curve if it is this many of the curve's standard errors away.
ASTRAY = 2.0
# A curve is undetermined if its range is over so many standard errors, and this share of the scale.
_NARROW, _SLIGHT = 2.0, 0.01


class Distance(NamedTuple):
    """Between a model and a curve, at one time."""

    what: str
    time: float
    model: float
    least: float  # that the curve may be; it is a range between the times of visits
    most: float
    estimator: str
    distance: float  # in the curve's standard errors
    share: float  # of the estimand's range
    determined: bool  # whether the curve's range is narrow enough to bear the model out

    def __str__(self) -> str:
        curve = " to ".join(dict.fromkeys(f"{end:.3g}" for end in (self.least, self.most)))
        return (
            f"{self.model:.3g} for the {self.what} at {self.time:g}, where {self.estimator}'s "
            f"curve gives {curve}"
        )


def as_one_event(seen: Seen, name: str, asked: Asked) -> tuple[Intervals, str] | None:
    """The records of a curve that estimates `name`, and what it calls that; None if none does."""
    if isinstance(seen, Visits):
        graph, alike = seen.graph, (seen.first == asked.from_state).all()
        timed = set(range(graph.transient, len(graph.states))) <= set(graph.exact)
        if not (
            alike
            and timed
            and name in ("survival", "rmst")
            and (seen := seen.as_histories()).died.any()
        ):
            return None
    assert not isinstance(seen, Visits)
    if isinstance(seen, Intervals):
        return seen, name
    never = np.full(len(seen.time), np.inf)
    if name in _OF_FIRST_EVENTS and (seen.left == seen.right).all():
        right = np.where(seen.ill | seen.died, seen.left, never)
        return Intervals(seen.entry, seen.left, right, never, 1 * ~seen.ill), _OF_FIRST_EVENTS[name]
    if name in _OF_DEATHS and (seen.entry == asked.start).all():
        right = np.where(seen.died, seen.time, never)
        return Intervals(seen.entry, seen.time, right, never, 0 * seen.ill), _OF_DEATHS[name]
    return None


def largest_gap(members: Members, asked: Asked, estimates: Floats) -> Distance | None:
    """Of the `estimates`, which run through the times for each name; None if there is no curve.

    With covariates, the curve is standardised over groups of like predictions, so that censoring
    and entry may depend on those. A time at which the curve is determined, or at which even its
    range is missed, comes before any other.
    """
    cohort, counts, gaps = members.fitted.problem.cohort, members.counts, []
    for name, values in zip(asked.names, estimates.reshape(len(asked.names), -1), strict=True):
        if (found := as_one_event(cohort.seen, name, asked)) is None:
            continue
        ranked, what = Ranked.of(found[0], counts), found[1]
        group = _groups(members, asked.names.index(name) * len(asked.at) + int(asked.at.argmax()))
        try:
            parts = [_curve(ranked.take(rows), what, asked) for rows in rows_of(group)]
        except (ConvergenceError, DataError):
            continue
        shares = np.array([counts[rows].sum() for rows in rows_of(group)]) / counts.sum()
        least, most, variance = np.stack(parts, axis=1)
        least, most, variance = shares @ least, shares @ most, shares**2 @ variance
        if clusters := Clusters.of(cohort):
            terms = np.zeros((len(asked.at), len(counts)))
            for share, rows in zip(shares, rows_of(group), strict=True):
                terms[:, rows] = share * _influences(ranked.take(rows), what, asked)
            variance = variance * clusters.design_effects(terms)
        se = np.sqrt(variance)
        scale = asked.at - asked.start if name in DURATIONS else np.ones(len(se))
        estimator = "Kaplan-Meier" if not found[0].cause.any() else "Aalen-Johansen"
        estimator = estimator if ranked.right_censored else "Turnbull"
        apart = np.abs(values - np.clip(values, least, most))
        narrow = most - least <= np.maximum(_NARROW * se, _SLIGHT * scale)
        sizes = apart / np.maximum(se, scale / counts.sum()), apart / scale
        columns = asked.at, values, least, most, itertools.repeat(estimator), *sizes, narrow
        each = (Distance(name, *row) for row in zip(*columns, strict=False))
        gaps += [gap for gap in each if np.isfinite(gap.distance)]
    return max(gaps, key=lambda x: (x.determined or x.distance > ASTRAY, x.distance), default=None)


def _groups(members: Members, column: int) -> Floats:
    counts = members.counts
    if not members.fitted.problem.hazards.has_covariates:
        return np.zeros(len(counts), int)
    count = int(np.clip(counts.sum() // _GROUP_SIZE, 2, _MOST_GROUPS))
    predictions = members.own.values[members.group, column]
    if len(distinct := np.unique(predictions)) <= count:
        return np.searchsorted(distinct, predictions)
    return quantile_groups(predictions / np.abs(predictions).max(), counts, count)


def _influences(seen: Ranked, what: str, asked: Asked) -> Floats:
    """[times, rows], on the curve; for Turnbull's, those on a share of events stand in."""
    if seen.right_censored:
        curve = ProductLimit(seen, asked.start)
        targets = (target_of(what, asked.cause, asked.start, time)[0] for time in asked.at)
        return np.stack([*map(curve.influence, targets)])
    events = seen.event & (seen.times[seen.left] < asked.at[:, None])
    return (events - np.average(events, 1, seen.weights)[:, None]) / seen.weights.sum()


def _curve(seen: Ranked, what: str, asked: Asked) -> Floats:
    """[3, times]: the least and the most that it may be, and its variance; NaN past follow-up."""
    end = seen.times[np.where(seen.event, seen.right, seen.left).max()]
    if seen.right_censored:
        curve, rows = ProductLimit(seen, asked.start), []
        for time in asked.at:
            target, whole, sign = target_of(what, asked.cause, asked.start, time)
            value, variance = curve.estimate(target)
            rows.append([whole + sign * value] * 2 + [variance])
        return np.where((asked.at <= end) | (curve.survival[-1] == 0), np.transpose(rows), np.nan)
    _, least, most = npmle(seen).steps.bounds(what, asked.at, asked.start)
    # Turnbull's estimate converges as the cube root of n, where visits come at any time.
    se = seen.weights.sum() ** (-1 / 3) / 2 * (asked.at - asked.start if what in DURATIONS else 1)
    return np.where(asked.at <= end, [least, most, se**2 + 0 * least], np.nan)
