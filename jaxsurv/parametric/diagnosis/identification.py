"""Transitions that visits cannot identify: too rare, too fast, or hardly determined."""

import numpy as np

from jaxsurv.errors import ConvergenceError
from jaxsurv.estimands.query import probe
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.numerics.arrays import Floats
from jaxsurv.numerics.solve import Optimum, covariance
from jaxsurv.parametric.cohort_likelihood import CohortLikelihood
from jaxsurv.results.inference import delta_se

# The moves that may be expected of all the subjects if a hazard is zero.
_NONE = 0.01
# The moves in a usual gap between visits, beyond which the visits show nothing of their rate.
_TOO_FAST = 8.0
# The standard error of a log hazard, or of its change with one standard deviation of a covariate.
_VAGUE = 3.0


def idle_move(problem: CohortLikelihood, optimum: Optimum) -> int | None:
    """Of a fit of visits that failed: a transition whose hazard ran to zero, if any did.

    Raises:
        ConvergenceError: if one ran to infinity.
    """
    seen, laws = problem.cohort.seen, problem.hazards.laws
    if not isinstance(seen, Visits) or not np.isfinite(optimum.solution.value):
        return None
    designs, log_times = problem.probes()
    found = probe(
        problem.hazards, "log_cumulative_hazard", optimum.solution.params, designs, log_times
    )
    with np.errstate(over="ignore", invalid="ignore"):
        cumulative = np.exp(found.values)  # [rows, moves, times]
        usual = _in_a_gap(seen, np.exp(log_times), np.median(cumulative, axis=0))
    if (fast := usual > _TOO_FAST).any():
        raise ConvergenceError(
            f"The data cannot identify {_named(problem, fast)}: the likelihood keeps rising with "
            "the hazard, until subjects move many times between visits. Check that no two "
            "subjects share an identifier; or else merge the states, or leave a transition out."
        )
    idle = cumulative.max(axis=(0, 2)) * problem.counts.sum() < _NONE
    return next((k for k, law in enumerate(laws) if idle[k] and law.sizes[0]), None)


def weak_moves(problem: CohortLikelihood, optimum: Optimum) -> str:
    """The remark on any transition of visits whose estimates could be almost anything."""
    if not isinstance(problem.cohort.seen, Visits):
        return ""
    cov, laws = covariance(optimum), problem.hazards.laws
    errors = [
        law.split(x)
        for law, x in zip(laws, problem.hazards.split(cov.diagonal() ** 0.5), strict=True)
    ]
    weak = np.array([not (main < _VAGUE).all() for _, main, *_ in errors])
    # Where nobody is at risk at first, H may be vague although the hazard is not.
    if not all((own[:1] < _VAGUE).all() for own, *_ in errors):
        weak |= ~(_errors_of_log_hazards(problem, optimum.solution.params, cov) < _VAGUE)
    if not weak.any():
        return ""
    return (
        f"The data hardly identify {_named(problem, weak)}: the hazard could be hundreds of times "
        "larger or smaller, and the intervals are rough. Simplify the model there."
    )


def _errors_of_log_hazards(problem: CohortLikelihood, params: Floats, cov: Floats) -> Floats:
    """[moves]: each at the usual time of its moves, for the mean covariates."""
    designs = tuple(x.mean(axis=1, keepdims=True) for x in problem.in_spells)
    log_times = np.array([each.centre for each in problem.samples])
    level, slope = (
        probe(problem.hazards, what, params, designs, log_times, True)
        for what in ("log_cumulative_hazard", "slope")
    )
    return delta_se(
        (level.gradients + slope.gradients / slope.values[..., None])[0], cov
    ).diagonal()


def _in_a_gap(seen: Visits, times: Floats, cumulative: Floats) -> Floats:
    """[moves]: the median rise of each H over the spells."""
    order, ends = np.argsort(times), np.stack(seen.spells[:2])
    rises = [
        np.diff(np.interp(ends, np.r_[0, times[order]], np.r_[0, x[order]]), axis=0)
        for x in cumulative
    ]
    return np.median(rises, axis=(1, 2))


def _named(problem: CohortLikelihood, chosen: np.ndarray) -> str:
    keys = [
        key for key, is_in in zip(problem.cohort.transitions.keys, chosen, strict=True) if is_in
    ]
    return f"transition{'s' * (len(keys) > 1)} {' and '.join(keys)}"
