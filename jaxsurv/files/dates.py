"""Calendar dates as times since an origin."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.arguments import DAYS
from jaxsurv.errors import DataError
from jaxsurv.files.cells import tidy
from jaxsurv.files.messages import Caution, place

ORDERS = ("dmy", "mdy", "ymd")

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: k + 1 for k, name in enumerate(_NAMES.split()) for n in (3, 4, 9)}
_CLOCK = (
    r"(?:(?:t|:|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|[-+]\d\d(?::?\d\d)?)?)?"
)
_FORMS = [
    re.compile(form + _CLOCK, re.ASCII)
    for form in (
        r"(?P<year>\d{4})[-/.] ?(?P<month>\d\d?|[a-z]{3,9})[-/.] ?(?P<day>\d\d?)\.?",
        r"(?P<first>\d\d?)[-/.] ?(?P<next>\d\d?)[-/.] ?(?P<year>\d{4}|\d\d)",
        r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<month>[a-z]{3,9})[-/., ]*(?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]{3,9})[-. ]+(?P<day>\d\d?)(?:st|nd|rd|th)?[-, ]+(?P<year>\d{4}|\d\d)",
    )
]
_COMPACT = re.compile(r"(?P<year>(?:19|20)\d\d)(?P<month>0\d|1[012])(?P<day>[0-3]\d)(?:\.0)?")
_INFINITE = re.compile(r"[-+]?inf(inity)?")
_EPOCH = datetime.datetime(1970, 1, 1)


class _Dates(NamedTuple):
    """A column's distinct cells, the parts of those that are dates, and each row's cell or -1."""

    column: pd.Series
    text: list[str]
    parts: list[dict[str, str] | None]
    rows: np.ndarray

    def cite(self, k: int) -> str:
        where = place(self.column.index, np.flatnonzero(self.rows == k)[:1])
        return f"{self.text[k]!r} in column {self.column.name!r}, {where}"


def positions(data: pd.DataFrame, name: str) -> list[int]:
    """The columns of this name, or failing that of this name in any letter case."""
    name = tidy(name)
    exact = [k for k, column in enumerate(data.columns) if column == name]
    return exact or [k for k, c in enumerate(data.columns) if c.casefold() == name.casefold()]


def follow_up(
    data: pd.DataFrame,
    origin: str | None,
    unit: str | None,
    dates: Sequence[str] | None,
    order: str | None,
    sheet: bool,
    notes: list[str],
) -> pd.DataFrame:
    """Dates as times since `origin`. Without one, and in its own column, they become ISO text."""
    fixed = (
        origin is not None and not positions(data, origin) and _FORMS[0].fullmatch(origin.lower())
    )
    start = None if origin is None or fixed else _position(data, origin)
    named = [_position(data, name) for name in dates or ()]
    compact = start is not None and data.dtypes.iloc[start].kind in "if"
    found = {}
    for k in range(data.shape[1]):
        if each := _dates_in(data.iloc[:, k], k == start or k in named, compact):
            found[k] = each
    wanted = [k for k in (named or found) if k != start]
    if start is not None and not any(found[start].parts):
        raise DataError(
            f"Column {origin!r} holds no dates. Write them as in 2020-03-31; if they are counts of "
            "days, give the column a date format in the program that saved it."
        )
    needed = [found[k] for k in [*wanted, start] if k is not None]
    if origin is not None and not wanted:
        raise DataError(
            f"There are no dates to count from origin={origin!r}. Write them as in 2020-03-31, and "
            "list their columns in dates= to see which cells are not understood."
        )
    order = _settle(list(found.values()), needed, order)
    if sheet:
        for each in needed:
            _check_swapped(each)

    data = data.copy()
    for k in wanted if origin is None else [] if start is None else [start]:
        data.isetitem(k, _iso(_seconds(found[k], order), data.index))
    if origin is None:
        return data
    zero = _dates_in(pd.Series(origin, data.index, name="origin"), True, False) if fixed else None
    zero = zero or found[start or 0]
    if len({bool(p.get("zone")) for each in [zero, *needed] for p in each.parts if p}) > 1:
        raise DataError("Some dates have a time zone and some have none; write them all alike.")
    since = _seconds(zero, order)
    if np.isinf(since).any():
        raise DataError(f"The origin is infinite in {place(data.index, np.isinf(since))}; mend it.")
    for k in wanted:
        seconds = _seconds(found[k], order)
        elapsed = np.where(np.isinf(seconds), seconds, seconds - since)
        data.isetitem(k, elapsed / 86400 / DAYS[unit or "days"])
    for k in [k for k in range(data.shape[1]) if k not in found]:
        if _like_day_counts(data.iloc[:, k], since):
            notes.append(
                Caution(
                    f"Column {data.columns[k]!r} was left as numbers. If they are dates that lost "
                    "their format, restore it in the program that saved them."
                )
            )
    if np.isnan(since).any():
        where = place(data.index, np.isnan(since))
        notes.append(Caution(f"The origin is missing in {where}, and so are the times there."))
    listed = ", ".join(repr(data.columns[k]) for k in wanted)
    notes.append(f"The dates in {listed} were read as {unit} since {origin!r}.")
    return data


def _like_day_counts(column: pd.Series, since: np.ndarray) -> bool:
    """Whether all fall within 50 years after the origin, as days since 1900 or since 1960."""
    if column.dtype.kind not in "if" or not column.min() > 5000:
        return False
    days = column.to_numpy(float) - since / 86400
    days = days[np.isfinite(days)]
    return any(((days >= zero) & (days < zero + 18263)).all() for zero in (25569, 3653))


def _position(data: pd.DataFrame, name: str) -> int:
    found = positions(data, name)
    if len(found) > 1:
        raise DataError(f"Several columns are called {name!r}; rename all but one.")
    if not found:
        raise DataError(
            f"There is no column {name!r} of dates. Name one of: {', '.join(data.columns[:20])}. "
            'The origin may also be one date, as in origin="2020-03-31".'
        )
    return found[0]


def _parts(text: str, compact: bool) -> dict[str, str] | None:
    for form in [*_FORMS, _COMPACT] if compact else _FORMS:
        if match := form.fullmatch(text):
            parts = match.groupdict("")
            month = parts.get("month", "1")
            return parts if month.isdigit() or month in _MONTHS else None
    return None


def _dates_in(column: pd.Series, named: bool, compact: bool) -> _Dates | None:
    """The column's dates, if it is `named` as having them or looks it. 20200331 is `compact`."""
    if column.dtype.kind in "if" and not (named or compact):
        return None
    rows, distinct = pd.factorize(column)
    if not named:
        sample = [str(cell).lower() for cell in distinct[:100]]
        count = sum(_parts(cell, compact) is not None for cell in sample)
        rest = sum(not _INFINITE.fullmatch(cell) for cell in sample) - count
        if not count or count < rest or (rest and column.dtype.kind in "if"):
            return None
    text = [str(cell) for cell in distinct.tolist()]
    return _Dates(column, text, [_parts(cell.lower(), named or compact) for cell in text], rows)


