"""formulaic's way from factors to a matrix. It only looks up values, and so evaluates nothing."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.materializers import PandasMaterializer
from formulaic.parser.types import Factor, Term

from jaxsurv.data.terms.transforms import MOST_TERMS


def model_spec(terms: Sequence[Any], levels: Mapping[str, list[Any] | None]) -> Any:
    """Of these terms. The `levels` are those of any fitted factors, and None for numbers."""

    def looked_up(factor: Any) -> Any:
        computed = factor.eval_method.value == "python"
        return Factor(factor.expr, eval_method="lookup") if computed else factor

    return ModelSpec(
        SimpleFormula([Term(map(looked_up, term.factors)) for term in terms]),
        encoder_state={
            factor: (Factor.Kind.NUMERICAL, {})
            if each is None
            else (Factor.Kind.CATEGORICAL, {"categories": each})
            for factor, each in levels.items()
        },
    )


def levels_of(spec: Any) -> dict[str, list[Any] | None]:
    """Those that `model_spec` takes."""
    return {
        factor: list(state["categories"]) if kind.value == "categorical" else None
        for factor, (kind, state) in spec.encoder_state.items()
        if "categories" in state or kind.value != "categorical"
    }


def model_matrix(spec: Any, values: Mapping[str, Any], rows: int) -> Any:
    """From the `values` of the factors, by their text."""
    values = {factor: _checked(factor, each, rows) for factor, each in values.items()}
    levels = levels_of(spec)
    widths = {k: len(levels.get(k) or ()) or _width(each) for k, each in values.items()}
    for term in spec.formula:
        if math.prod(widths.get(factor.expr, 1) for factor in term.factors) > MOST_TERMS + 1:
            raise ValueError(f"{term} makes more columns than the limit of {MOST_TERMS:,}")
    materialiser = PandasMaterializer(pd.DataFrame(index=range(rows)), context=values)
    return materialiser.get_model_matrix(spec, output="numpy", na_action="ignore")


def _checked(factor: str, values: Any, rows: int) -> Any:
    """Words become a factor."""
    shape = (rows,) if isinstance(values, dict) else np.shape(values)
    if shape[:1] != (rows,) or len(shape) > 2:
        raise ValueError(f"{factor} does not give one value for each row")
    if type(values) is np.ndarray and values.ndim == 1 and values.dtype.kind == "U":
        return pd.Series(values, dtype=object)
    return values


def _width(values: Any) -> int:
    """The number of a factor's columns or levels, before any is dropped."""
    if isinstance(values, dict):
        return len(values)
    if np.ndim(values) == 2:
        return np.shape(values)[1]
    kind = getattr(getattr(values, "__formulaic_metadata__", None), "kind", None)
    if kind is Factor.Kind.CATEGORICAL or (
        isinstance(values, pd.Series) and values.dtype.kind == "O"
    ):
        return max(len(pd.unique(np.asarray(values))), 2)
    return 1
