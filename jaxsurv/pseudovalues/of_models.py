"""The jackknife of a parametric model."""

import itertools
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxsurv.data.cohort import Cohort
from jaxsurv.data.formula import Design
from jaxsurv.data.support.gaps import Gap, find_gaps, remarks
from jaxsurv.data.support.groups import groups_of
from jaxsurv.data.support.watch import Question
from jaxsurv.data.table import name_rows
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.families.never import Never
from jaxsurv.numerics.arrays import Array, Floats, Ints
from jaxsurv.numerics.jackknife import Budget, Jackknife, jackknife
from jaxsurv.numerics.jackknife.leave_one_out import SMALL
from jaxsurv.numerics.maximise.newton import Status
from jaxsurv.numerics.threads import parallel_map
from jaxsurv.parametric.maximum_likelihood import MaximumFit, fit_cohort
from jaxsurv.parametric.model import Model
from jaxsurv.parametric.specification import simpler_advice
from jaxsurv.pseudovalues.checks.lack_of_fit import largest_gap
from jaxsurv.pseudovalues.members import Members
from jaxsurv.pseudovalues.shared_fit import SharedModel
from jaxsurv.pseudovalues.source import Asked, Jackknifable, Part
from jaxsurv.remarks import warn

UNSTABLE = "are unstable"
_MOST_SUBJECTS = 10**9
_ROWS = 2**13
# Past this many distinct rows, refitting without each takes minutes or hours.
COSTLY_ROWS = 10_000
# The work of the expansion grows as the cube of the parameters, and past so many it takes hours.
MOST_PARAMETERS = 500


class ModelSource(Jackknifable):
    """A model for which pseudo-values are valid."""

    def __init__(self, model: Model) -> None:
        self.fitted, cohort = model._fitted, model._problem.cohort
        refuse_right_truncation(cohort)
        if cohort.importance is not None:
            raise DataError("Pseudo-values are not defined for sampling weights; fit without them.")
        if cohort.later is not None:
            raise DataError(
                "Pseudo-values are of subjects, so they need a fit with one row for each."
            )
        if self.fitted.search is None:
            raise DataError(
                "Pseudo-values need exact refits; fit by Newton's method, with no optimizer."
            )
        if (cohort := cohort.healthy_at_entry()) is not model._problem.cohort:
            self.fitted = fit_cohort(cohort, self.fitted.search)
            warn(each for each in self.fitted.notes if each not in model.notes)
        self.outcome, specs = cohort.outcome, self.fitted.problem.structure.specs
        self.data, self.transitions, self.weights = model._data, cohort.transitions, cohort.weights
        self.seen, self.rows, self.notes = cohort.seen, cohort.distinct, self.fitted.notes
        self.first_state = cohort.first_state
        if cohort.sampling.cluster != cohort.sampling.id:
            self.cluster = cohort.sampling.cluster
        carried = [
            set(cohort.designs[s.formula].formula.variables)
            for s in specs
            if not isinstance(s.family, Never)
        ]
        self.adjusted = sorted(set.intersection(*carried))
        self.variables = sorted(set.union(*carried))

    def jackknife(self, asked: Asked, positions: Ints | None) -> Part:
        if (n := self.weights.sum()) > _MOST_SUBJECTS and asked.method != "infinitesimal":
            raise DataError(
                f"The weights add up to {n:.3g} subjects, and leaving out one of so many is lost "
                'in rounding; use method="infinitesimal".'
            )
        fitted, data = self.fitted, self.data
        notes: list[str] = []
        if positions is None:
            positions = np.flatnonzero(self.weights > 0)
        else:
            assert fitted.search is not None
            fitted = fit_cohort(fitted.problem.cohort.subset(positions), fitted.search)
            notes, data = [*fitted.notes], data.iloc[positions]
        if asked.method == "auto" and len(fitted.problem.counts) * fitted.task.cost > SMALL:
            refuse_too_wide(len(fitted.params), ', or use method="infinitesimal"')
        if asked.method == "exact" and (rows := len(fitted.problem.counts)) > COSTLY_ROWS:
            warn(
                [
                    f'method="exact" makes {rows:,} refits, at a cost that grows as the square of '
                    'their number. method="auto" gives the same values to within tol, far sooner.'
                ]
            )
        members = members_of(fitted, asked)
        part = model_part(members, asked, positions, self.data.index)
        cohort = fitted.problem.cohort
        notes += _held_fixed(cohort)
        gaps = [gap for name in asked.names for gap in gaps_of(cohort, data, asked, name)]
        notes += remarks(gaps).values()
        return part._replace(notes=[*notes, *part.notes, *_lack_of_fit(members, asked, part)])


def refuse_too_wide(parameters: int, remedy: str = "") -> None:
    """Raise if a model has too many parameters for its jackknife to be expanded."""
    if parameters > MOST_PARAMETERS:
        raise DataError(
            f"The hazards have {parameters:,} parameters, and the limit for pseudo-values is "
            f"{MOST_PARAMETERS}. Give them fewer terms{remedy}. A factor with many levels, such "
            "as the centre, can often be the cluster= of the regression instead."
        )


def refuse_right_truncation(cohort: Cohort) -> None:
    """Raise if any subject is in the data only because of an event."""
    if np.isfinite(getattr(cohort.seen, "cutoff", np.inf)).any():
        raise DataError(
            "Under right truncation the subjects are selected by their outcome, so regression "
            "on pseudo-values is biased. Put the covariates in the model itself."
        )


