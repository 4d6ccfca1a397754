"""The results of `fit`, `fit_binned` and `bayes` as JSON, and as they are once loaded."""

import os
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from jaxsurv.data.cohort import Sampling
from jaxsurv.errors import DataError
from jaxsurv.estimators.binned.estimates import BinnedEstimates
from jaxsurv.estimators.binned.model import BinnedModel
from jaxsurv.estimators.model import Model
from jaxsurv.estimators.parametric import Parametric
from jaxsurv.estimators.posterior import Chains, Posterior
from jaxsurv.estimators.predict import HasRows, Population
from jaxsurv.estimators.saving.document import (
    Stored,
    restore_array,
    restore_value,
    store_array,
    store_value,
    write,
)
from jaxsurv.estimators.saving.hazards import restore_structure, store_structure
from jaxsurv.numerics.arrays import Floats
from jaxsurv.numerics.floor import Floor


def store_fit(model: Model) -> Stored:
    """What a reader wants comes first."""
    values, cov = model._reported
    known = not np.isnan(model._cov[0, 0])  # a network has no covariance, and many parameters
    return {
        "heading": model._heading(),
        "notes": list(model.notes),
        "terms": list(model._structure.names),
        "estimates": store_array(values),
        "cov": store_array(cov) if known else None,
        "loglik": store_value(model.loglik),
        "aic": store_value(model._criteria["aic"]),
        "bic": store_value(model._criteria["bic"]),
        "n": model.n,
        "dropped": model.dropped,
        "converged": model.converged,
        "floor_binds": list(model.floor_binds),
        "scaled_params": store_array(model._params),
        "scaled_cov": store_array(model._cov) if known else None,
        "sampling": store_value(list(model._sampling)),
        "structure": store_structure(model._settled, model._params, model._own_population()),
    }


def store_binned(model: BinnedModel) -> Stored:
    """With what `mean_survival` and Rubin's rules need."""
    each = model._each_reported
    return store_fit(model) | {
        "method": model.method,
        "horizon": model._horizon,
        "censoring_note": model._censoring_note,
        "floor": {key: store_array(part) for key, part in model._floor._asdict().items()},
        "imputations": None if each is None else [store_array(part) for part in each],
    }


def store_posterior(posterior: Posterior) -> Stored:
    """With every draw."""
    chains, middle = posterior._chains, np.median(posterior._samples, axis=0)
    return {
        "notes": list(posterior._notes),
        "terms": list(posterior._structure.names),
        "n": posterior._n,
        "dropped": posterior._dropped,
        "divergences": chains.divergences,
        "r_hat": store_array(chains.r_hat),
        "ess": store_array(chains.ess),
        "draws": store_array(chains.reported),
        "scaled_draws": store_array(chains.scaled),
        "sampling": store_value(list(posterior._sampling)),
        "structure": store_structure(posterior._structure, middle, posterior._own_population()),
    }


class _Loaded(HasRows):
    """A result from a file, which has none of the data that were fitted."""

    def _restore(self, stored: Stored, hazard: Any) -> None:
        self._stored, self._structure = stored, restore_structure(stored["structure"], hazard)
        self._sampling = Sampling(*restore_value(stored["sampling"]))
        if list(self._structure.names) != stored["terms"]:
            raise ValueError("its terms are not those of its structure")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it again as it was read."""
        write(self._stored, path)

    def _own_population(self) -> Population:
        if self._structure.variables:
            raise DataError(
                "A saved model holds no data; give the rows to average over as newdata."
            )
        return Population(self._rows(None), np.ones(1))


def _needs_data(self: Any, *arguments: Any, **options: Any) -> NoReturn:
    """Refused, since a saved model holds no data."""
    raise DataError("This needs the data, which a saved model does not hold; fit it again.")


class LoadedModel(_Loaded, Parametric):
    """A saved result of `fit`."""

    def __init__(self, stored: Stored, hazard: Any) -> None:
        self._restore(stored, hazard)
        self._params, self._settled = restore_array(stored["scaled_params"]), self._structure
        unknown = np.broadcast_to(np.nan, (len(self._params),) * 2)
        self._scaled_cov, cov = (
            unknown if stored[key] is None else restore_array(stored[key])
            for key in ("scaled_cov", "cov")
        )
        self._reported = restore_array(stored["estimates"]), cov

    @property
    def loglik(self) -> float:
        """The full log-likelihood."""
        return float(restore_value(self._stored["loglik"]))

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return float(restore_value(self._stored["aic"]))

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return float(restore_value(self._stored["bic"]))

    @property
    def converged(self) -> bool:
        """Whether the fit was known to be at a maximum."""
        return self._stored["converged"]

    @property
    def n(self) -> int:
        """The number of subjects."""
        return self._stored["n"]

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self._stored["dropped"]

    @property
    def floor_binds(self) -> tuple[str, ...]:
        """The hazards whose slope touches its floor."""
        return tuple(self._stored["floor_binds"])

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._stored["notes"])

    likelihood_ratio = _needs_data

    @property
    def _cov(self) -> Floats:
        return self._scaled_cov

    def _heading(self) -> list[str]:
        return list(self._stored["heading"])


class LoadedBinnedModel(BinnedEstimates, LoadedModel):
    """A saved result of `fit_binned`."""

    def __init__(self, stored: Stored, hazard: Any) -> None:
        super().__init__(stored, hazard)
        self._method, self._horizon = stored["method"], float(stored["horizon"])
        self._censoring_note = stored["censoring_note"]
        floor = Floor(**{key: restore_array(part) for key, part in stored["floor"].items()})
        self._floor = floor._replace(curve=floor.curve > 0)
        self._each_reported = None
        if (each := stored["imputations"]) is not None:
            self._each_reported = restore_array(each[0]), restore_array(each[1])

    goodness_of_fit = homogeneity = sensitivity = compare_methods = _needs_data

    def _own_groups(self) -> pd.DataFrame:
        raise DataError("A saved model holds no data; give the groups as newdata.")


class LoadedPosterior(_Loaded, Posterior):
    """A saved result of `bayes`."""

    def __init__(self, stored: Stored, hazard: Any) -> None:
        self._restore(stored, hazard)
        arrays = (restore_array(stored[key]) for key in ("scaled_draws", "draws", "r_hat", "ess"))
        self._chains = Chains._make([*arrays, stored["divergences"]])
        self._n, self._dropped, self._notes = stored["n"], stored["dropped"], stored["notes"]
