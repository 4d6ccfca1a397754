"""Parametric fits of binned counts."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from jaxsurv.arguments import choose, listed, whole_number
from jaxsurv.binned.imputation import read_imputations
from jaxsurv.binned.model import BinnedModel, Recipe
from jaxsurv.binned.table_likelihood import METHODS
from jaxsurv.data.outcomes import Binned
from jaxsurv.data.table import Table
from jaxsurv.errors import DataError
from jaxsurv.families.protocol import Family
from jaxsurv.likelihoods.binned.within_bin import read_spread
from jaxsurv.numerics.arrays import in_float64
from jaxsurv.parametric.maximum_likelihood import FitOptions
from jaxsurv.parametric.specification import Formulas, ModelSpec
from jaxsurv.remarks import warn


@in_float64
def fit_binned(
    data: pd.DataFrame,
    outcome: Binned,
    family: Family,
    method: str = "joint",
    formula: Formulas = "1",
    effect: str | None = None,
    *,
    shape: Formulas | None = None,
    time_varying: str | None = None,
    censoring: str | Callable[[Any], Any] | None = None,
    imputations: int | None = None,
    tables: str | Sequence[str] | None = None,
    shared_censoring: bool = False,
    weights: str | None = None,
    missing: str = "error",
    restarts: int = 0,
    seed: int = 0,
) -> BinnedModel:
    """Fit a parametric model to counts of deaths and censorings in bins.

    Rows with the same covariates make a life table, whose bins must not overlap; rows with the
    very same bin are added up. Equations are those of Støvring and Kristiansen (2011).

    Args:
        data: a row for each bin of each group.
        outcome: the columns that hold the bins and the counts.
        family: the baseline hazard.
        method: what is assumed of the times of censoring. "joint" gives each bin a constant
            censoring hazard, which a death must precede too. The others are biased in wide bins:
            "impute" (Equation 4, pooled by Rubin's rules), "integrate" (3), "midpoint" (5), and
            "all-midpoints" (6), which puts the deaths there too.
        formula: groups or covariates. It, `effect`, `shape` and `time_varying` are as in `fit`.
        censoring: for "impute" and "integrate", the distribution function G(z) of the share of
            its bin that a censored subject was followed for: "uniform" (z, the default), "rising"
            (z^2), "falling" (1 - (1 - z)^2), "early" (sqrt z), "late" (1 - sqrt(1 - z)), or a
            function of your own.
        imputations: for "impute"; by default 10.
        tables: further columns whose groups have bins and censoring of their own.
        shared_censoring: for "joint", whether all groups have the same censoring hazards.
        weights: a column by which both counts are multiplied.
        missing: "drop" leaves out the rows that lack a value, and so their subjects.
        restarts: random starts to try as well, as in `fit`.
        seed: for imputations and restarts.

    Raises:
        DataError: for bad input.
        ConvergenceError: if there is no maximum, as when a parameter runs to its boundary.

    >>> import jaxsurv as js
    >>> recent = js.datasets.load("norway").query("period == '2002-2005'")
    >>> outcome = js.Binned("start", "stop", "events", "censored", entry=0.25)
    >>> js.fit_binned(recent, outcome, js.Weibull(), "midpoint").params.round(4).tolist()
    [-0.5738, 0.9081]
    """
    options = censoring, imputations, tables, shared_censoring, weights, missing, restarts, seed
    request = ModelSpec(family, formula, effect, shape, time_varying)
    model = BinnedModel(read_recipe(data, outcome, request, method, *options))
    warn(model._fitted.notes)
    return model


def read_recipe(
    data: pd.DataFrame,
    outcome: Binned,
    request: ModelSpec,
    method: str,
    censoring: Any = None,
    imputations: int | None = None,
    tables: str | Sequence[str] | None = None,
    shared_censoring: bool = False,
    weights: str | None = None,
    missing: str = "error",
    restarts: int = 0,
    seed: int = 0,
) -> Recipe:
    """Check the arguments of `fit_binned`."""
    choose(method, METHODS, "method")
    choose(shared_censoring, (False, True), "shared_censoring")
    for name, given, methods in [
        ("censoring", censoring is not None, ("impute", "integrate")),
        ("imputations", imputations is not None, ("impute",)),
        ("shared_censoring", shared_censoring, ("joint",)),
    ]:
        if given and method not in methods:
            wanted = " or ".join(map(repr, methods))
            raise DataError(f"{name} is for method={wanted}; with {method!r}, leave it out.")
    count = read_imputations(imputations)
    search = FitOptions(request, whole_number(restarts, "restarts"), whole_number(seed, "seed"))
    spread = read_spread("uniform" if censoring is None else censoring)
    options = tuple(listed(tables)), shared_censoring, weights, missing
    return Recipe(Table(data).data.copy(), outcome, search, method, spread, count, *options)
