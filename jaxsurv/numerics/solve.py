"""Maximise an objective whose quadrature adapts to the parameters."""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.numerics.arrays import Array, Bools, Floats, Ints
from jaxsurv.numerics.floor import Floor
from jaxsurv.numerics.maximise.kinks import on_kink
from jaxsurv.numerics.maximise.newton import (
    DECREMENT,
    FINAL_ERROR,
    Evaluation,
    Solution,
    Status,
    holding,
    maximise,
)
from jaxsurv.numerics.maximise.step import newton_step
from jaxsurv.numerics.objective import SCORED, Objective
from jaxsurv.numerics.penalty import Smoothing, positive_part

_REBUILDS = 12
_SAMPLE = 8000
# The rows on which a detour is scouted, and the squared decrement at which that stops.
_SCOUTS, ROUGH = 1500, 0.02
# How many times the usual errors a rough objective may have.
ROUGH_LEEWAY = 30.0
# The steps over all of a large data set that a detour may take while it is behind.
_PATIENCE = 10
# By scoring: the most choices, and the most steps after each, by whether the start is warm. And the
# squared decrement at which exact Hessians take over.
_SCORING, _NEAR = {False: (2, 10), True: (1, 3)}, 0.5
# The most choices of the smoothing, and the squared move in standard errors at which they stop.
_CHOICES, _SETTLED = 24, 1e-2
# Among kinks, further starts lie so many standard errors away, along the first so many parameters,
# and are laid out anew about a higher maximum so many times.
_AWAY, _DIRECTIONS, _ROUNDS = (-3.0, -1.0, -0.3, 0.3, 1.0, 3.0), 6, 3
# Steps that are this short at the iteration limit go to and fro across a kink.
_ZIGZAG = 1e-3


class Task(NamedTuple):
    """A maximisation problem."""

    # build(params, rows): the objective, accurate near `params`, of some rows or (None) of all.
    build: Callable[[Floats, Ints | None], Objective]
    rows: int
    floor: Floor
    start: Floats
    held: Bools  # parameters to keep at their start while a nested model is fitted first
    precision: Floats | None = None  # of a quadratic penalty
    leeway: float = 1.0  # how many times the usual errors of the integrals will do
    detours: Callable[[Floats], list[Floats]] | None = None  # other starts, given a maximum
    cost: float = 1.0  # of a row, in times the usual; the dearer, the fewer are refitted
    rough: Callable[[Floats, Ints | None], Objective] | None = None  # a far quicker `build`
    # A `build` for the way to a penalised maximum, if scoring is the quicker there.
    scouting: Callable[[Floats, Ints | None], Objective] | None = None

    @property
    def roughly(self) -> "Task":
        """The same, for a start or a small term: with the `rough` objective, if it has one."""
        return self if self.rough is None else self._replace(build=self.rough, leeway=ROUGH_LEEWAY)

    def objective(self, params: Floats, rows: Ints | None = None) -> Objective:
        """What is maximised: that of `build`, less any penalty."""
        objective = self.build(params, rows)
        return objective if self.precision is None else objective.penalised(self.precision)


@dataclasses.dataclass(frozen=True)
class Optimum:
    """Where a maximisation ended, with the objective that is accurate there."""

    solution: Solution  # of one problem, with no batch axis
    objective: Objective
    kinked: bool = False  # whether it is on a kink, where the gradient is not zero
    slack: float = 1e-13  # in squared standard errors

    @property
    def status(self) -> Status:
        """How it ended."""
        return Status(int(self.solution.status))

    @property
    def loosely(self) -> "Optimum":
        """The same, for a use to which a hundred-thousandth of a standard error is nothing."""
        return dataclasses.replace(self, slack=DECREMENT)

    @functools.cached_property
    def known(self) -> Floats:
        """Where to take derivatives. On large data that is before the last step, if it was within
        the `slack`, since a pass has just been made there."""
        params, last = self.solution.params, self.objective.last_point
        if last is None or self.objective.layout.rows <= 4 * _SAMPLE:
            return params
        return (
            last
            if abs((last - params) @ self.solution.hessian @ (last - params)) < self.slack
            else params
        )

    @functools.cached_property
    def at_maximum(self) -> Evaluation:
        """The objective and its derivatives there, as a batch of one."""
        near = self.objective(self.known[None])
        return near._replace(
            gradient=near.gradient + near.hessian @ (self.solution.params - self.known)
        )


