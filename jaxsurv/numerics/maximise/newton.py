"""Newton's method for a batch of maximisation problems that share a floor.

Derivatives come from compiled kernels. The loop runs on the host, so finished problems leave the
batch, and one loop serves a single fit and thousands of refits.
"""

import enum
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsurv.numerics.arrays import Array, Bools, Floats, Ints
from jaxsurv.numerics.floor import Floor
from jaxsurv.numerics.maximise.step import newton_step

# Convergence is declared at this squared Newton decrement, and the step is then still taken.
# That squares it again, to rounding level.
DECREMENT = 1e-10
# On a curved floor the last step gains less, because it uses the previous step's multipliers.
CURVED_DECREMENT = 1e-16
# Relative errors of the objective's own integrals: the most allowed at a maximum, and on the way.
FINAL_ERROR = 1e-7
PASSING_ERROR = 1e-3


class Status(enum.IntEnum):
    """How a maximisation ended."""

    RUNNING = 0
    CONVERGED = 1
    FLAT = 2
    STALLED = 3
    EXHAUSTED = 4
    INACCURATE = 5
    UNDEFINED = 6
    INVALID = 7  # of the input
    INFEASIBLE = 8
    LIMIT = 9  # the maximum is at infinity, but what is wanted of it has settled

    @property
    def has_value(self) -> bool:
        """Whether the objective's value at the last point can be trusted."""
        return self not in (Status.INACCURATE, Status.UNDEFINED)

    @property
    def reason(self) -> str:
        """The status in words."""
        return {
            Status.FLAT: "the likelihood has no finite, unique maximum",
            Status.STALLED: "no step raises the likelihood, though it is not at a maximum",
            Status.EXHAUSTED: "the estimates were still moving at the iteration limit",
            Status.INACCURATE: "the likelihood cannot be integrated accurately",
            Status.UNDEFINED: "the likelihood is not finite at the starting values",
        }.get(self, self.name.lower())


class Evaluation(NamedTuple):
    """An objective and its derivatives, at one parameter vector or with a leading batch axis."""

    value: Array
    gradient: Array  # [params]
    hessian: Array  # [params, params]
    error: Array  # estimated relative error of the integrals behind the value


class Solution(NamedTuple):
    """The outcome of each problem in a batch."""

    params: Floats  # [batch, params]
    value: Floats
    status: Ints
    iterations: Ints
    decrement: Floats  # squared, before the last step
    step: Floats  # [batch, params]; where there is no maximum, the direction of escape
    multipliers: Floats  # [batch, limits], positive where the floor binds
    hessian: Floats  # [batch, params, params], before the last step

    @property
    def settled(self) -> bool:
        """Whether every last step was so short that `hessian` is that at `params`."""
        return bool(np.abs(self.step).max() < 1e-8)


def maximise(
    evaluate: Callable[[Floats, Ints], Evaluation],
    start: Floats,
    floor: Floor,
    *,
    at_start: Evaluation | None = None,
    multipliers: Floats | None = None,
    radius: float = 1.0,
    max_iterations: int = 200,
    enough: float = 0.0,
    tolerance: float = DECREMENT,
) -> Solution:
    """Maximise a batch of objectives subject to `floor`, by Newton steps in a trust region.

    Args:
        evaluate: `evaluate(params, items)` gives objective `items[k]` at `params[k]`.
        start: [batch, params], scaled so that a change of 1 is large but not absurd.
        floor: the constraint; it adds no penalty, so an interior maximum is the plain one.
        at_start: saves the first evaluation. Its Hessian may be approximate.
        multipliers: [limits], the multipliers of a nearby problem.
        radius: the first trust radius.
        max_iterations: the most evaluations of each objective.
        enough: a squared decrement at which to stop early, with the last step not taken.
        tolerance: the squared decrement of the last step that is taken.
    """
    size = len(start)
    params = floor.lift(start)
    first = evaluate(params, np.arange(size)) if at_start is None else at_start
    here = Evaluation(*(np.array(part) for part in first))
    exact = np.full(size, at_start is None)
    status = np.where(_finite(here), Status.RUNNING, Status.UNDEFINED)
    radii, decrement, steps = np.full(size, radius), np.full(size, np.inf), np.zeros_like(params)
    iterations, idle = np.zeros(size, int), np.zeros(size, int)
    pressure = np.zeros((size, 3 * len(floor.pieces))) + (0 if multipliers is None else multipliers)

    while len(live := np.flatnonzero(status == Status.RUNNING)):
        step = newton_step(
            params[live],
            here.gradient[live],
            here.hessian[live],
            floor,
            pressure[live],
            radii[live],
        )
        steps[live], decrement[live], pressure[live] = step.change, step.decrement, step.multipliers
        length = np.abs(step.change).max(axis=1)
        limit = tolerance * np.where(step.curved, CURVED_DECREMENT / DECREMENT, 1)
        level = (step.decrement < limit) & exact[live]
        # Where the maximum is at infinity the decrement vanishes too, but the steps stay long.
        done = level & step.plain & (length < tolerance**0.5)
        early = (step.decrement < enough) & ~done
        idle[live] = np.where(level, idle[live] + 1, 0)
        status[live] = np.select(
            [
                here.error[live] > np.where(level, FINAL_ERROR, PASSING_ERROR),
                done | early,
                radii[live] < 1e-8,
                (idle[live] > 3) & (radii[live] > 1e-3),
                iterations[live] >= max_iterations,
            ],
            [Status.INACCURATE, Status.CONVERGED, Status.STALLED, Status.FLAT, Status.EXHAUSTED],
            Status.RUNNING,
        )
        target = floor.lift(params[live] + step.change)
        done &= status[live] == Status.CONVERGED
        params[live[done]] = target[done]
        here.value[live[done]] += step.gain[done]

        going = status[live] == Status.RUNNING
        if not going.any():
            break
        live, target, gain, length = live[going], target[going], step.gain[going], length[going]
        there = evaluate(target, live)
        iterations[live] += 1
        rounding = 1e-12 * (1 + np.abs(here.value[live]))
        rise = np.where(_finite(there), there.value - here.value[live] + rounding, -np.inf)
        accept = rise >= 1e-4 * np.maximum(gain, 0)
        longest = np.maximum(np.abs(target).max(axis=1), np.maximum(radii[live], 8.0))
        radii[live] = np.select(
            [rise < 0.1 * np.maximum(gain, 0), rise > 0.6 * gain],
            [np.minimum(length, radii[live]) / 3, np.clip(2 * length, radii[live], longest)],
            radii[live],
        )
        params[live[accept]], exact[live[accept]] = target[accept], True
        for old, new in zip(here, there, strict=True):
            old[live[accept]] = new[accept]

    return Solution(
        params, here.value, status, iterations, decrement, steps, pressure, here.hessian
    )


def _finite(at: Evaluation) -> Bools:
    return (
        np.isfinite(at.value)
        & np.isfinite(at.gradient).all(axis=1)
        & np.isfinite(at.hessian).all(axis=(1, 2))
        & ~np.isnan(at.error)
    )
