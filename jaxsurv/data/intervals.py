"""The columns of an outcome with one event time, validated and written as intervals."""

import numpy as np
import pandas as pd

from jaxsurv.arguments import as_time, is_number
from jaxsurv.data.labels import label_of
from jaxsurv.data.outcomes import CompetingRisks, IntervalCensored, RightCensored
from jaxsurv.data.table import Table
from jaxsurv.data.ties import snapped
from jaxsurv.errors import DataError
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.numerics.arrays import Floats, Ints

MOST_CAUSES = 20
# The ways to say that an empty cell is the code for censored.
_BLANK = ("blank", "", "nan", "<NA>")


def read_intervals(
    outcome: RightCensored | IntervalCensored | CompetingRisks, table: Table
) -> tuple[Intervals, tuple[str, ...]]:
    """Every row of the table, and the labels of any causes. Rows out of use may hold anything."""
    if isinstance(outcome, IntervalCensored):
        return _between_visits(outcome, table), ()
    time, (entry, entry_name) = table.times(outcome.time), table.entry(outcome.entry)
    causes: tuple[str, ...] = ()
    if isinstance(outcome, RightCensored):
        cause = np.where(table.indicator(outcome.event), 0, -1)
    else:
        cause, causes = _causes(outcome, table)
    time = snapped(time, [entry])
    table.refuse(
        (time < entry) | ((cause >= 0) & (time == entry) & (entry > 0)),
        f"Follow-up ends too soon: column {outcome.time!r} is not after {entry_name}",
        "Mend the times, or leave out those who were never at risk.",
    )
    never = np.full(len(time), np.inf)
    right = np.where(cause >= 0, time, never)
    return Intervals(entry, time, right, never, np.maximum(cause, 0)), causes


def require_events(
    outcome: RightCensored | IntervalCensored | CompetingRisks, seen: Intervals
) -> None:
    """Refuse data in which no event is seen."""
    if np.isfinite(seen.right).any():
        return
    if isinstance(outcome, RightCensored):
        problem = f"column {outcome.event!r} is never 1"
    elif isinstance(outcome, IntervalCensored):
        problem = f"column {outcome.right!r} is always empty or infinite"
    else:
        problem = f"column {outcome.cause!r} is always censored"
    raise DataError(f"No events: {problem}. Check the coding, or pool more subjects.")


def _between_visits(outcome: IntervalCensored, table: Table) -> Intervals:
    o = outcome
    left, right = table.bounds(o.left, -np.inf), table.bounds(o.right, np.inf)
    table.lacking(
        np.isnan(left) & np.isnan(right), f"Column {o.left!r}, like {o.right!r}, is empty"
    )
    left, right = np.fmax(left, 0), np.fmin(right, np.inf)
    (entry, entry_name), (cutoff, cutoff_name) = table.entry(o.entry), _cutoff(o.cutoff, table)
    left = snapped(left, [entry], [cutoff])
    right = snapped(right, [left, entry], [cutoff])
    table.refuse(
        right < left,
        f"The interval is reversed: column {o.right!r} is before column {o.left!r}",
        f"Put the last time without the event in {o.left!r}, and leave {o.right!r} empty if "
        "the event was never seen.",
    )
    table.refuse(
        (right <= entry) & (entry > 0),
        f"The event comes too soon: column {o.right!r} is not after {entry_name}",
        "Mend the times, or leave out those who were never at risk.",
    )
    no_window = (entry >= cutoff) & (entry > 0)  # those who enter at 0 are at risk on day 0
    table.refuse(
        (left > cutoff) | ((left == cutoff) & (right > cutoff)) | no_window,
        f"The event comes too late: column {o.left!r} or the entry is not before {cutoff_name}",
        "A cutoff says that only those with an event by then are in the data. For an end of "
        f"follow-up, give none, and leave {o.right!r} empty.",
    )
    left, right = np.maximum(left, entry), np.minimum(right, cutoff)
    return Intervals(entry, left, right, cutoff, np.zeros(len(left), int))


def _cutoff(cutoff: str | float | None, table: Table) -> tuple[Floats, str]:
    if cutoff is not None and not is_number(cutoff):
        table.require(cutoff)
        values = table.bounds(cutoff, np.inf)
        table.lacking(np.isnan(values), f"Column {cutoff!r} is missing")
        return values, f"the cutoff in column {cutoff!r}"
    value = np.inf if cutoff is None else as_time(cutoff)
    if not value > 0:
        raise DataError(f"cutoff must be a column or a positive time, not {cutoff!r}.")
    return np.full(len(table.data), value), f"the cutoff at {value:g}"


def _causes(outcome: CompetingRisks, table: Table) -> tuple[Ints, tuple[str, ...]]:
    """Each row's cause, -1 if it is censored, and the causes' labels in order."""
    name = outcome.cause
    codes, values = pd.factorize(table.column(name).astype(object))
    labels = np.array([*map(label_of, values), ""], object)
    censored = None if outcome.censored is None else label_of(outcome.censored)
    if censored in _BLANK and (censored == "" or censored not in labels):
        labels[labels == ""] = censored = _BLANK[0]
    coded = censored in labels
    advice = f"the code for censored, {censored}" if coded else 'censored="blank"'
    table.lacking(
        labels[codes] == "",
        f"Column {name!r} is missing",
        bias=f"If a blank means no event, give {advice}. If it is an event of unknown cause, give "
        "it a code of its own. Leaving out either kind of row biases the risks.",
    )
    present = sorted(set(labels[np.unique(codes[table.used])]))
    numeric = pd.to_numeric(pd.Series(present), errors="coerce")
    if len(present) > MOST_CAUSES + 1:
        raise DataError(
            f"Column {name!r} has {len(present)} values; give at most {MOST_CAUSES} causes."
        )
    # Only among numbers is it safe to take a 0 that never occurs for "nobody is censored".
    if censored is not None and not coded and (censored != "0" or numeric.isna().any()):
        raise DataError(
            f"Column {name!r} never holds censored={outcome.censored!r}. Say which of "
            f"{', '.join(present)} means no event, or give censored=None if none does."
        )
    if censored not in (None, *present):
        table.notes.append(
            f"No row of column {name!r} has the code for censored, {censored}, so each of "
            f"{', '.join(present)} is taken for a cause. Give the right code as censored=, or "
            "censored=None to confirm."
        )
    if numeric[np.array(present) != _BLANK[0]].notna().all():
        present = [present[k] for k in np.argsort(numeric.to_numpy())]
    causes = tuple(label for label in present if label != censored)
    return np.array([causes.index(x) if x in causes else -1 for x in labels])[codes], causes
