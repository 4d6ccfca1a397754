"""What every parametric model shows of its hazards and its coefficients."""

import functools
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxsurv.data.transitions import MEANINGS
from jaxsurv.errors import DataError
from jaxsurv.estimators.predict import Predictor
from jaxsurv.estimators.results import RATIOS, Estimates, Saves
from jaxsurv.estimators.scaling import report, with_jacobian
from jaxsurv.estimators.structure import Structure
from jaxsurv.families.custom import CustomBaseline
from jaxsurv.families.spline import SplineBaseline
from jaxsurv.numerics.arrays import Floats, in_float64

_EFFECTS = {
    "ph": "proportional hazards",
    "po": "proportional odds",
    "aft": "accelerated failure time",
    "probit": "probit",
    "own": "with the covariates",
}
# A model with more parameters is a network, and prints only its first ten.
_SHOWN = 200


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
    def custom_params(self) -> Any:
        """A custom hazard's estimates, as its function takes them; with several hazards, a dict."""
        hazards = self._structure.hazards
        found = [
            law.baseline.pytree(own) if isinstance(law.baseline, CustomBaseline) else None
            for law, own in zip(hazards.laws, hazards.split(self._reported[0].copy()), strict=True)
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
    def _settled(self) -> Structure:
        return self._structure.settled(self._params)

    @functools.cached_property
    @in_float64
    def _reported(self) -> tuple[Floats, Floats]:
        scalings = self._settled.scalings
        if np.isnan(self._cov[0, 0]):
            return np.asarray(jax.jit(report)(scalings, self._params)), self._cov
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


def knots_of(structure: Structure) -> list[tuple[float, ...]]:
    """Each hazard's knots or breaks, as times."""
    return [tuple(np.exp(law.baseline.breaks()).tolist()) for law in structure.hazards.laws]


def described(structure: Structure) -> list[str]:
    """A line on each hazard."""
    transitions, lines = structure.transitions, []
    for k, (spec, law) in enumerate(zip(structure.specs, structure.hazards.laws, strict=True)):
        text, baseline, key = repr(spec.family), law.baseline, transitions.keys[k]
        if isinstance(baseline, SplineBaseline) and (knots := knots_of(structure)[k]):
            scale = "" if baseline.scale == "hazard" else f" on the {baseline.scale} scale"
            text = f"spline{scale} with knots {', '.join(f'{knot:.4g}' for knot in knots)}"
        if law.terms[0]:
            text += f"; {_EFFECTS[spec.effect]}" + ", varying with time" * spec.time_varying
        name = {
            "event": "",
            "cause": f"cause {key}: ",
            "transition": f"{key} {MEANINGS.get(key)}: ",
        }
        lines.append(f"  {name[transitions.kind]}{text}")
    return lines


def title(structure: Structure) -> str:
    """The kind of model."""
    kinds = {"event": "Parametric", "cause": "Competing-risks", "transition": "Illness-death"}
    return f"{kinds[structure.transitions.kind]} model"
