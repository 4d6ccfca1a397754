"""Composite Gauss-Legendre rules with error estimates, on intervals that may be infinite."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from jaxsurv.numerics.arrays import Array, Floats, Ints, namespace

# An interval from -inf ends in panels whose edges lie this far below its first finite edge.
# Growing geometrically, they integrate exp(b x) equally well at every rate b from 0.01 up.
TAIL_DEPTHS = np.array([3240.0, 1080.0, 360.0, 120.0, 40.0, 12.0, 4.0, 1.0, 0.0])


class Gauss(NamedTuple):
    """A Gauss-Legendre rule on [0, 1]."""

    nodes: Floats  # [order]
    weights: Floats  # [order], summing to 1
    to_legendre: Floats  # [order, order], from values at the nodes to Legendre coefficients
    to_integral: Floats  # [order + 1, order], and to those of their integral from 0

    def on(self, lower: Array, upper: Array) -> Array:
        """The nodes of panels [...], as [order, ...]."""
        return lower[None] + (upper - lower)[None] * self.nodes.reshape(-1, *[1] * lower.ndim)

    def value_weights(self, position: Floats) -> Floats:
        """[order, n] weights that interpolate values at the nodes to `position` in [0, 1]."""
        return self.to_legendre.T @ _legendre(2 * position - 1, len(self.nodes))

    def integral_weights(self, position: Floats) -> Floats:
        """[order, n] weights that integrate the interpolant from 0 to `position`."""
        return self.to_integral.T @ _legendre(2 * position - 1, len(self.nodes) + 1)

    def last_terms(self, values: Array) -> tuple[Array, Array]:
        """The sizes of the last two pairs of Legendre terms of `values` [..., order, panels].

        The last is the estimated error of their interpolant.
        """
        terms = abs(self.to_legendre[-4:] @ values)
        return terms[..., 0, :] + terms[..., 1, :], terms[..., 2, :] + terms[..., 3, :]

    def extrapolated(self, terms: tuple[Array, Array]) -> Array:
        """From the `last_terms`, the estimated error of the rule's mean.

        The rule misses the Legendre terms from degree 2 * order on. Their size is extrapolated
        from the decay of the last four terms that it sees, stopping short of that degree.
        """
        earlier, last = terms
        decay = namespace(last).where(last < earlier, last / earlier, 1.0)
        return last * decay ** (len(self.nodes) // 2)

    def mean_error(self, values: Array) -> Array:
        """The same, from `values` [..., order, panels]."""
        return self.extrapolated(self.last_terms(values))


def _legendre(x: Array, count: int) -> Array:
    """[count, n]: the first Legendre polynomials."""
    found = [0 * x + 1, x]
    for k in range(1, count - 1):
        found.append((2 * k + 1) / (k + 1) * x * found[k] - k / (k + 1) * found[k - 1])
    return namespace(x).stack(found)


@functools.cache
def gauss(order: int) -> Gauss:
    """The rule with `order` nodes."""
    nodes, weights = legendre.leggauss(order)
    inverse = (np.arange(order)[:, None] + 0.5) * legendre.legvander(nodes, order - 1).T * weights
    return Gauss((nodes + 1) / 2, weights / 2, inverse, legendre.legint(inverse, lbnd=-1) / 2)


class Panels(NamedTuple):
    """Pieces of intervals, in the order of the intervals that own them."""

    lower: Array  # [panels]
    upper: Array  # [panels]
    owner: Array  # [panels]

    def split(self, pieces: Ints) -> "Panels":
        """Divide each panel evenly into its number of `pieces`."""
        parent, position = enumerated(pieces)
        lower, width = self.lower[parent], ((self.upper - self.lower) / pieces)[parent]
        last = position + 1 == pieces[parent]
        upper = np.where(last, self.upper[parent], lower + (position + 1) * width)
        return Panels(lower + position * width, upper, self.owner[parent])


def cut(lower: Floats, upper: Floats, breaks: Floats, depths: Floats = TAIL_DEPTHS) -> Panels:
    """Cut intervals at the sorted `breaks`, and replace an infinite end by tail panels.

    The breaks are [breaks], or [intervals, breaks]. An interval with no finite end needs one.
    """
    if breaks.ndim == 1:
        first, last = np.searchsorted(breaks, lower, "right"), np.searchsorted(breaks, upper)
    else:
        first, last = (breaks <= lower[:, None]).sum(axis=1), (breaks < upper[:, None]).sum(axis=1)
    owner, position = enumerated(np.maximum(last - first, 0) + 1)
    edges = np.pad(np.atleast_2d(breaks), ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    row, place = owner * (breaks.ndim > 1), first[owner] + position
    lower = np.maximum(edges[row, place], lower[owner])
    upper = np.minimum(edges[row, place + 1], upper[owner])

    parent, position = enumerated(np.where(np.isinf(lower) | np.isinf(upper), len(depths) - 1, 1))
    lower, upper = lower[parent], upper[parent]
    tails = [np.isinf(lower), np.isinf(upper)]
    return Panels(
        np.select(tails, [upper - depths[position], lower + depths[::-1][position]], lower),
        np.select(tails, [upper - depths[position + 1], lower + depths[::-1][position + 1]], upper),
        owner[parent],
    )


def enumerated(counts: Ints) -> tuple[Ints, Ints]:
    """For groups of the given sizes laid end to end: each member's group, and its place in it."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]
