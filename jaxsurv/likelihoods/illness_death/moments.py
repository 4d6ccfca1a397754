"""The moments that Louis's identity needs, over each row's onset time.

Between two knots of a spline, log H is a cubic in log time. So its nodes need carry derivatives
by only four coefficients, however many parameters it has. Their products are summed over each
panel's nodes, and only then does the chain rule take them to the parameters.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.hazards import Law
from jaxsurv.families.protocol import Baseline
from jaxsurv.likelihoods.hazard_terms import (
    Point,
    Weighted,
    event_slopes,
    hazard_term,
    predicting,
)
from jaxsurv.likelihoods.illness_death.onset_rules import Integral, OwnPanels, Rule
from jaxsurv.numerics.arrays import Array, Ints
from jaxsurv.numerics.gradients import compact, outer_sum, widen

_DEGREES = np.arange(4)[:, None]
# For each transition [4, panels], and for each pair of them [4, 4, panels].
_Sums = tuple[list[Array], dict[tuple[int, int], Array]]
# Each transition's law, parameters and covariates [terms, rows].
AtRows = list[tuple[Law, Array, Array]]


class Moments(NamedTuple):
    """Over each row's onset time, of the complete-data log-likelihood c."""

    integral: Integral
    mean: Array  # [params, rows], of dc
    second: Callable[[Array], Array]  # row weights to the weighted sum of the means of d2c + dc dc'


def moments(at_rows: AtRows, points: list[Point], shift: Array, rule: Rule, used: Array) -> Moments:
    """Of the integrand whose logarithm is `shift` plus each transition's term at its point."""
    if isinstance(rule, OwnPanels) and all(law.on_basis for law, _, _ in at_rows):
        return _of_cubics(at_rows, points, shift, rule, used)
    terms = [
        hazard_term(law, own, rule.at_nodes(design), *point)
        for (law, own, design), point in zip(at_rows, points, strict=True)
    ]
    gradients, exponent = [term.gradient for term in terms], sum(t.exponent for t in terms) + shift
    factor = event_slopes([term.slope for term in terms], points)
    integral = rule.integrate(factor, exponent, compact(gradients), used)

    def second(weights: Array) -> Array:
        at_nodes = integral.spread(weights)
        blocks = [term.curvature(at_nodes) for term in terms]
        return jax.scipy.linalg.block_diag(*blocks) + outer_sum(gradients, at_nodes)

    designs = [predicting(law, design) for law, _, design in at_rows]
    return Moments(integral, widen(integral.mean, gradients, designs), second)


class _Nodes(NamedTuple):
    """A term's derivatives by the four coefficients of its cubic, at each node."""

    gradient: Array  # [order, 4, panels]
    # Weights [order, 1, panels] and vectors like the gradient, whose outer products add up to d2c.
    bends: list[tuple[Array, Array]]


class _Cubic(NamedTuple):
    """One transition's term on every panel."""

    exponent: Array  # [order, panels], as in `HazardTerm`
    slope: Array
    nodes: _Nodes
    jacobian: Array  # [params, 4, panels], of the coefficients
    weighted: Weighted


def _of_cubics(
    at_rows: AtRows, points: list[Point], shift: Array, rule: OwnPanels, used: Array
) -> Moments:
    pairs = zip(at_rows, points, strict=True)
    terms = [_cubic(law, own, rule.at_nodes(x), point) for (law, own, x), point in pairs]
    factor = event_slopes([term.slope for term in terms], points)
    exponent = sum(term.exponent for term in terms) + shift
    integral = rule.integrate(factor, exponent, jnp.zeros((0, *factor.shape)), used)
    share = integral.spread(jnp.ones(len(used)))
    firsts, seconds = _over_nodes([term.nodes for term in terms], share)
    means = [_inner(term.jacobian, first[None]) for term, first in zip(terms, firsts, strict=True)]

    def second(weights: Array) -> Array:
        at_panels, blocks = rule.per_panel(weights)[None], {}
        for (k, m), products in seconds.items():
            left, half = terms[k].jacobian, _inner(terms[m].jacobian[:, None], products[None])
            flat = (each.reshape(len(each), -1) for each in (left, half * at_panels[None, :]))
            blocks[k, m] = jnp.einsum("in,jn->ij", *flat)
            blocks[m, k] = blocks[k, m].T
        for k, (term, mean) in enumerate(zip(terms, means, strict=True)):
            blocks[k, k] += term.weighted.bend(mean[: len(term.weighted.factors)] * at_panels)
        return jnp.block([[blocks[k, m] for m in range(len(terms))] for k in range(len(terms))])

    return Moments(
        integral, jnp.concatenate([rule.per_row(x.T, len(used)).T for x in means]), second
    )


