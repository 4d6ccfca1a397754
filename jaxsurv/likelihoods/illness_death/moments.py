"""The moments that Louis's identity needs, over each row's onset time u.

The onset contributes c(u) = log h01(u) - H01(u) - H02(u) + H12(u) to the complete-data
log-likelihood. On the clock from the onset, all of the illness stands in place of the last term.
The moments are the integrals of exp(c), of exp(c) dc, and of exp(c) (d2c + dc dc').
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from jaxsurv.families.protocol import Curve
from jaxsurv.likelihoods.hazard_terms import Term, second_moments
from jaxsurv.likelihoods.illness_death.likelihood import Rows, split_at
from jaxsurv.likelihoods.illness_death.onset_rules import (
    OWN,
    SHARED,
    OwnPanels,
    Rule,
    SharedGrid,
    Windows,
    panel_errors,
)
from jaxsurv.likelihoods.tables import Table
from jaxsurv.numerics.arrays import Array, namespace, products, stored

if TYPE_CHECKING:
    from jaxtyping import Float

    from jaxsurv.likelihoods.hazard_terms import Hessian
    from jaxsurv.likelihoods.tables import Design, Times

    ByRow = Float[Array, "#batch rows"]

SIGNS = (-1.0, -1.0, 1.0)
# NumPy's exponential is slow where it underflows.
LEAST_EXPONENT = -600.0


class Points(NamedTuple):
    """Where a hazard is tabulated."""

    design: Design | None
    log_time: Times


class Moments(NamedTuple):
    """Each row's integrals, all divided by the exponential of `log_scale`."""

    integral: ByRow
    missed: ByRow  # its estimated error
    first: list[Float[Array, "batch coordinates rows"]]  # by each transition's coordinates
    log_scale: ByRow
    # From the rows' weights: the sum of the second moments, and the weights of the families' part.
    second: Callable[[ByRow], tuple[Hessian, list[Curve]]]


def onset_points(from_onset: bool, rows: Rows, rule: Rule) -> list[Points]:
    """Those of each transition."""
    if isinstance(rule, SharedGrid):
        return [Points(None, rule.nodes()[None])] * 3
    u = since = rule.nodes()
    if from_onset:
        u, since = split_at(u, rule.at_nodes(rows.log_time)[None])
    return [Points(rule.at_nodes(x), at) for x, at in zip(rows.designs, (u, u, since), strict=True)]


def own_integrand(
    from_onset: bool, rows: Rows, rule: OwnPanels, points: list[Points], tables: list[Table]
) -> tuple[list[Term], Float[Array, "batch order panels"], ByRow]:
    """The terms of c; exp(c) over the exponential of each row's peak; and those peaks."""
    xp, signs, log_jacobian = namespace(rows.log_time, tables[0].level), [*SIGNS], 0.0
    events: list[Array] = [1.0, None, None]
    if from_onset:
        signs[2], events[2] = -1.0, 1.0 * rule.at_nodes(rows.died)[None, None]
        since = points[2].log_time - rule.at_nodes(rows.log_time)[None]
        log_jacobian = (1 - events[2]) * since[None]
    designs = [each.design for each in points]
    terms = [Term(*each) for each in zip(tables, designs, signs, events, strict=True)]
    exponent = terms[0].exponent + terms[1].exponent + terms[2].exponent + log_jacobian
    peak = rule.peaks(exponent.max(axis=1), len(rows.ill))
    exponent = xp.clip(exponent - rule.at_nodes(peak)[:, None], LEAST_EXPONENT, 1)
    return terms, terms[0].factor * terms[2].factor * xp.exp(exponent), peak


def on_own_panels(
    from_onset: bool, rows: Rows, rule: OwnPanels, points: list[Points], tables: list[Table]
) -> Moments:
    """For any hazards."""
    terms, values, peak = own_integrand(from_onset, rows, rule, points, tables)
    widths = rule.widths * (rule.panels.owner < len(rows.ill))
    mass = values * (OWN.weights[:, None] * widths[None])[None]
    sums = stored([term.summed(mass) for term in terms], tables[0].level)
    by_panel = [mass.sum(axis=1, keepdims=True), (rule.missed(values) * widths[None])[:, None]]
    by_panel += [term.lifted(x[:, :, None])[:, :, 0] for term, x in zip(terms, sums, strict=True)]
    by_row = rule.per_row(namespace(mass).concatenate(by_panel, axis=1), len(rows.ill))
    integral, missed, *first = split_like(by_row, by_panel)

    def second(weights: ByRow) -> tuple[Hessian, list[Curve]]:
        return _second(terms, mass * rule.at_nodes(weights)[:, None])

    return Moments(integral[:, 0], missed[:, 0], first, peak, second)


def of_one_integrand(grid: SharedGrid, tables: list[Table]) -> Moments:
    """Without covariates, each integral is a fixed weighted sum over the nodes of the grid."""
    parts = zip(tables, SIGNS, (1.0, None, None), strict=True)
    terms, windows = [Term(table, None, sign, event) for table, sign, event in parts], Windows(grid)
    exponent = terms[0].exponent + terms[1].exponent + terms[2].exponent
    xp, peak = namespace(exponent), exponent.max(axis=2)
    values = terms[0].factor * xp.exp(exponent - peak[..., None])  # [batch, 1, nodes]
    errors = xp.repeat(panel_errors(values.mT, 0).mT, len(SHARED.nodes), axis=2)
    by_node = [values, errors, *(values * term.gradient()[:, :, 0] for term in terms)]
    table = xp.concatenate(by_node, axis=1).reshape(-1, values.shape[2])
    by_row = windows.summed(lambda window: window.of(table) @ window.weights)
    integral, missed, *first = split_like(by_row.reshape(len(values), -1, by_row.shape[1]), by_node)

    def second(weights: ByRow) -> tuple[Hessian, list[Curve]]:
        spread = windows.joined(lambda window: products(weights[None], window.weights[None]))
        return _second(terms, values * spread.swapaxes(0, 1))

    return Moments(integral[:, 0], missed[:, 0], first, peak, second)


def _second(terms: list[Term], at_nodes: Array) -> tuple[Hessian, list[Curve]]:
    return second_moments(terms, at_nodes), [term.family_weights(at_nodes) for term in terms]


def split_like(whole: Array, parts: list[Array]) -> list[Array]:
    """Along the second axis, into pieces as long as the `parts`."""
    edges = itertools.accumulate((part.shape[1] for part in parts), initial=0)
    return [whole[:, start:stop] for start, stop in itertools.pairwise(edges)]
