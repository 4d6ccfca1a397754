"""Maximise a sum of functions of range sums over increments that may not be negative.

It is a constrained Newton method on a small support. Each turn adds the steepest place from
each gap in the support, solves the quadratic model with its bounds, and drops what reaches zero.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxsurv.nonparametric.kernels.ranges import (
    RangeForm,
    coverage,
    exact_coverage,
    exact_sums,
    piercing,
    sums,
)
from jaxsurv.numerics.arrays import Bools, Floats, Ints
from jaxsurv.numerics.threads import one_blas_thread

# The optimality conditions hold when every gain and loss agree to this, relatively; or to the
# second figure, if rounding stops them from getting closer.
_TOLERANCE, _ROUNDING = 1e-11, 1e-7
_TURNS = 400
# Scales that differ by more than this factor need exact sums, which take longer.
_ALIKE = 1e4

# A function, and its first two derivatives.
Function = Callable[[Floats], tuple[Floats, Floats, Floats]]


class RangeTerm(NamedTuple):
    """The sum of weights * function(scale * sum of the increments in [low, high)).

    The function rises, and is concave; None is the identity. The weights are of one sign.
    """

    function: Function | None
    low: Ints
    high: Ints
    weights: Floats
    rows: Ints  # which scale each one has


class Point(NamedTuple):
    """The objective at some increments."""

    increments: Floats
    value: float
    gain: Floats  # the gradient is the gain less the loss
    loss: Floats
    curvatures: Floats  # minus the second derivative by each range sum, of the curved terms

    @property
    def defect(self) -> float:
        """How far it is from the optimality conditions."""
        excess = (self.gain - self.loss) / (self.loss + 1e-6 * self.loss.max(initial=0) + 1e-300)
        return float(np.where(self.increments > 0, np.abs(excess), excess).max(initial=0))


class Increments:
    """A problem in `size` increments, with a positive scale for each row."""

    def __init__(self, terms: Sequence[RangeTerm], size: int, scales: Floats) -> None:
        self.size, self._cost = size, np.zeros(size)
        alike = scales.max() < _ALIKE * scales.min()
        self.sums, self.coverage = (sums, coverage) if alike else (exact_sums, exact_coverage)
        self._curved = [(term, scales[term.rows]) for term in terms if term.function]
        for term in terms:
            if term.function is None:
                self._cost -= self.coverage(
                    term.low, term.high, term.weights * scales[term.rows], size
                )
        self._low, self._high = (
            np.concatenate([term[k] for term, _ in self._curved]) for k in (1, 2)
        )
        # Elsewhere the gradient is 0 or of one sign, and its rounding errors must not count.
        self._open = np.logical_and.reduce([_covered(terms, sign, size) for sign in (1, -1)])

    def at(self, increments: Floats) -> Point:
        """Evaluate. The value is -inf or NaN where a function is not defined."""
        value = -(self._cost * increments).sum()
        gain, loss, curvatures = np.zeros(self.size), self._cost.copy(), []
        with np.errstate(all="ignore"):
            for (function, low, high, weights, _), scale in self._curved:
                assert function is not None
                values, first, second = function(scale * self.sums(increments, low, high))
                value += (weights * values).sum()
                side = gain if weights[:1].sum() > 0 else loss
                side += self.coverage(low, high, np.abs(weights) * scale * first, self.size)
                curvatures.append(-weights * scale * scale * second)
        return Point(
            increments,
            float(value),
            gain * self._open,
            np.maximum(loss, 0),
            np.concatenate(curvatures),
        )

    def start(self) -> Floats:
        """Few increments, at which every term that needs a positive sum has one."""
        term = self._curved[0][0]
        counts = np.bincount(piercing(term.low, term.high), term.weights, self.size)
        increments = counts / (self._cost + np.cumsum(counts[::-1])[::-1] + 1e-300)
        for _ in range(3):
            increments = _multiplied(self.at(increments))
        return increments

    def form(self, point: Point, kept: Bools, convex_share: float = 1.0) -> RangeForm:
        """Minus the Hessian in the `kept` increments, with only a share of any convex part."""
        weights = point.curvatures
        if convex_share < 1:
            weights = np.where(weights < 0, convex_share * weights, weights)
        return RangeForm.of(self._low, self._high, weights, kept)

    @one_blas_thread()
    def maximise(self, start: Floats | None = None) -> tuple[Point, bool]:
        """The last point, and whether it meets the optimality conditions."""
        point, before = self.at(self.start() if start is None else start), np.inf
        if start is not None and not np.isfinite(point.value):
            point = self.at(self.start())
        for _ in range(_TURNS):
            defect = point.defect
            if not np.isfinite(point.value + defect):
                break
            if defect < _TOLERANCE or before / 2 < defect < _ROUNDING:
                return point, True
            point, before = self._improved(point), defect
        return point, False

    def _improved(self, point: Point) -> Point:
        gradient, step = point.gain - point.loss, np.zeros(self.size)
        kept = (point.increments > 0) | _steepest(point)
        for share in (1.0, 0.9, 0.5, 0.0):
            try:
                form = self.form(point, kept, share)
                step[kept] = form.step_above_zero(point.increments[kept], gradient[kept])
            except np.linalg.LinAlgError:
                continue
            if (gradient * step).sum() > 0:
                break
        if not (gradient * step).sum() > 0:  # fall back on the Hessian's diagonal
            diagonal = self.coverage(self._low, self._high, np.abs(point.curvatures), self.size)
            step = np.maximum(kept * gradient / np.maximum(diagonal, 1e-300), -point.increments)
        slope, rounding = (gradient * step).sum(), 1e-13 * (1 + abs(point.value))
        for length in 0.5 ** np.arange(60):
            there = self.at(np.maximum(point.increments + length * step, 0))
            if there.value - point.value + rounding >= 0.1 * length * slope:
                break
        else:
            there = point
        if length < 1:  # far from the maximum, where a multiplicative step does more good
            other = self.at(_multiplied(there))
            return other if other.value >= there.value else there
        return there


def _covered(terms: Sequence[RangeTerm], sign: int, size: int) -> Bools:
    """The places that are in some range whose weight has this sign."""
    counts = [coverage(t.low, t.high, 1.0 * (sign * t.weights > 0), size) for t in terms]
    return np.sum(counts, axis=0) > 0.5


def _multiplied(point: Point) -> Floats:
    """A step of the EM kind."""
    ratio = np.divide(point.gain, point.loss, np.ones_like(point.gain), where=point.loss > 0)
    return point.increments * np.clip(ratio, 0, 1e3)


def _steepest(point: Point) -> Bools:
    """In each gap of the support, the place whose gradient is largest, if that is positive."""
    support = point.increments > 0
    excess = np.where(support, 0, point.gain - point.loss * (1 + _TOLERANCE / 2))
    starts = np.flatnonzero(support | (np.arange(len(support)) == 0))
    largest = np.maximum.reduceat(excess, starts).repeat(np.diff(starts, append=len(support)))
    places = np.flatnonzero((excess > 0) & (excess == largest))
    chosen = np.zeros(len(support), bool)
    chosen[places[np.diff(np.cumsum(support)[places], prepend=-1) > 0]] = True
    return chosen
