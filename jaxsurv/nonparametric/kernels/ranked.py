"""Records whose times are ranks, for the estimators that depend only on their order."""

from typing import NamedTuple

import numpy as np

from jaxsurv.data.ties import TIED, tied_ranks
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.numerics.arrays import Bools, Floats, Ints


class Ranked(NamedTuple):
    """`Intervals` with frequencies, and with each time given by its place in `times`."""

    times: Floats  # sorted, and distinct but for a second 0 for events then; the last is infinite
    entry: Ints
    left: Ints
    right: Ints
    cutoff: Ints
    cause: Ints
    weights: Floats

    @classmethod
    def of(cls, seen: Intervals, weights: Floats) -> "Ranked":
        """Rank all the times together."""
        wide = (seen.right > seen.left) & np.isfinite(seen.right)
        entry, cutoff = (x if (x != x[0]).any() else x[:1] for x in (seen.entry, seen.cutoff))
        parts = [entry, seen.left, seen.right[wide], cutoff, np.array([np.inf])]
        times, ranks = tied_ranks(np.concatenate(parts))
        entry, left, some, cutoff, _ = np.split(ranks, np.cumsum([len(x) for x in parts[:-1]]))
        right = np.where(np.isfinite(seen.right), left, len(times) - 1)
        right[wide] = some
        entry, cutoff = np.broadcast_arrays(entry, cutoff, left)[:2]
        if ((right == 0) & (times[0] == 0)).any():
            # Those who enter at 0 are at risk on day 0, so that is a time of its own, after theirs.
            left = left + ((left > 0) | (right == 0) | (right == len(times) - 1))
            times = np.r_[0, times]
            entry = entry + (entry > 0)
            right = right + 1
            cutoff = cutoff + 1
        return cls(times, entry, left, right, cutoff, seen.cause, weights)

    @property
    def event(self) -> Bools:
        """Whether one was seen."""
        return self.right < len(self.times) - 1

    @property
    def intervals(self) -> Intervals:
        """With the times themselves again."""
        return Intervals._make([*(self.times[ranks] for ranks in self[1:5]), self.cause])

    @property
    def span(self) -> Floats:
        """The earliest entry, and the end of follow-up."""
        return self.times[[self.entry.min(), np.where(self.event, self.right, self.left).max()]]

    @property
    def right_censored(self) -> bool:
        """Whether every event has an exact time, and there is no right truncation."""
        never = len(self.times) - 1
        return bool(((self.left == self.right) | ~self.event).all() and self.cutoff.min() == never)

    def at_risk(self, time: float, origin: float) -> int:
        """Those with entry < time <= exit; where the curve begins, those at risk just afterwards.

        For an event in (left, right], the exit is `left`: the last time known to be free of it.
        """
        entry, left, right = (self.times[ranks] for ranks in (self.entry, self.left, self.right))
        before, after = time * (1 - TIED), time * (1 + TIED)
        if not before <= origin <= after:
            return int(self.weights @ ((entry < before) & (left >= before)))
        pending = self.event & (left >= before) & ((right > after) | (right == 0))
        pending |= (left == 0) & (self.left > 0)
        return int(self.weights @ ((entry <= after) & ((left > after) | pending)))

    def take(self, rows: Ints | Bools | slice, weights: Floats | None = None) -> "Ranked":
        """Some of the rows, with their own weights or with others."""
        some = Ranked(self.times, *(column[rows] for column in self[1:]))
        return some if weights is None else some._replace(weights=weights)
