"""Times that differ only by rounding, which count as one."""

import numpy as np

from jaxsurv.numerics.arrays import Floats, Ints

# Times this close, relatively, differ only by rounding, as do 70.3 - 65.1 and 5.2. They are tied.
TIED = 1e-11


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
