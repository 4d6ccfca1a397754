"""What a column's cells stand for: numbers, answers of yes or no, or text."""

import collections
import dataclasses
import datetime
import itertools
import re
import unicodedata
from collections.abc import Callable
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError
from jaxsurv.files.messages import Caution, place

# Whether the column of this name may be used. One that will not be can stay in doubt, as text.
Needed = Callable[[str], bool]

MISSING = frozenset(["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "."])
# Among numbers only, since "Na" may be a name. The last are Stata's and SAS's .a to .z.
_NO_NUMBER = MISSING | {
    case(word)
    for word in [
        "na",
        "n/a",
        "n.a.",
        "nan",
        "null",
        "<na>",
        "#null!",
        *(f".{c}" for c in ascii_lowercase),
    ]
    for case in (str.lower, str.upper, str.title)
}
_TRUTH = {"true": 1, "false": 0, "1": 1, "0": 0}
_ANSWERS = {"yes": 1, "no": 0, "y": 1, "n": 0}
_VALUE = re.compile(
    r"[-+\u2212]?([.,]?\d[\d.,' \u2019]*(e[-+]?\d+)?|inf|infinity)|true|false|yes|no"
    r"|\d{1,4}[-/]\d\d?[-/]\d{1,4}([ T][\d:.]+)?",
    re.IGNORECASE,
)
_INVISIBLE = str.maketrans(
    dict.fromkeys("\xa0\u2007\u2009\u202f", " ") | dict.fromkeys("\u200b\u200e\u200f\ufeff")
)
_SIGNS = {0x2212: "-", 0x221E: "inf"} | {
    0xFEE0 + k: chr(k) for k in range(43, 58)
}  # and full width
_OTHER = {".": ",", ",": "."}
_PLAIN = r"[-+]?(?:\d+M?\d*|M\d+)(?:e[-+]?\d+)?|[-+]?inf(?:inity)?"
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:[G '\u2019]\d{3})+(?:M\d*)?"
_NUMBER = {
    mark: re.compile(
        f"{_PLAIN}|{_GROUPED}".replace("M", f"[{mark}]").replace("G", other), re.I | re.ASCII
    )
    for mark, other in _OTHER.items()
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_LIST = re.compile(r"[1-9]\d?(,[1-9]\d?)?")
_THOUSANDS = re.compile(r"[.,]\d{3}[.,]")
# Spaces, a full stop at the end, and what pasting leaves: colour codes, HTML tags and bold type.
_DECORATION = re.compile(r"\s|&nbsp;|\.$|\x1b\[[\d;]*m|</?[a-z][^<>]*>|^\*\*(?=\w)|(?<=\w)\*\*$")
_GENOTYPE = re.compile(r"([a-z])/?\1")  # Aa is not AA
_MOST_LABELS = 10_000


def tidy(cell: Any) -> str:
    """A cell as text, without stray or invisible spaces, and with one spelling for each letter."""
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time() and not cell.tzinfo:
        cell = cell.date()
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return text.strip()


def _tidy_text(cells: np.ndarray) -> list[str]:
    """`tidy` for many strings at once, or nothing if some cell is no string."""
    try:
        joined = "\0".join(cells)
    except TypeError:
        return []
    # Splitting also puts the cells side by side in memory, which speeds every later pass.
    return list(map(str.strip, tidy(joined).split("\0")))


def is_value(cell: Any) -> bool:
    """Whether a cell looks like a number, a date or an answer, and so unlike a name."""
    return _VALUE.fullmatch(tidy(cell)) is not None


def narrowed(numbers: np.ndarray) -> np.ndarray:
    """Integers if all are whole, as they would be in a text file."""
    whole = (np.abs(numbers) <= 2**53).all() and (numbers == np.round(numbers)).all()
    return numbers.astype(np.int64) if whole else numbers


@dataclasses.dataclass
class Typed:
    """Columns of data, and by position the words or the padded codes that some were written in."""

    data: pd.DataFrame
    words: dict[int, pd.Series]
    codes: dict[int, pd.Series]
    decimal: str


class _Column:
    """A column's distinct cells, which are each read once."""

    def __init__(self, name: str, cells: pd.Series) -> None:
        self.name, self.index = name, cells.index
        self.rows, distinct = pd.factorize(np.ascontiguousarray(cells.to_numpy(object)))
        self.stored = np.zeros(len(distinct), bool)  # a sheet's numbers, with no mark to doubt
        self.text = _tidy_text(distinct)
        if len(self.text) != len(distinct):
            self.stored = np.array([isinstance(cell, int | float) for cell in distinct])
            self.text = list(map(tidy, distinct))
        self.absent = np.fromiter(map(_NO_NUMBER.__contains__, self.text), bool, len(distinct))
        self.missing = self.absent.copy()
        self.missing[self.absent] = [self.text[k] in MISSING for k in np.flatnonzero(self.absent)]
        self.written = ~self.absent & ~self.stored
        self.digits = list(itertools.compress(self.text, self.written.tolist()))
        self.joined = "".join(self.digits)
        if not self.joined.isascii():
            self.digits = [cell.translate(_SIGNS) for cell in self.digits]
        self.marked = "." in self.joined or "," in self.joined
        self.padded = self.joined.isdigit() and any(c[0] == "0" != c for c in self.digits)
        self.parsed = {mark: self._parse(mark) for mark in ".," if mark == "." or self.marked}
        self.marks = [mark for mark, numbers in self.parsed.items() if numbers is not None]

    def _parse(self, mark: str) -> np.ndarray | None:
        """The written numbers if `mark` is the decimal mark, or None if one is then no number."""
        digits, other = self.digits, _OTHER[mark]
        if not self.joined.isascii() or any(sign in self.joined for sign in f"{other} '_"):
            if not all(map(_NUMBER[mark].fullmatch, digits)):
                return None
            ungrouped = str.maketrans("", "", f"{other} '\u2019")
            digits = [cell.translate(ungrouped) for cell in digits]
        if mark == ",":
            digits = [cell.replace(",", ".") for cell in digits]
        try:
            return np.fromiter(map(float, digits), float, len(digits))
        except ValueError:
            return None

    def spread(self, values: Any) -> pd.Series:
        """A value for each row, from one for each distinct cell."""
        return pd.Series(np.asarray(values)[self.rows], self.index)

    def as_text(self) -> pd.Series:
        return self.spread(np.where(self.missing, np.nan, np.array(self.text, object)))

    def first(self, where: Any) -> str:
        """The first of some distinct cells, and where it is."""
        k = np.flatnonzero(where)[0]
        return f"{self.text[k]!r} in {place(self.index, np.asarray(where)[self.rows])}"


def typed(
    cells: pd.DataFrame, decimal: str | None, delimiter: str, notes: list[str], needed: Needed
) -> Typed:
    """Read every column of objects. Columns of other types are kept as they are."""
    names = [" ".join(tidy(name).splitlines()) for name in cells.columns]
    series = [cells.iloc[:, k] for k in range(len(names))]
    columns = {k: _Column(names[k], each) for k, each in enumerate(series) if each.dtype == object}
    marks = _decimal_marks(columns, decimal, delimiter, notes, needed)
    words, codes = {}, {}
    for k, column in columns.items():
        if (answers := _answers(column)) is not None:
            series[k], spelled = answers
            if spelled:
                words[k] = series[k].map(spelled)
        elif (numbers := _numbers(column, marks[k], notes)) is not None:
            series[k] = numbers
            if column.padded:
                codes[k] = column.as_text()
        else:
            series[k] = column.as_text()
            notes += _twice_spelled(column) if needed(column.name) else []
    used = {marks[k] for k, column in columns.items() if column.marked and marks[k]}
    data = pd.concat(series, axis=1).set_axis(names, axis=1)
    return Typed(data, words, codes, decimal or ("," if used == {","} else "."))


def _twice_spelled(column: _Column) -> list[Caution]:
    """The remark on one label typed in two ways, which would make two groups."""
    if len(column.text) > _MOST_LABELS:
        return []
    counts = collections.Counter[str]()
    for text, count in zip(column.text, np.bincount(column.rows), strict=True):
        counts[text] += count
    usual: dict[str, str] = {}
    for text, _ in counts.most_common():
        bare = _DECORATION.sub("", unicodedata.normalize("NFKC", text).casefold())
        if not bare or text in MISSING or _GENOTYPE.fullmatch(bare):
            continue
        if (other := usual.setdefault(bare, text)) != text:
            odd = column.first([cell == text for cell in column.text])
            note = f"Column {column.name!r} has {odd}, which is not taken for {other!r}."
            return [Caution(f"{note} If they mean the same, spell them alike.")]
    return []


def _decimal_marks(
    columns: dict[int, _Column],
    decimal: str | None,
    delimiter: str,
    notes: list[str],
    needed: Needed,
) -> dict[int, str | None]:
    """Each column's decimal mark, or None for text. Only cells like 1,234 leave a doubt."""
    marked = [column for column in columns.values() if column.marked and column.marks]
    sure = [column for column in marked if len(column.marks) == 1]
    shown = {column.marks[0] for column in sure}
    grouping = any(
        _OTHER[c.marks[0]] in c.joined and any(map(_THOUSANDS.search, c.digits)) for c in sure
    )

    def refuse(column: _Column, sign: str) -> DataError:
        doubtful = [bool(_EITHER.fullmatch(cell)) and sign in cell for cell in column.text]
        return DataError(
            f"Column {column.name!r} has {column.first(doubtful & column.written)}, where {sign!r} "
            'could mark decimals or thousands. Name the decimal mark: decimal="." or decimal=",".'
        )

    def choose(column: _Column) -> str | None:
        if not column.marks or not column.marked:
            return "." if column.marks else None
        if decimal is not None:
            return decimal if decimal in column.marks else None
        if len(column.marks) == 1:
            mark = column.marks[0]
            if mark == "," and delimiter == "," and "." in shown:  # perhaps lists, as in "1,3"
                return None
            if mark == "," == delimiter and all(map(_LIST.fullmatch, column.digits)):
                notes.append(
                    Caution(
                        f"In column {column.name!r}, the quoted commas were read as decimal marks. "
                        'If they separate lists, give decimal=".".'
                    )
                )
            if _OTHER[mark] in column.joined and not grouping:  # 2,5 above 1.234
                raise refuse(column, _OTHER[mark])
            return mark
        sign = "," if "," in column.joined else "."
        if "," in column.joined and "." in column.joined:
            raise refuse(column, sign)
        if shown == {sign} or (sign == "." and delimiter != ";" and not shown):
            return sign
        if shown == {_OTHER[sign]} and (grouping or (sign == "," and delimiter in (",", "\t"))):
            return _OTHER[sign]
        # Semicolons go with decimal commas, so there 1.234 above 583 is likely to be a thousand.
        bare = any(sign not in cell for cell in column.digits)
        if delimiter == ";" and not shown and not (sign == "." and bare):
            notes.append(
                Caution(
                    f"In column {column.name!r}, {sign!r} was read as the decimal mark. If it "
                    f'marks thousands, give decimal="{_OTHER[sign]}".'
                )
            )
            return sign
        raise refuse(column, sign)

    def mark_of(column: _Column) -> str | None:
        try:
            return choose(column)
        except DataError:
            if needed(column.name):
                raise
            return None

    return {k: mark_of(column) for k, column in columns.items()}


def _answers(column: _Column) -> tuple[pd.Series, dict[int, Any]] | None:
    """1 and 0 for a column of yes and no or of TRUE and FALSE, and any words to give back."""
    if column.marks and not column.stored.any():
        return None
    known, present = _TRUTH | _ANSWERS, np.array(column.text, object)[~column.missing]
    if not all(cell.lower() in known for cell in present):
        return None
    lowered = {cell.lower() for cell in present}
    # A lone N, or one among numbers, may be any code.
    if lowered & {"y", "n"} and {_ANSWERS.get(cell) for cell in lowered} - {None} != {0, 1}:
        return None
    spelled: dict[int, Any] = {known[cell.lower()]: cell for cell in present}
    if len(spelled) < len(present):
        spelled = {0: "no", 1: "yes"}
    numbers = narrowed(np.array([known.get(cell.lower(), np.nan) for cell in column.text], float))
    if not lowered & set(_ANSWERS):  # a command's term for TRUE is named as in C(x)[T.1.0]
        spelled = {0: 0.0, 1: 1.0} if lowered & {"true", "false"} else {}
    return column.spread(numbers), spelled


def _numbers(column: _Column, mark: str | None, notes: list[str]) -> pd.Series | None:
    """The column as numbers, or None if it is text."""
    if mark is None or (column.absent.all() and not column.missing.all()):
        _remark_on_text(column, notes)
        return None
    numbers = np.full(len(column.text), np.nan)
    numbers[column.written] = column.parsed[mark]
    numbers[column.stored] = [_stored(column.text[k]) for k in np.flatnonzero(column.stored)]
    # Identifiers too long for a float would run together, and codes such as 12E456 overflow.
    for k in np.flatnonzero(column.written & (np.abs(numbers) >= 2**53)):
        cell = column.text[k].lstrip("+-")
        if cell.isdigit() or (np.isinf(numbers[k]) and cell[-1].isdigit()):
            return None
    if column.padded and len(pd.unique(numbers[column.written])) < len(set(column.digits)):
        notes.append(
            Caution(f"Column {column.name!r} is text: some codes differ only in leading zeros.")
        )
        return None
    if _OTHER[mark] in column.joined:
        notes.append(f"In column {column.name!r}, {_OTHER[mark]!r} was read as marking thousands.")
    fractional = any(sign in column.joined for sign in (mark, "e", "E"))
    return column.spread(numbers if fractional else narrowed(numbers))


def _stored(text: str) -> float:
    return float(_TRUTH.get(text.lower(), text))


def _remark_on_text(column: _Column, notes: list[str]) -> None:
    """Point out text that is mostly numbers: a formula would make a factor of it."""
    if column.marks:
        if column.marked:
            notes.append(
                Caution(
                    f"Column {column.name!r} is text, since its numbers have another decimal mark "
                    f'than the file; decimal="{column.marks[0]}" reads them.'
                )
            )
        return
    point, comma = _NUMBER["."].fullmatch, _NUMBER[","].fullmatch
    if not any(point(cell) or comma(cell) for cell in column.text[:100]):
        return
    numeric = max(
        (np.array([bool(fits(cell)) for cell in column.text]) for fits in (point, comma)), key=sum
    )
    odd = ~(numeric | column.stored | column.absent)
    if odd.any() and (numeric | column.stored).sum() > odd.sum():
        notes.append(
            Caution(f"Column {column.name!r} is text, not numbers: it has {column.first(odd)}.")
        )
