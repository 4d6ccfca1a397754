"""The estimators of the risk by a horizon that Hsu et al. (2009) compare."""

from typing import NamedTuple

import numpy as np

from jaxsurv.data.ties import TIED, passed
from jaxsurv.errors import ConvergenceError
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.nonparametric.kernels.npmle import npmle
from jaxsurv.nonparametric.kernels.product_limit import ProductLimit
from jaxsurv.nonparametric.kernels.ranked import Ranked
from jaxsurv.numerics.arrays import Floats, Ints


class Risk(NamedTuple):
    """An estimate, with its variance if there is a formula for that."""

    estimate: float
    variance: float = np.nan


class GroupRisks(NamedTuple):
    """The Kaplan-Meier estimate in each risk group. An empty one has NaN."""

    n: Floats
    events: Floats  # by the horizon
    risk: Floats
    variance: Floats
    followed: np.ndarray  # whether its curve is known at the horizon

    def pooled(self) -> Risk:
        """Their mean by size. Its variance has a part within the groups and one between them."""
        n, risk, variance = (x[self.n > 0] for x in (self.n, self.risk, self.variance))
        shares = n / n.sum()
        mean = shares @ risk
        return Risk(mean, shares**2 @ variance + shares @ (risk - mean) ** 2 / n.sum())


def _exact(times: Floats, event: np.ndarray, weights: Floats) -> Ranked:
    zero, right = np.zeros(len(times)), np.where(event, times, np.inf)
    return Ranked.of(Intervals(zero, times, right, zero + np.inf, zero.astype(int)), weights)


def midpoints(seen: Ranked) -> Ranked:
    """Each event at the middle of its interval."""
    left, right = seen.times[seen.left], seen.times[seen.right]
    return _exact(np.where(seen.event, (left + right) / 2, left), seen.event, seen.weights)


def examinations(seen: Ranked, horizon: float, at_visits: bool) -> Ranked:
    """The time to censoring, which is seen if it comes before the horizon.

    It is that of the last examination, whatever was found; without visits, an event hides it.
    """
    last = seen.times[np.where(seen.event, seen.right, seen.left)]
    early = (last < horizon * (1 - TIED)) & (at_visits | ~seen.event)
    # Someone never examined is censored before all the others.
    first = last[last > 0].min(initial=horizon)
    return _exact(np.clip(last, first / 2, horizon), early, seen.weights)


def group_risks(imputed: Ranked, group: Ints, groups: int, horizon: float) -> GroupRisks:
    """For exact or imputed times."""
    found = np.tile([0, 0, np.nan, np.nan, 1], (groups, 1))
    for k in np.unique(group):
        seen = imputed.take(group == k)
        curve = ProductLimit(seen)
        (risk,), (variance,) = curve.risks(None, np.array([horizon]))
        followed = seen.times[seen.left.max()] >= horizon * (1 - TIED) or risk == 1
        events = curve.deaths[curve.times <= horizon * (1 + TIED)].sum()
        found[k] = seen.weights.sum(), events, risk, variance, followed
    return GroupRisks._make([*found.T[:4], found[:, 4] > 0])


def kaplan_meier(seen: Ranked, horizon: float) -> Risk:
    """On the midpoints."""
    return group_risks(midpoints(seen), np.zeros(len(seen.left), int), 1, horizon).pooled()


def turnbull(seen: Ranked, horizon: float) -> Risk:
    """The nonparametric maximum-likelihood estimate, for untruncated records."""
    event = seen.event
    if not seen.times[seen.left[event]].any():
        # With one examination each it is the isotonic regression of their results on their times.
        from scipy.optimize import isotonic_regression  # slow to import

        examined = np.where(event, seen.right, seen.left)
        counts, positive = (np.bincount(examined, seen.weights * x) for x in (1, event))
        some = np.flatnonzero(counts)
        risks = isotonic_regression(positive[some] / counts[some], weights=counts[some]).x
        count = passed(seen.times[some], horizon)
        return Risk(float(risks[count - 1]) if count else 0.0)
    return Risk(float(npmle(seen).steps.bounds("cif", np.array([horizon]), 0)[0, 0]))


def _positive(seen: Ranked, horizon: float) -> np.ndarray:
    return (seen.times[seen.left] + seen.times[seen.right]) / 2 <= horizon * (1 + TIED)


def crude(seen: Ranked, horizon: float) -> Risk:
    """The share who were found positive."""
    n = seen.weights.sum()
    share = seen.weights @ _positive(seen, horizon) / n
    return Risk(share, share * (1 - share) / n)


def weighted_logistic(seen: Ranked, horizon: float, rate: float | None = None) -> Risk:
    """P(positive at t) = p (1 - exp(-a t)) / (1 - exp(-a horizon)), where a is `rate` or fitted."""
    from scipy import optimize, special  # slow to import

    positive = _positive(seen, horizon)
    share = np.minimum(seen.times[np.where(positive, seen.right, seen.left)] / horizon, 1)
    positive, weights, share = positive[share > 0], seen.weights[share > 0], share[share > 0]
    if not positive.any():
        return Risk(0.0, 0.0)

    def chances(values: Floats) -> tuple[Floats, Floats]:
        """At p and a * horizon, with their derivatives."""
        p, a = values
        weight, up, down = (
            share * special.exprel(-b * share) / special.exprel(-b) for b in (a, a + 1e-5, a - 1e-5)
        )
        return p * weight, np.stack([weight, p * (up - down) / 2e-5])

    def loss(values: Floats) -> tuple[float, Floats]:
        chance, slopes = chances(values)
        seen = np.where(positive, chance, 1 - chance)
        gradient = slopes @ (weights * np.where(positive, 1, -1) / seen)
        return -weights @ np.log(seen) / weights.sum(), -gradient / weights.sum()

    limits = (-30.0, 100.0) if rate is None else (rate * horizon,) * 2
    start = [np.clip(weights @ positive / weights.sum(), 0.05, 0.95), np.clip(1.0, *limits)]
    bounds, options = [(1e-9, 1 - 1e-9), limits], {"ftol": 1e-14, "gtol": 1e-9}
    found = optimize.minimize(loss, start, jac=True, bounds=bounds, options=options)
    free = np.array([low < x < high for x, (low, high) in zip(found.x, bounds, strict=True)])
    if np.abs(found.jac[free]).max(initial=0) > 1e-5:
        raise ConvergenceError("The weighted logistic model did not converge; give its rate.")
    chance, slopes = chances(found.x)
    slopes = slopes[: 1 + free[1]]
    information = slopes * weights / (chance * (1 - chance)) @ slopes.T
    return Risk(found.x[0], np.linalg.pinv(information)[0, 0] if free[0] else np.nan)
