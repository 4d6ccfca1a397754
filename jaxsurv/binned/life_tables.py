"""Counts in bins, validated and sorted into life tables."""

import dataclasses
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from jaxsurv.arguments import is_number
from jaxsurv.data.cohort import Cohort, Sampling
from jaxsurv.data.formula import Design, fit_all, parse_all
from jaxsurv.data.outcomes import Binned, IntervalCensored
from jaxsurv.data.table import Table, name_rows
from jaxsurv.data.ties import tied_ranks
from jaxsurv.data.transitions import ONE_EVENT
from jaxsurv.errors import DataError
from jaxsurv.likelihoods.binned.likelihood import Bins
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.numerics.arrays import Bools, Floats, Ints


@dataclasses.dataclass(frozen=True)
class LifeTables:
    """The bins of each group of subjects who share covariates and an entry time."""

    outcome: Binned
    bins: Bins
    labels: pd.DataFrame  # a row for each table, with the columns that tell them apart
    designs: dict[str, Design]  # by formula
    matrices: dict[str, Floats]  # [terms, bins], by formula
    dropped: int
    notes: tuple[str, ...]

    def subset(self, rows: Bools) -> "LifeTables":
        """Some of the bins. Tables keep their numbers."""
        bins = Bins(*(column[rows] for column in self.bins))
        _require_events(self.outcome, bins)
        matrices = {text: matrix[:, rows] for text, matrix in self.matrices.items()}
        return dataclasses.replace(self, bins=bins, matrices=matrices, dropped=0, notes=())

    def cohort(self, exact_deaths: bool = False) -> tuple[Cohort, Ints]:
        """Weighted records with the censorings at midpoints, and the bin of each record.

        All that is known of anyone in an open bin, dead or not, is that they lived to its start.
        """
        bins = self.bins
        finite = np.isfinite(bins.stop)
        middle = np.where(finite, (bins.start + bins.stop) / 2, bins.start)
        counts = np.r_[bins.events * finite, bins.censored + bins.events * ~finite]
        dying = (middle, middle) if exact_deaths else (bins.start, bins.stop)
        left, right = np.r_[dying[0], middle], np.r_[dying[1], middle + np.inf]
        kept = np.flatnonzero(counts)
        rows, size = kept % len(middle), len(kept)
        never, cause = np.full(size, np.inf), np.zeros(size, int)
        cohort = Cohort(
            outcome=IntervalCensored(self.outcome.start, self.outcome.stop, self.outcome.entry),
            transitions=ONE_EVENT,
            seen=Intervals(bins.entry[rows], left[kept], right[kept], never, cause),
            designs=self.designs,
            matrices={text: matrix[:, rows] for text, matrix in self.matrices.items()},
            sampling=Sampling(),
            distinct=np.arange(size),
            weights=counts[kept],
            importance=None,
            clusters=None,
            dropped=self.dropped,
        )
        return cohort, rows


def read_life_tables(
    data: pd.DataFrame,
    outcome: Binned,
    formulas: Iterable[str],
    tables: Sequence[Hashable],
    aligned: bool,
    weights: str | None,
    missing: str,
) -> LifeTables:
    """Validate everything that a binned fit will read.

    The formulas' columns, those of `tables` and the entry tell the life tables apart. Within one,
    rows with the same bin are added up. If `aligned`, the bins of all the tables must agree.
    """
    if not isinstance(outcome, Binned):
        raise DataError(f"The outcome must be a jaxsurv.Binned, not {outcome!r}; or use fit.")
    table, parsed = Table(data, missing), parse_all(["1", *formulas])
    by_entry = [] if outcome.entry is None or is_number(outcome.entry) else [outcome.entry]
    keys = sorted({*tables, *by_entry, *(v for f in parsed for v in f.variables)}, key=str)
    if own := {outcome.start, outcome.stop, outcome.events, outcome.censored} & set(keys):
        raise DataError(
            f"Column {own.pop()!r} describes the bins, so it cannot be a covariate, a group or the "
            "entry. For an entry at the first bin, give that time."
        )
    for name in keys:
        table.require(name)
    columns, notes = _read_columns(outcome, table, weights)

    # An empty bin before the entry says nothing, and neither does an empty table.
    entry, _, stop, events, censored = columns
    counts, number = (events + censored)[table.used], table.labelled(keys)[1]
    followed = (stop > entry)[table.used] & (np.bincount(number, counts)[number] > 0)
    table.used[table.used] = followed | (counts > 0)
    if not table.used.any():
        raise DataError(f"Columns {outcome.events!r} and {outcome.censored!r} are 0 in every row.")
    positions, (labels, number) = np.flatnonzero(table.used), table.labelled(keys)
    given = Bins(number, *(column[positions] for column in columns))
    _refuse_overlap(given._replace(table=given.table * (not aligned)), positions, table, outcome)

    _, first, merged = np.unique(
        np.stack([given.table, given.start, given.stop]), True, True, axis=1
    )
    sums = [np.bincount(merged, column) for column in (given.events, given.censored)]
    bins = Bins._make([*(column[first] for column in given[:4]), *sums])
    _require_events(outcome, bins)
    notes += _suspicions(outcome, bins)
    if len(totals := positions[_totals(given, merged)]):
        notes.append(
            f"The counts of {name_rows(table.data.index, totals)} are the sums of others, and are "
            "analysed as further subjects. If they are totals, leave them out."
        )
    designs, matrices = fit_all(parsed, table)
    return LifeTables(
        outcome,
        bins,
        labels,
        designs,
        {text: matrix[:, first] for text, matrix in matrices.items()},
        table.dropped,
        tuple(notes),
    )


