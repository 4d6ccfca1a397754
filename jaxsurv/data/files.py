"""Delimited text files: read without guessing, and written back whole or not at all."""

import codecs
import contextlib
import csv
import dataclasses
import io
import itertools
import os
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from jaxsurv.data.table import name_rows
from jaxsurv.errors import DataError

_MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", ".")
_TRUTH = {"true": 1.0, "false": 0.0}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclasses.dataclass(frozen=True)
class TextTable:
    """A file's cells as they were written, and the data they stand for. The index is the line."""

    cells: pd.DataFrame
    data: pd.DataFrame
    encoding: str
    delimiter: str
    decimal: str

    def spelled_as(self, names: Iterable[str | None]) -> pd.DataFrame:
        """The data, with each header that differs from one of `names` only in case respelled."""
        wanted = {name for name in names if name}
        lacking = {name.casefold(): name for name in wanted - set(self.data.columns)}
        return self.data.rename(
            columns=lambda header: (
                header if header in wanted else lacking.get(header.casefold(), header)
            )
        )

    def write(self, path: Path, added: pd.DataFrame) -> None:
        """Write the cells unchanged with more columns, in the form of the file that was read."""
        self.write_frame(path, pd.concat([self.cells, added], axis=1))

    def write_frame(self, path: Path, frame: pd.DataFrame) -> None:
        """Write any table in that form."""
        with (
            replacing(path) as scratch,
            scratch.open("w", encoding=self.encoding, newline="") as file,
        ):
            frame.to_csv(file, sep=self.delimiter, decimal=self.decimal, index=False)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` only once it is whole."""
    scratch = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        scratch.touch(exist_ok=False)
        yield scratch
        os.replace(scratch, path)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    finally:
        scratch.unlink(missing_ok=True)


def read_text_table(path: Path, encoding: str | None = None) -> TextTable:
    """Read a file with one header line and commas, semicolons or tabs between its cells."""
    text, encoding = _decode(path, encoding)
    heading = text.lstrip().partition("\n")[0]
    delimiter = max(",;\t|", key=heading.count)
    records, lines = _records(text, delimiter, path)
    filled = np.fromiter(map(bool, map(str.strip, map("".join, records))), bool, len(records))
    if filled.sum() < 2:
        raise DataError(f"{path} is empty: it needs a header line and a row for each subject.")

    header = filled.argmax()
    names, filled[header] = records[header], False
    lengths = np.fromiter(map(len, records), int, len(records))
    if len(ragged := np.flatnonzero(filled & (lengths != len(names)))):
        raise DataError(
            f"{path} has {len(names)} cells in its header, line {lines[header]}, but "
            f"{lengths[ragged[0]]} in {name_rows(lines, ragged)}. Start the file with the column "
            "names, and give every row the same number of cells."
        )
    cells = pd.DataFrame(list(itertools.compress(records, filled)), lines[filled], dtype=object)
    columns = [cells[k].str.strip() for k in cells]
    comma = delimiter == ";" and _decimal_commas(columns)
    data = pd.concat([_typed(column, comma) for column in columns], axis=1)
    return TextTable(
        cells.set_axis(names, axis=1),
        data.set_axis([name.strip() for name in names], axis=1),
        encoding,
        delimiter,
        "," if comma else ".",
    )


def _decode(path: Path, encoding: str | None) -> tuple[str, str]:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    marked = (name for mark, name in _MARKS.items() if raw.startswith(mark))
    encoding = next(marked, encoding or "utf-8")
    remedy = "Save it as CSV in UTF-8, or name its encoding, as in --encoding cp1252."
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise DataError(f"Unknown encoding {encoding!r}; try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise DataError(f"{path} is not {encoding} text at line {line}. {remedy}") from None
    if "\0" in text:
        raise DataError(f"{path} is not {encoding} text: it has zero bytes. {remedy}")
    return text, encoding


def _records(text: str, delimiter: str, path: Path) -> tuple[list[list[str]], pd.Index]:
    """The file's records, and the line on which each begins."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)
    try:
        records = list(reader)
    except csv.Error as error:
        raise DataError(
            f"Cannot read {path} at line {reader.line_num}: {error}. Check its quotation marks."
        ) from None
    lines = np.arange(len(records)) + 1
    if reader.line_num > len(records):  # some quoted cell spans lines
        extra = pd.Series(map("".join, records)).str.count("\n").to_numpy()
        lines += np.cumsum(extra) - extra
    return records, pd.Index(lines, name="line")


def _decimal_commas(columns: list[pd.Series]) -> bool:
    """Whether some numbers have a comma and none has a point."""

    def some(pattern: str) -> bool:
        return any(column.str.fullmatch(pattern).any() for column in columns)

    return some(r"[-+]?\d*,\d+([eE][-+]?\d+)?") and not some(r"[-+]?\d*\.\d+([eE][-+]?\d+)?")


def _typed(column: pd.Series, decimal_comma: bool) -> pd.Series:
    """Numbers if every cell is one, or TRUE or FALSE, or missing. Otherwise text."""
    column = column.mask(column.isin(_MISSING))
    present = column.dropna()
    if not len(present):
        return column.astype(float)
    if present.iloc[0].lower() in _TRUTH and present.str.lower().isin(_TRUTH).all():
        return column.str.lower().map(_TRUTH)
    try:
        numbers = pd.to_numeric(column.str.replace(",", ".") if decimal_comma else column)
    except ValueError:
        return column
    # Identifiers too long for a float would run together.
    return column if (np.isfinite(numbers) & (numbers.abs() > 2**53)).any() else numbers
