"""One table of how well several families fit."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.data.outcomes import Binned, Outcome
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.estimators.binned.fit import fit_binned
from jaxsurv.estimators.binned.means import SUMMARY
from jaxsurv.estimators.binned.model import BinnedModel
from jaxsurv.estimators.fit import fit
from jaxsurv.estimators.model import Model
from jaxsurv.estimators.request import Formulas
from jaxsurv.estimators.results import quietly, warn
from jaxsurv.families.exponential import Exponential, Gompertz
from jaxsurv.families.location_scale import Gamma, GeneralizedGamma, LogLogistic, LogNormal
from jaxsurv.families.protocol import Family
from jaxsurv.families.spline import Spline, Weibull

_USUAL = (
    *(Exponential(), Weibull(), Gamma(), Gompertz(), LogLogistic(), LogNormal()),
    *(GeneralizedGamma(), Spline(2), Spline(3)),
)

Candidates = Sequence[Family] | Mapping[str, Family]


def compare(
    data: pd.DataFrame,
    outcome: Outcome | Binned,
    families: Candidates | None = None,
    formula: Formulas = "1",
    effect: str | None = None,
    *,
    method: str | None = None,
    level: float | None = None,
    weights: str | None = None,
    missing: str = "error",
) -> pd.DataFrame:
    """Fit each family, and list them from the lowest AIC.

    The columns are `parameters`, `loglik`, `aic`, `bic`, `delta_aic`, `converged` and `note`. A
    family with no maximum comes last, with the reason as its note. For `Binned` counts there are
    also the test of fit (`chi_square`, `df`, `p_value`) and the population's mean survival (`mean`,
    `lower`, `upper`, `infinite`, `rmst`).

    Args:
        families: a list, or a dict by name. By default the built-in distributions, and splines
            with `df` 2 and 3.
        method: for `Binned` counts, as in `fit_binned`.
        level: for `Binned` counts, of the mean's interval. The rest are as in `fit`.
    """
    options: dict[str, Any] = {"weights": weights, "missing": missing}
    if not isinstance(outcome, Binned) and (method, level) != (None, None):
        raise DataError("method and level are for a Binned outcome; leave them out.")

    def row(family: Family) -> dict[str, Any]:
        if not isinstance(outcome, Binned):
            return _criteria(fit(data, outcome, family, formula, effect, **options))
        model = fit_binned(data, outcome, family, method or "joint", formula, effect, **options)
        return _criteria(model) | _of_bins(model, 0.95 if level is None else level)

    return _ranked(_USUAL if families is None else families, row)


def _criteria(model: Model) -> dict[str, Any]:
    figures = {"loglik": model.loglik, "aic": model.aic, "bic": model.bic}
    return {"parameters": len(model._params), **figures}


def _of_bins(model: BinnedModel, level: float) -> dict[str, Any]:
    """Whichever of the test and the mean this family has; a warning says why one is lacking."""
    cells: dict[str, Any] = dict.fromkeys(["chi_square", "df", "p_value", *SUMMARY], np.nan)
    try:
        test = model.goodness_of_fit()
        cells |= {"chi_square": test.statistic, "df": test.df, "p_value": test.p_value}
    except DataError as error:
        warn([str(error)])
    try:
        cells |= model.mean_survival(average=True, level=level).loc[0, SUMMARY].to_dict()
    except ConvergenceError as error:
        warn([str(error)])
    return cells


def _ranked(families: Candidates, row: Callable[[Family], dict[str, Any]]) -> pd.DataFrame:
    if isinstance(families, Mapping):
        names, families = list(families), list(families.values())
    elif isinstance(families, Sequence) and not isinstance(families, str):
        names = [repr(family).removesuffix("()") for family in families]
    else:
        names = []
    if not names:
        raise DataError("families must be a list such as [Weibull(), LogNormal()], or a dict.")
    rows = [quietly(functools.partial(row, family)) for family in families]
    table = pd.DataFrame(rows, pd.Index(names, name="family"))
    if "aic" not in table:
        raise ConvergenceError(f"No family could be fitted. {table['note'].iloc[0]}")
    aic, note = table["aic"], table.pop("note")
    table = table.assign(delta_aic=aic - aic.min(), converged=aic.notna(), note=note)
    whole = {name: "Int64" for name in ("parameters", "df") if name in table}
    return table.sort_values("aic", kind="stable").astype(whole)