def solve(task: Task, restarts: int = 0, seed: int = 0) -> Optimum:
    """The maximum reached from the nested model's, or a higher one by a detour or by `restarts`."""
    # That only gives a start, so a sample of a large data set will do.
    start, sample, of_sample = task.start, sample_of(task.rows), None
    if task.held.any() or sample is not None:
        enough = 0.0 if task.rough is None else ROUGH
        nested = climb(task.roughly, start, held=task.held, rows=sample, enough=enough)
        if nested.status == Status.CONVERGED:
            start, of_sample = nested.solution.params, nested.objective
    best = climb(task, start)
    if task.detours is not None and best.status == Status.CONVERGED:
        best = _by_detours(task, task.detours, best, of_sample)
    for jitter in np.random.default_rng(seed).normal(0, 0.4, (restarts, len(start))):
        best = higher(best, climb(task, task.floor.lift((start + jitter)[None])[0]))
    return best


def higher(best: Optimum, other: Optimum) -> Optimum:
    """The `other` if it is a maximum, and above the `best` so far."""
    above = not best.status.has_value or other.solution.value > best.solution.value + 1e-6
    return other if other.status == Status.CONVERGED and above else best


def among_kinks(task: Task, best: Optimum, places: Ints) -> Optimum:
    """The highest maximum near the `best`, since kinks in these parameters make small ones."""
    for _ in range(_ROUNDS):
        home, cov = best, covariance(best)
        if not np.isfinite(cov).all():
            break
        for k, away in itertools.product(places[:_DIRECTIONS], _AWAY):
            start = home.solution.params + away * cov[k] / np.sqrt(cov[k, k])
            best = higher(best, climb(task, start, objective=home.objective))
        if best is home:
            break
    return best


def _by_detours(
    task: Task, detours: Callable[[Floats], list[Floats]], best: Optimum, known: Objective | None
) -> Optimum:
    """Each is scouted roughly, on ever more of the data, for as long as it may end higher.

    The objective of the larger sample may be `known`.
    """
    scout = functools.partial(climb, task.roughly, max_iterations=40, enough=ROUGH)
    samples = [x for size in (_SCOUTS, _SAMPLE) if (x := sample_of(task.rows, size)) is not None]
    samples = samples or [np.arange(task.rows)] * (task.rough is not None)
    # At each size: the maximum that `best` leads to, and the others that were met.
    met: dict[int, list[Optimum]] = {}

    def home(rung: int) -> Optimum:
        if rung not in met and rung < len(samples):
            given = known if rung else None
            met[rung] = [scout(best.solution.params, rows=samples[rung], objective=given)]
        return met.setdefault(rung, [best])[0]

    def on_all(start: Floats, iterations: int, **options: Any) -> Optimum:
        """On large data, one that only creeps along a ridge goes on only if it is ahead."""
        found = climb(task, start, max_iterations=_PATIENCE if samples else iterations, **options)
        if (
            samples
            and found.status == Status.EXHAUSTED
            and found.solution.value > best.solution.value
        ):
            return climb(task, found.solution.params, max_iterations=iterations, **options)
        return found

    for k in range(len(detours(best.solution.params))):
        start = detours(home(0).solution.params)[k]
        for rung, rows in enumerate([*samples, None]):
            if rows is None:
                found = on_all(start, 40, enough=ROUGH, objective=home(rung).objective)
            else:
                found = scout(start, rows=rows, objective=home(rung).objective)
            start, lead = found.solution.params, 1 if rows is None else 10
            new = all(promising(found.solution, each.solution, lead) for each in met[rung])
            if found.status != Status.CONVERGED or not new:
                break
            met[rung].append(found)
        else:
            if (other := higher(best, on_all(start, 60))) is not best:
                best, met = other, {}
    return best


