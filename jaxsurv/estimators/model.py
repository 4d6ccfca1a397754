"""A fitted illness-death model."""

import functools
import warnings

import jax
import numpy as np
import pandas as pd

from jaxsurv.data.table import rows_to_predict
from jaxsurv.errors import FitWarning
from jaxsurv.estimators.predict import predict
from jaxsurv.estimators.problem import Fitted, Scaling
from jaxsurv.estimators.results import Estimates, dropped_note
from jaxsurv.families.protocol import Family
from jaxsurv.likelihoods.hazards import TRANSITIONS
from jaxsurv.numerics.arrays import Array, Floats, in_float64
from jaxsurv.numerics.solve import covariance


@jax.jit
def _report(scaling: Scaling, params: Array) -> tuple[Array, Array]:
    return scaling.report(params), jax.jacfwd(scaling.report)(params)


class Model(Estimates):
    """The result of `fit`. Terms are named by transition, as in "01:age"."""

    def __init__(self, fitted: Fitted, data: pd.DataFrame) -> None:
        self._fitted, self._data = fitted, data
        self._problem, self._params = fitted.problem, fitted.optimum.solution.params

    @property
    def loglik(self) -> float:
        """The full log-likelihood, on the data's time scale."""
        return float(self._fitted.optimum.solution.value)

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * (len(self._params) - self.loglik)

    @property
    def n(self) -> int:
        """The number of subjects."""
        return int(self._problem.cohort.counts.sum())

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self._problem.cohort.dropped

    @property
    def families(self) -> dict[str, Family]:
        """Each transition's family, after any reduction of its knots."""
        return dict(zip(TRANSITIONS, self._fitted.used, strict=True))

    @property
    def knots(self) -> dict[str, tuple[float, ...]]:
        """Each transition's knots, as times; none for a Weibull."""
        pairs = zip(TRANSITIONS, self._problem.hazards.baselines, strict=True)
        return {key: tuple(np.exp(baseline.breaks()).tolist()) for key, baseline in pairs}

    @property
    def floor_binds(self) -> tuple[str, ...]:
        """The transitions whose slope d log H / d log t touches its floor."""
        return self._fitted.floor_binds

    @property
    def notes(self) -> tuple[str, ...]:
        return self._fitted.notes + dropped_note(self.dropped)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Estimates with Wald intervals; for covariates, also p-values and hazard ratios."""
        table = self._wald(level)
        parts = self._problem.hazards.split(np.arange(len(table)))
        is_covariate = np.isin(np.arange(len(table)), np.concatenate([p for _, p in parts]))
        table.loc[~is_covariate, "p_value"] = np.nan
        ratios = table.loc[is_covariate, ["estimate", "lower", "upper"]]
        with np.errstate(over="ignore"):
            table[["hazard_ratio", "hazard_ratio_lower", "hazard_ratio_upper"]] = np.exp(ratios)
        return table

    @in_float64
    def predict(
        self,
        what: str,
        times: object,
        newdata: pd.DataFrame | None = None,
        *,
        start: float | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """A frame of `time, estimate, se, lower, upper`, for someone healthy at `start`.

        Args:
            what: "cif" (has fallen ill, whether or not still alive), "event_free" (alive and
                healthy), "ill" (alive and ill), "dead", "survival" (alive), "states" (event_free,
                ill and dead, by `state`); the restricted mean times "rmst" (alive),
                "rmst_event_free" and "rmst_ill"; "hazard" or "cumulative_hazard", by `transition`.
            times: one or several times.
            newdata: covariates, needed if the model has any. The column `row` of the result
                gives the position in `newdata`.
            start: when the subject is known to be healthy; by default 0, with a warning if
                nobody was followed from 0. With age as the time scale, give an age in the data.
            level: of the intervals, which are made on the logit scale, or the log for hazards.
        """
        problem = self._problem
        designs = problem.cohort.designs
        needed = sorted({name for design in designs for name in design.formula.variables})
        table = rows_to_predict(newdata, needed)
        scaled = problem.scaling.designs([design.matrix(table) for design in designs])
        origin = 0.0 if start is None else start
        frame = predict(
            problem.hazards, self._params, self._cov, scaled, what, times, origin, level
        )
        if start is None and what != "hazard" and (earliest := problem.cohort.seen.entry.min()):
            warnings.warn(
                f"Nobody entered before time {earliest:g}, so a prediction from time 0 rests on "
                f"extrapolated hazards. Give start={earliest:g} or later, or start=0 to confirm.",
                FitWarning,
                stacklevel=3,
            )
        return frame.drop(columns="row") if newdata is None else frame

    @functools.cached_property
    @in_float64
    def _cov(self) -> Floats:
        return covariance(self._fitted.optimum)

    @functools.cached_property
    @in_float64
    def _reported(self) -> tuple[Floats, Floats]:
        values, jacobian = map(np.asarray, _report(self._problem.scaling, self._params))
        return values, jacobian @ self._cov @ jacobian.T

    def _estimates(self) -> tuple[tuple[str, ...], Floats, Floats]:
        return self._problem.names, *self._reported

    def _display(self) -> tuple[list[str], pd.DataFrame]:
        return self._heading(), self.summary().iloc[:, :6].dropna(axis=1, how="all")

    def _heading(self) -> list[str]:
        heading = [
            f"Illness-death model of {self.n} subjects: "
            f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}"
        ]
        for key, meaning in zip(
            TRANSITIONS, ("healthy to ill", "healthy to dead", "ill to dead"), strict=True
        ):
            knots = ", ".join(f"{knot:.4g}" for knot in self.knots[key])
            family = f"spline with knots {knots}" if knots else self.families[key]
            heading.append(f"  {key} {meaning}: {family}")
        return heading
