"""One transition's part of a complete-data log-likelihood c, with its first two derivatives.

With l = log H and its slope s, and w for each point's weight,

    c    = sign * exp(l) + event * (l + log s)
    dc   = (sign * exp(l) + event) dl + event ds / s
    d2c  = sign * exp(l) dl dl' - event ds ds' / s^2  +  (sign * exp(l) + event) d2l + event d2s / s

The last two terms need the family, so a kernel returns their weights for `tables.curvature`.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from typing import TYPE_CHECKING

import numpy as np

from jaxsurv.families.protocol import Curve
from jaxsurv.likelihoods.tables import Table
from jaxsurv.numerics.arrays import Array, combined, contract, namespace, products, stored
from jaxsurv.numerics.special import LARGEST_LOG

if TYPE_CHECKING:
    from jaxtyping import Float

    from jaxsurv.likelihoods.tables import AtTimes, ByLocal, Design

    Hessian = Float[Array, "batch coordinates coordinates"]


class Term:
    """c at the times of a table, for rows with this `design`; without one, of the baseline alone.

    Attributes:
        exposure: sign * H.
        exponent: c without event * log s.
        factor: the exponential of that remainder.
    """

    def __init__(self, table: Table, design: Design | None, sign: Array, event: Array = None):
        xp, level = namespace(table.level, table.multipliers), table.level
        if design is None:
            table = dataclasses.replace(table, form=table.form._replace(main=0))
        self.table, self.form, self.design, self._xp = table, table.form, design, xp
        self.exposure = sign * xp.exp(xp.minimum(level, LARGEST_LOG))
        if self.form.main:
            predictor = combined(table.multipliers[:, :, None], self.covariates[None])
            self.exposure = self.exposure * xp.exp(predictor)
            level = level if event is None else level + predictor
        self.exponent = self.by_level = self.exposure
        self.factor, self.by_slope = 1.0, None
        if event is not None:
            self.exponent, self.by_level = self.exposure + event * level, self.exposure + event
            self.factor = event * table.slope + (1 - event)
            self.by_slope = event / xp.where(self.factor == 0, 1, self.factor)

    @property
    def covariates(self) -> Array:
        """[main, columns]"""
        assert self.design is not None
        return self.design[: self.form.main]

    @functools.cached_property
    def local_gradient(self) -> ByLocal:
        """dc by the local parameters."""
        gradient = self.by_level[:, None] * self.table.d_level
        if self.by_slope is None:
            return gradient
        return gradient + self.by_slope[:, None] * self.table.d_slope

    def gradient(self) -> Float[Array, "batch coordinates order columns"]:
        """dc by the coordinates."""
        return self.lifted(self.local_gradient)

    def summed(self, weights: AtTimes) -> Float[Array, "batch local columns"]:
        """The sum of w dc over each column's times."""
        total = combined(self.table.d_level.swapaxes(1, 2), weights * self.by_level)
        if self.by_slope is None:
            return total
        return total + combined(self.table.d_slope.swapaxes(1, 2), weights * self.by_slope)

    def lifted(self, by_local: ByLocal) -> Float[Array, "batch coordinates order columns"]:
        """Derivatives by the coordinates, from those by the local parameters."""
        form, chain = self.form, self.table.by_own
        by_own = by_local[:, by_local.shape[1] - form.own :]
        if chain is not None and chain.ndim == 3:
            by_own = by_own * chain[:, :, None]
        elif chain is not None:
            by_own = contract("bljn,blon->bjon", chain, by_local)
        parts = [by_own * x[None, None, None] for x in self._varying]
        parts += [by_local[:, :1] * self.covariates[None, :, None]] if form.main else []
        if not parts:
            return by_own
        batch, _, *rest = np.broadcast_shapes(by_own[:, :1].shape, parts[-1][:, :1].shape)
        return self._xp.concatenate(
            [self._xp.broadcast_to(x, (batch, x.shape[1], *rest)) for x in (by_own, *parts)], axis=1
        )

    @functools.cached_property
    def jacobian(self) -> Float[Array, "batch coordinates local columns"]:
        """Of the local parameters by the coordinates."""
        return self.lifted(np.eye(self.table.d_level.shape[1])[None, :, :, None])

    def squares(self, weights: AtTimes) -> list[tuple[ByLocal, ByLocal]]:
        """Pairs of vectors, whose outer products add up to the first two terms of w d2c."""
        table = self.table
        pairs = [(table.d_level, table.d_level * (weights * self.exposure)[:, None])]
        if self.by_slope is not None:  # an event is 0 or 1
            bend = -weights * self.by_slope * self.by_slope
            pairs.append((table.d_slope, table.d_slope * bend[:, None]))
        return pairs

    def hessian(self, weights: AtTimes) -> Hessian:
        """The sum of those two terms."""
        return crossed((self, self, self.squares(weights)))[0]

    def family_weights(self, weights: AtTimes) -> Curve:
        """Those of d2l and d2s in w d2c."""
        by_level = weights * self.by_level
        return Curve(by_level, 0 * by_level if self.by_slope is None else weights * self.by_slope)

    def of_exponentials(self, gradients: Float[Array, "batch coordinates columns"]) -> Hessian:
        """The other two terms for a spline, from each column's weighted gradient.

        The second derivative of an exponentiated weight is its first.
        """
        xp, form = self._xp, self.form
        terms = xp.stack([xp.ones(gradients.shape[-1]), *self._varying])
        sums = products(gradients[:, : form.shapes], terms[None])  # [batch, terms * own, terms]
        same = np.tile(np.diag(form.exponentiated), (len(terms), len(terms)))
        square = xp.repeat(sums, form.own, axis=2) * same[None]
        return xp.pad(square, [(0, 0), (0, form.main), (0, form.main)])

    @property
    def _varying(self) -> list[Array]:
        return [self.design[k] for k in range(-self.form.varying, 0)]  # type: ignore[index]


