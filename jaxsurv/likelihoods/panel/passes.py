"""The forward and backward passes, and the error of the collocation that they show.

With f(u) the forward vector and b(u) the backward one, scaled so that f . b = 1, the derivative of
the log-likelihood by the hazard from r to s at time u is f_r(u) (b_s(u) - b_r(u)).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial.polynomial import polyvander

from jaxsurv.families.graph import Graph
from jaxsurv.families.hazards import Hazards
from jaxsurv.likelihoods.panel import collocation
from jaxsurv.likelihoods.panel.collocation import RULE, UP_TO, Step
from jaxsurv.likelihoods.panel.likelihood import Block, amounts_at, curves, forward
from jaxsurv.numerics.arrays import Array, Floats, contract
from jaxsurv.numerics.quadrature import gauss

_CHECK = gauss(len(RULE.nodes) + 1)


class Passes(NamedTuple):
    """For every panel, on the last axis."""

    step: Step
    changes: Array  # [moves, states]
    sums: Array  # their product is the likelihood
    before: Array  # [states], f at the panel's start
    forward: Array  # [transient, nodes]
    after: Array  # [states], b at its end
    backward: Array  # [states, nodes], times the nodes' weights
    flows: Array  # [moves, nodes]: the amount times f_r
    gains: Array  # [moves, nodes]: the derivative of the log-likelihood by that

    @classmethod
    def of(cls, graph: Graph, amounts: Array, block: Block) -> "Passes":
        """The backward pass is the exact adjoint of the collocation."""
        changes, flowing = block.changes(graph), ~block.entering
        step = collocation.step(collocation.generator(graph, amounts, changes), flowing)
        before, sums = forward(step.matrix, block)
        at_nodes = contract("rn,rsin->sin", before[: graph.transient], step.to_nodes)
        scale = block.kept / sums[None]
        after = scale * _backward(step.matrix * scale[None], block)

        weighted = RULE.weights[None, :, None] * after[:, None]
        pull = contract("risn,sin->rin", step.generator, weighted).reshape(-1, len(sums))
        pull = contract("xyn,yn->xn", step.resolvent, pull).reshape(at_nodes.shape)
        later = _through(UP_TO, pull) * flowing[None, None]
        backward = weighted + jnp.pad(later, ((0, len(after) - len(later)), (0, 0), (0, 0)))
        flows, gains = amounts * at_nodes[graph.sources], _gains(changes, backward)
        return cls(step, changes, sums, before, at_nodes, after, backward, flows, gains)

    def errors(self, params: Array, hazards: Hazards, block: Block) -> tuple[Array, Array]:
        """Relative to the likelihood: that of each panel, and of what lies before one `from_zero`.

        The first is the residual of the equations, weighted by b. Its integral is the difference
        between the panel's own rule and a finer one.
        """
        graph, weights = hazards.states, RULE.weights[None, :, None]
        known = jnp.concatenate([self.before[: graph.transient, None], self.forward], axis=1)
        f = _through(_interpolation(np.r_[0, RULE.nodes]), known)
        known = jnp.concatenate([self.backward / weights, self.after[:, None]], axis=1)
        b = _through(_interpolation(np.r_[RULE.nodes, 1]), known)
        flows = amounts_at(params, hazards, block, _CHECK.nodes) * f[graph.sources]
        gains = _gains(self.changes, b)
        finer = contract("kin,kin->kn", flows, gains * _CHECK.weights[None, :, None])
        within: Array = sum(jnp.abs(finer - contract("kin,kin->kn", self.flows, self.gains)))
        within = jnp.where(block.entering, 0, within)
        if hazards.stepwise:
            return within, 0 * within
        earlier = jnp.exp(curves(params, hazards, block, block.lower[None]).log_cumulative[:, 0])
        missed = earlier * self.before[graph.sources] * jnp.abs(gains[:, 0])
        return within, jnp.where(block.from_zero, sum(missed), 0)


def _backward(matrices: Array, block: Block) -> Array:
    """[states, panels]: the product of a subject's later matrices, times 1."""

    def across(vector: Array, panel: tuple[Array, Array]) -> tuple[Array, Array]:
        transposed, last = panel
        after = jnp.where(last, 1, vector)
        return contract("s,sr->r", after, transposed), after

    panels = matrices.T, jnp.roll(block.fresh, -1)
    return jax.lax.scan(across, jnp.ones(len(matrices)), panels, reverse=True)[1].T


def _gains(changes: Array, backward: Array) -> Array:
    return contract("ksn,sin->kin", changes, backward)


def _through(matrix: Floats, values: Array) -> Array:
    """The matrix times the middle axis of the values."""
    return contract("ji,sin->sjn", matrix, values)


def _interpolation(points: Floats) -> Floats:
    """From a polynomial's values at the points to those at the nodes of the check."""
    degree = len(points) - 1
    return polyvander(_CHECK.nodes, degree) @ np.linalg.inv(polyvander(points, degree))
