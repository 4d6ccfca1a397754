"""The model beneath `risk_regression`: its hazards' terms, and the clock of death after illness."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.data.cohort import Cohort
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.families.smooth import Smooth
from jaxsurv.numerics.arrays import Ints
from jaxsurv.numerics.maximise.newton import Status
from jaxsurv.numerics.penalty import Smoothing
from jaxsurv.numerics.solve import ROUGH_LEEWAY, climb, sample_of, smooth
from jaxsurv.parametric.cohort_likelihood import CohortLikelihood, FitPlan
from jaxsurv.parametric.maximum_likelihood import (
    FitOptions,
    MaximumFit,
    fit_cohort,
    marginal_likelihood,
)
from jaxsurv.parametric.specification import HazardSpec, ModelSpec
from jaxsurv.pseudovalues.of_models import refuse_too_wide
from jaxsurv.pseudovalues.risk.markov import CONVINCING, Clocks, markov_test
from jaxsurv.pseudovalues.risk.richer_models import MOST_ADDED, Candidate, Neighbourhood, candidates

# The precision of a weak prior on each standardised coefficient. It keeps the coefficient finite
# where a group has no events, and the jackknife takes out nearly all of its bias.
RIDGE = 1.0
# The most times that parameters are added to the first model.
_ROUNDS = 2
# The spans between knots that are tried in turn, where the default's are too stiff.
_MORE_SPANS = (12, 24)
# The rows on which the clock from the onset is tried, once the Markov property has passed its test.
_RIVAL_ROWS = 1500


class Choice(NamedTuple):
    """A model, and how it was found."""

    around: Neighbourhood
    varying: dict[str, list[str]]  # by hazard, the terms whose effect varies with time
    added: dict[str, list[str]]  # and those that were added to the formula
    clocks: Clocks | None


def flexible_enough(choose: Callable[[Any], Choice], stiff: Callable[[MaximumFit], bool]) -> Choice:
    """The choice for the default family, with more knots while it is `stiff` and they help."""
    choice = choose(None)
    for spans in _MORE_SPANS:
        fitted = choice.around.fitted
        if spans < fitted.problem.hazards.laws[0].sizes[0] or not stiff(fitted):
            continue
        try:
            finer = choose(Smooth(spans, ridge=RIDGE))
        except ConvergenceError:
            break
        if _evidence(finer.around.fitted) <= _evidence(fitted):
            break
        choice = finer
    return choice


class ModelSearch:
    """Forward selection from proportional hazards."""

    def __init__(
        self,
        read: Callable[[list[str]], Cohort],
        cohort: Cohort,
        formula: str,
        family: Any,
        nonlinear: bool,
    ) -> None:
        """`read` gives the `cohort` with the designs of some formulas. Squares and products are
        tried only if the formula may be made `nonlinear`."""
        self.read, self.cohort, self.formula, self.nonlinear = read, cohort, formula, nonlinear
        keys = self.keys = cohort.transitions.keys
        self.families = cohort.transitions.each(family or Smooth(ridge=RIDGE), "family")
        self.smooth = all(isinstance(each, Smooth) for each in self.families)
        self.chosen: dict[bool, dict[str, list[str]]] = {
            varies: {key: [] for key in keys} for varies in (True, False)
        }

    def run(self, clock: str) -> Choice:
        """With the terms that the data call for, on this clock or, if it is "auto", the better."""
        around, clocks = self._grown(self._fit("onset" if clock == "onset" else "origin")), None
        if self.cohort.transitions.illness_death and around.fitted.problem.samples[2].counts.any():
            clocks = Clocks(markov_test(around.fitted.problem), np.nan, None)
        if clocks is not None and (clock == "auto" or (clock == "origin" and clocks.fails)):
            markov = around.fitted
            clocks = self._onset(markov, clocks)
            if clock == "auto" and (onset := clocks.rival) and clocks.evidence > CONVINCING:
                self.chosen[True][self.keys[2]] = []
                around, clocks = self._grown(onset), clocks._replace(rival=markov)
        varying, added = ({k: v for k, v in self.chosen[x].items() if v} for x in (True, False))
        return Choice(around, varying, added, clocks)

    def _spec(self, clock: str, own_clock: bool = True) -> ModelSpec:
        def by_hazard(values: list[Any]) -> Any:
            one = self.cohort.transitions.kind == "event"
            return values[0] if one else dict(zip(self.keys, values, strict=True))

        formulas = [" + ".join([self.formula, *self.chosen[False][key]]) for key in self.keys]
        varying = [" + ".join(self.chosen[True][key]) or "1" for key in self.keys]
        varying[-1] = varying[-1] if own_clock else "1"
        families = by_hazard(self.families)
        return ModelSpec(families, by_hazard(formulas), None, None, by_hazard(varying), clock)

    def _cohort(self, spec: ModelSpec) -> Cohort:
        if not set(spec.formulas()) <= set(self.cohort.designs):
            self.cohort = self.read([self.formula, *spec.formulas()])
        return self.cohort

    def _fit(self, clock: str, near: MaximumFit | None = None) -> MaximumFit:
        spec = self._spec(clock)
        return fit_cohort(self._cohort(spec), FitOptions(spec), _within_limit, near)

    def _left(self, fitted: MaximumFit) -> list[tuple[int, Candidate]]:
        cohort = fitted.problem.cohort
        formula = cohort.designs[self.formula], cohort.matrices[self.formula]
        every = candidates(*formula, cohort.counts, self.nonlinear) if self.smooth else []
        return [
            (k, each)
            for k, key in enumerate(self.keys)
            for each in every
            if each.term not in self.chosen[each.varies][key] and _is_smooth(fitted, k)
        ]

    def _grown(self, fitted: MaximumFit) -> Neighbourhood:
        limit, clock = len(fitted.params) + MOST_ADDED, fitted.problem.hazards.clock
        around = Neighbourhood(fitted, self._left(fitted))
        for _ in range(_ROUNDS):
            if not (wanted := around.called_for(limit - len(fitted.params))):
                break
            for each in wanted:
                self.chosen[each.varies][self.keys[each.hazard]].append(each.term)
            try:
                fitted = self._fit(clock, fitted)
            except (ConvergenceError, DataError):  # the check of a richer model still has them
                for each in wanted:
                    self.chosen[each.varies][self.keys[each.hazard]].remove(each.term)
                break
            around = Neighbourhood(fitted, self._left(fitted))
        return around

    def _onset(self, markov: MaximumFit, test: Clocks) -> Clocks:
        """The evidence for the clock from the onset, and its fit unless that is clearly not needed.

        Unless the Markov property fails its test, a sample of a large cohort will do. Where that
        test could be made it has seen all the rows, and the sample is smaller.
        """
        spec, cohort, near = self._spec("onset", own_clock=False), markov.problem.cohort, markov
        rows = sample_of(len(cohort.counts))
        if np.isfinite(test.p_value):
            rows = sample_of(len(cohort.counts), _RIVAL_ROWS)
        try:
            if not test.fails and (self.smooth or rows is not None):
                problem = CohortLikelihood.at_face_value(FitPlan.of(cohort, spec))[0]
                rough = _rough_fit(problem, markov, rows)
                rival = markov if rows is None else _rough_fit(markov.problem, markov, rows)
                if rough is not None and rival is not None:
                    near, evidence = rough, _evidence(rough) - _evidence(rival)
                    if evidence < (0 if rows is None else CONVINCING):
                        sample = None if rows is None else int(cohort.subjects[rows].sum())
                        return test._replace(evidence=evidence, sample=sample)
            onset = fit_cohort(cohort, FitOptions(spec), near=near)
        except ConvergenceError:
            return test
        return test._replace(evidence=_evidence(onset) - _evidence(markov), rival=onset)


def _within_limit(plan: FitPlan, specs: Sequence[HazardSpec]) -> CohortLikelihood:
    problem = CohortLikelihood(plan, specs)
    refuse_too_wide(len(problem.task.start), " by adjust=")
    return problem


def _is_smooth(fitted: MaximumFit, k: int) -> bool:
    """Not so if it has no events, or has fallen back on a constant."""
    return isinstance(fitted.problem.structure.specs[k].family, Smooth)


def _rough_fit(problem: CohortLikelihood, near: MaximumFit, rows: Ints | None) -> MaximumFit | None:
    """Near enough to the maximum to give its evidence."""
    start, trial = problem.carried_over(near.problem, near.params), copy.copy(problem)
    trial.observed = copy.copy(problem.observed)
    trial.observed.on_trial = True
    rough = trial.rough_objective
    task = problem.task._replace(build=rough, scouting=rough, leeway=ROUGH_LEEWAY)
    if problem.penalties:
        optimum, smoothing = smooth(
            task, Smoothing.middling(problem.penalties), start, rows, enough=0.5
        )
        if not optimum.objective.exact:  # the evidence takes the determinant of the true Hessian
            task, near_it = task._replace(precision=smoothing.precision), optimum.solution.params
            optimum = climb(
                task, near_it, rows=rows, objective=optimum.objective.exactly, enough=1.0
            )
    else:
        quick = task.objective(start, rows).by_scoring
        optimum, smoothing = climb(task, start, rows=rows, objective=quick, enough=0.5), None
    if optimum.status != Status.CONVERGED:
        return None
    loglik = float(optimum.solution.value + optimum.solution.decrement / 2)
    return MaximumFit(problem, optimum.solution.params, loglik, optimum, None, (), smoothing)


def _evidence(fitted: MaximumFit) -> float:
    """The log marginal likelihood; with no penalty, Akaike's criterion on that scale."""
    assert fitted.optimum is not None
    if fitted.smoothing is None:
        return fitted.loglik - len(fitted.params)
    return marginal_likelihood(fitted.optimum, fitted.smoothing)
