"""What a prediction asks for, checked, and the tidy frame of its answers."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.arguments import as_times, check_start, choose
from jaxsurv.errors import DataError
from jaxsurv.estimators.structure import Structure
from jaxsurv.likelihoods.estimands import (
    DURATIONS,
    OF_FIRST_EVENT,
    OF_ILLNESS_DEATH,
    PROBABILITIES,
    RATES,
    Query,
)
from jaxsurv.numerics.arrays import Floats
from jaxsurv.remarks import warn

_STATES = ("event_free", "ill", "dead")
_OF_EACH_HAZARD = ("cif", "rmtl", *RATES)
_WHOLE = ("median", "mean")


class Question(NamedTuple):
    """A query, and how to label what it gives."""

    what: str
    query: Query
    part: str | None  # the column that tells its names apart, if any does
    labels: tuple[str, ...]

    @classmethod
    def of(cls, structure: Structure, what: str, times: Any, start: float | None) -> "Question":
        """Check the arguments of `predict`."""
        transitions = structure.transitions
        known: tuple[str, ...] = (*OF_FIRST_EVENT, *RATES, "quantile", *_WHOLE)
        if transitions.illness_death:
            known = (*OF_ILLNESS_DEATH, "states", "hazard", "cumulative_hazard")
        choose(what, known, "prediction")
        if start and what == "hazard":
            raise DataError("A hazard does not depend on start; leave it out.")
        origin = 0.0 if what == "hazard" else read_start(structure, start)

        part: str | None = None
        labels: tuple[str, ...] = (what,)
        names: Any = (("quantile" if what == "median" else what, 0),)
        if what == "states":
            part, labels, names = "state", _STATES, tuple((state, 0) for state in _STATES)
        elif what in (RATES if transitions.illness_death else _OF_EACH_HAZARD):
            part, labels = (
                None if transitions.kind == "event" else transitions.kind,
                transitions.keys,
            )
            names = tuple((what, k) for k in range(len(labels)))
        query = structure.query(names, origin, read_places(what, times, origin))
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
            ["part"] * (not self.part) + ["row"] * (not by_row) + [place] * (self.what in _WHOLE)
        )
        return frame.reset_index().drop(columns=unused)


def read_start(structure: Structure, start: Any) -> float:
    """The time from which to predict: by default 0, with a warning if nobody was followed then."""
    if start is None and structure.earliest:
        warn(
            [
                f"Nobody entered before time {structure.earliest:g}, so a prediction from time 0 "
                f"rests on extrapolated hazards. Give start={structure.earliest:g} or later, or "
                "start=0 to confirm."
            ]
        )
    check_start(start)
    return float(start or 0)


def read_places(what: str, times: Any, start: float) -> Floats:
    """The times or probabilities at which `what` is asked for."""
    if what in _WHOLE:
        if times is not None:
            other = "rmst" if what == "mean" else "quantile"
            raise DataError(f"The {what} takes no times; leave them out, or ask for {other!r}.")
        return np.array([0.5])
    if times is None:
        raise DataError(f"Give the {'probabilities' if what == 'quantile' else 'times'} of {what}.")
    if what != "quantile":
        return as_times(times, start, strict=what in ("hazard", "density"))
    at = as_times(times, -np.inf)
    if not ((at > 0) & (at < 1)).all():
        raise DataError(f"A quantile needs probabilities between 0 and 1; got {times!r}.")
    return at