def promising(found: Solution, home: Solution, lead: float) -> Array:
    """Whether a scout has found another maximum, which is less than `lead` behind that at home."""
    away = found.params - home.params
    elsewhere = (abs(away).max() > 0.3) & (-away @ home.hessian @ away > 1)
    return elsewhere & (home.value - found.value < lead)


def sample_of(rows: int, size: int = _SAMPLE) -> Ints | None:
    """Enough of a large data set to start from; None if it is not large."""
    return np.linspace(0, rows - 1, size).astype(int) if rows > 4 * size else None


def smooth(
    task: Task,
    smoothing: Smoothing,
    start: Floats,
    rows: Ints | None = None,
    enough: float = 0.0,
    warm: bool = False,
) -> tuple[Optimum, Smoothing]:
    """The penalised maximum, with the spreads that are best for the quadratic approximation there.

    Newton's steps alternate with choices of the spreads, until a choice no longer moves the
    maximum. From a `warm` start a choice comes first. The other arguments are those of `climb`.
    """
    if task.scouting is None or (task.rows if rows is None else len(rows)) < SCORED:
        return _alternated(task, smoothing, start, rows, task.build(start, rows), enough, warm)
    scouting = task._replace(build=task.scouting, leeway=ROUGH_LEEWAY)
    quick = scouting.build(start, rows).by_scoring
    optimum, chosen = _alternated(scouting, smoothing, start, rows, quick, max(enough, _NEAR), warm)
    if optimum.status == Status.CONVERGED and enough >= _NEAR:
        return optimum, chosen
    if optimum.status in (Status.CONVERGED, Status.EXHAUSTED):
        start, smoothing, warm = _onward(task, optimum), chosen, True
    accurate = (
        optimum.objective(optimum.solution.params[None]).error[0] < FINAL_ERROR / 3 * task.leeway
    )
    objective = optimum.objective.exactly if accurate else task.build(start, rows)
    return _alternated(task, smoothing, start, rows, objective, enough, warm)


def _alternated(
    task: Task,
    smoothing: Smoothing,
    start: Floats,
    rows: Ints | None,
    objective: Objective,
    enough: float,
    warm: bool,
) -> tuple[Optimum, Smoothing]:
    near = np.inf if warm else 4.0
    choices, steps = (_CHOICES, 200) if objective.exact else _SCORING[warm]
    climbed = functools.partial(climb, rows=rows, max_iterations=steps)
    for turn in range(choices + 1):
        task = task._replace(precision=smoothing.precision)
        optimum = climbed(task, start, objective=objective.penalised(task.precision), enough=near)
        start, objective = optimum.solution.params, optimum.objective
        if optimum.status != Status.CONVERGED:
            return optimum, smoothing
        _, (gradient,), (hessian,), _ = objective.penalised(None)(start[None])
        better = smoothing.best(start, gradient, hessian)
        if turn > _CHOICES // 2:  # it may go to and fro
            better = better._replace(spreads=np.sqrt(better.spreads * smoothing.spreads))
        smoothing, slope = better, gradient - better.precision @ start
        left = slope @ np.linalg.lstsq(positive_part(-hessian) + better.precision, slope)[0]
        if left < max(_SETTLED, enough):
            break
        near = min(left / 2, 4.0)
    task = task._replace(precision=smoothing.precision)
    return climbed(
        task, start, objective=objective.penalised(task.precision), enough=enough
    ), smoothing


def _onward(task: Task, optimum: Optimum) -> Floats:
    """Where a climb that stopped early would have gone next, if that is close by."""
    solution = optimum.solution
    return task.floor.lift((solution.params + solution.step * (solution.decrement < _NEAR))[None])[
        0
    ]


