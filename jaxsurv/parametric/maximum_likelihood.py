"""Newton's way to the maximum of a cohort's likelihood, with fewer knots if need be."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxsurv.data.cohort import Cohort
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Floats
from jaxsurv.numerics.maximise.newton import Status
from jaxsurv.numerics.solve import Optimum, climb, covariance, solve
from jaxsurv.parametric import convergence_errors
from jaxsurv.parametric.cohort_likelihood import CohortLikelihood, FitPlan
from jaxsurv.parametric.specification import HazardSpec, ModelSpec, carried, simplified

# Past this many parameters of a custom hazard, Hessians cost too much.
MOST_FOR_NEWTON = 200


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

    @property
    def floor_binds(self) -> tuple[int, ...]:
        """The hazards whose slope touches its floor."""
        pairs = zip(self.problem.floors, self.problem.hazards.split(self.params), strict=True)
        return tuple(k for k, (f, own) in enumerate(pairs) if (f.clearance(own[None]) < 1e-9).any())

    def checked(self) -> "MaximumFit":
        """Refuse a negative hazard, and remark on a floor that binds."""
        self.problem.refuse_falling(self.params)
        notes = [
            f"The slope floor binds for {self.problem.cohort.transitions.name(k)}: at some time "
            "the data push its hazard down to zero, and it is held just above. Intervals are "
            "rough at such a boundary."
            for k in self.floor_binds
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
        if cohort.clusters is None:
            units = scores * np.sqrt(cohort.weights[used])
        else:
            weighted = scores * cohort.weights[used]
            units = np.stack([np.bincount(cohort.clusters[used], each) for each in weighted])
        return bread @ units @ (bread @ units).T


def fit_cohort(
    cohort: Cohort,
    search: FitOptions,
    set_up: Callable[[FitPlan, Sequence[HazardSpec]], CohortLikelihood] = CohortLikelihood,
) -> MaximumFit:
    """Maximise, with fewer knots for a hazard that cannot carry those asked for."""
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
        optimum = solve(problem.task, search.restarts, search.seed)
        while optimum.status.has_value and (finer := problem.finer(optimum.solution.params)):
            problem, optimum = finer, climb(finer.task, optimum.solution.params)
        if optimum.status == Status.CONVERGED:
            break
        loosest = np.argsort(-convergence_errors.looseness(problem, optimum)[0])
        fallbacks = [(k, less) for k in loosest if (less := used[k].family.simpler())]
        varying = any(spec.time_varying for spec in used)
        if not fallbacks or (
            convergence_errors.blames_covariates(problem, optimum) and not varying
        ):
            raise convergence_errors.explained(problem, optimum)
        k, less = fallbacks[0]
        used[k], reasons[k] = used[k]._replace(family=less), f"with more, {optimum.status.reason}"
        used, further = carried(used, plan.samples)
        reasons |= further

    notes = [
        *simplified(cohort.transitions, plan.specs, used, reasons),
        convergence_errors.coarse_deaths(cohort),
    ]
    params, value = optimum.solution.params, float(optimum.solution.value)
    return MaximumFit(problem, params, value, optimum, search, tuple(filter(None, notes))).checked()
