"""The times of visits, which may be dates."""

import datetime
from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxsurv.arguments import DAYS, choose
from jaxsurv.data.outcomes import Panel
from jaxsurv.data.table import DATE, Table
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Floats, Ints

_ISO = r"\s*\d{4}-\d\d-\d\d"


def are_dates(column: pd.Series) -> bool:
    """Whether the column holds dates, as such or as text."""
    first = column.dropna().iloc[:1].astype(object)
    dated = first.map(lambda x: isinstance(x, datetime.date)) | first.astype(str).str.match(DATE)
    return column.dtype.kind == "M" or bool(dated.any())


def visit_times(outcome: Panel, table: Table, subject: Ints) -> Floats:
    """For each row. Dates count from the subject's first, unless the outcome has an origin."""
    column = table.column(outcome.time)
    dated = are_dates(column)
    if outcome.origin is not None and not dated:
        raise DataError(f"origin is for dates, which column {outcome.time!r} lacks; leave it out.")
    if not dated and column.dtype.kind != "m":
        if outcome.unit is not None:
            raise DataError(
                f"unit is for dates, which column {outcome.time!r} lacks; leave it out."
            )
        return table.times(outcome.time)
    choose(unit := outcome.unit or "years", DAYS, "unit")
    if not dated:
        table.require(outcome.time)
        days = (column / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)
    elif outcome.origin is None:
        days = _days(table, outcome.time)
        days = days - pd.Series(days).groupby(subject).transform("min").to_numpy()
    else:
        days, origins = _days(table, outcome.time), pd.Series(_days(table, outcome.origin))
        differs = (origins != origins.groupby(subject).transform("min")).to_numpy()
        table.refuse(
            differs, f"Column {outcome.origin!r} changes within a subject", "Give each one origin."
        )
        days = days - origins.to_numpy()
    table.refuse(days < 0, f"Column {outcome.time!r} is before the origin", "Mend the dates.")
    return days / DAYS[unit]


def scale_note(outcome: Panel, table: Table) -> list[str]:
    """What dates were turned into."""
    column, unit = table.column(outcome.time), outcome.unit or "years"
    since = "each subject's first visit" if outcome.origin is None else repr(outcome.origin)
    if column.dtype.kind == "m":
        return [f"Time is in {unit}."]
    return [f"Time is in {unit} since {since}."] * are_dates(column)


def _days(table: Table, name: Hashable) -> Floats:
    table.require(name)
    column = table.column(name)
    if column.dtype.kind != "M":
        column = column.astype(str).where(column.astype(str).str.match(_ISO)).str.strip()
    dates = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
    remedy = 'Write dates as in 2020-03-31, or read the file with date_order="dmy" or "mdy".'
    table.refuse(dates.isna().to_numpy(), f"Column {name!r} is not a date", remedy, show=name)
    return ((dates - pd.Timestamp("1970", tz="UTC")) / pd.Timedelta(days=1)).to_numpy(
        float, na_value=np.nan
    )
