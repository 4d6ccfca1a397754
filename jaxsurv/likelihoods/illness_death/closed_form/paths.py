"""The two paths of each row, with their derivatives. JAX can trace it without covariates."""

from typing import NamedTuple

import numpy as np

from jaxsurv.families.hazards import Hazards
from jaxsurv.likelihoods.illness_death.closed_form.common import Common
from jaxsurv.likelihoods.illness_death.closed_form.own import Own
from jaxsurv.likelihoods.illness_death.closed_form.scaled import Scaled
from jaxsurv.likelihoods.illness_death.closed_form.terms import (
    Basis,
    Nodes,
    Term,
    diagonal,
    gram,
    plus,
)
from jaxsurv.likelihoods.illness_death.likelihood import Rows
from jaxsurv.numerics.arrays import Array, namespace
from jaxsurv.numerics.maximise.newton import Evaluation
from jaxsurv.numerics.objective import Rowwise

_TINY = 1e-290


class Block(NamedTuple):
    """Some rows, on the last axis."""

    rows: Rows  # whose `died` is None if nobody does
    at_end: list[Basis]
    at_entry: list[Basis] | None
    onset: Common | Scaled | Own

    @classmethod
    def of(cls, hazards: Hazards, rows: Rows, onset: Common | Scaled | Own) -> "Block":
        """With these onset integrals."""
        at_end, at_entry = Basis.each(hazards.laws, rows.log_time, rows.designs), None
        if rows.log_entry is not None:
            at_entry = Basis.each(hazards.laws[:2], rows.log_entry, rows.designs)
        deaths = namespace(rows.died, rows.log_time) is not np or rows.died.any()
        return cls(rows._replace(died=1.0 * rows.died if deaths else None), at_end, at_entry, onset)


def derivatives(
    params: Array, weights: Array, nodes: Nodes, block: Block
) -> tuple[Evaluation, Rowwise]:
    """Those of `louis`, for `params` [batch, parameters] and `weights` [batch or 1, rows].

    The error is the largest in any row's likelihood.
    """
    xp, rows, (amounts, factors) = namespace(params, weights), block.rows, nodes.amounts(params)
    weights = weights * rows.followed[None]
    counted = weights > 0
    used = counted & rows.has_onset[None]

    # The onset at u contributes log h01(u) - H01(u) - H02(u) + H12(u).
    onset = block.onset.moments(amounts, nodes)
    # Where the path through illness is not the only one, it may be too slight to be resolved.
    missed = onset.missed + _TINY
    integral = xp.where(used, xp.maximum(onset.integral, xp.where(rows.ill[None], 0, missed)), 1.0)
    inverse = used / integral
    d_integral = onset.first * inverse[:, None]

    # The end of follow-up contributes through 01 and 02 if still healthy, and 12 if ill.
    died = None if rows.died is None else rows.died[None]
    signs, events = [-1.0] * 3, [None, died, died]
    if isinstance(block.onset, Own):  # whose integrand has all of the illness
        signs[2], events[2] = 0.0, None
    end = [Term(*each) for each in zip(amounts, block.at_end, signs, events, strict=True)]
    stayed_healthy = xp.where(counted & ~rows.ill[None], end[0].exponent + end[1].exponent, -np.inf)
    fell_ill = xp.log(integral) + (onset.log_scale + rows.log_measure[None]) + end[2].exponent
    fell_ill = xp.where(used, fell_ill, -np.inf)
    larger = xp.where(counted, xp.maximum(stayed_healthy, fell_ill), 0)
    # An exponential that underflows is slow, so a path that is ruled out is masked afterwards.
    lesser = xp.exp(xp.maximum(xp.minimum(stayed_healthy, fell_ill) - larger, -600))
    lesser, first = lesser * (used & ~rows.ill[None]), stayed_healthy > fell_ill
    healthy = xp.where(first, 1, lesser) * end[1].slope
    ill = xp.where(first, lesser, used) * end[2].slope
    total = xp.where(counted, healthy + ill, 1)
    loglik = xp.log(total) + larger
    if died is not None:
        loglik -= counted * (died * rows.log_time[None])
    healthy, ill = healthy / total, ill / total  # each path's probability, given the data

    d_01, d_02, d_12 = (term.gradient() for term in end)
    d_healthy = xp.concatenate([d_01, d_02], axis=1)
    size = d_healthy.shape[1]
    contrast = xp.concatenate([d_integral[:, :size] - d_healthy, d_integral[:, size:] + d_12], 1)
    if_healthy, if_ill = weights * healthy, weights * ill
    blocks = [t.curvature(w) for t, w in zip(end, (if_healthy, if_healthy, if_ill), strict=True)]
    if xp is not np or not rows.followed.all():
        d_healthy *= rows.followed[None, None]
    if block.at_entry is not None and rows.delayed is not None:
        delayed = counted * rows.delayed[None] * 1.0
        entry = [Term(*pair, delayed) for pair in zip(amounts, block.at_entry, strict=False)]
        loglik += entry[0].exponent + entry[1].exponent
        d_healthy += xp.concatenate([term.gradient() for term in entry], axis=1)
        for k, term in enumerate(entry):
            blocks[k] += term.curvature(weights)
    score = plus(ill[:, None] * contrast, slice(size), d_healthy)

    within_path = onset.second(if_ill * inverse) - gram(d_integral, if_ill)
    hessian = diagonal(blocks) + within_path + gram(contrast, if_healthy * ill)
    gradient = (score @ weights[..., None])[..., 0]
    if nodes.exponentiated is not None:  # an exponential's second derivative is its first
        score, gradient = score * factors[..., None], gradient * factors
        bends = (gradient * nodes.exponentiated[None])[:, None] * np.eye(params.shape[1])[None]
        hessian = hessian * factors[:, None] * factors[..., None] + bends
    value, error = (loglik * weights).sum(axis=1), (ill * inverse * missed).max(axis=1)
    return Evaluation(value, gradient, hessian, error), Rowwise(loglik, score)
