"""The share of subjects in each state, from visits alone."""

from typing import NamedTuple

import numpy as np

from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.numerics.arrays import Floats, Ints


class MidpointPaths(NamedTuple):
    """Each spell, with any change of state midway, or at its finish if it was seen then."""

    visits: Visits
    weights: Floats
    before: Ints
    after: Ints
    change: Floats  # the time

    @classmethod
    def of(cls, visits: Visits, weights: Floats) -> "MidpointPaths":
        """`weights` are of the subjects."""
        begin, finish, *_, entered = visits.spells
        change = np.where(entered, finish, (begin + finish) / 2)
        return cls(visits, weights[visits.owner], *visits.carried, change)

    def states_at(self, time: float) -> Ints:
        """[subjects]; -1 for one who is not followed just after that time."""
        spells, found = self.visits.spells, np.full(len(self.visits.entry), -1)
        now = (spells.begin <= time) & (time < spells.finish)
        found[self.visits.owner[now]] = np.where(time < self.change, self.before, self.after)[now]
        return found

    def occupancy(self, first: Floats, start: float, times: Floats) -> tuple[Floats, Floats]:
        """Aalen and Johansen's shares [states, times], from the `first`; and those at risk."""
        moved, size = (self.before != self.after) & (self.change > start), len(first)
        when, which = np.unique(self.change[moved], return_inverse=True)
        steps = np.zeros((len(when), size, size))
        np.add.at(steps, (which, self.before[moved], self.after[moved]), self.weights[moved])
        steps /= np.maximum(self._at_risk(when), 1e-300).T[..., None]
        steps += np.eye(size) * (1 - steps.sum(axis=2, keepdims=True))
        shares = [first]
        for step in steps[: np.searchsorted(when, times.max(), "right")]:
            shares.append(shares[-1] @ step)
        at_risk = self._at_risk(times)[: self.visits.graph.transient].sum(axis=0)
        return np.array(shares)[np.searchsorted(when, times, "right")].T, at_risk

    def _at_risk(self, times: Floats) -> Floats:
        """[states, times]: the weight in each, just before."""
        spells, found = self.visits.spells, np.zeros((len(self.visits.graph.states), len(times)))
        ends = np.concatenate([spells.begin, self.change, self.change, spells.finish])
        states = np.concatenate([self.before, self.before, self.after, self.after])
        order, signed = np.argsort(ends), np.outer([1, -1, 1, -1], self.weights).ravel()
        passed = np.searchsorted(ends[order], times)
        for k, row in enumerate(found):
            row[:] = np.r_[0, np.cumsum((signed * (states == k))[order])][passed]
        return found
