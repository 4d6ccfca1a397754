"""The forward equations dP / dt = P Q(t) across short panels, by Gauss collocation.

The solution is a polynomial on each panel, which meets the equations at five nodes. That is of
order 10, and stable for any rates. With constant hazards it is Padé's approximant of the matrix
exponential, so nothing depends on eigenvalues.

Panels are on the last axis. A hazard's `amounts` are its values at the nodes, times the panel's
length, in the variable of integration. In subscripts, k is a move, r, s and c are states, i and j
are nodes, x and y are both a transient state and a node, p is a parameter and n a panel.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.graph import Graph
from jaxsurv.numerics.arrays import Array, contract
from jaxsurv.numerics.quadrature import gauss

RULE = gauss(5)
# [j, i]: the weight of node j in the integral up to node i.
UP_TO = RULE.integral_weights(RULE.nodes)
# A matrix is halved, at most so often, until its norm is 1/4 and a series of this degree is exact.
_HALVINGS, _DEGREE = 24, 10


class Step(NamedTuple):
    """Across each panel. A `transient` axis has only the states that can be left."""

    generator: Array  # [transient, nodes, states, panels]: Q at the nodes, in amounts
    resolvent: Array  # [transient * nodes, transient * nodes, panels]: the equations' inverse
    to_nodes: Array  # [transient, transient, nodes, panels]: P from the panel's start to each node
    matrix: Array  # [states, states, panels]: and to its end


def generator(graph: Graph, amounts: Array, changes: Array) -> Array:
    """From `amounts` [moves, nodes, panels] and `changes` [moves, states, panels or 1]."""
    rows = [np.flatnonzero(graph.sources == r) for r in range(graph.transient)]
    return jnp.stack([sum(amounts[k][:, None] * changes[k][None] for k in own) for own in rows])


def step(q: Array, flowing: Array) -> Step:
    """For this `generator`. A panel that is not `flowing` is the instant of one move."""
    transient, nodes, states, panels = q.shape
    size = transient * nodes
    within = (q[:, :, :transient] * flowing[None, None, None])[:, :, :, None]
    within = (within * UP_TO[None, :, None, :, None]).reshape(size, size, panels)
    resolvent, to_nodes = _solved(np.eye(size)[..., None] - within)
    weighted = (q * RULE.weights[None, :, None, None]).reshape(size, states, panels)
    moved = contract("rxn,xsn->rsn", to_nodes, weighted)
    matrix = _completed(moved) + np.eye(states)[..., None] * flowing[None, None]
    return Step(q, resolvent, to_nodes.reshape(transient, transient, nodes, panels), matrix)


def exponential(q: Array, flowing: Array) -> Array:
    """The same `matrix` for hazards that are constant, by scaling and squaring: for any amounts."""
    q, identity = _completed(q[:, 0]), np.eye(q.shape[2])[..., None]
    norm = jax.lax.stop_gradient(jnp.abs(q).sum(axis=1).max(axis=0)) * flowing
    halvings = jnp.ceil(jnp.log2(jnp.maximum(4 * norm, 4)))
    small = q * (flowing * 2**-halvings)[None, None]

    def horner(total: Array, k: Array) -> tuple[Array, None]:
        return identity + _product(small, total) / k, None

    def square(matrix: Array, k: Array) -> tuple[Array, None]:
        def some() -> Array:
            return jnp.where((halvings > k)[None, None], _product(matrix, matrix), matrix)

        return jax.lax.cond(halvings.max() > k, some, lambda: matrix), None

    found = jax.lax.scan(horner, identity + small / _DEGREE, np.arange(_DEGREE - 1.0, 0, -1))[0]
    found = jax.lax.scan(square, found, np.arange(_HALVINGS))[0]
    return jnp.where(
        flowing[None, None], jnp.where(halvings[None, None] > _HALVINGS, jnp.nan, found), q
    )


def _product(a: Array, b: Array) -> Array:
    return contract("rcn,csn->rsn", a, b)


def _completed(rows: Array) -> Array:
    """With rows of zeros for the absorbing states."""
    return jnp.pad(rows, ((0, rows.shape[1] - len(rows)), (0, 0), (0, 0)))


@jax.custom_jvp
def _solved(equations: Array) -> tuple[Array, Array]:
    """The inverse, and the sums of its rows over each state's nodes.

    The matrix is near the identity, so Gauss-Jordan elimination needs no pivots.
    """
    places = np.arange(size := len(equations))

    def eliminate(k: Array, matrix: Array) -> Array:
        here = (places == k)[:, None]
        column = jax.lax.dynamic_index_in_dim(matrix, k, 1, keepdims=False)
        row = jnp.where(here, 1, matrix[k]) / column[k][None]
        others = jnp.where(here[None], 0, matrix) - column[:, None] * row[None]
        return jnp.where(here[:, None], row[None], others)

    inverse = jax.lax.fori_loop(0, size, eliminate, equations)
    by_node = inverse.reshape(-1, len(RULE.nodes), *inverse.shape[1:]).swapaxes(0, 1)
    return inverse, sum(by_node)


@_solved.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    found = _solved(*primals)
    return found, tuple(-_product(_product(each, tangents[0]), found[0]) for each in found)
