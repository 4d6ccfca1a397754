"""What a hazard family provides. The built-in families and a user's own are written alike."""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics.arrays import Array, Bools, Floats, namespace
from jaxsurv.numerics.floor import Floor
from jaxsurv.numerics.penalty import Penalty


class EventSample(NamedTuple):
    """A rough view of one transition, from which a family takes knots and starting values.

    It may be traced, for a built-in family. It then has every row, in any order.
    """

    log_times: Floats  # distinct event times, sorted; the midpoint of a censored one
    counts: Floats  # events at each
    log_rate: float  # a crude Weibull fit: log H(t) = log_rate + shape * log t
    shape: float
    log_end: float  # of all follow-up
    covariates: Floats = np.zeros((0, 1))  # [terms, rows], as the formula gives them
    # Log times and counts from which several hazards take their knots, so as to share them.
    pooled: tuple[Floats, Floats] | None = None

    @property
    def centre(self) -> float:
        """The mean log time of the events."""
        return self.log_times @ self.counts / self.counts.sum()

    @property
    def xp(self) -> Any:
        """NumPy, or `jax.numpy` if it is traced."""
        return namespace(self.counts)

    @property
    def level(self) -> float:
        """The crude log H at `centre`."""
        return self.log_rate + self.shape * self.centre


class Curve(NamedTuple):
    """A cumulative hazard at some points."""

    log_cumulative: Array
    slope: Array


class Baseline(abc.ABC):
    """A family made ready for one data set: a cumulative hazard in a vector of parameters.

    A subclass is a JAX pytree (a registered dataclass), so that data-dependent constants such as
    knots are arguments of a compiled kernel and new values need no new compilation. It works in
    log time, since a flat power law has mass at times too small for floating point. Its
    parameters should be scaled so that a change of 1 is large but not absurd.

    `params` is [parameters], or with covariates on a shape, [parameters, *log_time.shape].
    """

    # Whether H can fall for some parameters, though no `floor` forbids it.
    may_fall: ClassVar[bool] = False
    # The effect that `moved` carries out in the same way whatever the shape.
    additive: ClassVar[str | None] = None
    # Whether the first of any `basis_functions` is the constant 1. Only then are they used.
    level_first: ClassVar[bool] = False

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

    def curve(self, params: Array, log_time: Array) -> Curve:
        """Both of those. A family whose two share their work computes it once here."""
        return Curve(self.log_cumulative_hazard(params, log_time), self.slope(params, log_time))

    @property
    def linear(self) -> bool:
        """True promises that log H is linear in the parameters, which saves second derivatives."""
        return False

    @property
    def exponentiated(self) -> Bools | None:
        """For a log H that is a weighted sum of `basis_functions`: which weights are the
        exponentials of their parameters. The others are the parameters themselves.

        They must be cubics between its `breaks`, with continuous slopes, and lines outside them.
        It spares automatic derivatives at every node of an integral. None promises nothing.
        """
        return None

    def basis_functions(self, log_time: Array) -> Curve:
        """[parameters, ...]: the functions that `exponentiated` speaks of, and their slopes."""
        raise NotImplementedError

    def penalties(self) -> list[Penalty]:
        """Those on its parameters. A fit chooses their strengths by marginal likelihood."""
        return []

    def shape_penalties(self) -> list[Penalty]:
        """Those on a covariate's coefficients for its `shapes`."""
        return []

    @property
    def power_law(self) -> bool:
        """True promises that log H is a line in log time, which is inverted without a search."""
        return False

    @property
    def cost(self) -> int:
        """Roughly how many times the usual working memory an evaluation needs."""
        return 1

    @property
    def continuous(self) -> bool:
        """False says that the hazard may jump at its `breaks`."""
        return True

    @property
    def stepwise(self) -> bool:
        """True promises that the hazard is constant between its `breaks`."""
        return False

    def breaks(self) -> Floats:
        """Log times at which the hazard is not smooth. Integrals are cut there."""
        return np.zeros(0)

    def floor(self) -> Floor:
        """The constraint that keeps the hazard positive, if the parameters need one."""
        return Floor.none(len(self.names))

    def held_at_first(self) -> Bools:
        """Parameters that stay at their starting values while a simpler, nested model is fitted."""
        return np.zeros(len(self.names), bool)

    def other_starts(self, sample: EventSample, truncated: bool) -> list[Floats]:
        """Starting values that may lead to another maximum than `start` does."""
        return []

    def report(self, params: Array) -> Array:
        """The parameters as users read them, on the data's time scale. It must be affine."""
        return params

    def from_reported(self, reported: Array) -> Array:
        """The inverse of `report`."""
        zero = jnp.zeros(len(self.names))
        return jnp.linalg.inv(jax.jacfwd(self.report)(zero)) @ (reported - self.report(zero))

    @property
    def shapes(self) -> tuple[str, ...]:
        """The reported parameters that may depend on covariates."""
        return ()

    def directions(self, shapes: tuple[str, ...]) -> Floats:
        """[parameters, shapes]: well-scaled changes of the parameters that move these alone."""
        size = len(self.names)
        columns = np.linalg.inv(jax.jacfwd(self.report)(np.zeros(size)))
        chosen = columns[:, [self.names.index(name) for name in shapes]]
        return chosen / np.linalg.norm(chosen, axis=0)

    def absorbs(self, effect: str) -> bool:
        """Whether this effect gives another member of the family, which `moved` then finds."""
        return effect == self.additive

    def moved(self, reported: Array, effect: str, predictor: Array) -> Array:
        """The reported parameters of this hazard under an effect of the size `predictor`."""
        raise NotImplementedError

    @property
    def has_mean(self) -> bool:
        """Whether there is a `log_mean`. Otherwise the mean is integrated."""
        return False

    def log_mean(self, reported: Array) -> Array:
        """The log of the mean time to the event, which may be inf."""
        raise NotImplementedError

    def given(self, covariates: Array) -> "Baseline":
        """For a family that takes the covariates itself: its hazard for these [terms, ...]."""
        raise NotImplementedError

    @property
    def tolerance(self) -> float:
        """The error allowed in a log H that comes from numerical integration; else 0."""
        return 0.0

    def refined(self) -> "Baseline":
        """The same hazard, integrated more finely if it is integrated."""
        return self

    def over(self, first: Array, last: Array) -> "Baseline":
        """The same hazard, with any integration laid out for use between these log times."""
        return self


