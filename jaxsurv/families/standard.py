"""Standard distributions on the real line, each as log H(w) and its slope d log H / dw."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc, gammaln

from jaxsurv.families.protocol import Curve
from jaxsurv.numerics.arrays import Array
from jaxsurv.numerics.quadrature import gauss
from jaxsurv.numerics.special import (
    cloglog,
    elementwise,
    exp_remainder,
    log_exprel,
    log_softplus,
    polynomial,
)

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_RULE = gauss(18)
# A tail is integrated until the density has fallen by this many factors of e.
_DEPTH = 38.0
# Past this q w the tail is below exp(-e^100), and is continued by its asymptote.
_FAR = 100.0


def extreme_value(w: Array) -> Curve:
    """The log of a unit exponential."""
    return Curve(w, jnp.ones_like(w))


def logistic(w: Array) -> Curve:
    """S(w) = 1 / (1 + e^w)."""
    log_cumulative = log_softplus(w)
    return Curve(log_cumulative, jnp.exp(-jnp.logaddexp(0.0, -w) - log_cumulative))


def normal(w: Array) -> Curve:
    """S(w) = 1 - Phi(w)."""
    upper = w >= 0
    return _from_tail(upper, -w * w / 2 - _LOG_ROOT_TWO_PI, _log_mills(jnp.where(upper, w, -w)))


def log_gamma(w: Array, q: Array) -> Curve:
    """log(q^2 G) / q, where G is gamma with shape a = 1 / q^2. At q = 0 it is the normal.

    Its tails are the incomplete gamma functions at a e^(q w), which JAX cannot differentiate
    twice in a. They are integrated here from a form of the density that is smooth through q = 0:

        log f(w) = -w^2 (e^y - 1 - y) / y^2 - log(2 pi) / 2 - stirling(q),    y = q w
    """
    w, q = jnp.broadcast_arrays(w, q)
    upper, excess = w >= 0, jnp.maximum(q * w - _FAR, 0)
    w = jnp.where(excess > 0, _FAR / jnp.where(excess > 0, q, 1.0), w)
    side = jnp.where(upper, 1.0, -1.0)  # changing the signs of w and q swaps the tails
    curve = _from_tail(upper, *_log_gamma_tail(side * w, side * q))
    return curve._replace(log_cumulative=curve.log_cumulative + jnp.where(upper, excess, 0))


def log_gamma_moment(sigma: Array, q: Array) -> Array:
    """log E exp(sigma W) for `log_gamma`, in a form that is smooth through q = 0.

    With y = sigma q it is infinite from y = -1 down, and else, by Stirling's formula,

        ((1 + y) log(1 + y) - y) / q^2 - log(1 + y) / 2 + stirling(q / sqrt(1 + y)) - stirling(q)
    """
    finite = sigma * q > -1
    log = jnp.log1p(jnp.where(finite, sigma * q, 0.0))
    first = sigma**2 * exp_remainder(-log) * jnp.exp(log - 2 * log_exprel(log))
    total = first - log / 2 + _stirling(q * jnp.exp(-log / 2)) - _stirling(q)
    return jnp.where(finite, total, jnp.inf)


def _from_tail(upper: Array, log_density: Array, log_ratio: Array) -> Curve:
    """From the density, and the ratio to it of the upper or else the lower tail."""
    log_tail = log_density + log_ratio
    log_cumulative = jnp.where(upper, jnp.log(-log_tail), cloglog(log_tail))
    # The hazard is 1 / ratio in the upper tail, and F / (S ratio) in the lower.
    lower = log_tail - log_cumulative - jnp.log1p(-jnp.exp(log_tail))
    return Curve(log_cumulative, jnp.exp(jnp.where(upper, -log_cumulative, lower) - log_ratio))


@elementwise
@jax.jit
def _log_mills(w: Array) -> Array:
    """log((1 - Phi(w)) / phi(w)) for w >= 0; from 5 on, by Laplace's continued fraction."""
    near = w < 5
    close, far = jnp.where(near, w, 0.0), jnp.where(near, 5.0, w)
    above, below = (polynomial(each, 1 / (far * far)) for each in _convergent(26))
    ratio = jnp.where(near, erfc(close / math.sqrt(2)) / 2, above / (below * far))
    return jnp.log(ratio) + jnp.where(near, close * close / 2 + _LOG_ROOT_TWO_PI, 0)


def _convergent(depth: int) -> list[list[float]]:
    """Numerator and denominator of 1 / (1 + s / (1 + 2 s / (1 + ...))), as polynomials in s."""
    s, one = np.polynomial.Polynomial([0, 1]), np.polynomial.Polynomial([1])
    before, now = (0 * one, one), (one, one)
    for k in range(1, depth + 1):
        before, now = now, (now[0] + k * s * before[0], now[1] + k * s * before[1])
    return [each.coef.real.tolist() for each in now]


def _stirling(q: Array) -> Array:
    """log Gamma(a) less Stirling's formula for it, at a = 1 / q^2."""
    near = jnp.abs(q) < 0.25
    square, a = jnp.where(near, q, 0.0) ** 2, 1 / jnp.where(near, 1.0, q) ** 2
    terms = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156]
    direct = gammaln(a) - (a - 0.5) * jnp.log(a) + a - _LOG_ROOT_TWO_PI
    return jnp.where(near, square * polynomial(terms, square * square), direct)


@elementwise
@jax.jit
def _log_gamma_tail(w: Array, q: Array) -> tuple[Array, Array]:
    """log f(w), and log of the integral of f(w + s) / f(w) over s > 0, for w >= 0."""
    remainder = exp_remainder(q * w)
    slope, curvature = w * (1 + q * w * remainder), jnp.exp(q * w)
    edges = _tail_edges(*jax.lax.stop_gradient((slope, curvature, q)))
    s = _RULE.on(edges[:-1], edges[1:])
    fall = _fall(s, *(each[None, None] for each in (slope, curvature, q)))
    weights = _RULE.weights.reshape(-1, *[1] * edges.ndim) * jnp.diff(edges, axis=0)[None]
    log_density = -w * w * remainder - _LOG_ROOT_TWO_PI - _stirling(q)
    return log_density, jnp.log((weights * jnp.exp(-fall)).sum(axis=(0, 1)))


def _fall(s: Array, slope: Array, curvature: Array, q: Array) -> Array:
    """log f(w) - log f(w + s), which is convex in s."""
    return s * (slope + curvature * s * exp_remainder(q * s))


def _tail_edges(slope: Array, curvature: Array, q: Array) -> Array:
    """[4, ...]: three panels out to `_DEPTH`. Two of them hold the bend of length 1 / |q|."""
    size, scaled = jnp.abs(q), _DEPTH / curvature
    concave = (scaled * size + jnp.sqrt((scaled * size) ** 2 + 8 * scaled)) / 2
    convex = jnp.minimum(jnp.sqrt(2 * scaled), jnp.log(2 + 2 * scaled * q * q) / size)
    end = jnp.minimum(_DEPTH / jnp.abs(slope), jnp.where(q > 0, convex, concave))
    for _ in range(2):  # those are upper bounds, and so are Newton's steps from them
        rate = slope + curvature * end * (1 + q * end * exp_remainder(q * end))
        end -= (_fall(end, slope, curvature, q) - _DEPTH) / rate
    inner = [jnp.minimum(share * end, bends / size) for share, bends in ((0.25, 6), (0.55, 32))]
    return jnp.stack([np.zeros(end.shape), *inner, end])
