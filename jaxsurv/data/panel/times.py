"""The times of visits, which may be dates or durations."""

import datetime
from collections.abc import Hashable
from typing import Literal

import numpy as np
import pandas as pd

from jaxsurv.arguments import DAYS, choose
from jaxsurv.data.cautions.odd_times import (
    FIRST_YEAR,
    LAST_YEAR,
    dates_in_digits,
    spell_dates,
    stray_dates,
)
from jaxsurv.data.outcomes import Panel
from jaxsurv.data.table import DATE, DURATION, Table
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Floats, Ints

_ISO = r"\d{4}-\d\d-\d\d"
_EIGHT_DIGITS = r"^(\d{4})(\d\d)(\d\d)(?:\.0)?$"
_YEAR_FIRST = r"^(\d{4})[/.](\d\d)[/.](\d\d)"
_DATE_OR_MONTH = rf"{DATE}|\s*\d{{4}}-\d\d\s*$"
_DAY = pd.Timedelta(days=1)


def kind_of_times(column: pd.Series) -> Literal["dates", "durations", "numbers"]:
    """What most of the column's first cells hold, as such or as text."""
    if column.dtype.kind in "mM":
        return "dates" if column.dtype.kind == "M" else "durations"
    cells = column.dropna().iloc[:200].astype(object)

    def mostly(kind: type, pattern: str) -> bool:
        typed = sum(isinstance(cell, kind) for cell in cells)
        return 2 * max(typed, cells.astype(str).str.match(pattern).sum()) > len(cells)

    if mostly(datetime.timedelta, DURATION):
        return "durations"
    numbers = pd.to_numeric(cells.astype(str), errors="coerce").to_numpy(float)
    in_digits = spell_dates(np.nan_to_num(numbers, posinf=0, neginf=0))
    return "dates" if in_digits or mostly(datetime.date, _DATE_OR_MONTH) else "numbers"


def as_numbers(column: pd.Series) -> Floats:
    """Dates as days since 1970, durations as days, and numbers; NaN for any other cell."""
    kind = kind_of_times(column)
    if kind == "numbers":
        return pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
    return _days_since_1970(column)[0] if kind == "dates" else _days_long(column)


def visit_times(outcome: Panel, table: Table, subject: Ints) -> tuple[Floats, Floats | None]:
    """For each row, and any dates as days since 1970.

    Dates count from the subject's first, unless the outcome has an origin.
    """
    name, dates = outcome.time, None
    kind = kind_of_times(column := table.column(name))
    if outcome.origin is not None and kind != "dates":
        raise DataError(f"origin is for dates, which column {name!r} lacks; leave it out.")
    if kind == "numbers":
        if outcome.unit is not None:
            raise DataError(f"unit is for dates, which column {name!r} lacks; leave it out.")
        times = table.times(name)
        if dated := dates_in_digits(times[table.used], name):
            raise DataError(f"{dated} Write dates as in 2020-03-31 or 20200331.")
        return times, None
    choose(unit := outcome.unit or "years", DAYS, "unit")
    if kind == "durations":
        table.require(name)
        days = _days_long(column)
        problem = f"Column {name!r} is not a duration"
        table.refuse(np.isnan(days), problem, 'Write it as in "30 days".', show=name)
    elif outcome.origin is None:
        dates = _checked_dates(table, name)
        days = dates - pd.Series(dates).groupby(subject).transform("min").to_numpy()
    else:
        dates, origins = _checked_dates(table, name), _checked_dates(table, outcome.origin)
        differs = origins != pd.Series(origins).groupby(subject).transform("min").to_numpy()
        table.refuse(
            differs, f"Column {outcome.origin!r} changes within a subject", "Give each one origin."
        )
        days = dates - origins
    table.refuse(days < 0, f"Column {name!r} is before the origin", "Mend the dates.")
    return days / DAYS[unit], dates


def scale_note(outcome: Panel, table: Table) -> list[str]:
    """What dates or durations were turned into."""
    kind, unit = kind_of_times(table.column(outcome.time)), outcome.unit or "years"
    since = "each subject's first visit" if outcome.origin is None else repr(outcome.origin)
    if kind == "durations":
        return [f"Time is in {unit}."]
    return [f"Time is in {unit} since {since}."] * (kind == "dates")


def _checked_dates(table: Table, name: Hashable) -> Floats:
    table.require(name)
    days, years = _days_since_1970(table.column(name))
    table.refuse(
        (years < FIRST_YEAR) | (years > LAST_YEAR),
        f"Column {name!r} has a year outside {FIRST_YEAR} to {LAST_YEAR}",
        "It looks like a slip, or a code for a missing date; give the true date.",
        show=name,
    )
    remedy = "Write dates as in 2020-03-31, or read the file with "
    remedy += 'date_order="dmy" or date_order="mdy".'
    table.refuse(np.isnan(days), f"Column {name!r} is not a date", remedy, show=name)
    table.notes += stray_dates(days[table.used], name)
    return days


def _days_since_1970(column: pd.Series) -> tuple[Floats, Floats]:
    """And the years, which are read first, since pandas 2 cannot hold every date."""
    if column.dtype.kind == "M":
        years = column.dt.year.to_numpy(float, na_value=np.nan)
    else:
        text = column.astype(object).astype(str).str.strip()
        for form in (_EIGHT_DIGITS, _YEAR_FIRST):
            text = text.str.replace(form, r"\1-\2-\3", regex=True)
        column = text.where(text.str.match(_ISO, na=False))
        years = column.astype(object).map(lambda x: int(x[:4]), "ignore").to_numpy(float)
    column = column.where((years >= FIRST_YEAR) & (years <= LAST_YEAR))
    dates = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
    days = (dates - pd.Timestamp("1970", tz="UTC")) / _DAY
    return days.to_numpy(float, na_value=np.nan), years


def _days_long(column: pd.Series) -> Floats:
    if column.dtype.kind != "m":
        cells = column.astype(object)
        typed = cells.map(lambda cell: isinstance(cell, datetime.timedelta))
        readable = typed | cells.astype(str).str.match(DURATION, na=False)
        column = pd.to_timedelta(cells.where(readable), errors="coerce")
    return (column / _DAY).to_numpy(float, na_value=np.nan)
