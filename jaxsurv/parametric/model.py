"""The result of `fit`, and what any parametric model shows of its hazards and coefficients."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.data.transitions import MEANINGS
from jaxsurv.errors import DataError
from jaxsurv.families.custom import Custom, CustomBaseline
from jaxsurv.families.smooth import SmoothBaseline
from jaxsurv.families.spline import SplineBaseline
from jaxsurv.numerics.arrays import Floats, in_float64
from jaxsurv.numerics.kernels import compiled
from jaxsurv.parametric.diagnosis.distant_zero import REMEDY
from jaxsurv.parametric.likelihood_ratio import LikelihoodRatio, likelihood_ratio
from jaxsurv.parametric.maximum_likelihood import MaximumFit
from jaxsurv.parametric.parameterisation import ModelStructure, report, with_jacobian
from jaxsurv.parametric.prediction import Population, Predictor
from jaxsurv.parametric.prediction.uninformed import Records
from jaxsurv.parametric.stored_hazards import needs_version_2, store_structure
from jaxsurv.remarks import dropped_note
from jaxsurv.results.base import RATIOS, Estimates, Saves
from jaxsurv.results.document import VERSIONED, Stored, store_array, store_value

_EFFECTS = {
    "ph": "proportional hazards",
    "po": "proportional odds",
    "aft": "accelerated failure time",
    "probit": "probit",
    "own": "with the covariates",
}
# A model with more parameters is a network, and prints only its first ten.
_SHOWN = 200
_report = compiled()(report)


class Parametric(Predictor, Estimates, Saves):
    """Hazards with estimated parameters. With several, terms are named as in "01:age"."""

    @property
    def families(self) -> Any:
        """The family, after any reduction of its knots; with several hazards, a dict of them."""
        return self._by_hazard([spec.family for spec in self._structure.specs])

    @property
    def knots(self) -> Any:
        """The knots or breaks as times, none for a Weibull; with several hazards, a dict."""
        return self._by_hazard(knots_of(self._structure))

    @property
    def clock(self) -> str:
        """What the hazard of death after illness counts its time from: "origin" or "onset"."""
        return self._structure.hazards.clock

    @property
    def custom_params(self) -> Any:
        """A custom hazard's estimates, as its function takes them; with several hazards, a dict."""
        hazards = self._structure.hazards
        found = [
            law.baseline.pytree(own) if isinstance(law.baseline, CustomBaseline) else None
            for law, own in zip(hazards.laws, hazards.pieces(self._reported[0].copy()), strict=True)
        ]
        if all(each is None for each in found):
            raise DataError("This model has no custom hazard; its estimates are in .params.")
        return self._by_hazard(found)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Estimates with Wald intervals; for covariates, also p-values and ratios.

        The ratio is a `hazard_ratio`, an `odds_ratio` or a `time_ratio`, after the effect.
        """
        ratios = {s.effect: RATIOS[s.effect] for s in self._structure.specs if s.effect in RATIOS}
        return self._with_ratios(level, [term.role for term in self._structure.terms], ratios)

    @functools.cached_property
    @in_float64
    def _settled(self) -> ModelStructure:
        return self._structure.settled(self._params)

    @functools.cached_property
    @in_float64
    def _reported(self) -> tuple[Floats, Floats]:
        scalings = self._settled.scalings
        if np.isnan(self._cov[0, 0]):
            return np.asarray(_report(scalings, self._params)), self._cov
        values, jacobian = map(np.asarray, with_jacobian(scalings, self._params))
        return values, jacobian @ self._cov @ jacobian.T

    def _estimates(self) -> tuple[tuple[str, ...], Floats, Floats]:
        return self._structure.names, *self._reported

    def _by_hazard(self, values: list[Any]) -> Any:
        transitions = self._structure.transitions
        return (
            values[0]
            if transitions.kind == "event"
            else dict(zip(transitions.keys, values, strict=True))
        )

    def _table(self, level: float = 0.95) -> pd.DataFrame:
        table = self.summary(level)
        table = table.drop(columns=table.filter(regex="ratio_(lower|upper)").columns)
        return table.dropna(axis=1, how="all").iloc[: len(table) if len(table) <= _SHOWN else 10]


def knots_of(structure: ModelStructure) -> list[tuple[float, ...]]:
    """Each hazard's knots or breaks, as times."""
    return [tuple(np.exp(law.baseline.breaks()).tolist()) for law in structure.hazards.laws]


def described(structure: ModelStructure, edf: list[float] | None = None) -> list[str]:
    """A line on each hazard, with any effective degrees of freedom of those that are penalised."""
    transitions, lines = structure.transitions, []
    for k, (spec, law) in enumerate(zip(structure.specs, structure.hazards.laws, strict=True)):
        text, baseline, key = repr(spec.family), law.baseline, transitions.keys[k]
        if isinstance(baseline, SplineBaseline) and (knots := knots_of(structure)[k]):
            scale = "" if baseline.scale == "hazard" else f" on the {baseline.scale} scale"
            text = f"spline{scale} with knots {', '.join(f'{knot:.4g}' for knot in knots)}"
        if isinstance(baseline, SmoothBaseline):
            text = f"penalised spline with {len(baseline.log_knots)} knots"
            text += "" if edf is None else f", {edf[k]:.1f} effective parameters"
        text += ", on the time since the onset" * spec.from_onset
        if law.terms[0]:
            text += f"; {_EFFECTS[spec.effect]}" + ", varying with time" * spec.time_varying
        name = {
            "event": "",
            "cause": f"cause {key}: ",
            "transition": f"{key} {MEANINGS[key]}: " if transitions.illness_death else f"{key}: ",
        }
        lines.append(f"  {name[transitions.kind]}{text}")
    return lines + _sharing(structure)


