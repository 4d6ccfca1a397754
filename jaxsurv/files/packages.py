"""Files whose columns have types: those of Stata, SPSS and SAS, and Parquet."""

import codecs
import functools
import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.arguments import widened
from jaxsurv.errors import DataError
from jaxsurv.files.cells import narrowed, tidy
from jaxsurv.files.formats import check_size
from jaxsurv.files.messages import Caution, library, reading

_NAMES = {"dta": "Stata", "sav": "SPSS", "xport": "SAS transport", "sas7bdat": "SAS"}
# A date is a number with a display format: its pattern, the epoch, and milliseconds in a unit.
# pyreadstat knows only the commonest formats, and would leave the others as days since 1960.
_SAS_TIMES = (
    r"DATETIME|DATEAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|MDYAMPM|NLDATM\w*|EURDFDT"
    r"|(E|B|IS)8601(D[TNZX]|LX)"
)
_SAS_DAYS = (
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|YEAR|JULIAN"
    r"|(E|B|IS)8601DA|(WORD|WEEK)DAT[EX]|NLDATE\w*|EURDF\w*"
    r"|(YY)?WEEK[UVW]|YYQZ|QTRR?|MONTH|MONNAME|DAY|WEEKDAY|DOWNAME|JULDAY|PDJUL[GI]|MINGUO|NENGO"
)
_SAS_CALENDARS = [
    (rf"({_SAS_TIMES})[\d.]*$", "1960-01-01", 1000),
    (rf"({_SAS_DAYS})[\d.]*$", "1960-01-01", 86_400_000),
]
_CALENDARS = {
    "dta": [(r"%-?t?d", "1960-01-01", 86_400_000), (r"%-?t[cC]", "1960-01-01", 1)],
    "sav": [(r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR", "1582-10-14", 1000)],
    "xport": _SAS_CALENDARS,
    "sas7bdat": _SAS_CALENDARS,
}

# Stata counts these from 1960, but years from 0. Each has its name, and how many make a year.
_PERIODS = {
    "w": ("week", 52),
    "m": ("month", 12),
    "q": ("quarter", 4),
    "h": ("half-year", 2),
    "y": ("year", 1),
}


class Declared(NamedTuple):
    """What a file says of its columns besides their cells, by position."""

    labels: dict[int, dict[Any, str]]  # of each code
    periods: dict[int, str]  # the letter of Stata's format for a date that is no day
    factors: dict[int, pd.Categorical]  # those whose levels have an order of their own

    def applied(self, data: pd.DataFrame, dated: bool, notes: list[str]) -> dict[int, pd.Series]:
        """The columns that change. Periods stay counts unless the file is `dated`."""
        found = {k: labelled(data.iloc[:, k], each, notes) for k, each in self.labels.items()}
        for k, factor in self.factors.items():
            found[k] = _in_order(found.get(k, data.iloc[:, k]), factor)
        for k, letter in self.periods.items():
            found[k] = _of_periods(data.iloc[:, k], letter, dated, notes)
        return found


def read_package(
    raw: bytes, form: str, encoding: str | None, path: Path, notes: list[str]
) -> tuple[pd.DataFrame, Declared]:
    """Columns of numbers or of text, and their value labels. Declared missing codes are NaN."""
    name = f"a {_NAMES[form]} file"
    reader = getattr(library("pyreadstat", f"Reading {name}"), f"read_{form}")
    with reading(path, name):
        _, meta = _decoded(functools.partial(reader, metadataonly=True), raw, encoding, path)
        check_size(path, cells=(meta.number_rows or 0) * meta.number_columns)
        whole = functools.partial(reader, disable_datetime_conversion=True)
        frame, meta = _decoded(whole, raw, encoding, path)
        if form == "xport":
            _check_transport(raw, len(frame) * sum(meta.variable_storage_width.values()), path)
        for column in frame.columns:
            if meta.readstat_variable_types[column] == "string":
                continue
            single = meta.readstat_variable_types[column] == "float"
            frame[column] = frame[column].astype(np.float32 if single else float)
            for pattern, epoch, step in _CALENDARS[form]:
                if re.match(pattern, meta.original_variable_types.get(column) or ""):
                    frame[column] = _calendar(frame[column].to_numpy(float), epoch, step)
                    break
    labels = {k: meta.variable_value_labels.get(name) for k, name in enumerate(frame.columns)}
    formats = [meta.original_variable_types.get(name) or "" for name in frame.columns]
    periods = {
        k: x[1] for k, each in enumerate(formats) if (x := re.match(r"%-?t?([wmqhyb])", each))
    }
    declared = Declared({k: each for k, each in labels.items() if each}, periods, {})
    return _plain(frame, path, notes), declared


def _decoded(reader: Callable[..., Any], raw: bytes, encoding: str | None, path: Path) -> Any:
    """What the reader gives. If the encoding is at fault, the file is not called damaged."""
    for name in _iconv_names(encoding):
        try:
            return reader(io.BytesIO(raw), encoding=name)
        except Exception as error:
            if isinstance(error, UnicodeError) or "requested encoding" in str(error):
                raise DataError(
                    f"{path} has text that is not in {encoding or 'the encoding that it states'}. "
                    'Name its true encoding, as in encoding="cp1250".'
                ) from None
            if "unsupported character set" not in str(error):
                raise
    which = f"the encoding {encoding!r}" if encoding else "the encoding that it states"
    raise DataError(f'{path} cannot be read in {which}. Name another, as in encoding="cp1252".')


def _iconv_names(encoding: str | None) -> list[str | None]:
    """ReadStat takes iconv's names for encodings, which are not always Python's."""
    try:
        name = codecs.lookup(encoding or "").name.replace("_", "-").removesuffix("-sig")
    except (LookupError, ValueError):
        return [encoding]
    usual = name.replace("iso8859", "iso-8859").replace("mac-roman", "macintosh")
    return [encoding, usual, name.replace("-", "")]


def _of_periods(column: pd.Series, letter: str, dated: bool, notes: list[str]) -> pd.Series:
    if letter not in _PERIODS:
        notes.append(
            Caution(f"Column {column.name!r} counts business days, and was left as numbers.")
        )
        return column
    (unit, in_a_year), zero = _PERIODS[letter], 0 if letter == "y" else 1960
    if not dated:
        notes.append(
            f"Column {column.name!r} holds dates as counts of {unit}s since the year {zero}."
        )
        return column
    notes.append(
        Caution(
            f"Column {column.name!r} has dates to the {unit} only. Each is taken as its first day."
        )
    )
    years, part = np.divmod(np.floor(column.to_numpy(float)), in_a_year)
    months = 12 * (years + zero - 1970) + (0 if letter == "w" else part * 12 / in_a_year)
    days = months.astype("datetime64[M]") + (7 * part * (letter == "w")).astype("timedelta64[D]")
    return pd.Series(days.astype(str), column.index, object, column.name).where(column.notna())


def _in_order(column: pd.Series, factor: pd.Categorical) -> pd.Series:
    """With the levels as they were read, in the order of the `factor`. Numbers stay numbers."""
    if column.dtype.kind != "O":
        return column
    levels = column.astype(object).iloc[np.argsort(factor.codes, kind="stable")].dropna().unique()
    return pd.Series(
        pd.Categorical(column.astype(object), list(levels), factor.ordered), column.index
    )


def _calendar(counts: np.ndarray, epoch: str, step: int) -> np.ndarray:
    return np.datetime64(epoch, "ms") + np.round(counts * step).astype("timedelta64[ms]")


def _check_transport(raw: bytes, size: int, path: Path) -> None:
    """The format states no number of rows, so see that nothing but padding follows the last."""
    if len(re.findall(rb"HEADER RECORD\*{7}MEMB", raw)) > 1:
        raise DataError(f"{path} holds several data sets; export the one to analyse on its own.")
    start = raw.index(b"HEADER RECORD*******OBS") + 80
    if len(raw) % 80 or raw[start + size :].strip(b" \0"):
        raise ValueError("it ends within a row")


def read_parquet(raw: bytes, path: Path, notes: list[str]) -> tuple[pd.DataFrame, Declared]:
    """The same from Parquet. A named pandas index is a column like the others."""
    parquet = library("pyarrow.parquet", "Reading a Parquet file")
    with reading(path, "a Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(raw))
        meta = file.metadata
        size = sum(meta.row_group(k).total_byte_size for k in range(meta.num_row_groups))
        check_size(path, size, meta.num_rows * meta.num_columns)
        frame = file.read(use_threads=False).to_pandas(integer_object_nulls=True)
        named = [name for name in frame.index.names if name is not None and name not in frame]
        frame = frame.reset_index(named) if named else frame
        labels = {  # a factor whose levels are digits stays a factor
            k: {float(level): str(level) for level in dtype.categories if str(level).isdecimal()}
            for k, dtype in enumerate(frame.dtypes)
            if isinstance(dtype, pd.CategoricalDtype)
        }
        # Other writers list a dictionary's values as they first appear, which is no order.
        own = {b"pandas", b"r"} & set(file.schema_arrow.metadata or ())
        factors = {
            k: column.array
            for k, (_, column) in enumerate(frame.items())
            if k in labels and (column.cat.ordered or own or not _as_they_appear(column))
        }
        for k, (_, column) in enumerate(frame.items()):
            if isinstance(column.dtype, pd.PeriodDtype):
                frame.isetitem(k, column.dt.start_time)
        return _plain(frame, path, notes), Declared(labels, {}, factors)


def _as_they_appear(column: pd.Series) -> bool:
    return bool((np.diff(column.dropna().cat.codes.unique()) > 0).all())


def _plain(frame: pd.DataFrame, path: Path, notes: list[str]) -> pd.DataFrame:
    """The columns as a text file would give them, with rows counted from 1."""
    if frame.empty:
        raise DataError(f"{path} is empty: it needs a row for each subject.")
    index = pd.RangeIndex(1, len(frame) + 1, name="row")
    columns, singles = [], []
    for name, column in frame.items():
        kind = column.dtype.kind
        if kind in "bf" or (kind in "iu" and not (column.abs() >= 2**53).any()):
            values = column.to_numpy(float, na_value=np.nan)
            if kind == "f" and column.dtype.itemsize == 4 and (values > np.floor(values)).any():
                values = widened(values.astype(np.float32))
                singles.append(repr(name))
            columns.append(pd.Series(narrowed(values), index))
        else:
            columns.append(pd.Series(_objects(column), index, dtype=object))
    if singles:
        notes.append(f"Stored in single precision, to about 7 digits: {', '.join(singles)}.")
    return pd.concat(columns, axis=1).set_axis(list(map(str, frame.columns)), axis=1)


def _objects(column: pd.Series) -> np.ndarray:
    try:
        rows, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists and records
        rows, distinct = pd.factorize(column.map(str))

    def plain(cell: Any) -> Any:
        if isinstance(cell, bytes):
            return cell.decode(errors="backslashreplace")
        return cell if isinstance(cell, str | float) else tidy(cell)

    return np.array([*map(plain, distinct), ""], object)[rows]


def labelled(column: pd.Series, labels: dict[Any, str], notes: list[str]) -> pd.Series:
    """A column with value labels. As a rule it keeps its codes, which options and results use."""
    codes = sorted(column.dropna().unique().tolist())
    used = {code: tidy(labels[code]) for code in codes if code in labels}
    if not used or column.dtype.kind not in "if":
        return column
    listed = ", ".join(f"{code:g} = {label}" for code, label in list(used.items())[:12])
    start = f"Column {column.name!r} has value labels ({listed}{', ...' * (len(used) > 12)})"
    # Such codes would mislead as numbers, and so would new ones in their place. The labels that
    # are declared decide, so that a column is read alike in every file of a study.
    answers = {tidy(label).lower(): code for code, label in labels.items()}
    if {"yes", "no"} <= set(answers) and (answers["yes"], answers["no"]) != (1, 0):
        notes.append(f"{start}. Its yes and no are not 1 and 0, so it was read as those words.")
        return column.map({code: used.get(code, f"{code:g}") for code in codes})
    if set(codes) <= {0, 1}:
        notes.append(f"{start}.")
        return column
    if len(used) * 2 < len(codes):
        notes.append(
            Caution(
                f"{start} for only some values, and was read as numbers. If those codes stand for "
                "missing values, declare them missing."
            )
        )
        return column
    notes.append(f"{start}, so it is a factor.")
    return column.astype(pd.CategoricalDtype(narrowed(np.array(codes, float))))
