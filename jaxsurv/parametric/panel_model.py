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
from jaxsurv.numerics.arrays import in_float64
from jaxsurv.parametric.maximum_likelihood import MaximumFit
from jaxsurv.parametric.model import Model
from jaxsurv.parametric.prediction import Population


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
        its visits. That misses brief stays, so it is a rough guide. The expected share is the
        subjects' average prediction from their states at the start, which is by default the first
        visit of all, with the covariates of their first visits.
        """
        seen, structure, counts = self._visits, self._structure, self._problem.counts
        start = structure.earliest if start is None else check_start(start) or 0.0
        at, paths, shown = as_times(times, start), MidpointPaths.of(seen, counts), seen.graph.shown
        state = paths.states_at(start * (1 + TIED))
        if not (total := counts @ (state >= 0)):
            raise DataError(f"Nobody is followed at time {start:g}; give another start.")
        first = np.bincount(state + 1, counts, len(shown) + 1)[1:] / total
        expected, names = 0.0, tuple(("states", k) for k in shown)
        for k in np.flatnonzero(first).tolist():
            designs = tuple(design[:, state == k] for design in self._problem.designs)
            mean = Average(
                structure.query(names, start, at, k), *Population.of(designs, counts[state == k])
            )
            expected += first[k] * mean.values(self._params[None])[0]
        observed, at_risk = paths.occupancy(first, start * (1 + TIED), at * (1 + TIED))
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


def model_of(fitted: MaximumFit, data: pd.DataFrame, robust: bool) -> Model:
    """The result of a fit of these data."""
    cohort = fitted.problem.cohort
    return (Model if cohort.panel is None else PanelModel)(fitted, cohort.own_rows(data), robust)
