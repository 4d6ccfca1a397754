"""Tables written whole or not at all, with text that no spreadsheet will run."""

import contextlib
import dataclasses
import datetime
import math
import os
import re
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError
from jaxsurv.files.messages import library
from jaxsurv.remarks import filtering

TYPED = (".xlsx", ".parquet", ".dta")
_UNWRITABLE = re.compile(
    r"\.(xls[mb]?|ods|z?sav|por|sas7bdat|xpt|rds|rda|rdata|feather|arrow|gz|bz2|xz|zst|zip)"
)
_FORMULA = re.compile(r"[\t\r]|\s*[-=+@]")
_NUMBER = re.compile(r"\s*[-+]?([.,]?\d[\d.,]*(e[-+]?\d+)?|inf|infinity)\s*", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Dialect:
    """The form of a text file."""

    encoding: str = "utf-8"
    delimiter: str = ","
    decimal: str = "."


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` only once it is whole."""
    scratch = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        scratch.touch(exist_ok=False)
        yield scratch
        os.replace(scratch, path)
    except OSError as error:
        cause = error.strerror or error
        raise DataError(f"Cannot write {path}: {cause}. Choose another place.") from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a destination that is sure to fail, before the work of filling it."""
    path = Path(path)
    suffix = path.suffix.lower()
    if _UNWRITABLE.fullmatch(suffix):
        raise DataError(
            f"Cannot write {path}: jaxsurv writes no {suffix} files. End the name in .csv, .tsv, "
            ".xlsx, .parquet or .dta."
        )
    if needed := {".xlsx": "openpyxl", ".parquet": "pyarrow"}.get(suffix):
        library(needed, f"Writing {path}")
    check_place(path)


def check_place(path: Path) -> None:
    """Refuse a path at which no file can be written."""
    if not os.path.isdir(path.parent):
        raise DataError(f"Cannot write {path}: its folder does not exist; create it first.")
    if os.path.exists(path) and not path.is_file():
        raise DataError(f"Cannot write {path}: it is not an ordinary file; choose another name.")


def write_table(
    path: str | os.PathLike[str], frame: pd.DataFrame, dialect: Dialect | None = None
) -> None:
    """Write a frame without its index, as .xlsx, .parquet or .dta, or else as text."""
    check_writable(path)
    path = Path(path)
    suffix = path.suffix.lower()
    frame = frame.set_axis(list(map(str, frame.columns)), axis=1)
    with replacing(path) as scratch:
        if suffix not in TYPED:
            _text(scratch, frame, dialect or Dialect(delimiter="\t" if suffix == ".tsv" else ","))
            return
        try:
            {".xlsx": _xlsx, ".parquet": _parquet, ".dta": _stata}[suffix](scratch, frame)
        except (ValueError, TypeError, NotImplementedError) as error:
            cause = " ".join(str(error).split())[:200].rstrip(".")
            raise DataError(f"Cannot write {path}: {cause}. Write a .csv file instead.") from None


def _inert(cell: Any) -> Any:
    runs = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    # Signs alone, as for a receptor's status, are no formula.
    return f"'{cell}" if runs and cell.strip("+-/ ") else cell


def _text(path: Path, frame: pd.DataFrame, dialect: Dialect) -> None:
    frame = frame.set_axis(list(map(_inert, frame.columns)), axis=1)
    texts = list(frame.columns)
    for k, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufmM":
            cells = frame.iloc[:, k].to_numpy(object)
            inert = np.fromiter(map(_inert, cells), object, len(cells))
            frame.isetitem(k, pd.Series(inert, frame.index, dtype=object))
            texts.append("".join(map(str, cells)))
    # A carriage return in a cell is quoted only if lines end with one. Bare, it would start a row.
    ending = "\r\n" if any("\r" in text for text in texts) else os.linesep
    form = {"sep": dialect.delimiter, "decimal": dialect.decimal, "lineterminator": ending}
    # The mark tells Excel that the file is no longer in the code page that it expects.
    for encoding in (dialect.encoding, "utf-8-sig"):
        with (
            contextlib.suppress(UnicodeEncodeError),
            path.open("w", encoding=encoding, newline="") as file,
        ):
            frame.to_csv(file, index=False, **form)
            return
    raise DataError("The table has text that is not valid Unicode; mend it.")


def _xlsx(path: Path, frame: pd.DataFrame) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(frame) >= 2**20 or frame.shape[1] > 2**14:
        raise ValueError("a sheet holds at most 1,048,575 rows under 16,384 names")
    rows = [list(frame.columns), *frame.to_numpy(object).tolist()]
    for text in (cell for row in rows for cell in row if isinstance(cell, str)):
        if len(text) >= 2**15 or re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", text):
            raise ValueError(f"{text[:30]!r} is too long for a sheet, or has a control character")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("data")

    def cell_of(value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if pd.isna(value) is True or value == "":
            return None
        if isinstance(value, int | datetime.date) and not getattr(value, "tzinfo", None):
            return value
        # openpyxl would take "=1" for a formula, and round a float to 16 digits.
        cell = WriteOnlyCell(sheet, str(value))
        cell.data_type = "n" if isinstance(value, float) and math.isfinite(value) else "s"
        return cell

    for row in rows:
        sheet.append(list(map(cell_of, row)))
    book.save(path)


def _uniform(frame: pd.DataFrame) -> pd.DataFrame:
    """Columns of one type each, under distinct names."""
    if frame.columns.has_duplicates:
        raise ValueError(
            f"several columns are called {frame.columns[frame.columns.duplicated()][0]!r}"
        )
    frame = frame.reset_index(drop=True)
    for name in [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]:
        column = frame[name].astype(object).infer_objects()
        frame[name] = column.map(str, na_action="ignore") if column.dtype == object else column
    return frame


def _parquet(path: Path, frame: pd.DataFrame) -> None:
    _uniform(frame).to_parquet(path, index=False)


def _stata(path: Path, frame: pd.DataFrame) -> None:
    frame = _uniform(frame)
    for name, column in frame.items():
        if column.dtype.kind == "O":
            frame[name] = column.astype(object).where(column.notna(), "")
        elif column.dtype.kind == "f" and np.isinf(column).any():
            raise ValueError(f"column {name!r} has Inf, which Stata cannot hold")
    with filtering("ignore", pd.errors.InvalidColumnName):  # pseudo_2.5 is pseudo_2_5
        frame.to_stata(path, write_index=False, version=118)
