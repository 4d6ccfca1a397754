"""Cox's regression."""

import os
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.arguments import as_times, choose
from jaxsurv.data.outcomes import RightCensored
from jaxsurv.data.ties import TIED, before, passed
from jaxsurv.errors import DataError
from jaxsurv.nonparametric import cox_tests
from jaxsurv.nonparametric.coefficients import Coefficients, Scaled, Semiparametric
from jaxsurv.nonparametric.cox_tests import CoxFit
from jaxsurv.nonparametric.curves import before_entry, held_level, read_question, tidy
from jaxsurv.nonparametric.kernels.partial_likelihood import Partial
from jaxsurv.nonparametric.kernels.ranges import coverage
from jaxsurv.nonparametric.kernels.ranked import Ranked
from jaxsurv.nonparametric.records import read_records
from jaxsurv.numerics.arrays import Floats
from jaxsurv.numerics.threads import one_blas_thread
from jaxsurv.remarks import few_clusters_note, warn
from jaxsurv.results.document import Stored, store_arrays
from jaxsurv.results.inference import LikelihoodRatio, critical_value, interval
from jaxsurv.results.leverage import thin_terms


@one_blas_thread()
def cox(
    data: pd.DataFrame,
    outcome: RightCensored,
    formula: str,
    *,
    strata: str | Sequence[str] | None = None,
    ties: str = "efron",
    weights: str | None = None,
    missing: str = "error",
    cluster: str | None = None,
    id: str | None = None,
) -> "Cox":
    """Fit proportional hazards by the partial likelihood. Risk sets are (entry, exit].

    Args:
        data: one row for each subject; or with `id`, for each spell from its entry to its time.
        outcome: the columns that hold what was observed.
        formula: the covariates, such as "age + sex".
        strata: columns whose groups each have a baseline of their own.
        ties: "efron" or "breslow".
        weights: a column of frequencies. A weight of k is k tied subjects, unlike in R's coxph.
        missing: "drop" leaves out the rows that lack a value that is needed.
        cluster: a column; errors allow for any dependence between rows that share its value.
        id: a column that names the subject of each row. It is the cluster too, unless another is
            given, if some subject has several events.

    >>> import jaxsurv as js
    >>> model = js.cox(js.datasets.load("cav"), js.RightCensored("time", "died"), "donor_age")
    >>> round(float(model.summary().loc["donor_age", "hazard_ratio"]), 3)
    1.017
    """
    choose(ties, ("efron", "breslow"), "ties= option")
    records = read_records(
        data, outcome, [RightCensored], strata, weights, missing, [formula], cluster, id
    )
    scaled = Scaled.of(records, formula)
    design = scaled.design(records.matrices[formula])
    partial = Partial(records.seen, design, records.group, ties == "efron")
    params, at = scaled.maximum(partial)
    cov, notes = np.linalg.inv(-at.hessian), []
    if (clusters := records.clusters) is not None:
        if not clusters.any():
            raise DataError(
                f"Column {cluster or id!r} has one cluster only; robust errors need many."
            )
        counts, sums = records.seen.weights, np.zeros((clusters.max() + 1, len(params)))
        np.add.at(sums, clusters, (cov @ partial.scores(params) * counts).T)
        cov, notes = sums.T @ sums, few_clusters_note(len(sums))
        warn(notes := notes + thin_terms(scaled.names, records.matrices[formula], counts, clusters))
    found = Coefficients.of(records, "ph", scaled, (params, cov, float(at.value)))
    found = found._replace(robust=clusters is not None, notes=tuple(notes))
    jumps = partial.jumps(params)
    terms = np.vstack([jumps.hazard, jumps.variance, jumps.slope])
    baselines = [
        Breslow(jumps.time[own], terms[:, own], _gaps(records.seen.take(rows)))
        for k, rows in enumerate(records.members())
        for own in [jumps.stratum == k]
    ]
    return Cox(found, baselines, fit=CoxFit(found, partial, records.seen))


class Breslow(NamedTuple):
    """One stratum's baseline."""

    times: Floats
    jumps: Floats  # [2 + terms, times]: the hazard, variance and slope of `partial.Jumps`
    gaps: Floats  # [gaps, 2]: the stretches within follow-up in which nobody is at risk

    def totals(self, start: float, at: Floats) -> Floats:
        """The sums of the jumps in (start, at]."""
        later = slice(before(self.times, start), None)
        sums = np.c_[np.zeros(len(self.jumps)), np.cumsum(self.jumps[:, later], axis=1)]
        return sums[:, passed(self.times[later], at)]

    def merged(self, at: Floats) -> "Breslow":
        """With the jumps between these sorted times added up."""
        at = at if self.times[:1].all() else np.r_[0, at]  # day 0 is no part of the first
        return self._replace(times=at, jumps=np.diff(self.totals(0, at), prepend=0))


def _gaps(seen: Ranked) -> Floats:
    first, end = seen.entry.min(), seen.left.max()
    at_risk = coverage(seen.entry, seen.left, np.ones(len(seen.left)), len(seen.times) - 1)
    changes = np.diff(np.r_[False, at_risk[first:end] < 0.5, False])
    return seen.times[first + np.flatnonzero(changes)].reshape(-1, 2)


