"""Louis's identity in closed form, for splines without covariates on a shared grid.

Each log H is then a weighted sum of functions that are fixed before the fit, and each row's onset
integral is a fixed weighted sum over the grid's nodes. So a whole batch of parameters takes a few
matrix products and no automatic derivatives. NumPy runs that with nothing to compile, and sooner
than XLA runs `louis`, whose steps these are; JAX traces the same code.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxsurv.families.hazards import Hazards
from jaxsurv.families.protocol import Curve
from jaxsurv.likelihoods.illness_death.likelihood import Rows
from jaxsurv.likelihoods.illness_death.onset_rules import (
    SHARED,
    TAIL_PANELS,
    SharedGrid,
    absolute_error,
)
from jaxsurv.numerics.arrays import Array, namespace
from jaxsurv.numerics.maximise.newton import Evaluation
from jaxsurv.numerics.objective import Rowwise

_ORDER, _TINY = len(SHARED.nodes), 1e-290


def applies(hazards: Hazards) -> bool:
    """Whether every row has the same hazards, each on a basis."""
    return not hazards.has_covariates and all(law.on_basis for law in hazards.laws)


class Nodes(NamedTuple):
    """The grid. Its nodes run through one panel after another."""

    bases: list[Curve]  # [parameters, nodes] for each transition
    exponentiated: Array | None  # [parameters]; None if none is

    @classmethod
    def of(cls, hazards: Hazards, edges: Array) -> "Nodes":
        """On these `edges`."""
        at, laws = SHARED.on(edges[:-1], edges[1:]).T.ravel(), hazards.laws
        bent = np.concatenate([law.baseline.exponentiated for law in laws])
        bases = [law.baseline.basis_functions(at) for law in laws]
        return cls(bases, bent if bent.any() else None)


class Block(NamedTuple):
    """Some rows, on the last axis. Their integrals are a matrix times a table of the integrand.

    That table has the nodes of each panel in which an interval ends, and then some integrals over
    whole panels: of all those before the rows' window of the grid, and of each within it.
    """

    rows: Rows  # whose `died` is None if nobody does
    at_end: list[Curve]
    at_entry: list[Curve] | None
    ends: Array  # the places of those panels; a slice if it is traced
    wholes: Array  # [integrals, panels], the widths of those in each
    matrix: Array  # [entries of the table, rows]

    @classmethod
    def of(cls, hazards: Hazards, rows: Rows, grid: SharedGrid) -> "Block":
        """Traced rows get a table of the whole grid."""
        xp, laws = namespace(grid.edges, grid.first), hazards.laws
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
        at_end, at_entry = (
            None if times is None else [law.baseline.basis_functions(times) for law in some]
            for times, some in [(rows.log_time, laws), (rows.log_entry, laws[:2])]
        )
        assert at_end is not None
        rows = rows._replace(died=1.0 * rows.died if xp is not np or rows.died.any() else None)
        matrix = xp.concatenate([partial.reshape(-1, first.size), first < 0, within])
        places = ends + TAIL_PANELS if xp is np else slice(TAIL_PANELS, None)
        return cls(rows, at_end, at_entry, places, wholes, matrix)

    def integrals(self, integrands: Array) -> Array:
        """[k, rows], from values [k, nodes]."""
        xp, by_panel = namespace(integrands), integrands.reshape(len(integrands), -1, _ORDER)
        means = (integrands.reshape(-1, _ORDER) @ SHARED.weights).reshape(len(integrands), -1)
        table = [by_panel[:, self.ends].reshape(len(integrands), -1), means @ self.wholes.T]
        return xp.dot(xp.concatenate(table, axis=1), self.matrix)

    def spread(self, weights: Array) -> Array:
        """The transpose of that: [k, nodes], from weights [k, rows]."""
        table, count = namespace(weights).dot(weights, self.matrix.T), len(self.wholes)
        whole = (table[:, -count:] @ self.wholes)[..., None] * SHARED.weights[None, None]
        partial = table[:, :-count].reshape(len(weights), -1, _ORDER)
        return _plus(whole, self.ends, partial).reshape(len(weights), -1)


class _Term:
    """sign * H(t) + event * log(t h(t)) of one transition, as in `HazardTerm`: [batch, points]."""

    def __init__(self, amounts: Array, basis: Curve, sign: Array, event: Array = None) -> None:
        xp, self.basis, level = namespace(amounts), basis, amounts @ basis.log_cumulative
        self.exponent = self.exposure = self.by_level = sign * xp.exp(level)
        self.slope, self.by_slope = 1.0, None
        if event is not None:
            self.slope = event * (amounts @ basis.slope) + (1 - event)
            self.exponent, self.by_level = self.exposure + event * level, self.exposure + event
            self.by_slope = event / self.slope

    def gradient(self) -> Array:
        """[batch, parameters, points]"""
        found = self.by_level[:, None] * self.basis.log_cumulative[None]
        if self.by_slope is not None:
            found += self.by_slope[:, None] * self.basis.slope[None]
        return found

    def curvature(self, weights: Array) -> Array:
        """[batch, parameters, parameters]: the weighted sum of its second derivatives."""
        found = _gram(self.basis.log_cumulative[None], weights * self.exposure)
        if self.by_slope is not None:
            found -= _gram(self.basis.slope[None], weights * self.by_slope * self.by_slope)
        return found


def integrand(params: Array, nodes: Nodes) -> Array:
    """[order, panels]: a multiple of it, at one parameter vector."""
    return _integrand(_amounts(params[None], nodes)[0], nodes)[1].reshape(-1, _ORDER).T


def derivatives(
    params: Array, weights: Array, nodes: Nodes, block: Block
) -> tuple[Evaluation, Rowwise]:
    """Those of `louis`, for `params` [batch, parameters] and `weights` [batch or 1, rows].

    The error is the largest in any row's likelihood.
    """
    xp, rows, (amounts, factors) = namespace(params, weights), block.rows, _amounts(params, nodes)
    weights, batch = weights * rows.followed[None], len(params)
    counted = weights > 0
    used = counted & rows.has_onset[None]

    # The onset at u contributes log h01(u) - H01(u) - H02(u) + H12(u).
    terms, values, peak = _integrand(amounts, nodes)
    d_nodes = xp.concatenate([term.gradient() for term in terms], axis=1)
    missed = absolute_error(values.reshape(batch, -1, _ORDER).transpose(0, 2, 1)) + _TINY
    integrands = [
        values[:, None],
        missed.repeat(_ORDER, axis=1)[:, None],
        values[:, None] * d_nodes,
    ]
    integrals = block.integrals(xp.concatenate(integrands, axis=1).reshape(-1, values.shape[1]))
    integrals = integrals.reshape(batch, -1, integrals.shape[1])
    # Where the path through illness is not the only one, it may be too slight to be resolved.
    least = xp.where(rows.ill[None], 0, integrals[:, 1])
    integral = xp.where(used, xp.maximum(integrals[:, 0], least), 1.0)
    inverse = used / integral
    d_integral = integrals[:, 2:] * inverse[:, None]

    # The end of follow-up contributes through 01 and 02 if still healthy, and 12 if ill.
    died = None if rows.died is None else rows.died[None]
    parts = zip(amounts, block.at_end, (None, died, died), strict=True)
    end = [_Term(own, basis, -1.0, event) for own, basis, event in parts]
    stayed_healthy = xp.where(counted & ~rows.ill[None], end[0].exponent + end[1].exponent, -np.inf)
    fell_ill = xp.log(integral) + (peak + rows.log_measure[None]) + end[2].exponent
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
        entry = [_Term(*pair, delayed) for pair in zip(amounts, block.at_entry, strict=False)]
        loglik += entry[0].exponent + entry[1].exponent
        d_healthy += xp.concatenate([term.gradient() for term in entry], axis=1)
        for k, term in enumerate(entry):
            blocks[k] += term.curvature(weights)
    score = _plus(ill[:, None] * contrast, slice(size), d_healthy)

    at_nodes = values * block.spread(if_ill * inverse)
    blocks = [own + term.curvature(at_nodes) for own, term in zip(blocks, terms, strict=True)]
    within_path = _gram(d_nodes, at_nodes) - _gram(d_integral, if_ill)
    hessian = _diagonal(blocks, xp) + within_path + _gram(contrast, if_healthy * ill)
    gradient = (score @ weights[..., None])[..., 0]
    if nodes.exponentiated is not None:  # an exponential's second derivative is its first
        score, gradient = score * factors[..., None], gradient * factors
        bends = (gradient * nodes.exponentiated[None])[:, None] * np.eye(params.shape[1])[None]
        hessian = hessian * factors[:, None] * factors[..., None] + bends
    value, error = (loglik * weights).sum(axis=1), (ill * inverse * integrals[:, 1]).max(axis=1)
    return Evaluation(value, gradient, hessian, error), Rowwise(loglik, score)


def _amounts(params: Array, nodes: Nodes) -> tuple[list[Array], Array]:
    """Each transition's weights of its basis, and the derivatives of those."""
    xp, factors = namespace(params), None
    if nodes.exponentiated is not None:
        factors = xp.exp(params * nodes.exponentiated[None])
        params = xp.where(nodes.exponentiated[None], factors, params)
    a, b = len(nodes.bases[0].slope), -len(nodes.bases[2].slope)
    return [params[:, :a], params[:, a:b], params[:, b:]], factors


