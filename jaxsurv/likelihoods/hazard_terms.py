"""One transition's part of the complete-data log-likelihood, with its first two derivatives."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.hazards import Hazard, Law
from jaxsurv.numerics.arrays import Array
from jaxsurv.numerics.gradients import Gradient, gram, outer_sum


class Point(NamedTuple):
    """Where one transition's term of the onset integrand is taken, and its form."""

    log_time: Array
    sign: Array
    event: Array  # None where there is none


def event_slopes(slopes: list[Array], points: list[Point]) -> Array:
    """The product of the slopes of the transitions that have an event."""
    pairs = [
        (slope, p.event) for slope, p in zip(slopes, points, strict=True) if p.event is not None
    ]
    return math.prod(jnp.where(event > 0, slope, 1) for slope, event in pairs)


class HazardTerm(NamedTuple):
    """sign * H(t) + event * log(t h(t)) for one transition, at many times."""

    exponent: Array  # the term without event * log(slope)
    slope: Array
    gradient: Gradient
    curvature: Callable[[Array], Array]  # weights to the weighted sum of second derivatives


def predicting(law: Law, design: Array) -> Array:
    """The covariates that only multiply the hazard. Others are differentiated at each node."""
    return design if law.proportional else design[:0]


def hazard_term(
    law: Law, params: Array, covariates: Array, log_time: Array, sign: Array, event: Array
) -> HazardTerm:
    """A `HazardTerm`; `event` is None where there is none."""
    if not len(params):  # a hazard of zero
        exponent = (
            0 if event is None else event * law.at(params, covariates).log_cumulative(log_time)
        )
        return (term := no_term(params, log_time))._replace(exponent=term.exponent + exponent)
    if law.on_basis:
        return _of_basis(law, params, covariates, log_time, sign, event)
    hazard, design = law.at(params, covariates), predicting(law, covariates)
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
        return _of_exposure(of_log_cumulative, weights * exposure, sign) + jnp.pad(
            own, (0, len(design))
        )

    return HazardTerm(exponent, slope, Gradient(gradient, by_log_cumulative, design), curvature)


class Weighted(NamedTuple):
    """A law whose log H is a weighted sum of basis functions, plus a linear predictor."""

    law: Law
    covariates: Array  # [terms, columns]
    predictor: Array
    factors: Array  # [basis functions, ..., 1 or columns]: the derivatives of the weights
    amounts: Array  # the weights over those

    @classmethod
    def of(cls, law: Law, params: Array, covariates: Array, ndim: int) -> "Weighted":
        """For points [..., columns] with `ndim` axes."""
        hazard, shape = law.at(params, covariates), (law.sizes[0], *[1] * (ndim - 1), -1)
        own = hazard.params.reshape(shape)
        bent = np.asarray(law.baseline.exponentiated).reshape(shape)
        factors = jnp.where(bent, jnp.exp(jnp.where(bent, own, 0)), 1)
        return cls(law, covariates, hazard.predictor, factors, jnp.where(bent, 1, own))

    def by_all(self, by_own: Array, by_predictor: Array) -> Array:
        """Derivatives by every parameter, from those by the baseline's and by the predictor."""
        shape = (*[1] * (by_own.ndim - 2), by_own.shape[-1])
        main, varying = (
            x.reshape(-1, *shape) for x in jnp.split(self.covariates, self.law.terms[:1])
        )
        for_shapes = (by_own[1:, None] * varying[None]).reshape(-1, *by_own.shape[1:])
        return jnp.concatenate([by_own, by_predictor[None] * main, for_shapes])

    def bend(self, by_own: Array) -> Array:
        """What the exponentials add to a Hessian, from each column's gradient [own, columns].

        An exponential's second derivative is its first.
        """
        law, size = self.law, sum(self.law.sizes)
        if not (bent := np.asarray(law.baseline.exponentiated)).any():
            return jnp.zeros((size, size))
        second = bent[:, None] * by_own
        corner = jnp.diag(second.sum(axis=1))
        if law.proportional:
            return jnp.pad(corner, (0, law.sizes[1]))
        varying, shapes = self.covariates[law.terms[0] :], np.eye(len(second))[:, 1:]
        edge = jnp.einsum("js,jn,tn->jst", shapes, second, varying).reshape(len(second), -1)
        inner = jnp.einsum("rs,sn,tn,un->rtsu", shapes[1:], second[1:], varying, varying)
        total = jnp.block([[corner, edge], [edge.T, inner.reshape(edge.shape[1], -1)]])
        kept = np.r_[: len(second), len(second) + law.terms[0] : size]
        return jnp.zeros((size, size)).at[np.ix_(kept, kept)].set(total)


def _of_basis(
    law: Law, params: Array, covariates: Array, log_time: Array, sign: Array, event: Array
) -> HazardTerm:
    """The same, with no automatic derivatives."""
    weighted = Weighted.of(law, params, covariates, log_time.ndim)
    design = predicting(law, covariates)
    values, slopes = (weighted.factors * each for each in law.baseline.basis_functions(log_time))
    predictor = jnp.broadcast_to(weighted.predictor, log_time.shape)
    log_cumulative = (weighted.amounts * values).sum(0) + predictor
    slope, exposure = (weighted.amounts * slopes).sum(0), sign * jnp.exp(log_cumulative)
    exponent, by_log_cumulative, by_own = exposure, exposure, exposure[None] * values
    if event is not None:
        exponent, by_log_cumulative = exposure + event * log_cumulative, exposure + event
        by_slope = event / slope
        by_own = by_log_cumulative[None] * values + by_slope[None] * slopes

    def widened(by_own: Array, by_predictor: Array) -> Array:
        """With effects that vary with time, every coefficient is among the own parameters."""
        return by_own if law.proportional else weighted.by_all(by_own, by_predictor)

    def curvature(weights: Array) -> Array:
        ones = jnp.ones_like(exposure)
        total = _of_exposure(
            Gradient(widened(values, ones), ones, design), weights * exposure, sign
        )
        if event is not None:
            inner = gram(widened(slopes, 0 * ones), weights * by_slope / slope)
            total -= jnp.pad(inner, (0, len(design)))
        by_column = (by_own * weights[None]).reshape(len(by_own), -1, by_own.shape[-1])
        return total + weighted.bend(by_column.sum(axis=1))

    gradient = Gradient(widened(by_own, by_log_cumulative), by_log_cumulative, design)
    return HazardTerm(exponent, slope, gradient, curvature)


def _of_exposure(gradient: Gradient, weights: Array, sign: Array) -> Array:
    """The outer products that H adds to a Hessian, unless it is known to have no part."""
    if isinstance(sign, float) and not sign:
        return jnp.zeros((gradient.size,) * 2)
    return outer_sum([gradient], weights)


def no_term(params: Array, log_time: Array) -> HazardTerm:
    """A term that is 0."""
    zero, size = jnp.zeros_like(log_time), len(params)
    gradient = Gradient(jnp.zeros((size, *zero.shape)), zero, jnp.zeros((0, zero.shape[-1])))
    return HazardTerm(zero, zero + 1, gradient, lambda _: jnp.zeros((size, size)))
