"""`model.save` and `load`."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxsurv.errors import DataError
from jaxsurv.estimators.binned.model import BinnedModel
from jaxsurv.estimators.model import Model
from jaxsurv.estimators.nonparametric.cox import Cox
from jaxsurv.estimators.nonparametric.semiparametric import IntervalRegression
from jaxsurv.estimators.posterior import Posterior
from jaxsurv.estimators.regression import Regression
from jaxsurv.estimators.saving import document, parametric, regressions
from jaxsurv.numerics.arrays import in_float64


class _Kind(NamedTuple):
    result: type
    store: Callable[[Any], document.Stored]
    restore: Callable[..., Any]
    has_families: bool = False


# By the function that made the model.
_KINDS = {
    "fit": _Kind(Model, parametric.store_fit, parametric.LoadedModel, True),
    "fit_binned": _Kind(BinnedModel, parametric.store_binned, parametric.LoadedBinnedModel, True),
    "bayes": _Kind(Posterior, parametric.store_posterior, parametric.LoadedPosterior, True),
    "cox": _Kind(Cox, regressions.store_cox, regressions.restore_cox),
    "semiparametric": _Kind(
        IntervalRegression, regressions.store_semiparametric, regressions.restore_semiparametric
    ),
    "gee": _Kind(Regression, regressions.store_gee, regressions.restore_gee),
}


@in_float64
def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write any model."""
    name = next(name for name, kind in _KINDS.items() if type(model) is kind.result)
    document.write({"kind": name, **_KINDS[name].store(model)}, path)


@in_float64
def load(path: str | os.PathLike[str], hazard: Any = None) -> Any:
    """Read a model that `model.save` wrote. It gives the same summaries and predictions.

    The file holds no code, and its formulas can compute only the listed transforms. It holds no
    data either, so what needs them, such as `pseudo`, is refused.

    Args:
        path: the file.
        hazard: for a custom hazard, its function or its `Custom` again, which must give the values
            that it gave; with several hazards, one for all or a dict of them.
    """
    stored = document.read(path)
    try:
        kind = _KINDS[stored["kind"]]
        if kind.has_families:
            return kind.restore(stored, hazard)
        if hazard is not None:
            raise DataError("The model has no custom hazard; leave hazard= out.")
        return kind.restore(stored)
    except DataError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise DataError(f"{path} is not a valid model ({error!r}). Save it again.") from error
