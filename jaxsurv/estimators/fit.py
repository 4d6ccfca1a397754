"""Maximum likelihood."""

import numbers
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxsurv.data.cohort import Cohort, read_cohort
from jaxsurv.data.outcomes import IllnessDeath
from jaxsurv.errors import ConvergenceError, DataError, FitWarning
from jaxsurv.estimators.model import Model
from jaxsurv.estimators.problem import Fitted, Problem, Request, carried, read_families, simplified
from jaxsurv.families.protocol import Family
from jaxsurv.likelihoods.crude import event_samples
from jaxsurv.likelihoods.hazards import TRANSITIONS
from jaxsurv.numerics.arrays import in_float64
from jaxsurv.numerics.newton import Status
from jaxsurv.numerics.solve import solve


@in_float64
def fit(
    data: pd.DataFrame,
    outcome: IllnessDeath,
    family: Family | Mapping[str, Family],
    formula: str | Mapping[str, str] = "1",
    effect: str | None = None,
    *,
    weights: str | None = None,
    missing: str = "error",
    restarts: int = 0,
    seed: int = 0,
) -> Model:
    """Fit a Markov illness-death model by maximum likelihood (Johansen et al. 2021).

    Knots and starting values are automatic. Unlike the paper's, the fit is held to a positive
    hazard; where that floor does not bind, it is the plain maximum-likelihood estimate.

    Args:
        data: one row for each subject.
        outcome: the columns that hold what was observed.
        family: the hazard of every transition, or a dict keyed "01", "02" and "12".
        formula: the covariates of every transition, or such a dict; a key left out has none.
        effect: "ph", the default: covariates multiply each hazard.
        weights: a column of frequencies.
        missing: "drop" leaves out the rows that lack a value that is needed.
        restarts: a likelihood can have several maxima, and the fit is the one reached from the
            Weibull fit. This many random starts are tried as well, and the highest is kept.
        seed: for the restarts.

    Raises:
        DataError: for bad input.
        ConvergenceError: if there is no maximum, or it was not reached.

    >>> import jaxsurv as js
    >>> outcome = js.IllnessDeath("left", "right", "ill", "time", "died")
    >>> round(js.fit(js.datasets.load("cav"), outcome, js.Weibull()).loglik, 3)
    -1473.987
    """
    for name, value in {"restarts": restarts, "seed": seed}.items():
        if not isinstance(value, numbers.Integral) or value < 0:
            raise DataError(f"{name} must be a whole number, 0 or more; got {value!r}.")
    request = Request(tuple(read_families(family, effect)), restarts, seed)
    fitted = fit_cohort(read_cohort(data, outcome, formula, weights, missing), request)
    for note in fitted.notes:
        warnings.warn(note, FitWarning, stacklevel=3)
    return Model(fitted, data.copy())


def fit_cohort(cohort: Cohort, request: Request) -> Fitted:
    """Fit, with fewer knots for a transition that cannot carry those asked for."""
    samples = event_samples(cohort.seen, cohort.counts)
    used, reasons = carried(request.families, samples)
    coarse = _coarse_deaths(cohort)
    while True:
        problem = Problem(cohort, used, samples)
        optimum = solve(problem.task, request.restarts, request.seed)
        if optimum.status == Status.CONVERGED:
            break
        # The last step points to the parameters that the data do not hold in place.
        parts = problem.hazards.split(np.abs(optimum.solution.step))
        baselines = np.array([own.max() for own, _ in parts])
        coefficients = np.array([scaled.max(initial=0) for _, scaled in parts])
        if coefficients.max() > 0.2 * baselines.max() and optimum.status == Status.FLAT:
            raise _unbounded_coefficient(problem, optimum.solution.step, int(coefficients.argmax()))
        fallbacks = [(k, s) for k in np.argsort(-baselines) if (s := used[k].simpler())]
        if not fallbacks:
            k = int(baselines.argmax())
            raise ConvergenceError(
                f"The fit failed: {optimum.status.reason}. Transition {TRANSITIONS[k]}, with "
                f"{samples[k].counts.sum():.0f} events seen, is the least determined. "
                + (coarse or "Use fewer knots or covariates, or more subjects.")
            )
        k, used[k] = fallbacks[0]
        reasons[k] = f"with more, {optimum.status.reason}"
        used, further = carried(used, samples)
        reasons |= further

    notes = simplified(request.families, used, reasons) + [coarse] * bool(coarse)
    floors = [baseline.floor() for baseline in problem.hazards.baselines]
    parts = problem.hazards.split(optimum.solution.params)
    binding = [
        key
        for key, floor, (own, _) in zip(TRANSITIONS, floors, parts, strict=True)
        if (floor.clearance(own[None]) < 1e-9).any()
    ]
    notes += [
        f"The slope floor binds for transition {key}: at some time the data push its hazard "
        "down to zero, and it is held just above. Intervals are rough at such a boundary."
        for key in binding
    ]
    return Fitted(problem, optimum, request, tuple(used), tuple(binding), tuple(notes))


def _coarse_deaths(cohort: Cohort) -> str:
    """Many deaths at one time bias the fit, and can let a hazard grow into a spike there."""
    died = cohort.seen.died
    times, which = np.unique(cohort.seen.time[died], return_inverse=True)
    tied = np.bincount(which, cohort.counts[died])
    if tied.max() < max(10, 0.1 * tied.sum()):
        return ""
    return (
        f"Column {cohort.outcome.time!r} has {tied.max():.0f} of {tied.sum():.0f} deaths at the "
        f"one time {times[tied.argmax()]:g}. The model takes times of death as exact, so coarse "
        "ones bias it or leave it without a maximum; use finer times."
    )


def _unbounded_coefficient(problem: Problem, step: np.ndarray, k: int) -> ConvergenceError:
    change = problem.hazards.split(step)[k][1] @ problem.scaling.whiteners[k]
    term = np.argmax(np.abs(change) * problem.cohort.matrices[k].std(axis=1))
    name = problem.cohort.designs[k].names[term]
    return ConvergenceError(
        f"The coefficient of {name!r} in transition {TRANSITIONS[k]} has no finite, unique "
        "estimate, as when a group has no events there. Merge groups, or leave the term out "
        "of that transition's formula."
    )