def _over_nodes(terms: list[_Nodes], share: Array) -> _Sums:
    """Each panel's part of the means of dc, and of d2c + dc dc' for each pair of terms.

    A loop makes XLA keep the sums. Otherwise it works them out afresh for every parameter.
    """
    pairs = list(itertools.combinations_with_replacement(range(len(terms)), 2))

    def add(sums: _Sums, node: tuple[list[_Nodes], Array]) -> tuple[_Sums, None]:
        at, share = node
        firsts = [share * each.gradient for each in at]
        seconds = {(k, m): firsts[k][:, None] * at[m].gradient[None] for k, m in pairs}
        for k, each in enumerate(at):
            seconds[k, k] += sum((share * w * v)[:, None] * v[None] for w, v in each.bends)
        return jax.tree.map(jnp.add, sums, (firsts, seconds)), None

    zero = jnp.zeros((4, 4, share.shape[-1]))
    start = [zero[0]] * len(terms), dict.fromkeys(pairs, zero)
    return jax.lax.scan(add, start, (terms, share[:, None]))[0]


def _cubic(law: Law, params: Array, covariates: Array, point: Point) -> _Cubic:
    (log_time, sign, event), breaks = point, law.baseline.breaks()
    knots = jnp.asarray(breaks) if len(breaks) else jnp.zeros(1)  # a line may be cut anywhere
    weighted = Weighted.of(law, params, covariates, 2)
    span = jnp.searchsorted(knots, log_time[len(log_time) // 2], method="compare_all")
    functions = weighted.factors * (
        _table(law.baseline, knots) @ jax.nn.one_hot(span, len(knots) + 1, axis=0)
    )
    a = (weighted.amounts * functions).sum(axis=0)[:, None]
    z = log_time - knots[jnp.maximum(span - 1, 0)][None]
    level = a[0] + jnp.reshape(weighted.predictor, (1, -1))
    log_cumulative = level + z * (a[1] + z * (a[2] + z * a[3]))
    slope, exposure = a[1] + z * (2 * a[2] + 3 * z * a[3]), sign * jnp.exp(log_cumulative)

    powers, exponent = _powers(z, _DEGREES), exposure
    gradient, bends = exposure[:, None] * powers, [(exposure[:, None], powers)]
    if event is not None:
        rates, by_slope = _DEGREES[None] * _powers(z, _DEGREES - 1), (event / slope)[:, None]
        exponent = exposure + event * log_cumulative
        gradient = (exposure + event)[:, None] * powers + by_slope * rates
        bends.append((-(by_slope**2), rates))  # an event is 0 or 1
    jacobian = weighted.by_all(functions, 1.0 * (_DEGREES == 0))
    return _Cubic(exponent, slope, _Nodes(gradient, bends), jacobian, weighted)


def _table(baseline: Baseline, knots: Array) -> Array:
    """[basis functions, 4, spans]: Hermite's cubic from each span's first knot; lines outside."""
    (y, slope), width = baseline.basis_functions(knots), jnp.diff(knots)[None]
    chord, first, last = jnp.diff(y) / width, slope[:, :-1], slope[:, 1:]
    bends = (3 * chord - 2 * first - last) / width, (first + last - 2 * chord) / width**2
    lines = (jnp.hstack([each[:, :1], each]) for each in (y, slope))
    return jnp.stack([*lines, *(jnp.pad(each, ((0, 0), (1, 1))) for each in bends)], axis=1)


def _powers(z: Array, degrees: Ints) -> Array:
    """[order, degrees, panels], up to cubes. Unlike a stack, this fuses with what follows."""
    z, degrees = z[:, None], np.maximum(degrees, 0)[None]
    return jnp.where(degrees & 1, z, 1) * jnp.where(degrees & 2, z * z, 1)


def _inner(a: Array, b: Array) -> Array:
    """Over the last axis but one. It is written out, since XLA would store every product."""
    return sum(a[..., k, :] * b[..., k, :] for k in range(a.shape[-2]))
