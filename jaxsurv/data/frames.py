"""Data frames of any library as pandas frames, and their columns by name."""

import importlib.util
import sys
import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from jaxsurv.errors import DataError


def is_frame(data: Any) -> bool:
    """Whether `data` is a pandas, Polars or Arrow table, or another with Arrow's interface."""
    if isinstance(data, pd.DataFrame) or _is_polars(data, "DataFrame", "LazyFrame"):
        return True
    named = any(hasattr(data, name) for name in ("columns", "column_names", "schema"))
    return named and hasattr(data, "__arrow_c_stream__") and not isinstance(data, pd.Series)


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame as it is, and any other converted."""
    if isinstance(data, pd.DataFrame):
        return data
    if not is_frame(data):
        raise DataError(
            f"The data must be a pandas DataFrame, or a Polars or Arrow table, not "
            f"{type(data).__name__}. jaxsurv.read gives one from a file."
        )
    if _is_polars(data, "DataFrame", "LazyFrame"):
        return pd.DataFrame({each.name: _from_polars(each) for each in data.lazy().collect()})
    if importlib.util.find_spec("pyarrow") is None:
        raise DataError(f'To read a {type(data).__name__}, pip install "jaxsurv[files]".')
    import pyarrow

    return pyarrow.table(data).to_pandas(date_as_object=False)


def _is_polars(data: Any, *kinds: str) -> bool:
    polars = sys.modules.get("polars")
    return polars is not None and isinstance(data, tuple(getattr(polars, kind) for kind in kinds))


def _from_polars(column: Any) -> pd.Series:
    """Without Arrow, which Polars does not need. Only an Enum has an order of its own."""
    if column.dtype == sys.modules["polars"].Enum:
        return pd.Series(pd.Categorical(column.to_list(), column.dtype.categories.to_list()))
    dtype = column.dtype
    return pd.Series(column.to_numpy() if dtype.is_numeric() or dtype.is_temporal() else [*column])


def spellings(name: Hashable, columns: Iterable[Hashable]) -> list[Hashable]:
    """The columns that `name` stands for: itself, or else those that differ only in case.

    Accents may be composed either way, and Python itself respells a µ in a formula.
    """
    if name in (columns := list(columns)):
        return [name]
    return [each for each in columns if isinstance(name, str) and folded(each) == folded(name)]


def folded(name: Any) -> Any:
    """A name as it is compared."""
    return unicodedata.normalize("NFKC", name).strip().casefold() if isinstance(name, str) else name
