"""Predictions with delta-method intervals, for any model with a structure and a covariance."""

import abc
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.arguments import TIMELESS, check_start, choose, read_places
from jaxsurv.data.cohort import Sampling
from jaxsurv.data.panel.states import read_from_state
from jaxsurv.data.table import Table, rows_to_predict
from jaxsurv.errors import DataError
from jaxsurv.estimands.average import Average
from jaxsurv.estimands.query import (
    DURATIONS,
    OF_FIRST_EVENT,
    OF_ILLNESS_DEATH,
    PROBABILITIES,
    RATES,
    Found,
    Query,
)
from jaxsurv.estimands.states import OF_EACH_STATE, OF_STATES
from jaxsurv.numerics.arrays import Floats, Ints, in_float64
from jaxsurv.numerics.rows import distinct_rows
from jaxsurv.parametric.parameterisation import ModelStructure
from jaxsurv.parametric.random_outcomes import draw_events, draw_paths
from jaxsurv.remarks import warn
from jaxsurv.results.inference import critical_value, delta_se, interval, p_values
from jaxsurv.results.outline import Outline

_STATES = ("event_free", "ill", "dead")
_OF_EACH_HAZARD = ("cif", "rmtl", *RATES)


class Prediction(NamedTuple):
    """A query, and how to label what it gives."""

    what: str
    query: Query
    part: str | None  # the column that tells its names apart, if any does
    labels: tuple[Any, ...]

    @classmethod
    def of(
        cls,
        structure: ModelStructure,
        what: str,
        times: Any,
        start: float | None,
        from_state: Any = None,
    ) -> "Prediction":
        """Check the arguments of `predict`."""
        transitions, graph = structure.transitions, structure.transitions.graph
        known: tuple[str, ...] = (*OF_FIRST_EVENT, *RATES, "quantile", *TIMELESS)
        if transitions.illness_death:
            known = (*OF_ILLNESS_DEATH, "states", "hazard", "cumulative_hazard")
        if graph is not None:
            known = (*OF_STATES, "hazard", "cumulative_hazard")
        choose(what, known, "prediction")
        if what in RATES and from_state is not None:
            raise DataError("A hazard does not depend on from_state; leave it out.")
        first = (
            0 if what in RATES else read_from_state(transitions, structure.first_state, from_state)
        )
        if start and what == "hazard":
            raise DataError("A hazard does not depend on start; leave it out.")
        origin = 0.0 if what == "hazard" else read_start(structure, start)

        part: str | None = None
        labels: tuple[Any, ...] = (what,)
        names: Any = (("quantile" if what == "median" else what, 0),)
        if graph is not None and what in OF_EACH_STATE:
            part, labels = "state", tuple(graph.values[k] for k in graph.shown)
            names = tuple((what, k) for k in graph.shown)
        elif what == "states":
            part, labels, names = "state", _STATES, tuple((state, 0) for state in _STATES)
        elif what in (RATES if transitions.kind == "transition" else _OF_EACH_HAZARD):
            part = None if transitions.kind == "event" else transitions.kind
            labels = transitions.keys
            names = tuple((what, k) for k in range(len(labels)))
        query = structure.query(names, origin, read_places(what, times, origin), first)
        return cls(what, query, part, labels)

    @property
    def most(self) -> Floats | None:
        """The upper limit of the values at each time, if they have one."""
        if self.what in DURATIONS:
            return self.query.at - self.query.start
        return np.ones(1) if self.what in (*PROBABILITIES, "states") else None

    def refuse_average(self) -> None:
        """Raise unless a population's value is the mean of its members'."""
        if self.most is None and self.what not in ("mean", "density"):
            raise DataError(
                f"A population's {self.what} is not the average of its members'. Average the "
                "survival, the cif or a mean time."
            )

    def frame(self, columns: dict[str, Floats], by_row: bool) -> pd.DataFrame:
        """The tidy frame of `columns` [rows, names, times]."""
        rows = len(columns["estimate"])
        place = "probability" if self.what == "quantile" else "time"
        levels = {"row": range(rows), self.part: self.labels, place: self.query.at}
        index = pd.MultiIndex.from_product(levels.values(), names=[k or "part" for k in levels])
        frame = pd.DataFrame({key: value.ravel() for key, value in columns.items()}, index)
        unused = (
            ["part"] * (not self.part) + ["row"] * (not by_row) + [place] * (self.what in TIMELESS)
        )
        return frame.reset_index().drop(columns=unused)


