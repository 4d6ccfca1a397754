"""The illness-death log-likelihood with its gradient and Hessian, by Louis's identity.

A row's likelihood is a sum over what is not seen: its path, and its onset time. Write c for the
log-likelihood if both were known, and take moments over them given the data. Then

    gradient = E[dc]        Hessian = E[d2c] + Var[dc]

Since c is a sum of one term for each transition, E[d2c] is block diagonal, and each term depends
on the parameters only through log H and its slope. Only those two are differentiated
automatically, so this holds for any family, and a spline spares even that. Autodiff of
`pointwise` is the oracle in the tests.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.hazards import Hazards, Law
from jaxsurv.likelihoods.hazard_terms import (
    Point,
    hazard_term,
    no_term,
)
from jaxsurv.likelihoods.illness_death.likelihood import Prevalent, Rows, split_at
from jaxsurv.likelihoods.illness_death.moments import moments
from jaxsurv.likelihoods.illness_death.onset_rules import Rule
from jaxsurv.numerics.arrays import Array
from jaxsurv.numerics.gradients import gram
from jaxsurv.numerics.maximise.newton import Evaluation
from jaxsurv.numerics.objective import Rowwise


def derivatives(
    params: Array, weights: Array, hazards: Hazards, block: tuple[Rows, Rule]
) -> tuple[Evaluation, Rowwise]:
    """The weighted log-likelihood of a block with two derivatives, and its rows' scores."""
    rows, rule = block
    every, weights = weights, jnp.where(rows.followed, weights, 0)
    died, t = rows.died.astype(weights.dtype), rows.log_time

    # The onset at u contributes log h01(u) - H01(u) - H02(u) + H12(u).
    at_rows = list(zip(hazards.laws, hazards.split(params), rows.designs, strict=True))
    u, shift = rule.nodes(), 0.0
    points = [Point(u, -1.0, 1.0), Point(u, -1.0, None), Point(u, 1.0, None)]
    if hazards.from_onset:  # and then all of the illness, in place of H12(u)
        last, fatal = rule.at_nodes(jnp.stack([t, died]))[:, None]
        u, since = split_at(u, last)
        points = [Point(u, -1.0, 1.0), Point(u, -1.0, None), Point(since, -1.0, fatal)]
        shift = (1 - fatal) * (since - last)
    used = rows.has_onset & (weights > 0)
    integral, d_integral, second = moments(at_rows, points, shift, rule, used)

    # The end of follow-up contributes through 01 and 02 if still healthy, and 12 if ill.
    end = [
        hazard_term(*each, t, -1.0, d) for each, d in zip(at_rows[:2], (None, died), strict=True)
    ]
    end.append(
        no_term(at_rows[2][1], t) if hazards.from_onset else hazard_term(*at_rows[2], t, -1.0, died)
    )
    stayed_healthy = jnp.where(rows.ill, -jnp.inf, end[0].exponent + end[1].exponent)
    fell_ill = jnp.where(used, integral.log_value + rows.log_measure + end[2].exponent, -jnp.inf)
    peak = jnp.where(weights > 0, jnp.maximum(stayed_healthy, fell_ill), jnp.inf)
    healthy = jnp.exp(stayed_healthy - peak) * jnp.where(rows.died, end[1].slope, 1)
    ill = jnp.exp(fell_ill - peak) * jnp.where(rows.died, end[2].slope, 1)
    total = jnp.where(weights > 0, healthy + ill, 1)
    loglik = jnp.where(weights > 0, jnp.log(total) + peak - died * t, 0)
    healthy, ill = healthy / total, ill / total  # each path's probability, given the data

    d_end = jnp.concatenate([term.gradient.full() for term in end])
    of_12 = np.arange(len(d_end))[:, None] >= len(d_end) - end[2].gradient.size
    d_healthy, d_ill = jnp.where(of_12, 0, d_end), d_integral + jnp.where(of_12, d_end, 0)
    score = healthy[None] * d_healthy + ill[None] * d_ill

    paths = zip(end, (healthy, healthy, ill), strict=True)
    blocks = [at_end.curvature(weights * path) for at_end, path in paths]
    if rows.log_entry is not None:
        delayed = (rows.delayed & rows.followed).astype(weights.dtype)
        entry = [hazard_term(*each, rows.log_entry, delayed, None) for each in at_rows[:2]]
        loglik += entry[0].exponent + entry[1].exponent
        d_entry = jnp.concatenate([term.gradient.full() for term in entry])
        score += jnp.pad(d_entry, ((0, end[2].gradient.size), (0, 0)))
        for k, term in enumerate(entry):
            blocks[k] += term.curvature(weights)

    if rows.prevalent is not None:
        values, d_12, curvature = _while_ill(at_rows[2], rows.prevalent, every)
        loglik, blocks[2] = loglik + values, blocks[2] + curvature
        score += jnp.pad(d_12, ((len(score) - len(d_12), 0), (0, 0)))

    within_path = second(weights * ill) - gram(d_integral, weights * ill)
    between_paths = gram(d_ill - d_healthy, weights * healthy * ill)
    hessian = jax.scipy.linalg.block_diag(*blocks) + within_path + between_paths
    evaluation = Evaluation(loglik @ every, score @ every, hessian, integral.panel_error.max())
    return evaluation, Rowwise(loglik, score)


def _while_ill(
    at_rows: tuple[Law, Array, Array], ill: Prevalent, weights: Array
) -> tuple[Array, Array, Array]:
    """Of those who are ill at entry: their log-likelihoods and scores, and the weighted Hessian."""
    followed, died, delayed = (
        x * (weights > 0) * 1.0 for x in (ill.followed, ill.died, ill.delayed)
    )
    end = hazard_term(*at_rows, ill.log_time, -followed, died)
    entry = hazard_term(*at_rows, ill.log_entry, delayed, None)
    loglik = (
        end.exponent + entry.exponent + jnp.where(died > 0, jnp.log(end.slope) - ill.log_time, 0)
    )
    curvature = end.curvature(weights) + entry.curvature(weights)
    return loglik, end.gradient.full() + entry.gradient.full(), curvature
