"""Delimited text: its encoding, its separator and its records."""

import codecs
import collections
import csv
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from jaxsurv.errors import DataError
from jaxsurv.files import plain
from jaxsurv.files.cells import is_value
from jaxsurv.files.formats import check_size
from jaxsurv.files.layout import FOOT, SAMPLE, table_of

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_REMEDY = 'Save it as CSV in UTF-8, or name its encoding, as in encoding="cp1250".'


def decode(raw: bytes, encoding: str | None, path: Path, notes: list[str]) -> tuple[str, str]:
    """The text and its encoding. A byte-order mark outranks the option."""
    marked = (name for mark, name in _MARKS.items() if raw.startswith(mark))
    encoding = next(marked, encoding) or _guess_encoding(raw, notes)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise DataError(f"{path} is not {encoding} text at line {line}. {_REMEDY}") from None
    except (LookupError, ValueError):
        raise DataError(f"Unknown encoding {encoding!r}; try utf-8 or cp1252.") from None
    if "\0" in text:
        raise DataError(f"{path} is not {encoding} text: it has zero bytes. {_REMEDY}")
    return text.lstrip("\ufeff").removesuffix("\x1a"), encoding  # DOS ends a file with Ctrl-Z


def _guess_encoding(raw: bytes, notes: list[str]) -> str:
    # In UTF-16, every digit and separator has a zero byte on the same side.
    even, odd = raw[:4096:2].count(0), raw[1:4096:2].count(0)
    if max(even, odd) > max(len(raw[:4096]) / 8, 8 * min(even, odd)):
        guess = "utf-16-be" if even > odd else "utf-16-le"
        notes.append(f"The file has no byte-order mark, and was read as {guess}.")
        return guess
    if raw.isascii():
        return "utf-8"
    valid = raw.decode("utf-8", "ignore")
    broken = len(raw) - len(valid.encode())
    # UTF-8 with stray bytes is refused: as cp1252, one name would get two spellings.
    if broken <= 4 * (len(valid) - len(valid.encode("ascii", "ignore"))):
        return "utf-8"
    notes.append(
        "The file is not UTF-8, and was read as cp1252 (Western European). If letters look "
        'wrong, name its encoding, as in encoding="cp1250".'
    )
    return "cp1252"


def separate(text: str, delimiter: str | None, header: int | None) -> tuple[str, str]:
    """The text, blank above the header and in place of a "sep=" line, and its separator."""
    if declared := _DECLARED.match(text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if header is not None and header > 1:  # so that nothing in a title can confuse the parser
        *above, rest = re.split(r"\r\n|\r|\n", text, maxsplit=min(header - 1, len(text)))
        text = "\n" * len(above) + rest
    start = text[: 1 << 20]
    return text, delimiter or max(",\t;|", key=lambda each: _fit(start, each))


def _fit(text: str, delimiter: str) -> tuple[int, float, int]:
    """How many records this separator cuts to one length, and how well it sets numbers apart."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = list(itertools.islice((row for row in reader if "".join(row).strip()), SAMPLE))
    except csv.Error:
        rows = []
    lengths = collections.Counter(len(row) for row in rows if len(row) > 1)
    if not lengths or (lengths.total() * 2 < len(rows) and len(rows[0]) == 1):
        return 0, 0, 0
    ((width, count),) = lengths.most_common(1)
    cells = [cell for row in rows[-20:] for cell in row]
    return count, sum(map(is_value, cells)) / len(cells), width


def read_cells(
    text: str, delimiter: str, header: int | None, path: Path, notes: list[str]
) -> pd.DataFrame:
    """The cells of the table as they are written."""
    return table_of(_records(text, delimiter, path), header, "line", path, notes)[0]


class Plain(NamedTuple):
    """A table with its plain numbers parsed, their decimal mark, and its last rows as written."""

    table: pd.DataFrame
    decimal: str
    foot: list[list[str]]


def read_plain(
    text: str, delimiter: str, decimal: str | None, header: int | None, path: Path, notes: list[str]
) -> Plain | None:
    """The table by the short cut, if the file is large and regular."""
    if len(text) < plain.SMALLEST or delimiter not in ",;\t|":
        return None
    remarks: list[str] = []
    sample = itertools.islice(_records(text, delimiter, path), SAMPLE)
    head, _ = table_of(sample, header, "line", path, remarks)
    mark = plain.decimal_mark(head, delimiter)
    if mark is None or decimal not in (None, mark):
        return None
    if (table := plain.plain_table(text, delimiter, mark, head)) is None:
        return None
    check_size(path, cells=table.size)
    notes += remarks
    last = text.rstrip("\r\n").rsplit("\n", FOOT)[-min(FOOT, len(table)) :]
    return Plain(table, mark, list(csv.reader(last, delimiter=delimiter)))


def _records(text: str, delimiter: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each record that is not blank, and the line on which it begins."""
    if delimiter == " ":
        text = re.sub(r"(?m) +(?=\r?$)", "", text)
    elif ' "' in text or '" ' in text:  # spaces around a quoted cell would hide its quotes
        edge = rf"{re.escape(delimiter)}\r\n"
        text = re.sub(rf'(?<![^{edge}]) *+("(?:[^"]++|"")*+") *+(?![^{edge}])', r"\1", text)
    # A StringIO would hold four bytes for each character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")
    reader = csv.reader(lines, delimiter=delimiter, strict=True, skipinitialspace=delimiter == " ")
    line = 1
    try:
        for record in reader:
            if record and (record[0].strip() or "".join(record).strip()):
                yield line, record
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"Cannot read {path} at line {line}: {error}. Check its quotation marks."
        ) from None
