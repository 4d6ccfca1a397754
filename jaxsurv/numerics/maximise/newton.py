"""Newton's method for a batch of maximisation problems that share a floor.

A `Search` advances by `judged` and `proposed`, in NumPy or traced by JAX. The loop here runs on the
host, so finished problems leave the batch; `compiled_newton` has the loops that JAX runs.
"""

import enum
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsurv.numerics.arrays import Array, Bools, Floats, Ints, namespace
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
    FLAGGED = 10  # traced code cannot vouch for it, though the ordinary route may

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


class Stopping(NamedTuple):
    """When a search ends, as in `maximise`."""

    max_iterations: Array = 200
    enough: Array = 0.0
    tolerance: Array = DECREMENT


class Search(NamedTuple):
    """A batch of maximisations under way."""

    params: Array
    here: Evaluation  # at the `params`
    exact: Array  # whether its Hessian is
    target: Array  # where to evaluate next
    step: Array
    gain: Array  # that the quadratic model predicts for it
    decrement: Array
    multipliers: Array
    radius: Array
    iterations: Array
    idle: Array  # steps in a row that gained nothing
    status: Array

    @classmethod
    def begun(cls, start: Array, floor: Floor, radius: Array, multipliers: Array = 0.0) -> "Search":
        """With the `start` as its target, and nothing known yet."""
        xp, (batch, size) = namespace(start), start.shape
        params, zero, none = floor.lift(start), xp.zeros(batch), xp.zeros(batch, int)
        nowhere = Evaluation(
            zero - np.inf, xp.zeros(start.shape), xp.zeros((batch, size, size)), zero
        )
        pressure = xp.zeros((batch, 3 * len(floor.pieces))) + multipliers
        proposal = params, xp.zeros(start.shape), zero, zero + np.inf, pressure
        return cls(params, nowhere, zero > 0, *proposal, zero + radius, none - 1, none, none)

    def judged(self, there: Evaluation, exact: bool = True) -> "Search":
        """Accept or refuse the target, at which the objective is `there`."""
        xp, finite = namespace(self.params, there.value), _finite(there)
        value = xp.where(finite, there.value, 0)
        rise = xp.where(finite, value - self.here.value + 1e-12 * (1 + abs(value)), -np.inf)
        gain, length, radius = xp.maximum(self.gain, 0), abs(self.step).max(axis=1), self.radius
        longest = xp.maximum(abs(self.target).max(axis=1), xp.maximum(radius, 8.0))
        wider = xp.where(rise > 0.6 * gain, xp.clip(2 * length, radius, longest), radius)
        radius = xp.where(rise >= 0.1 * gain, wider, xp.fmin(length, radius) / 3)
        new = self.target, there, xp.full(len(rise), exact)
        params, here, known = chosen(rise >= 1e-4 * gain, new, self[:3])
        return self._replace(
            params=params, here=here, exact=known, radius=radius, iterations=self.iterations + 1
        )

    def proposed(self, floor: Floor, stopping: Stopping) -> "Search":
        """With the next target, or else its ending."""
        xp, here = namespace(self.params, self.here.value), self.here
        radius = xp.maximum(self.radius, 1e-9)
        step = newton_step(self.params, *here[1:3], floor, self.multipliers, radius)
        limit = stopping.tolerance * xp.where(step.curved, CURVED_DECREMENT / DECREMENT, 1)
        level = (step.decrement < limit) & self.exact
        # Where the maximum is at infinity the decrement vanishes too, but the steps stay long.
        done = level & step.plain & (abs(step.change).max(axis=1) < stopping.tolerance**0.5)
        idle = xp.where(level, self.idle + 1, 0)
        endings = {
            Status.UNDEFINED: xp.isinf(here.value),
            Status.INACCURATE: here.error > xp.where(level, FINAL_ERROR, PASSING_ERROR),
            Status.CONVERGED: done | (step.decrement < stopping.enough),
            Status.STALLED: radius < 1e-8,
            Status.FLAT: (idle > 3) & (radius > 1e-3),
            Status.EXHAUSTED: self.iterations >= stopping.max_iterations,
        }
        status = xp.zeros_like(idle)
        for ending, reached in reversed(endings.items()):
            status = xp.where(reached, int(ending), status)
        target, done = floor.lift(self.params + step.change), done & (status == Status.CONVERGED)
        return self._replace(
            params=xp.where(done[:, None], target, self.params),
            here=here._replace(value=here.value + xp.where(done, step.gain, 0)),
            target=target,
            step=step.change,
            gain=step.gain,
            decrement=step.decrement,
            multipliers=step.multipliers,
            idle=idle,
            status=status,
        )

    @property
    def solution(self) -> Solution:
        """Where it has got to."""
        last = self.decrement, self.step, self.multipliers, self.here.hessian
        return Solution(self.params, self.here.value, self.status, self.iterations, *last)


def chosen(mask: Array, new: Any, old: Any) -> Any:
    """Of two pytrees of batches: each item from the `new` where it is in the `mask`."""
    xp = namespace(mask)
    if xp is np and mask.all():
        return new
    return jax.tree.map(
        lambda a, b: xp.where(mask.reshape(-1, *[1] * (b.ndim - 1)), a, b), new, old
    )


def holding(found: Evaluation, held: Array) -> Evaluation:
    """A batch of evaluations from which Newton's method leaves the `held` parameters alone."""
    xp = namespace(found.hessian, held)
    stiff = -1e4 * abs(found.hessian).max() * np.eye(len(held))[None]
    hessian = xp.where((held[:, None] | held[None])[None], stiff, found.hessian)
    return found._replace(gradient=xp.where(held[None], 0, found.gradient), hessian=hessian)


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
    stopping, live, ended = Stopping(max_iterations, enough, tolerance), np.arange(len(start)), []
    search = Search.begun(start, floor, radius, 0.0 if multipliers is None else multipliers)
    while len(live):
        there = evaluate(search.target, live) if at_start is None else at_start
        search = search.judged(Evaluation(*map(np.asarray, there)), exact=at_start is None)
        search, at_start = search.proposed(floor, stopping), None
        if not (going := search.status == Status.RUNNING).all():
            ended.append([part[~going] for part in (live, *search.solution)])
            live, search = jax.tree.map(operator.itemgetter(going), (live, search))
    items, *parts = map(np.concatenate, zip(*ended, strict=True))
    return Solution(*(part[np.argsort(items)] for part in parts))


def _finite(at: Evaluation) -> Bools:
    xp = namespace(at.value)
    return (
        xp.isfinite(at.value)
        & xp.isfinite(at.gradient).all(axis=1)
        & xp.isfinite(at.hessian).all(axis=(1, 2))
        & ~xp.isnan(at.error)
    )
