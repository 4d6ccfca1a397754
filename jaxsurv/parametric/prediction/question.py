"""The arguments of `predict`, checked and turned into a query."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.arguments import TIMELESS, check_start, choose, read_places, widened
from jaxsurv.data.panel.states import read_from_state
from jaxsurv.errors import DataError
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
from jaxsurv.numerics.arrays import Floats
from jaxsurv.numerics.rows import members
from jaxsurv.parametric.parameterisation import ModelStructure
from jaxsurv.remarks import warn

_STATES = ("event_free", "ill", "dead")
_OF_EACH_HAZARD = ("cif", "rmtl", *RATES)


class Prediction(NamedTuple):
    """A query, and how to label what it gives."""

    what: str
    query: Query
    part: str | None  # the column that tells its names apart, if any does
    labels: tuple[Any, ...]
    starts: Floats | None = None  # one for each row, in place of the query's

    @classmethod
    def of(
        cls,
        structure: ModelStructure,
        what: str,
        times: Any,
        start: Any,
        from_state: Any = None,
        starts: Floats | None = None,
    ) -> "Prediction":
        """Check the arguments of `predict`. Any `starts` of the rows stand in place of `start`."""
        start = check_start(start) if starts is None else starts.min()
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
        if (start or starts is not None) and what == "hazard":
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
        at = read_places(what, times, origin)
        if starts is not None and what not in ("quantile", *TIMELESS):
            late = starts >= at.min() if what == "density" else starts > at.min()
            if late.any():
                raise DataError(
                    f"The time {at.min():g} is not after every start, as {starts[late][0]:g} is "
                    "one. Times count from 0, not from the start; ask for later ones."
                )
        return cls(what, structure.query(names, origin, at, first), part, labels, starts)

    def values(self, params: Floats, designs: tuple[Floats, ...], gradient: bool) -> Found:
        """For each column of the `designs`; or with `starts` and one column, for each start."""
        if self.starts is None:
            return self.query(params, designs, gradient)
        columns = np.arange(len(self.starts)) % designs[0].shape[1]
        starts, which = np.unique(self.starts, return_inverse=True)
        groups, parts = list(members(which)), []
        for start, rows in zip(starts.tolist(), groups, strict=True):
            own = tuple(design[:, columns[rows]] for design in designs)
            parts.append(self.query._replace(start=start)(params, own, gradient))
        back = np.argsort(np.concatenate(groups))
        return Found(*(np.concatenate(each)[back] for each in zip(*parts, strict=True)))

    @property
    def most(self) -> Floats | None:
        """The upper limit of the values at each time, if they have one."""
        if self.what in DURATIONS and self.starts is not None:
            return self.query.at - self.starts[:, None, None]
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
    if start is None and structure.earliest and not is_timeless(structure):
        warn(
            [
                f"Nobody entered before time {structure.earliest:g}, so a prediction from time 0 "
                f"rests on extrapolated hazards. Give start={structure.earliest:g} or later, or "
                "start=0 to confirm."
            ]
        )
    return check_start(start) or 0.0


def is_timeless(structure: ModelStructure) -> bool:
    """Whether it is a graph with constant hazards, in which only the time that passes matters."""
    constant = structure.hazards.stepwise and not len(structure.hazards.breaks())
    return constant and structure.transitions.graph is not None


def read_starts(start: Any, newdata: pd.DataFrame | None) -> Floats | None:
    """A start for each row of `newdata`, if `start` holds several and not just one number."""
    if not isinstance(start, list | tuple) and not getattr(start, "ndim", 0):
        return None
    values = np.asarray(start)
    if newdata is None or values.shape != (len(newdata),):
        rows = "" if newdata is None else f"the {len(newdata)} "
        raise DataError(
            f"start must be one time, or one for each of {rows}rows of newdata; got {values.size}."
        )
    if values.dtype.kind not in "iuf":
        values = pd.to_numeric(values.astype(str), errors="coerce")
    starts = widened(values)
    if (bad := ~((starts >= 0) & (starts < np.inf))).any():
        raise DataError(
            f"start must be a time of 0 or more in every row; at position {bad.argmax()} it is "
            f"{np.asarray(start)[bad.argmax()]}."
        )
    return starts
