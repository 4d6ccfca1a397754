"""What ties a bare frame of pseudo-values to its subjects and its estimand.

A column's digest is a sum of hashes, so it is the same in any order. The sum of their products with
those of a column of the data is the same only while each value keeps its row of that column.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.data.table import Table
from jaxsurv.errors import DataError

KEY = "provenance"
_MOST_OTHERS = 12

# It goes in the frame's attrs, so it is plain enough for JSON.
Provenance = dict[str, Any]


def record(values: pd.DataFrame, data: pd.DataFrame, outcome: Sequence[Hashable]) -> Provenance:
    """For `values` with columns (estimand, time). `outcome` names the columns of that."""
    table, own = Table(data), [name for name in outcome if isinstance(name, str)]
    others = [name for name in data.columns if isinstance(name, str) and name not in own]
    hashes = {name: _of_column(table, name) for name in [*own, *others[:_MOST_OTHERS]]}
    columns = {name: each for name, each in hashes.items() if each is not None and np.ptp(each)}
    found = {}
    for (estimand, _), column in values.items():
        mine = _hashes(column)
        found[_digest(mine)] = [estimand, *(_digest(mine * each) for each in columns.values())]
    digests = {name: _digest(each) for name, each in columns.items()}
    return {"rows": len(values), "outcome": own, "columns": digests, "values": found}


def estimand_of(values: pd.DataFrame) -> str | None:
    """That which all the columns are known to be of."""
    known = values.attrs[KEY]["values"]
    found = {known.get(_digest(_hashes(column)), [None])[0] for _, column in values.items()}
    return found.pop() if len(found) == 1 else None


def mismatch(values: pd.DataFrame, table: Table) -> list[str]:
    """The remark on data whose rows are not those of the values, if that can be seen."""
    recorded, mine = values.attrs[KEY], _hashes(values.iloc[:, -1])
    if (pairs := recorded["values"].get(_digest(mine))) is None:
        return []
    verdicts: dict[str, str] = {}
    for (name, digest), pair in zip(recorded["columns"].items(), pairs[1:], strict=True):
        if (theirs := _of_column(table, name)) is not None:
            alike = "agrees" if _digest(mine * theirs) == pair else "reordered"
            verdicts[name] = alike if _digest(theirs) == digest else "differs"
    of_outcome = {
        name: verdict for name, verdict in verdicts.items() if name in recorded["outcome"]
    }
    remedy = "Give the frame that was fitted, and add columns to it with merge(how='left')."
    for some in (of_outcome, verdicts):
        if moved := [name for name, verdict in some.items() if verdict == "reordered"]:
            return [
                f"The rows of the data are in another order than those of the values: column "
                f"{moved[0]!r} has moved since the fit, as after a sort or a merge. Rows are "
                f"matched by position, so these coefficients are wrong. {remedy}"
            ]
        if "agrees" in some.values():
            return []
    note = f"The data seem to be of other subjects than the values: their outcomes differ. {remedy}"
    return [note] * (len(of_outcome) > 1)


def has_outcome(values: pd.DataFrame, table: Table) -> bool:
    """Whether the table holds the outcome that was fitted, unchanged."""
    recorded = values.attrs[KEY]
    own = {name: _of_column(table, name) for name in recorded["outcome"]}
    return all(
        hashes is not None and recorded["columns"].get(name) in (None, _digest(hashes))
        for name, hashes in own.items()
    )


def _of_column(table: Table, name: str) -> np.ndarray | None:
    try:
        return _hashes(table.column(name)) if table.has(name) else None
    except (DataError, TypeError, ValueError):  # two of one name, or cells that are lists
        return None


def _hashes(column: pd.Series) -> np.ndarray:
    """Numbers are alike in any type, and to the digits that survive a file."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object).infer_objects()
    if column.dtype.kind not in "biuf":
        return pd.util.hash_array(column.to_numpy(object)) | np.uint64(1)
    with np.errstate(over="ignore"):
        numbers = np.nan_to_num(column.to_numpy(np.float32, na_value=np.nan), nan=np.pi) + 0
    return pd.util.hash_array(numbers.view(np.uint32).astype(np.uint64) + 1) | np.uint64(1)


def _digest(hashes: np.ndarray) -> str:
    return f"{hashes.sum():x}"
