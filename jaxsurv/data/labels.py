"""The labels of groups and times, in words and beside a table."""

import numbers
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError


def label_of(value: Any) -> str:
    """A code as text, in which 1.0 and True are "1"."""
    whole = isinstance(value, numbers.Real | np.bool_) and float(value).is_integer()
    return str(int(value)) if whole else str(value).strip()


def describe(groups: pd.DataFrame) -> list[str]:
    """Each row of some groups' labels in words, as in "sex=1, arm=B"."""
    rows = groups.to_dict("records") if len(groups.columns) else [{}]
    return [", ".join(f"{name}={label_of(value)}" for name, value in row.items()) for row in rows]


def beside(labels: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """The groups' columns, and then the table's."""
    if clash := set(labels) & set(table):
        raise DataError(f"Column {clash.pop()!r} has the name of a result's column; rename it.")
    return pd.concat([each.reset_index(drop=True) for each in (labels, table)], axis=1)


def group_prefixes(labels: pd.DataFrame) -> list[str]:
    """For each group, the words that open a remark on it."""
    return [f"In the group {label}: " if label else "" for label in describe(labels)]


def time_label(time: Hashable) -> str:
    """A time as short text: 5.0 is "5"."""
    if isinstance(time, numbers.Real):
        return np.format_float_positional(float(time), trim="-")
    return str(time)
