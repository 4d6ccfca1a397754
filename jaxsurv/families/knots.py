"""The knots of a spline in log time: a user's, checked, or at quantiles of the events."""

from typing import Any

import numpy as np

from jaxsurv.arguments import widened
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Floats

MOST_KNOTS = 50
# Automatic knots need gaps of at least this share of their range.
_LEAST_GAP = 1e-3


def read_knots(given: Any, family: str, least: int) -> tuple[float, ...]:
    """At least two or three increasing times."""
    try:
        knots = widened(np.asarray(given))
    except (TypeError, ValueError):
        knots = np.zeros(0)
    valid = knots.ndim == 1 and len(knots) >= least and np.isfinite(knots).all()
    if not (valid and knots[0] > 0 and (np.diff(knots) > 0).all()):
        raise DataError(
            f"{family} knots must be {'two' if least == 2 else 'three'} or more positive times in "
            f"increasing order, boundary knots included; got {given!r}."
        )
    refuse_many(len(knots))
    return tuple(knots.tolist())


def refuse_many(knots: int) -> None:
    """Raise if there are more than the limit."""
    if knots > MOST_KNOTS:
        raise DataError(
            f"A spline of {knots:,} knots is over the limit of {MOST_KNOTS} (df={MOST_KNOTS - 1}); "
            "df from 2 to 5 suits most data."
        )


def quantile_knots(log_times: Floats, counts: Floats, spans: int) -> Floats:
    """Quantiles of the sorted log event times, or of the distinct ones where ties merge knots."""
    levels, ends = np.linspace(0, 1, spans + 1), np.cumsum(counts)
    rank = levels * (ends[-1] - 1)
    below, above = (
        log_times[np.searchsorted(ends, side(rank), side="right")] for side in (np.floor, np.ceil)
    )
    knots = below + (above - below) * (rank % 1)
    return knots if well_spaced(knots) else np.quantile(log_times, levels)


def well_spaced(knots: Floats) -> bool:
    """Whether no two nearly coincide."""
    return bool(np.diff(knots).min() > max(_LEAST_GAP * np.ptp(knots), 1e-8))
