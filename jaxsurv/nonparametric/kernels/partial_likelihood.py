"""Cox's partial likelihood, with Efron's or Breslow's treatment of ties."""

from typing import NamedTuple

import numpy as np

from jaxsurv.errors import DataError
from jaxsurv.nonparametric.kernels.clusters import HazardInfluence
from jaxsurv.nonparametric.kernels.ranges import exact_coverage, exact_sums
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
        self.design = design
        self.weights = seen.weights
        self.event = seen.event
        self.strata = strata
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
        value, gradient, hessian = self.weighted(batch[0], np.ones(len(self.time)))
        return Evaluation(np.array([value]), gradient[None], hessian[None], np.zeros(1))

    def weighted(self, coefficients: Floats, by_time: Floats) -> tuple[float, Floats, Floats]:
        """Its value and two derivatives, with each event time's term multiplied by `by_time`."""
        with np.errstate(all="ignore"):
            predictor, risks, totals, means, _ = self._risk_sets(coefficients)
            expected = risks * self._while_at_risk(by_time[self.turn] / totals)
            observed, count = self.weights * self.event, self.count * by_time[self.turn]
            observed[self.event] *= by_time[self.own]
            value = (observed * predictor).sum() - (count * np.log(totals)).sum()
            gradient = np.einsum("pn,n->p", self.design, observed - expected)
            hessian = means * count @ means.T - self.design * expected @ self.design.T
        return value, gradient, hessian

    def scores(self, coefficients: Floats, by_time: Floats | None = None) -> Floats:
        """[terms, rows]: the score residual of one subject of each row; see `weighted`."""
        predictor, _, totals, means, _ = self._risk_sets(coefficients)
        factors = np.ones(len(self.turn)) if by_time is None else by_time[self.turn]
        accrued, found = self._while_at_risk(factors / totals), np.zeros_like(self.design)
        deaths, own_factors = self._by_time(1.0), 1.0 if by_time is None else by_time[self.own]
        for x, mean, score in zip(self.design, means, found, strict=True):
            expected = self._while_at_risk(factors * mean / totals)
            score -= np.exp(predictor) * (x * accrued - expected)
            observed = x[self.event] - (self._by_time(mean) / deaths)[self.own]
            score[self.event] += own_factors * observed
        return found

    def hazard_influence(self, coefficients: Floats) -> HazardInfluence:
        """That of one subject of each row on the `jumps`."""
        predictor, _, totals, _, shifts = self._risk_sets(coefficients)
        totals = totals * np.exp(shifts[self.stratum])[self.turn]
        risk, leap = np.exp(predictor + shifts[self.strata]), np.zeros(len(predictor))
        share, spared = self._by_time(1 / totals) / self._by_time(1.0), self.gone / totals**2
        leap[self.event] = share[self.own] + risk[self.event] * self._by_time(spared)[self.own]
        return HazardInfluence(self.low, self.high, risk, leap, self._by_time(totals**-2.0))

    def _while_at_risk(self, values: Floats) -> Floats:
        """[rows]: the sums of the turns' `values`. An event is partly gone in its own."""
        found = exact_sums(self._by_time(values), self.low, self.high)
        found[self.event] -= self._by_time(self.gone * values)[self.own]
        return found

    def jumps(self, coefficients: Floats) -> Jumps:
        """Of the baseline cumulative hazard."""
        _, _, totals, means, shifts = self._risk_sets(coefficients)
        totals = totals * np.exp(shifts[self.stratum])[self.turn]
        slopes = np.array([self._by_time(mean / totals) for mean in means]).reshape(
            -1, len(self.time)
        )
        hazard, variance = self._by_time(1 / totals), self._by_time(totals**-2.0)
        return Jumps(self.stratum, self.time, hazard, variance, slopes)

    def _by_time(self, values: Floats | float) -> Floats:
        return np.bincount(self.turn, self.count * values)

    def _risk_sets(self, coefficients: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Predictors less each stratum's largest, risks, turns' totals and means, those largest."""
        predictor = np.einsum("p,pn->n", coefficients, self.design)
        shifts = np.full(self.strata.max() + 1, -np.inf)
        np.maximum.at(shifts, self.strata, predictor)
        predictor = predictor - shifts[self.strata]
        risks = self.weights * np.exp(predictor)

        def in_turn(values: Floats) -> Floats:
            at_risk = exact_coverage(self.low, self.high, values, len(self.time))
            return (
                at_risk[self.turn]
                - self.gone * np.bincount(self.own, values[self.event])[self.turn]
            )

        totals = in_turn(risks)
        means = np.array([in_turn(risks * x) / totals for x in self.design]).reshape(
            -1, len(totals)
        )
        return predictor, risks, totals, means, shifts