def crossed(*blocks: tuple[Term, Term, list[tuple[ByLocal, ByLocal]]]) -> list[Hessian]:
    """For each two terms, the sum over all points of the outer products of some pairs of their
    derivatives. With few local parameters, each column's times are summed before the chain rule."""
    sums = {
        k: sum(contract("bion,bjon->bjin", left, right) for left, right in pairs)
        for k, (_, _, pairs) in enumerate(blocks)
        if pairs[0][0].shape[1] <= pairs[0][0].shape[2]
    }
    sums = stored(sums, blocks[0][0].table.level) if sums else sums
    return [
        products(first.jacobian, second.lifted(sums[k]))
        if k in sums
        else sum(products(first.lifted(left), second.lifted(right)) for left, right in pairs)
        for k, (first, second, pairs) in enumerate(blocks)
    ]


def second_moments(terms: list[Term], weights: AtTimes) -> Hessian:
    """The sum of w (d2c + dc dc'), where c is the sum of the terms, less the families' part."""
    gradients = [term.local_gradient for term in terms]
    gradients, squares = (
        stored(gradients, terms[0].table.level),
        [term.squares(weights) for term in terms],
    )
    places = list(itertools.combinations_with_replacement(range(len(terms)), 2))
    products = [
        (
            terms[k],
            terms[m],
            [(gradients[k], gradients[m] * weights[:, None]), *squares[k] * (k == m)],
        )
        for k, m in places
    ]
    blocks = dict(zip(places, crossed(*products), strict=True))
    every = range(len(terms))
    return joined([[blocks[k, m] if k <= m else blocks[m, k].mT for m in every] for k in every])


def joined(blocks: list[list[Array]]) -> Array:
    """A batch of matrices, from rows of their blocks."""
    xp = namespace(*blocks[0])
    return xp.concatenate([xp.concatenate(row, axis=2) for row in blocks], axis=1)


def diagonal(blocks: list[Array]) -> Array:
    """A batch of block-diagonal matrices."""
    return joined(
        [
            [a if k == m else np.zeros((*a.shape[:2], b.shape[2])) for m, b in enumerate(blocks)]
            for k, a in enumerate(blocks)
        ]
    )
