"""The rows of a table beside their outcome: whose they are, how they ended, if they inform."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.data.formula import Design
from jaxsurv.data.outcomes import (
    CompetingRisks,
    IllnessDeath,
    IntervalCensored,
    Panel,
    RightCensored,
)
from jaxsurv.data.table import Table
from jaxsurv.numerics.arrays import Bools, Floats

# Among standardised terms, a sum of squares that is only rounding error, for each row.
_NO_SPREAD = 1e-12


def read_table(
    data: Any,
    outcome: Any,
    missing: str | None,
    id: Hashable | None = None,
    of_subjects: Iterable[Hashable | None] = (),
) -> Table:
    """With the columns that are `of_subjects` filled in on all of a subject's rows.

    The table can then tell when the rows that lack a value are those with a certain outcome.
    """
    table, of_visits = Table(data, missing), []
    if isinstance(outcome, Panel):
        id, of_subjects = outcome.id, [*of_subjects, outcome.origin]
        of_visits = [outcome.time, outcome.state, outcome.entries]
    table.id, table.endings = id, lambda: _endings(outcome, table)
    for name in [id, *of_visits]:
        if name is not None:
            table.take_empty_text_for_missing(name)
    for name in of_subjects:
        if name is not None:
            table.take_empty_text_for_missing(name)
            if id is not None:
                table.fill_within_subjects(name)
    return table


def require_followed(
    table: Table, designs: dict[str, Design], matrices: dict[str, Floats], followed: Bools
) -> None:
    """Refuse a term that varies only among the rows in use that are not `followed` for any time."""
    for text, matrix in matrices.items():
        if followed.all() or not len(matrix):
            continue
        scaled = (matrix.T - matrix[:, followed].mean(axis=1)) / matrix.std(axis=1)
        spreads, directions = np.linalg.eigh(scaled[followed].T @ scaled[followed])
        if spreads[0] < _NO_SPREAD * len(followed):
            weights, apart = np.abs(directions[:, 0]), np.abs(scaled @ directions[:, 0])
            bad = np.zeros(len(table.data), bool)
            bad[table.used] = apart > apart.max() / 100
            table.refuse(
                bad,
                f"Term {designs[text].names[weights.argmax()]!r} cannot be estimated, since it "
                "rests on subjects who were seen once and never followed,",
                "Leave those subjects out, or merge their level with another.",
            )


def _endings(outcome: Any, table: Table) -> list[pd.Series]:
    match outcome:
        case RightCensored(event=name) | CompetingRisks(cause=name) | Panel(state=name):
            return [table.column(name)]
        case IllnessDeath(ill=ill, died=died):
            return [table.column(ill), table.column(died)]
        case IntervalCensored(left=left, right=right):
            times = pd.to_numeric(table.column(right).astype(object), errors="coerce")
            seen = np.where(np.isfinite(times.to_numpy(float)), "given", "open")
            unknown = (table.column(left).isna() & times.isna()).to_numpy()
            return [pd.Series(seen, name=right).mask(unknown)]
    return []
