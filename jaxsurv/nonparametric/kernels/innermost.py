"""Turnbull's innermost intervals, and the likelihood in the jumps of a baseline on them.

With L the sum of the jumps before a time and r a subject's relative risk, survival is exp(-r L)
under proportional hazards and 1 / (1 + r L) under proportional odds. An exact time has the
probability of its jump.
"""

from typing import NamedTuple

import numpy as np

from jaxsurv.nonparametric.kernels.increments import Function, RangeTerm
from jaxsurv.nonparametric.kernels.ranges import coverage, sums
from jaxsurv.nonparametric.kernels.ranked import Ranked
from jaxsurv.numerics.arrays import Bools, Floats, Ints


class Innermost(NamedTuple):
    """The only places that can have mass, and which of them each row's two windows hold."""

    left: Floats  # [intervals]; equal ends are a point
    right: Floats
    entry: Ints  # [rows]: truncation allows the intervals in [entry, cutoff),
    low: Ints  # and the event is in [low, high)
    high: Ints
    cutoff: Ints

    @classmethod
    def of(cls, seen: Ranked) -> "Innermost":
        """Each runs from an opening end to the next end, if that is a closing one.

        Entries close and cutoffs open, since mass is best kept out of a truncation window
        (Frydman 1994). At one time, an exact event opens first, then closings, then openings.
        """
        opening = 3 * seen.left + np.where(seen.left == seen.right, 0, 2)
        closing, entry, cutoff = 3 * seen.right + 1, 3 * seen.entry + 1, 3 * seen.cutoff + 2
        present = np.zeros(3 * len(seen.times), bool)
        for ends in (opening, closing, entry, cutoff):
            present[ends] = True
        ends = np.flatnonzero(present)
        closes = ends % 3 == 1
        first = np.flatnonzero(~closes[:-1] & closes[1:])
        present[:] = False
        present[ends[first + 1]] = True
        closed = np.cumsum(present)
        times = seen.times[ends[first] // 3], seen.times[ends[first + 1] // 3]
        return cls(*times, closed[entry], closed[opening], closed[closing], closed[cutoff])

    def mirrored(self) -> "Innermost":
        """With time reversed, which turns right truncation into left."""
        size = len(self.left)
        places = (size - each for each in (self.cutoff, self.high, self.low, self.entry))
        return Innermost(self.right[::-1], self.left[::-1], *places)

    @property
    def truncates_right(self) -> bool:
        """Whether some row's window leaves out the last interval."""
        return bool(self.cutoff.min() < len(self.left))

    def unsurvived(self) -> Bools:
        """[intervals]: those that nobody is known to have lived through."""
        return coverage(self.entry, self.low, np.ones(len(self.low)), len(self.left)) < 0.5

    def certain(self) -> Bools:
        """[intervals]: where the best jump is infinite, as it always is in the last."""
        size = len(self.left)
        last = np.arange(size) == size - 1
        if self.truncates_right:
            return last
        ended = (self.high < size).astype(float)
        return last | self.unsurvived() & (coverage(self.low, self.high, ended, size) > 0.5)

    def terms(self, effect: str, weights: Floats, rows: Ints, offset: int = 0) -> list[RangeTerm]:
        """The log-likelihood in the finite jumps, which are numbered from `offset`."""
        certain = self.certain()
        ends = (self.low < self.high) & (sums(certain, self.low, self.high) == 0)

        def term(
            function: Function | None, low: Ints, high: Ints, sign: int, where: Bools
        ) -> RangeTerm:
            some = where & (low < high)
            parts = low[some] + offset, high[some] + offset, sign * weights[some], rows[some]
            return RangeTerm(function, *parts)

        every, zero = np.ones(len(rows), bool), np.zeros(len(rows), int)
        if effect == "po":
            return [
                term(_log, self.low, self.high, 1, ends),
                term(_log1p, zero, self.low, -1, every),
                term(_log1p, zero, self.high, -1, ends),
                term(_log1p, zero, self.entry, 1, every),
            ]
        return [
            term(_log_risk, self.low, self.high, 1, ends),
            term(None, self.entry, self.low, -1, every),
            term(_log_risk, self.entry, self.cutoff, -1, self.cutoff < len(certain)),
        ]


def _log_risk(x: Floats) -> tuple[Floats, Floats, Floats]:
    """log(1 - exp(-x))."""
    risk = -np.expm1(-x)
    first = np.exp(-x) / risk
    return np.log(risk), first, -first / risk


def _log(x: Floats) -> tuple[Floats, Floats, Floats]:
    return np.log(x), 1 / x, -1 / (x * x)


def _log1p(x: Floats) -> tuple[Floats, Floats, Floats]:
    return np.log1p(x), 1 / (1 + x), -1 / (1 + x) ** 2
