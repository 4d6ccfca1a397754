"""The illness-death log-likelihood with its gradient and Hessian, by Louis's identity.

A row's likelihood is a sum over what is not seen: its path, and its onset time. Write c for the
log-likelihood if both were known, and take moments over them given the data. Then

    score = E[dc]        Hessian = E[d2c] + Var[dc]

Write p and q for the probabilities of having stayed healthy and of having fallen ill, and a and b
for the means of dc on those paths. With V for the variance of dc over the onset time,

    score = p a + q b        Var[dc] = q V + p q (b - a) (b - a)'

A pass has three stages. Each hazard is tabulated, on its own. The kernel takes those tables, and so
serves every family. Each hazard then adds its own second derivatives. The stages are compiled if
the rows are on a device, and are otherwise run by NumPy. Autodiff of `pointwise` is the oracle.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.hazards import Hazards
from jaxsurv.families.protocol import Curve
from jaxsurv.likelihoods.hazard_terms import Term, diagonal
from jaxsurv.likelihoods.illness_death.likelihood import Rows
from jaxsurv.likelihoods.illness_death.moments import (
    LEAST_EXPONENT,
    Points,
    of_one_integrand,
    on_own_panels,
    onset_points,
)
from jaxsurv.likelihoods.illness_death.onset_rules import OwnPanels, Rule
from jaxsurv.likelihoods.illness_death.proportional import Proportional
from jaxsurv.likelihoods.tables import Table, by_hazard, curvature, embedding, tabulate
from jaxsurv.numerics.arrays import Array, namespace, products
from jaxsurv.numerics.kernels import like, portable
from jaxsurv.numerics.maximise.newton import Evaluation
from jaxsurv.numerics.objective import Rowwise

if TYPE_CHECKING:
    from jaxtyping import Bool, Float

    ByRow = Float[Array, "#batch rows"]

# An integral below this has lost its digits.
_TINY = 1e-290


class Block(NamedTuple):
    """Some rows, with the rule for their onset integrals."""

    rows: Rows
    rule: Rule
    # [coordinates, the model's parameters], where the hazards are not the model's own.
    embedding: Array | None = None


def derivatives(
    params: Float[Array, "batch parameters"],
    weights: ByRow,
    hazards: Hazards,
    block: Block,
    by_row: bool = True,
    exact: bool | None = None,
) -> tuple[Evaluation, Rowwise | None]:
    """The weighted log-likelihood of a block with two derivatives; and `by_row`, its rows' scores.

    The error is the largest in any row's likelihood. If `exact` is False, minus the outer products
    of the scores stand in for the Hessian, at half the cost or less, and in the same kernel.
    """
    rows, rule, matrix = Block(*block)
    if matrix is None and any(law.directions or law.effect == "probit" for law in hazards.laws):
        matrix = embedding(hazards, params.shape[1])
    matrix = like(params, matrix)
    # A spline's tables are so cheap that calls of their own would cost more than they do.
    stages = _in_one if hazards.on_basis else _in_stages
    total, rowwise = stages(
        params if matrix is None else params @ matrix.T, weights, hazards, rows, rule, exact
    )
    total, rowwise = like(params, (total, rowwise if by_row else None))
    if matrix is None:
        return total, rowwise
    total = total._replace(
        gradient=total.gradient @ matrix, hessian=matrix.T[None] @ total.hessian @ matrix[None]
    )
    return total, rowwise and rowwise._replace(score=matrix.T[None] @ rowwise.score)


def _in_stages(
    flat: Float[Array, "batch coordinates"],
    weights: ByRow,
    hazards: Hazards,
    rows: Rows,
    rule: Rule,
    exact: Any,
) -> tuple[Evaluation, Rowwise]:
    coordinates = by_hazard(hazards, flat)
    at_nodes, at_rows = _points(hazards.from_onset, rows, rule)

    def each(stage: Any, points: list[Points], *more: list[Any]) -> list[Any]:
        parts = zip(hazards.laws, coordinates, points, *more, strict=True)
        return [stage(law, own, *at, *rest) for law, own, at, *rest in parts]

    of_nodes = each(functools.partial(tabulate, in_spans=isinstance(rule, OwnPanels)), at_nodes)
    total, rowwise, node_weights, row_weights = _kernel(
        hazards.from_onset, exact, weights, rows, rule, at_nodes, of_nodes, each(tabulate, at_rows)
    )
    if exact is False or all(law.on_basis or law.linear for law in hazards.laws):
        return total, rowwise
    parts = each(curvature, at_nodes, node_weights), each(curvature, at_rows, row_weights)
    bends = [a + b for a, b in zip(*parts, strict=True)]
    return total._replace(hessian=like(flat, total.hessian) + diagonal(bends)), rowwise


_in_one = portable()(_in_stages)


class _Ends(NamedTuple):
    """A transition's terms at the end of follow-up and at any entry, which are in that order."""

    log_time: Float[Array, "ends rows"]
    sign: Float[Array, "ends rows"]
    event: Float[Array, "ends rows"] | None


