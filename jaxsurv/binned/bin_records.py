"""Individual records to counts in bins, as a register would release them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.arguments import listed, read_edges
from jaxsurv.data.intervals import read_intervals
from jaxsurv.data.outcomes import RightCensored
from jaxsurv.data.table import Table
from jaxsurv.data.ties import TIED, passed
from jaxsurv.errors import DataError

_COLUMNS = ("start", "stop", "events", "censored")


def bin_records(
    data: pd.DataFrame,
    outcome: RightCensored,
    edges: Any,
    *,
    by: str | Sequence[str] | None = None,
    weights: str | None = None,
    missing: str = "error",
) -> pd.DataFrame:
    """Count the `events` and the `censored` in each bin [`start`, `stop`).

    Those who leave before the first edge are left out, as a register would, so give that edge as
    the entry of `Binned`; `.attrs["excluded"]` counts them. Those who reach the last edge are
    censored there, in a last row whose start is its stop.

    Args:
        data: one row for each subject.
        outcome: its follow-up. Nobody may enter after the first edge.
        edges: increasing times. A last one of inf makes an open bin.
        by: columns whose groups each get a table.
        weights: a column of frequencies.
        missing: "drop" leaves out the rows that lack a value; `.attrs["dropped"]` counts them.

    >>> data = pd.DataFrame({"time": [0.1, 0.5, 1, 1.5, 7], "died": [1, 1, 0, 1, 1]})
    >>> bin_records(data, RightCensored("time", "died"), [0.25, 1, 2])
       start  stop  events  censored
    0   0.25   1.0       1         0
    1   1.00   2.0       1         1
    2   2.00   2.0       0         1
    """
    if not isinstance(outcome, RightCensored):
        raise DataError(f"Only a jaxsurv.RightCensored outcome can be binned, not {outcome!r}.")
    edges, table, by = read_edges(edges), Table(data, missing), listed(by)
    if clash := set(by) & set(_COLUMNS):
        raise DataError(f"Column {clash.pop()!r} has the name of a column of counts; rename it.")
    counts = table.frequencies(weights)
    for name in by:
        table.require(name)
    seen, _ = read_intervals(outcome, table)
    table.refuse(
        seen.entry > edges[0] * (1 + TIED),
        f"The entry is after the first edge, {edges[0]:g},",
        "A life table follows everyone from one time; bin those who enter later on their own.",
    )
    labels, group = table.labelled(by)
    place = passed(edges, seen.left[table.used]) - 1
    died = np.isfinite(seen.right[table.used]) & (place < len(edges) - 1)
    counts, kept, size = counts[table.used], place >= 0, len(labels) * len(edges)
    slot = (group * len(edges) + place)[kept]
    events, censored = (np.bincount(slot, (counts * x)[kept], size) for x in (died, ~died))
    spans = (np.tile(x, len(labels)) for x in (edges, np.r_[edges[1:], edges[-1]]))
    values = [*spans, events.astype(int), censored.astype(int)]
    frame = labels.loc[labels.index.repeat(len(edges))].assign(
        **dict(zip(_COLUMNS, values, strict=True))
    )
    frame = frame[(frame["start"] < frame["stop"]) | (censored > 0)].reset_index(drop=True)
    frame.attrs = {"excluded": int(counts[~kept].sum()), "dropped": table.dropped}
    return frame
