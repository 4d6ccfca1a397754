"""The result of `fit`."""

import functools

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError
from jaxsurv.estimators.fitted import Fitted
from jaxsurv.estimators.nesting import LikelihoodRatio, likelihood_ratio
from jaxsurv.estimators.parametric import Parametric, described, title
from jaxsurv.estimators.predict import Population
from jaxsurv.numerics.arrays import Floats, in_float64
from jaxsurv.remarks import dropped_note


class Model(Parametric):
    """A model fitted to individual records."""

    def __init__(self, fitted: Fitted, data: pd.DataFrame, robust: bool) -> None:
        self._fitted, self._data, self._robust = fitted, data, robust
        self._problem, self._params = fitted.problem, fitted.params
        self._structure, self._sampling = fitted.problem.structure, fitted.problem.cohort.sampling

    @property
    def loglik(self) -> float:
        """The full log-likelihood, on the data's time scale, and weighted by any weights."""
        return float(self._fitted.loglik * self._problem.cohort.mean_importance)

    @property
    def aic(self) -> float:
        """Akaike's information criterion; NaN with sampling weights, which make it meaningless."""
        return self._criteria["aic"]

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of subjects as the sample size."""
        return self._criteria["bic"]

    @property
    def converged(self) -> bool:
        """False only for a user's optimiser that is not known to have reached a maximum."""
        return self._fitted.optimum is not None

    @property
    def n(self) -> int:
        """The number of subjects."""
        return int(self._problem.cohort.weights.sum())

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self._problem.cohort.dropped

    @property
    def floor_binds(self) -> tuple[str, ...]:
        """The hazards whose slope touches its floor; a single one is called "event"."""
        return tuple(self._structure.transitions.keys[k] for k in self._fitted.floor_binds)

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self._fitted.notes, *self._settled.centred_notes(), *dropped_note(self.dropped))

    @in_float64
    def likelihood_ratio(self, other: "Model", *, assume_nested: bool = False) -> LikelihoodRatio:
        """The likelihood-ratio test between this model and another of the same data.

        It is refused unless the larger model can reproduce the smaller one's fitted hazards;
        `assume_nested` skips that check.
        """
        if type(other) is not Model:
            raise DataError(f"Give another result of jaxsurv.fit, not a {type(other).__name__}.")
        return likelihood_ratio(self._fitted, other._fitted, assume_nested)

    @functools.cached_property
    @in_float64
    def _cov(self) -> Floats:
        return self._fitted.covariance(self._robust)

    def _own_population(self) -> Population:
        return Population.of(self._problem.designs, self._problem.counts)

    @property
    def _criteria(self) -> dict[str, float]:
        deviance = -2 * self.loglik if self._sampling.sampling_weights is None else np.nan
        size = len(self._params)
        return {"aic": 2 * size + deviance, "bic": float(np.log(self.n)) * size + deviance}

    def _heading(self) -> list[str]:
        first = f"{title(self._structure)} of {self.n} subjects: log-likelihood {self.loglik:.3f}"
        first += "" if np.isnan(aic := self._criteria["aic"]) else f", AIC {aic:.2f}"
        return [first + "; robust errors" * self._robust, *described(self._structure)]
