"""The columns of an illness-death outcome, validated."""

import numpy as np

from jaxsurv.data.outcomes import IllnessDeath
from jaxsurv.data.table import Table
from jaxsurv.errors import DataError
from jaxsurv.likelihoods.illness_death.likelihood import Histories


def read_histories(outcome: IllnessDeath, table: Table) -> Histories:
    """Validate the outcome's columns. Rows that are out of use may hold anything."""
    o = outcome
    for name in (o.left, o.right, o.ill, o.time, o.died):
        table.column(name)
    ill, died = table.indicator(o.ill), table.indicator(o.died)
    left, time = table.times(o.left), table.times(o.time)
    right = np.where(ill, table.times(o.right, where=ill), time)
    entry, entry_name = table.entry(o.entry)

    table.refuse(
        ill & (right < left),
        f"The interval is reversed: column {o.right!r} is before column {o.left!r}",
        f"Put the last visit healthy in {o.left!r} and the first visit ill in {o.right!r}.",
    )
    table.refuse(
        ill & (right > time),
        f"Onset comes after death or the end of follow-up: column {o.right!r} exceeds {o.time!r}",
        f"Mend the times; for an illness found at death, set {o.right!r} equal to {o.time!r}.",
    )
    table.refuse(
        left > time,
        f"A visit comes after death or the end of follow-up: column {o.left!r} exceeds {o.time!r}",
        "Mend the times.",
    )
    table.refuse(
        (time < entry) | (died & (time == entry)),
        f"Follow-up ends too soon: column {o.time!r} is not after {entry_name}",
        "Mend the times, or leave out those who were never at risk.",
    )
    table.refuse(
        ill & (right <= entry),
        f"Illness comes too soon: column {o.right!r} is not after {entry_name}",
        "Everyone must be healthy at entry; leave out those who were already ill.",
    )
    return Histories(entry, np.maximum(left, entry), right, ill, time, died)


def require_transitions(outcome: IllnessDeath, seen: Histories) -> None:
    """Refuse data in which some transition is never seen, since its hazard has no estimate."""
    ill, died = repr(outcome.ill), repr(outcome.died)
    for events, transition, rows in (
        (seen.ill, "01 (healthy to ill)", f"column {ill} equal to 1"),
        (seen.died & ~seen.ill, "02 (healthy to dead)", f"column {died} 1 and {ill} 0"),
        (seen.died & seen.ill, "12 (ill to dead)", f"columns {died} and {ill} both 1"),
    ):
        if not events.any():
            raise DataError(
                f"No events for transition {transition}: no row has {rows}. An illness-death "
                "model needs all three transitions; check the coding, or pool more subjects."
            )
