"""One table of how well several families fit."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.data.outcomes import Outcome
from jaxsurv.errors import ConvergenceError, DataError, FitWarning
from jaxsurv.estimators.fit import fit
from jaxsurv.estimators.request import Formulas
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
    outcome: Outcome,
    families: Candidates | None = None,
    formula: Formulas = "1",
    effect: str | None = None,
    *,
    weights: str | None = None,
    missing: str = "error",
) -> pd.DataFrame:
    """Fit each family, and list them from the lowest AIC.

    The columns are `parameters`, `loglik`, `aic`, `bic`, `delta_aic`, `converged` and `note`. A
    family with no maximum comes last, with the reason as its note.

    Args:
        families: a list, or a dict by name. By default the built-in distributions, and splines
            with `df` 2 and 3. The other arguments are those of `fit`.
    """

    def row(family: Family) -> dict[str, Any]:
        model = fit(data, outcome, family, formula, effect, weights=weights, missing=missing)
        figures = {"loglik": model.loglik, "aic": model.aic, "bic": model.bic}
        return {"parameters": len(model._params), **figures, "note": " ".join(model._fitted.notes)}

    return ranked(_USUAL if families is None else families, row)


def ranked(families: Candidates, row: Callable[[Family], dict[str, Any]]) -> pd.DataFrame:
    """The `row` of each family in order of AIC, with failures and warnings as notes."""
    if isinstance(families, Mapping):
        names, families = list(families), list(families.values())
    elif isinstance(families, Sequence) and not isinstance(families, str):
        names = [repr(family).removesuffix("()") for family in families]
    else:
        names = []
    if not names:
        raise DataError("families must be a list such as [Weibull(), LogNormal()], or a dict.")
    rows = []
    for family in families:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FitWarning)
                rows.append(row(family) | {"converged": True})
        except ConvergenceError as error:
            rows.append({"aic": np.nan, "note": str(error), "converged": False})
    table = pd.DataFrame(rows, pd.Index(names, name="family")).sort_values("aic", kind="stable")
    if not table["converged"].any():
        raise ConvergenceError(f"No family could be fitted. {table['note'].iloc[0]}")
    table["delta_aic"] = table["aic"] - table["aic"].min()
    last = ["delta_aic", "converged", "note"]
    first = ["parameters", "loglik", "aic", "bic"]
    order = [*first, *(name for name in table if name not in first + last), *last]
    return table[order].astype({"parameters": "Int64"})
