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

# A visit on the day of a death is put earlier by this share of its time, which is then not tied.
_JUST_BEFORE = 100 * TIED


def is_one_state(bits: Ints) -> Bools:
    """Whether no more than one bit is set."""
    return bits & (bits - 1) == 0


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
    bits: Ints  # the states that it may be in
    marked: Bools | None  # whether a state was entered just then, if the outcome has such a column
    dates: Floats | None  # as days since 1970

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

    def see_before_dying(self) -> None:
        """Put a later visit at the time of a death, or of any such end, just before it."""
        rows, first = self.in_order()
        time, ends, owner = self.time[rows], self._ends[rows], np.cumsum(first) - 1
        end = np.minimum.reduceat(np.where(ends, time, np.inf), np.flatnonzero(first))[owner]
        living = self.bits[rows] >> self.graph.transient == 0
        tied = (
            living & (np.abs(time - end) <= TIED * time) & (end > time[first][owner] * (1 + TIED))
        )
        if tied.any():
            self.time[rows[tied]] *= 1 - _JUST_BEFORE
            self.table.notes.append(
                "A visit has the time of its subject's entry into a state that cannot be left, in "
                f"{name_rows(self.table.data.index, np.sort(rows[tied]))}. It is taken to come "
                "just before. If its state was only carried forward, leave that row out."
            )

    def remark_on_lone_ends(self) -> None:
        """A death with no visit before it is lost, as when a register spells identifiers anew."""
        rows, first = self.in_order()
        if len(lone := np.sort(rows[first & self._ends[rows]])):
            self.table.notes.append(
                f"State {self._state(lone[0])}, which cannot be left, is the first that is seen of "
                f"subject {label_of(self.ids[self.subject[lone[0]]])}. Such entries are not "
                f"counted, in {name_rows(self.table.data.index, lone)}. Add those subjects' first "
                f"visits, and see that column {self.ids.name!r} spells each identifier in one way."
            )

    @property
    def _ends(self) -> Bools:
        """Whether the row is in an exact state that cannot be left."""
        final = sum(1 << k for k in self.graph.exact if k >= self.graph.transient)
        return self.bits & ~final == 0

    def merge_repeats(self, covariates: Sequence[Hashable], constant: Sequence[Hashable]) -> None:
        """A subject's rows at one time count as one, which says all that they do. They must agree.

        A code agrees with each of its states, and a blank cell with any value.
        """
        table, (rows, first) = self.table, self.in_order()
        time, code = self.time[rows], self.code[rows]
        if not (again := ~first & (time <= np.roll(time, 1) * (1 + TIED))).any():
            return
        starts, visit = np.flatnonzero(~again), np.cumsum(~again) - 1
        common = np.bitwise_and.reduceat(self.bits[rows], starts)
        self.refuse(
            rows,
            again & (common[visit] == 0) & (code != np.roll(code, 1)),
            lambda a, b: (
                f"has two states at one time, {self._state(a)} and {self._state(b)} "
                f"at {self.time[a]:g},"
            ),
            "Keep one of them, or if one came later that day, make its time a little later.",
        )
        covariates_count = first[starts] | np.r_[~first[starts[1:]], False]
        for name in [*covariates, *constant]:
            values = pd.factorize(table.column(name))[0][rows]
            other = (values >= 0) & (values != np.maximum.reduceat(values, starts)[visit])
            clash = np.logical_or.reduceat(other, starts) & (covariates_count | (name in constant))
            bad = again & clash[visit] & self.differs(name, rows, first)
            self.refuse(rows, bad, f"has two values of column {name!r} at one time", "Keep one.")

        # The fullest row of each visit is kept, with the narrowest code.
        lacks = table.columns(covariates).isna().any(axis=1).to_numpy()[rows]
        blanks = table.data.isna().sum(axis=1).to_numpy()[rows]
        kept = rows[np.lexsort([blanks, lacks, visit])[starts]]
        narrowest = np.lexsort([code, self.bits[rows] != common[visit], visit])[starts]
        self.code[kept], self.bits[kept] = code[narrowest], common
        if self.marked is not None:
            self.marked[kept] = np.logical_or.reduceat(self.marked[rows], starts)
        table.used[rows] = False
        table.used[kept] = True

    def begin_when_known(self) -> int:
        """Leave out the rows before a subject's first known state. How many?"""
        rows, first = self.in_order()
        known = np.cumsum(single := is_one_state(self.bits[rows]))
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
        entries = reached[:, graph.sources] @ (graph.changes(leaves=False) > 0)
        sets = np.arange(1 << len(units))[:, None] & units > 0
        unseen, next_entry = ((sets @ each) @ units for each in (reached, entries))
        possible = self.bits[rows]
        entered = (position > 0) & (False if self.marked is None else self.marked[rows])
        all_exact = possible & ~exact == 0
        for some in members(position)[1:]:
            before, code = possible[some - 1], possible[some]
            may_have_stayed = code & before & transient != 0
            entered[some] |= all_exact[some] & ~may_have_stayed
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
        hint += " A row that is marked as an entry needs a move." * (self.marked is not None)
        self.refuse(
            rows,
            later & (before > 0) & (possible == 0),
            lambda a, b: (
                f"moves from state {self._state(a)} to {self._state(b)}, "
                "which the transitions do not allow,"
            ),
            f"Add a transition that leads there, or mend the states.{hint}",
        )
        may_have_returned = later & all_exact & ~entered & (next_entry[before] & possible != 0)
        if self.marked is None and may_have_returned.any():
            self._remark_on_episodes(rows[may_have_returned])
        return possible, entered

    def _remark_on_episodes(self, rows: Ints) -> None:
        self.table.notes.append(
            f"The exact state {self._state(rows[0])} can be left unseen and entered again, so a "
            "second row in it may be a new episode, or a visit during the last one. It is taken "
            f"for a visit in {name_rows(self.table.data.index, np.sort(rows))}; if any is a new "
            "episode, the hazards into and out of that state are too low. Name a column that marks "
            "each onset as entries=, in the Panel or with --entries."
        )

    def _state(self, row: int) -> str:
        return list(self.codes)[self.code[row]]
