"""Checks of the arguments that are not data: options, counts and times."""

import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jaxsurv.errors import DataError

MOST_BREAKS = 500
# In each unit of time.
DAYS = {"days": 1.0, "weeks": 7.0, "months": 30.4375, "years": 365.25}
# The predictions that are of no particular time.
TIMELESS = ("median", "mean")


def choose(value: Any, options: Iterable[Any], what: str) -> None:
    """Refuse a `value` that is not one of `options`."""
    options = list(options)
    if not any(isinstance(value, type(option)) and value == option for option in options):
        raise DataError(f"Unknown {what} {value!r}; use one of {', '.join(map(repr, options))}.")


def is_number(value: Any) -> bool:
    """Whether `value` is one real number."""
    return isinstance(value, numbers.Real)


def whole_number(value: Any, name: str, least: int = 0) -> int:
    """Refuse a `value` that is not a whole number of at least `least`."""
    if not isinstance(value, numbers.Integral) or value < least:
        raise DataError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def listed(value: Any) -> list[Any]:
    """One or several values as a list, each once; None is none."""
    if not isinstance(value, list | tuple | np.ndarray) and not hasattr(value, "get_loc"):  # Index
        return [] if value is None else [value]
    return [each for k, each in enumerate(value) if each not in list(value)[:k]]


def widened(values: np.ndarray) -> np.ndarray:
    """Numbers in double precision, with any that were single as the decimals that were typed.

    Otherwise a time of 0.3 from a Stata file would be 0.30000001, and come after 0.3.
    """
    wide = np.asarray(values, float)
    with np.errstate(all="ignore"):
        for some in (wide.flat[:64], wide):  # the first few show that most arrays were never single
            if ((single := some.astype(np.float32)) != some).any(where=np.isfinite(some)):
                return wide
        if values.dtype != np.float32 and not (single.view(np.uint32) & 0xFF).any(
            where=wide % 1 > 0
        ):
            return wide  # halves, quarters and the like are exact
        for digits in (7, 6):
            scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(single, dtype=float))))
            decimal = np.round(single * scale) / scale
            wide = np.where(
                (decimal.astype(np.float32) == single) & (single % 1 > 0), decimal, wide
            )
    return wide


def as_time(value: Any) -> float:
    """One number, widened likewise."""
    return float(widened(np.asarray([value]))[0])


def as_times(times: Any, earliest: float = 0.0, strict: bool = False) -> np.ndarray:
    """One or several times, none before `earliest` (nor at it, if `strict`)."""
    try:
        if np.asarray(times).dtype.kind in "mM":
            raise TypeError
        values = widened(np.atleast_1d(times))
    except (TypeError, ValueError):
        raise DataError(f"times must be plain numbers, not {times!r}.") from None
    if values.ndim != 1 or not len(values):
        raise DataError("times must be one number or a flat list of numbers.")
    bad = ~np.isfinite(values) | (values <= earliest if strict else values < earliest)
    if bad.any():
        bound = "after" if strict else "no earlier than"
        raise DataError(f"times must be finite and {bound} {earliest:g}; got {values[bad][0]:g}.")
    return values


def read_edges(edges: Any) -> np.ndarray:
    """Two or more increasing times."""
    try:
        values = widened(np.asarray(edges))
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or len(values) < 2 or values[0] < 0 or not (values[1:] > values[:-1]).all():
        raise DataError(f"edges must be two or more times in increasing order; got {edges!r}.")
    return values


def read_breaks(breaks: Sequence[float]) -> tuple[float, ...]:
    """Increasing times, without a 0 at the start or an infinity at the end."""
    try:
        times = widened(np.atleast_1d(breaks))
    except (TypeError, ValueError):
        times = np.array([np.nan])
    if times.ndim != 1 or not (times >= 0).all() or not (times[1:] > times[:-1]).all():
        raise DataError(f"breaks must be positive times in increasing order; got {breaks!r}.")
    if len(times) > MOST_BREAKS:
        raise DataError(f"{len(times):,} breaks are over the limit of {MOST_BREAKS}; use fewer.")
    return tuple(times[(times > 0) & (times < np.inf)].tolist())


def check_start(start: Any) -> float | None:
    """A `start`, if one is given, unless it is not a time."""
    if start is not None and not (is_number(start) and 0 <= start < np.inf):
        raise DataError(f"start must be a time of 0 or more; got {start!r}.")
    return None if start is None else as_time(start)


def check_level(level: Any) -> None:
    """Refuse a `level` that no interval has."""
    if not is_number(level) or not 0 < level < 1:
        raise DataError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")


def read_places(what: str, times: Any, start: float) -> np.ndarray:
    """The times or probabilities at which `what` is asked for."""
    if what in TIMELESS:
        if times is not None:
            other = "rmst" if what == "mean" else "quantile"
            raise DataError(f"The {what} takes no times; leave them out, or ask for {other!r}.")
        return np.array([0.5])
    if times is None:
        raise DataError(f"Give the {'probabilities' if what == 'quantile' else 'times'} of {what}.")
    if what != "quantile":
        return as_times(times, start, strict=what in ("hazard", "density"))
    at = as_times(times, -np.inf)
    if not ((at > 0) & (at < 1)).all():
        raise DataError(f"A quantile needs probabilities between 0 and 1; got {times!r}.")
    return at