def _ends(from_onset: bool, rows: Rows) -> list[_Ends]:
    """Staying healthy contributes through 01 and 02, and illness through 12."""
    xp, nobody = namespace(rows.log_time), np.zeros(len(rows.log_time))
    healthy = [(rows.log_time, -1.0 * rows.followed, 1.0 * rows.died)]
    if rows.log_entry is not None:
        healthy.append((rows.log_entry, 1.0 * (rows.delayed & rows.followed), nobody))
    # From the onset, the integrand has all of the illness.
    ill = [(rows.log_time, nobody, nobody) if from_onset else healthy[0]]
    if (seen := rows.prevalent) is not None:
        own = seen.log_time, -1.0, 1.0 * seen.died
        ill = [tuple(xp.where(seen.followed, *pair) for pair in zip(own, ill[0], strict=True))]
        ill.append((seen.log_entry, 1.0 * seen.delayed, nobody))
    death, illness = (_Ends(*map(xp.stack, zip(*each, strict=True))) for each in (healthy, ill))
    return [death._replace(event=None), death, illness]


@portable(0)
def _points(from_onset: bool, rows: Rows, rule: Rule) -> tuple[list[Points], list[Points]]:
    """Where each hazard is tabulated: for the onset integrals, and at the rows' own times."""
    pairs = zip(rows.designs, _ends(from_onset, rows), strict=True)
    return onset_points(from_onset, rows, rule), [Points(x, end.log_time) for x, end in pairs]


def _paths(
    stayed_healthy: ByRow,
    fell_ill: ByRow,
    factors: list[Array],
    counted: Bool[Array, "#batch rows"],
) -> tuple[ByRow, ByRow, ByRow]:
    """The log of the sum of factor * exp(exponent) over the two paths; and p and q."""
    xp, exponents = namespace(stayed_healthy, fell_ill), (stayed_healthy, fell_ill)
    peak = xp.where(counted, xp.maximum(*exponents), 0)
    healthy, ill = (
        xp.where(x == -np.inf, 0, factor * xp.exp(xp.maximum(x - peak, LEAST_EXPONENT)))
        for x, factor in zip(exponents, factors, strict=True)
    )
    total = xp.where(counted, healthy + ill, 1)
    return xp.log(total) + peak, healthy / total, ill / total


