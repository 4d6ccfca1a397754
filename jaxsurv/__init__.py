"""Survival analysis of truncated and interval-censored data, on JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxsurv.errors import ConvergenceError, DataError, FitWarning

if TYPE_CHECKING:
    from jaxsurv import datasets, simulate, studies
    from jaxsurv.data.binning import bin_records
    from jaxsurv.data.files import read
    from jaxsurv.data.outcomes import (
        Binned,
        CompetingRisks,
        IllnessDeath,
        IntervalCensored,
        RightCensored,
    )
    from jaxsurv.estimators.batched.fit import fit_arrays
    from jaxsurv.estimators.bayes import bayes
    from jaxsurv.estimators.binned.fit import fit_binned
    from jaxsurv.estimators.compare import compare
    from jaxsurv.estimators.fit import fit
    from jaxsurv.estimators.gee import gee
    from jaxsurv.estimators.likelihood import likelihood
    from jaxsurv.estimators.nonparametric.cox import cox
    from jaxsurv.estimators.nonparametric.logrank import logrank
    from jaxsurv.estimators.nonparametric.product_limit import aalen_johansen, kaplan_meier
    from jaxsurv.estimators.nonparametric.semiparametric import semiparametric
    from jaxsurv.estimators.nonparametric.turnbull import turnbull
    from jaxsurv.estimators.nonparametric.weighted_km import weighted_km
    from jaxsurv.estimators.pseudo import pseudo
    from jaxsurv.estimators.saving.models import load
    from jaxsurv.families.custom import Custom
    from jaxsurv.families.exponential import Exponential, Gompertz, PiecewiseExponential
    from jaxsurv.families.location_scale import Gamma, GeneralizedGamma, LogLogistic, LogNormal
    from jaxsurv.families.spline import Spline, Weibull
    from jaxsurv.plots import plot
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
    "PiecewiseExponential",
    "RightCensored",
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
    "kaplan_meier",
    "likelihood",
    "load",
    "logrank",
    "plot",
    "pseudo",
    "read",
    "semiparametric",
    "simulate",
    "studies",
    "sweep",
    "turnbull",
    "weighted_km",
]

# Names are imported on first use, so that `jaxsurv --help` does not wait for JAX.
_HOMES = {
    "Binned": "data.outcomes",
    "CompetingRisks": "data.outcomes",
    "Custom": "families.custom",
    "Exponential": "families.exponential",
    "Gamma": "families.location_scale",
    "GeneralizedGamma": "families.location_scale",
    "Gompertz": "families.exponential",
    "IllnessDeath": "data.outcomes",
    "IntervalCensored": "data.outcomes",
    "LogLogistic": "families.location_scale",
    "LogNormal": "families.location_scale",
    "PiecewiseExponential": "families.exponential",
    "RightCensored": "data.outcomes",
    "Spline": "families.spline",
    "Weibull": "families.spline",
    "aalen_johansen": "estimators.nonparametric.product_limit",
    "bayes": "estimators.bayes",
    "bin_records": "data.binning",
    "compare": "estimators.compare",
    "cox": "estimators.nonparametric.cox",
    "fit": "estimators.fit",
    "fit_arrays": "estimators.batched.fit",
    "fit_binned": "estimators.binned.fit",
    "gee": "estimators.gee",
    "kaplan_meier": "estimators.nonparametric.product_limit",
    "likelihood": "estimators.likelihood",
    "load": "estimators.saving.models",
    "logrank": "estimators.nonparametric.logrank",
    "plot": "plots",
    "pseudo": "estimators.pseudo",
    "read": "data.files",
    "semiparametric": "estimators.nonparametric.semiparametric",
    "sweep": "sweeps.sweep",
    "turnbull": "estimators.nonparametric.turnbull",
    "weighted_km": "estimators.nonparametric.weighted_km",
}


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