def _settle(found: list[_Dates], needed: list[_Dates], order: str | None) -> str | None:
    """The order of day and month: the one given, or the one that some cell of the file shows."""
    shown: dict[str, str] = {}
    for each in needed if order else found:
        for k, parts in enumerate(each.parts):
            if parts and "first" in parts and len(parts["year"]) == 4:
                first, second = int(parts["first"]), int(parts["next"])
                sure = "dmy" if second <= 12 < first <= 31 else "mdy"
                if min(first, second) <= 12 < max(first, second) <= 31 and sure not in shown:
                    shown[sure] = each.cite(k)
    unsure = [
        (each, k, parts)
        for each in needed
        for k, parts in enumerate(each.parts)
        if parts and "first" in parts and len(parts["year"]) == 4
    ]
    if not unsure:
        return order
    if order is not None:
        against = [cell for other, cell in shown.items() if other != order]
        if against or order == "ymd":
            cell = against[0] if against else unsure[0][0].cite(unsure[0][1])
            raise DataError(f'{cell}, contradicts date_order="{order}". Mend one or the other.')
        return order
    if len(shown) > 1:
        raise DataError(
            f"The dates have both the day first ({shown['dmy']}) and the month first "
            f'({shown["mdy"]}). Mend those that are wrong; date_order="dmy" or "mdy" finds them.'
        )
    for each, k, parts in [] if shown else unsure:
        if int(parts["first"]) != int(parts["next"]):
            raise DataError(
                f"{each.cite(k)}, could have the day or the month first, and no date in the file "
                'shows which. Give date_order="dmy" or date_order="mdy".'
            )
    return next(iter(shown), "dmy")


