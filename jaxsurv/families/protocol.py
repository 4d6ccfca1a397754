"""What a hazard family provides. The built-in families and a user's own are written alike."""

import abc
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics.arrays import Array, Bools, Floats
from jaxsurv.numerics.floor import Floor


class EventSample(NamedTuple):
    """A rough view of one transition, from which a family takes knots and starting values."""

    log_times: Floats  # distinct event times, sorted; the midpoint of a censored one
    counts: Floats  # events at each
    log_rate: float  # a crude Weibull fit: log H(t) = log_rate + shape * log t
    shape: float


class Baseline(abc.ABC):
    """A family made ready for one data set: a cumulative hazard in a vector of parameters.

    A subclass is a JAX pytree (a registered dataclass), so that data-dependent constants such as
    knots are arguments of a compiled kernel and new values need no new compilation. It works in
    log time, since a flat power law has mass at times too small for floating point. Its
    parameters should be scaled so that a change of 1 is large but not absurd.
    """

    # True promises that log H is linear in the parameters, which saves its second derivatives.
    linear: ClassVar[bool] = False
    # True promises that `scaled` works, which lets covariates be centred.
    scalable: ClassVar[bool] = False

    @property
    @abc.abstractmethod
    def names(self) -> tuple[str, ...]:
        """The names of the reported parameters."""

    @abc.abstractmethod
    def start(self, sample: EventSample) -> Floats:
        """Starting values."""

    @abc.abstractmethod
    def log_cumulative_hazard(self, params: Array, log_time: Array) -> Array:
        """log H(t), elementwise in `log_time`."""

    def slope(self, params: Array, log_time: Array) -> Array:
        """d log H / d log t, so that the hazard is h(t) = H(t) * slope / t."""
        return jax.jvp(
            lambda x: self.log_cumulative_hazard(params, x), (log_time,), (jnp.ones_like(log_time),)
        )[1]

    def breaks(self) -> Floats:
        """Log times at which the hazard is not smooth. Integrals are cut there."""
        return np.zeros(0)

    def floor(self) -> Floor:
        """The constraint that keeps the hazard positive, if the parameters need one."""
        return Floor.none(len(self.names))

    def held_at_first(self) -> Bools:
        """Parameters that stay at their starting values while a simpler, nested model is fitted."""
        return np.zeros(len(self.names), bool)

    def scaled(self, params: Array, log_factor: Array) -> Array:
        """The parameters of this hazard multiplied by exp(log_factor)."""
        raise NotImplementedError

    def report(self, params: Array) -> Array:
        """The parameters as users read them, on the data's time scale."""
        return params


class Family(abc.ABC):
    """A kind of hazard, as a user names it before any data are seen."""

    @abc.abstractmethod
    def baseline(self, sample: EventSample) -> Baseline:
        """Fix whatever depends on the data."""

    def objection(self, sample: EventSample) -> str | None:
        """Why these events cannot carry the family, if they cannot."""
        return None

    def simpler(self) -> "Family | None":
        """The family to fall back on when the data cannot carry this one."""
        return None
