"""Times that differ only by rounding, which count as one."""

import numpy as np

from jaxsurv.numerics.arrays import Floats, Ints

# Times this close, relatively, differ only by rounding, as do 70.3 - 65.1 and 5.2. They are tied.
TIED = 1e-11
# No two observations of one subject are this close.
_WITHIN_ROW = 1e-9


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


def snapped(times: Floats, *others: Floats) -> Floats:
    """Each row's time, or one of its `others` if that differs from it only by rounding.

    A time is often a difference of ages or of years, so its error may be that of a larger number.
    """
    for other in others:
        with np.errstate(invalid="ignore"):
            gap = np.abs(times - other)
            if (near := (gap > 0) & (gap < _WITHIN_ROW * np.minimum(times, other))).any():
                times = np.where(near, other, times)
    return times


def without_dust(times: Floats) -> Floats:
    """With 0 for what is only its rounding error, such as 0.3 - 0.1 - 0.2."""
    sizes = np.abs(times)
    largest = sizes.max(where=np.isfinite(sizes), initial=0)
    # Under a very flat hazard true times are as small, but then others fill the range between.
    small, dust = (sizes < share * largest for share in (1e-6, TIED / 10))
    return np.where(dust, 0, times) if (small == dust).all() and dust.mean() < 0.5 else times


def before(times: Floats, start: float) -> int:
    """How many of the sorted event `times` a curve from `start` leaves out; none from 0."""
    return int(passed(times, start)) if start else 0
