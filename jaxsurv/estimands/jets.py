"""Integrals of hazards over panels, each carried with its gradient as a *jet*.

Every integrand here is exp(c) for a sum c of hazards' terms, so its gradient is exp(c) dc. A jet
holds a value, and then its derivatives by each hazard's local parameters. Sums of jets, and their
multiples by constants, are jets.
"""

from __future__ import annotations

import dataclasses
import itertools
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxsurv.estimands.grid import RULE
from jaxsurv.likelihoods.hazard_terms import Term
from jaxsurv.likelihoods.tables import Table
from jaxsurv.numerics.arrays import Array, matmul, namespace

if TYPE_CHECKING:
    from jaxtyping import Float

    from jaxsurv.likelihoods.tables import Design

    Mass = Float[Array, "panels order #items"]
    Jet = Float[Array, "panels value_and_locals #items"]

# From the masses at a panel's nodes to their integral from its lower edge up to each node.
_UP_TO = (RULE.integral_weights(RULE.nodes).T / RULE.weights[None])[None]


class Jets:
    """Those of some items, from their hazards' tables. With no `gradient` they are only values."""

    def __init__(self, tables: list[Table], designs: tuple[Design, ...], gradient: bool) -> None:
        self.tables, self.designs, self.gradient = tables, designs, gradient
        self.xp = namespace(*(table.level for table in tables))
        self.sizes = [table.d_level.shape[1] for table in tables]

    def term(
        self, k: int, points: slice, order: int, sign: float = -1.0, event: Array = None
    ) -> Term:
        """Of one hazard at some of its points, as a batch of panels of `order` points."""

        def by_panel(x: Array) -> Array:
            x = x[0, ..., points, :]
            return self.xp.moveaxis(x.reshape(*x.shape[:-2], -1, order, x.shape[-1]), -3, 0)

        table = self.tables[k]
        parts = {x: by_panel(getattr(table, x)) for x in ("level", "slope", "d_level", "d_slope")}
        return Term(dataclasses.replace(table, **parts), self.designs[k], sign, event)

    def integral(self, mass: Mass, terms: dict[int, Term]) -> Jet:
        """In each panel, of a mass whose logarithm is the sum of these hazards' terms."""
        return self._jet(mass.sum(axis=1, keepdims=True), mass, terms)

    def change(self, mass: Mass, terms: dict[int, Term]) -> Jet:
        """The same without its value: what these terms add to the jet of the same mass."""
        return self._jet(0 * mass[:, :1], mass, terms)

    def by_coordinates(self, jet: Jet) -> Float[Array, "panels value_and_coordinates items"]:
        """With the derivatives by the hazards' coordinates."""
        if not self.gradient:
            return jet
        edges = itertools.pairwise(itertools.accumulate(self.sizes, initial=1))
        terms = (self.term(k, slice(1), 1) for k in range(len(self.tables)))
        parts = [
            x.lifted(jet[:, a:b, None])[:, :, 0] for x, (a, b) in zip(terms, edges, strict=True)
        ]
        return self._joined([jet[:, :1], *parts])

    def _jet(self, value: Array, mass: Mass, terms: dict[int, Term]) -> Jet:
        if not self.gradient:
            return value
        each = enumerate(self.sizes)
        parts = [terms[k].summed(mass) if k in terms else np.zeros((1, n, 1)) for k, n in each]
        return self._joined([value, *parts])

    def _joined(self, parts: list[Array]) -> Array:
        panels, _, items = np.broadcast_shapes(*((len(x), 1, x.shape[2]) for x in parts))
        whole = [self.xp.broadcast_to(x, (panels, x.shape[1], items)) for x in parts]
        return self.xp.concatenate(whole, axis=1)


def running(added: Array, kept: Array | None = None) -> Array:
    """At each edge, the sum of what the panels before it have `added`, of which each panel may have
    `kept` only a share."""
    xp, start = namespace(added), 0 * added[0]

    def across(total: Array, panel: tuple[Array, Array | None]) -> tuple[Array, Array]:
        return ((total if panel[1] is None else total * panel[1]) + panel[0],) * 2

    if xp is not np:
        return xp.concatenate([start[None], jax.lax.scan(across, start, (added, kept))[1]])
    totals = np.zeros((len(added) + 1, *start.shape))
    for k, panel in enumerate(added):
        totals[k + 1] = across(totals[k], (panel, None if kept is None else kept[k]))[0]
    return totals


def within_panel(inner: Mass, outer: Mass) -> tuple[Mass, Mass]:
    """For the integral of inner(u) outer(v) over u < v in one panel: the sum of the inner masses up
    to each node, and that of the outer ones after it. This is Gauss's collocation, of order 20."""
    return matmul(_UP_TO, inner), matmul(_UP_TO.mT, outer)
