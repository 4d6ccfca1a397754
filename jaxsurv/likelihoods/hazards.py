"""The three transition hazards of an illness-death model, from one vector of parameters."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.protocol import Baseline
from jaxsurv.numerics.arrays import Array, Floats
from jaxsurv.numerics.floor import Floor

# States: 0 healthy, 1 ill, 2 dead.
TRANSITIONS = ("01", "02", "12")


class Hazard(NamedTuple):
    """One transition's hazard for given covariates: h(t | x) = h0(t) exp(x . coefficients)."""

    baseline: Baseline
    params: Array  # the baseline's
    log_ratio: Array  # x . coefficients: a scalar, or one for each entry of the last time axis

    def log_cumulative(self, log_time: Array) -> Array:
        """log H(t)."""
        base = self.baseline.log_cumulative_hazard(self.params, log_time)
        return base + jnp.broadcast_to(self.log_ratio, base.shape)

    def cumulative(self, log_time: Array) -> Array:
        """H(t)."""
        return jnp.exp(self.log_cumulative(log_time))

    def slope(self, log_time: Array) -> Array:
        """d log H / d log t."""
        return self.baseline.slope(self.params, log_time)

    def log_hazard(self, log_time: Array) -> Array:
        """log h(t)."""
        return self.log_cumulative(log_time) + jnp.log(self.slope(log_time)) - log_time


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Hazards:
    """The parameter vector holds, for each transition in turn, baseline then coefficients."""

    baselines: tuple[Baseline, ...]
    covariates: tuple[int, ...] = dataclasses.field(metadata={"static": True})

    def split(self, params: Array) -> list[tuple[Array, Array]]:
        """Each transition's baseline parameters and coefficients."""
        parts, start = [], 0
        for baseline, count in zip(self.baselines, self.covariates, strict=True):
            middle = start + len(baseline.names)
            parts.append((params[start:middle], params[middle : middle + count]))
            start = middle + count
        return parts

    def at(self, params: Array, designs: tuple[Array, ...]) -> list[Hazard]:
        """The hazards for `designs`, one [covariates, ...] for each transition."""
        return [
            Hazard(baseline, own, coefficients @ design if len(coefficients) else 0.0)
            for baseline, (own, coefficients), design in zip(
                self.baselines, self.split(params), designs, strict=True
            )
        ]

    def breaks(self) -> Floats:
        """Sorted log times at which some hazard is not smooth."""
        return np.unique(np.concatenate([baseline.breaks() for baseline in self.baselines]))

    def floor(self) -> Floor:
        """The constraint on the whole parameter vector."""
        pairs = zip(self.baselines, self.covariates, strict=True)
        return Floor.joined([f for base, n in pairs for f in (base.floor(), Floor.none(n))])
