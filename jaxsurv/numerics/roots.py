"""Roots of increasing functions, elementwise and differentiable."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics.arrays import Array

_REACH = 2.0 ** np.arange(13)
_BISECTIONS = 56


def crossing(function: Callable[[Array], Array], target: Array, near: Array, most: float) -> Array:
    """Where an increasing function first reaches `target`; inf if it has not by `most`.

    The search widens from `near`, so far places, where the function may be poor, count only if
    nearer ones will not do. A NaN is taken for an overflow. The result has no derivative.
    """
    target = jax.lax.stop_gradient(target)

    def reached(x: Array) -> Array:
        return ~(jax.lax.stop_gradient(function(x)) < target)

    middle = jnp.broadcast_to(jnp.minimum(near, most), target.shape)
    downward = reached(middle)

    def widen(state: tuple[Array, Array, Array], reach: Array) -> tuple[tuple, None]:
        inner, outer, found = state
        further = jnp.minimum(middle + jnp.where(downward, -reach, reach), most)
        inner, outer = jnp.where(found, inner, outer), jnp.where(found, outer, further)
        return (inner, outer, found | (reached(outer) != downward)), None

    (inner, outer, found), _ = jax.lax.scan(widen, (middle, middle, downward & False), _REACH)

    def bisect(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        half = (ends[0] + ends[1]) / 2
        above = reached(half)
        return jnp.where(above, ends[0], half), jnp.where(above, half, ends[1])

    ends = jnp.minimum(inner, outer), jnp.maximum(inner, outer)
    _, upper = jax.lax.fori_loop(0, _BISECTIONS, bisect, ends)
    return jnp.where(found | downward, upper, jnp.inf)


def differentiable(gap: Callable[[Array], Array], root: Array) -> Array:
    """A `root` of the elementwise `gap`, given the derivatives of the implicit function theorem."""
    value, slope = jax.jvp(gap, (root,), (jnp.ones_like(root),))
    return root - (value - jax.lax.stop_gradient(value)) / jax.lax.stop_gradient(slope)
