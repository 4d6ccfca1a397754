"""A table of visits as subjects, each with spells from one visit to the next."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.data.cautions.coarse_times import coarse_dates
from jaxsurv.data.formula import Design, Formula, fit_all
from jaxsurv.data.labels import label_of
from jaxsurv.data.outcomes import Panel
from jaxsurv.data.panel.paths import Paths
from jaxsurv.data.panel.states import read_codes, read_graph
from jaxsurv.data.panel.times import visit_times
from jaxsurv.data.rows import require_followed
from jaxsurv.data.table import Table
from jaxsurv.data.transitions import Transitions
from jaxsurv.errors import DataError
from jaxsurv.families.graph import Graph
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.numerics.quadrature import enumerated
from jaxsurv.numerics.rows import distinct_rows, members

_LOST_ENTRY = (
    "Such a row is in an exact state, as a death is, and leaving it out makes entries into that "
    "state seem rarer. Fill in the values."
)


class Subjects(NamedTuple):
    """In order of their identifiers."""

    ids: pd.Index
    first_rows: Ints  # in the table
    distinct: Ints  # the place in `seen`; -1 for one who has no row in use
    seen: Visits  # with subjects who are alike merged
    designs: dict[str, Design]  # by formula, like the next two
    at_first: dict[str, Floats]  # [terms, distinct subjects]
    in_spells: dict[str, Floats]  # [terms, spells]
    changing: tuple[str, ...]  # the covariates that change between a subject's visits
    filled: pd.DataFrame  # for each subject, the columns that are blank on some of its rows


def read_subjects(
    outcome: Panel,
    table: Table,
    formulas: list[Formula],
    constant: Sequence[Hashable],
    frozen: bool,
) -> Subjects:
    """The columns that are `constant` must be so within a subject.

    If the covariates are `frozen`, they keep the values of the first visit.
    """
    paths = _paths(outcome, table)
    variables = sorted({name for each in formulas for name in each.variables})
    paths.see_before_dying()
    paths.merge_repeats(variables, constant)
    paths.remark_on_lone_ends()
    early = _complete(paths, variables, frozen)
    if early:
        table.notes.append(
            f"The likelihood is given each subject's first known state, so the {early} "
            f"row{'s' * (early > 1)} before that {'are' if early > 1 else 'is'} not used."
        )
    visits, (rows, first) = paths.visits(), paths.in_order()
    require_moves(outcome, visits)
    for name in constant:
        problem = f"has two values of column {name!r}"
        paths.refuse(rows, paths.differs(name, rows, first), problem, "Give each subject one.")

    if paths.dates is not None:
        entries = rows[~first][visits.spells.entered]
        for k in np.unique(paths.code[entries]):
            dates = paths.dates[entries[paths.code[entries] == k]]
            table.notes += coarse_dates(dates, outcome.time, visits.codes[k])

    opens = np.r_[~first[1:], False]

    def changes(name: str) -> bool:
        given = table.column(name).notna().to_numpy()[rows]
        return bool((paths.differs(name, rows, first) & opens & given).any())

    # The formulas see only the rows whose covariates count.
    firsts, openers = rows[first], rows[first][visits.owner] if frozen else rows[opens]
    table.used[:] = False
    table.used[firsts] = table.used[openers] = True
    designs, matrices = fit_all(formulas, table)
    require_followed(table, designs, matrices, np.isin(np.flatnonzero(table.used), openers))
    column = np.cumsum(table.used) - 1

    def at(rows: Ints) -> dict[str, Floats]:
        return {text: matrix[:, column[rows]] for text, matrix in matrices.items()}

    terms = (np.concatenate([*at(each).values()]) for each in (firsts, openers))
    chosen, group = _distinct(visits, *terms)
    first_rows = np.unique(paths.subject, return_index=True)[1][-len(paths.ids) :]
    distinct, present = np.full(len(paths.ids), -1), paths.subject[firsts]
    distinct[present], first_rows[present] = group, firsts
    return Subjects(
        ids=paths.ids,
        first_rows=first_rows,
        distinct=distinct,
        seen=visits.take(chosen),
        designs=designs,
        at_first=at(firsts[chosen]),
        in_spells=at(openers[visits.spells_of(chosen)]),
        changing=tuple(filter(changes, variables)),
        filled=table.columns(table.filled).iloc[first_rows],
    )


def _paths(outcome: Panel, table: Table) -> Paths:
    graph = read_graph(outcome.transitions, outcome.exact)
    codes = read_codes(graph, outcome.censored)
    which, values = pd.factorize(table.column(outcome.state))
    places = {code: k for k, code in enumerate(codes)}
    code = np.array([*(places.get(label_of(each), -1) for each in values), -1])[which]
    bits = np.array([*codes.values(), 0])[code]
    subject, ids = pd.factorize(table.column(outcome.id), sort=True)
    exact = (bits > 0) & (bits & ~sum(1 << k for k in graph.exact) == 0)
    for name in (outcome.id, outcome.time):
        table.require(name, exact, _LOST_ENTRY)
        table.require(name)
    time, dates = visit_times(outcome, table, subject)
    _require_states(outcome, table, graph, subject, time, bits)
    if (unknown := (code < 0) & table.used).any():
        table.refuse(
            unknown,
            f"Column {outcome.state!r} has a state that no transition names, first for subject "
            f"{label_of(ids[subject[unknown.argmax()]])},",
            f"The states are {', '.join(graph.states[k] for k in graph.shown)}. Add its "
            "transitions, or if it stands for several states, list those in censored=.",
            show=outcome.state,
        )
    ids = pd.Index(np.asarray(ids), name=table.column(outcome.id).name)
    marked = None if outcome.entries is None else table.indicator(outcome.entries, blank_is_no=True)
    return Paths(table, graph, codes, ids, subject, time, code, bits, marked, dates)


def _require_states(
    outcome: Panel, table: Table, graph: Graph, subject: Ints, time: Floats, bits: Ints
) -> None:
    """Where deaths are timed, a last row with no state may still say that the subject was alive."""
    if any(k >= graph.transient for k in graph.exact):
        latest = pd.Series(np.where(table.used, time, np.nan)).groupby(subject).transform("max")
        living = ", ".join(graph.states[k] for k in graph.shown if k < graph.transient)
        bias = (
            "If such a last row shows that its subject was alive then, leaving it out makes the "
            f"hazards of death too high: give it a code, and list the states {living} for that in "
            "censored=."
        )
        bias += ' If it shows nothing, give missing="drop".' * (table.missing == "error")
        ended = np.isin(subject, subject[(bits > 0) & (bits % (1 << graph.transient) == 0)])
        table.require(outcome.state, (time == latest.to_numpy()) & ~ended, bias)
    table.require(outcome.state)


def _complete(paths: Paths, variables: list[str], frozen: bool) -> int:
    """Refuse, or drop, the rows that lack a covariate; a last visit needs none.

    How many rows are left out because they come before the first known state?
    """
    table, graph, early = paths.table, paths.graph, 0
    passing = sum(1 << k for k in graph.exact if k < graph.transient)
    for name in variables:  # the subjects who lack it altogether
        if (blank := table.column(name).isna().to_numpy()).any():
            has_it = np.isin(paths.subject, paths.subject[table.used & ~blank])
            table.lacking(~has_it, f"Column {name!r} is missing")
    while True:
        early += paths.begin_when_known()
        (rows, first), needed = paths.in_order(), np.zeros(len(table.data), bool)
        if not len(rows):
            raise DataError("No row has a known state, from which a subject could be followed.")
        needed[rows] = first | (np.r_[~first[1:], False] & (not frozen))
        for name in variables:
            table.require(name, needed)
        if (kept := table.used[rows]).all():
            return early
        # Without the row of an entry, the next visit in that state would be taken for it.
        subject = paths.subject[rows]
        lost = ~kept & ~first & (paths.bits[rows] & ~passing == 0)
        lost &= np.isin(subject, subject[kept & first])
        remedy = "That row cannot be dropped; fill it in."
        paths.refuse(rows, lost, "lacks a covariate in an exact state", remedy)


def require_moves(outcome: Panel, visits: Visits) -> None:
    """Refuse data in which nobody moves, or nobody is seen in a state that can be left."""
    graph, may_have_stayed = visits.graph, visits.spells.possible >> visits.carried[0] & 1 > 0
    if (may_have_stayed & ~visits.spells.entered).all():
        raise DataError(
            f"No subject of column {outcome.id!r} is seen to change state. Give a row for each "
            "visit, with the same identifier for all of a subject's rows."
        )
    seen = np.bitwise_or.reduce(np.r_[visits.spells.possible, 1 << visits.first])
    for state in (k for k in range(graph.transient) if not seen >> k & 1):
        keys = [
            key
            for key, move in zip(Transitions.along(graph).keys, graph.moves, strict=True)
            if state in move
        ]
        raise DataError(
            f"Nobody is seen in state {graph.states[state]}, so the data cannot identify the "
            f"transition{'s' * (len(keys) > 1)} {', '.join(keys)}. Leave that state out."
        )


def _distinct(visits: Visits, at_first: Floats, in_spells: Floats) -> tuple[Ints, Ints]:
    """A subject for each distinct history, in an order free of the input's; each one's group."""
    kinds = distinct_rows([*visits.spells, *in_spells])[1]
    group = distinct_rows([visits.entry, visits.first, visits.lengths, *at_first])[1]
    owner, position = enumerated(visits.lengths)
    for some in members(position):  # each visit in turn divides the groups further
        group[owner[some]] = group.max() + 1 + distinct_rows([group[owner[some]], kinds[some]])[1]
    return distinct_rows([group])
