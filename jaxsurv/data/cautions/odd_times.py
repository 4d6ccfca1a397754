"""Numbers and dates that are not the times that they seem to be."""

from collections.abc import Hashable

import numpy as np

from jaxsurv.numerics.arrays import Bools, Floats

# Any other year is a slip, or a code for a missing date, as it is in a file.
FIRST_YEAR, LAST_YEAR = 1800, 2200
# Codes for an unknown time, and how many times the next largest time one must be to be taken so.
_NINES, _FAR_BEYOND = (99, 999, 9999, 99999, 999999, 99.9, 999.9, 9999.9), 3
# Fewer distinct numbers than this may read as dates by chance. Of more, this share must do so.
_CHANCE, _NEARLY_ALL = 5, 0.8
# A stray date is one of a few, which lie further from the rest than this many days.
_FEW, _LONG_GAP = 3, 20 * 365.25


def spell_dates(numbers: Floats) -> bool:
    """Whether most of them read as dates in eight digits, such as 20200331."""
    return _mostly(_is_date(numbers // 10_000, numbers // 100 % 100, numbers % 100))


def dates_in_digits(times: Floats, name: Hashable) -> str:
    """The remark on finite times that read as dates, as do 202003, 200331 and 31032020."""
    some = np.unique(times[:: 1 + len(times) // 1000])
    if len(some) < _CHANCE or np.ptp(some // 100) == 0 or not _mostly(some > 10_000):
        return ""
    left, middle, right = some // 1_000_000, some // 10_000 % 100, some % 10_000
    readings = [
        *(_is_date(x // 10_000, x // 100 % 100, x % 100) for x in (some, some // 10_000, left)),
        _is_date(some // 100, some % 100, 1),
        _is_date(right, middle, left) | _is_date(right, left, middle),
        _is_date(2000 + some // 10_000, some // 100 % 100, some % 100),
    ]
    if max(each.mean() for each in readings) < _NEARLY_ALL:
        return ""
    return (
        f"Column {name!r} seems to hold dates, such as {some[len(some) // 2]:.0f}. As plain "
        "numbers, they leap at the end of each month or year."
    )


def odd_numbers(times: Floats, name: Hashable) -> list[str]:
    """The remark on a column of finite times that seems to hold dates, or a code for none."""
    if dated := dates_in_digits(times, name):
        return [f"{dated} Turn them into times since the start of follow-up."]
    last = times.max(initial=0)
    if last in _NINES and 0 < _FAR_BEYOND * (usual := times[times < last].max(initial=0)) < last:
        return [
            f"Column {name!r} holds {last:g}, though no other time is over {usual:g}. It is taken "
            "for a time. If it is a code, write inf for an open end, or nothing if unknown."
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


def _is_date(year: Floats, month: Floats, day: Floats | int) -> Bools:
    in_range = (year >= FIRST_YEAR) & (year <= LAST_YEAR)
    return in_range & np.isin(month, range(1, 13)) & np.isin(day, range(1, 32))


def _mostly(flags: Bools) -> bool:
    return bool(2 * flags.sum() > len(flags))
