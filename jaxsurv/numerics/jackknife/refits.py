"""True leave-one-out refits, for any objective."""

import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from jaxsurv.numerics.arrays import Bools, Floats, Ints
from jaxsurv.numerics.maximise.newton import DECREMENT, Evaluation, Solution, Status, maximise
from jaxsurv.numerics.objective import Rowwise
from jaxsurv.numerics.solve import Optimum, Task, climb
from jaxsurv.numerics.threads import Mapper

# The most refits in a batch, and the most entries of their Hessians.
_BATCH, _HESSIANS = 1024, 2**21


class Refits(NamedTuple):
    """For each row asked for, the maximum without one copy of it."""

    params: Floats  # [rows, params]
    status: Ints
    iterations: Ints
    decrement: Floats
    floor_binds: Bools
    retried: Bools

    @classmethod
    def none(cls, size: int) -> "Refits":
        """No refits of `size` parameters."""
        return cls(np.zeros((0, size)), *(np.zeros(0, t) for t in (int, int, float, bool, bool)))

    @classmethod
    def joined(cls, parts: Iterable["Refits"]) -> "Refits":
        """Several batches as one."""
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def refit(
    task: Task,
    full: Optimum,
    rows: Ints,
    advance: Callable[[int], object],
    starts: Floats | None = None,
    spread: Mapper | None = None,
    tolerance: float = DECREMENT,
) -> Refits:
    """Refit without each of `rows`, in batches, and retry the failures one by one.

    Refits begin at `starts` [rows, params], or else at the full fit. `advance` is told how many
    more rows are done. A refit that still fails keeps its status. `tolerance` is as in
    `maximise`.
    """
    objective, params = full.objective, full.solution.params
    # Each refit's value and gradient at the full fit are known without a pass of its own.
    own = objective.rowwise(params) if starts is None else None
    # Batches of about a second keep the progress bar moving.
    most = min(2_000_000 // objective.layout.rows, _BATCH, _HESSIANS // len(params) ** 2)
    size = objective.width * (2 + most // objective.width)
    cuts = [slice(first, first + size) for first in range(0, len(rows), size)]
    batches, parts = ((rows[cut], None if starts is None else starts[cut]) for cut in cuts), []
    for part in (spread or map)(functools.partial(_batch, task, full, own, tolerance), batches):
        parts.append(part)
        advance(len(part.status))
    return Refits.joined(parts)


def _batch(
    task: Task,
    full: Optimum,
    own: Rowwise | None,
    tolerance: float,
    batch: tuple[Ints, Floats | None],
) -> Refits:
    (rows, starts), params = batch, full.solution.params
    solution = maximise(
        lambda at, items: full.objective(at, rows[items]),
        np.tile(params, (len(rows), 1)) if starts is None else starts,
        task.floor,
        at_start=None if own is None else _less(full.at_maximum, own, rows),
        multipliers=full.solution.multipliers,
        max_iterations=40,
        tolerance=tolerance,
    )
    retried = solution.status != Status.CONVERGED
    for k in np.flatnonzero(retried):
        again = _retry(task, int(rows[k]), [solution.params[k], params, task.start])
        for column, value in zip(solution, again, strict=True):
            column[k] = value
    binds = np.count_nonzero(solution.multipliers, axis=1) > 0
    return Refits(
        solution.params, solution.status, solution.iterations, solution.decrement, binds, retried
    )


def _less(total: Evaluation, own: Rowwise, rows: Ints) -> Evaluation:
    """The total less each of `rows` in turn, but with the Hessian of the total."""
    return Evaluation(
        total.value - own.value[rows],
        total.gradient - own.score.T[rows],
        total.hessian.repeat(len(rows), axis=0),
        total.error.repeat(len(rows)),
    )


def _retry(task: Task, row: int, starts: list[Floats]) -> Solution:
    """Refit alone, with short first steps and a quadrature of its own, from each start in turn."""
    attempts = []
    for start in starts:
        attempts.append(climb(task, start, without=row, radius=0.1).solution)
        # A maximum lower than a point already seen is not the estimate.
        highest = all(
            attempts[-1].value >= seen.value - 1e-6
            for seen in attempts
            if Status(int(seen.status)).has_value
        )
        if attempts[-1].status == Status.CONVERGED and highest:
            return attempts[-1]
    return attempts[0]
