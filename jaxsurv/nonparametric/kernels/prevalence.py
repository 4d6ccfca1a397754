"""The share of subjects in each state, from visits alone.

A row whose code stands for several states is shared out among them. With M a spell's transition
matrix, as estimated from the subjects who are followed then, its weight from state r to state s is
in proportion to f(r) M(r, s) b(s), where f and b are the subject's forward and backward vectors.
The weights give M anew, as in Turnbull's self-consistency. No fitted model enters.
"""

from typing import NamedTuple

import numpy as np

from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.numerics.arrays import Bools, Floats, Ints
from jaxsurv.numerics.quadrature import enumerated
from jaxsurv.numerics.rows import members

# The first round uses only the spells between known states. Later ones change little.
_ROUNDS = 4
# The chance of a possible move that nobody is seen to make, and the least share that is kept.
_UNSEEN, _NEGLIGIBLE = 1e-8, 1e-6
# The hazards of an entry are averaged over its spell, and this share of all moves on either side.
_WINDOW = 0.1


class MidpointPaths(NamedTuple):
    """Each way through each spell, with any move midway, or at its finish if it was seen then."""

    visits: Visits
    spell: Ints
    weights: Floats
    before: Ints
    after: Ints

    @classmethod
    def of(cls, visits: Visits, weights: Floats) -> "MidpointPaths":
        """`weights` are of the subjects."""
        weights, (before, after) = weights[visits.owner], visits.known
        certain = (before >= 0) & (after >= 0)
        known = np.flatnonzero(certain), weights[certain], before[certain], after[certain]
        paths, coded = cls(visits, *known), np.flatnonzero(~certain)
        for _ in range(_ROUNDS if len(coded) else 0):
            shares = _ways(visits, coded, paths._matrices(coded))
            which, *states = np.nonzero(shares)
            shared = coded[which], weights[coded[which]] * shares[shares > 0], *states
            paths = cls(visits, *map(np.concatenate, zip(known, shared, strict=True)))
        return paths

    @property
    def times(self) -> tuple[Floats, Floats, Floats]:
        """Of the beginning, any move, and the finish."""
        begin, finish, *_, entered = (each[self.spell] for each in self.visits.spells)
        return begin, np.where(entered, finish, (begin + finish) / 2), finish

    def weights_at(self, time: float) -> Floats:
        """[states, subjects], of those who are followed just after that time."""
        visits, (begin, change, finish) = self.visits, self.times
        weights = np.zeros((len(visits.graph.states), len(visits.entry)))
        state = np.where(time < change, self.before, self.after)
        followed = (begin <= time) & (time < finish)
        np.add.at(weights, (state, visits.owner[self.spell]), self.weights * followed)
        return weights

    def occupancy(self, first: Floats, start: float, times: Floats) -> Floats:
        """Aalen and Johansen's shares [states, times], from the `first`."""
        when, steps = self._steps()
        earliest, passed = (np.searchsorted(when, each, "right") for each in (start, times))
        return (first @ _products(steps, np.full(len(times), earliest), passed)).T

    def at_risk(self, times: Floats, known: bool = False) -> Floats:
        """The weight in states that can be left, just before; or that whose state is `known`."""
        counted = (state[self.spell] >= 0 if known else True for state in self.visits.known)
        return self._in_states(times, *counted)[: self.visits.graph.transient].sum(axis=0)

    def _in_states(self, times: Floats, early: Bools | bool, late: Bools | bool) -> Floats:
        """[states, times]: the weight just before, of the `early` and `late` parts of the ways."""
        (begin, change, finish), size = self.times, len(self.visits.graph.states)
        ends = np.concatenate([begin, change, change, finish])
        states = np.concatenate([self.before, self.before, self.after, self.after])
        before, after = self.weights * early, self.weights * late
        order, signed = np.argsort(ends), np.concatenate([before, -before, after, -after])
        passed = np.searchsorted(ends[order], times)
        sums = [np.r_[0, np.cumsum((signed * (states == k))[order])][passed] for k in range(size)]
        return np.maximum(sums, 0)

    def _steps(self) -> tuple[Floats, Floats]:
        """The times of moves, and the transition matrix [times, states, states] at each."""
        moved, size = self.before != self.after, len(self.visits.graph.states)
        when, which = np.unique(self.times[1][moved], return_inverse=True)
        moves = np.zeros((len(when), size, size))
        np.add.at(moves, (which, self.before[moved], self.after[moved]), self.weights[moved])
        at_risk = np.maximum(self._in_states(when, True, True).T, moves.sum(axis=2))
        moves /= np.maximum(at_risk, 1e-300)[..., None]
        return when, moves + np.eye(size) * (1 - moves.sum(axis=2, keepdims=True))

    def _matrices(self, spells: Ints) -> Floats:
        """M [spells, states, states]. That of an entry holds hazards, up to a factor."""
        (when, steps), graph = self._steps(), self.visits.graph
        begin, finish, *_, entered = (each[spells] for each in self.visits.spells)
        first, last = (np.searchsorted(when, each, "right") for each in (begin, finish))
        matrices = _products(steps, first, np.where(entered, first, last))
        moves = steps * (1 - np.eye(len(graph.states)))
        cumulative = np.cumsum(np.insert(moves, 0, 0, axis=0), axis=0)
        near = 1 + int(_WINDOW * len(when))
        around = np.clip([first[entered] - near, last[entered] + near], 0, len(when))
        matrices[entered] = cumulative[around[1]] - cumulative[around[0]]
        return matrices + _UNSEEN * np.isfinite(graph.distances())


def _ways(visits: Visits, coded: Ints, matrices: Floats) -> Floats:
    """[coded, states, states]: the share of each way through the spells that begin or end coded."""
    units, before = np.arange(len(visits.graph.states)), visits.known[0][coded]
    matrices = matrices * (visits.spells.possible[coded, None] >> units & 1)[:, None]
    # They come in runs, each from a known state.
    runs = np.diff(np.flatnonzero(before >= 0), append=len(coded))
    later = members(enumerated(runs)[1])[1:]
    forward, backward = 1.0 * (before[:, None] == units), np.ones((len(coded), len(units)))
    for some in later:
        forward[some] = _scaled(np.einsum("nr,nrs->ns", forward[some - 1], matrices[some - 1]))
    for some in reversed(later):
        backward[some - 1] = _scaled(np.einsum("nrs,ns->nr", matrices[some], backward[some]))
    shares = _scaled(forward[..., None] * matrices * backward[:, None])
    return _scaled(shares * (shares > _NEGLIGIBLE))


def _products(steps: Floats, first: Ints, last: Ints) -> Floats:
    """The product of the matrices steps[first:last] for each pair, from products of 1, 2, 4..."""
    products = np.tile(np.eye(steps.shape[1]), (len(first), 1, 1))
    lengths, width = np.maximum(last - first, 0), 1
    while width <= lengths.max():
        some = lengths & width > 0
        products[some] = products[some] @ steps[(first + lengths % width)[some]]
        steps, width = steps[:-width] @ steps[width:], 2 * width
    return products


def _scaled(values: Floats) -> Floats:
    """With a sum of 1 for each place on the first axis."""
    return values / values.sum(axis=tuple(range(1, values.ndim)), keepdims=True)
