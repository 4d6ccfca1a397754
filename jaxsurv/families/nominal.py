"""A hazard set up without data, for kernels that meet their data only when they run."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxsurv.errors import DataError
from jaxsurv.families.custom import unscaled
from jaxsurv.families.hazards import Law
from jaxsurv.families.protocol import EventSample, Family
from jaxsurv.numerics.arrays import Array, log_grid
from jaxsurv.numerics.floor import Floor

_PROBES = 32


class Nominal(NamedTuple):
    """A family scaled for times near 1, or near its knots."""

    law: Law
    start: Array  # of the baseline's parameters
    floor: Floor  # on those

    @classmethod
    def of(cls, family: Family, effect: str, terms: int, stand_in: bool = False) -> "Nominal":
        """With so many covariates, which have this effect. A `stand_in` may have made-up knots."""
        if family.needs_data and not stand_in:
            raise DataError(f"{family} would take its knots from data; give it knots=.")
        baseline = unscaled(family).baseline(sample := _sample(0.0, terms))
        if len(breaks := baseline.breaks()):
            baseline = unscaled(family).baseline(sample := _sample(breaks.mean(), terms))
        law = Law.of(baseline, (), effect, (terms,))
        return cls(law, baseline.start(sample), baseline.floor())

    def over(self, first: Array, last: Array) -> "Nominal":
        """The same, with any integration of its hazard made fine between these log times."""
        baseline = self.law.baseline.over(first, last).refined().refined()
        return self._replace(law=dataclasses.replace(self.law, baseline=baseline))

    def falls(self, params: Array, design: Array, first: Array, last: Array) -> Array:
        """Whether a custom hazard is negative between these log times, for one row."""
        if not self.law.baseline.may_fall:
            return jnp.array(False)
        slopes = self.law.at(params, design).slope(log_grid(first, last, _PROBES, jnp))
        return (slopes < -1e-9).any()

    def error(self, params: Array, design: Array, log_times: Array) -> Array:
        """That of log H at these times, for one row, if it comes from numerical integration."""
        if not self.law.baseline.tolerance:
            return jnp.zeros(jnp.shape(log_times))
        finer = dataclasses.replace(self.law, baseline=self.law.baseline.refined())
        levels = (law.at(params, design).log_cumulative(log_times) for law in (self.law, finer))
        return jnp.abs(jnp.subtract(*levels))


def _sample(centre: float, terms: int) -> EventSample:
    log_times = centre + np.array([-1.0, 0.0, 1.0])
    return EventSample(log_times, np.ones(3), -centre, 1.0, centre + 2, np.zeros((terms, 1)))
