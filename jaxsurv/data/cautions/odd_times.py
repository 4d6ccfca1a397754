"""Numbers and dates that are not the times that they seem to be."""

from collections.abc import Hashable

import numpy as np

from jaxsurv.numerics.arrays import Bools, Floats

# Any other year is a slip, or a code for a missing date, as it is in a file.
FIRST_YEAR, LAST_YEAR = 1800, 2200
# Codes for an unknown time, and how many times the next largest time one must be to be taken so.
_NINES, _FAR_BEYOND = (99, 999, 9999, 99999, 999999, 99.9, 999.9, 9999.9), 3
# A stray date is one of a few, which lie further from the rest than this many days.
_FEW, _LONG_GAP = 3, 20 * 365.25


def spell_dates(numbers: Floats) -> bool:
    """Whether most of them read as dates in eight digits, such as 20200331."""
    day = numbers % 100
    return _mostly(_spell_months(numbers // 100) & (day % 1 == 0) & (day >= 1) & (day <= 31))


def odd_numbers(times: Floats, name: Hashable) -> list[str]:
    """The remark on a column of finite times that seems to hold dates, or a code for none."""
    some = times[times > 0][:1000]
    if spell_dates(some) or _mostly(_spell_months(some)):
        return [
            f"Column {name!r} seems to hold dates, such as {some[0]:.0f}, but is taken for plain "
            "numbers, which leap at the end of each year. Turn the dates into times since the "
            "start of follow-up."
        ]
    last = times.max(initial=0)
    if last in _NINES and 0 < _FAR_BEYOND * (usual := times[times < last].max(initial=0)) < last:
        return [
            f"Column {name!r} holds {last:g}, though no other time is over {usual:g}. It is taken "
            "for a time; if it is a code for an unknown one, leave those cells empty."
        ]
    return []


def stray_dates(days: Floats, name: Hashable) -> list[str]:
    """The remark on a few dates, such as 1900-01-01, that lie decades from all the others."""
    days = np.unique(np.floor(days))
    if len(days) <= 2 * _FEW:
        return []
    gaps = np.diff(days)
    k = int(gaps.argmax())
    strays, others = sorted([days[: k + 1], days[k + 1 :]], key=len)
    if len(strays) > _FEW or gaps[k] < max(_LONG_GAP, np.ptp(others)):
        return []
    return [
        f"Column {name!r} has the date {np.datetime64(int(strays[0]), 'D')}, which is "
        f"{gaps[k] / 365.25:.0f} years or more from the rest. If it is a slip, or a code for a "
        "missing date, mend it."
    ]


def _spell_months(numbers: Floats) -> Bools:
    year, month = np.divmod(numbers, 100)
    return (year >= FIRST_YEAR) & (year <= LAST_YEAR) & np.isin(month, range(1, 13))


def _mostly(flags: Bools) -> bool:
    return bool(2 * flags.sum() > len(flags))
