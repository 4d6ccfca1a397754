"""The results of `fit`, `fit_binned` and `bayes` as they are once loaded: without their data."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd

from jaxsurv.bayesian.posterior import Chains, Posterior
from jaxsurv.binned.estimates import BinnedEstimates
from jaxsurv.data.cohort import Sampling
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Floats
from jaxsurv.numerics.floor import Floor
from jaxsurv.parametric.model import Parametric
from jaxsurv.parametric.prediction import HasRows, Population
from jaxsurv.parametric.stored_hazards import restore_structure
from jaxsurv.results.document import (
    Stored,
    restore_array,
    restore_arrays,
    restore_value,
)


class _Loaded(HasRows):
    """A result from a file, which has none of the data that were fitted."""

    def _restore(self, stored: Stored, hazard: Any) -> None:
        self._stored, self._structure = stored, restore_structure(stored["structure"], hazard)
        self._sampling = Sampling(*restore_value(stored["sampling"]))
        if list(self._structure.names) != stored["terms"]:
            raise ValueError("its terms are not those of its structure")

    def _document(self) -> Stored:
        return self._stored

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
    def edf(self) -> Any:
        """The effective degrees of freedom."""
        sizes = self._structure.hazards.shares(np.ones(len(self._params)))
        return self._by_hazard(self._stored.get("edf", sizes))

    @property
    def floor_binds(self) -> tuple[str, ...]:
        """The hazards whose slope touches its floor."""
        return tuple(self._stored["floor_binds"])

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._stored["notes"])

    likelihood_ratio = moves = prevalence = _needs_data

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
        floor = Floor(**restore_arrays(stored["floor"]))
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
