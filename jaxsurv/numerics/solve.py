"""Maximise an objective whose quadrature adapts to the parameters."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsurv.numerics.arrays import Bools, Floats, Ints
from jaxsurv.numerics.floor import Floor
from jaxsurv.numerics.newton import Evaluation, Solution, Status, maximise
from jaxsurv.numerics.objective import Objective

_REBUILDS = 12
_SAMPLE = 8000


class Task(NamedTuple):
    """A maximisation problem."""

    # build(params, rows): the objective, accurate near `params`, of some rows or (None) of all.
    build: Callable[[Floats, Ints | None], Objective]
    rows: int
    floor: Floor
    start: Floats
    held: Bools  # parameters to keep at their start while a nested model is fitted first


@dataclasses.dataclass(frozen=True)
class Optimum:
    """Where a maximisation ended, with the objective that is accurate there."""

    solution: Solution  # of one problem, with no batch axis
    objective: Objective

    @property
    def status(self) -> Status:
        """How it ended."""
        return Status(int(self.solution.status))

    @functools.cached_property
    def at_maximum(self) -> Evaluation:
        """The objective and its derivatives there, as a batch of one."""
        return self.objective(self.solution.params[None])


def solve(task: Task, restarts: int = 0, seed: int = 0) -> Optimum:
    """The maximum reached from the nested model's, or a higher one from random `restarts`."""
    start = task.start
    if task.held.any():
        # It only gives a start, so a sample of a large data set will do.
        sample = np.arange(0, task.rows, task.rows // _SAMPLE) if task.rows > 4 * _SAMPLE else None
        nested = climb(task, start, held=task.held, rows=sample)
        start = nested.solution.params if nested.status == Status.CONVERGED else start
    best = climb(task, start)
    for jitter in np.random.default_rng(seed).normal(0, 0.4, (restarts, len(start))):
        other = climb(task, task.floor.lift((start + jitter)[None])[0])
        higher = not best.status.has_value or other.solution.value > best.solution.value + 1e-6
        if other.status == Status.CONVERGED and higher:
            best = other
    return best


def climb(
    task: Task,
    start: Floats,
    *,
    held: Bools | None = None,
    rows: Ints | None = None,
    without: int | None = None,
    radius: float = 1.0,
) -> Optimum:
    """Run Newton's method, rebuilding the objective whenever it has become inaccurate.

    The parameters that are `held` keep their values. Only `rows` are used, if given, and one copy
    of the row `without` is left out.
    """

    def evaluate(at: Floats, _: Ints) -> Evaluation:
        found = objective(at, None if without is None else np.array([without]))
        if held is None:
            return found
        stiff = -1e4 * np.abs(found.hessian).max() * np.eye(len(held))
        hessian = np.where(held[:, None] | held, stiff, found.hessian)
        return found._replace(gradient=np.where(held, 0, found.gradient), hessian=hessian)

    params, iterations = start, np.zeros((), int)
    for _ in range(_REBUILDS):
        objective = task.build(params, rows)
        batch = maximise(evaluate, params[None], task.floor, radius=radius)
        solution = Solution(*(part[0] for part in batch))
        params, iterations = solution.params, iterations + solution.iterations
        if solution.status != Status.INACCURATE or solution.iterations == 0:
            break
    return Optimum(solution._replace(iterations=iterations), objective)


def covariance(optimum: Optimum) -> Floats:
    """The inverse of the observed information; NaN if there is none to invert.

    The floor is ignored: the data may press on it only lightly, so what it holds is not known.
    On the floor the observed information can be indefinite, and the scores' outer product
    then stands in for it.
    """
    information = -optimum.at_maximum.hessian[0]
    if np.linalg.eigvalsh(information)[0] <= 0:
        scores = optimum.objective.rowwise(optimum.solution.params).score
        information = scores * optimum.objective.weights @ scores.T
    values, vectors = np.linalg.eigh(information)
    root = vectors / np.sqrt(values if values[0] > 1e-14 * values[-1] else np.nan)
    return root @ root.T
