"""Families in which log T = mu + sigma W, for a standard distribution of W."""

import abc
import dataclasses
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from scipy.special import gammaincinv, ndtri

from jaxsurv.families import standard
from jaxsurv.families.protocol import Baseline, Centred, Curve, EventSample, Family
from jaxsurv.numerics.arrays import Array, Bools, Floats


class _Accelerated(Family):
    @property
    def effects(self) -> tuple[str, ...]:
        return ("aft", "ph", "po")


@dataclasses.dataclass(frozen=True)
class LogNormal(_Accelerated):
    """log T is normal with mean `mu` and standard deviation exp(`log_sigma`)."""

    def baseline(self, sample: EventSample) -> Baseline:
        w, slope = matching(sample, "normal")
        xp, sigma = sample.xp, slope / sample.shape
        return _LogNormal(
            xp.array([sample.centre - sigma * w, xp.log(sigma)]), xp.array([sigma, 1])
        )


@dataclasses.dataclass(frozen=True)
class LogLogistic(_Accelerated):
    """S(t) = 1 / (1 + (t / scale)^shape), reported as `log_scale` and `log_shape`.

    Its mean is infinite for a shape of 1 or less.
    """

    def baseline(self, sample: EventSample) -> Baseline:
        w, slope = matching(sample, "odds")
        xp, sigma = sample.xp, slope / sample.shape
        return _LogLogistic(
            xp.array([sample.centre - sigma * w, -xp.log(sigma)]), xp.array([sigma, 1])
        )


@dataclasses.dataclass(frozen=True)
class Gamma(_Accelerated):
    """f(t) = rate^shape t^(shape - 1) exp(-rate t) / Gamma(shape): `log_rate` and `log_shape`."""

    def baseline(self, sample: EventSample) -> Baseline:
        xp, shape = sample.xp, sample.shape**1.6  # which roughly matches the Weibull's spread
        if xp is np:
            log_quantile = np.log(max(gammaincinv(shape, _risk(sample)), 1e-100))
        else:  # JAX lacks that function; this is its form for a low risk
            log_quantile = (sample.level + gammaln(shape + 1)) / shape
        origin = xp.array([log_quantile - sample.centre, xp.log(shape)])
        return _Gamma(origin, xp.array([[1 / sample.shape, 1], [0, 1]]))


@dataclasses.dataclass(frozen=True)
class GeneralizedGamma(_Accelerated):
    """log T = mu + sigma log(q^2 G) / q, with G gamma of shape 1 / q^2: `mu`, `log_sigma`, `q`.

    It is the Weibull at q = 1, the gamma at q = sigma and the log-normal at q = 0, and q may be
    negative. These are the parameters of flexsurv's "gengamma".
    """

    def baseline(self, sample: EventSample) -> Baseline:
        xp = sample.xp
        origin = xp.array([-sample.log_rate / sample.shape, -xp.log(sample.shape), 1])
        return _GeneralizedGamma(origin, xp.array([1 / sample.shape, 1, 1]))


@dataclasses.dataclass(frozen=True, repr=False)
class ScaledWeibull(Family):
    """H(t) = (t / scale)^shape, the Weibull in the form that suits covariates on its shape."""

    def __repr__(self) -> str:
        return "Weibull()"

    def baseline(self, sample: EventSample) -> Baseline:
        origin = np.array([-sample.log_rate / sample.shape, np.log(sample.shape)])
        return _Weibull(origin, np.array([1 / sample.shape, 1]))


def _risk(sample: EventSample) -> float:
    return sample.xp.clip(-sample.xp.expm1(-sample.xp.exp(sample.level)), 1e-12, 0.99)


def matching(sample: EventSample, scale: str) -> tuple[float, float]:
    """Where the scale's standard distribution has the sample's crude risk, and its slope there."""
    if scale == "hazard":
        return sample.level, 1.0
    xp, risk = sample.xp, _risk(sample)
    probit: Any = ndtri if xp is np else jax.scipy.special.ndtri
    w = xp.log(risk / (1 - risk)) if scale == "odds" else probit(risk)
    density = risk * (1 - risk) if scale == "odds" else xp.exp(-w * w / 2) / np.sqrt(2 * np.pi)
    return w, density / (1 - risk) / -xp.log1p(-risk)


