"""The type and levels that a column had at the fit, to which new rows are brought.

formulaic codes a column by its present type, so without this the codes 1, 2, 3 of a factor would
pass for a measurement, and True for no level of 0 and 1.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.data.labels import label_of
from jaxsurv.data.table import Table
from jaxsurv.numerics.arrays import Bools, Ints
from jaxsurv.remarks import warn


class Covariate(NamedTuple):
    """A column of a formula."""

    # Without levels: "number", or "binary" for one that was always 0 or 1. With levels: "flag" for
    # True and False, "code" for numbers in C(), "text", "category" or "ordered".
    kind: str
    levels: list[Any]

    @classmethod
    def of(cls, column: pd.Series, coded: bool) -> "Covariate":
        """Of a column in a plain type; it is `coded` if the formula makes a factor of it."""
        column = column.dropna()
        if isinstance(column.dtype, pd.CategoricalDtype):
            kind = "ordered" if column.cat.ordered else "category"
            return cls(kind, column.cat.categories.tolist())
        if column.dtype.kind == "b":
            return cls("flag", [False, True])
        if coded or column.dtype.kind == "O":
            # The order in which the rows show them would be a trace of the subjects.
            levels = sorted(column.drop_duplicates().tolist(), key=str)
            return cls("text" if column.dtype.kind == "O" else "code", levels)
        values = column.to_numpy()
        binary = len(values) and values[0] in (0, 1) and ((values == 0) | (values == 1)).all()
        return cls("binary" if binary else "number", [])

    @property
    def is_text(self) -> bool:
        """Whether some level is a word."""
        return any(isinstance(level, str) for level in self.levels)

    def read(self, table: Table, name: str, optional: bool = False) -> Any:
        """The column of new rows, in the type that was fitted. If `optional`, it may have gaps."""
        if optional and (absent := table.column(name).isna().to_numpy()).any():
            return self._with_gaps(table, name, absent)
        table.require(name)
        if self.kind in ("number", "binary", "flag"):
            values = self._numbers(table, name)
            # A share, such as 0.5, may stand for a flag.
            return values == 1 if self.kind == "flag" and np.isin(values, (0, 1)).all() else values
        rows, distinct = pd.factorize(table.column(name).astype(object))
        codes = self._places(distinct)[rows]
        table.refuse(
            codes < 0,
            f"Column {name!r} has a level that the fit did not see",
            f"Use one of: {', '.join(map(str, self.levels))}.",
            show=name,
        )
        if self.kind in ("category", "ordered"):
            return pd.Categorical.from_codes(codes, self.levels, self.kind == "ordered")
        return (
            pd.Series(self.levels, dtype=object if self.kind == "text" else None).take(codes).array
        )

    def examples(self, column: pd.Series) -> Any:
        """Two made-up values within the column's range: for numbers, the mean and a little more."""
        if self.levels:
            return (self.levels * 2)[:2]
        values = column.dropna().to_numpy() if column.notna().any() else np.zeros(1)
        with np.errstate(all="ignore"):
            return values.mean() + np.array([0, values.var() / (np.ptp(values) or 1)])

    def _with_gaps(self, table: Table, name: str, absent: Bools) -> Any:
        known = pd.Series([np.nan], dtype=object if self.kind == "text" else float)
        if not absent.all():
            known = pd.Series(self.read(Table(table.column(name)[~absent].to_frame(name)), name))
        places = np.where(absent, -1, np.cumsum(~absent) - 1)
        known = known.astype(float) if self.kind == "flag" else known
        if absent.all() and self.kind in ("category", "ordered"):
            return pd.Categorical.from_codes(places, self.levels, self.kind == "ordered")
        return known.array.take(places, allow_fill=True)

    def _numbers(self, table: Table, name: str) -> Any:
        if (column := table.column(name)).dtype.kind in "biuf":
            values = column.to_numpy(float)  # a transform may make an infinity finite
        elif self.kind != "number" and pd.to_numeric(column.astype(object), "coerce").isna().any():
            values = table.indicator(name).astype(float)  # a lone Y is text in its file
        else:
            values = table.numbers(name)
        if self.kind != "number" and len(outside := values[(values < 0) | (values > 1)]):
            warn([f"Column {name!r} was 0 or 1 in the fit, but is {outside[0]:g} in a new row."])
        return values

    def _places(self, values: Any) -> Ints:
        """Of the level that equals each, or else the one that is written like it; else -1."""
        exact, texts = {x: k for k, x in enumerate(self.levels)}, [*map(_written, self.levels)]
        alike = {text: k for k, text in enumerate(texts) if texts.count(text) == 1}
        return np.array([exact.get(value, alike.get(_written(value), -1)) for value in values])


def _written(value: Any) -> str:
    text = label_of(value)
    return text.lower() if text.lower() in ("yes", "no", "y", "n") else text
