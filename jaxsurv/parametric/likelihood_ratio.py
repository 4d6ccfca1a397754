"""The likelihood-ratio test, and the checks that make it valid."""

import numpy as np

from jaxsurv.data.cohort import Cohort
from jaxsurv.errors import DataError
from jaxsurv.estimands.query import probe
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.numerics.maximise.matching import least_squares
from jaxsurv.parametric.maximum_likelihood import MaximumFit
from jaxsurv.results.inference import LikelihoodRatio

_ROWS = 256


def likelihood_ratio(a: MaximumFit, b: MaximumFit, assume_nested: bool) -> LikelihoodRatio:
    """The test of the smaller of two fits within the larger."""
    small, large = sorted((a, b), key=lambda fitted: len(fitted.params))
    for fitted in (a, b):
        cohort = fitted.problem.cohort
        if cohort.importance is not None or cohort.clusters is not None:
            raise DataError(
                "A likelihood-ratio test is not valid with sampling weights or clusters; use the "
                "Wald tests of the summary."
            )
        refuse_penalised(fitted)
        if fitted.optimum is None:
            raise DataError("A likelihood-ratio test needs two fits that have converged.")
    _require_same_data(small.problem.cohort, large.problem.cohort)
    df = len(large.params) - len(small.params)
    clocks = {fitted.problem.hazards.from_onset for fitted in (a, b)}
    if not df or not (assume_nested or (len(clocks) == 1 and _reproduces(large, small))):
        raise DataError(
            "The models are not nested: neither is a special case of the other. Splines are nested "
            "only if one has all the other's knots. Compare the models by .aic."
        )
    return LikelihoodRatio.of(large.loglik - small.loglik, df)


def refuse_penalised(fitted: MaximumFit) -> None:
    """Its likelihood ratio has no chi-square distribution."""
    if fitted.smoothing is not None:
        raise DataError(
            "A likelihood-ratio test is not valid for a penalised fit; use the Wald tests of the "
            "summary, compare by .aic, or use a Spline."
        )


def _require_same_data(a: Cohort, b: Cohort) -> None:
    if apart := sorted({*a.transitions.keys} ^ {*b.transitions.keys}):
        if a.transitions.graph and b.transitions.graph:
            raise DataError(
                f"Only one of the models has the transition {' and '.join(apart)}. A hazard of 0 "
                "is on the boundary, where the ratio has no chi-square distribution; compare the "
                "models by .aic."
            )
    elif _alike(ours := _observed(a), theirs := _observed(b)):
        return
    elif a.panel is None and _alike(*([x[np.lexsort(c)] for x in c] for c in (ours, theirs))):
        raise DataError(
            "The models were fitted to the same outcomes in another order of rows, so their "
            "covariates cannot be compared. Fit both to one table."
        )
    raise DataError(
        "The models were not fitted to the same rows, outcome and weights. If one dropped "
        "rows for missing values, fit both to the complete rows."
    )


def _alike(ours: list[Floats], theirs: list[Floats]) -> bool:
    return len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))


def _observed(cohort: Cohort) -> list[Floats]:
    """The rows in use, with states and causes numbered by name, whatever order they came in."""
    used = cohort.distinct >= 0
    weights, rows = cohort.weights[used], cohort.distinct[used]
    if not isinstance(seen := cohort.seen, Visits):
        if isinstance(seen, Intervals):
            seen = seen._replace(cause=_ranks(cohort.transitions.keys)[seen.cause.astype(int)])
        return [weights, *(column[rows] for column in seen)]
    seen, ranks = seen.take(rows), _ranks(seen.graph.states)
    spells, exact = seen.spells, np.sort(ranks[list(seen.graph.exact)])
    possible = (spells.possible[:, None] >> np.arange(len(ranks)) & 1) @ (1 << ranks)
    spells = spells._replace(code=possible, possible=possible)
    return [weights, exact, ranks[seen.first], seen.lengths, *spells]


def _ranks(names: tuple[str, ...]) -> Ints:
    return np.argsort(np.argsort(names))


def _reproduces(large: MaximumFit, small: MaximumFit) -> bool:
    """Whether some parameters of one model give the other's log H, over the data's range."""
    cohorts = small.problem.cohort, large.problem.cohort
    rows = [each.spells_of(each.distinct[each.distinct >= 0]) for each in cohorts]
    chosen = list(np.linspace(0, len(rows[0]) - 1, _ROWS).astype(int))
    for fitted, distinct in zip((small, large), rows, strict=True):
        terms = np.concatenate(fitted.problem.in_spells)[:, distinct]
        chosen += [*terms.argmin(axis=1), *terms.argmax(axis=1)]
    log_times = large.problem.probes()[1][::4]

    def curves(fitted: MaximumFit, distinct: Floats, params: Floats) -> tuple[Floats, Floats]:
        designs = tuple(design[:, distinct[chosen]] for design in fitted.problem.in_spells)
        what, hazards = "log_cumulative_hazard", fitted.problem.hazards
        found = probe(hazards, what, params, designs, log_times, gradient=True)
        order = np.argsort(fitted.problem.cohort.transitions.keys)
        return found.values[:, order].ravel(), found.gradients[:, order].reshape(-1, len(params))

    target = curves(small, rows[0], small.params)[0]

    def residuals(params: Floats) -> tuple[Floats, Floats]:
        values, jacobian = curves(large, rows[1], params)
        return values - target, jacobian

    with np.errstate(all="ignore"):
        best = least_squares(residuals, [large.params, large.problem.task.start], good_enough=1e-9)
    return best is not None and np.abs(residuals(best)[0]).max() < 1e-6
