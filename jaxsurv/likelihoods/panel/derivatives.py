"""The exact gradient and Hessian of the collocation's log-likelihood.

Write g for the gradient of a log hazard at a node, and e for the flow there times its gain. Over
all of a subject's moves and nodes, with L the likelihood,

    dL / L  = sum of e g
    d2L / L = sum of e (g g' + dg) + C + C'       C = sum of df_r (amount * gain) g'

The derivative df of the forward vector is carried from panel to panel. Only the log hazards are
differentiated automatically, so this holds for any family. Autodiff of `pointwise` is the oracle in
the tests.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.graph import Graph
from jaxsurv.families.hazards import Hazards, Law
from jaxsurv.likelihoods.hazard_terms import Term, crossed
from jaxsurv.likelihoods.panel.alike import Alike, by_move, grouped
from jaxsurv.likelihoods.panel.collocation import RULE, UP_TO
from jaxsurv.likelihoods.panel.likelihood import Block, pointwise
from jaxsurv.likelihoods.panel.mesh import judged
from jaxsurv.likelihoods.panel.passes import Passes
from jaxsurv.likelihoods.tables import coordinates_of, curvature, tabulate
from jaxsurv.numerics.arrays import Array, contract
from jaxsurv.numerics.derivatives import by_autodiff
from jaxsurv.numerics.maximise.newton import Evaluation
from jaxsurv.numerics.objective import Rowwise

# With a larger error, the value says nothing, and a step there is refused.
_VOID = 0.05


def derivatives(
    params: Array, weights: Array, hazards: Hazards, block: Block
) -> tuple[Evaluation, Rowwise]:
    """The weighted log-likelihood of a block with two derivatives, and its subjects' scores."""
    if hazards.moves_jumps:  # the equations above take the panels as fixed
        total, rows = by_autodiff(pointwise)(params, weights, hazards, block)
        error = judged(params, hazards, block)[:2].sum(axis=0).max()
        value = jnp.where(error < _VOID, total.value, -jnp.inf)
        return total._replace(value=value, error=error), rows
    graph, groups = hazards.states, grouped(hazards, params, block.designs)
    log_time, measure = block.points(hazards, RULE.nodes)

    def term(law: Law, own: Array, design: Array) -> Term:
        table = tabulate(law, coordinates_of(law, own)[None, :, None], design, log_time)
        return Term(table, design, 0.0, 1.0)

    def with_gradient(*hazard: Array) -> tuple[Array, Array]:
        own = term(*hazard)
        return (jnp.exp(own.exponent) * own.factor)[0] * measure, own.gradient()[0]

    # Each group's gradients are [moves, parameters, nodes, panels].
    parts, gradients = zip(*(group.map(with_gradient) for group in groups), strict=True)
    amounts = by_move(groups, list(parts))
    passes = Passes.of(graph, amounts, block)

    def times(by_node: Array) -> list[Array]:
        return [g * group.own(by_node)[:, None] for group, g in zip(groups, gradients, strict=True)]

    expected = passes.flows * passes.gains
    at_panels = weights.take(block.owner, mode="fill", fill_value=0)[None, None]
    loglik = block.per_subject(jnp.log(passes.sums))
    score = block.per_subject(_joined([sum(jnp.moveaxis(x, 2, 0)) for x in times(expected)]))

    def own_part(law: Law, own: Array, design: Array, e: Array) -> Array:
        """The sum of e dg."""
        each, e, coordinates = term(law, own, design), e[None], coordinates_of(law, own)
        (total,) = crossed((each, each, each.squares(e)[1:]))  # H has no part of its own
        if any(each.form.exponentiated):
            total += each.of_exponentials((each.gradient() * e[:, None]).sum(axis=2))
        bend = curvature(law, coordinates[None, :, None], design, log_time, each.family_weights(e))
        return (total + bend)[0]

    blocks = [x for group in groups for x in group.map(own_part, expected * at_panels)]
    moves = np.concatenate([x.moves.repeat(x.form.size) for x in groups])
    pulls = times(amounts * passes.gains * at_panels)
    across = _crossed(graph, groups, times(passes.flows), pulls, passes, block)
    # One large product is quicker than a small one for each move.
    squares = jnp.einsum(
        "pin,qin->pq", _joined(list(gradients)), _joined(times(expected * at_panels))
    )
    within_moves = jax.scipy.linalg.block_diag(*blocks) + squares * (moves[:, None] == moves[None])
    hessian = within_moves + across + across.T - jnp.inner(score * weights[None], score)

    # From the groups' coordinates to the model's parameters, of which hazards may share some.
    units = hazards.split(np.eye(len(params)))
    mapped = jnp.vstack(
        [coordinates_of(hazards.laws[k], units[k]) for x in groups for k in x.moves]
    ).T
    score, error = mapped @ score, jnp.add(*passes.errors(params, hazards, block)).max()
    value = jnp.where(error < _VOID, loglik @ weights, -jnp.inf)
    total = Evaluation(value, score @ weights, mapped @ hessian @ mapped.T, error)
    return total, Rowwise(loglik, score)


