"""Life tables set up for one method of handling the censorings."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.binned.life_tables import LifeTables
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.likelihoods import censored
from jaxsurv.likelihoods.binned import likelihood as binned
from jaxsurv.likelihoods.binned.nodes import Cells, Mesh, Stream
from jaxsurv.likelihoods.binned.within_bin import Spread
from jaxsurv.likelihoods.blocks import dealt
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.numerics.arrays import Floats, Ints, bucket
from jaxsurv.numerics.layout import Layout
from jaxsurv.numerics.objective import Objective
from jaxsurv.parametric.cohort_likelihood import CohortLikelihood, FitPlan
from jaxsurv.parametric.maximum_likelihood import FitOptions, MaximumFit, fit_cohort
from jaxsurv.parametric.specification import HazardSpec

METHODS = ("joint", "impute", "integrate", "midpoint", "all-midpoints")
ADDED = {"joint": binned.joint, "impute": binned.imputed, "integrate": binned.integrated}
_TOLERANCE = 1e-9
_MOST_PANELS = 50_000
_LEVELS = (0, 1, 2, 4, 6, 8)


class Scheme(NamedTuple):
    """A method with its options."""

    method: str
    spread: Spread
    shared_censoring: bool
    imputations: int
    seed: int
    stream: Stream

    def comparable(self, other: "Scheme") -> bool:
        """Whether the two have the same likelihood. Only imputation draws random numbers."""
        draws = [(s.imputations, s.seed) if s.method == "impute" else None for s in (self, other)]
        options = [(s.method, s.spread, s.shared_censoring) for s in (self, other)]
        return draws[0] == draws[1] and options[0] == options[1]


class TableLikelihood(CohortLikelihood):
    """A likelihood that integrates within the bins. For imputation, it is the expected one.

    Its cohort has the censorings at midpoints, which serves for knots and starting values.
    """

    def __init__(
        self,
        tables: LifeTables,
        rows: Ints,
        scheme: Scheme,
        plan: FitPlan,
        specs: Sequence[HazardSpec],
    ) -> None:
        super().__init__(plan, specs)
        self.tables, self.scheme, self.cells = tables, scheme, _cells(tables, scheme)
        seen, (law,) = self.cohort.seen, self.hazards.laws
        if law.effect == "aft" and law.terms[0] and not law.baseline.continuous:
            raise DataError(
                f'With effect="aft" the jumps of {specs[0].family} move through the bins, where '
                'they cannot be integrated. Use "ph" or "po", a Spline, or method="midpoint".'
            )
        assert isinstance(seen, censored.Intervals)
        at_starts = censored.prepare(seen._replace(left=tables.bins.start[rows]), self.designs)
        # The bins of a table share its survivors, so they stay in one block.
        self.layout = Layout(len(rows), 1, bucket(len(rows), 64))
        (self._rows,) = dealt(at_starts, self.layout)
        (self._design,) = self.structure.scaled(tables.matrices)
        self._built: dict[tuple[int, int], tuple[Objective, Mesh, Any]] = {}

    def objective(self, params: Floats, which: Ints | None = None) -> Objective:
        return self.meshed(params)[0]

    def meshed(self, params: Floats) -> tuple[Objective, Mesh, Any]:
        """The objective on the coarsest mesh that is accurate at `params`, and its block."""
        for level in _LEVELS:
            key = level, self._refinements
            if key not in self._built:
                self._built[key] = self._at_level(level)
            objective, mesh, _ = self._built[key]
            accurate = not objective(params[None]).error[0] > _TOLERANCE
            if accurate or len(mesh.panels.owner) > _MOST_PANELS:
                break
        return self._built[key]

    def _at_level(self, level: int) -> tuple[Objective, Mesh, Any]:
        derivatives = binned.DerivativesWith(ADDED[self.scheme.method])
        mesh = Mesh(self.tables.bins, self.cells, self.hazards.breaks(), level)
        block = self._rows, mesh.nodes(self._design, self._weights(mesh))
        objective = Objective(derivatives, self.layout, self.counts, self.hazards, [block], 1)
        return objective, mesh, block

    def _weights(self, mesh: Mesh) -> Floats:
        if self.scheme.method == "joint":
            return mesh.lengths()
        weights = mesh.probabilities(self.scheme.spread)
        counts = mesh.bins.censored[mesh.panels.owner]
        return weights * counts if self.scheme.method == "impute" else weights


def _cells(tables: LifeTables, scheme: Scheme) -> Cells:
    if scheme.method == "joint":
        return Cells.of(tables.bins, scheme.shared_censoring)
    return Cells.none(tables.bins)


def fit_tables(tables: LifeTables, scheme: Scheme, search: FitOptions) -> MaximumFit:
    """The maximum, unless a parameter has run to its boundary."""
    cohort, rows = tables.cohort(exact_deaths=scheme.method == "all-midpoints")
    if scheme.method in ("midpoint", "all-midpoints"):
        fitted = fit_cohort(cohort, search)
    elif (_cells(tables, scheme).cell >= 0).any():
        fitted = fit_cohort(
            cohort, search, functools.partial(TableLikelihood, tables, rows, scheme)
        )
    else:  # there is nothing to integrate, and anyone censored left at the start of a bin
        assert isinstance(cohort.seen, Intervals)
        seen = cohort.seen._replace(left=tables.bins.start[rows])
        fitted = fit_cohort(dataclasses.replace(cohort, seen=seen), search)
    baseline = fitted.problem.hazards.laws[0].baseline
    if fitted.floor_binds and not len(baseline.breaks()):
        raise ConvergenceError(
            f"The parameter {baseline.names[1]!r} of {fitted.problem.structure.specs[0].family} "
            "runs to its boundary at 0, so it has no estimate. Use another family."
        )
    return fitted._replace(notes=(*tables.notes, *_sparse(tables, scheme), *fitted.notes))


def _sparse(tables: LifeTables, scheme: Scheme) -> list[str]:
    """A censoring hazard that rests on a handful of subjects biases the fit, if many do."""
    if scheme.method != "joint" or scheme.shared_censoring or len(tables.labels) == 1:
        return []
    bins = tables.bins
    small = (np.bincount(bins.table, bins.events + bins.censored) < 20)[bins.table]
    unknown = bins.censored * bins.closed
    if unknown @ small <= 0.2 * unknown.sum():
        return []
    return [
        "Many censorings are in groups of under 20 subjects, each with censoring hazards of its "
        "own, which biases the fit. Give shared_censoring=True, or use fewer groups."
    ]