def read_start(structure: ModelStructure, start: Any) -> float:
    """The time from which to predict: by default 0, with a warning if nobody was followed then."""
    constant = structure.hazards.stepwise and not len(structure.hazards.breaks())
    if start is None and structure.earliest and not (constant and structure.transitions.graph):
        warn(
            [
                f"Nobody entered before time {structure.earliest:g}, so a prediction from time 0 "
                f"rests on extrapolated hazards. Give start={structure.earliest:g} or later, or "
                "start=0 to confirm."
            ]
        )
    return check_start(start) or 0.0


class Population(NamedTuple):
    """Distinct rows of covariates, as the kernels see them."""

    designs: tuple[Floats, ...]
    shares: Floats

    @classmethod
    def of(cls, designs: tuple[Floats, ...], weights: Floats) -> "Population":
        """Merge the rows that are alike."""
        return cls.grouped(designs, weights)[0]

    @classmethod
    def grouped(cls, designs: tuple[Floats, ...], weights: Floats) -> tuple["Population", Ints]:
        """The same, and each row's place among them."""
        terms = [term for design in designs for term in design]
        first, group = distinct_rows(terms) if terms else ([0], np.zeros(len(weights), int))
        shares = np.bincount(group, weights) / weights.sum()
        return cls(tuple(design[:, first] for design in designs), shares), group

    @classmethod
    def each(cls, designs: tuple[Floats, ...]) -> list["Population"]:
        """Every row as a population of its own."""
        rows = range(designs[0].shape[1])
        return [cls(tuple(design[:, [k]] for design in designs), np.ones(1)) for k in rows]


class HasRows(abc.ABC):
    """A result that can be asked about new rows."""

    _structure: ModelStructure
    _sampling: Sampling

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
        """The rows of `newdata`, weighted by any column that weighted the fit."""
        if newdata is None:
            return self._own_population()
        table = Table(newdata)
        weights = np.ones(len(table.data))
        for name in (self._sampling.weights, self._sampling.sampling_weights):
            if name is not None and table.has(name):
                weights = weights * Table(table.data).sampling_weights(name)
        return Population.of(self._structure.covariates(table), weights)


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
        start: float | None = None,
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
            average: standardise: average over `newdata`, or else over the data of the fit.
            start: when the subject is known to be free of events; by default 0, with a warning if
                nobody was followed from 0. Means count from it, and quantiles from 0.
            from_state: of a `Panel`, the state at `start`; by default that in which everyone began.
            level: of the intervals, which are made on the logit scale, or else the log.
        """
        question = Prediction.of(self._structure, what, times, start, from_state)
        z = critical_value(level)
        estimate, gradients = self._answer(question, newdata, average)
        se = self._se(estimate, gradients)
        lower, upper = interval(estimate, z * se, question.most)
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
        start: float | None = None,
        from_state: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The "difference" or "ratio" between the predictions for `newdata` and for `reference`.

        `reference` has one row, or one for each row of `newdata`; with `average`, each is a
        population. The rest is as in `predict`, and the frame has a `p_value` too.
        """
        choose(kind, ("difference", "ratio"), "kind of contrast")
        question = Prediction.of(self._structure, what, times, start, from_state)
        z = critical_value(level)
        a, b = (self._answer(question, Table(rows).data, average) for rows in (newdata, reference))
        if len(b.values) not in (1, len(a.values)):
            raise DataError(f"reference must have one row, or {len(a.values)} as newdata has.")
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
        start: float | None = None,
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
        arguments = self._params, self._rows(newdata), size, seed, read_start(structure, start)
        if structure.transitions.graph is None:
            frame = draw_events(structure, *arguments)
        else:
            frame = draw_paths(structure, *arguments, first)
        return frame.drop(columns="row") if newdata is None else frame

    def _answer(self, question: Prediction, newdata: pd.DataFrame | None, average: bool) -> Found:
        query, gradient = question.query, not np.isnan(self._cov[0, 0])
        if not average:
            return query(self._params, self._rows(newdata), gradient)
        question.refuse_average()
        mean = Average(query, *self._population(newdata))
        values = mean.values(self._params[None]).reshape(1, len(query.names), -1)
        gradients = mean.gradients(self._params[None]) if gradient else np.zeros(0)
        return Found(values, gradients.reshape(*values.shape, len(self._params) * gradient))

    def _se(self, estimate: Floats, gradients: Floats) -> Floats:
        """NaN where the estimate is infinite, or there is no covariance."""
        if not gradients.shape[-1]:
            return np.full(estimate.shape, np.nan)
        with np.errstate(invalid="ignore", over="ignore"):
            se = delta_se(gradients, self._cov)
        if (np.isnan(se) & np.isfinite(estimate)).any():
            warn(["Some errors are NaN, since the hazard's derivatives overflow that far out."])
        return np.where(np.isfinite(estimate), se, np.nan)
