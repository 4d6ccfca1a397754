"""Newton's way to the maximum of a cohort's likelihood, with fewer knots if need be."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxsurv.data.cohort import Cohort
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.families.exponential import Exponential
from jaxsurv.families.never import Never
from jaxsurv.likelihoods.illness_death.likelihood import Histories
from jaxsurv.numerics.arrays import Floats
from jaxsurv.numerics.maximise.newton import Status
from jaxsurv.numerics.penalty import Smoothing, penalty_at, positive_part
from jaxsurv.numerics.solve import (
    Optimum,
    Task,
    among_kinks,
    climb,
    covariance,
    sample_of,
    smooth,
    solve,
)
from jaxsurv.parametric.cohort_likelihood import CohortLikelihood, FitPlan
from jaxsurv.parametric.diagnosis import convergence_errors, identification
from jaxsurv.parametric.diagnosis.distant_zero import from_centred
from jaxsurv.parametric.specification import HazardSpec, ModelSpec, carried, simplified

# Past this many parameters of a custom hazard, Hessians cost too much.
MOST_FOR_NEWTON = 200
# A slope that is just positive.
BARELY = 1e-6


class FitOptions(NamedTuple):
    """The model, and the random starts to try for it."""

    request: ModelSpec
    restarts: int = 0
    seed: int = 0


class MaximumFit(NamedTuple):
    """A problem and its estimate."""

    problem: CohortLikelihood
    params: Floats
    loglik: float
    optimum: Optimum | None  # None if it is not known to be at a maximum
    search: FitOptions | None  # None if a user's optimiser made it
    notes: tuple[str, ...]
    smoothing: Smoothing | None = None  # None if nothing is penalised

    @property
    def task(self) -> Task:
        """The maximisation, with any smoothing held fixed."""
        return self.problem.task._replace(precision=self.smoothing and self.smoothing.precision)

    def freedom(self) -> Floats:
        """Each parameter's share of the effective degrees of freedom."""
        if self.smoothing is None:
            return np.ones(len(self.params))
        return 1 - (self.covariance(robust=False) * self.smoothing.precision).sum(axis=1)

    @property
    def floor_binds(self) -> tuple[int, ...]:
        """The hazards whose slope touches its floor."""
        return _binding(self.problem, self.params)

    def checked(self) -> "MaximumFit":
        """Refuse a negative hazard, and remark on a floor that binds."""
        self.problem.refuse_falling(self.params)
        notes = [
            convergence_errors.on_the_floor(self.problem, self.params, k) for k in self.floor_binds
        ]
        return self._replace(notes=(*self.notes, *notes))

    def covariance(self, robust: bool) -> Floats:
        """Of the scaled parameters: the inverse information, or else the sandwich."""
        if self.optimum is None:
            return np.broadcast_to(np.nan, (len(self.params),) * 2)
        bread, cohort = covariance(self.optimum), self.problem.cohort
        if not robust:
            return bread
        used = cohort.distinct >= 0
        scores = self.optimum.objective.rowwise(self.params).score[:, cohort.distinct[used]]
        if cohort.importance is not None:
            scores = scores * cohort.importance[used] / cohort.mean_importance
        units = cohort.independent_sums(scores)
        sandwich = bread @ units @ (bread @ units).T
        if self.smoothing is not None:  # the part that stands for the penalty's bias
            sandwich += bread @ self.smoothing.precision @ bread
        return sandwich


def fit_cohort(
    cohort: Cohort,
    search: FitOptions,
    set_up: Callable[[FitPlan, Sequence[HazardSpec]], CohortLikelihood] = CohortLikelihood,
    near: MaximumFit | None = None,
) -> MaximumFit:
    """Maximise, with fewer knots for a hazard that cannot carry those asked for.

    A penalised fit starts from `near`, a like model of the same rows, if that is given.
    """
    plan = FitPlan.of(cohort, search.request)
    for spec in plan.specs:
        if spec.family.size > MOST_FOR_NEWTON:
            raise DataError(
                f"{spec.family} has too many parameters for Newton's method; give "
                'optimizer="lbfgs", or any optax optimiser.'
            )
    used, reasons = carried(plan.specs, plan.samples)
    while True:
        problem = set_up(plan, used)
        optimum, smoothing = maximum(problem, search, near)
        optimum, on_zero = from_centred(problem, optimum, functools.partial(set_up, plan))
        optimum = _past_kinks(problem, optimum)
        while optimum.status.has_value and (finer := problem.finer(optimum.solution.params)):
            task = finer.task._replace(precision=optimum.objective.precision)
            problem, optimum = finer, climb(task, optimum.solution.params)
        if optimum.status == Status.CONVERGED:
            problem, optimum = _freed(problem, optimum)
            break
        if on_zero:
            raise ConvergenceError(f"The fit failed: {optimum.status.reason}. {on_zero}")
        k, used_k, reason = _simpler(problem, optimum, used)
        used[k], reasons[k] = used_k, reason
        used, further = carried(used, plan.samples)
        reasons |= further

    notes = [
        *plan.notes,
        *simplified(cohort.transitions, plan.specs, used, reasons),
        on_zero,
        _sudden_deaths(problem),
        identification.weak_moves(problem, optimum),
    ]
    params, value = optimum.solution.params, float(optimum.solution.value)
    value += float(penalty_at(params, smoothing and smoothing.precision))
    kept = tuple(filter(None, notes))
    return MaximumFit(problem, params, value, optimum, search, kept, smoothing).checked()


