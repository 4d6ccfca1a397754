"""Families whose log hazard is constant, piecewise constant or linear in time."""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.arguments import read_breaks
from jaxsurv.errors import DataError
from jaxsurv.families.protocol import Baseline, Centred, EventSample, Family
from jaxsurv.numerics.arrays import Array, Floats
from jaxsurv.numerics.special import LARGEST_LOG, log_exprel

# A time this near a break, relatively, is at the break, and so in the piece that ends there.
_ROUNDING = 1e-11


@dataclasses.dataclass(frozen=True)
class Exponential(Family):
    """h(t) = exp(`log_rate`)."""

    def baseline(self, sample: EventSample) -> Baseline:
        return _Exponential(sample.xp.array([sample.level - sample.centre]), np.ones(1))


@dataclasses.dataclass(frozen=True)
class Gompertz(Family):
    """h(t) = exp(`log_rate` + `shape` t).

    With a negative shape some never fail: S(t) falls only to exp(rate / shape), and the mean is
    infinite.
    """

    def baseline(self, sample: EventSample) -> Baseline:
        xp = sample.xp
        time = xp.exp(sample.centre)
        # The crude Weibull's hazard at that time; and its trend, if that keeps H moderate.
        log_hazard = sample.level + xp.log(sample.shape) - sample.centre
        unit = xp.sqrt(xp.average((xp.exp(sample.log_times) - time) ** 2, weights=sample.counts))
        unit = xp.maximum(unit, time / sample.shape / 2)
        shape = xp.clip(
            (sample.shape - 1) / time, 0, 8 / xp.maximum(xp.exp(sample.log_end) - time, unit)
        )
        origin = xp.array([log_hazard - shape * time, shape])
        return _Gompertz(origin, xp.array([[1, -time / unit], [0, 1 / unit]]))


@dataclasses.dataclass(frozen=True)
class PiecewiseExponential(Family):
    """h(t) = exp(`log_rate1`) on (0, b1], exp(`log_rate2`) on (b1, b2], and so on.

    Args:
        breaks: the times b1, b2, ... at which the hazard changes.
    """

    breaks: Sequence[float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "breaks", read_breaks(self.breaks))
        if not self.breaks:
            raise DataError("PiecewiseExponential needs a break; for none, use Exponential().")

    def baseline(self, sample: EventSample) -> Baseline:
        ones = np.ones(len(self.breaks) + 1)
        return _Piecewise(
            ones * (sample.level - sample.centre), ones, np.log(np.array(self.breaks))
        )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Exponential(Centred):
    names = ("log_rate",)
    linear = True
    power_law = True
    stepwise = True
    has_mean = True

    def log_mean(self, reported: Array) -> Array:
        return -reported[0]

    def log_cumulative_hazard(self, params: Array, log_time: Array) -> Array:
        return self.report(params)[0] + log_time

    def absorbs(self, effect: str) -> bool:
        return effect != "po"

    def moved(self, reported: Array, effect: str, predictor: Array) -> Array:
        return reported + (predictor if effect == "ph" else -predictor)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Gompertz(Centred):
    names = ("log_rate", "shape")
    shapes = ("shape",)
    additive: ClassVar[str | None] = "ph"

    def log_cumulative_hazard(self, params: Array, log_time: Array) -> Array:
        log_rate, shape = self.report(params)
        return log_rate + log_time + log_exprel(shape * jnp.exp(log_time))

    def slope(self, params: Array, log_time: Array) -> Array:
        return jnp.exp(-log_exprel(-self.report(params)[1] * jnp.exp(log_time)))

    def absorbs(self, effect: str) -> bool:
        return effect != "po"

    def moved(self, reported: Array, effect: str, predictor: Array) -> Array:
        if effect == "ph":
            return reported.at[0].add(predictor)
        return jnp.stack([reported[0] - predictor, reported[1] * jnp.exp(-predictor)])


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Piecewise(Centred):
    log_breaks: Array

    continuous = False
    stepwise = True
    additive: ClassVar[str | None] = "ph"

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"log_rate{j + 1}" for j in range(len(self.origin)))

    def log_cumulative_hazard(self, params: Array, log_time: Array) -> Array:
        rates, edges = jnp.exp(self.report(params)), jnp.exp(self.log_breaks)
        at_edges = jnp.cumsum(rates[:-1] * jnp.diff(edges, prepend=0.0))
        piece = self._piece(log_time)
        later, before = piece > 0, jnp.maximum(piece - 1, 0)
        time = jnp.exp(jnp.where(later, jnp.minimum(log_time, LARGEST_LOG), self.log_breaks[0]))
        total = at_edges[before] + rates[piece] * (time - edges[before])
        return jnp.where(later, jnp.log(total), self.report(params)[0] + log_time)

    def breaks(self) -> Floats:
        return self.log_breaks

    def moved(self, reported: Array, effect: str, predictor: Array) -> Array:
        return reported + predictor

    def _piece(self, log_time: Array) -> Array:
        ends = self.log_breaks + _ROUNDING
        return jnp.searchsorted(ends, log_time, method="compare_all")
