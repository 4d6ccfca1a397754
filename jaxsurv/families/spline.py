"""Royston-Parmar splines, and the Weibull, which is the spline without inner knots."""

import dataclasses
import functools
import numbers
from collections.abc import Sequence
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from jaxsurv.arguments import choose
from jaxsurv.errors import DataError
from jaxsurv.families import standard
from jaxsurv.families.knots import quantile_knots, read_knots, refuse_many, well_spaced
from jaxsurv.families.location_scale import ScaledWeibull, matching
from jaxsurv.families.protocol import Baseline, Curve, EventSample, Family
from jaxsurv.numerics.arrays import Array, Bools, Floats, namespace
from jaxsurv.numerics.floor import Floor

# The least slope d log H / d log t that a fit may have, unless a lower one is a free maximum.
SLOPE_FLOOR = 0.01
# Automatic knots need this many events for each coefficient.
EVENTS_PER_COEFFICIENT = 3

# For each scale: the effect that shifts the spline, and the distribution that it is a quantile of.
_SCALES = {
    "hazard": ("ph", standard.extreme_value),
    "odds": ("po", standard.logistic),
    "normal": ("probit", standard.normal),
}


@dataclasses.dataclass(frozen=True)
class Weibull(Family):
    """H(t) = exp(`log_rate`) * t^`shape`. A shape that runs to 0 is held at 0.01.

    Its usual effect is "ph"; survreg's and flexsurv's "weibull" have "aft". With covariates on
    its shape it is reported as H(t) = (t / scale)^shape, by `log_scale` and `log_shape`.
    """

    def baseline(self, sample: EventSample) -> Baseline:
        return Spline(df=1).baseline(sample)

    def for_shapes(self) -> Family:
        return ScaledWeibull()