@dataclasses.dataclass(frozen=True)
class Centred(Baseline):
    """A baseline written in its reported parameters, which are `origin + basis @ params`."""

    origin: Array  # the starting values
    basis: Array

    def start(self, sample: EventSample) -> Floats:
        return np.zeros(len(self.origin))

    def report(self, params: Array) -> Array:
        origin = self.origin.reshape(-1, *[1] * (params.ndim - 1))
        if self.basis.ndim == 1:  # a diagonal
            return origin + self.basis.reshape(origin.shape) * params
        return origin + jnp.tensordot(self.basis, params, 1)

    def from_reported(self, reported: Array) -> Array:
        if self.basis.ndim == 1:
            return (reported - self.origin) / self.basis
        return super().from_reported(reported)


class Family(abc.ABC):
    """A kind of hazard, as a user names it before any data are seen."""

    @abc.abstractmethod
    def baseline(self, sample: EventSample) -> Baseline:
        """Fix whatever depends on the data."""

    @property
    def effects(self) -> tuple[str, ...]:
        """The ways in which covariates can act on it, the usual one first."""
        return ("ph", "po", "aft")

    @property
    def size(self) -> int:
        """The number of parameters, for a family that may have very many; else 0."""
        return 0

    def for_shapes(self) -> "Family":
        """The form of the family in which covariates act on its shape parameters."""
        return self

    def objection(self, sample: EventSample) -> str | None:
        """Why these events cannot carry the family, if they cannot."""
        return None

    @property
    def needs_data(self) -> bool:
        """Whether it takes knots from the data."""
        return self.simpler() is not None

    def coefficient_penalties(self, terms: int) -> list[Penalty]:
        """Any on the coefficients of so many standardised covariates."""
        return []

    def simpler(self) -> "Family | None":
        """The family to fall back on when the data cannot carry this one."""
        return None
