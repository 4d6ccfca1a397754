"""The model beneath `risk_regression`: its hazards' terms, and the clock of death after illness."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.data.cohort import Cohort
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.families.smooth import Smooth
from jaxsurv.numerics.arrays import Ints
from jaxsurv.numerics.maximise.newton import Status
from jaxsurv.numerics.penalty import Smoothing
from jaxsurv.numerics.solve import ROUGH_LEEWAY, sample_of, smooth
from jaxsurv.parametric.cohort_likelihood import CohortLikelihood, FitPlan
from jaxsurv.parametric.maximum_likelihood import (
    FitOptions,
    MaximumFit,
    fit_cohort,
    marginal_likelihood,
)
from jaxsurv.parametric.specification import ModelSpec
from jaxsurv.pseudovalues.risk.markov import CONVINCING, Clocks, markov_test
from jaxsurv.pseudovalues.risk.richer_models import Candidate, Neighbourhood, candidates

# The precision of a weak prior on each standardised coefficient. It keeps the coefficient finite
# where a group has no events, and the jackknife takes out nearly all of its bias.
RIDGE = 1.0
# The most parameters that are added to the first model, and the most times that any are.
_MOST_ADDED, _ROUNDS = 60, 2
# The spans between knots that are tried in turn, where the default's are too stiff.
_MORE_SPANS = (12, 24)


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
            evidence, onset = self._onset(markov, clocks.fails)
            clocks = clocks._replace(evidence=evidence, rival=onset)
            if clock == "auto" and onset is not None and evidence > CONVINCING:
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
        return fit_cohort(self._cohort(spec), FitOptions(spec), near=near)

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
        limit, clock = len(fitted.params) + _MOST_ADDED, fitted.problem.hazards.clock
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

    def _onset(self, markov: MaximumFit, markov_fails: bool) -> tuple[float, MaximumFit | None]:
        """The evidence for the clock from the onset, and its fit unless that is clearly not needed.

        Where the Markov property passes its test, a sample of a large cohort will do.
        """
        spec, cohort, near = self._spec("onset", own_clock=False), markov.problem.cohort, markov
        try:
            if self.smooth and not markov_fails:
                plan, rows = FitPlan.of(cohort, spec), sample_of(len(cohort.counts))
                rough = _rough_fit(CohortLikelihood(plan, plan.specs), markov, rows)
                rival = markov if rows is None else _rough_fit(markov.problem, markov, rows)
                if rough is not None and rival is not None:
                    near, evidence = rough, _evidence(rough) - _evidence(rival)
                    if evidence < (0 if rows is None else CONVINCING):
                        return evidence, None
            onset = fit_cohort(cohort, FitOptions(spec), near=near)
        except ConvergenceError:
            return np.nan, None
        return _evidence(onset) - _evidence(markov), onset


def _is_smooth(fitted: MaximumFit, k: int) -> bool:
    """Not so if it has no events, or has fallen back on a constant."""
    return isinstance(fitted.problem.structure.specs[k].family, Smooth)


def _rough_fit(problem: CohortLikelihood, near: MaximumFit, rows: Ints | None) -> MaximumFit | None:
    """Near enough to the maximum to give its evidence."""
    start = problem.carried_over(near.problem, near.params)
    task = problem.task._replace(build=problem.rough_objective, leeway=ROUGH_LEEWAY)
    optimum, smoothing = smooth(
        task, Smoothing.middling(problem.penalties), start, rows, enough=0.5
    )
    if optimum.status != Status.CONVERGED:
        return None
    return MaximumFit(problem, optimum.solution.params, np.nan, optimum, None, (), smoothing)


def _evidence(fitted: MaximumFit) -> float:
    """The log marginal likelihood; with no penalty, Akaike's criterion on that scale."""
    assert fitted.optimum is not None
    if fitted.smoothing is None:
        return fitted.loglik - len(fitted.params)
    return marginal_likelihood(fitted.optimum, fitted.smoothing)