def _crossed(
    graph: Graph,
    groups: list[Alike],
    d_flows: list[Array],
    pulls: list[Array],
    passes: Passes,
    block: Block,
) -> Array:
    """C, from each group's `d_flows`, with f held fixed, and the `pulls` that df multiplies."""
    step, transient, nodes = passes.step, graph.transient, len(RULE.nodes)
    changes, weights = passes.changes[:, :transient], RULE.weights[None, :, None, None]
    # What a unit of flow at a node adds to f at the nodes of its panel, and at its end.
    resolvent = step.resolvent.reshape(transient, nodes, *step.resolvent.shape[1:])
    later = jnp.einsum("ji,sixn->jsxn", UP_TO, resolvent)
    at_nodes = contract("ksn,jsxn->kjxn", changes * ~block.entering[None, None], later)
    onward = (step.generator[:, :, :transient] * weights).reshape(transient * nodes, transient, -1)
    at_end = contract("kjxn,xsn->kjsn", at_nodes, onward) + changes[:, None] * weights

    def over_nodes(parts: list[Array], effects: Array) -> Array:
        pairs = zip(groups, parts, strict=True)
        return _joined([contract("kpjn,kjxn->kpxn", x, group.own(effects)) for group, x in pairs])

    def across(carried: Array, panel: tuple[Array, ...]) -> tuple[Array, Array]:
        matrix, added, fresh = panel
        before = jnp.where(fresh, 0, carried)
        return contract("rs,rp->sp", matrix, before) + added, before

    # The part of df that comes from earlier panels.
    scale = (block.kept[:transient] / passes.sums[None])[None]
    matrices = jnp.moveaxis(step.matrix[:transient, :transient] * scale, -1, 0)
    added = over_nodes(d_flows, at_end * scale[None]).T
    before = jax.lax.scan(across, jnp.zeros(added.shape[1:]), (matrices, added, block.fresh))[1]
    pulled = over_nodes(pulls, step.to_nodes.transpose(1, 2, 0, 3)[graph.sources])

    # And that from the panel itself. Each column of C takes that of its move's source.
    sources = np.concatenate([graph.sources[x.moves].repeat(x.form.size) for x in groups])
    columns, flat = [np.flatnonzero(sources == r) for r in range(transient)], _joined(pulls)
    by_source = zip(
        jnp.split(over_nodes(d_flows, at_nodes), transient, axis=1), columns, strict=True
    )
    within = jnp.hstack([jnp.einsum("pin,qin->pq", x, flat[own]) for x, own in by_source])
    return (
        jnp.einsum("nsp,qsn->pq", before, pulled) + within[:, np.argsort(np.concatenate(columns))]
    )


def _joined(parts: list[Array]) -> Array:
    """From each group's [moves, parameters, ...] to all the parameters."""
    return jnp.concatenate([x.reshape(x.shape[0] * x.shape[1], *x.shape[2:]) for x in parts])
