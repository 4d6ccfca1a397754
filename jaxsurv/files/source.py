"""From a file of any format to a data frame, and back with more columns."""

import dataclasses
import datetime
import numbers
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsurv.arguments import DAYS, choose
from jaxsurv.errors import DataError
from jaxsurv.files import text
from jaxsurv.files.cells import Needed, Typed, tidy, typed
from jaxsurv.files.dates import ORDERS, follow_up, positions
from jaxsurv.files.formats import format_of, load
from jaxsurv.files.layout import FOOT, check_footer
from jaxsurv.files.messages import Caution
from jaxsurv.files.packages import Declared, read_package, read_parquet
from jaxsurv.files.spreadsheets import read_sheet
from jaxsurv.files.writing import TYPED, Dialect, write_table

_OPTIONS = {
    "text": ("a text file", "encoding delimiter header"),
    "xlsx": ("an Excel workbook", "header sheet"),
    "xls": ("an Excel workbook", "header sheet"),
    "parquet": ("a Parquet file", ""),
}


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
    """A file's data, indexed by line or row, with what is needed to write its rows again."""

    path: Path
    data: pd.DataFrame
    notes: tuple[str, ...]
    _cells: Callable[[], pd.DataFrame] = dataclasses.field(repr=False)
    _typed: Typed = dataclasses.field(repr=False)
    _dialect: Dialect | None = dataclasses.field(repr=False)

    def with_words(self, names: Iterable[str | None]) -> pd.DataFrame:
        """The data, with yes and no as words in those of these columns that were written so."""
        wanted = {k for name in names if name for k in positions(self.data, name)}
        words = {k: column for k, column in self._typed.words.items() if k in wanted}
        return _replaced(self.data, words)

    def write(self, path: str | os.PathLike[str], added: pd.DataFrame) -> None:
        """Write the input's rows with more columns.

        `added` has a row for each of them, or else is indexed like `data` and lacks some.
        """
        suffix, index = Path(path).suffix.lower(), self.data.index
        if suffix in TYPED and (suffix != ".xlsx" or self._dialect is not None):
            rows = _replaced(self._typed.data, self._typed.words | self._typed.codes)
        else:
            rows = self._cells()
        if (
            added.index.name == index.name
            and added.index.is_unique
            and added.index.isin(index).all()
        ):
            added = added.reindex(index)
        elif len(added) != len(index):
            raise DataError(f"Cannot add {len(added)} rows to the {len(index)} of {self.path}.")
        self.write_frame(path, pd.concat([rows, added.set_axis(index)], axis=1))

    def write_frame(self, path: str | os.PathLike[str], frame: pd.DataFrame) -> None:
        """Write any table: in the format of its suffix, or as text in the form of the input."""
        if os.path.exists(path) and self.path.exists() and self.path.samefile(path):
            raise DataError(f"{path} is the input file; choose another name.")
        write_table(path, frame, self._dialect)


def _replaced(data: pd.DataFrame, columns: dict[int, pd.Series]) -> pd.DataFrame:
    data = data.copy()
    for k, column in columns.items():
        data.isetitem(k, column)
    return data


def read(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    origin: str | datetime.date | None = None,
    unit: str | None = None,
    dates: str | Sequence[str] | None = None,
    date_order: str | None = None,
) -> pd.DataFrame:
    """A data frame from a CSV, TSV, Excel, Stata, SAS, SPSS or Parquet file of up to 1 GB.

    The format, `encoding`, `delimiter`, `decimal` mark, `header` (the line or row of the names,
    from 1) and `sheet` are found from the content. Where it leaves a doubt, a `DataError` names the
    option that settles it. Yes and no, and TRUE and FALSE, become 1 and 0.

    `origin` is a column of dates, or one date such as "2020-03-31". The other columns of dates, or
    those listed in `dates`, become the time since it in `unit`: "days", "weeks", "months" (30.4375
    days) or "years" (365.25 days). `date_order` is "dmy", "mdy" or "ymd", and is needed only if no
    date in the file shows it.

    Remarks on the reading are in `.attrs["notes"]`, and those that could bear on a result are
    also given as warnings.
    """
    source = open_source(
        path,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header=header,
        sheet=sheet,
        origin=origin,
        unit=unit,
        dates=dates,
        date_order=date_order,
    )
    for note in source.notes:
        if isinstance(note, Caution):
            warnings.warn(str(note), stacklevel=2)
    data = source.data.reset_index(drop=True)
    data.attrs["notes"] = list(map(str, source.notes))
    return data


