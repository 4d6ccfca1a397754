"""What was seen of subjects at their visits."""

from typing import NamedTuple

import numpy as np

from jaxsurv.families.graph import Graph
from jaxsurv.likelihoods.illness_death.likelihood import Histories
from jaxsurv.numerics.arrays import Bools, Floats, Ints
from jaxsurv.numerics.quadrature import enumerated


class Spells(NamedTuple):
    """Each runs from one row of a subject to the next."""

    begin: Floats
    finish: Floats
    code: Ints  # at the finish: the place of a state, or past those, of a code for several
    possible: Ints  # the states that it may then be in, as bits
    entered: Bools  # whether it entered one of them just then


class Visits(NamedTuple):
    """Validated, with the spells of one subject after another, in order of time."""

    graph: Graph
    codes: tuple[str, ...]
    entry: Floats  # [subjects], the time of the first visit
    first: Ints  # the state then
    lengths: Ints  # the number of spells
    spells: Spells

    @property
    def end(self) -> float:
        """Of all follow-up."""
        return float(self.spells.finish.max())

    @property
    def owner(self) -> Ints:
        """[spells]: its subject."""
        return np.arange(len(self.lengths)).repeat(self.lengths)

    @property
    def known(self) -> tuple[Ints, Ints]:
        """[spells]: the state at the beginning and at the finish; -1 if it is one of several."""
        possible = self.spells.possible
        after = np.where(possible & (possible - 1), -1, np.frexp(possible)[1] - 1)
        return self.before(after, self.first), after

    @property
    def carried(self) -> tuple[Ints, Ints]:
        """The same, with the last state that was known in place of -1."""
        before, after = self.known
        before = before[np.maximum.accumulate(np.where(before >= 0, np.arange(len(before)), 0))]
        return before, np.where(after >= 0, after, before)

    def before(self, at_finish: np.ndarray, at_first: np.ndarray) -> np.ndarray:
        """[spells]: values at the beginning, from those at each finish and at each first visit."""
        owner, position = enumerated(self.lengths)
        return np.where(position == 0, at_first[owner], np.roll(at_finish, 1))

    def spells_of(self, subjects: Ints) -> Ints:
        """Their places."""
        owner, position = enumerated(self.lengths[subjects])
        return (np.cumsum(self.lengths) - self.lengths)[subjects][owner] + position

    def take(self, subjects: Ints) -> "Visits":
        """Some of the subjects."""
        places = self.spells_of(subjects)
        entry, first, lengths = (each[subjects] for each in (self.entry, self.first, self.lengths))
        spells = Spells(*(each[places] for each in self.spells))
        return Visits(self.graph, self.codes, entry, first, lengths, spells)

    def split(self) -> "Visits":
        """The same spells, with a subject of its own from each visit whose state is known."""
        before = self.known[0]
        starts = np.flatnonzero(before >= 0)
        lengths = np.diff(starts, append=len(before))
        return self._replace(entry=self.spells.begin[starts], first=before[starts], lengths=lengths)

    def as_histories(self) -> Histories:
        """Each subject's follow-up, with absorption for death, and the last gap between visits."""
        last, followed = np.cumsum(self.lengths) - 1, self.lengths > 0
        left, time = (np.where(followed, x[last], self.entry) for x in self.spells[:2])
        possible = np.where(followed, self.spells.possible[last], 1 << self.first)
        absorbed = possible % (1 << self.graph.transient) == 0
        return Histories(self.entry, left, time, np.zeros(len(time), bool), time, absorbed)
