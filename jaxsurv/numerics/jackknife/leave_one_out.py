"""Jackknife pseudo-values of any differentiable estimand of a maximum-likelihood fit."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.numerics.jackknife.chart import Chart
from jaxsurv.numerics.jackknife.expansion import Shifts, expand
from jaxsurv.numerics.jackknife.refits import Refits, refit
from jaxsurv.numerics.maximise.newton import Status
from jaxsurv.numerics.solve import Optimum, Task
from jaxsurv.numerics.threads import Mapper

METHODS = ("auto", "exact", "infinitesimal")
# Up to this many distinct rows, refitting them all is about as quick as the expansion.
SMALL = 1000
# How many of the rows that the expansion vouches for are refitted all the same, to check it.
_CHECKS = 10

# progress(description, total) starts a stage, and returns the function that advances it.
Progress = Callable[[str, int], Callable[[int], object]]


class Estimand(Protocol):
    """A vector of estimands, as a function of a batch of parameters."""

    def values(self, params: Floats) -> Floats:
        """[batch, estimands]"""

    def gradients(self, params: Floats) -> Floats:
        """[batch, estimands, params]"""


class Jackknife(NamedTuple):
    """Pseudo-values for each distinct row."""

    estimate: Floats  # [estimands]
    values: Floats  # [rows, estimands]; NaN where a refit failed
    error: Floats  # [rows], estimated distance from a true refit's value; NaN if unknown
    params: Callable[[], Floats]  # [rows, params] without each row; the full fit's if infinitesimal
    refitted: Ints  # the rows that were truly refitted
    refits: Refits  # their records


def jackknife(
    task: Task,
    full: Optimum,
    estimand: Estimand,
    method: str,
    tol: float,
    progress: Progress,
    spread: Mapper | None = None,
) -> Jackknife:
    """n * estimate - (n - 1) * estimate without one copy of the row, for every row.

    "exact" refits for every row. "auto" takes the Taylor expansion wherever its estimated error
    is within `tol`, and refits for the rest. "infinitesimal" keeps the linear term alone.
    The blocks of the expansion and the batches of refits go to `spread`, if it is given.
    """
    objective, origin = full.objective, full.solution.params
    rows, n = objective.layout.rows, objective.weights.sum()
    estimate = estimand.values(origin[None])[0]
    values, error = np.full((rows, len(estimate)), np.nan), np.full(rows, np.inf)
    done, records = np.zeros(rows, bool), [(np.zeros(0, int), Refits.none(len(origin)))]

    def truly(which: Ints, starts: Floats | None = None) -> None:
        refits = refit(task, full, which, progress("Refitting", len(which)), starts, spread)
        converged = refits.status == Status.CONVERGED
        # One call, so that the difference is not that of two quadratures.
        found = estimand.values(np.vstack([origin, refits.params[converged]]))
        values[which], error[which], done[which] = np.nan, 0.0, True
        values[which[converged]] = found[0] + (n - 1) * (found[0] - found[1:])
        records.append((which, refits))

    if method == "infinitesimal":
        basis = Chart(full, task.floor).basis
        sensitivity = estimand.gradients(origin[None])[0] @ basis @ basis.T
        values = estimate + n * (sensitivity @ objective.rowwise(origin).score).T
        error[:] = np.nan
    elif method == "exact" or rows <= SMALL:
        truly(np.arange(rows))
    else:
        chart = Chart(full, task.floor)
        coordinates, change, error = _expand(
            task, full, chart, estimand, tol / (n - 1), progress, spread
        )
        values, error = estimate - (n - 1) * change, (n - 1) * error
        while len(which := _doubtful_and_checks(error, done, tol)):
            guess, claimed = values[which], error[which]
            truly(
                which, chart.params(np.where(np.isfinite(claimed)[:, None], coordinates[which], 0))
            )
            # If any refit shows an error beyond its estimate, raise all the estimates to match.
            seen = np.abs(values[which] - guess).max(axis=1)
            telling = (seen > tol / 100) & (claimed < 10 * tol)
            shortfall = (seen[telling] / np.maximum(claimed[telling], 1e-30)).max(initial=0)
            if shortfall <= 1:
                break
            error *= 2 * shortfall

    refitted, refits = np.concatenate([r[0] for r in records]), Refits.joined(r[1] for r in records)

    def params() -> Floats:
        found = np.tile(origin, (rows, 1))
        if method == "auto" and not done.all():
            found[~done] = chart.params(coordinates[~done])
        found[refitted] = refits.params
        return found

    return Jackknife(estimate, values, error, params, refitted, refits)


def _expand(
    task: Task,
    full: Optimum,
    chart: Chart,
    estimand: Estimand,
    tol: float,
    progress: Progress,
    spread: Mapper | None,
) -> Shifts:
    """The expansion to second order, and to third for the rows that this leaves beyond `tol`."""
    advance = progress("Expanding", full.objective.layout.blocks)
    shifts, further = expand(full.objective, chart, estimand.gradients, advance, spread)
    if len(rows := np.flatnonzero(np.isfinite(shifts.error) & (shifts.error > tol))):
        some = task.build(chart.origin, rows)
        better = further(some, progress("Expanding further", some.layout.blocks))
        for column, values in zip(shifts, better, strict=True):
            column[rows] = values
    return shifts


def _doubtful_and_checks(error: Floats, done: np.ndarray, tol: float) -> Ints:
    """The rows beyond `tol`; and of the others, the nearest to it and two from lower down."""
    ranked = np.flatnonzero(~done)[np.argsort(-error[~done], kind="stable")]
    doubtful = (error[ranked] > tol).sum()
    rest = ranked[doubtful + _CHECKS - 2 :]
    lower = rest[np.unique([len(rest) // 100, len(rest) // 2])] if len(rest) else rest
    return np.concatenate([ranked[: doubtful + _CHECKS - 2], lower])
