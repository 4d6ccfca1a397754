"""Excel workbooks, new and old: the rows of the one sheet that holds the data."""

import datetime
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsurv.errors import DataError
from jaxsurv.files.cells import is_value, tidy
from jaxsurv.files.formats import check_size
from jaxsurv.files.layout import Row, table_of
from jaxsurv.files.messages import library, reading

# A sheet's rows, and the first and last row of each block of merged cells.
_Sheet = tuple[list[Row], list[tuple[int, int]]]

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell [^>]*?ref="[A-Z]+(\d+):[A-Z]+(\d+)"')
_FORMULA = re.compile(
    rb"<(?:\w+:)?c\b([^>]*)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</(?:\w+:)?f>)"
    rb"\s*(?:<(?:\w+:)?v>([^<]*))?"
)
# Excel writes a character that XML would lose, such as a carriage return, by its code.
_ESCAPED = re.compile(r"(?:_x[0-9A-Fa-f]{4}_)+")
# Strict Open XML has the usual elements under other namespaces, in which openpyxl finds nothing.
_STRICT = re.compile(rb"""(?<=["'])http://purl\.oclc\.org/ooxml/(\w+)/""")
_USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"


def read_sheet(
    raw: bytes, form: str, sheet: str | int | None, header: int | None, path: Path, notes: list[str]
) -> pd.DataFrame:
    """The cells of the table, as the numbers, dates and text that the sheet stores."""
    with reading(path, "an Excel workbook"):
        rows, merged = (_xlsx if form == "xlsx" else _xls)(raw, sheet, path, notes)
    width = max((len(row) for _, row in rows), default=0)
    check_size(path, cells=width * len(rows))
    padded = ((number, [*row, *[""] * (width - len(row))]) for number, row in rows)
    cells, header = table_of(padded, header, "row", path, notes)
    if inside := [top for top, last in merged if last > header and top <= cells.index[-1]]:
        raise DataError(
            f"{path} has merged cells in row {min(inside)}, and all but one of them would be read "
            "as missing. Unmerge them, and give each its value."
        )
    return cells


def _filled(rows: Iterable[Sequence[Any]], path: Path) -> list[Row]:
    """The rows that are not blank, each up to its last cell."""
    kept: list[Row] = []
    seen = 0
    for number, row in enumerate(rows, 1):
        seen += len(row) + 1
        check_size(path, cells=seen)
        end = len(row)
        while end and (row[end - 1] is None or not tidy(row[end - 1])):
            end -= 1
        if end:
            kept.append((number, [_plain(cell) for cell in row[:end]]))
    return kept


def _plain(cell: Any) -> Any:
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date()
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return int(cell)
    return "" if cell is None else cell


def _choose(
    visible: dict[str, bool],
    rows_of: Callable[[str], list[Row]],
    sheet: str | int | None,
    path: Path,
    notes: list[str],
) -> tuple[str, list[Row]]:
    """The sheet asked for, by name or else by number, or the only one with a table."""
    names = list(visible)
    if sheet is not None:
        found = [name for name in names if tidy(name).casefold() == tidy(sheet).casefold()]
        found += [name for k, name in enumerate(names, 1) if str(k) == str(sheet)]
        if not found:
            listed = ", ".join(map(repr, names))
            raise DataError(f"{path} has no sheet {sheet!r}. Name one of: {listed}.")
        return found[0], rows_of(found[0])
    tables = {name: rows for name in names if visible[name] and (rows := rows_of(name))}
    if len(tables) > 1:  # a cover page or a list of variables has no numbers
        tables = {name: rows for name, rows in tables.items() if _has_data(rows)} or tables
    if len(tables) > 1:
        raise DataError(
            f"{path} has several sheets that may hold the data: {', '.join(map(repr, tables))}. "
            f'Choose one, as in sheet="{max(tables, key=lambda name: len(tables[name]))}".'
        )
    name, rows = next(iter(tables.items()), (names[0], []))
    if len(names) > 1:
        notes.append(f"The sheet {name!r} was read; the others are hidden or hold no numbers.")
    return name, rows


def _has_data(rows: list[Row]) -> bool:
    return any(is_value(cell) for _, row in rows[1:] for cell in row)


def _xlsx(raw: bytes, sheet: str | int | None, path: Path, notes: list[str]) -> _Sheet:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    # zipfile unpacks no more than a member declares, so this bounds the work.
    check_size(path, sum(member.file_size for member in archive.infolist()))
    if "xl/workbook.xml" not in archive.namelist():
        raise DataError(
            f"{path} is a zip archive, or a document other than an .xlsx workbook (such as .ods or "
            ".xlsb). Unpack it, or save it as .xlsx or CSV."
        )
    openpyxl = library("openpyxl", "Reading an Excel workbook")
    if _STRICT.search(archive.read("xl/workbook.xml")):
        raw = _from_strict(archive)
    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)

    def rows_of(name: str) -> list[Row]:
        book[name].reset_dimensions()  # some programs state too small a range
        rows = book[name].iter_rows(values_only=True)
        return _filled((list(map(_unescaped, row)) for row in rows), path)

    visible = {each.title: each.sheet_state == "visible" for each in book.worksheets}
    name, rows = _choose(visible, rows_of, sheet, path, notes)
    # When it streams, openpyxl tells neither of merged cells nor of formulas without a value.
    xml = archive.read(book[name]._worksheet_path)
    formulas = _FORMULA.findall(xml) if re.search(rb"[<:]f[ >/]", xml) else []
    stale = [tag for tag, value in formulas if not value and b't="str"' not in tag]
    # Programs that cannot calculate store 0, and ask Excel to put that right on opening.
    deferred = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    if deferred and all(value in (b"", b"0") for _, value in formulas):
        stale = [tag for tag, _ in formulas]
    if stale:
        cell = re.search(r'r="(\w+)"', stale[0].decode())
        raise DataError(
            f"{path} has a formula that was never calculated{f' in cell {cell[1]}' if cell else ''}"
            ". Open the workbook in a spreadsheet program, recalculate it and save it."
        )
    merged = _MERGED.findall(xml) if b"mergeCell" in xml else []
    return rows, [(int(top), int(last)) for top, last in merged]


def _from_strict(archive: zipfile.ZipFile) -> bytes:
    with zipfile.ZipFile(content := io.BytesIO(), "w") as usual:
        for name in dict.fromkeys(archive.namelist()):
            usual.writestr(name, _STRICT.sub(_USUAL, archive.read(name)))
    return content.getvalue()


def _unescaped(cell: Any) -> Any:
    def decoded(codes: re.Match[str]) -> str:
        return bytes.fromhex(re.sub("[_x]", "", codes[0])).decode("utf-16-be", "replace")

    return _ESCAPED.sub(decoded, cell) if isinstance(cell, str) and "_x" in cell else cell


def _xls(raw: bytes, sheet: str | int | None, path: Path, notes: list[str]) -> _Sheet:
    xlrd = library("xlrd", "Reading an Excel workbook")
    book = xlrd.open_workbook(
        file_contents=raw, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if 0 <= cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows_of(name: str) -> list[Row]:
        return _filled((list(map(value, row)) for row in book.sheet_by_name(name).get_rows()), path)

    visible = {each.name: not each.visibility for each in book.sheets()}
    name, rows = _choose(visible, rows_of, sheet, path, notes)
    return rows, [(top + 1, last) for top, last, _, _ in book.sheet_by_name(name).merged_cells]
