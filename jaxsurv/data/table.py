"""Columns of a data frame as checked arrays, with errors that name the column and the rows."""

import datetime
import difflib
import re
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.arguments import as_time, choose, is_number, widened
from jaxsurv.data.cautions.dropping import uneven_blanks
from jaxsurv.data.cautions.odd_times import odd_numbers
from jaxsurv.data.frames import as_frame, spellings
from jaxsurv.data.labels import label_of
from jaxsurv.data.terms.expressions import computed, expression_in
from jaxsurv.data.terms.syntax import written
from jaxsurv.data.ties import without_dust
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Bools, Floats, Ints

_SHOWN = 5
_ANSWERS = {"yes": 1, "y": 1, "true": 1, "no": 0, "n": 0, "false": 0}
DATE = r"\s*(\d{1,4}([-/.])\w{1,9}\2\d{1,4}|\d{1,2} ?[A-Za-z]{3,9} ?\d{2,4})"
DURATION = r"\s*-?\d+ days?\b"
_DURATIONS = "For years, divide durations by pd.Timedelta(days=365.25)."
# An indicator that is blank in a larger share of the rows, and in so many, may mean no by that.
_OFTEN_BLANK, _MANY_BLANK = 0.2, 5
_DATES = 'Dates become times if the file is read with origin="<a date column>" and unit="years".'


def name_rows(index: pd.Index, positions: Ints) -> str:
    """The first few rows, by label, or by position where labels repeat."""
    shown = positions[:_SHOWN]
    unique = index.is_unique
    noun = "line" if index.name == "line" else "row" if unique else "row position"
    noun += "s" * (len(positions) > 1)
    if unique and index.name not in (None, "", "line", "row"):
        noun = f"the {noun} for {index.name}"
    labels = ", ".join(map(str, index[shown] if unique else shown))
    more = f" and {len(positions) - _SHOWN} more" if len(positions) > _SHOWN else ""
    return f"{noun} {labels}{more}"


