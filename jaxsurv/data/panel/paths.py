"""Each subject's rows in order of time, checked against the graph."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence

import numpy as np
import pandas as pd

from jaxsurv.data.labels import label_of
from jaxsurv.data.table import Table, name_rows
from jaxsurv.data.ties import TIED
from jaxsurv.errors import DataError
from jaxsurv.families.graph import Graph
from jaxsurv.likelihoods.panel.visits import Spells, Visits
from jaxsurv.numerics.arrays import Bools, Floats, Ints
from jaxsurv.numerics.quadrature import enumerated
from jaxsurv.numerics.rows import members


@dataclasses.dataclass(frozen=True)
class Paths:
    """The columns have an entry for each row of the table."""

    table: Table
    graph: Graph
    codes: dict[str, int]  # the states that each stands for, as bits
    ids: pd.Index
    subject: Ints  # the place among those
    time: Floats
    code: Ints

    @property
    def bits(self) -> Ints:
        """Those of each row's code."""
        return np.array([*self.codes.values()])[self.code]

    def in_order(self) -> tuple[Ints, Bools]:
        """The rows in use, by subject and time; and which of them is its subject's first."""
        rows = np.flatnonzero(self.table.used)
        rows = rows[np.lexsort([self.time[rows], self.subject[rows]])]
        return rows, np.diff(self.subject[rows], prepend=-1) != 0

    def refuse(
        self, rows: Ints, bad: Bools, problem: str | Callable[[int, int], str], remedy: str
    ) -> None:
        """Raise if any of the `rows` is `bad` after the last. A `problem` may take those two."""
        if not bad.any():
            return
        pair, others = rows[bad.argmax() - 1 :][:2], len(np.unique(self.subject[rows[bad]])) - 1
        more = f", and so {'does' if others == 1 else 'do'} {others} more" * bool(others)
        problem = problem if isinstance(problem, str) else problem(*pair)
        raise DataError(
            f"Subject {label_of(self.ids[self.subject[pair[0]]])} {problem} in "
            f"{name_rows(self.table.data.index, pair)}{more}. {remedy}"
        )

    def differs(self, name: Hashable, rows: Ints, first: Bools) -> Bools:
        """Whether the column's value in each of the `rows` differs from the subject's last."""
        values = pd.factorize(self.table.column(name))[0][rows]
        return ~first & (values != np.roll(values, 1))

    def merge_repeats(self, variables: Sequence[Hashable]) -> None:
        """A visit that is given twice counts once. Its rows must agree."""
        rows, first = self.in_order()
        time, code = self.time[rows], self.code[rows]
        again = ~first & (time <= np.roll(time, 1) * (1 + TIED))
        self.refuse(
            rows,
            again & (code != np.roll(code, 1)),
            lambda a, b: (
                f"has two states at one time, {self._state(a)} and {self._state(b)} "
                f"at {self.time[a]:g},"
            ),
            "Keep one of them, or if one came later that day, make its time a little later.",
        )
        for name in variables if again.any() else ():
            problem = f"has two values of column {name!r} at one time"
            self.refuse(rows, again & self.differs(name, rows, first), problem, "Keep one.")
        self.table.used[rows[again]] = False

    def begin_when_known(self) -> int:
        """Leave out the rows before a subject's first known state. How many?"""
        rows, first = self.in_order()
        bits = self.bits[rows]
        known = np.cumsum(single := bits & (bits - 1) == 0)
        early = known == (known - single)[first][np.cumsum(first) - 1]
        self.table.used[rows[early]] = False
        return int(early.sum())

    def visits(self) -> Visits:
        """Of the subjects who have a row in use."""
        rows, first = self.in_order()
        lengths = np.diff(np.flatnonzero(first), append=len(rows))
        possible, entered = self._possible(rows, enumerated(lengths)[1])
        later, time = np.flatnonzero(~first), self.time[rows]
        spells = Spells(
            time[later - 1], time[later], self.code[rows[later]], possible[later], entered[later]
        )
        state = np.frexp(possible[first])[1].astype(int) - 1
        return Visits(self.graph, tuple(self.codes), time[first], state, lengths - 1, spells)

    def _possible(self, rows: Ints, position: Ints) -> tuple[Ints, Bools]:
        """The states that each row may be, given those before it; and whether it is an entry."""
        graph, units = self.graph, 1 << np.arange(len(self.graph.states))
        exact, transient = units[list(graph.exact)].sum(), units[: graph.transient].sum()
        reached = np.isfinite(graph.distances(~graph.seen_at_once))
        entries = reached[:, graph.sources] @ (graph.changes(graph.seen_at_once, False) > 0)
        sets = np.arange(1 << len(units))[:, None] & units > 0
        unseen, next_entry = ((sets @ each) @ units for each in (reached, entries))
        possible, entered = self.bits[rows], np.zeros(len(rows), bool)
        for some in members(position)[1:]:
            before, code = possible[some - 1], possible[some]
            entered[some] = (code & ~exact == 0) & (code & before & transient == 0)
            at_visit = unseen[before] | (next_entry[before] & ~transient)
            possible[some] = code & np.where(entered[some], next_entry[before], at_visit)

        before, later = np.roll(possible, 1), position > 0
        ended = later & (before > 0) & (before & transient == 0)
        self.refuse(
            rows,
            ended & ((before & ~exact == 0) | (possible == 0)),
            lambda a, b: (
                f"has a visit at {self.time[b]:g}, after state {self._state(a)} "
                f"at {self.time[a]:g}, which cannot be left,"
            ),
            "Mend the times or the states, or leave out the later rows.",
        )
        hint = " An exact state needs a row at each entry." * bool(exact & transient)
        self.refuse(
            rows,
            later & (before > 0) & (possible == 0),
            lambda a, b: (
                f"moves from state {self._state(a)} to {self._state(b)}, "
                "which the transitions do not allow,"
            ),
            f"Add a transition that leads there, or mend the states.{hint}",
        )
        return possible, entered

    def _state(self, row: int) -> str:
        return list(self.codes)[self.code[row]]