class Cox(Semiparametric):
    """The result of `cox`."""

    _title = "Cox model"

    def __init__(
        self,
        coefficients: Coefficients,
        baselines: list[Breslow],
        merged: bool = False,
        fit: CoxFit | None = None,
    ) -> None:
        self._coefficients, self._baselines, self._merged = coefficients, baselines, merged
        self._fit = fit

    def proportionality(self, transform: str = "km") -> pd.DataFrame:
        """Test whether each term's effect changes with time, and last whether any does.

        The frame has `chi_square`, `df` and `p_value`, as R's cox.zph gives them. The change is
        along "km", the Kaplan-Meier risk, or along the "rank", "identity" or "log" of time. Like
        R's, the test takes the rows as independent, whatever the clusters.
        """
        return cox_tests.proportionality(self._with_data(), transform)

    def likelihood_ratio(self, other: "Cox | None" = None) -> LikelihoodRatio:
        """The test against a nested model of the same data; by default, one without covariates."""
        if not isinstance(other, Cox | None):
            raise DataError(f"Give another result of jaxsurv.cox, not a {type(other).__name__}.")
        return cox_tests.likelihood_ratio(
            self._with_data(), None if other is None else other._with_data()
        )

    def _with_data(self) -> CoxFit:
        if self._fit is None:
            raise DataError("This needs the data, which a saved model does not hold; fit it again.")
        return self._fit

    def save(self, path: str | os.PathLike[str], *, times: Any = None) -> None:
        """Write the model as JSON, for `jaxsurv.load`.

        The baseline has a step at each event time, and from the steps' variances the covariates
        of single subjects can be worked out. For a file that is to be shared, give the few
        `times` at which it is to predict: it then keeps only the sums between them.
        """
        if times is None:
            super().save(path)
            if not self._merged:
                warnings.warn(
                    "The file has the baseline's step at every event time, from which single "
                    "subjects' covariates can be worked out. For a file to share, use "
                    "model.save(path, times=...) in Python.",
                    stacklevel=2,
                )
            return
        at = np.unique(as_times(times, strict=True))
        self._require_kept(at)
        Cox(self._coefficients, [each.merged(at) for each in self._baselines], True).save(path)

    def predict(
        self,
        what: str,
        times: Any,
        newdata: pd.DataFrame | None = None,
        *,
        start: float | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """A frame of `time, estimate, se, lower, upper` for each `row` of `newdata`.

        `what` is "survival", "cif" or "cumulative_hazard", for someone free of the event at
        `start`. Intervals are made on the log of the cumulative hazard.
        """
        known = ("survival", "cif", "cumulative_hazard")
        at, origin = read_question(what, known, times, start, level)
        start = start and origin
        (design, strata), z = self._new_rows(newdata), critical_value(level)
        fit = self._coefficients
        baselines = {k: self._baseline(k, at, start) for k in np.unique(strata)}

        def frame(x: Floats, stratum: int) -> pd.DataFrame:
            hazard, variance, slope = baselines[stratum]
            risk, gradient = np.exp(fit.params @ x), np.outer(hazard, x) - slope.T
            se = risk * np.sqrt(variance + (gradient @ fit.cov * gradient).sum(axis=1))
            found = np.array([risk * hazard, *interval(risk * hazard, z * se, None)])
            if what != "cumulative_hazard":
                se = se * np.exp(-found[0])
                found = np.exp(-found[[0, 2, 1]]) if what == "survival" else -np.expm1(-found)
            return tidy(
                what, at, {"estimate": found[0], "se": se, "lower": found[1], "upper": found[2]}
            )

        return self._by_row(list(map(frame, design.T, strata)), newdata)

    @property
    def _step_times(self) -> Floats:
        if self._merged:
            raise DataError(
                "This model was saved for a few times only, so it has no curve to draw."
            )
        return np.unique(np.concatenate([baseline.times for baseline in self._baselines]))

    def _document(self) -> Stored:
        own = {"merged": self._merged, "baselines": [*map(store_arrays, self._baselines)]}
        return {"kind": "cox"} | super()._document() | own

    def _require_kept(self, at: Floats) -> None:
        kept = self._baselines[0].times
        if self._merged and not np.isclose(at[:, None], np.r_[0, kept], TIED, 0).any(axis=1).all():
            listed = ", ".join(f"{time:g}" for time in kept)
            raise DataError(f"This model was saved for the times {listed}; use only those.")

    def _baseline(
        self, stratum: int, at: Floats, given: float | None
    ) -> tuple[Floats, Floats, Floats]:
        """The hazard, its variance and its slope, summed over (start, at]."""
        baseline, (first, end) = self._baselines[stratum], self._coefficients.spans[stratum]
        start, gaps = given or 0, baseline.gaps
        self._require_kept(np.r_[start, at])
        warn([*before_entry(first, given), *held_level(end, at)])
        warn(
            f"Nobody is at risk just after time {time:g}, so the curve is unidentified there."
            for time in gaps[(gaps[:, 1] > start) & (gaps[:, 0] < at.max())][:1, 0]
        )
        totals = baseline.totals(start, at)
        return totals[0], totals[1], totals[2:]
