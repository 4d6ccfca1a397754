"""The likelihood of counts of deaths and censorings in bins (Støvring and Kristiansen 2011).

A death in the bin [a, b) is interval-censored. A censoring in it is first taken to be at a, which
gives the likelihood of `censored`. What is added here is the time that those censored went on to
live within the bin. With z = (t - a) / (b - a) and A(z) = H(t) - H(a), that is:

    impute      -A(z), at each imputed z                                    Equation 4
    integrate   log of the integral of exp(-A(z)) dG(z), for each           Equation 3

The joint likelihood gives the bin a constant censoring hazard r / (b - a), which a death must also
precede. With F = 1 - exp(-A), those at risk at a contribute:

    death       integral of exp(-r z) dF(z) = F(1) exp(-r) + r * integral of F(z) exp(-r z) dz
    censoring   r * integral of exp(-A(z) - r z) dz
    survivor    exp(-A(1) - r)

and each r is set to its best value for the given parameters.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsurv.families.hazards import Hazards
from jaxsurv.likelihoods import censored
from jaxsurv.numerics.arrays import Array, Bools
from jaxsurv.numerics.kernels import compiled
from jaxsurv.numerics.maximise.newton import Evaluation
from jaxsurv.numerics.objective import Rowwise
from jaxsurv.numerics.quadrature import gauss
from jaxsurv.numerics.special import LARGEST_LOG

RULE = gauss(12)


class Bins(NamedTuple):
    """Life tables, validated: in order of table and then of time, and with no overlap."""

    table: Array
    entry: Array
    start: Array
    stop: Array
    events: Array
    censored: Array

    @property
    def closed(self) -> Bools:
        """Neither a known time nor an open last bin."""
        return (self.start < self.stop) & (self.stop < float("inf"))


class Nodes(NamedTuple):
    """Quadrature in the bins that hold censorings. The last bin and cell are padding."""

    log_times: Array  # [order + 2, panels]: the nodes, and then the two ends of the bin
    started: Array  # [panels], whether the bin starts after 0
    design: Array  # [terms, panels]
    owner: Array  # [panels], the bin
    z: Array  # [order, panels]
    weights: Array  # [order, panels]: of dz, of dG, or the numbers imputed
    events: Array  # [bins]
    censored: Array  # [bins]
    at_start: Array  # [bins], the share of dG that comes before all the nodes
    cell: Array  # [bins], which censoring hazard it has
    survivors: Array  # [cells]


# added(accrued [order + 1, panels], nodes): the term, and its estimated relative error.
Addition = Callable[[Array, Nodes], tuple[Array, Array]]


def _accrued(params: Array, hazards: Hazards, nodes: Nodes) -> Array:
    """A at the nodes, and then at the end of the bin."""
    (hazard,) = hazards.at(params, (nodes.design,))
    levels = hazard.log_cumulative(nodes.log_times)
    later = jnp.concatenate([levels[:-2], levels[-1:]])
    share = jnp.where(nodes.started[None], -jnp.expm1(levels[-2:-1] - later), 1.0)
    return jnp.exp(jnp.minimum(later, LARGEST_LOG)) * share


def _by_bin(values: Array, nodes: Nodes) -> Array:
    return jax.ops.segment_sum(values, nodes.owner, len(nodes.events), indices_are_sorted=True)


def _interpolation_error(values: Array, nodes: Nodes) -> Array:
    return _by_bin(RULE.last_terms(values)[1] * nodes.weights.sum(axis=0), nodes)


def imputed(accrued: Array, nodes: Nodes) -> tuple[Array, Array]:
    """A is smooth on each panel, so its sum over any number of draws is a sum over the nodes."""
    error = _interpolation_error(accrued[:-1], nodes) / jnp.maximum(nodes.censored, 1)
    return -(nodes.weights * accrued[:-1]).sum(), error.max()


def integrated(accrued: Array, nodes: Nodes) -> tuple[Array, Array]:
    """Equation 3."""
    survival = jnp.exp(-accrued[:-1])
    mean = nodes.at_start + _by_bin((nodes.weights * survival).sum(axis=0), nodes)
    return nodes.censored @ jnp.log(mean), (_interpolation_error(survival, nodes) / mean).max()


def joint(accrued: Array, nodes: Nodes) -> tuple[Array, Array]:
    """With the censoring hazards profiled out."""
    cells, used = len(nodes.survivors), nodes.events + nodes.censored > 0

    def by_cell(values: Array) -> Array:
        return jax.ops.segment_sum(values, nodes.cell, cells)

    def terms(log_rates: Array, accrued: Array) -> tuple[Array, Array]:
        rates = jnp.exp(log_rates)[nodes.cell]
        rate, risk = rates[nodes.owner][None], -jnp.expm1(-accrued)
        density = nodes.weights * rate * jnp.exp(-rate * nodes.z)
        parts = risk[:-1] / risk[-1:] * density, jnp.exp(-accrued[:-1]) * density
        dying, leaving = (_by_bin(part.sum(axis=0), nodes) for part in parts)
        # Deaths are taken relative to F(1), which the interval-censored likelihood already has.
        totals = jnp.where(used, dying + jnp.exp(-rates), 1), jnp.where(used, leaving, 1)
        value = by_cell(nodes.events * jnp.log(totals[0]) + nodes.censored * jnp.log(totals[1]))
        errors = [
            _by_bin(RULE.mean_error(part / RULE.weights[:, None]), nodes) / total
            for part, total in zip(parts, totals, strict=True)
        ]
        return value - nodes.survivors * jnp.exp(log_rates), jnp.where(used, sum(errors), 0).max()

    def with_slope(log_rates: Array, accrued: Array) -> tuple[Array, Array, Array]:
        return jax.jvp(lambda x: terms(x, accrued), (log_rates,), (jnp.ones(cells),), has_aux=True)

    def newton(state: tuple[Array, Array, Array, int]) -> tuple[Array, Array, Array, int]:
        log_rates, _, _, count = state
        slope, bend = jax.jvp(lambda x: with_slope(x, fixed)[1], (log_rates,), (jnp.ones(cells),))
        curvature = jnp.maximum(jnp.abs(bend), 1e-300)
        step = jnp.clip(slope / curvature, -1, 1)
        return log_rates + step, curvature, jnp.abs(step).max(), count + 1

    fixed, leavers = jax.lax.stop_gradient(accrued), by_cell(nodes.censored)
    exposure = nodes.survivors + (leavers + by_cell(nodes.events)) / 2
    crude = jnp.log(jnp.where(leavers > 0, leavers / exposure, 1))
    best, curvature, step, _ = jax.lax.while_loop(
        lambda state: (state[2] > 1e-10) & (state[3] < 60), newton, (crude, jnp.ones(cells), 1.0, 0)
    )
    value, slope, error = with_slope(best, accrued)
    # The slope is 0 here. Its square carries the rates' response into the second derivatives.
    profile = value + slope * slope / (2 * jnp.where(leavers > 0, curvature, 1))
    return profile.sum(), jnp.maximum(error, step * (step > 1e-10))


@dataclasses.dataclass(frozen=True)
class DerivativesWith:
    """The log-likelihood with two derivatives. Counts are not subjects, so they have no scores."""

    added: Addition

    def __call__(
        self, params: Array, weights: Array, hazards: Hazards, block: tuple[censored.Rows, Nodes]
    ) -> tuple[Evaluation, Rowwise]:
        rows, nodes = block

        def gradient(params: Array) -> tuple[Array, tuple[Array, ...]]:
            (value, error), slope = jax.value_and_grad(
                lambda params: self.added(_accrued(params, hazards, nodes), nodes), has_aux=True
            )(params)
            return slope, (value, slope, error)

        hessian, (value, slope, error) = jax.jacfwd(gradient, has_aux=True)(params)
        plain, rowwise = censored.derivatives(params, weights, hazards, rows)
        total = plain.value + value, plain.gradient + slope, plain.hessian + hessian
        return Evaluation(*total, error), jax.tree.map(jnp.zeros_like, rowwise)


@compiled()
def imputations(
    params: Array,
    imputed_counts: Array,
    weights: Array,
    hazards: Hazards,
    block: tuple[censored.Rows, Nodes],
) -> Evaluation:
    """Equation 4 for a batch of `params` and of `imputed_counts` [batch, order, panels]."""

    def one(params: Array, counts: Array) -> Evaluation:
        completed = block[0], block[1]._replace(weights=counts)
        return DerivativesWith(imputed)(params, weights, hazards, completed)[0]

    return jax.vmap(one)(params, imputed_counts)