class _LocationScale(Centred):
    """The first reported parameter sets the location, and the others are shapes."""

    additive: ClassVar[str | None] = "aft"
    has_mean = True

    @abc.abstractmethod
    def standard(self, w: Array, reported: Array) -> Curve:
        """The distribution of W."""

    def located(self, reported: Array) -> tuple[Array, Array]:
        """mu, and 1 / sigma."""
        return reported[0], jnp.exp(-reported[1])

    def curve(self, params: Array, log_time: Array) -> Curve:
        reported = self.report(params)
        mu, precision = self.located(reported)
        curve = self.standard((log_time - mu) * precision, reported)
        return curve._replace(slope=curve.slope * precision)

    def log_cumulative_hazard(self, params: Array, log_time: Array) -> Array:
        return self.curve(params, log_time).log_cumulative

    def slope(self, params: Array, log_time: Array) -> Array:
        return self.curve(params, log_time).slope

    @property
    def shapes(self) -> tuple[str, ...]:
        return self.names[1:]

    def moved(self, reported: Array, effect: str, predictor: Array) -> Array:
        return reported.at[0].add(predictor)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _LogNormal(_LocationScale):
    names = ("mu", "log_sigma")

    def standard(self, w: Array, reported: Array) -> Curve:
        return standard.normal(w)

    def log_mean(self, reported: Array) -> Array:
        return reported[0] + jnp.exp(2 * reported[1]) / 2


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Weibull(_LocationScale):
    names = ("log_scale", "log_shape")

    def standard(self, w: Array, reported: Array) -> Curve:
        return standard.extreme_value(w)

    def log_mean(self, reported: Array) -> Array:
        return reported[0] + gammaln(1 + jnp.exp(-reported[1]))

    def located(self, reported: Array) -> tuple[Array, Array]:
        return reported[0], jnp.exp(reported[1])


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _LogLogistic(_Weibull):
    def standard(self, w: Array, reported: Array) -> Curve:
        return standard.logistic(w)

    def log_mean(self, reported: Array) -> Array:
        finite = reported[1] > 0
        sigma = jnp.where(finite, jnp.exp(-reported[1]), 0.5)
        return jnp.where(finite, reported[0] - jnp.log(jnp.sinc(sigma)), jnp.inf)

    def absorbs(self, effect: str) -> bool:
        return effect != "ph"

    def moved(self, reported: Array, effect: str, predictor: Array) -> Array:
        return reported.at[0].add(
            predictor if effect == "aft" else -predictor / jnp.exp(reported[1])
        )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _GeneralizedGamma(_LocationScale):
    names = ("mu", "log_sigma", "q")
    cost = 8

    def standard(self, w: Array, reported: Array) -> Curve:
        return standard.log_gamma(w, reported[2])

    def log_mean(self, reported: Array) -> Array:
        return reported[0] + standard.log_gamma_moment(jnp.exp(reported[1]), reported[2])

    def held_at_first(self) -> Bools:
        return np.array([False, False, True])  # at the Weibull

    def other_starts(self, sample: EventSample, truncated: bool) -> list[Floats]:
        return [np.array([-0.5, 0.3, -1.5])]  # beyond the log-normal


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Gamma(_LocationScale):
    names = ("log_rate", "log_shape")
    cost = 8

    def standard(self, w: Array, reported: Array) -> Curve:
        return standard.log_gamma(w, jnp.exp(-reported[1] / 2))

    def log_mean(self, reported: Array) -> Array:
        return reported[1] - reported[0]

    def located(self, reported: Array) -> tuple[Array, Array]:
        return reported[1] - reported[0], jnp.exp(reported[1] / 2)

    def moved(self, reported: Array, effect: str, predictor: Array) -> Array:
        return reported.at[0].add(-predictor)
