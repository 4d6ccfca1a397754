"""The columns of an illness-death outcome, validated."""

import numpy as np

from jaxsurv.data.outcomes import IllnessDeath
from jaxsurv.data.table import Table
from jaxsurv.data.terms.syntax import written
from jaxsurv.data.ties import snapped
from jaxsurv.errors import DataError
from jaxsurv.likelihoods.illness_death.likelihood import Histories


def read_histories(outcome: IllnessDeath, table: Table) -> Histories:
    """Validate the outcome's columns. Rows that are out of use may hold anything."""
    o = outcome
    for name in (o.left, o.right, o.ill, o.time, o.died):
        table.column(name)
    ill, died = table.indicator(o.ill), table.indicator(o.died)
    table.require(
        o.right,
        ill,
        "Leaving out only those who fell ill biases the result. Give the first time at which each "
        f"is known to have been ill, which at the latest is {o.time!r}.",
    )
    left, time, right = table.times(o.left), table.times(o.time), table.times(o.right, where=ill)
    entry, entry_name = table.entry(o.entry)
    time = snapped(time, [entry])
    right = np.where(ill, snapped(right, [entry], [time]), time)
    left = snapped(left, [entry], [right])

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
        f"If {o.left!r} only says until when no illness was recorded, cut it at the end of "
        f'follow-up: give left="minimum({written(str(o.left))}, {written(str(o.time))})". '
        "Otherwise mend the times.",
    )
    table.refuse(
        (time < entry) | (died & (time == entry) & (entry > 0)),
        f"Follow-up ends too soon: column {o.time!r} is not after {entry_name}",
        "Mend the times, or leave out those who were never at risk.",
    )
    left = np.where(ill & (right <= entry), left, np.maximum(left, entry))
    return Histories(entry, left, right, ill, time, died)


def require_transitions(outcome: IllnessDeath, seen: Histories) -> None:
    """Refuse data in which nothing happens, or in which nobody begins healthy."""
    if seen.prevalent.all():
        raise DataError(
            f"Everyone is ill at entry: column {outcome.right!r} is never after it. For death "
            "after illness alone, use a RightCensored outcome."
        )
    if not (seen.died | (seen.ill & ~seen.prevalent)).any():
        raise DataError(
            f"No events: nobody falls ill or dies, by columns {outcome.ill!r} and "
            f"{outcome.died!r}. Check the coding, or pool more subjects."
        )