def open_source(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    origin: str | datetime.date | None = None,
    unit: str | None = None,
    dates: str | Sequence[str] | None = None,
    date_order: str | None = None,
    needed: Needed = lambda name: True,
) -> Source:
    """Read a file as `read` does, and keep its cells and its form for writing."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Expected the path of a file, not a {type(path).__name__}.")
    path = Path(os.path.expanduser(path))
    delimiter = "\t" if delimiter in ("tab", r"\t") else delimiter
    origin = None if origin is None else tidy(origin)
    dates = _names(dates)
    _check_text_options(encoding, delimiter, decimal, header)
    _check_date_options(origin, unit, dates, date_order)
    raw = load(path)
    form = format_of(raw, path)
    _check_use(form, path, encoding=encoding, delimiter=delimiter, header=header, sheet=sheet)

    notes: list[str] = []
    declared = Declared({}, {}, {})
    quick = None
    if form == "text":
        content, encoding = text.decode(raw, encoding, path, notes)
        content, delimiter = text.separate(content, delimiter, header)
        if quick := text.read_plain(content, delimiter, decimal, header, path, notes):
            cells, decimal = quick.table, quick.decimal
        else:
            cells = text.read_cells(content, delimiter, header, path, notes)
    elif form in ("xlsx", "xls"):
        cells = read_sheet(raw, form, sheet, header, path, notes)
    elif form == "parquet":
        cells, declared = read_parquet(raw, path, notes)
    else:
        cells, declared = read_package(raw, form, encoding, path, notes)

    def written() -> pd.DataFrame:
        return text.read_cells(content, delimiter or ",", header, path, []) if quick else cells

    table = typed(cells, decimal, delimiter or "", notes, needed)
    data = table.data
    if form in ("text", "xlsx", "xls"):
        foot = quick.foot if quick else cells.tail(FOOT).to_numpy().tolist()
        check_footer(foot, data, path, notes)
    for name in data.columns[data.columns.duplicated()].unique():
        notes.append(f"Several columns are called {name!r}, so none of them can be used.")
    if any(declared):
        data = _replaced(data, declared.applied(data, origin is not None, notes))
    if origin is not None or date_order is not None:
        data = follow_up(data, origin, unit, dates, date_order, form in ("xlsx", "xls"), notes)
    dialect = Dialect(encoding, delimiter, table.decimal) if encoding and delimiter else None
    return Source(path, data, tuple(notes), written, table, dialect)


def _names(given: Any) -> list[str]:
    several = given if pd.api.types.is_list_like(given) else [given]
    return [str(name) for name in several if name is not None]


def _check_text_options(encoding: Any, delimiter: Any, decimal: Any, header: Any) -> None:
    if not isinstance(encoding, str | None):
        raise DataError(f"Unknown encoding {encoding!r}; try utf-8 or cp1252.")
    single = isinstance(delimiter, str) and len(delimiter) == 1
    if delimiter is not None and (not single or delimiter.isalnum() or delimiter in '"\r\n\0'):
        raise DataError(f'Unknown delimiter {delimiter!r}; give one sign, as in delimiter=";".')
    if decimal not in (None, ".", ","):
        raise DataError(f'Unknown decimal mark {decimal!r}; use decimal="." or decimal=",".')
    whole = isinstance(header, numbers.Integral) and not isinstance(header, bool)
    if header is not None and not (whole and header >= 1):
        raise DataError(f"Lines and rows count from 1, as in header=1; got {header!r}.")


def _check_date_options(origin: str | None, unit: Any, dates: list[str], order: Any) -> None:
    choose("years" if unit is None else unit, DAYS, "unit")
    choose("ymd" if order is None else order, ORDERS, "date order")
    if origin is not None and unit is None:
        raise DataError(
            'An origin needs a unit of time: unit="years", or "months", "weeks" or "days".'
        )
    if origin is None and (unit is not None or dates):
        option = f'unit="{unit}"' if unit else "dates="
        raise DataError(f'{option} needs a date to count from, as in origin="diagnosis".')


def _check_use(form: str, path: Path, **options: Any) -> None:
    """Refuse an option that means nothing for this format."""
    what, allowed = _OPTIONS.get(form, ("a Stata, SPSS or SAS file", "encoding"))
    for name, value in options.items():
        if value is not None and name not in allowed.split():
            shown = f'"{value}"' if isinstance(value, str) else value
            raise DataError(f"{path} is {what}, so {name}={shown} does not apply; leave it out.")