def _sharing(structure: ModelStructure) -> list[str]:
    if structure.hazards.laws[0].places is None:
        return []
    names = np.array(structure.names)
    return [
        f"  shared: {' = '.join(names[x > 0])}" for x in structure.hazards.ties.T if x.sum() > 1
    ]


def title(structure: ModelStructure) -> str:
    """The kind of model."""
    kinds = {"event": "Parametric", "cause": "Competing-risks", "transition": "Illness-death"}
    kind = "Multi-state" if structure.transitions.graph else kinds[structure.transitions.kind]
    return f"{kind} model"


def not_as_written(model: Parametric) -> list[str]:
    """A remark on each custom hazard that was fitted at the mean, and cannot be carried to zero."""
    return [
        f"No parameters of {spec.family} were found that give its fitted hazard for covariates at "
        f"zero, so those that are reported are for their means. {REMEDY}"
        for k, spec in enumerate(model._structure.specs)
        if isinstance(spec.family, Custom) and not model._settled.scalings[k].at_zero
    ]


class Model(Parametric):
    """A model fitted to individual records."""

    def __init__(self, fitted: MaximumFit, data: pd.DataFrame, robust: bool) -> None:
        self._fitted, self._data, self._robust = fitted, data, robust
        self._problem, self._params = fitted.problem, fitted.params
        self._structure, self._sampling = fitted.problem.structure, fitted.problem.cohort.sampling

    @property
    def loglik(self) -> float:
        """The full log-likelihood, on the data's time scale, and weighted by any weights."""
        return float(self._fitted.loglik * self._problem.cohort.mean_importance)

    @property
    def aic(self) -> float:
        """Akaike's criterion, by `edf`; NaN with sampling weights, which make it meaningless."""
        return self._criteria["aic"]

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of subjects as the sample size."""
        return self._criteria["bic"]

    @property
    def converged(self) -> bool:
        """False only for a user's optimiser that is not known to have reached a maximum."""
        return self._fitted.optimum is not None

    @property
    def n(self) -> int:
        """The number of subjects."""
        return self._problem.cohort.n

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self._problem.cohort.dropped

    @property
    def edf(self) -> Any:
        """The effective degrees of freedom, coefficients included; with several hazards, a dict.

        They are the number of parameters, unless the family is penalised.
        """
        return self._by_hazard(self._edf)

    @functools.cached_property
    @in_float64
    def _edf(self) -> list[float]:
        return self._structure.hazards.shares(self._fitted.freedom())

    @property
    def floor_binds(self) -> tuple[str, ...]:
        """The hazards whose slope touches its floor; a single one is called "event"."""
        return tuple(self._structure.transitions.keys[k] for k in self._fitted.floor_binds)

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self._fitted.notes, *self._settled.centred_notes(), *dropped_note(self.dropped))

    @in_float64
    def likelihood_ratio(self, other: "Model", *, assume_nested: bool = False) -> LikelihoodRatio:
        """The likelihood-ratio test between this model and another of the same data.

        It is refused unless the larger model can reproduce the smaller one's fitted hazards;
        `assume_nested` skips that check.
        """
        if type(other) is not type(self):
            raise DataError(f"Give another result of jaxsurv.fit, not a {type(other).__name__}.")
        return likelihood_ratio(self._fitted, other._fitted, assume_nested)

    @functools.cached_property
    @in_float64
    def _cov(self) -> Floats:
        return self._fitted.covariance(self._robust)

    def _document(self) -> Stored:
        """What a reader wants comes first."""
        values, cov = self._reported
        known = not np.isnan(self._cov[0, 0])  # a network has no covariance, and many parameters
        return {
            "kind": "fit",
            "heading": self._heading(),
            "notes": list(self.notes),
            "terms": list(self._structure.names),
            "estimates": store_array(values),
            "cov": store_array(cov) if known else None,
            "loglik": store_value(self.loglik),
            "aic": store_value(self._criteria["aic"]),
            "bic": store_value(self._criteria["bic"]),
            "n": self.n,
            "dropped": self.dropped,
            "converged": self.converged,
            "floor_binds": list(self.floor_binds),
            "scaled_params": store_array(self._params),
            "scaled_cov": store_array(self._cov) if known else None,
            "sampling": store_value(list(self._sampling[:3])),
            "structure": store_structure(self._settled, self._params, self._own_population()),
        } | ({"edf": self._edf, VERSIONED: 2} if needs_version_2(self._structure) else {})

    def _own_population(self) -> Population:
        return Population.of(self._problem.designs, self._problem.cohort.at_first)

    @property
    def _support(self) -> Records | float:
        return Records(self._problem.cohort, self._data)

    @property
    def _criteria(self) -> dict[str, float]:
        deviance = -2 * self.loglik if self._sampling.sampling_weights is None else np.nan
        size = sum(self._edf)
        return {"aic": 2 * size + deviance, "bic": float(np.log(self.n)) * size + deviance}

    def _heading(self) -> list[str]:
        first = f"{title(self._structure)} of {self.n} subjects: log-likelihood {self.loglik:.3f}"
        first += "" if np.isnan(aic := self._criteria["aic"]) else f", AIC {aic:.2f}"
        return [first + "; robust errors" * self._robust, *described(self._structure, self._edf)]