class Table:
    """A data frame, and which of its rows are still in use."""

    def __init__(self, data: Any, missing: str | None = None) -> None:
        """`missing` is None where the caller has no such option."""
        if not len(data := as_frame(data)):
            raise DataError("The data have no rows; give one row for each subject.")
        choose("error" if missing is None else missing, ("error", "drop"), "missing= option")
        self.data, self.missing = data, missing
        self.used = np.ones(len(data), bool)
        self.dropped = 0
        self.notes: list[str] = []
        # `rows.read_table` sets the column that names the subjects, and those of how rows ended.
        self.id: Hashable | None = None
        self.endings: Callable[[], list[pd.Series]] = list
        self.filled: list[Hashable] = []
        self._columns: dict[Hashable, pd.Series] = {}

    def has(self, name: Hashable) -> bool:
        """Whether there is such a column, in any letter case, or those that it is computed from."""
        if spellings(name, self.data.columns):
            return True
        syntax = expression_in(name)
        return syntax is not None and all(
            spellings(x, self.data.columns) for x in syntax.columns.values()
        )

    def column(self, name: Hashable) -> pd.Series:
        """The one column of this name, in this letter case or else any; or else an expression."""
        if not isinstance(name, Hashable):
            raise DataError(f"Expected the name of a column, not a {type(name).__name__}.")
        if name not in self._columns:
            # A text such as follow-up is more likely a misspelt name.
            meant = self.has(name) or (re.search(r"[=<>(]", str(name)) and expression_in(name))
            plain = not meant or spellings(name, self.data.columns)
            self._columns[name] = self._named(name) if plain else computed(str(name), self._named)
        return self._columns[name]

    def _named(self, name: Hashable) -> pd.Series:
        found = [name] if name in self.data.columns else spellings(name, self.data.columns)
        if not found:
            known = [str(column) for column in self.data.columns]
            lowered = {column.lower(): column for column in known}
            close = difflib.get_close_matches(str(name).lower(), lowered, n=1)
            hint = f"Did you mean {lowered[close[0]]!r}? " if close else ""
            listed = ", ".join(known[:20]) + ", ..." * (len(known) > 20)
            raise DataError(f"There is no column {name!r}. {hint}Name one of: {listed}.")
        column = self.data[found[0]]
        if len(found) > 1 or isinstance(column, pd.DataFrame):
            raise DataError(f"Several columns are called {name!r}; rename all but one.")
        if column.dtype.kind == "O" and pd.api.types.infer_dtype(column) == "decimal":
            column = pd.Series(column.to_numpy(object, na_value=np.nan), column.index, float)
        if column.dtype.kind == "f" and column.dtype.itemsize == 4:
            column = pd.Series(widened(column.to_numpy(np.float32, na_value=np.nan)), column.index)
        return column if column.name == name else column.rename(name)

    def columns(self, names: Sequence[Hashable]) -> pd.DataFrame:
        """These columns, spelled as they are asked for, with the rows numbered from 0."""
        found = {name: self.column(name).array for name in names}
        return pd.DataFrame(found, index=range(len(self.data)))

    def refuse(self, bad: Bools, problem: str, remedy: str, show: Hashable | None = None) -> None:
        """Raise if any row in use is `bad`, showing its first value of the column `show`."""
        positions = np.flatnonzero(bad & self.used)
        if len(positions):
            value = "" if show is None else self.column(show).iloc[positions[:1]].tolist()[0]
            example = "" if show is None else f" (first: {value!r})"
            raise DataError(
                f"{problem} in {name_rows(self.data.index, positions)}{example}. {remedy}"
            )

    def require(self, name: Hashable, where: Bools | bool = True, bias: str = "") -> None:
        """Refuse, or drop, the rows that need a value in this column and lack one."""
        absent = self.column(name).isna().to_numpy() & where
        self.lacking(absent, f"Column {name!r} is missing", where, bias)

    def lacking(
        self, absent: Bools, problem: str, among: Bools | bool = True, bias: str = ""
    ) -> None:
        """Refuse, or drop, the rows that are `absent`.

        `bias` says why dropping them would mislead, and what to do instead. Without it, that is
        judged from how they ended, beside the others that they are `among`.
        """
        if not (absent := absent & self.used).any():
            return
        fill = "Fill in the values"
        if self.id is not None:
            fill += " (one that does not change can be copied from the subject's other rows)"
        uneven = "" if bias else self._unevenness(absent, among & self.used)
        if self.missing != "drop":
            how = ' with missing="drop"' * (self.missing is not None)
            remedy = f"{uneven} {fill}, or {'accept that and ' * bool(uneven)}drop the rows{how}."
            self.refuse(absent, problem, bias or remedy.lstrip())
        if bias := f"{uneven} {fill}." if uneven else bias:
            rows = name_rows(self.data.index, np.flatnonzero(absent))
            self.notes.append(f"{problem} in {rows}, now dropped. {bias}")
        self.dropped += int(absent.sum())
        self.used &= ~absent
        if not self.used.any():
            raise DataError(f"{problem} in every row that is left; fill it in or leave it out.")

    def _unevenness(self, absent: Bools, among: Bools) -> str:
        subject = np.arange(len(absent)) if self.id is None else self.subjects
        remarks = (uneven_blanks(absent[among], x[among], subject[among]) for x in self.endings())
        return next(filter(None, remarks), "")

    @property
    def subjects(self) -> Ints:
        """A number for each value of the column `id`, and -1 where that is blank."""
        return pd.factorize(self.column(self.id))[0]

    def take_empty_text_for_missing(self, name: Hashable) -> None:
        """As Stata and SAS do. Otherwise all such rows would be one subject, or one cluster."""
        if (column := self.column(name)).dtype.kind not in "biufmM":
            codes, values = pd.factorize(column)
            empty = [isinstance(each, str) and not each.strip() for each in values]
            if any(empty):
                self._columns[name] = column.mask(np.array([*empty, False])[codes])

    def fill_within_subjects(self, name: Hashable) -> None:
        """If the column never changes within a subject, give its blank rows the subject's value."""
        if not (column := self.column(name)).hasnans:
            return
        values, subject = pd.factorize(column)[0], self.subjects
        given, source = (values >= 0) & (subject >= 0), np.full(subject.max() + 2, -1)
        source[subject[given]] = np.flatnonzero(given)
        if (values[source[subject]] == values)[given].all():
            rows = np.where(source[subject] >= 0, source[subject], np.arange(len(column)))
            self._columns[name] = column.iloc[rows].set_axis(column.index)
            self.filled.append(name)

    def _parsed(self, name: Hashable) -> Floats:
        """A column as numbers, with NaN for anything else."""
        column = self.column(name)
        if column.dtype.kind in "mMc":
            remedy = _DURATIONS if column.dtype.kind == "m" else _DATES
            raise DataError(
                f"Column {name!r} holds {column.dtype} values; convert them to plain numbers, "
                f"such as years since the start of follow-up. {remedy}"
            )
        if column.dtype.kind not in "biuf":
            column = pd.to_numeric(column.astype(object), errors="coerce")
        return column.to_numpy(float, na_value=np.nan)

    def numbers(self, name: Hashable, where: Bools | bool = True) -> Floats:
        """A numeric column. Only rows in use `where` it is needed are checked."""
        values = self._parsed(name)
        self.require(name, where)
        if (bad := ~np.isfinite(values) & where & self.used).any():
            cell = self.column(name).iloc[bad.argmax()]
            remedy = "Write plain numbers, with a point for decimals."
            if isinstance(cell, datetime.timedelta) or re.match(DURATION, str(cell)):
                remedy = f"Turn durations into plain numbers. {_DURATIONS}"
            elif re.match(DATE, str(cell)):
                remedy = _DATES
            self.refuse(bad, f"Column {name!r} is not a finite number", remedy, show=name)
        return values

    def times(self, name: Hashable, where: Bools | bool = True) -> Floats:
        """A column of times."""
        values = self.numbers(name, where)
        needed = where & self.used
        values = np.where(needed, without_dust(widened(np.where(needed, values, np.nan))), values)
        self.refuse(
            (values < 0) & where,
            f"Column {name!r} is negative",
            "Count time from an origin that comes before all follow-up.",
            show=name,
        )
        self.notes += [x for x in odd_numbers(values[needed], name) if x not in self.notes]
        return values + 0.0  # no negative zero

    def bounds(self, name: Hashable, open_end: float) -> Floats:
        """A column of times that may hold `open_end`, which is inf or -inf, or be empty (NaN)."""
        values, column = self._parsed(name), self.column(name)
        empty = column.isna().to_numpy()
        if column.dtype.kind not in "biuf":
            empty = empty | column.astype(str).str.strip().eq("").to_numpy(bool, na_value=False)
        given = ~empty & (values != open_end)
        return np.where(given, self.times(name, given), values)

    def entry(self, entry: str | float | None) -> tuple[Floats, str]:
        """Entry times from a column or one number, and what to call them in a message."""
        if entry is not None and not is_number(entry):
            return self.times(entry), f"the entry in column {entry!r}"
        value = as_time(entry or 0)
        if not 0 <= value < np.inf:
            raise DataError(f"entry must be a column or a time of 0 or more, not {entry!r}.")
        return np.full(len(self.data), value), f"the entry at {value:g}"

    def indicator(self, name: Hashable, blank_is_no: bool = False) -> Bools:
        """A column of 0 and 1, or of no and yes."""
        values, column = self._parsed(name), self.column(name)
        if column.dtype.kind not in "biuf":
            words = column.astype(str).str.strip().str.lower().map(_ANSWERS)
            values = np.where(np.isnan(values), words.to_numpy(float, na_value=np.nan), values)
        if blank_is_no:
            values = np.where(column.isna(), 0, values)
        elif column.hasnans:
            blank = column.isna().to_numpy()[self.used]
            often = blank.mean() > _OFTEN_BLANK and blank.sum() >= _MANY_BLANK
            bias = "If a blank means no, fill in 0: leaving those rows out biases the result."
            self.require(name, bias=bias if often or 0 not in values[self.used] else "")
        if not (other := (values != 0) & (values != 1) & self.used).any():
            return values == 1
        code = column[other].iloc[0]
        example = (
            f"{written(str(name))} == {repr(code) if isinstance(code, str) else label_of(code)}"
        )
        self.refuse(
            other,
            f"Column {name!r} is neither 0 nor 1",
            f"Recode it as 1 for yes and 0 for no, or say which code means yes, as in {example!r}.",
            show=name,
        )
        return values == 1

    def frequencies(self, name: Hashable | None) -> Floats:
        """Frequency weights; a row with weight 0 goes out of use."""
        if name is None:
            return np.ones(len(self.data))
        remedy = "Weights are frequencies: whole numbers of subjects, 0 or more."
        return self._positive(name, self.counts(name, remedy))

    def counts(self, name: Hashable, remedy: str = "Give whole numbers, 0 or more.") -> Floats:
        """A column of numbers of subjects."""
        values = self.numbers(name)
        with np.errstate(invalid="ignore"):
            bad = (values < 0) | (values % 1 != 0)
        self.refuse(bad, f"Column {name!r} is not a count", remedy, show=name)
        return values

    def sampling_weights(self, name: Hashable) -> Floats:
        """Weights that need not be whole; a row with weight 0 goes out of use."""
        values = self.numbers(name)
        self.refuse(values < 0, f"Column {name!r} is negative", "Mend the weights.", show=name)
        return self._positive(name, values)

    def groups(self, name: Hashable) -> Ints:
        """A number for each value of a column, and -1 in the rows that are out of use."""
        self.require(name)
        codes = np.full(len(self.data), -1)
        codes[self.used] = pd.factorize(self.column(name)[self.used])[0]
        return codes

    def labelled(self, names: Sequence[Hashable]) -> tuple[pd.DataFrame, Ints]:
        """The groups of these columns in order, and the group of each row in use."""
        if not names:
            return pd.DataFrame(index=[0]), np.zeros(self.used.sum(), int)
        frame = self.columns(names)[self.used]
        group = frame.groupby(list(names), observed=True).ngroup().to_numpy()
        return frame.iloc[np.unique(group, return_index=True)[1]].reset_index(drop=True), group

    def _positive(self, name: Hashable, values: Floats) -> Floats:
        self.used &= values > 0
        if not self.used.any():
            raise DataError(f"Column {name!r} is 0 in every row; some weights must be positive.")
        return values


def rows_to_predict(newdata: Any, variables: list[str]) -> Table:
    """The rows of `newdata`, or one empty row for a model that has no `variables`."""
    if newdata is None and variables:
        raise DataError(f"This model has covariates; give newdata with the columns {variables}.")
    return Table(pd.DataFrame(index=[0]) if newdata is None else newdata)
