"""`load`."""

import os
from collections.abc import Callable
from typing import Any

from jaxsurv.data.terms.interpreter import FAILURES
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import in_float64
from jaxsurv.results import document
from jaxsurv.saving.loaded_models import LoadedBinnedModel, LoadedModel, LoadedPosterior
from jaxsurv.saving.loaded_regressions import (
    restore_cox,
    restore_gee,
    restore_risk_regression,
    restore_semiparametric,
)

# By the function that made the model.
_WITH_FAMILIES: dict[str, Callable[..., Any]] = {
    "risk_regression": restore_risk_regression,
    "fit": LoadedModel,
    "fit_binned": LoadedBinnedModel,
    "bayes": LoadedPosterior,
}
_OTHERS = {"cox": restore_cox, "semiparametric": restore_semiparametric, "gee": restore_gee}


@in_float64
def load(path: str | os.PathLike[str], hazard: Any = None) -> Any:
    """Read a model that `model.save` wrote. It gives the same summaries and predictions.

    The file holds no code, and its formulas can name only the listed transforms. It holds no
    data either, so what needs them, such as `pseudo`, is refused.

    Args:
        path: the file.
        hazard: for a custom hazard, its function or its `Custom` again, which must give the values
            that it gave; with several hazards, one for all or a dict of them.
    """
    stored = document.read(path)
    try:
        if (kind := stored["kind"]) in _WITH_FAMILIES:
            return _WITH_FAMILIES[kind](stored, hazard)
        if hazard is not None:
            raise DataError("The model has no custom hazard; leave hazard= out.")
        return _OTHERS[kind](stored)
    except DataError:
        raise
    except FAILURES as error:
        raise DataError(f"{path} is not a valid model ({error!r}). Save it again.") from error
