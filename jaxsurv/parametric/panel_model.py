"""The result of `fit` for a table of visits, which can be set beside what was seen."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.arguments import as_times, check_start
from jaxsurv.data.outcomes import Panel
from jaxsurv.data.panel.times import scale_note
from jaxsurv.data.table import Table
from jaxsurv.data.ties import TIED
from jaxsurv.errors import DataError
from jaxsurv.estimands.average import Average
from jaxsurv.families.graph import as_written
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.nonparametric.kernels.prevalence import MidpointPaths
from jaxsurv.numerics.arrays import Floats, in_float64
from jaxsurv.parametric.maximum_likelihood import MaximumFit
from jaxsurv.parametric.model import Model
from jaxsurv.parametric.prediction import Population
from jaxsurv.remarks import warn

# With the state known for a smaller share of those at risk, the observed shares are guesses.
_FEW_KNOWN = 0.1


class PanelModel(Model):
    """A multi-state model fitted to visits."""

    @property
    def notes(self) -> tuple[str, ...]:
        outcome = self._problem.cohort.outcome
        assert isinstance(outcome, Panel)
        return (*scale_note(outcome, Table(self._data)), *super().notes)

    def moves(self) -> pd.DataFrame:
        """How often each state or code, by row, was followed by each other, at the next visit."""
        seen, size = self._visits, len(self._visits.codes)
        pairs = seen.before(seen.spells.code, seen.first) * size + seen.spells.code
        counts = np.bincount(pairs, self._problem.cohort.subjects[seen.owner], size**2)
        order = [*seen.graph.shown, *range(len(seen.graph.states), size)]
        table = counts.reshape(size, size)[np.ix_(order, order)].astype(int)
        labels = as_written(seen.codes)
        frame = pd.DataFrame(
            table, *(pd.Index([labels[k] for k in order], name=x) for x in ("from", "to"))
        )
        return frame[
            [k < seen.graph.transient or row.any() for k, row in zip(order, table, strict=True)]
        ]

    @in_float64
    def prevalence(self, times: Any, *, start: float | None = None) -> pd.DataFrame:
        """A frame of `state, time, observed, expected, at_risk`, for those followed at `start`.

        The observed share is Aalen and Johansen's estimate, with each unseen move midway between
        its visits. That misses brief stays, so it is a rough guide. A row with a censored code is
        shared among its states, by the moves of other subjects at that time. The expected share is
        the subjects' average prediction from their states at the start, which is by default the
        first visit of all, with the covariates of their first visits.
        """
        seen, structure, counts = self._visits, self._structure, self._problem.counts
        start = structure.earliest if start is None else check_start(start) or 0.0
        at, paths, shown = as_times(times, start), MidpointPaths.of(seen, counts), seen.graph.shown
        weights = paths.weights_at(opening := start * (1 + TIED))
        if not weights.any():
            raise DataError(f"Nobody is followed at time {start:g}; give another start.")
        first = weights.sum(axis=1) / weights.sum()
        expected, names = 0.0, tuple(("states", k) for k in shown)
        for k in np.flatnonzero(first).tolist():
            there = weights[k] > 0
            designs = tuple(design[:, there] for design in self._problem.designs)
            mean = Average(
                structure.query(names, start, at, k), *Population.of(designs, weights[k, there])
            )
            expected += first[k] * mean.values(self._params[None])[0]
        observed = paths.occupancy(first, opening, at * (1 + TIED))
        # Risk sets are (entry, exit], but at the start they hold those who are followed from it.
        before = np.maximum(at * (1 - TIED), np.nextafter(opening, np.inf))
        at_risk, known = (paths.at_risk(before, each).round(6) for each in (False, True))
        warn(_mostly_coded(at[known < _FEW_KNOWN * at_risk]))
        columns = {
            "state": np.repeat([seen.graph.values[k] for k in shown], len(at)),
            "time": np.tile(at, len(shown)),
            "observed": np.where(at <= seen.end * (1 + TIED), observed[shown], np.nan).ravel(),
            "expected": expected,
            "at_risk": np.tile(at_risk, len(shown)),
        }
        return pd.DataFrame(columns)

    @property
    def _visits(self) -> Visits:
        seen = self._problem.cohort.seen
        assert isinstance(seen, Visits)
        return seen


def _mostly_coded(times: Floats) -> list[str]:
    if not len(times):
        return []
    when = f"time {times[0]:g}"
    if np.ptp(times):
        when = f"times between {times.min():.4g} and {times.max():.4g}"
    return [
        f"At {when}, over {1 - _FEW_KNOWN:.0%} of those at risk have a censored code. The data "
        "give the total of that code's states, but hardly the observed share of each, so do not "
        "judge the model by those."
    ]


def model_of(fitted: MaximumFit, data: pd.DataFrame, robust: bool) -> Model:
    """The result of a fit of these data."""
    cohort = fitted.problem.cohort
    return (Model if cohort.panel is None else PanelModel)(fitted, cohort.own_rows(data), robust)
