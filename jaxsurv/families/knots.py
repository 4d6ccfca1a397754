"""The knots of a spline in log time: a user's, checked, or at quantiles of the events."""

from typing import Any

import numpy as np

from jaxsurv.arguments import widened
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Floats, namespace, rank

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
    """Quantiles of the sorted log event times, or of the distinct ones where ties merge knots.

    Traced times may be in any order. Where they have such ties, or are too few, the knots are NaN.
    """
    if (xp := namespace(log_times, counts)) is not np:
        order = xp.argsort(xp.where(counts > 0, log_times, np.inf))
        log_times, counts = log_times[order], counts[order]
    levels, ends = np.linspace(0, 1, spans + 1), xp.cumsum(counts)
    place = levels * (ends[-1] - 1)
    below, above = log_times[rank(ends, xp.stack([xp.floor(place), xp.ceil(place)]), "right")]
    knots = below + (above - below) * (place % 1)
    if xp is np:
        return knots if well_spaced(knots) else np.quantile(log_times, levels)
    distinct = 1 + ((xp.diff(log_times) > 0) & (counts[1:] > 0)).sum()
    return xp.where(well_spaced(knots) & (distinct > spans), knots, np.nan)


def well_spaced(knots: Floats) -> Any:
    """Whether no two nearly coincide."""
    least = (knots[1:] - knots[:-1]).min()
    return (least > _LEAST_GAP * (knots[-1] - knots[0])) & (least > 1e-8)
