"""Start-stop rows: several for a subject, each for a spell in which the covariates are constant."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from jaxsurv.data.table import Table
from jaxsurv.data.ties import TIED
from jaxsurv.errors import DataError
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.likelihoods.illness_death.likelihood import Histories
from jaxsurv.numerics.arrays import Bools, Floats, Ints


class Spells(NamedTuple):
    """For each row in use."""

    subject: Ints
    first: Bools  # whether it is its subject's earliest
    recurrent: bool  # whether some subject has several events


def read_spells(table: Table, name: Hashable, seen: Histories | Intervals) -> Spells:
    """`seen` is of the rows in use. Those of one subject must not overlap."""
    subject = table.groups(name)[table.used]
    if isinstance(seen, Histories):
        if subject.max() + 1 < len(subject):
            raise DataError(
                f"Column {name!r} has several rows for a subject, but IllnessDeath takes one."
            )
        return Spells(subject, np.ones(len(subject), bool), False)
    event = np.isfinite(seen.right)
    leaves = np.where(event, seen.right, seen.left)
    order = np.lexsort([leaves, seen.entry, subject])
    first, early = np.ones(len(order), bool), np.zeros(len(table.data), bool)
    first[order[1:]] = ~(same := np.diff(subject[order]) == 0)
    overlaps = same & (seen.entry[order[1:]] * (1 + TIED) < leaves[order[:-1]])
    early[np.flatnonzero(table.used)[order[1:][overlaps]]] = True
    table.refuse(
        early,
        f"The rows of one subject in column {name!r} overlap in time",
        "Give the start of each as the outcome's entry. For rows that only depend on one another, "
        "use cluster=.",
    )
    return Spells(subject, first, bool(np.bincount(subject, event).max() > 1))


def copies_of(subject: Ints, frequencies: Floats) -> tuple[Ints, Ints, Floats]:
    """The distinct copies of the subjects: pairs of a copy and its row, and how many are alike.

    A frequency of k is k subjects: the j-th copy of a subject has those of its rows whose
    frequency is j or more.
    """
    order = np.lexsort([-frequencies, subject])
    subject, frequencies = subject[order], frequencies[order]
    alike = frequencies - np.where(np.diff(subject, append=-1), 0, np.roll(frequencies, -1))
    last = np.flatnonzero(alike)
    sizes = last + 1 - np.searchsorted(subject, subject[last])
    copy = np.arange(len(last)).repeat(sizes)
    return copy, order[np.arange(len(copy)) + (last + 1 - np.cumsum(sizes))[copy]], alike[last]


def sums_of_copies(scores: Floats, subject: Ints, frequencies: Floats) -> Floats:
    """U [params, any], such that U U' adds up the outer products of each subject's total score.

    `scores` [params, rows] are those of one copy of each row.
    """
    copy, row, alike = copies_of(subject, frequencies)
    return np.stack([np.bincount(copy, each[row]) for each in scores]) * np.sqrt(alike)
