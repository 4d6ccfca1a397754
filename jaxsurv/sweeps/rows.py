"""The rows of a sweep's results, as plain arrays that are cheap to send and to join."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from jaxsurv.batched.fit_arrays import REASONS
from jaxsurv.numerics.arrays import Bools, Floats, Ints
from jaxsurv.numerics.maximise.newton import Status
from jaxsurv.results.inference import critical_value
from jaxsurv.sweeps.answers import TermEstimate

_REASONS = np.array(list(REASONS.values()), object)
NO_ERROR, NO_INTERVAL = "there is no standard error", "the interval is missing or reversed"


class Rows(NamedTuple):
    """Settings and methods are given by their places. An analysis that raised has the term ""."""

    setting: Ints
    replication: Ints
    method: Ints
    place: Ints  # of the term, in the analysis's answer
    term: np.ndarray
    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats
    failure: np.ndarray  # its reason, or ""
    note: np.ndarray

    @classmethod
    def of(
        cls,
        where: tuple[int, Ints, int, int],
        name: str,
        term: TermEstimate,
        level: float,
        note: str = "",
    ) -> "Rows":
        """One term in some replications. Without limits, it gets those of Wald."""
        size = len(where[1])
        estimate, se, lower, upper = (
            np.full(size, np.nan if part is None else part, float) for part in term[:4]
        )
        if term.lower is None and term.upper is None:
            z = np.full(size, critical_value(level))
            if term.df is not None and (few := np.broadcast_to(term.df < 1e12, size)).any():
                z[few] = stdtrit(np.broadcast_to(term.df, size)[few], (1 + level) / 2)
            with np.errstate(invalid="ignore"):
                lower, upper = estimate - z * se, estimate + z * se
        failure = np.full(size, "", object)
        if term.lower is not None or term.upper is not None:
            failure[~(lower <= upper)] = NO_INTERVAL
        if term.se is not None:
            failure[~(np.isfinite(se) & (se >= 0))] = NO_ERROR
        failure[~np.isfinite(estimate)] = "the estimate is not finite"
        status = np.broadcast_to(term.status, size)
        failure[status != Status.CONVERGED] = _REASONS[status[status != Status.CONVERGED]]
        places = (np.full(size, each) for each in where)
        names, notes = (np.full(size, text, object) for text in (name, note))
        return cls._make([*places, names, estimate, se, lower, upper, failure, notes])

    @classmethod
    def failed(cls, where: tuple[int, Ints, int, int], reason: str) -> "Rows":
        """An analysis that raised."""
        rows = cls.of(where, "", TermEstimate(np.nan), 0.5)
        rows.failure[:] = reason
        return rows

    @classmethod
    def joined(cls, parts: Iterable["Rows"]) -> "Rows":
        """All their rows; there may be none."""
        none = cls.of((0, np.zeros(0, int), 0, 0), "", TermEstimate(np.nan), 0.5)
        return cls._make(map(np.concatenate, zip(none, *parts, strict=True)))

    def take(self, rows: Bools | Ints) -> "Rows":
        """Some of them."""
        return Rows(*(column[rows] for column in self))

    def without(self, other: "Rows") -> "Rows":
        """Less the replications of any method that has rows in the `other`, of the same setting."""
        count = max(self.method.max(initial=0), other.method.max(initial=0)) + 1
        mine, theirs = (each.replication * count + each.method for each in (self, other))
        return self.take(~np.isin(mine, theirs))

    def agrees_with(self, other: "Rows") -> bool:
        """Whether the estimates are the same, but for rounding and the tolerances of refits."""
        a, b = (each.take(np.isin(each.failure, ["", NO_ERROR])).sorted() for each in (self, other))
        if not all(map(np.array_equal, a[:5], b[:5])):
            return False
        allowed = 1e-10 + 1e-4 * np.nan_to_num(a.se)
        return np.allclose(np.stack(a[5:9]), np.stack(b[5:9]), 1e-6, allowed, equal_nan=True)

    def sorted(self) -> "Rows":
        """By setting, replication, method and term."""
        return self.take(np.lexsort(self[3::-1]))
