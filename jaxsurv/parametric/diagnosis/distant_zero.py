"""A user's own hazard is that of covariates at zero, which may lie far from the data.

With a covariate such as the calendar year, the likelihood then has a maximum at which its
coefficient is almost 0, and perhaps a higher one at which the baseline is extreme. The same model
with centred covariates is easy to fit, and shows the way to the second.
"""

from collections.abc import Callable, Sequence

import numpy as np

from jaxsurv.estimands.query import probe
from jaxsurv.numerics.arrays import Floats
from jaxsurv.numerics.maximise.matching import least_squares
from jaxsurv.numerics.maximise.newton import Status
from jaxsurv.numerics.rows import whitening
from jaxsurv.numerics.solve import Optimum, climb, higher, solve
from jaxsurv.parametric.cohort_likelihood import CohortLikelihood
from jaxsurv.parametric.specification import HazardSpec

# The standard deviations between zero and the covariates' mean, from which zero is distant.
_DISTANT = 3.0
# A gap in log-likelihood that chance seldom opens between two models of one size.
_CLEARLY = 5.0
# The shares of the coefficients through which the baseline is followed.
_STAGES = np.linspace(0, 1, 13)[1:] ** 2

REMEDY = "Subtract a typical value from such covariates, as in I(year - 2000)."


def from_centred(
    problem: CohortLikelihood,
    optimum: Optimum,
    set_up: Callable[[Sequence[HazardSpec]], CohortLikelihood],
) -> tuple[Optimum, str]:
    """The `optimum` or a higher one; and a remark, if centred covariates fit clearly better."""
    structure = problem.structure
    if not (distant := _distant(problem)):
        return optimum, ""
    twin = set_up(
        [spec._replace(force_centring=k in distant) for k, spec in enumerate(structure.specs)]
    )
    precision = optimum.objective.precision
    centred = solve(twin.task._replace(precision=precision))
    if centred.status != Status.CONVERGED:
        return optimum, ""
    start = _matched(problem, twin, centred.solution.params, distant)
    other = climb(problem.task._replace(precision=precision), start)
    optimum = higher(optimum, other) if optimum.status == Status.CONVERGED else other
    gap = centred.solution.value - optimum.solution.value
    if optimum.status == Status.CONVERGED and gap < _CLEARLY:
        return optimum, ""
    outcome = (
        f"the log-likelihood is {gap:.1f} higher, and the coefficients may be very different"
        if optimum.status == Status.CONVERGED
        else "the fit succeeds"
    )
    return optimum, (
        f"The hazard of {structure.specs[distant[0]].family} is that of covariates at zero, which "
        f"is far from these data. With the covariates centred, {outcome}. {REMEDY}"
    )


def _mean_designs(problem: CohortLikelihood) -> tuple[Floats, ...]:
    weights = problem.cohort.in_spells[1]
    return tuple(x @ weights[:, None] / weights.sum() for x in problem.in_spells)


def _distant(problem: CohortLikelihood) -> list[int]:
    """The hazards that are not centred, and whose zero is distant."""
    matrices, weights = problem.cohort.in_spells
    found = []
    for k, spec in enumerate(problem.structure.specs):
        if not problem.structure.scalings[k].centred:
            centre, whitener = whitening(matrices[spec.formula], weights)
            found += [k] * bool(np.linalg.norm(whitener @ centre) > _DISTANT)
    return found


def _matched(
    problem: CohortLikelihood, twin: CohortLikelihood, params: Floats, distant: list[int]
) -> Floats:
    """The twin's coefficients, with baselines that give its hazards at the mean covariates."""
    hazards, log_times, means = problem.hazards, twin.probes()[1], _mean_designs(problem)
    what, start = "log_cumulative_hazard", params.copy()
    target = probe(twin.hazards, what, params, _mean_designs(twin), log_times, True).values[0]
    for k in distant:
        own, main, *_ = hazards.laws[k].split(hazards.split(np.arange(len(params)))[k])
        ours, theirs = (each.structure.scalings[k].whiteners[0] for each in (problem, twin))
        coefficients = np.linalg.solve(ours.T, params[main] @ theirs)

        def residuals(values: Floats, k: int = k, own: Floats = own) -> tuple[Floats, Floats]:
            trial = start.copy()
            trial[own] = values
            found = probe(hazards, what, trial, means, log_times, True)
            return found.values[0, k] - target[k], found.gradients[0, k][:, own]

        for share in _STAGES:
            start[main] = share * coefficients
            with np.errstate(all="ignore"):
                if (best := least_squares(residuals, [start[own]], good_enough=0.01)) is None:
                    break
            start[own] = best
    return start
