"""Times that differ only by rounding, which count as one."""

from collections.abc import Sequence

import numpy as np

from jaxsurv.numerics.arrays import Floats, Ints

# Times this close, relatively, differ only by rounding, as do 70.3 - 65.1 and 5.2. They are tied.
TIED = 1e-11
# Within a row, the relative gaps that count as rounding. Little else puts times out of order.
_IN_ORDER, _OUT_OF_ORDER = 5e-13, 1e-9


def tied_ranks(times: Floats) -> tuple[Floats, Ints]:
    """The distinct times, with those that differ only by rounding as one, and each one's rank."""
    order = np.argsort(times)
    ordered = times[order]
    new = np.concatenate([[True], ordered[1:] > ordered[:-1] * (1 + TIED)])
    ranks = np.empty(len(times), int)
    ranks[order] = np.cumsum(new) - 1
    return ordered[new], ranks


def passed(times: Floats, at: Floats | float) -> Ints:
    """How many of the sorted `times` are no later than each of `at`."""
    return np.searchsorted(times, np.multiply(at, 1 + TIED), side="right")


def snapped(times: Floats, after: Sequence[Floats] = (), before: Sequence[Floats] = ()) -> Floats:
    """Each row's time, or one that it should come `after` or `before`, if only rounding parts them.

    A time is often a difference of ages or of years, so its error may be that of a larger number.
    """
    typical = np.median(np.nan_to_num(times[:: 1 + len(times) // 1000], posinf=0))
    for sign, other in [*((1, each) for each in after), *((-1, each) for each in before)]:
        with np.errstate(invalid="ignore"):
            gap, size = sign * (times - other), np.minimum(times, other)
            near = (gap > -_OUT_OF_ORDER * size) & (
                gap < _IN_ORDER * np.minimum(np.maximum(size, typical), 1e3 * size)
            )
        times = np.where(near, other, times)
    return times


def without_dust(times: Floats) -> Floats:
    """With 0 for what is only its rounding error, such as 0.3 - 0.1 - 0.2.

    Under a flat hazard true times are as small. But this is negative, or has only a few digits.
    """
    tiny = np.abs(times) < TIED * times.max(where=np.isfinite(times), initial=0)
    small, times = times[tiny], times.copy()
    times[tiny] = np.where((small < 0) | (np.frexp(small)[0] * 16 % 1 == 0), 0, small)
    return times


def before(times: Floats, start: float) -> int:
    """How many of the sorted event `times` a curve from `start` leaves out; none from 0."""
    return int(passed(times, start)) if start else 0
