"""The illness-death log-likelihood with its gradient and Hessian, by Louis's identity.

A row's likelihood is a sum over what is not seen: its path, and its onset time. Write c for the
log-likelihood if both were known, and take moments over them given the data. Then

    gradient = E[dc]        Hessian = E[d2c] + Var[dc]

Since c is a sum of one term for each transition, E[d2c] is block diagonal, and each term depends
on the parameters only through log H and its slope. Only those two are differentiated
automatically, so this holds for any family. Autodiff of `pointwise` is the oracle in the tests.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.hazards import Hazard, Hazards, Law
from jaxsurv.likelihoods.illness_death.likelihood import Rows
from jaxsurv.likelihoods.illness_death.onset_rules import Rule
from jaxsurv.numerics.arrays import Array
from jaxsurv.numerics.gradients import Gradient, compact, gram, outer_sum, widen
from jaxsurv.numerics.maximise.newton import Evaluation
from jaxsurv.numerics.objective import Rowwise


class _Term(NamedTuple):
    """sign * H(t) + event * log(t h(t)) for one transition, at many times."""

    exponent: Array  # the term without event * log(slope)
    slope: Array
    gradient: Gradient
    curvature: Callable[[Array], Array]  # weights to the weighted sum of second derivatives


def _predicting(law: Law, design: Array) -> Array:
    """The covariates that only multiply the hazard. Others are differentiated at each node."""
    return design if law.proportional else design[:0]


def _term(
    law: Law, params: Array, covariates: Array, log_time: Array, sign: Array, event: Array
) -> _Term:
    """A `_Term`; `event` is None where there is none."""
    hazard, design = law.at(params, covariates), _predicting(law, covariates)
    params = params[: len(params) - len(design)]

    def varied(params: Array) -> Hazard:
        return Hazard(law.baseline, params) if law.proportional else law.at(params, covariates)

    def jacobian(function: Callable[[Hazard, Array], Array]) -> Array:
        return jnp.moveaxis(jax.jacfwd(lambda at: function(varied(at), log_time))(params), -1, 0)

    log_cumulative, slope = hazard.log_cumulative(log_time), hazard.slope(log_time)
    d_log_cumulative = jacobian(Hazard.log_cumulative)
    exposure = sign * jnp.exp(log_cumulative)
    if event is None:
        exponent, by_log_cumulative = exposure, exposure
        gradient = exposure[None] * d_log_cumulative
    else:
        exponent, by_log_cumulative = exposure + event * log_cumulative, exposure + event
        by_slope, d_slope = event / slope, jacobian(Hazard.slope)
        gradient = by_log_cumulative[None] * d_log_cumulative + by_slope[None] * d_slope

    def curvature(weights: Array) -> Array:
        def linearised(params: Array) -> Array:
            value = by_log_cumulative * varied(params).log_cumulative(log_time)
            if event is not None:
                value += by_slope * varied(params).slope(log_time)
            return (weights * value).sum()

        own = jnp.zeros((len(params),) * 2) if law.linear else jax.hessian(linearised)(params)
        if event is not None:
            own -= gram(d_slope, weights * by_slope / slope)
        of_log_cumulative = Gradient(d_log_cumulative, jnp.ones_like(exposure), design)
        return outer_sum([of_log_cumulative], weights * exposure) + jnp.pad(own, (0, len(design)))

    return _Term(exponent, slope, Gradient(gradient, by_log_cumulative, design), curvature)


def derivatives(
    params: Array, weights: Array, hazards: Hazards, block: tuple[Rows, Rule]
) -> tuple[Evaluation, Rowwise]:
    """The weighted log-likelihood of a block with two derivatives, and its rows' scores."""
    rows, rule = block
    weights = jnp.where(rows.followed, weights, 0)
    died, t = rows.died.astype(weights.dtype), rows.log_time

    # The onset at u contributes log h01(u) - H01(u) - H02(u) + H12(u).
    at_rows = list(zip(hazards.laws, hazards.split(params), rows.designs, strict=True))
    u = rule.nodes()
    onset = [
        _term(law, own, rule.at_nodes(design), u, sign, event)
        for (law, own, design), sign, event in zip(
            at_rows, (-1.0, -1.0, 1.0), (1.0, None, None), strict=True
        )
    ]
    used = rows.has_onset & (weights > 0)
    d_onset = [term.gradient for term in onset]
    integral = rule.integrate(
        onset[0].slope, sum(term.exponent for term in onset), compact(d_onset), used
    )
    d_integral = widen(integral.mean, d_onset, [_predicting(law, x) for law, _, x in at_rows])

    # The end of follow-up contributes through 01 and 02 if still healthy, and 12 if ill.
    end = [_term(*each, t, -1.0, d) for each, d in zip(at_rows, (None, died, died), strict=True)]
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

    node_weights = integral.spread(weights * ill)
    blocks = [
        at_onset.curvature(node_weights) + at_end.curvature(weights * path)
        for at_onset, at_end, path in zip(onset, end, (healthy, healthy, ill), strict=True)
    ]
    if rows.log_entry is not None:
        delayed = (rows.delayed & rows.followed).astype(weights.dtype)
        entry = [_term(*each, rows.log_entry, delayed, None) for each in at_rows[:2]]
        loglik += entry[0].exponent + entry[1].exponent
        d_entry = jnp.concatenate([term.gradient.full() for term in entry])
        score += jnp.pad(d_entry, ((0, end[2].gradient.size), (0, 0)))
        for k, term in enumerate(entry):
            blocks[k] += term.curvature(weights)

    within_path = outer_sum(d_onset, node_weights) - gram(d_integral, weights * ill)
    between_paths = gram(d_ill - d_healthy, weights * healthy * ill)
    hessian = jax.scipy.linalg.block_diag(*blocks) + within_path + between_paths
    evaluation = Evaluation(loglik @ weights, score @ weights, hessian, integral.panel_error.max())
    return evaluation, Rowwise(loglik, score)
