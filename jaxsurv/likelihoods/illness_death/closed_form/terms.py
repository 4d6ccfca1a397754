"""The transitions' terms of the complete-data log-likelihood, for a batch of parameters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsurv.families.hazards import Hazards, Law
from jaxsurv.families.protocol import Curve
from jaxsurv.likelihoods.illness_death.onset_rules import SHARED
from jaxsurv.numerics.arrays import Array, namespace


class Basis(NamedTuple):
    """One transition at some points: log H is a weighted sum of the functions and covariates."""

    values: Array  # [functions, points]
    slopes: Array
    covariates: Array  # [terms, points]

    @classmethod
    def each(
        cls, laws: tuple[Law, ...], log_time: Array, designs: tuple[Array, ...] | None = None
    ) -> list["Basis"]:
        """Hazards that share their knots share the arrays."""
        curves: list[Curve] = []
        for k, law in enumerate(laws):
            twins = (curves[j] for j in range(k) if _alike(laws[j], law, log_time))
            curves.append(next(twins, None) or law.baseline.basis_functions(log_time))
        nothing = [np.zeros((0, len(log_time)))] * len(laws)
        return [cls(*curve, x) for curve, x in zip(curves, designs or nothing, strict=False)]

    @property
    def full(self) -> Array:
        """[parameters, points]"""
        if not len(self.covariates):
            return self.values
        return np.concatenate([self.values, self.covariates])


class Nodes(NamedTuple):
    """What all blocks share. The nodes of any grid run through one panel after another."""

    sizes: tuple[int, ...]  # of each transition's parameters
    exponentiated: Array | None  # [parameters]; None if none is
    edges: Array | None
    bases: list[Basis]

    @classmethod
    def of(cls, hazards: Hazards, edges: Array | None) -> "Nodes":
        """On these `edges`, or with no grid."""
        laws = hazards.laws
        bent = np.concatenate(
            [np.pad(np.asarray(law.baseline.exponentiated), (0, law.sizes[1])) for law in laws]
        )
        bases = (
            [] if edges is None else Basis.each(laws, SHARED.on(edges[:-1], edges[1:]).T.ravel())
        )
        return cls(
            tuple(sum(law.sizes) for law in laws), bent if bent.any() else None, edges, bases
        )

    def amounts(self, params: Array) -> tuple[list[Array], Array]:
        """Each transition's weights of its basis, and the derivatives of those."""
        xp, factors = namespace(params), None
        if self.exponentiated is not None:
            factors = xp.exp(params * self.exponentiated[None])
            params = xp.where(self.exponentiated[None], factors, params)
        a, b = self.sizes[0], -self.sizes[2]
        return [params[:, :a], params[:, a:b], params[:, b:]], factors


class Moments(NamedTuple):
    """Each row's integrals over its onset time, all divided by the exponential of `log_scale`."""

    integral: Array  # [batch, rows], of exp(c) for the complete-data log-likelihood c
    missed: Array  # its estimated error
    first: Array  # [batch, parameters, rows], of exp(c) dc
    log_scale: Array
    second: Callable[[Array], Array]  # row weights to the sum of those of exp(c) (d2c + dc dc')


class Term:
    """sign * H(t) + event * log(t h(t)) of one transition, as in `HazardTerm`: [batch, points]."""

    def __init__(self, amounts: Array, basis: Basis, sign: Array, event: Array = None) -> None:
        self.functions, self.slopes = basis.full, basis.slopes
        level = amounts @ self.functions
        self.exponent = self.exposure = self.by_level = sign * namespace(amounts).exp(level)
        self.slope: Array = 1.0
        self.by_slope = None
        if event is not None:
            self.slope = event * (amounts[:, : len(basis.slopes)] @ basis.slopes) + (1 - event)
            self.exponent, self.by_level = self.exposure + event * level, self.exposure + event
            self.by_slope = event / self.slope

    def gradient(self) -> Array:
        """[batch, parameters, points]"""
        found = self.by_level[:, None] * self.functions[None]
        if self.by_slope is None:
            return found
        return plus(found, slice(len(self.slopes)), self.by_slope[:, None] * self.slopes[None])

    def curvature(self, weights: Array) -> Array:
        """[batch, parameters, parameters]: the weighted sum of its second derivatives."""
        found = gram(self.functions[None], weights * self.exposure)
        if self.by_slope is None:
            return found
        own = gram(self.slopes[None], weights * self.by_slope * self.by_slope)
        rest = len(self.functions) - len(self.slopes)
        return found - (np.pad(own, [(0, 0), (0, rest), (0, rest)]) if rest else own)


def second_moments(terms: list[Term], gradients: Array, weights: Array) -> Array:
    """The weighted sum over the points of d2c + dc dc', for the `gradients` of all the terms."""
    return diagonal([term.curvature(weights) for term in terms]) + gram(gradients, weights)


def gram(vectors: Array, weights: Array) -> Array:
    """The sums of weights * v v' over vectors [batch or 1, k, points].

    NumPy's `@` keeps other threads waiting if its result is small, and `dot` never does.
    """
    xp, weighted = namespace(weights), vectors * weights[:, None]
    count, size, points = vectors.shape
    if count == 1:
        return xp.dot(weighted.reshape(-1, points), vectors[0].T).reshape(-1, size, size)
    if xp is np and count < 8:
        return np.stack([np.dot(a, b.T) for a, b in zip(weighted, vectors, strict=True)])
    return weighted @ vectors.transpose(0, 2, 1)


def plus(whole: Array, places: Array, part: Array) -> Array:
    """With `part` added at these places of the second axis: in place, or if traced, at a slice."""
    if namespace(whole) is not np:
        margins = [(0, 0)] * whole.ndim
        start, stop, _ = places.indices(whole.shape[1])
        margins[1] = start, whole.shape[1] - stop
        return whole + namespace(whole).pad(part, margins)
    whole[:, places] += part
    return whole


def diagonal(blocks: list[Array]) -> Array:
    """A batch of block-diagonal matrices."""
    xp = namespace(*blocks)
    rows = [[a if a is b else xp.zeros((*a.shape[:2], b.shape[2])) for b in blocks] for a in blocks]
    return xp.concatenate([xp.concatenate(row, axis=2) for row in rows], axis=1)


def _alike(a: Law, b: Law, log_time: Array) -> bool:
    pairs = zip(vars(a.baseline).values(), vars(b.baseline).values(), strict=False)
    known = namespace(log_time, *vars(a.baseline).values()) is np
    return known and a.kind is b.kind and all(np.array_equal(*pair) for pair in pairs)
