"""Each subject's first row in a long table, as a fit finds it."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.data.labels import label_of
from jaxsurv.data.outcomes import IntervalCensored, Panel
from jaxsurv.data.panel.paths import is_one_state
from jaxsurv.data.panel.states import read_codes, read_graph
from jaxsurv.data.panel.times import as_numbers
from jaxsurv.data.table import Table
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Bools, Floats, Ints


def first_rows(
    data: Any, outcome: Any, id: Hashable | None = None, needed: Sequence[Hashable] = ()
) -> pd.Series:
    """The position in `data` of each subject's first row, indexed by identifier.

    The table holds visits, or start-stop rows with their `id`, or one row for each subject. As in
    a fit, a row is passed over if it lacks a `needed` column or a known state, unless all the
    subject's rows do. Nothing is validated.
    """
    table, id = Table(data), outcome.id if isinstance(outcome, Panel) else id
    table.take_empty_text_for_missing(id)
    subject, ids = pd.factorize(table.column(id), sort=True)
    rows = np.flatnonzero(subject >= 0)
    if len(ids) < len(rows):
        time = _times(table, outcome, subject, needed)
        usable = ~np.isnan(time) & table.columns(needed).notna().all(axis=1).to_numpy()
        if isinstance(outcome, Panel) and table.has(outcome.state):
            usable &= _state_is_known(table, outcome, subject, time)
        blanks = table.data.isna().sum(axis=1).to_numpy()
        rows = rows[np.lexsort([each[rows] for each in (blanks, time, ~usable)])]
    firsts = rows[np.unique(subject[rows], return_index=True)[1]]
    return pd.Series(firsts, pd.Index(np.asarray(ids), name=table.column(id).name))


def _times(table: Table, outcome: Any, subject: Ints, needed: Sequence[Hashable]) -> Floats:
    """Numbers that put each subject's rows in order."""
    exit = outcome.left if isinstance(outcome, IntervalCensored) else outcome.time
    for name in (getattr(outcome, "entry", None), exit):
        if isinstance(name, str) and table.has(name):
            return as_numbers(table.column(name))
    if (changing := table.columns(needed).groupby(subject).nunique().gt(1).any()).any():
        raise DataError(
            f"Column {changing.idxmax()!r} changes within subjects, and without column {exit!r} "
            "their first rows cannot be told. Add it, or give one row for each subject."
        )
    return np.zeros(len(subject))


def _state_is_known(table: Table, outcome: Panel, subject: Ints, time: Floats) -> Bools:
    """Whether some row of the subject at that time names one state."""
    codes = read_codes(read_graph(outcome.transitions, outcome.exact), outcome.censored)
    which, values = pd.factorize(table.column(outcome.state))
    bits = np.array([*(codes.get(label_of(each), 0) for each in values), 0])[which]
    known = pd.Series((bits > 0) & is_one_state(bits))
    return known.groupby([subject, np.nan_to_num(time)]).transform("any").to_numpy(bool)