@dataclasses.dataclass(frozen=True)
class Spline(Family):
    """A natural cubic spline in x = log t (Royston and Parmar 2002):

        s(x) = gamma0 + gamma1 x + gamma2 v_1(x) + ...
        v_j(x) = (x - k_j)+^3 - l_j (x - k_min)+^3 - (1 - l_j) (x - k_max)+^3
        l_j = (k_max - k_j) / (k_max - k_min)

    The hazard is positive. If the likelihood has no maximum at which it is, the slope ds / dx is
    held at 0.01 or more.

    Args:
        df: one less than the number of knots, boundary knots included; 1 is the Weibull.
            Knots go at evenly spaced quantiles of the log event times. Where the events cannot
            carry them, fewer are used, with a warning.
        knots: times, boundary knots included. They set `df`, and are never reduced.
        scale: what the spline is. "hazard": log H(t). "odds": the log odds of an event by t.
            "normal": the probit of that risk. Covariates shift it, unless `effect` says otherwise.

    >>> Spline(knots=[0.5, 3, 6, 17]).df
    3
    """

    df: int = 2
    knots: Sequence[float] | None = None
    scale: str = "hazard"

    def __post_init__(self) -> None:
        choose(self.scale, _SCALES, "spline scale")
        if not isinstance(self.df, numbers.Integral) or self.df < 1:
            raise DataError(f"Spline df must be a whole number of at least 1, not {self.df!r}.")
        refuse_many(self.df + 1)
        if self.knots is None:
            return
        knots = read_knots(self.knots, "Spline", 2)
        if self.df not in (2, len(knots) - 1):
            raise DataError(f"{len(knots)} knots make df={len(knots) - 1}; leave df={self.df} out.")
        object.__setattr__(self, "knots", knots)
        object.__setattr__(self, "df", len(knots) - 1)

    def __repr__(self) -> str:
        size = f"df={self.df}" if self.knots is None else f"knots={self.knots}"
        return f"Spline({size}{'' if self.scale == 'hazard' else f', scale={self.scale!r}'})"

    @property
    def effects(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([_SCALES[self.scale][0], *super().effects]))

    def baseline(self, sample: EventSample) -> Baseline:
        if self.df == 1:
            knots = sample.centre + np.array([-1.0, 1.0]) / sample.shape
        else:
            knots = self._knots(sample)
        return SplineBaseline.on(knots, self.scale)

    def objection(self, sample: EventSample) -> str | None:
        if self.simpler() is None:
            return None
        events = int(sample.counts.sum())
        if events < self._least_events:
            return f"it has only {events} event{'s' * (events != 1)}"
        if not well_spaced(self._knots(sample)) or len(sample.log_times) <= self.df:
            return "its events fall at too few distinct times"
        return None

    def simpler(self) -> Family | None:
        automatic = self.knots is None and self.df > 1
        return Spline(self.df - 1, scale=self.scale) if automatic else None

    def _knots(self, sample: EventSample) -> Floats:
        if self.knots is not None:
            return np.log(np.array(self.knots))
        knots = quantile_knots(sample.log_times, sample.counts, self.df)
        if sample.xp is np:
            return knots
        return sample.xp.where(sample.counts.sum() < self._least_events, np.nan, knots)

    @property
    def _least_events(self) -> int:
        return EVENTS_PER_COEFFICIENT * (self.df + 1)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SplineBaseline(Baseline):
    """A spline in a basis that is orthonormal over its knots, whatever the unit of time."""

    log_knots: Array  # [df + 1]
    # [df + 1, df + 1]: from parameters to the gammas of log time mapped onto [0, 1].
    to_gamma: Array
    scale: str = dataclasses.field(metadata={"static": True})

    level_first = True

    @classmethod
    def on(cls, log_knots: Floats, scale: str = "hazard") -> "SplineBaseline":
        """The baseline with these knots."""
        xp = namespace(log_knots)
        basis = _basis(log_knots, _grid(len(log_knots)) @ log_knots, 0, xp)
        triangle = xp.linalg.qr(basis.T / np.sqrt(basis.shape[1]), mode="r")
        return cls(log_knots, xp.linalg.inv(triangle * xp.sign(xp.diag(triangle))[:, None]), scale)

    @property
    def names(self) -> tuple[str, ...]:
        size = len(self.log_knots)
        weibull = size == 2 and self.scale == "hazard"
        return ("log_rate", "shape") if weibull else tuple(f"gamma{j}" for j in range(size))

    @property
    def linear(self) -> bool:
        return self.scale == "hazard"

    @property
    def power_law(self) -> bool:
        return self.linear and len(self.log_knots) == 2

    @property
    def exponentiated(self) -> Bools | None:
        return np.zeros(len(self.log_knots), bool) if self.linear else None

    def basis_functions(self, log_time: Array) -> Curve:
        xp = namespace(self.log_knots, log_time)
        basis = _traced_basis if xp is jnp else functools.partial(_basis, xp=np)
        raw = (basis(self.log_knots, log_time, derivative) for derivative in (0, 1))
        return Curve(*(xp.tensordot(self.to_gamma.T, each, 1) for each in raw))

    @property
    def additive(self) -> str:  # type: ignore[override]
        return _SCALES[self.scale][0]

    def start(self, sample: EventSample) -> Floats:
        (level, slope), knots = matching(sample, self.scale), self.log_knots
        line = (
            sample.shape / slope * (knots[0] - sample.centre),
            sample.shape / slope * (knots[-1] - knots[0]),
        )
        gamma = sample.xp.array([level + line[0], line[1], *[0] * (len(knots) - 2)])
        return sample.xp.linalg.solve(self.to_gamma, gamma)

    def log_cumulative_hazard(self, params: Array, log_time: Array) -> Array:
        return _SCALES[self.scale][1](self._spline(params, log_time, 0)).log_cumulative

    def slope(self, params: Array, log_time: Array) -> Array:
        if self.linear:
            return self._spline(params, log_time, 1)
        return self.curve(params, log_time).slope

    def curve(self, params: Array, log_time: Array) -> Curve:
        curve = _SCALES[self.scale][1](self._spline(params, log_time, 0))
        return curve._replace(slope=curve.slope * self._spline(params, log_time, 1))

    def _spline(self, params: Array, log_time: Array, derivative: int) -> Array:
        gamma = jnp.tensordot(self.to_gamma, params, 1)
        if len(gamma) == 2:  # a line fuses with its neighbours, which a matrix product would not
            slope = gamma[1] / (self.log_knots[1] - self.log_knots[0])
            if derivative:
                return jnp.broadcast_to(slope, log_time.shape)
            return gamma[0] + slope * (log_time - self.log_knots[0])
        basis = _traced_basis(self.log_knots, log_time, derivative)
        return jnp.tensordot(gamma, basis, 1) if gamma.ndim == 1 else (gamma * basis).sum(axis=0)

    def breaks(self) -> Floats:
        return self.log_knots if len(self.log_knots) > 2 else np.zeros(0)

    def floor(self) -> Floor:
        # The slope is quadratic between knots and constant outside them.
        xp, knots = namespace(self.log_knots), self.log_knots
        start, middle, end = (
            _basis(knots, x, 1, xp).T @ self.to_gamma
            for x in (knots[:-1], (knots[:-1] + knots[1:]) / 2, knots[1:])
        )
        pieces = [start, 4 * middle - 3 * start - end, 2 * (start + end) - 4 * middle]
        lift = xp.linalg.inv(self.to_gamma)[:, 1] * (knots[-1] - knots[0])
        return Floor.under(xp.stack(pieces, axis=1), SLOPE_FLOOR, lift)

    def held_at_first(self) -> Bools:
        return np.arange(len(self.log_knots)) >= 2  # with these at 0 the spline is a line

    def other_starts(self, sample: EventSample, truncated: bool) -> list[Floats]:
        # Under truncation only the rise of H is seen, which a high and flat log H gives too.
        # Without it, the likelihood of one event is concave.
        if not truncated or len(self.log_knots) == 2:
            return []
        start, level = self.start(sample), np.arange(len(self.log_knots)) == 0
        return [sample.xp.where(level, start - np.log(x), x * start) for x in (1 / 12, 2.5)]

    @property
    def shapes(self) -> tuple[str, ...]:
        return self.names[1:]

    def directions(self, shapes: tuple[str, ...]) -> Floats:
        # These move gamma0 too, by a multiple of the covariate that its main effect takes up.
        return np.eye(len(self.log_knots))[:, 1:]

    def absorbs(self, effect: str) -> bool:
        return effect == self.additive or (effect == "aft" and len(self.log_knots) == 2)

    def moved(self, reported: Array, effect: str, predictor: Array) -> Array:
        return reported.at[0].add(-reported[1] * predictor if effect == "aft" else predictor)

    @property
    def has_mean(self) -> bool:
        return self.power_law

    def log_mean(self, reported: Array) -> Array:
        return gammaln(1 + 1 / reported[1]) - reported[0] / reported[1]

    def report(self, params: Array) -> Array:
        gamma = self.to_gamma @ params
        first, span = self.log_knots[0], self.log_knots[-1] - self.log_knots[0]
        line = jnp.stack([gamma[0] - gamma[1] * first / span, gamma[1] / span])
        return jnp.concatenate([line, gamma[2:] / span**3])


