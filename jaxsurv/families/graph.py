"""The states of a multi-state model, and the moves between them."""

from typing import NamedTuple

import numpy as np

from jaxsurv.numerics.arrays import Bools, Floats, Ints


class Graph(NamedTuple):
    """States are known by their places. Those that can be left come before the absorbing ones."""

    states: tuple[str, ...]
    moves: tuple[tuple[int, int], ...]  # one for each hazard
    exact: tuple[int, ...] = ()  # the states whose entry is seen when it happens

    @property
    def transient(self) -> int:
        """How many states can be left."""
        return len({source for source, _ in self.moves})

    @property
    def sources(self) -> Ints:
        """[moves]"""
        return np.array([source for source, _ in self.moves])

    @property
    def targets(self) -> Ints:
        """[moves]"""
        return np.array([target for _, target in self.moves])

    @property
    def values(self) -> list[int] | list[str]:
        """The states as a user wrote them."""
        return as_written(self.states)

    @property
    def shown(self) -> list[int]:
        """Their places, in the order in which results list them."""
        values, places = self.values, range(len(self.states))
        return sorted(places, key=lambda k: values[k] if isinstance(values[k], int) else k)

    @property
    def seen_at_once(self) -> Bools:
        """[moves]: whether it enters an exact state."""
        return np.isin(self.targets, self.exact)

    def changes(self, arrives: Bools | bool = True, leaves: bool = True) -> Floats:
        """[moves, states]: what a unit of flow adds to the probability of each state."""
        units = np.eye(len(self.states))
        return units[self.targets] * np.reshape(arrives, (-1, 1)) - units[self.sources] * leaves

    def distances(self, open: Bools | bool = True) -> Floats:
        """[states, states]: the fewest moves, of those that are `open`; inf if there is no way."""
        found = np.where(np.eye(len(self.states)), 0, np.inf)
        found[self.sources, self.targets] = np.where(open, 1, np.inf)
        for k in range(len(found)):
            found = np.minimum(found, found[:, k, None] + found[k])
        return found


def as_written(labels: tuple[str, ...]) -> list[int] | list[str]:
    """Whole numbers, if they all are."""
    whole = all(x.removeprefix("-").isdecimal() and str(int(x)) == x for x in labels)
    return [int(each) for each in labels] if whole else list(labels)
