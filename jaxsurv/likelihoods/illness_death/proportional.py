"""The `moments` on a shared grid, for any hazards that the covariates only multiply.

Then c is a sum of four functions of time that all rows share, each times a row's own ratio:

    c = sum over g of T[g] R[g]      T = (-H01, -H02, H12, log h01)      R = (r01, r02, r12, 1)

and log r01 besides. Part g belongs to one transition. Its derivative is F[g] R[g] by the baseline's
parameters, and U[g] R[g] x by the coefficients of the covariates x, where

    F = dT      U = (-H01, -H02, H12, 1)

So each moment is a product of the matrix of exp(c), nodes by rows, with a narrow table: of F and U
for a sum over the nodes, and of R and x for a sum over the rows.
"""

from __future__ import annotations

import functools
import itertools
from typing import TYPE_CHECKING

import numpy as np

from jaxsurv.families.protocol import Curve
from jaxsurv.likelihoods.hazard_terms import Term, diagonal
from jaxsurv.likelihoods.illness_death.moments import SIGNS, Moments, split_like
from jaxsurv.likelihoods.illness_death.onset_rules import SharedGrid, Window, Windows, panel_errors
from jaxsurv.likelihoods.tables import Table
from jaxsurv.numerics.arrays import Array, namespace, products

if TYPE_CHECKING:
    from jaxtyping import Float

    from jaxsurv.likelihoods.hazard_terms import Hessian
    from jaxsurv.likelihoods.illness_death.moments import ByRow
    from jaxsurv.likelihoods.tables import Design

# The parts of each transition.
_PARTS = ((0, 3), (1,), (2,))
# The ten pairs of parts, and the place among those of any two.
_LEFT, _RIGHT = np.transpose(list(itertools.combinations_with_replacement(range(4), 2)))
_PAIR = np.zeros((4, 4), int)
_PAIR[_LEFT, _RIGHT] = _PAIR[_RIGHT, _LEFT] = np.arange(len(_LEFT))
# Outside a row's interval its integrand is not used, and is kept this near its size within it.
_LOG_RANGE = 300.0