def _read_columns(o: Binned, table: Table, weights: str | None) -> tuple[list[Floats], list[str]]:
    """Entry, start, stop, events and censored for every row, and remarks on the truncation."""
    copies = table.frequencies(weights)
    events, censored = (table.counts(name) * copies for name in (o.events, o.censored))
    start, stop = table.times(o.start), np.fmin(table.bounds(o.stop, np.inf), np.inf)
    entry, entry_name = table.entry(o.entry)
    entry, start, stop = _snapped(np.where(table.used, [entry, start, stop], 0))
    table.refuse(
        stop < start,
        f"The bin is reversed: column {o.stop!r} is before column {o.start!r}",
        f"Give each bin's two ends, and leave {o.stop!r} empty for an open last bin.",
    )
    table.refuse(
        (stop <= entry) & ((events > 0) | ((censored > 0) & (start < entry))),
        f"There are counts before {entry_name}",
        "Nobody is in the data before the entry; give an earlier one, or leave those rows out.",
    )
    notes = []
    if len(cut := np.flatnonzero(table.used & (start < entry) & (stop > entry))):
        notes.append(
            f"The bin of {name_rows(table.data.index, cut)} starts before {entry_name}, so all its "
            "counts are taken to come after the entry."
        )
    if table.dropped:
        notes.append("Dropping a bin leaves out subjects for their outcome, which biases the fit.")
    return [entry, np.maximum(start, entry), stop, events, censored], notes


def _suspicions(outcome: Binned, bins: Bins) -> list[str]:
    """Remarks on times that no bin covers, in which the fit takes it that nobody died."""
    notes, follows = [], np.diff(bins.table) == 0
    first = bins.start[np.r_[True, ~follows]]
    if outcome.entry is None and first.any():
        remedy = "a column of each group's as entry" if np.ptp(first) else f"entry={first[0]:g}"
        notes.append(
            f"A first bin starts at {first.max():g} and no entry is given, so the fit ignores any "
            "truncation, and takes it that nobody died before then. If earlier deaths were left "
            f"out, give {remedy}; otherwise entry=0 confirms."
        )
    gaps = (bins.start[1:] - bins.stop[:-1])[follows & bins.closed[:-1]]
    if len(gaps) > 1 and gaps.min() > 0 and np.ptp(gaps) < 1e-6 * gaps.min():
        notes.append(
            f"Every bin is followed by a gap of {gaps[0]:g}, in which the fit takes it that nobody "
            f"died. A bin written as 0-4 before one of 5-9 needs 5 in column {outcome.stop!r}."
        )
    return notes


def _totals(given: Bins, same_bin: Ints) -> Bools:
    """Rows that add up the others: of the whole file, of their table, or of the same bin."""
    counts, found = np.stack([given.events, given.censored]), np.zeros(len(same_bin), bool)
    for group in (0 * same_bin, given.table, same_bin):
        sums = np.stack([np.bincount(group, column)[group] for column in counts])
        filled = np.bincount(group, counts.any(axis=0))[group]
        # Among small counts that happens by chance.
        found |= (2 * counts == sums).all(axis=0) & (filled > 2) & (counts.sum(axis=0) >= 50)
    return found


def _snapped(times: Floats) -> Floats:
    """The times, with those that differ only by rounding made equal."""
    distinct, ranks = tied_ranks(times.ravel())
    return distinct[ranks].reshape(times.shape)


def _refuse_overlap(bins: Bins, positions: Ints, table: Table, outcome: Binned) -> None:
    order = np.lexsort([bins.stop, bins.start, bins.table])
    number, start, stop = bins.table[order], bins.start[order], bins.stop[order]
    same = (start[1:] == start[:-1]) & (stop[1:] == stop[:-1])
    clashes = np.flatnonzero((number[1:] == number[:-1]) & (start[1:] < stop[:-1]) & ~same)
    bad = np.zeros(len(table.data), bool)
    bad[positions[order[np.r_[clashes, clashes + 1]]]] = True
    table.refuse(
        bad,
        f"The bins of columns {outcome.start!r} and {outcome.stop!r} overlap",
        "Each must end by the start of the next. If the rows are of groups with different bins, "
        "name the groups' column in the formula or in tables=, without shared_censoring.",
    )


def _require_events(outcome: Binned, bins: Bins) -> None:
    if not bins.events[np.isfinite(bins.stop)].any():
        raise DataError(
            f"No events: column {outcome.events!r} is 0 in every bin that has an end. Check the "
            "columns, or pool more subjects."
        )
