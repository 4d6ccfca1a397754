"""The illness-death log-likelihood with its gradient and Hessian, by Louis's identity.

A row's likelihood is a sum over what is not seen: its path, and its onset time. Write c for the
log-likelihood if both were known, and take moments over them given the data. Then

    gradient = E[dc]        Hessian = E[d2c] + Var[dc]

Since c is a sum of one term for each transition, E[d2c] is block diagonal, and each term depends
on the parameters only through log H and its slope. Only those two are differentiated
automatically, so this holds for any family, and a spline spares even that. Autodiff of
`pointwise` is the oracle in the tests.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.hazards import Hazard, Hazards, Law
from jaxsurv.likelihoods.illness_death.likelihood import Rows, split_at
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
    if law.baseline.exponentiated is not None and (law.effect == "ph" or not law.terms[0]):
        return _of_basis(law, params, covariates, log_time, sign, event)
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


def _of_basis(
    law: Law, params: Array, covariates: Array, log_time: Array, sign: Array, event: Array
) -> _Term:
    """The same, where log H is a weighted sum of basis functions plus a linear predictor."""
    hazard, design = law.at(params, covariates), _predicting(law, covariates)
    extra = (1,) * (log_time.ndim - 1)

    def at_points(values: Array) -> Array:
        return values.reshape(len(values), *extra, values.shape[-1])

    own = at_points(hazard.params.reshape(law.sizes[0], -1))
    bent = at_points(np.asarray(law.baseline.exponentiated)[:, None])
    factors = jnp.where(bent, jnp.exp(jnp.where(bent, own, 0)), 1)  # the weights' derivatives
    values, slopes = (factors * each for each in law.baseline.basis_functions(log_time))
    amounts = jnp.where(bent, 1, own)
    predictor = jnp.broadcast_to(hazard.predictor, log_time.shape)
    log_cumulative, slope = (amounts * values).sum(0) + predictor, (amounts * slopes).sum(0)
    exposure = sign * jnp.exp(log_cumulative)
    exponent, by_log_cumulative, by_own = exposure, exposure, exposure[None] * values
    if event is not None:
        exponent, by_log_cumulative = exposure + event * log_cumulative, exposure + event
        by_slope = event / slope
        by_own = by_log_cumulative[None] * values + by_slope[None] * slopes

    def widened(by_own: Array, by_predictor: Array) -> Array:
        """With effects that vary with time, every coefficient is among the own parameters."""
        if law.proportional:
            return by_own
        main, varying = (at_points(x) for x in jnp.split(covariates, law.terms[:1]))
        for_shapes = (by_own[1:, None] * varying[None]).reshape(-1, *by_own.shape[1:])
        return jnp.concatenate([by_own, by_predictor[None] * main, for_shapes])

    def curvature(weights: Array) -> Array:
        ones = jnp.ones_like(exposure)
        total = outer_sum([Gradient(widened(values, ones), ones, design)], weights * exposure)
        inner = jnp.zeros((law.sizes[0] if law.proportional else len(params),) * 2)
        if event is not None:
            inner -= gram(widened(slopes, 0 * ones), weights * by_slope / slope)
        if bent.any():  # an exponential's second derivative is its first
            second = (bent * by_own * weights[None]).reshape(len(by_own), -1, by_own.shape[-1])
            inner += _diagonal(law, second.sum(axis=1), covariates)
        return total + jnp.pad(inner, (0, len(design)))

    gradient = Gradient(widened(by_own, by_log_cumulative), by_log_cumulative, design)
    return _Term(exponent, slope, gradient, curvature)


def _nothing(params: Array, log_time: Array) -> _Term:
    """A term that is 0."""
    zero, size = jnp.zeros_like(log_time), len(params)
    gradient = Gradient(jnp.zeros((size, len(zero))), zero, jnp.zeros((0, len(zero))))
    return _Term(zero, zero + 1, gradient, lambda _: jnp.zeros((size, size)))


def _diagonal(law: Law, second: Array, covariates: Array) -> Array:
    """The Hessian of a sum over columns, from its diagonals [baseline parameters, columns]."""
    corner = jnp.diag(second.sum(axis=1))
    if law.proportional:
        return corner
    varying, shapes = covariates[law.terms[0] :], np.eye(len(second))[:, 1:]
    edge = jnp.einsum("js,jn,tn->jst", shapes, second, varying).reshape(len(second), -1)
    inner = jnp.einsum("rs,sn,tn,un->rtsu", shapes[1:], second[1:], varying, varying)
    total = jnp.block([[corner, edge], [edge.T, inner.reshape(edge.shape[1], -1)]])
    kept = np.r_[: len(second), len(second) + law.terms[0] : sum(law.sizes)]
    return jnp.zeros((sum(law.sizes),) * 2).at[np.ix_(kept, kept)].set(total)


def derivatives(
    params: Array, weights: Array, hazards: Hazards, block: tuple[Rows, Rule]
) -> tuple[Evaluation, Rowwise]:
    """The weighted log-likelihood of a block with two derivatives, and its rows' scores."""
    rows, rule = block
    weights = jnp.where(rows.followed, weights, 0)
    died, t = rows.died.astype(weights.dtype), rows.log_time

    # The onset at u contributes log h01(u) - H01(u) - H02(u) + H12(u).
    at_rows = list(zip(hazards.laws, hazards.split(params), rows.designs, strict=True))
    u, shift = rule.nodes(), 0.0
    points = [(u, -1.0, 1.0), (u, -1.0, None), (u, 1.0, None)]
    if hazards.from_onset:  # and then all of the illness, in place of H12(u)
        last, fatal = rule.at_nodes(jnp.stack([t, died]))[:, None]
        u, since = split_at(u, last)
        points = [(u, -1.0, 1.0), (u, -1.0, None), (since, -1.0, fatal)]
        shift = (1 - fatal) * (since - last)
    onset = [
        _term(law, own, rule.at_nodes(design), *point)
        for (law, own, design), point in zip(at_rows, points, strict=True)
    ]
    factor, exponent = onset[0].slope, sum(term.exponent for term in onset) + shift
    if hazards.from_onset:
        factor *= jnp.where(fatal > 0, onset[2].slope, 1)
    used = rows.has_onset & (weights > 0)
    d_onset = [term.gradient for term in onset]
    integral = rule.integrate(factor, exponent, compact(d_onset), used)
    d_integral = widen(integral.mean, d_onset, [_predicting(law, x) for law, _, x in at_rows])

    # The end of follow-up contributes through 01 and 02 if still healthy, and 12 if ill.
    end = [_term(*each, t, -1.0, d) for each, d in zip(at_rows[:2], (None, died), strict=True)]
    end.append(
        _nothing(at_rows[2][1], t) if hazards.from_onset else _term(*at_rows[2], t, -1.0, died)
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