def _integrand(amounts: list[Array], nodes: Nodes) -> tuple[list[_Term], Array, Array]:
    """Its terms; its values [batch, nodes] over the exponential of a peak; and that peak."""
    parts = zip(amounts, nodes.bases, (-1.0, -1.0, 1.0), (1.0, None, None), strict=True)
    terms = [_Term(*each) for each in parts]
    exponent = terms[0].exponent + terms[1].exponent + terms[2].exponent
    peak = exponent.max(axis=1, keepdims=True)
    return terms, terms[0].slope * namespace(peak).exp(exponent - peak), peak


def _gram(vectors: Array, weights: Array) -> Array:
    """The sums of weights * v v' over vectors [batch or 1, k, points].

    NumPy's `@` keeps other threads waiting if its result is small, and `dot` never does.
    """
    xp, weighted, (count, size, points) = (
        namespace(weights),
        vectors * weights[:, None],
        vectors.shape,
    )
    if count == 1:
        return xp.dot(weighted.reshape(-1, points), vectors[0].T).reshape(-1, size, size)
    if xp is np and count < 8:
        return np.stack([np.dot(a, b.T) for a, b in zip(weighted, vectors, strict=True)])
    return weighted @ vectors.transpose(0, 2, 1)


def _plus(whole: Array, places: Array, part: Array) -> Array:
    """With `part` added at these places of the second axis: in place, or if traced, at a slice."""
    if namespace(whole) is not np:
        margins = [(0, 0)] * whole.ndim
        start, stop, _ = places.indices(whole.shape[1])
        margins[1] = start, whole.shape[1] - stop
        return whole + namespace(whole).pad(part, margins)
    whole[:, places] += part
    return whole


def _diagonal(blocks: list[Array], xp: Any) -> Array:
    rows = [[a if a is b else xp.zeros((*a.shape[:2], b.shape[2])) for b in blocks] for a in blocks]
    return xp.concatenate([xp.concatenate(row, axis=2) for row in rows], axis=1)
