"""The hazard of a transition that nobody was seen to make."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.protocol import Baseline, EventSample, Family
from jaxsurv.numerics.arrays import Array, Floats

# The kernels work with log H, which must stay finite. So it is a tiny rate, up to a log time.
LOG_NOTHING, _LATEST = -600.0, 100.0


@dataclasses.dataclass(frozen=True, repr=False)
class Never(Family):
    """h(t) = 0, with no parameters."""

    def __repr__(self) -> str:
        return "a hazard of zero"

    def baseline(self, sample: EventSample) -> Baseline:
        return _Zero()


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Zero(Baseline):
    names = ()
    stepwise = True

    def start(self, sample: EventSample) -> Floats:
        return np.zeros(0)

    def log_cumulative_hazard(self, params: Array, log_time: Array) -> Array:
        return LOG_NOTHING + jnp.minimum(log_time, _LATEST)

    def slope(self, params: Array, log_time: Array) -> Array:
        return jnp.ones(jnp.shape(log_time))

    def from_reported(self, reported: Array) -> Array:
        return reported
