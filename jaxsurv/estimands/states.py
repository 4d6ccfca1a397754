"""Estimands of a multi-state model, for someone who is in one state at a starting time.

states          p(t), which solves the forward equations dp / dt = p Q(t)
time_in_state   the integral of p(u) du
cif             p(t) of a state that is made absorbing: the chance of ever having reached it
survival, rmst  the first two, summed over the states that can be left
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.estimands.grid import Grid, Names
from jaxsurv.families.graph import Graph
from jaxsurv.families.hazards import Hazard
from jaxsurv.likelihoods.panel import collocation
from jaxsurv.likelihoods.panel.collocation import RULE, UP_TO
from jaxsurv.likelihoods.panel.mesh import DEEPEST, DEPTHS, deeper
from jaxsurv.numerics.arrays import Array, Floats, bucket, contract
from jaxsurv.numerics.quadrature import Panels, cut

OF_EACH_STATE = ("states", "time_in_state", "cif")
OF_STATES = (*OF_EACH_STATE, "survival", "rmst")

_MAX_PANELS = 20_000
# The rule integrates exp(-z u) as badly at this multiple of a rate as it solves the equations.
_HARDER = 3.0


@dataclasses.dataclass(frozen=True)
class FromState:
    """The method, for those who start in one state."""

    graph: Graph
    state: int

    def __call__(self, hazards: list[Hazard], grid: Grid, names: Names) -> tuple[Array, Array]:
        """The named estimands [names, times], and the `_defects`."""
        graph, lower, upper = self.graph, grid.edges[:-1], grid.edges[1:]
        nodes, widths = RULE.on(lower, upper), (upper - lower)[None]
        points = jnp.concatenate([nodes.ravel(), grid.edges])
        log_cumulative, slope = map(
            jnp.stack, zip(*(x.curve(points) for x in hazards), strict=True)
        )
        cumulative, at_edges = jnp.split(jnp.exp(log_cumulative), [nodes.size], axis=1)
        cumulative = cumulative.reshape(-1, *nodes.shape)
        amounts = cumulative * slope[:, : nodes.size].reshape(cumulative.shape) * widths[None]

        def stopped(name: str, state: int) -> int:
            return state if name == "cif" and state < graph.transient else -1

        stops = sorted({stopped(*each) for each in names})
        open = np.array([graph.sources != state for state in stops])[..., None, None]
        lengths = RULE.weights[:, None] * widths * jnp.exp(nodes)
        chances, times = jax.vmap(lambda x: self._solved(amounts * x, lengths))(open)
        found = []
        for name, state in names:
            table = (times if name in ("time_in_state", "rmst") else chances)[
                stops.index(stopped(name, state))
            ]
            found.append(
                table[:, state]
                if name in OF_EACH_STATE
                else table[:, : graph.transient].sum(axis=1)
            )
        return jnp.stack(found)[:, grid.stops], _defects(graph, amounts, cumulative, at_edges)

    def _solved(self, amounts: Array, lengths: Array) -> tuple[Array, Array]:
        """[edges, states]: the probabilities, and their integrals over nodes of these `lengths`."""
        graph, first = self.graph, np.eye(len(self.graph.states))[self.state]
        q = collocation.generator(graph, amounts, graph.changes()[..., None])
        step = collocation.step(q, np.ones(amounts.shape[-1], bool))

        def across(before: Array, matrix: Array) -> tuple[Array, Array]:
            return (contract("r,rs->s", before, matrix),) * 2

        chances = jax.lax.scan(across, jnp.asarray(first), jnp.moveaxis(step.matrix, -1, 0))[1]
        chances = jnp.concatenate([first[None], chances])
        before = chances[:-1].T
        at_nodes = contract("rn,rsin->sin", before[: graph.transient], step.to_nodes)
        rates = contract("rin,risn->isn", at_nodes, q)
        spent = before * lengths.sum(axis=0)[None] + contract("in,isn->sn", UP_TO @ lengths, rates)
        return chances, jnp.pad(jnp.cumsum(spent.T, axis=0), ((1, 0), (0, 0)))


def _defects(graph: Graph, amounts: Array, cumulative: Array, at_edges: Array) -> Array:
    """[1 + panels]: the exposure before the first, and how far each misses known integrals."""
    weights = RULE.weights[None, :, None]
    leaving = _HARDER * np.eye(graph.transient)[:, graph.sources]
    rises = jnp.diff(at_edges)
    rates, so_far = (
        jnp.tensordot(leaving, x, 1) for x in (amounts, cumulative - at_edges[:, None, :-1])
    )
    left = (weights * rates * jnp.exp(-so_far)).sum(axis=1) + jnp.expm1(-leaving @ rises)
    missed = jnp.abs(left).sum(axis=0) + jnp.abs((weights * amounts).sum(axis=1) - rises).sum(
        axis=0
    )
    # The differences of a large H are rounded.
    return jnp.concatenate(
        [at_edges[:, :1].sum(axis=0), missed - 1e-13 * at_edges[:, 1:].sum(axis=0)]
    )


def refined(
    runs: Sequence[Callable[[Grid, int], tuple[Any, Floats]]],
    breaks: Floats,
    start: float,
    times: Floats,
    tolerance: float,
) -> Any | None:
    """The result of the last of the `runs`, on a grid that is made fine enough for each in turn.

    Each takes a grid and its size, and gives a result and its items' defects. None if none will do.
    """
    with np.errstate(divide="ignore"):
        origin, log_times = np.log([start]), np.log(times)
    later = log_times[times > start]
    panels = Panels(np.zeros(1), np.zeros(1), np.zeros(1, int))
    if len(later):
        panels = cut(origin, later.max(keepdims=True), np.union1d(breaks, later), DEPTHS)
    for run in runs:
        for _ in range(40):
            edges, count = np.r_[panels.lower[0], panels.upper], len(panels.lower)
            stops = np.searchsorted(edges, log_times) * (times > start)
            found, defects = run(*Grid(edges, stops).padded(bucket(count, 32)))
            defects = defects.max(axis=0)[: 1 + count] * bool(len(later))
            shallow = (np.arange(count) == 0) & (start == 0) & (defects[0] > tolerance)
            pieces = np.ceil((4 * np.maximum(defects[1:], 0) / tolerance) ** 0.1).clip(max=4)
            pieces = np.where(defects[1:] > tolerance, pieces, 1).astype(int)
            if (
                not np.isfinite(defects[1:]).all()
                or pieces.sum() > _MAX_PANELS
                or edges[0] < 2 * DEEPEST
            ):
                return None
            if pieces.max() == 1 and not shallow.any():
                break
            parts = zip(deeper(panels, shallow), panels.split(pieces), strict=True)
            panels = Panels(*map(np.concatenate, parts))
        else:
            return None
    return found
