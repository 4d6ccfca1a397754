"""Sums of a vector over ranges [low, high), and quadratic forms in them, in linear memory."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from jaxsurv.numerics.arrays import Bools, Floats, Ints

# Up to this many variables a form is held as a matrix; past it, conjugate gradients take over.
_DENSE = 500
_RIDGE = 1e-11
# Plain sums this many times the smallest term keep ten of that term's digits.
_HARMLESS = 1e6


def sums(values: Floats, low: Ints, high: Ints) -> Floats:
    """The sum of `values` over each range."""
    totals = np.concatenate([[0], np.cumsum(values)])
    return totals[high] - totals[low]


def coverage(low: Ints, high: Ints, weights: Floats, size: int) -> Floats:
    """For each place, the sum of the weights of the ranges that hold it."""
    changes = np.bincount(high, weights, size + 1) - np.bincount(low, weights, size + 1)
    return np.cumsum(changes[:0:-1])[::-1]


def exact_sums(values: Floats, low: Ints, high: Ints) -> Floats:
    """`sums`, however much the values differ in size."""
    return _in_slices(lambda part: sums(part, low, high), values)


def exact_coverage(low: Ints, high: Ints, weights: Floats, size: int) -> Floats:
    """`coverage`, however much the weights differ in size."""
    return _in_slices(
        lambda part: coverage(low, high, part, size), np.where(low < high, weights, 0)
    )


def _in_slices(add_up: Callable[[Floats], Floats], values: Floats) -> Floats:
    """`add_up(values)`, for `sums` or `coverage`.

    Those subtract running totals, in which a large value long past drowns the small ones. So the
    values are cut into slices of digits, each so coarse that all its sums are exact (Rump, Ogita
    and Oishi 2008). This needs no extended precision, which many processors lack.
    """
    sizes, slices = np.abs(values), []
    smallest, total = float(sizes.min(where=sizes > 0, initial=np.inf)), float(sizes.sum())
    while total > _HARMLESS * smallest and (pivot := 4 * total) < np.finfo(float).max / 2:
        coarse = (values + pivot) - pivot
        slices.append(add_up(coarse))
        values = values - coarse
        total = float(np.abs(values).sum())
    return sum(reversed(slices), add_up(values))


def piercing(low: Ints, high: Ints) -> Ints:
    """A place in each range: the roundest in binary, so that few places serve them all."""
    bits = np.frexp(low ^ high)[1] - 1
    return (high >> bits << bits) - 1


class RangeForm(NamedTuple):
    """x' A x is the sum over ranges of weight * (sum of x over the range)^2."""

    low: Ints
    high: Ints
    weights: Floats
    size: int
    matrix: Floats | None

    @classmethod
    def of(cls, low: Ints, high: Ints, weights: Floats, kept: Bools) -> "RangeForm":
        """The form in the `kept` variables alone."""
        place = np.concatenate([[0], np.cumsum(kept)])
        low, high, size = place[low], place[high], int(place[-1])
        if size > _DENSE:
            return cls(low, high, np.where(low < high, weights, 0), size, None)
        table = np.bincount(low * (size + 1) + high, weights, (size + 1) ** 2).reshape(size + 1, -1)
        upper = np.triu(table[:-1, :0:-1].cumsum(axis=1)[:, ::-1].cumsum(axis=0))
        return cls(low, high, weights, size, upper + np.triu(upper, 1).T)

    def times(self, x: Floats) -> Floats:
        """A x."""
        if self.matrix is not None:
            return np.einsum("ij,j", self.matrix, x)
        return coverage(self.low, self.high, self.weights * sums(x, self.low, self.high), self.size)

    def part(self, kept: Bools) -> "RangeForm":
        """The form in some of its variables."""
        if self.matrix is None:
            return RangeForm.of(self.low, self.high, self.weights, kept)
        return self._replace(size=int(kept.sum()), matrix=self.matrix[kept][:, kept])

    def solve(self, b: Floats) -> Floats:
        """A^-1 b for b [size, ...]. Raises `LinAlgError` unless A is positive definite."""
        if self.matrix is not None:
            ridged = self.matrix + np.diag(_RIDGE * np.abs(np.diag(self.matrix)) + 1e-100)
            return linalg.cho_solve(linalg.cho_factor(ridged, check_finite=False), b, False, False)
        if b.ndim > 1:
            return np.stack([self.solve(column) for column in b.T], axis=1)
        return np.diff(self._in_totals(-np.diff(b, append=0)), prepend=0)

    def _in_totals(self, b: Floats) -> Floats:
        """By conjugate gradients in the running totals, in which A is nearly tridiagonal."""
        low, high, weights, size, _ = self
        magnitudes = np.abs(weights)
        degree = (np.bincount(low, magnitudes, size + 1) + np.bincount(high, magnitudes, size + 1))[
            1:
        ]
        links = np.bincount(high, magnitudes * (high == low + 1), size + 1)[1:]
        factor = linalg.cholesky_banded(np.stack([-links, degree * (1 + 1e-13) + 1e-100]))
        x, residual, direction, previous = np.zeros(size), b.copy(), np.zeros(size), np.inf
        enough = 0.0
        for _ in range(500):
            smoothed = linalg.cho_solve_banded((factor, False), residual, check_finite=False)
            product = (residual * smoothed).sum()
            if product <= (enough := enough or 1e-16 * product):
                break
            direction, previous = smoothed + product / previous * direction, product
            totals = np.concatenate([[0], direction])
            flow = weights * (totals[high] - totals[low])
            image = (np.bincount(high, flow, size + 1) - np.bincount(low, flow, size + 1))[1:]
            if not (curvature := (direction * image).sum()) > 0:
                raise linalg.LinAlgError("The form is not positive definite.")
            x += product / curvature * direction
            residual -= product / curvature * image
        return x

    def step_above_zero(self, x: Floats, gradient: Floats) -> Floats:
        """The d that maximises gradient . d - d' A d / 2 with x + d >= 0, by block pivoting."""
        free = np.ones(self.size, bool)
        for turn in range(40):
            step = np.where(free, 0, -x)
            step[free] = self.part(free).solve((gradient - self.times(step))[free])
            wrong = free & (x + step < 0)
            if turn < 8:  # after that it only drops variables, which cannot go on for ever
                wrong |= ~free & (gradient > self.times(step))
            if not wrong.any():
                break
            free ^= wrong
        return np.maximum(step, -x)
