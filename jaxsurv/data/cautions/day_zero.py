"""Events at time 0, for the estimators that have a hazard."""

from typing import Any

import numpy as np

from jaxsurv.errors import DataError
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.likelihoods.illness_death.likelihood import Histories
from jaxsurv.numerics.arrays import Floats


def after_day_zero(seen: Any, weights: Floats, notes: list[str]) -> Histories | Intervals:
    """A hazard gives an event at time 0 no chance, so it is put within the first unit of time."""
    histories = isinstance(seen, Histories)
    if not (at_once := seen.died & (seen.time == 0) if histories else seen.right == 0).any():
        return seen
    times = np.r_[seen.left, seen.right, seen.time if histories else seen.cutoff]
    if np.isinf(soon := times.min(where=times > 0, initial=np.inf) / 2):
        raise DataError("Every time is 0. Check the columns, and the unit of time.")
    notes.append(
        f"{weights @ at_once:.0f} of the events came at time 0. They are taken to come at "
        f"{soon:g}, which is half the shortest time seen."
    )
    moved = at_once & ~seen.ill if histories else at_once
    seen = seen._replace(
        left=np.where(moved, soon, seen.left), right=np.where(moved, soon, seen.right)
    )
    if histories:
        return seen._replace(time=np.where(at_once, soon, seen.time))
    # With a cutoff of 0 the event could have come at no other time, so its likelihood is 1.
    certain = seen.cutoff == 0
    return seen._replace(
        left=np.where(certain, 0, seen.left), cutoff=np.where(certain, soon, seen.cutoff)
    )
