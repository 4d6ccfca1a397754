"""Why a fit found no maximum, in the user's terms."""

import numpy as np

from jaxsurv.data.cohort import Cohort
from jaxsurv.errors import ConvergenceError
from jaxsurv.families.custom import Custom
from jaxsurv.families.exponential import Exponential, PiecewiseExponential
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.numerics.arrays import Floats
from jaxsurv.numerics.maximise.newton import Status
from jaxsurv.numerics.solve import Optimum, climb
from jaxsurv.parametric.cohort_likelihood import CohortLikelihood
from jaxsurv.parametric.parameterisation import with_jacobian
from jaxsurv.parametric.specification import simpler_advice

# A scaled parameter that is this far from its start has run away, and one with steps this short
# has come to rest.
_FAR, _AT_REST = 8.0, 1e-3
# The curvature along a ridge, relative to the greatest.
_LEVEL = 1e-8


def looseness(problem: CohortLikelihood, optimum: Optimum) -> tuple[Floats, Floats]:
    """For each hazard, how far the last step moved its baseline, and its coefficients."""
    parts = problem.hazards.split(np.abs(optimum.solution.step))
    sizes = [law.sizes[0] for law in problem.hazards.laws]
    pairs = [
        (own[:n].max(initial=0), own[n:].max(initial=0))
        for own, n in zip(parts, sizes, strict=True)
    ]
    return np.array(pairs)[:, 0], np.array(pairs)[:, 1]


def blames_covariates(problem: CohortLikelihood, optimum: Optimum) -> bool:
    """Whether it is a coefficient that the data do not hold in place.

    One may also move to keep up with a baseline that diverges. It then settles once the
    baseline's shape is held.
    """
    baselines, coefficients = looseness(problem, optimum)
    if optimum.status != Status.FLAT or coefficients.max() <= 0.2 * baselines.max():
        return False
    task = problem.task._replace(precision=optimum.objective.precision)
    parts = problem.hazards.split(np.zeros(len(task.start), bool))
    for law, own in zip(problem.hazards.laws, parts, strict=True):
        shapes = np.isin(law.baseline.names, law.baseline.shapes)
        own[: len(shapes)] = shapes & ~shapes.all()
    held = problem.hazards.joined(parts)
    return not held.any() or climb(task, task.start, held=held).status != Status.CONVERGED


def on_the_floor(problem: CohortLikelihood, params: Floats, k: int) -> str:
    """The remark on a hazard whose slope is held at its floor."""
    floor, own = problem.floors[k], problem.hazards.split(params)[k]
    slack = floor.slack(own[None])[0]
    cause = "at some time the data push its hazard down to zero, and it is held just above"
    # At the very start, or throughout, a flat log H is a high hazard that falls as 1 / t.
    if slack[0] < 1e-9 or slack.max() < 4 * floor.level[0]:
        cause = (
            f"its shape, d log H / d log t, is held at its lower bound, {floor.level[0]:g}. The "
            "data ask for a hazard that falls as fast as 1 / t, so another family may suit them"
        )
    name = problem.cohort.transitions.name(k)
    return f"The slope floor binds for {name}: {cause}. Intervals are rough at such a boundary."


def explained(problem: CohortLikelihood, optimum: Optimum) -> ConvergenceError:
    """The error for a fit that did not converge."""
    structure, cohort, status = problem.structure, problem.cohort, optimum.status
    if reason := _certain_reason(cohort):
        return ConvergenceError(f"The likelihood has no finite maximum: {reason}.")
    if status == Status.UNDEFINED:
        remedy = "Check for times in another unit than the rest, or use a simpler family."
        if any(isinstance(spec.family, Custom) for spec in structure.specs):
            remedy = (
                "A custom cumulative hazard must rise over every interval that holds an event; try "
                "other values for its parameters."
            )
        return ConvergenceError(f"The fit failed: {status.reason}. {remedy}")
    if (ridge := _ridge(problem, optimum)) is not None:
        return ConvergenceError(_on_a_ridge(problem, ridge))
    # The last step points to the parameters that the data do not hold in place.
    jacobian = np.asarray(with_jacobian(structure.scalings, optimum.solution.params)[1])
    movement = np.abs(jacobian @ optimum.solution.step) / np.linalg.norm(jacobian, axis=1)
    of_covariates = blames_covariates(problem, optimum)
    terms = structure.terms
    eligible = [(term.role != "baseline") == of_covariates for term in terms]
    term = terms[int(np.where(eligible, movement, -1).argmax())]
    k, transitions = term.transition, structure.transitions
    name = term.name.removeprefix(transitions.prefix(k))
    where = "" if transitions.kind == "event" else f" in {transitions.name(k)}"
    if of_covariates:
        return ConvergenceError(
            f"The coefficient of {name!r}{where} has no finite, unique estimate, as when a group "
            "has no events, or the covariates separate early events from late ones. Merge "
            f"groups, or leave the term out of {'that' if where else 'the'} formula."
        )
    reason, far = status.reason, np.abs(optimum.solution.params - problem.task.start).max() > _FAR
    if far and status != Status.FLAT:
        reason += ", so far out that there seems to be no finite maximum"
    return ConvergenceError(
        f"The fit failed: {reason}. The parameter {name!r} of {structure.specs[k].family}{where}, "
        f"with {problem.samples[k].counts.sum():.0f} events seen, "
        + ("runs to its boundary. " if far else "is the least determined. ")
        + (cohort.coarse_times or f"Use {simpler_advice(structure.specs[k : k + 1])}.")
    )