def gaps_of(
    cohort: Cohort, data: pd.DataFrame, asked: Asked, name: str, others: Iterable[Design] = ()
) -> list[Gap]:
    """In the groups of its own designs and of `others`. A time past all follow-up has its note."""
    groups = groups_of([*cohort.designs.values(), *others], data, cohort.weights)
    question = Question(name, asked.start, asked.at, asked.cause, asked.from_state)
    gaps = find_gaps(cohort.seen, cohort.distinct, cohort.weights, question, groups)
    return [x for x in gaps if x.group or x.kind != "end" or x.times[0] <= cohort.seen.end]


def members_of(fitted: MaximumFit, asked: Asked) -> Members:
    """Its subjects, with the estimands that are asked for."""
    names = tuple((name, asked.cause) for name in asked.names)
    return Members(
        fitted, fitted.problem.structure.query(names, asked.start, asked.at, asked.from_state)
    )


def model_part(members: Members, asked: Asked, positions: Ints, index: pd.Index) -> Part:
    """The values of the subjects, who are at these `positions` of the data."""
    fitted, distinct, found = members.fitted, members.distinct, _jackknife(members, asked)
    advice = simpler_advice(fitted.problem.structure.specs)
    refits, notes = _record(found, distinct, positions, index, advice)
    notes += _beyond_follow_up(fitted, asked.at)
    notes += _instability(
        found, members.counts, list(itertools.product(asked.names, asked.at)), advice
    )
    rows = found.values[distinct], found.error[distinct]
    return Part(found.estimate, *rows, refits, notes, SharedModel(members, found.expansion))


def _jackknife(members: Members, asked: Asked) -> Jackknife:
    """Of the average prediction, from which a subject's own covariates are left out too."""
    fitted, problem, n = members.fitted, members.fitted.problem, members.counts.sum()
    assert fitted.optimum is not None
    options = asked.method, asked.tol, asked.stage, asked.spread
    found = jackknife(fitted.task, fitted.optimum, members, *options)
    if not problem.hazards.has_covariates or np.isnan(found.values).any():
        return found
    chunks = [slice(first, first + _ROWS) for first in range(0, len(problem.counts), _ROWS)]
    roughly = isinstance(asked.tol, Budget)
    own = np.concatenate(
        [*parallel_map(lambda k: members.own_at(found.params(k), k, roughly), chunks)]
    )
    factor = 1 if asked.method == "infinitesimal" else n / (n - 1)
    return found._replace(values=own + factor * (found.values - found.estimate))


def _held_fixed(cohort: Cohort) -> list[str]:
    if cohort.panel is None or not cohort.panel.changing:
        return []
    return [
        f"The values are for covariates that stay as at the first visit, but "
        f"{' and '.join(map(repr, cohort.panel.changing))} changed, so they are not the cohort's "
        "risks. For those, use risk_regression, or fit the values of the first visit."
    ]


def _lack_of_fit(members: Members, asked: Asked, part: Part) -> list[str]:
    gap = largest_gap(members, asked, part.estimate)
    if gap is None or not (gap.distance > 4 and gap.share > 0.01):
        return []
    return [
        f"The model fits badly, and so will its pseudo-values: it gives {gap}. Use "
        "risk_regression, or a more flexible family such as Smooth()."
    ]


def _beyond_follow_up(fitted: MaximumFit, at: Floats) -> list[str]:
    end = fitted.problem.structure.end
    if at.max() <= end:
        return []
    return [f"Time {at.max():g} is after the longest follow-up, {end:g}, so it is extrapolated."]


def is_unstable(values: Array, counts: Array, estimate: Array) -> Array:
    """[..., columns]: whether the mean pseudo-value is over a standard error from the estimate."""
    n, counts = counts.sum(axis=-1, keepdims=True), counts[..., None]
    mean = (counts * values).sum(axis=-2) / n
    se = (counts * (values - mean[..., None, :]) ** 2).sum(axis=-2) ** 0.5 / n
    return abs(mean - estimate) > se + (1e-8 + 1e-14 * n) * abs(estimate)


def _instability(
    found: Jackknife, counts: Floats, columns: list[tuple[str, float]], advice: str
) -> list[str]:
    mean = counts @ found.values / counts.sum()
    apart = is_unstable(found.values, counts, found.estimate)
    return [
        f"The pseudo-values of {name} at {time:g} {UNSTABLE}: their mean, {mean[k]:.4g}, is over "
        f"a standard error from the estimate, {found.estimate[k]:.4g}. Single subjects move the "
        f"fit too far, so check the result with {advice}."
        for k in np.flatnonzero(apart)[:1]
        for name, time in [columns[k]]
    ]


def _record(
    found: Jackknife, distinct: Ints, positions: Ints, index: pd.Index, advice: str
) -> tuple[pd.DataFrame, list[str]]:
    """That of each refitted row of the data, by position, and remarks. Raises if a refit failed."""
    place = np.full(len(found.values), -1)
    place[found.refitted] = np.arange(len(found.refitted))
    own, positions = place[distinct][place[distinct] >= 0], positions[place[distinct] >= 0]
    record = {key: column[own] for key, column in found.refits._asdict().items() if key != "params"}
    status = record.pop("status")
    converged = np.isin(status, (Status.CONVERGED, Status.LIMIT))
    if not converged.all():
        raise ConvergenceError(
            f"The refit without {name_rows(index, positions[~converged])} failed, even "
            f"when retried: {Status(status[~converged][0]).reason}. The fit rests on too few "
            f"events; use {advice}."
        )
    notes = [
        f"Without {name_rows(index, at_limit)}, a hazard is zero for all or for a group, as when "
        "its only event is left out. The value is that of this limit."
        for at_limit in [positions[status == Status.LIMIT]]
        if len(at_limit)
    ]
    return pd.DataFrame({"converged": converged, **record}, positions), notes
