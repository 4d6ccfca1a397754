"""Functions on the log scale, whose values and derivatives stay accurate far into the tails.

Each branch of a `where` is given a harmless argument where it is not chosen, since a NaN there
would reach the gradient.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxsurv.numerics.arrays import Array

# Below this exponent, two terms of a series are exact to rounding.
_SMALL = -20.0
# exp of this is finite, with room to spare.
LARGEST_LOG = 600.0


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """c0 + c1 x + c2 x^2 + ..."""
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


@polynomial.defjvp
def _(coefficients: Sequence[float], primals: tuple[Array], tangents: tuple[Array]) -> tuple:
    # Differentiating the loop instead would make a far larger program to compile.
    derivative = [k * c for k, c in enumerate(coefficients)][1:] or [0.0]
    return polynomial(coefficients, *primals), polynomial(derivative, *primals) * tangents[0]


@jax.custom_jvp
def log1m_exp_exp(u: Array) -> Array:
    """log(1 - exp(-e^u)), the inverse of `cloglog`."""
    e = _capped_exp(u)
    return jnp.where(u < _SMALL, u - e / 2, jnp.log(-jnp.expm1(-e)))


@jax.custom_jvp
def _log1m_exp_exp_slope(u: Array) -> Array:
    e = _capped_exp(u)
    return jnp.where(u < _SMALL, 1 - e / 2, e * jnp.exp(-e) / -jnp.expm1(-e))


def _log1m_exp_exp_bend(u: Array) -> Array:
    e, slope = _capped_exp(u), _log1m_exp_exp_slope(u)
    return jnp.where(u < _SMALL, -e / 2, slope * (1 - slope - e))


def _capped_exp(u: Array) -> Array:
    return jnp.exp(jnp.where(u > 7, 7, u))  # past this, exp(-e^u) is 0


@jax.custom_jvp
def log_expm1(x: Array) -> Array:
    """log(e^x - 1)."""
    return x + jnp.log(-jnp.expm1(-x))


@jax.custom_jvp
def _log_expm1_slope(x: Array) -> Array:
    return -1 / jnp.expm1(-x)


# These are in every row of every likelihood, and autodiff's derivatives of them are far longer.
log1m_exp_exp.defjvps(lambda tangent, _, u: _log1m_exp_exp_slope(u) * tangent)
_log1m_exp_exp_slope.defjvps(lambda tangent, _, u: _log1m_exp_exp_bend(u) * tangent)
log_expm1.defjvps(lambda tangent, _, x: _log_expm1_slope(x) * tangent)
_log_expm1_slope.defjvps(lambda tangent, slope, _: slope * (1 - slope) * tangent)


def cloglog(log_p: Array) -> Array:
    """log(-log(1 - p)), from log p."""
    small, p = log_p < _SMALL, jnp.exp(log_p)
    return jnp.where(small, log_p + p / 2, jnp.log(-jnp.log1p(-jnp.where(small, 0.5, p))))


def log_softplus(s: Array) -> Array:
    """log(log(1 + e^s)), the inverse of `log_expm1_exp`."""
    small = s < _SMALL
    series = s - jnp.exp(jnp.where(small, s, 0.0)) / 2
    return jnp.where(small, series, jnp.log(jnp.logaddexp(0.0, jnp.where(small, 0.0, s))))


def log_expm1_exp(u: Array) -> Array:
    """log(exp(e^u) - 1)."""
    return jnp.exp(jnp.where(u > LARGEST_LOG, LARGEST_LOG, u)) + log1m_exp_exp(u)


def log_exprel(y: Array) -> Array:
    """log((e^y - 1) / y), which is 0 at 0."""
    near = jnp.abs(y) < 0.5
    close, size = jnp.where(near, y, 0.0), jnp.abs(jnp.where(near, 1.0, y))
    far = jnp.maximum(y, 0) + jnp.log(-jnp.expm1(-size)) - jnp.log(size)
    return jnp.where(near, jnp.log1p(close * exp_remainder(close)), far)


def exp_remainder(y: Array) -> Array:
    """(e^y - 1 - y) / y^2, which is 1/2 at 0."""
    near = jnp.abs(y) < 0.5
    series = polynomial([1 / math.factorial(k) for k in range(2, 16)], jnp.where(near, y, 0.0))
    far = jnp.where(near, 1.0, y)
    return jnp.where(near, series, (jnp.exp(far) - 1 - far) / far / far)


def elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    """A costly function of arrays of one shape, made to take each partial derivative only once.

    Autodiff would otherwise pass through it again for every parameter behind its arguments.
    """
    wrapped = jax.custom_jvp(function)

    def with_partials(*args: Array) -> tuple[Any, list[Any]]:
        def along(k: int) -> tuple[Any, Any]:
            return jax.jvp(
                lambda x: function(*args[:k], x, *args[k + 1 :]),
                (args[k],),
                (jnp.ones_like(args[k]),),
            )

        pairs = [along(k) for k in range(len(args))]
        return pairs[0][0], [partial for _, partial in pairs]

    @wrapped.defjvp
    def _(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Any, Any]:
        value, partials = elementwise(with_partials)(*primals)

        def chain(*each: Array) -> Array:
            return sum(partial * tangent for partial, tangent in zip(each, tangents, strict=True))

        return value, jax.tree.map(chain, *partials)

    return wrapped