class Proportional:
    """The integrands of some rows."""

    def __init__(self, designs: tuple[Design, ...], grid: SharedGrid, tables: list[Table]) -> None:
        self.xp = xp = namespace(grid.edges, tables[0].level)
        self.designs, self.windows = designs, Windows(grid)
        self.parts = [Term(table, None, sign) for table, sign in zip(tables, SIGNS, strict=True)]
        self.parts.append(Term(tables[0], None, 0.0, 1.0))
        self.t = xp.concatenate([part.exponent for part in self.parts], axis=1)
        self.u = xp.concatenate([part.by_level for part in self.parts], axis=1)
        self.f = [part.gradient()[:, :, 0] for part in self.parts]
        self.predictors = [t.multipliers[..., 0] @ x for t, x in zip(tables, designs, strict=True)]
        self.r = xp.exp(xp.stack([*self.predictors, 0 * self.predictors[0]], axis=1))
        self.r_pairs = self.r[:, _LEFT] * self.r[:, _RIGHT]
        self.reference = (self.t.take(grid.within, axis=2) * self.r).sum(axis=1)
        self.masses = functools.cache(self._masses)

    def moments(self) -> Moments:
        """Of each row."""
        by_node = [self.u[:, _LEFT] * self.u[:, _RIGHT], *self.f]
        table = self.xp.concatenate(by_node, axis=1)

        def over_nodes(window: Window) -> tuple[Array, ByRow]:
            values, masses = self.masses(window)
            errors = panel_errors(values, window.first) * window.lengths[None]
            return window.of(table) @ masses, errors.sum(axis=1)

        by_row, missed = self.windows.summed(over_nodes)
        u_pairs, *of_f = split_like(by_row, by_node)
        squares = u_pairs * self.r_pairs  # the integrals of U[g] R[g] U[h] R[h]
        first = []
        for parts, x in zip(_PARTS, self.designs, strict=True):
            by_own = sum(of_f[g] * self.r[:, g, None] for g in parts)
            by_predictor = sum(squares[:, _PAIR[g, 3], None] for g in parts)
            first.append(self.xp.concatenate([by_own, by_predictor * x[None]], axis=1))
        second = functools.partial(self._second, squares)
        return Moments(squares[:, -1], missed, first, self.reference + self.predictors[0], second)

    def _masses(self, window: Window) -> tuple[Float[Array, "batch nodes rows"], ...]:
        """exp(c) relative to a node in the row's interval; and that times the rule's weights."""
        exponent = window.of(self.t).mT @ self.r - self.reference[:, None]
        values = self.xp.exp(self.xp.clip(exponent, -_LOG_RANGE, _LOG_RANGE))
        values *= window.of(self.parts[3].factor).mT
        return values, values * window.weights[None]

    def _second(self, squares: Array, weights: ByRow) -> tuple[Hessian, list[Curve]]:
        plain, with_x = self._over_rows(weights)
        halves = zip(
            self._by_own(plain, with_x), self._by_coefficients(squares, weights), strict=True
        )
        half = self.xp.concatenate([rows for both in halves for rows in both], axis=1)
        # What is left of d2c is the baselines' own, with each part weighted by its ratio.
        ratios = [plain[:, _PAIR[g, 3], None] for g in range(4)]
        blocks, family = [], []
        for parts, x in zip(_PARTS, self.designs, strict=True):
            block = sum(self.parts[g].hessian(ratios[g]) for g in parts)
            blocks.append(self.xp.pad(block, [(0, 0), (0, len(x)), (0, len(x))]))
            each = (self.parts[g].family_weights(ratios[g]) for g in parts)
            family.append(Curve(*map(sum, zip(*each, strict=True))))
        return half + half.mT + diagonal(blocks), family

    def _over_rows(self, weights: ByRow) -> tuple[Array, list[Array]]:
        """At each node, the weighted sums of exp(c) R[g] R[h]: [batch, pairs, nodes]. And for
        each h, the same times its covariates: [batch, g, terms, nodes]."""
        owners = [self.designs[k] for k in (0, 1, 2, 0)]
        by_row = [self.r_pairs * weights[:, None]]
        for h, x in enumerate(owners):
            with_x = (self.r * (self.r[:, h] * weights)[:, None])[:, :, None] * x[None, None]
            by_row.append(with_x.reshape(len(with_x), -1, x.shape[1]))
        table = self.xp.concatenate(by_row, axis=1)
        by_node = self.windows.joined(lambda window: products(table, self.masses(window)[1]))
        plain, *with_x = split_like(by_node, by_row)
        return plain, [each.reshape(len(each), 4, -1, each.shape[2]) for each in with_x]

    def _by_own(self, plain: Array, with_x: list[Array]) -> list[Array]:
        """Each baseline's rows of the second moments, with those between baselines halved."""
        columns = []  # the sums over the rows of exp(c) R[g] dc: [batch, g, coordinates, nodes]
        for k, parts in enumerate(_PARTS):
            columns.append(sum(plain[:, _PAIR[h], None] * self.f[h][:, None] for h in parts) / 2)
            mixed = (np.arange(4) == k)[None, :, None, None] * with_x[k][:, 3:]  # from d2c
            columns.append(sum(with_x[h] * self.u[:, h, None, None] for h in parts) + mixed)
        by_part = self.xp.concatenate(columns, axis=2)
        return [sum(products(self.f[g], by_part[:, g]) for g in parts) for parts in _PARTS]

    def _by_coefficients(self, squares: Array, weights: ByRow) -> list[Array]:
        """Each transition's coefficients' rows: half of those between coefficients, and zeros."""
        sizes = [
            n for f, x in zip(self.f, self.designs, strict=False) for n in (f.shape[1], len(x))
        ]
        places = np.eye(sum(sizes))[np.repeat([False, True] * 3, sizes)] / 2
        rows = []
        for k, x in enumerate(self.designs):
            between = [sum(squares[:, _PAIR[g, h]] for g in _PARTS[k] for h in x) for x in _PARTS]
            between[k] = between[k] + squares[:, _PAIR[k, 3]]  # from d2c
            pairs = zip(between, self.designs, strict=True)
            weighted = self.xp.concatenate([(s * weights)[:, None] * y[None] for s, y in pairs], 1)
            rows.append(products(x[None], weighted) @ places[None])
        return rows
