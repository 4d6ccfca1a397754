"""One table of how well several families fit."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.binned.fit_binned import read_recipe
from jaxsurv.binned.mean_survival import SUMMARY
from jaxsurv.binned.model import BinnedModel, Recipe
from jaxsurv.data.outcomes import Binned, Outcome
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.families.exponential import Exponential, Gompertz
from jaxsurv.families.location_scale import Gamma, GeneralizedGamma, LogLogistic, LogNormal
from jaxsurv.families.protocol import Family
from jaxsurv.families.spline import Spline, Weibull
from jaxsurv.numerics.arrays import in_float64
from jaxsurv.parametric.fit import fit
from jaxsurv.parametric.model import Model
from jaxsurv.parametric.specification import Formulas, ModelSpec
from jaxsurv.remarks import quietly, warn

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
    tables: str | Sequence[str] | None = None,
    horizon: float | None = None,
    level: float | None = None,
    weights: str | None = None,
    missing: str = "error",
) -> pd.DataFrame:
    """Fit each family, and list them from the lowest AIC.

    The columns are `parameters`, `loglik`, `aic`, `bic`, `delta_aic`, `converged` and `note`;
    with a penalised family, also `edf`. A family with no maximum comes last, with the reason as its
    note. For `Binned` counts there are also the test of fit (`chi_square`, `df`, `p_value`) and the
    population's mean survival (`mean`, `lower`, `upper`, `infinite`, `horizon`, `rmst`).

    Args:
        families: a list, or a dict by name. By default the built-in distributions, and splines
            with `df` 2 and 3.
        method: for `Binned` counts, like `tables`, as in `fit_binned`.
        horizon: for those, like `level`, as in `mean_survival`. The rest are as in `fit`.
    """
    if isinstance(outcome, Binned):
        method = "joint" if method is None else method
        arguments = data, outcome, ModelSpec(Weibull(), formula, effect), method
        recipe = read_recipe(*arguments, tables=tables, weights=weights, missing=missing)
        return compare_binned(recipe, families, horizon, 0.95 if level is None else level)
    if any(option is not None for option in (method, tables, horizon, level)):
        raise DataError("method, tables, horizon and level are for a Binned outcome only.")

    def row(family: Family) -> dict[str, Any]:
        return _criteria(
            fit(data, outcome, family, formula, effect, weights=weights, missing=missing)
        )

    return _ranked(families, row)


@in_float64
def compare_binned(
    recipe: Recipe, families: Candidates | None, horizon: float | None, level: float
) -> pd.DataFrame:
    """The table for one recipe, with each of the `families` in place of its own."""

    def row(family: Family) -> dict[str, Any]:
        request = recipe.search.request._replace(family=family)
        model = BinnedModel(recipe._replace(search=recipe.search._replace(request=request)))
        warn(model._fitted.notes)
        cells = _criteria(model) | dict.fromkeys(["chi_square", "df", "p_value", *SUMMARY], np.nan)
        try:
            test = model.goodness_of_fit(seed=recipe.search.seed)
            cells |= {"chi_square": test.statistic, "df": test.df, "p_value": test.p_value}
        except (ConvergenceError, DataError) as error:
            warn([str(error)])
        try:
            cells |= model._mean_cells(horizon, level)
        except ConvergenceError as error:
            warn([str(error)])
        return cells

    return _ranked(families, row)


def _criteria(model: Model) -> dict[str, Any]:
    penalised = {} if model._fitted.smoothing is None else {"edf": sum(model._edf)}
    return {
        "parameters": len(model._params),
        **penalised,
        "loglik": model.loglik,
        **model._criteria,
    }


def _ranked(families: Candidates | None, row: Callable[[Family], dict[str, Any]]) -> pd.DataFrame:
    families = _USUAL if families is None else families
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
    if "edf" in table:
        table.insert(1, "edf", table.pop("edf").fillna(table["parameters"]))
    aic, note = table["aic"], table.pop("note")
    table = table.assign(delta_aic=aic - aic.min(), converged=aic.notna(), note=note)
    return table.sort_values("aic", kind="stable").astype({"parameters": "Int64"})
