"""Onset integrals without covariates: each is a fixed weighted sum over the nodes of one grid.

JAX can trace it.
"""

import abc
import dataclasses

import numpy as np

from jaxsurv.likelihoods.illness_death.closed_form.terms import (
    Moments,
    Nodes,
    Term,
    plus,
    second_moments,
)
from jaxsurv.likelihoods.illness_death.onset_rules import (
    SHARED,
    TAIL_PANELS,
    SharedGrid,
    absolute_error,
)
from jaxsurv.numerics.arrays import Array, namespace

_ORDER = len(SHARED.nodes)


class Common(abc.ABC):
    """The integrals of some rows, which are on the last axis."""

    def moments(self, amounts: list[Array], nodes: Nodes) -> Moments:
        """For a batch of parameters."""
        terms, values, peak = _integrand(amounts, nodes)
        xp, batch = namespace(values), len(values)
        gradients = xp.concatenate([term.gradient() for term in terms], axis=1)
        missed = absolute_error(values.reshape(batch, -1, _ORDER).transpose(0, 2, 1))
        parts = [
            values[:, None],
            missed.repeat(_ORDER, axis=1)[:, None],
            values[:, None] * gradients,
        ]
        found = self._integrals(xp.concatenate(parts, axis=1).reshape(-1, values.shape[1]))
        found = found.reshape(batch, -1, found.shape[1])

        def second(weights: Array) -> Array:
            return second_moments(terms, gradients, values * self._spread(weights))

        return Moments(found[:, 0], found[:, 1], found[:, 2:], peak, second)

    @abc.abstractmethod
    def _integrals(self, integrands: Array) -> Array:
        """[k, rows], from values [k, nodes]."""

    @abc.abstractmethod
    def _spread(self, weights: Array) -> Array:
        """The transpose of that: [k, nodes], from weights [k, rows]."""


class InRuns(Common):
    """For many rows, in order of their panels. A run of rows shares both of its end panels."""

    def __init__(self, grid: SharedGrid) -> None:
        starts = np.flatnonzero(np.diff(grid.first, prepend=-2) | np.diff(grid.last, prepend=-2))
        self.runs = [*map(slice, starts, [*starts[1:], None])]
        self.ends = np.column_stack([grid.first[starts], grid.last[starts]]) + TAIL_PANELS
        panels, (first, last) = np.arange(len(grid.edges) - 1), self.ends.T[..., None]
        whole = ((panels > first) | (first < TAIL_PANELS)) & (panels < last)
        self.wholes = (whole * np.diff(grid.edges)).repeat(_ORDER, axis=1) * np.tile(
            SHARED.weights, len(panels)
        )
        weights = [
            grid.first_weights * (grid.first >= 0),
            grid.last_weights,
            np.ones(len(grid.first)),
        ]
        self.weights = np.ascontiguousarray(np.vstack(weights).T)

    def _integrals(self, integrands: Array) -> Array:
        count, found = len(integrands), np.empty((len(integrands), len(self.weights)))
        partial = integrands.reshape(count, -1, _ORDER)[:, self.ends].reshape(
            count, len(self.runs), -1
        )
        table = np.concatenate([partial, (integrands @ self.wholes.T)[..., None]], axis=2)
        for k, run in enumerate(self.runs):
            np.matmul(table[:, k], self.weights[run].T, out=found[:, run])
        return found

    def _spread(self, weights: Array) -> Array:
        table = np.stack([np.dot(weights[:, run], self.weights[run]) for run in self.runs], axis=1)
        found = (table[..., -1] @ self.wholes).reshape(len(weights), -1, _ORDER)
        partial = table[..., :-1].reshape(len(weights), -1, _ORDER)
        np.add.at(found.swapaxes(0, 1), self.ends.ravel(), partial.swapaxes(0, 1))
        return found.reshape(len(weights), -1)


@dataclasses.dataclass(frozen=True)
class Tabulated(Common):
    """For few rows, or traced ones: a matrix times a table of the integrand.

    That table has the nodes of each panel in which an interval ends, and then some integrals over
    whole panels: of all those before the rows' window of the grid, and of each within it.
    """

    ends: Array  # the places of those panels; a slice if it is traced
    wholes: Array  # [integrals, panels], the widths of those in each
    matrix: Array  # [entries of the table, rows]

    @classmethod
    def of(cls, grid: SharedGrid) -> "Tabulated":
        """Traced rows get a table of the whole grid."""
        xp = namespace(grid.edges, grid.first)
        every = np.arange(len(grid.edges) - 1) - TAIL_PANELS
        ends = window = every[TAIL_PANELS:]
        if xp is np:
            ends = np.intersect1d(
                ends, np.flatnonzero(np.bincount(np.r_[grid.first, grid.last] + 1)) - 1
            )
            window = np.arange(ends[0], ends[-1] + 1)
        first, last = grid.first[None], grid.last[None]
        partial = (ends[:, None] == first)[:, None] * grid.first_weights[None]
        partial += (ends[:, None] == last)[:, None] * grid.last_weights[None]
        within = (window[:, None] > first) & (window[:, None] < last)
        wholes = (
            np.vstack([every < window[0], every == window[:, None]]) * xp.diff(grid.edges)[None]
        )
        matrix = xp.concatenate([partial.reshape(-1, first.size), first < 0, within])
        return cls(ends + TAIL_PANELS if xp is np else slice(TAIL_PANELS, None), wholes, matrix)

    def _integrals(self, integrands: Array) -> Array:
        xp, by_panel = namespace(integrands), integrands.reshape(len(integrands), -1, _ORDER)
        means = (integrands.reshape(-1, _ORDER) @ SHARED.weights).reshape(len(integrands), -1)
        table = [by_panel[:, self.ends].reshape(len(integrands), -1), means @ self.wholes.T]
        return xp.dot(xp.concatenate(table, axis=1), self.matrix)

    def _spread(self, weights: Array) -> Array:
        table, count = namespace(weights).dot(weights, self.matrix.T), len(self.wholes)
        whole = (table[:, -count:] @ self.wholes)[..., None] * SHARED.weights[None, None]
        partial = table[:, :-count].reshape(len(weights), -1, _ORDER)
        return plus(whole, self.ends, partial).reshape(len(weights), -1)


def integrand(params: Array, nodes: Nodes) -> Array:
    """[order, panels]: a multiple of it, at one parameter vector."""
    return _integrand(nodes.amounts(params[None])[0], nodes)[1].reshape(-1, _ORDER).T


def _integrand(amounts: list[Array], nodes: Nodes) -> tuple[list[Term], Array, Array]:
    """Its terms; its values [batch, nodes] over the exponential of a peak; and that peak."""
    parts = zip(amounts, nodes.bases, (-1.0, -1.0, 1.0), (1.0, None, None), strict=True)
    terms = [Term(*each) for each in parts]
    exponent = terms[0].exponent + terms[1].exponent + terms[2].exponent
    peak = exponent.max(axis=1, keepdims=True)
    return terms, terms[0].slope * namespace(peak).exp(exponent - peak), peak