def _ridge(problem: CohortLikelihood, optimum: Optimum) -> Floats | None:
    """[params, directions] in which the baselines can change and fit just as well, if any.

    Unlike a parameter that runs away, that comes of the design, and no number of subjects helps.
    """
    if optimum.status != Status.FLAT:
        return None
    laws, task = problem.hazards.laws, problem.task._replace(precision=optimum.objective.precision)
    held = problem.hazards.joined([np.arange(sum(law.sizes)) >= law.sizes[0] for law in laws])
    found = (climb(task, task.start, held=held) if held.any() else optimum).solution
    runs = np.abs(found.step).max() > _AT_REST or np.abs(found.params - task.start).max() > _FAR
    if found.status != Status.FLAT or runs:
        return None
    values, vectors = np.linalg.eigh(-found.hessian[np.ix_(~held, ~held)])
    level = values < _LEVEL * values[-1]
    return np.eye(len(held))[:, ~held] @ vectors[:, level] if level.any() else None


def _on_a_ridge(problem: CohortLikelihood, directions: Floats) -> str:
    structure = problem.structure
    jacobian = np.asarray(with_jacobian(structure.scalings, problem.task.start)[1])
    moves = np.linalg.norm(jacobian @ directions, axis=1) / np.linalg.norm(jacobian, axis=1)
    terms = [x for x, move in zip(structure.terms, moves, strict=True) if move > 1e-4 * moves.max()]
    families = [structure.specs[term.transition].family for term in terms]
    remedies = []
    if any(isinstance(family, PiecewiseExponential) for family in families):
        remedies += ["put the breaks within the follow-up, with visits between them"]
    elif any(isinstance(family, Custom) for family in families):
        remedies += ["leave out any parameter that the others can stand in for"]
    elif not all(isinstance(family, Exponential) for family in families):
        remedies += ["use a family with fewer parameters"]
    if isinstance(problem.cohort.seen, Visits):
        remedies += ["leave a transition out, merge states, or add visits at other times"]
    remedy = "; or ".join(remedies or ["add visits at other times"])
    return (
        f"The likelihood has no unique maximum: other values of "
        f"{', '.join(repr(term.name) for term in terms[:4])} fit just as well, and would in any "
        f"number of subjects seen at these times. {remedy[0].upper()}{remedy[1:]}."
    )


def _certain_reason(cohort: Cohort) -> str:
    """Patterns of one event time that are fitted ever better by an ever more extreme hazard."""
    seen = cohort.seen
    if not isinstance(seen, Intervals) or len(cohort.transitions.keys) > 1:
        return ""
    if (seen.left == seen.entry)[np.isfinite(seen.right)].all() and np.isfinite(seen.right).all():
        return "every subject had the event by the first visit, so it may have come at any rate"
    ends = np.r_[seen.left[seen.left > 0], seen.right[np.isfinite(seen.right)]]
    if not np.ptp(ends) and (seen.left < seen.right).all() and not seen.entry.any():
        return ""  # one visit shows the risk at its time, which is a ridge and no spike
    if seen.left.max() <= seen.right.min():
        return (
            f"the one time {seen.right.min():g} lies in every interval, so all the events may "
            "have come then. It takes intervals that do not all overlap"
        )
    return ""