@portable(0)
def _kernel(
    from_onset: bool,
    exact: Array | None,
    weights: ByRow,
    rows: Rows,
    rule: Rule,
    at_nodes: list[Points],
    of_nodes: list[Table],
    of_rows: list[Table],
) -> tuple[Evaluation, Rowwise, list[Curve], list[Curve]]:
    """All but the families' second derivatives, and the weights of those in each table."""
    xp, ends = namespace(weights, rows.log_time), _ends(from_onset, rows)
    prevalent = np.zeros(len(rows.ill), bool) if rows.prevalent is None else rows.prevalent.followed
    counted = (weights > 0) & (rows.followed | prevalent)[None]
    weights, used = weights * counted, counted & rows.has_onset[None]
    terms = [
        Term(table, x, end.sign[None], None if end.event is None else end.event[None])
        for table, x, end in zip(of_rows, rows.designs, ends, strict=True)
    ]

    if isinstance(rule, OwnPanels):
        onset = on_own_panels(from_onset, rows, rule, at_nodes, of_nodes)
    elif any(map(len, rows.designs)):
        onset = Proportional(rows.designs, rule, of_nodes).moments()
    else:
        onset = of_one_integrand(rule, of_nodes)
    # Where the path through illness is not the only one, it may be too slight to be resolved.
    missed = onset.missed + _TINY
    integral = xp.maximum(onset.integral, xp.where(rows.ill[None], 0, missed))
    integral = xp.where(used, integral, 1.0)
    inverse = used / integral
    log_onset = xp.where(used, xp.log(integral) + onset.log_scale + rows.log_measure[None], 0)

    h01, h02, h12 = (term.exponent[:, 0] for term in terms)
    loglik, healthy, ill = _paths(
        xp.where(counted & ~rows.ill[None], h01 + h02, -np.inf),
        xp.where(used | (counted & prevalent[None]), log_onset + h12, -np.inf),
        [term.factor[:, 0] for term in terms[1:]],  # type: ignore[index]
        counted,
    )
    # A slope is per unit of log time. On the clock from the onset, the integrand allows for that.
    log_death = xp.where(
        prevalent, (ends[2].event * ends[2].log_time)[0], rows.died * rows.log_time
    )
    at_entry = sum(term.exponent[:, 1:].sum(axis=1) for term in terms)
    loglik = xp.where(counted, loglik - log_death[None] + at_entry, 0)

    # The chance that each term is a part of c: its path's at the end, and 1 at the entry.
    chances = [
        xp.stack([path, xp.broadcast_to(counted, path.shape)][: len(end.sign)], axis=1)
        for path, end in zip((healthy, healthy, ill), ends, strict=True)
    ]
    d_ends = [term.gradient() for term in terms]
    d_onsets = [first * inverse[:, None] for first in onset.first]
    scores = [
        (chance[:, None] * d_end).sum(axis=2) + ill[:, None] * d_onset
        for chance, d_end, d_onset in zip(chances, d_ends, d_onsets, strict=True)
    ]
    score = xp.concatenate(scores, axis=1)

    def second_order() -> tuple[Array, list[Curve], list[Curve]]:
        d_onset, if_ill, of_ends, at_ends = xp.concatenate(d_onsets, axis=1), weights * ill, [], []
        for term, chance, own in zip(terms, chances, scores, strict=True):
            of_ends.append(term.hessian(weights[:, None] * chance))
            at_ends.append(term.family_weights(weights[:, None] * chance))
            if any(term.form.exponentiated):
                of_ends[-1] += term.of_exponentials(own * weights[:, None])
        second, at_onsets = onset.second(if_ill * inverse)
        within_path = second - products(d_onset * if_ill[:, None], d_onset)
        apart = [sign * d_end[:, :, 0] for sign, d_end in zip((-1, -1, 1), d_ends, strict=True)]
        b_less_a = d_onset + xp.concatenate(apart, axis=1)
        between_paths = products(b_less_a * (if_ill * healthy)[:, None], b_less_a)
        return diagonal(of_ends) + within_path + between_paths, at_onsets, at_ends

    hessian, at_onsets, at_ends = _or_else(
        exact, second_order, lambda: products(score * -weights[:, None], score)
    )
    total = Evaluation(
        (loglik * weights).sum(axis=1),
        products(score, weights[:, None])[..., 0],
        hessian,
        (ill * inverse * missed).max(axis=1),
    )
    return total, Rowwise(loglik, score), at_onsets, at_ends


def _or_else(
    exact: Array | None, second_order: Callable[[], Any], stand_in: Callable[[], Array]
) -> Any:
    if not isinstance(exact, jax.Array):
        return (stand_in(), [None] * 3, [None] * 3) if exact is False else second_order()
    traced, shapes = jax.make_jaxpr(second_order, return_shape=True)()  # only once
    flat = functools.partial(jax.core.eval_jaxpr, traced.jaxpr, traced.consts)
    nothing = [jnp.zeros_like(each) for each in jax.tree.leaves(shapes)[1:]]
    found = jax.lax.cond(exact, flat, lambda: [stand_in(), *nothing])
    return jax.tree.unflatten(jax.tree.structure(shapes), found)
