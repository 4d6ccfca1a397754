"""Survival analysis of truncated and interval-censored data, on JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxsurv.errors import ConvergenceError, DataError, FitWarning
from jaxsurv.process import guard_process

if TYPE_CHECKING:
    from jaxsurv import datasets, simulate, studies
    from jaxsurv.batched.fit_arrays import fit_arrays
    from jaxsurv.batched.gee_arrays import gee_arrays
    from jaxsurv.batched.pseudo_arrays import pseudo_arrays
    from jaxsurv.bayesian.nuts import bayes
    from jaxsurv.binned.bin_records import bin_records
    from jaxsurv.binned.fit_binned import fit_binned
    from jaxsurv.comparison import compare
    from jaxsurv.data.outcomes import (
        Binned,
        CompetingRisks,
        IllnessDeath,
        IntervalCensored,
        Panel,
        RightCensored,
    )
    from jaxsurv.families.custom import Custom
    from jaxsurv.families.exponential import Exponential, Gompertz, PiecewiseExponential
    from jaxsurv.families.location_scale import Gamma, GeneralizedGamma, LogLogistic, LogNormal
    from jaxsurv.families.smooth import Smooth
    from jaxsurv.families.spline import Spline, Weibull
    from jaxsurv.files import read
    from jaxsurv.nonparametric.cox import cox
    from jaxsurv.nonparametric.kaplan_meier import aalen_johansen, kaplan_meier
    from jaxsurv.nonparametric.logrank import logrank
    from jaxsurv.nonparametric.semiparametric import semiparametric
    from jaxsurv.nonparametric.turnbull import turnbull
    from jaxsurv.nonparametric.weighted_km import weighted_km
    from jaxsurv.numerics.cache import keep_kernels
    from jaxsurv.parametric.fit import fit
    from jaxsurv.parametric.likelihood import likelihood
    from jaxsurv.plots import plot
    from jaxsurv.pseudovalues.gee import gee
    from jaxsurv.pseudovalues.pseudo import pseudo
    from jaxsurv.pseudovalues.risk.risk_regression import risk_regression
    from jaxsurv.saving.load import load
    from jaxsurv.sweeps.sweep import sweep

__all__ = [
    "Binned",
    "CompetingRisks",
    "ConvergenceError",
    "Custom",
    "DataError",
    "Exponential",
    "FitWarning",
    "Gamma",
    "GeneralizedGamma",
    "Gompertz",
    "IllnessDeath",
    "IntervalCensored",
    "LogLogistic",
    "LogNormal",
    "Panel",
    "PiecewiseExponential",
    "RightCensored",
    "Smooth",
    "Spline",
    "Weibull",
    "aalen_johansen",
    "bayes",
    "bin_records",
    "compare",
    "cox",
    "datasets",
    "fit",
    "fit_arrays",
    "fit_binned",
    "gee",
    "gee_arrays",
    "kaplan_meier",
    "keep_kernels",
    "likelihood",
    "load",
    "logrank",
    "plot",
    "pseudo",
    "pseudo_arrays",
    "read",
    "risk_regression",
    "semiparametric",
    "simulate",
    "studies",
    "sweep",
    "turnbull",
    "weighted_km",
]

# Names are imported on first use, so that `jaxsurv --help` does not wait for JAX.
_MODULES = {
    "batched.fit_arrays": "fit_arrays",
    "batched.gee_arrays": "gee_arrays",
    "batched.pseudo_arrays": "pseudo_arrays",
    "bayesian.nuts": "bayes",
    "binned.bin_records": "bin_records",
    "binned.fit_binned": "fit_binned",
    "comparison": "compare",
    "data.outcomes": "Binned CompetingRisks IllnessDeath IntervalCensored Panel RightCensored",
    "families.custom": "Custom",
    "families.exponential": "Exponential Gompertz PiecewiseExponential",
    "families.location_scale": "Gamma GeneralizedGamma LogLogistic LogNormal",
    "families.smooth": "Smooth",
    "families.spline": "Spline Weibull",
    "files": "read",
    "nonparametric.cox": "cox",
    "nonparametric.kaplan_meier": "aalen_johansen kaplan_meier",
    "nonparametric.logrank": "logrank",
    "nonparametric.semiparametric": "semiparametric",
    "nonparametric.turnbull": "turnbull",
    "nonparametric.weighted_km": "weighted_km",
    "numerics.cache": "keep_kernels",
    "parametric.fit": "fit",
    "parametric.likelihood": "likelihood",
    "plots": "plot",
    "pseudovalues.gee": "gee",
    "pseudovalues.pseudo": "pseudo",
    "pseudovalues.risk.risk_regression": "risk_regression",
    "saving.load": "load",
    "sweeps.sweep": "sweep",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

guard_process()


def __getattr__(name: str) -> Any:
    if name in ("datasets", "simulate", "studies"):
        return importlib.import_module(f"jaxsurv.{name}")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("jaxsurv")
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxsurv' has no attribute {name!r}")
    return getattr(importlib.import_module(f"jaxsurv.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