def climb(
    task: Task,
    start: Floats,
    *,
    held: Bools | None = None,
    rows: Ints | None = None,
    without: int | None = None,
    radius: float = 1.0,
    ridge: float = 0.0,
    max_iterations: int = 200,
    objective: Objective | None = None,
    enough: float = 0.0,
) -> Optimum:
    """Run Newton's method, rebuilding the objective whenever it has become inaccurate.

    The parameters that are `held` keep their values. Only `rows` are used, if given, and one copy
    of the row `without` is left out. A `ridge` is the precision of a normal prior about the
    task's start. The first `objective` may be given, and `enough` is as in `maximise`.
    """

    def evaluate(at: Floats, _: Ints | None = None) -> Evaluation:
        found = current(at, None if without is None else np.array([without]))
        found = found._replace(error=found.error / task.leeway)
        if ridge:
            away = at - task.start
            found = found._replace(
                value=found.value - ridge * (away**2).sum(axis=1) / 2,
                gradient=found.gradient - ridge * away,
                hessian=found.hessian - ridge * np.eye(len(start)),
            )
        return found if held is None else holding(found, held)

    params, iterations, reached = start, np.zeros((), int), None
    for turn in range(_REBUILDS):
        current = objective if turn == 0 and objective else task.objective(params, rows)
        current = current if objective is None or objective.exact else current.by_scoring
        batch = maximise(
            evaluate,
            params[None],
            task.floor,
            radius=radius,
            max_iterations=max_iterations,
            enough=enough,
        )
        solution, kink = Solution(*(part[0] for part in batch)), None
        if solution.status == Status.STALLED or (
            solution.status == Status.EXHAUSTED and abs(solution.step).max() < _ZIGZAG
        ):
            solution = (kink := on_kink(evaluate, solution, task.floor)) or solution
        params, iterations = solution.params, iterations + solution.iterations
        if solution.status == Status.UNDEFINED and reached is not None:
            return reached  # it has gone further than any objective can be made accurate for
        if solution.status == Status.INACCURATE:
            reached = Optimum(solution._replace(iterations=iterations), current)
        if current is objective and not Status(int(solution.status)).has_value:
            continue  # it was made for other parameters
        if solution.status != Status.INACCURATE or solution.iterations == 0:
            break
    return Optimum(solution._replace(iterations=iterations), current, kink is not None)


def near_maximum(task: Task, params: Floats) -> Optimum | None:
    """`params` as an optimum, if a unique maximum is within a tenth of a standard error."""
    objective = task.objective(params)
    at = objective(params[None])
    if not np.isfinite(at.hessian).all():
        return None
    limits = np.zeros((1, 3 * len(task.floor.pieces)))
    step = newton_step(params[None], at.gradient, at.hessian, task.floor, limits, np.ones(1))
    if not (step.plain[0] and step.decrement[0] < 0.01):
        return None
    # Towards a maximum at infinity the decrement is small too, and only going on tells them apart.
    found = climb(task, params, max_iterations=8)
    if found.status != Status.CONVERGED:
        return None
    return Optimum(found.solution._replace(params=params, value=at.value[0]), objective)


def covariance(optimum: Optimum) -> Floats:
    """The inverse of the observed information; NaN if there is none to invert.

    The floor is ignored: the data may press on it only lightly, so what it holds is not known.
    On the floor the observed information can be indefinite, and the scores' outer product
    then stands in for it.
    """
    solution = optimum.solution
    information = -(solution.hessian if solution.settled else optimum.loosely.at_maximum.hessian[0])
    if np.linalg.eigvalsh(information)[0] <= 0:
        scores = optimum.objective.rowwise(optimum.solution.params).score
        information = scores * optimum.objective.weights @ scores.T
        information += 0 if optimum.objective.precision is None else optimum.objective.precision
    values, vectors = np.linalg.eigh(information)
    root = vectors / np.sqrt(values if values[0] > 1e-14 * values[-1] else np.nan)
    return root @ root.T
