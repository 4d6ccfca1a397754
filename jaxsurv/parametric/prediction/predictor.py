"""Predictions with delta-method intervals, for any model with a structure and a covariance."""

import abc
import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxsurv.arguments import choose
from jaxsurv.data.cohort import Sampling
from jaxsurv.data.panel.states import read_from_state
from jaxsurv.data.table import Table, rows_to_predict
from jaxsurv.errors import DataError
from jaxsurv.estimands.average import Average
from jaxsurv.estimands.query import Found
from jaxsurv.numerics.arrays import Floats, Ints, in_float64
from jaxsurv.parametric.parameterisation import ModelStructure
from jaxsurv.parametric.prediction.population import (
    Population,
    subjects_in,
    unnamed_subjects,
    weights_in,
)
from jaxsurv.parametric.prediction.question import Prediction, read_start, read_starts
from jaxsurv.parametric.prediction.random_outcomes import draw_events, draw_paths
from jaxsurv.parametric.prediction.uninformed import Records, uninformed
from jaxsurv.remarks import collecting, warn
from jaxsurv.results.inference import critical_value, delta_se, interval, p_values
from jaxsurv.results.outline import Outline


class HasRows(abc.ABC):
    """A result that can be asked about new rows."""

    _structure: ModelStructure
    _sampling: Sampling
    _checks_support = True

    @abc.abstractmethod
    def _own_population(self) -> Population:
        """That of the data which were fitted."""

    @property
    def outline(self) -> Outline:
        """What plots and commands need to know of it."""
        s, (kind, keys, graph) = self._structure, self._structure.transitions
        usual, roles = "survival" if kind == "event" else "cif", [term.role for term in s.terms]
        hazards = (
            kind,
            keys if kind == "cause" else (),
            np.exp(np.hstack([w.baseline.breaks() for w in s.hazards.laws])),
            s.hazards.from_onset,
        )
        found = Outline(
            usual, [*s.designs.values()], s.variables, roles, s.earliest, s.end, *hazards
        )
        if graph is None:
            return found
        first = None if s.first_state is None else graph.states[s.first_state]
        return found._replace(
            usual="states", states=tuple(graph.states[k] for k in graph.shown), first_state=first
        )

    def _rows(self, newdata: pd.DataFrame | None) -> tuple[Floats, ...]:
        return self._structure.covariates(rows_to_predict(newdata, self._structure.variables))

    def _population(self, newdata: pd.DataFrame | None) -> Population:
        """The subjects of `newdata`, weighted by any column that weighted the fit."""
        if newdata is None:
            return self._own_population()
        rows = (data := Table(newdata).data).iloc[self._subjects(data)]
        return Population.of(self._rows(rows), weights_in(rows, self._sampling))

    def _subjects(self, newdata: pd.DataFrame) -> Ints:
        long, support = self._structure.long_table, self._support
        if long is not None and isinstance(support, Records) and self._structure.variables:
            warn(unnamed_subjects(newdata, long.id, support.cohort))
        needed = self._structure.variables
        if self._structure.transitions.graph is None:  # an ifelse may pass over a blank
            formulas = [design.formula for design in self._structure.designs.values()]
            needed = sorted({v for f in formulas for v in f.variables if v not in f.optional})
        return subjects_in(newdata, long, needed)

    @property
    def _support(self) -> Records | float:
        """The data of the fit, or if they are not at hand, the end of their follow-up."""
        return self._structure.end

    def _check_support(
        self, question: Prediction, estimate: Floats, newdata: pd.DataFrame | None
    ) -> None:
        """Warn if the `estimate` [rows, names, times] rests on times that no data inform."""
        if self._checks_support:
            among = None if newdata is None else Table(newdata).data
            warn(uninformed(self._support, self._structure, question, estimate, among))

    def _unchecked(self) -> Self:
        """The same model without that warning, for times that the user did not choose."""
        other = copy.copy(self)
        other._checks_support = False
        return other


