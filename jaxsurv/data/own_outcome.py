"""Covariates that are the outcome itself. They would explain it, whatever the truth.

What is known when a row begins is a proper covariate: the entry, the start of a start-stop row,
the origin that a time is counted from, and the time and state of a visit.
"""

import ast
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.data.formula import Formula
from jaxsurv.data.frames import folded
from jaxsurv.data.outcomes import IllnessDeath, Outcome, Panel
from jaxsurv.data.table import Table
from jaxsurv.data.terms.expressions import expression_in
from jaxsurv.errors import DataError
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.likelihoods.illness_death.likelihood import Histories
from jaxsurv.numerics.arrays import Floats

_FIELDS = ("time", "event", "cause", "died", "left", "right", "ill")
# These are known after the onset, so the hazard of death after illness may depend on them.
_OF_ONSET = ("left", "right", "ill")
# A copy of a time in another unit, even if rounded, has under this share of variance of its own.
_OWN_VARIANCE = 1e-5
# With fewer distinct times than this, a covariate might follow them by chance.
_FEWEST_TIMES = 10
_REMEDY = (
    "For an effect that changes with time, give time_varying= to fit, or by_time= to a regression "
    "of risks; for a covariate that changes, give start-stop rows and use their start."
)

# Each is a field of an outcome, then the columns that together give it away. JSON can hold them.
OwnColumns = Sequence[Sequence[Any]]


def own_columns(outcome: Outcome) -> OwnColumns:
    """Those of an outcome. A Panel has none."""
    if isinstance(outcome, Panel):
        return []
    known = set().union(*(_columns(getattr(outcome, name, None)) for name in ("entry", "cutoff")))
    found = []
    for field in _FIELDS:
        if isinstance(text := getattr(outcome, field, None), str):
            columns = _columns(text) - _origins(text) - known
            if field in ("event", "cause", "died"):
                columns = columns - _columns(getattr(outcome, "time", None)) or columns
            found += [[field, *sorted(each)] for each in ({folded(text)} - known, columns) if each]
    return found


def refuse_own_columns(own: OwnColumns, formulas: Iterable[Formula]) -> None:
    """Raise if a formula reads all the columns that give a field of the outcome away."""
    for formula in formulas:
        names = {key: name for name in formula.variables for key in (folded(name), *_columns(name))}
        for field, *columns in own:
            if names.keys() >= {*columns}:
                raise DataError(
                    f"Formula {formula.text!r} uses column {names[columns[0]]!r}, which gives the "
                    f"outcome's own {field!r}. That is not known in advance, and would show a "
                    f"strong effect in any data; leave it out. {_REMEDY}"
                )


def refuse_own_onset(outcome: Outcome, formulas: Iterable[str]) -> None:
    """Raise if these formulas, of the hazards of the healthy, read the onset of the illness."""
    if isinstance(outcome, IllnessDeath):
        refuse_own_columns(own_columns(outcome), map(Formula, formulas))


def check_covariates(
    outcome: Outcome, formulas: Sequence[Formula], table: Table, seen: Intervals | Histories
) -> None:
    """Refuse the outcome's own columns, and remark on a copy of its time under another name.

    `seen` is of the table's rows in use.
    """
    if not any(formula.variables for formula in formulas):
        return
    own = own_columns(outcome)
    if isinstance(seen, Histories):
        own = [each for each in own if each[0] not in _OF_ONSET]
        times, events = seen.time, seen.died
    else:
        times, events = seen.right, np.isfinite(seen.right)
        if _split_at_events(seen):
            return refuse_own_columns([each for each in own if each[0] != "time"], formulas)
    refuse_own_columns(own, formulas)
    rows = np.flatnonzero(table.used)[events]
    _note_copies(formulas, table, rows, times[events], seen.entry[events])


def check_visit_covariates(outcome: Panel, formulas: Sequence[Formula], table: Table) -> None:
    """Remark on a covariate that gives, at each subject's first visit, the time of their last."""
    if not any(formula.variables for formula in formulas):
        return
    if (times := table.column(outcome.time)).dtype.kind not in "iuf":
        return
    times = pd.Series(times.to_numpy(float, na_value=np.nan))[table.used].dropna()
    subjects = times.groupby(table.column(outcome.id).to_numpy()[times.index], sort=False)
    first, last = subjects.min().to_numpy(), subjects.max().to_numpy()
    _note_copies(formulas, table, subjects.idxmin().to_numpy(int), last, first)


def _note_copies(
    formulas: Sequence[Formula], table: Table, rows: np.ndarray, ends: Floats, entries: Floats
) -> None:
    if len(np.unique(ends)) < _FEWEST_TIMES:
        return
    for name in sorted({name for formula in formulas for name in formula.variables}):
        if (column := table.column(name)).dtype.kind not in "iuf":
            continue
        values = column.to_numpy(float, na_value=np.nan)[rows]
        if not _follows(values, entries) and (
            _follows(values, ends) or _follows(values, ends - entries)
        ):
            table.notes.append(
                f"Column {name!r} is a copy of the outcome's own time, perhaps in another unit. "
                "That is not known in advance, so it shows a strong effect in any data and biases "
                f"the other coefficients; leave it out. {_REMEDY}"
            )


def _follows(values: Floats, times: Floats) -> bool:
    """Whether the values are a straight line in the times."""
    with np.errstate(all="ignore"):
        varied = np.ptp(values) > 0 and np.ptp(times) > 1e-9 * np.abs(times).max()
        return bool(varied and 1 - np.corrcoef(values, times)[0, 1] ** 2 < _OWN_VARIANCE)


def _split_at_events(seen: Intervals) -> bool:
    """Whether all rows at risk at an event end then, so that their end is the current time."""
    events = np.unique(seen.right[np.isfinite(seen.right)])
    inside = np.searchsorted(events, seen.left) - np.searchsorted(events, seen.entry, "right")
    exact = (seen.left == seen.right) | np.isinf(seen.right)
    return bool(exact.all() and (inside <= 0).all())


def _columns(text: Any) -> set[str]:
    """Those that a name or an expression reads."""
    if not isinstance(text, str):
        return set()
    syntax = expression_in(text)
    return {*map(folded, [text] if syntax is None else syntax.columns.values())}


def _origins(text: str) -> set[str]:
    """The columns that an expression subtracts, as the start is in (end - start) / 365."""
    if (syntax := expression_in(text)) is None:
        return set()
    differences = [
        node
        for node in ast.walk(syntax.tree)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub) and syntax.within(node.left)
    ]
    return {folded(name) for node in differences for name in syntax.within(node.right)}