def _check_swapped(dates: _Dates) -> None:
    """Excel, expecting the other order, converts 03/04/2020 wrongly and leaves 23/04/2020 text."""
    days = [int(parts["day"]) for parts in dates.parts if parts and "day" in parts]
    left = {k: parts for k, parts in enumerate(dates.parts) if parts and "first" in parts}
    unconvertible = all(max(int(p["first"]), int(p["next"])) > 12 for p in left.values())
    if days and left and max(days) <= 12 and unconvertible:
        raise DataError(
            f"{dates.cite(min(left))}, is text among date cells whose days are all 12 or less, so "
            "the spreadsheet may have swapped their days and months. Check them against the "
            "original records, and make them all date cells."
        )


def _seconds(dates: _Dates, order: str | None) -> np.ndarray:
    """Seconds since 1970 for each row. Whole seconds are exact, and so are their differences."""
    seconds = np.full(len(dates.text) + 1, np.nan)  # the last is for the missing
    for k, (text, parts) in enumerate(zip(dates.text, dates.parts, strict=True)):
        if _INFINITE.fullmatch(text.lower()):
            seconds[k] = float(text)
            continue
        try:
            seconds[k] = _instant(parts, order)
        except ValueError as error:
            raise DataError(
                f"{dates.cite(k)}, {error}. Write it as in 2020-03-31 or leave it empty, or list "
                "only the columns to convert in dates=."
            ) from None
    return seconds[dates.rows]


def _instant(parts: dict[str, str] | None, order: str | None) -> float:
    if parts is None:
        raise ValueError("is not a date")
    if len(parts["year"]) < 4:
        raise ValueError("has a two-digit year, whose century is unknown")
    if "first" in parts:
        day, month = (parts["first"], parts["next"])[:: -1 if order == "mdy" else 1]
    else:
        day, month = parts["day"], parts["month"]
    year, hour, minute = (int(parts.get(name) or 0) for name in ("year", "hour", "minute"))
    if not 1800 <= year <= 2200:
        raise ValueError("looks like a slip, or a code for a missing date")
    if parts.get("half") and hour <= 12:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    try:
        moment = datetime.datetime(year, _MONTHS.get(month) or int(month), int(day), hour, minute)
    except ValueError:
        raise ValueError("is not in the calendar") from None
    zone, offset = parts.get("zone", "").replace(":", ""), 0
    if zone[:1] in ("+", "-"):
        offset = int(zone[:3]) * 3600 + int(zone[0] + (zone[3:] or "0")) * 60
    return (moment - _EPOCH).total_seconds() + float(parts.get("second") or 0) - offset


def _iso(seconds: np.ndarray, index: pd.Index) -> pd.Series:
    rows, distinct = pd.factorize(seconds)
    text = [
        tidy(_EPOCH + datetime.timedelta(seconds=each) if np.isfinite(each) else each)
        for each in distinct
    ]
    return pd.Series(np.array([*text, np.nan], object)[rows], index)