class Predictor(HasRows):
    """The predictions of a model with scaled parameters `_params` and their covariance `_cov`."""

    _params: Floats

    @property
    @abc.abstractmethod
    def _cov(self) -> Floats: ...

    @in_float64
    def predict(
        self,
        what: str,
        times: Any = None,
        newdata: pd.DataFrame | None = None,
        *,
        average: bool = False,
        start: Any = None,
        from_state: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """A frame of `time, estimate, se, lower, upper`, for someone free of events at `start`.

        Args:
            what: "survival", "cif", "hazard", "cumulative_hazard", "density", "quantile",
                "median", "mean", "rmst" (restricted mean survival time) or "rmtl" (time lost).
                With competing risks, those that are of a cause come by `cause`.

                For illness and death: "cif" (has fallen ill, whether or not still alive),
                "event_free" (alive and healthy), "ill" (alive and ill), "dead", "survival"
                (alive), "states" (event_free, ill and dead, by `state`); the restricted mean times
                "rmst" (alive), "rmst_event_free" and "rmst_ill"; "hazard" or "cumulative_hazard",
                by `transition`. Under `clock="onset"`, those of "12" are at times since the onset.

                For a `Panel`, by `state`: "states" (is in it), "time_in_state" (the mean time spent
                in it) and "cif" (has ever reached it). Also "survival" and "rmst", of not being in
                an absorbing state, and the two hazards. Covariates keep the values that are given.
            times: one or several; for "quantile" the risks, and none for "median" or "mean".
            newdata: covariates, needed if the model has any. The column `row` of the result
                gives the position in `newdata`.
            average: standardise: average over `newdata`, or else over the data of the fit. In a
                table of visits or of start-stop rows, each subject counts once, by their first row.
            start: when the subject is known to be free of events; by default 0, with a warning if
                nobody was followed from 0. Means count from it, and quantiles from 0. It may be
                an array, with a time for each row of `newdata`.
            from_state: of a `Panel`, the state at `start`; by default that in which everyone began.
            level: of the intervals, which are made on the logit scale, or else the log.
        """
        newdata = None if newdata is None else Table(newdata).data
        starts, z = read_starts(start, newdata), critical_value(level)
        question = Prediction.of(self._structure, what, times, start, from_state, starts)
        (estimate, gradients), most = self._answer(question, newdata, average)
        self._check_support(question, estimate, newdata)
        se = self._se(estimate, gradients)
        lower, upper = interval(estimate, z * se, most)
        columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
        return question.frame(columns, by_row=newdata is not None and not average)

    @in_float64
    def contrast(
        self,
        what: str,
        times: Any,
        newdata: pd.DataFrame,
        reference: pd.DataFrame,
        *,
        kind: str = "difference",
        average: bool = False,
        start: Any = None,
        from_state: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The "difference" or "ratio" between the predictions for `newdata` and for `reference`.

        `reference` has one row, or one for each row of `newdata`; with `average`, each is a
        population. The rest is as in `predict`, and the frame has a `p_value` too.
        """
        choose(kind, ("difference", "ratio"), "kind of contrast")
        newdata, reference = Table(newdata).data, Table(reference).data
        starts, z = read_starts(start, newdata), critical_value(level)
        question = Prediction.of(self._structure, what, times, start, from_state, starts)
        if (starts is not None or not average) and len(reference) not in (1, len(newdata)):
            raise DataError(f"reference must have one row, or {len(newdata)} as newdata has.")
        if average and starts is not None and len(reference) != len(newdata):
            raise DataError("An average with a start for each row needs a reference for each row.")
        a, b = (self._answer(question, rows, average)[0] for rows in (newdata, reference))
        remarks: list[str] = []
        with collecting(remarks):
            self._check_support(question, a.values, newdata)
            self._check_support(question, b.values, reference)
        warn(remarks)
        with np.errstate(all="ignore"):
            if kind == "difference":
                linear, gradients = a.values - b.values, a.gradients - b.gradients
            else:
                linear = np.log(a.values) - np.log(b.values)
                gradients = a.gradients / a.values[..., None] - b.gradients / b.values[..., None]
            se = self._se(linear, gradients)
            estimate, lower, upper = linear, linear - z * se, linear + z * se
            p_value = p_values(linear / se)
            if kind == "ratio":
                estimate, lower, upper = np.exp([estimate, lower, upper])
                se = se * estimate
        columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
        return question.frame(columns | {"p_value": p_value}, by_row=not average)

    @in_float64
    def simulate(
        self,
        newdata: pd.DataFrame | None = None,
        size: int = 1,
        *,
        seed: int = 0,
        start: Any = None,
        from_state: Any = None,
    ) -> pd.DataFrame:
        """Draw `size` uncensored outcomes for each `row` of `newdata`, at the fitted parameters.

        The frame has the event's `time`, which is inf for those who never fail, and any `cause`.
        For illness and death it has the `onset`, inf for never, and the `time` of death.

        For a `Panel` it has the `time` at which each `path` enters each `state`, from `from_state`
        until the end of the fit's follow-up.
        """
        structure = self._structure
        first = read_from_state(structure.transitions, structure.first_state, from_state)
        designs = self._rows(newdata)
        if (starts := read_starts(start, None if newdata is None else Table(newdata).data)) is None:
            starts = np.full(designs[0].shape[1], read_start(structure, start))
        arguments = self._params, designs, size, seed, starts
        if structure.transitions.graph is None:
            frame = draw_events(structure, *arguments)
        else:
            frame = draw_paths(structure, *arguments, first)
        return frame.drop(columns="row") if newdata is None else frame

    def _answer(
        self, question: Prediction, newdata: pd.DataFrame | None, average: bool
    ) -> tuple[Found, Floats | None]:
        """The values and their gradients, and any upper limit of the values."""
        query, gradient = question.query, not np.isnan(self._cov[0, 0])
        if not average:
            return question.values(self._params, self._rows(newdata), gradient), question.most
        question.refuse_average()
        if question.starts is not None and newdata is not None:
            rows = newdata.iloc[subjects := self._subjects(newdata)]
            question = question._replace(starts=question.starts[subjects])
            shares = (weights := weights_in(rows, self._sampling)) / weights.sum()
            each = question.values(self._params, self._rows(rows), gradient)
            typical = question._replace(starts=np.array([shares @ question.starts]))
            return Found(*(np.tensordot(shares, x, 1)[None] for x in each)), typical.most
        mean = Average(query, *self._population(newdata))
        values = mean.values(self._params[None]).reshape(1, len(query.names), -1)
        gradients = mean.gradients(self._params[None]) if gradient else np.zeros(0)
        gradients = gradients.reshape(*values.shape, len(self._params) * gradient)
        return Found(values, gradients), question.most

    def _se(self, estimate: Floats, gradients: Floats) -> Floats:
        """NaN where the estimate is infinite, or there is no covariance."""
        if not gradients.shape[-1]:
            return np.full(estimate.shape, np.nan)
        with np.errstate(invalid="ignore", over="ignore"):
            se = delta_se(gradients, self._cov)
        if (np.isnan(se) & np.isfinite(estimate)).any():
            warn(["Some errors are NaN, since the hazard's derivatives overflow that far out."])
        return np.where(np.isfinite(estimate), se, np.nan)
