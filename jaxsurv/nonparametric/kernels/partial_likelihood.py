"""Cox's partial likelihood, with Efron's or Breslow's treatment of ties."""

from typing import NamedTuple

import numpy as np

from jaxsurv.errors import DataError
from jaxsurv.nonparametric.kernels.ranked import Ranked
from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.numerics.maximise.newton import Evaluation

_MOST_EVENTS = 2 * 10**7


class Jumps(NamedTuple):
    """At each event time of each stratum, for covariates of zero."""

    stratum: Ints
    time: Floats
    hazard: Floats
    variance: Floats  # with the coefficients taken as known
    slope: Floats  # [terms, times]: minus the hazard's derivative by the coefficients


class Partial:
    """The log partial likelihood. A weight of k is k tied subjects."""

    def __init__(self, seen: Ranked, design: Floats, strata: Ints, efron: bool = True) -> None:
        self.design, self.weights, self.event, self.strata = (
            design,
            seen.weights,
            seen.event,
            strata,
        )
        offsets = strata * len(seen.times)
        keys = np.unique((offsets + seen.left)[self.event])
        self.stratum, self.time = keys // len(seen.times), seen.times[keys % len(seen.times)]
        # Each row is at risk at the event times in [low, high).
        self.low, self.high = (np.searchsorted(keys, offsets + x, "right") for x in seen[1:3])
        self.own = self.high[self.event] - 1
        deaths = np.bincount(self.own, self.weights[self.event])
        if efron and deaths.sum() > _MOST_EVENTS:
            raise DataError(
                f'Efron\'s method takes up to {_MOST_EVENTS:,} events; use ties="breslow".'
            )
        # Efron's method takes tied events in turn, each with a further share of them all gone.
        turns = deaths.astype(int) if efron else np.ones(len(keys), int)
        self.turn = np.arange(len(keys)).repeat(turns)
        place = np.arange(len(self.turn)) - (np.cumsum(turns) - turns)[self.turn]
        self.gone, self.count = place / turns[self.turn], (deaths / turns)[self.turn]

    def __call__(self, batch: Floats, _: object = None) -> Evaluation:
        """At a batch of one vector of coefficients."""
        with np.errstate(all="ignore"):
            predictor, risks, totals, means, _ = self._risk_sets(batch[0])
            hazard, spared = (self._by_time(x / totals) for x in (1.0, self.gone))
            accrued = np.r_[0, np.cumsum(hazard, dtype=np.longdouble)]
            expected = (accrued[self.high] - accrued[self.low]).astype(float)
            expected[self.event] -= spared[self.own]
            expected, observed = expected * risks, self.weights * self.event
            value = (observed * predictor).sum() - (self.count * np.log(totals)).sum()
            gradient = np.einsum("pn,n->p", self.design, observed - expected)
            hessian = means * self.count @ means.T - self.design * expected @ self.design.T
        return Evaluation(np.array([value]), gradient[None], hessian[None], np.zeros(1))

    def jumps(self, coefficients: Floats) -> Jumps:
        """Of the baseline cumulative hazard."""
        _, _, totals, means, shifts = self._risk_sets(coefficients)
        totals = totals * np.exp(shifts[self.stratum])[self.turn]
        slopes = np.array([self._by_time(mean / totals) for mean in means]).reshape(
            -1, len(self.time)
        )
        hazard, variance = self._by_time(1 / totals), self._by_time(totals**-2.0)
        return Jumps(self.stratum, self.time, hazard, variance, slopes)

    def _by_time(self, values: Floats) -> Floats:
        return np.bincount(self.turn, self.count * values)

    def _risk_sets(self, coefficients: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Predictors less each stratum's largest, risks, turns' totals and means, those largest."""
        predictor = np.einsum("p,pn->n", coefficients, self.design)
        shifts = np.full(self.strata.max() + 1, -np.inf)
        np.maximum.at(shifts, self.strata, predictor)
        predictor = predictor - shifts[self.strata]
        risks, size = self.weights * np.exp(predictor), len(self.time) + 1

        def in_turn(values: Floats) -> Floats:
            values = np.where(self.low < self.high, values, 0)
            changes = np.bincount(self.high, values, size).astype(np.longdouble)
            changes -= np.bincount(self.low, values, size)
            at_risk = np.cumsum(changes[:0:-1])[::-1].astype(float)
            return (
                at_risk[self.turn]
                - self.gone * np.bincount(self.own, values[self.event])[self.turn]
            )

        totals = in_turn(risks)
        means = np.array([in_turn(risks * x) / totals for x in self.design]).reshape(
            -1, len(totals)
        )
        return predictor, risks, totals, means, shifts
