"""A cumulative hazard from a log hazard, by Gauss-Legendre panels in log time."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from jaxsurv.families.protocol import Curve
from jaxsurv.numerics.arrays import Array
from jaxsurv.numerics.quadrature import gauss

_RULE = gauss(8)
# Edges of the panels before the first event, in log time.
_DEPTHS = np.array([32.0, 16.0, 8.0, 4.0, 2.0, 1.0, 0.5])


def curve(
    log_hazard: Callable[[Array], Array], x: Array, span: Array, breaks: Array, level: int
) -> Curve:
    """log H and its slope at one log time `x`, for a `log_hazard` of one log time.

    Fixed panels cover the `span` of the data, so that under `vmap` all times share them, and a
    further one runs from the last edge before `x`. Each `level` halves the panels and goes deeper
    towards zero, where a power law ends the integral.
    """

    def log_integrand(x: Array) -> Array:
        return log_hazard(x) + x

    def log_integrals(lower: Array, upper: Array) -> Array:
        nodes = _RULE.on(lower, upper)
        values = jax.vmap(jax.vmap(log_integrand))(nodes)
        # An empty panel adds nothing, and must not make a logarithm infinite.
        width = jnp.where(upper > lower, upper - lower, 1e-200)
        return logsumexp(values + np.log(_RULE.weights)[:, None], axis=0) + jnp.log(width)

    first, _, last = span
    depths = np.concatenate([64.0 * 2.0 ** np.arange(min(level, 2))[::-1], _DEPTHS])
    # Half the edges are even in time, since a hazard that bends in t does so late in log t.
    share = np.linspace(0, 1, 6)
    even = last + jnp.log(share[1:-1] + (1 - share[1:-1]) * jnp.exp(first - last))
    edges = jnp.sort(
        jnp.concatenate([first - depths, first + (last - first) * share, even, breaks])
    )
    edges = jnp.interp(
        np.arange((len(edges) - 1) * 2**level + 1) / 2**level, np.arange(len(edges)), edges
    )
    start, power = jax.jvp(log_integrand, (edges[0],), (jnp.ones(()),))
    power = jnp.maximum(power, 1e-3)  # if the integral diverges, no two levels will agree
    pieces = jnp.concatenate([(start - jnp.log(power))[None], log_integrals(edges[:-1], edges[1:])])
    _, at_edges = jax.lax.scan(lambda a, b: (jnp.logaddexp(a, b),) * 2, pieces[0], pieces[1:])
    at_edges = jnp.concatenate([pieces[:1], at_edges])

    before = x <= edges[0]
    at = jnp.where(before, edges[1], x)
    panel = jnp.searchsorted(edges, at, method="compare_all") - 1
    # Past the data this panel can be long, so from level 2 on it is divided too.
    rest = jnp.linspace(edges[panel], at, 2 ** max(level - 1, 0) + 1)
    total = jnp.logaddexp(at_edges[panel], logsumexp(log_integrals(rest[:-1], rest[1:])))
    # A hair earlier, so that the hazard at a break is that of the piece which ends there.
    slope = jnp.exp(log_integrand(at - 1e-14 * (1 + jnp.abs(at))) - total)
    return Curve(
        jnp.where(before, pieces[0] + power * (x - edges[0]), total),
        jnp.where(before, power, slope),
    )
