"""Starting values for a user's hazard, as like the user's own as the data allow."""

from collections.abc import Callable

import numpy as np

from jaxsurv.families.protocol import EventSample
from jaxsurv.numerics.arrays import Array, Floats
from jaxsurv.numerics.maximise.matching import least_squares

# The root mean square distance in log H from the crude Weibull at which a start will do.
_NEAR = 0.5
_SHIFTS = range(-18, 19)

# curve(values, log_times): log H, its gradient, and its slope.
Probe = Callable[[Floats, Floats], tuple[Array, Array, Array]]


def starting_values(curve: Probe, given: Floats, x: Floats, sample: EventSample) -> Floats | None:
    """Values whose curve is near the crude Weibull at the log times `x`; None if none is finite.

    They are first carried to the data's unit of time, and then moved no further than is needed.
    Matching the Weibull closely would make the parts of a mixture, say, all alike.
    """
    crude = sample.log_rate + sample.shape * x

    def against(target: Floats, at: Floats) -> Callable[[Floats], tuple[Floats, Floats]]:
        def residuals(values: Floats) -> tuple[Floats, Floats]:
            found, jacobian, slope = map(np.asarray, curve(values, at))
            # Where events are close in time a flat H matches too, but it is no place to start.
            gap = found - target + (np.nan if slope.max() < sample.shape / 20 else 0)
            return np.arcsinh(gap), jacobian / np.hypot(1, gap)[:, None]

        return residuals

    def distance(values: Floats, shift: float = 0) -> float:
        size = np.sqrt(np.mean(against(crude, x - shift)(values)[0] ** 2))
        return float(size) if np.isfinite(size) else np.inf

    def carried() -> Floats:
        shift = min(_SHIFTS, key=lambda shift: distance(given, shift))
        values, own = given, np.asarray(curve(given, x - shift)[0])
        for left in np.linspace(shift, 0, abs(shift) + 1)[1:]:
            moved = least_squares(against(own, x - left), [values], good_enough=0.01)
            values = values if moved is None else moved
        return values

    with np.errstate(all="ignore"):
        if distance(given) < _NEAR:
            return given
        own = least_squares(against(crude, x), [carried()], _NEAR)
        if own is not None and distance(own) < _NEAR:
            return own
        # The values may be of no use at all; 0, for one, is often a 0 / 0.
        small = 10.0 ** -np.arange(1, 9)[:, None]
        other = least_squares(against(crude, x), [given, *(given * small), *(given + small)], _NEAR)
        found = [each for each in (own, other) if each is not None]
        return min(found, key=lambda each: distance(each) - 0.1 * (each is own), default=None)