def _grid(knots: int) -> Floats:
    """[points, knots]: the weights that give eight points between each pair of knots."""
    places = np.linspace(0, knots - 1, 8 * (knots - 1) + 1)
    return np.maximum(1 - np.abs(places[:, None] - np.arange(knots)), 0)


def _basis(log_knots: Array, log_time: Array, derivative: int, xp: ModuleType) -> Array:
    """[df + 1, ...]: 1, z and the v_j(z), or their derivatives in log time.

    z is log time with the boundary knots mapped to 0 and 1. `xp` is numpy or jax.numpy.
    """
    span = log_knots[-1] - log_knots[0]
    z = (log_time - log_knots[0]) / span
    inner = ((log_knots[1:-1] - log_knots[0]) / span).reshape((-1,) + (1,) * z.ndim)
    within = xp.minimum(xp.maximum(z, 0.0), 1.0)[None]
    past = xp.maximum(within - inner, 0.0)
    slopes = 3 * (past**2 - (1 - inner) * within**2)
    one = xp.ones_like(within)
    if derivative:
        return xp.concatenate([0 * one, one, slopes]) / span
    # Past the last knot v_j is a line; continuing it as one avoids cancelling large cubes.
    values = (
        past * past * past - (1 - inner) * (within * within * within) + slopes * (z[None] - within)
    )
    return xp.concatenate([one, z[None], values])


# A kernel uses the basis dozens of times, and under jit it is traced once for each shape.
_traced_basis = jax.jit(functools.partial(_basis, xp=jnp), static_argnums=2)
