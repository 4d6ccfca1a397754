"""The Markov likelihood of visits (Kalbfleisch and Lawless 1985), given the first state.

With Q(t) the matrix of hazards, P(s, t) solves dP / dt = P Q(t) from P(s, s) = I. A subject who is
first seen in the state with the unit vector e has the likelihood

    e P(t0, t1) D1 P(t1, t2) D2 ... 1

For a visit, D is diagonal, and keeps the states that its code may stand for. For an entry that is
seen when it happens, D holds the hazards into that state. No such entry can come between two rows,
so P loses the flow into an exact state that can be left again.

Each P is a product over panels, and an entry is a panel of no length. The forward algorithm takes
the product of them all, with its vector scaled to a sum of 1 after each.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.graph import Graph
from jaxsurv.families.hazards import Hazards, Law
from jaxsurv.families.protocol import Curve
from jaxsurv.likelihoods.panel import collocation
from jaxsurv.likelihoods.panel.alike import by_move, grouped
from jaxsurv.likelihoods.panel.collocation import RULE
from jaxsurv.numerics.arrays import Array, Floats, contract


class Block(NamedTuple):
    """The panels of one subject after another, on the last axis.

    They are in time if the hazards are constant between their breaks, and otherwise in log time.
    """

    lower: Array
    upper: Array  # the same, for an entry or for padding
    entering: Array
    from_zero: Array  # whether the spell began at 0, before this panel
    kept: Array  # [states, panels]: the diagonal of D, which is all 1 within a spell
    first: Array  # [states, panels]: e at a subject's first panel, and otherwise all 0
    owner: Array  # past the last subject, for padding
    designs: tuple[Array, ...]  # [covariates, panels] for each move
    subjects: Array  # [subjects], of which only the number matters

    @property
    def fresh(self) -> Array:
        """Whether it is a subject's first."""
        return self.first.any(axis=0)

    def points(self, hazards: Hazards, places: Floats) -> tuple[Array, Array]:
        """[places, panels]: log times at these shares of each, and what makes t h(t) an amount."""
        length = (self.upper - self.lower)[None]
        at = self.lower[None] + length * places[:, None]
        log_time = jnp.log(at) if hazards.stepwise else at
        per_time = jnp.exp(-log_time)
        in_panel = length * per_time if hazards.stepwise else length
        return log_time, jnp.where(self.entering[None], per_time, in_panel)

    def changes(self, graph: Graph) -> Array:
        """[moves, states, panels]: what a unit of flow adds to the probability of each state."""
        unseen = graph.changes(~graph.seen_at_once | (graph.targets >= graph.transient))
        entry = graph.changes(leaves=False)
        return jnp.where(self.entering[None, None], entry[..., None], unseen[..., None])

    def cut_at_jumps(self, params: Array, hazards: Hazards) -> "Block":
        """With each panel in parts that end at the jumps which move, most of them of no length.

        Their edges depend on the parameters, so derivatives allow for the jumps' moving.
        """
        if not hazards.moves_jumps:
            return self
        jumps = [
            hazard.baseline.breaks()[:, None] + hazard.predictor[None]
            for law, hazard in zip(hazards.laws, hazards.at(params, self.designs), strict=True)
            if law.moves_jumps
        ]
        lower, upper = self.lower[None], self.upper[None]
        inner = jnp.sort(jnp.concatenate(jumps), axis=0)
        inner = jnp.where(inner <= lower, lower, jnp.where(inner >= upper, upper, inner))
        parts = len(inner) + 1
        place = np.arange(parts * len(self.lower)) % parts
        opens, closes = place == 0, place == parts - 1

        def repeated(values: Array) -> Array:
            return jnp.repeat(values, parts, axis=-1)

        return self._replace(
            lower=jnp.concatenate([lower, inner]).T.ravel(),
            upper=jnp.concatenate([inner, upper]).T.ravel(),
            entering=repeated(self.entering) & closes,
            from_zero=repeated(self.from_zero) & opens,
            kept=repeated(self.kept) | ~closes[None],
            first=repeated(self.first) & opens[None],
            owner=repeated(self.owner),
            designs=tuple(map(repeated, self.designs)),
        )

    def per_subject(self, values: Array) -> Array:
        """The sums of `values` [..., panels]."""
        count = len(self.subjects)
        return jax.ops.segment_sum(values.T, self.owner, count, indices_are_sorted=True).T


def curves(params: Array, hazards: Hazards, block: Block, log_time: Array) -> Curve:
    """[moves, places, panels]"""

    def curve(law: Law, own: Array, design: Array) -> Curve:
        return law.at(own, design).curve(log_time)

    groups = grouped(hazards, params, block.designs)
    parts = zip(*(group.map(curve) for group in groups), strict=True)
    return Curve(*(by_move(groups, list(part)) for part in parts))


def amounts_at(params: Array, hazards: Hazards, block: Block, places: Floats) -> Array:
    """[moves, places, panels]"""
    log_time, measure = block.points(hazards, places)
    log_cumulative, slope = curves(params, hazards, block, log_time)
    return jnp.exp(log_cumulative) * slope * measure[None]


def forward(matrices: Array, block: Block) -> tuple[Array, Array]:
    """The scaled vector before each panel [states, panels], and its sum after it."""

    def across(vector: Array, panel: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        matrix, first, fresh = panel
        before = jnp.where(fresh, first, vector)
        after = contract("r,rs->s", before, matrix)
        return after / sum(after), (before, sum(after))

    panels = jnp.moveaxis(matrices * block.kept[None], -1, 0), 1.0 * block.first.T, block.fresh
    before, sums = jax.lax.scan(across, jnp.zeros(len(block.first)), panels)[1]
    return before.T, sums


def pointwise(params: Array, hazards: Hazards, block: Block) -> Array:
    """[subjects] log-likelihoods."""
    graph, block = hazards.states, block.cut_at_jumps(params, hazards)
    amounts = amounts_at(
        params, hazards, block, np.array([0.5]) if hazards.stepwise else RULE.nodes
    )
    q, flowing = collocation.generator(graph, amounts, block.changes(graph)), ~block.entering
    if hazards.stepwise:
        matrices = collocation.exponential(q, flowing)
    else:
        matrices = collocation.step(q, flowing).matrix
    return block.per_subject(jnp.log(forward(matrices, block)[1]))
