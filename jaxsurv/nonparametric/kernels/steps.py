"""A distribution with its mass on disjoint intervals, within which nothing more is known."""

from typing import NamedTuple

import numpy as np

from jaxsurv.data.ties import TIED, before, passed
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Floats

OF_STEPS = ("survival", "cif", "rmst", "rmtl", "quantile", "median")


class Steps(NamedTuple):
    """Intervals (left, right] in order, or points, with the cumulative hazard that each adds."""

    left: Floats
    right: Floats
    jumps: Floats  # positive; infinite where all those at risk have the event

    @property
    def masses(self) -> Floats:
        """The probability of each."""
        return np.exp(-np.cumsum(np.r_[0, self.jumps[:-1]])) * -np.expm1(-self.jumps)

    @property
    def open_ended(self) -> bool:
        """Whether some of the mass comes after all that was seen."""
        return bool(np.isinf(self.right[-1]))

    def require_start(self, start: float) -> None:
        """Refuse a time to predict from, if the chance of reaching it is undetermined or 0."""
        first = before(self.right, start)
        if first == len(self.right) or self.left[first] < start * (1 - TIED):
            raise DataError(
                f"The chance of reaching start={start:g} is undetermined or 0; choose a start that "
                "lies between the intervals that have mass."
            )

    def after(self, start: float) -> "Steps":
        """For those who reach that time."""
        return Steps(*(column[before(self.right, start) :] for column in self))

    def bounds(self, what: str, at: Floats, start: float) -> Floats:
        """[3, at]: with each mass spread evenly, and the least and the most that it could be.

        The mass of a last interval that has no end is taken to come after all times.
        """
        later = self.after(start)
        if not len(later.right):
            return np.full((3, len(at)), np.nan)
        left, right, masses = np.maximum(later.left, start), later.right, later.masses
        risks, last = np.r_[0, np.cumsum(masses)], len(masses) - 1
        if what in ("quantile", "median"):
            k = np.minimum(np.searchsorted(risks[1:], at - 1e-10), last)
            width = np.where(right[k] < np.inf, right[k] - left[k], np.nan)
            middle = left[k] + width * np.clip((at - risks[k]) / masses[k], 0, 1)
            return np.stack([middle, left[k], right[k]])
        done = passed(right, at)
        k = np.minimum(done, last)
        inside = (done <= last) & (at > left[k] * (1 + TIED))
        mass, spent = masses[k] * inside, np.where(inside, at - left[k], 0)
        share = spent / np.where(inside, right[k] - left[k], 1)
        if what in ("survival", "cif"):
            found = np.minimum(risks[done] + np.stack([share * mass, 0 * mass, mass]), 1)
        else:
            ends = np.where(right < np.inf, [(left + right) / 2, right, left], 0)
            moments = np.c_[np.zeros(3), np.cumsum(masses * ends, axis=1)]
            within = mass * spent * np.stack([share / 2, 0 * share, 1 + 0 * share])
            found = at * risks[done] - moments[:, done] + within
        if what in ("cif", "rmtl"):
            return found
        return (1 if what == "survival" else at - start) - found[[0, 2, 1]]
