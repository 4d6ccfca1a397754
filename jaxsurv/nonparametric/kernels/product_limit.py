"""The Aalen-Johansen estimator, of which Kaplan-Meier is the case of one cause.

With n at risk at an event time t, d events and e of them of the cause, every estimand is made from

    the sum over t <= horizon of S(t-) (e / n) g(t)

where g is 1 for a cumulative incidence, and horizon - t for the mean time lost.
"""

from typing import NamedTuple

import numpy as np

from jaxsurv.data.ties import before, passed
from jaxsurv.nonparametric.kernels.ranges import coverage, sums
from jaxsurv.nonparametric.kernels.ranked import Ranked
from jaxsurv.numerics.arrays import Bools, Floats, Ints


class Target(NamedTuple):
    """One such sum."""

    cause: int | None  # None for any
    horizon: float
    time_lost: bool


def target_of(name: str, cause: int, start: float, time: float) -> tuple[Target, float, int]:
    """The sum behind an estimand, which is the second of these plus the third times that sum."""
    target = Target(cause if name in ("cif", "rmtl") else None, time, name in ("rmst", "rmtl"))
    whole, sign = {"survival": (1.0, -1), "rmst": (time - start, -1)}.get(name, (0.0, 1))
    return target, whole, sign


class ProductLimit:
    """The risk sets (entry, exit] of some records, at their event times after `start`."""

    def __init__(self, seen: Ranked, start: float = 0.0) -> None:
        self.seen = seen
        self.event: Bools = seen.event & (seen.left >= before(seen.times, start))
        present = np.zeros(len(seen.times), bool)
        present[seen.left[self.event]] = True
        count = np.cumsum(present)
        self.times = seen.times[present]
        # Each row is at risk at the event times in [low, high).
        self.low: Ints = count[seen.entry]
        self.high: Ints = count[seen.left]
        self.at_risk = coverage(self.low, self.high, seen.weights, len(self.times))
        self.deaths = self.events(None)
        self.survival = np.cumprod(
            np.r_[1, 1 - self.deaths / self.at_risk]
        )  # before each, and last

    def events(self, cause: int | None) -> Floats:
        """At each time."""
        rows = self._of(cause)
        return np.bincount(self.high[rows] - 1, self.seen.weights[rows], len(self.times))

    def risks(self, cause: int | None, at: Floats) -> tuple[Floats, Floats]:
        """Cumulative incidences, and their variances by Greenwood's method."""
        n, d, e, alive = self.at_risk, self.deaths, self.events(cause), self.survival[:-1]
        done, greenwood = passed(self.times, at), d / (n * np.maximum(n - d, 1)) * (n > d)
        if cause is None:
            left = self.survival[done]
            return 1 - left, left**2 * np.r_[0, np.cumsum(greenwood)][done]
        so_far, shared = np.cumsum(alive * e / n), alive * e / n**2
        own = alive * shared * (n - e) / n
        terms = [alive * e / n, greenwood, greenwood * so_far + shared]
        terms.append(greenwood * so_far**2 + 2 * shared * so_far + own)
        risk, square, linear, constant = np.c_[np.zeros(4), np.cumsum(terms, axis=1)][:, done]
        return risk, np.maximum(risk**2 * square - 2 * risk * linear + constant, 0)

    def nelson_aalen(self, cause: int | None, at: Floats) -> tuple[Floats, Floats]:
        """Cumulative hazards, and their variances."""
        rate, done = self.events(cause) / self.at_risk, passed(self.times, at)
        return np.r_[0, np.cumsum(rate)][done], np.r_[0, np.cumsum(rate / self.at_risk)][done]

    def estimate(self, target: Target) -> tuple[float, float]:
        """The sum, and its variance by Greenwood's method."""
        value, worth, ahead = self._parts(target)
        n, d, e = self.at_risk, self.deaths, self.events(target.cause)
        spread = worth**2 * e * (n - e) - 2 * worth * ahead * e * (n - d) + ahead**2 * d * (n - d)
        return value, max(float((spread / n**3).sum()), 0)

    def influence(self, target: Target) -> Floats:
        """[rows]: the sum's derivative by each row's weight."""
        _, worth, ahead = self._parts(target)
        n, own = self.at_risk, np.maximum(self.high - 1, 0)
        expected = (worth * self.events(target.cause) - ahead * self.deaths) / n**2
        worth, ahead = np.r_[worth / n, 0], np.r_[ahead / n, 0]
        seen = self._of(target.cause) * worth[own] - self.event * ahead[own]
        return seen - sums(expected, self.low, self.high)

    def jackknife_variances(self, cause: int | None, time_lost: bool, at: Floats) -> Floats:
        """The weighted sums of squares of `influence` at many horizons, in linear time.

        Its two derivatives are each a few functions of the time, with factors that depend on the
        horizon alone. So a row's influence is those factors times sums over its time at risk.
        """
        n, d, e, weights = self.at_risk, self.deaths, self.events(cause), self.seen.weights
        alive, done, odds = self.survival[:-1], passed(self.times, at), n / np.maximum(n - d, 1)
        powers = self.times ** np.arange(1 + time_lost)[:, None]
        so_far = _accumulated(powers * alive * e / n)
        factors = np.array([at, -np.ones(len(at))] if time_lost else [np.ones(len(at))])
        factors = np.vstack([factors, (factors * so_far[:, done]).sum(axis=0)])
        worth = np.vstack([powers * alive, 0 * alive]) / n
        ahead = np.vstack([-so_far[:, 1:] * odds, odds]) / n
        expected = _accumulated((worth * e - ahead * d) / n)
        at_entry, now = expected[:, self.low], (factors * expected[:, done]).sum(axis=0)
        worth, ahead = (np.pad(x, ((0, 0), (1, 0)))[:, self.high] for x in (worth, ahead))
        whole = self._of(cause) * worth - self.event * ahead + at_entry - expected[:, self.high]

        def total(terms: Floats, places: Ints) -> Floats:
            return np.cumsum(np.bincount(places, weights * terms, len(n) + 1))[done]

        def at_risk(terms: Floats) -> Floats:
            return total(terms, self.low) - total(terms, self.high)

        found = now**2 * at_risk(np.ones(len(weights)))
        for j, factor in enumerate(factors):
            found -= 2 * now * factor * at_risk(at_entry[j])
            for k, other in enumerate(factors):
                squares = total(whole[j] * whole[k], self.high) + at_risk(at_entry[j] * at_entry[k])
                found += factor * other * squares
        return np.maximum(found, 0) * (so_far[0, done] > 0)

    def left_out(self, target: Target) -> Floats:
        """[rows]: the exact change in the sum without one subject. All must enter together.

        Up to its exit, each risk set loses one, which multiplies survival by a `ratio` that is
        the same for everyone. Changes are summed as such, so that n times them keeps its digits.
        """
        n, d, e = self.at_risk, self.deaths, self.events(target.cause)
        worth, fewer = self._parts(target)[1], np.maximum(n - 1, 1)
        pieces = worth * e / n
        with np.errstate(divide="ignore"):
            logs = np.log1p((n > d) * -d / (fewer * np.maximum(n - d, 1)))
        excess = np.expm1(np.r_[0, np.cumsum(logs)])  # ratio - 1, before each time and last
        ratio, later = 1 + excess[:-1], np.r_[np.cumsum(pieces[::-1])[::-1], 0]
        earlier = np.r_[0, np.cumsum(pieces * (excess[:-1] + ratio / fewer))]
        censored = earlier + excess * later
        # An event leaves its own risk set too. The last at risk takes the time away altogether.
        dying = earlier[:-1] + (excess[:-1] + ratio / fewer) * later[:-1]
        of_cause = np.where(n > 1, dying - worth * ratio / fewer, earlier[:-1] - pieces)
        of_other, own = np.where(n > 1, dying, earlier[:-1]), np.maximum(self.high - 1, 0)
        events = np.where(self._of(target.cause), np.r_[of_cause, 0][own], np.r_[of_other, 0][own])
        return np.where(self.event, events, censored[self.high])

    def _of(self, cause: int | None) -> Bools:
        return self.event if cause is None else self.event & (self.seen.cause == cause)

    def _parts(self, target: Target) -> tuple[float, Floats, Floats]:
        """The sum, and at each time its derivatives by e / n and by -d / n."""
        within = np.arange(len(self.times)) < passed(self.times, target.horizon)
        worth = (
            self.survival[:-1] * within * (target.horizon - self.times if target.time_lost else 1)
        )
        pieces = worth * self.events(target.cause) / self.at_risk
        later = np.r_[np.cumsum(pieces[::-1])[::-1], 0]
        return (
            float(later[0]),
            worth,
            later[1:] * self.at_risk / np.maximum(self.at_risk - self.deaths, 1),
        )


def _accumulated(terms: Floats) -> Floats:
    """Before each time, and after the last."""
    return np.pad(np.cumsum(terms, axis=1), ((0, 0), (1, 0)))
