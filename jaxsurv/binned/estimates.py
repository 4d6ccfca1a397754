"""What a fit of binned counts can say without its data: pooled estimates, and mean survival."""

import abc

import numpy as np
import pandas as pd

from jaxsurv.arguments import check_level, is_number, whole_number
from jaxsurv.binned.imputation import Pooled
from jaxsurv.binned.mean_survival import means, parameter_draws
from jaxsurv.data.table import Table
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Floats, in_float64
from jaxsurv.numerics.floor import Floor
from jaxsurv.parametric.model import Parametric
from jaxsurv.parametric.prediction import Population
from jaxsurv.remarks import warn

_MOST_GROUPS = 100


class BinnedEstimates(Parametric):
    """The part that a fitted model and a loaded one share."""

    _method: str
    _horizon: float  # the end of the last bin
    _floor: Floor
    _censoring_note: list[str]
    _each_reported: tuple[Floats, Floats] | None  # each imputation's estimates and covariance

    @abc.abstractmethod
    def _own_groups(self) -> pd.DataFrame:
        """The distinct covariates of the data that were fitted."""

    @property
    def _support(self) -> float:
        return self._horizon

    @property
    def method(self) -> str:
        """How the censorings were handled."""
        return self._method

    @property
    def aic(self) -> float:
        """Akaike's criterion, which under "joint" does not count the censoring hazards."""
        warn(self._censoring_note)
        return super().aic  # type: ignore[misc]

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, likewise."""
        warn(self._censoring_note)
        return super().bic  # type: ignore[misc]

    @property
    def imputations(self) -> pd.DataFrame:
        """For `method="impute"`: each imputation's `estimate` and `se` of each term."""
        if self._each_reported is None:
            raise DataError(f'There are no imputations with method={self.method!r}; use "impute".')
        estimates, covariances = self._each_reported
        index = pd.MultiIndex.from_product(
            [range(len(estimates)), self._structure.names], names=["imputation", "term"]
        )
        se = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
        return pd.DataFrame({"estimate": estimates.ravel(), "se": se.ravel()}, index)

    @in_float64
    def mean_survival(
        self,
        newdata: pd.DataFrame | None = None,
        *,
        average: bool = False,
        horizon: float | None = None,
        start: float = 0.0,
        draws: int = 10_000,
        level: float = 0.95,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Mean survival, over parameters drawn from the estimate's normal distribution.

        `mean` is the median of the draws' means, `lower` and `upper` are their percentiles, and
        `infinite` is the share of them that are infinite. The mean rests on the family's tail, so
        beside it stands `rmst`, restricted to the `horizon`, with its delta-method interval.

        Args:
            newdata: covariates; by default, each group of the data.
            average: give one row, for the population of `newdata` or else of the data.
            horizon: by default the end of the last bin.
            start: count from this time, for those alive then. The default of 0 extrapolates
                back across any truncation.
            draws: how many.
            level: of the intervals.
            seed: for the draws.
        """
        check_level(level)
        variables, shown = self._structure.variables, pd.DataFrame(index=[0])
        if newdata is None and variables and not average:
            newdata = self._own_groups()
            if len(newdata) > _MOST_GROUPS:
                raise DataError(f"There are {len(newdata)} groups; give newdata or average=True.")
        if average:
            populations = [self._population(newdata)]
        else:
            populations = Population.each(self._rows(newdata))
            shown = shown if newdata is None else Table(newdata).columns(variables)
        horizon = self._horizon if horizon is None else horizon
        if not (is_number(horizon) and is_number(start) and 0 <= start < horizon < np.inf):
            raise DataError(f"horizon must be one time after start={start}; got {horizon}.")
        restricted = self.predict(
            "rmst", horizon, newdata, average=average, start=start, level=level
        )
        sizes = whole_number(draws, "draws", 100), whole_number(seed, "seed")
        drawn = parameter_draws(self._params, self._cov, self._floor, *sizes)
        names = {
            "time": "horizon",
            "estimate": "rmst",
            "lower": "rmst_lower",
            "upper": "rmst_upper",
        }
        found = means(self._structure, drawn, populations, start, level)
        return pd.concat([shown, found, restricted[list(names)].rename(columns=names)], axis=1)

    def _estimates(self) -> tuple[tuple[str, ...], Floats, Floats]:
        if self._each_reported is None:
            return super()._estimates()
        return self._structure.names, *Pooled.of(*self._each_reported)[:2]

    def _wald_columns(self, level: float) -> dict[str, Floats]:
        """With imputation, on Student's t, with its `df` and the `missing_information`."""
        from scipy.special import stdtr, stdtrit

        columns = super()._wald_columns(level)
        if self._each_reported is None:
            return columns
        pooled, estimate, se = Pooled.of(*self._each_reported), columns["estimate"], columns["se"]
        df = np.minimum(pooled.df, 1e12)
        margin = stdtrit(df, (1 + level) / 2) * se
        return columns | {
            "lower": estimate - margin,
            "upper": estimate + margin,
            "p_value": 2 * stdtr(df, -np.abs(estimate / se)),
            "df": pooled.df,
            "missing_information": pooled.missing_information,
        }