def _simpler(
    problem: CohortLikelihood, optimum: Optimum, used: list[HazardSpec]
) -> tuple[int, HazardSpec, str]:
    """Which hazard of a failed fit to simplify, how and why. Raises if none will do."""
    if (never := identification.idle_move(problem, optimum)) is not None:
        return never, used[never].plain(Never()), "the data are fitted best if nobody makes it"
    baselines, coefficients = convergence_errors.looseness(problem, optimum)
    k = int(np.maximum(baselines, coefficients).argmax())
    constant = used[k].plain(Exponential())
    if len(used) > 1 and problem.samples[k].counts.sum() == 1 and used[k] != constant:
        return k, constant, "it has only one event"
    fallbacks = [
        (k, less) for k in np.argsort(-baselines).tolist() if (less := used[k].family.simpler())
    ]
    varying = any(spec.time_varying for spec in used)
    if not fallbacks or (not varying and convergence_errors.blames_covariates(problem, optimum)):
        raise convergence_errors.explained(problem, optimum)
    k, less = fallbacks[0]
    return k, used[k]._replace(family=less), f"with more, {optimum.status.reason}"


def _past_kinks(problem: CohortLikelihood, optimum: Optimum) -> Optimum:
    """Look for a higher maximum, if the likelihood is known or was found to have kinks."""
    hazards, every = problem.hazards, np.arange(len(optimum.solution.params))
    pairs = zip(hazards.laws, hazards.split(every), strict=True)
    moving = [k for law, own in pairs if law.moves_jumps for k in law.split(own)[1]]
    if optimum.status != Status.CONVERGED or not (moving or optimum.kinked):
        return optimum
    task = problem.task._replace(precision=optimum.objective.precision)
    return among_kinks(task, optimum, np.unique(moving) if moving else every)


def _binding(problem: CohortLikelihood, params: Floats) -> tuple[int, ...]:
    pairs = zip(problem.floors, problem.hazards.split(params), strict=True)
    return tuple(k for k, (f, own) in enumerate(pairs) if (f.clearance(own[None]) < 1e-9).any())


def _freed(problem: CohortLikelihood, optimum: Optimum) -> tuple[CohortLikelihood, Optimum]:
    """Lower the floor of each hazard that it keeps from a maximum with a positive slope."""
    for k in _binding(problem, optimum.solution.params):
        task = (lower := problem.lowered(k, BARELY)).task._replace(
            precision=optimum.objective.precision
        )
        found = climb(task, optimum.solution.params, max_iterations=40, objective=optimum.objective)
        if found.status == Status.CONVERGED and k not in _binding(lower, found.solution.params):
            # Where the maximum is this flat, a refit may have none, and a floor nearby stops it.
            own = lower.hazards.split(found.solution.params)[k]
            least = float(lower.floors[k].clearance(own[None]).min()) + BARELY
            problem, optimum = problem.lowered(k, least / 2), found
    return problem, optimum


def maximum(
    problem: CohortLikelihood, search: FitOptions, near: MaximumFit | None = None
) -> tuple[Optimum, Smoothing | None]:
    """Of the likelihood, less any penalties, with the smoothing that is chosen for those."""
    task = problem.task
    if not problem.penalties:
        return solve(task, search.restarts, search.seed), None
    smoothing, start = Smoothing.middling(problem.penalties), task.start
    if near is not None:
        start = problem.carried_over(near.problem, near.params)
    if (sample := sample_of(task.rows)) is not None or task.rough is not None:
        rough, chosen = smooth(task.roughly, smoothing, start, sample, enough=1.0)
        if rough.status == Status.CONVERGED:
            start, smoothing = rough.solution.params, chosen
    optimum, smoothing = smooth(task, smoothing, start, warm=start is not task.start)
    if search.restarts:
        fixed = task._replace(start=optimum.solution.params, precision=smoothing.precision)
        optimum = solve(fixed._replace(held=task.held & False), search.restarts, search.seed)
    return optimum, smoothing


def chosen_precision(problem: CohortLikelihood, spec: ModelSpec) -> Floats | None:
    """That of any penalties, as `fit` would choose it."""
    if not problem.penalties:
        return None
    optimum, smoothing = maximum(problem, FitOptions(spec))
    if optimum.status != Status.CONVERGED or smoothing is None:
        raise convergence_errors.explained(problem, optimum)
    return smoothing.precision


def marginal_likelihood(optimum: Optimum, smoothing: Smoothing) -> float:
    """Its logarithm, with flat priors where there is no penalty, from at or near the maximum."""
    found = optimum.solution
    curvature = positive_part(-found.hessian - smoothing.precision) + smoothing.precision
    volume = smoothing.log_determinant - np.linalg.slogdet(curvature)[1]
    return float(found.value + (found.decrement + volume) / 2)


def _sudden_deaths(problem: CohortLikelihood) -> str:
    seen = problem.cohort.seen
    if not (isinstance(seen, Histories) and problem.hazards.from_onset and seen.sudden.any()):
        return ""
    return (
        f"{problem.cohort.subjects @ seen.sudden:.0f} of the deaths came at the very time of the "
        f"onset. They are taken to come {seen.shortest_illness / 2:g} after it, which is half the "
        "shortest illness seen."
    )
