"""Cox's regression."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.arguments import as_times, choose
from jaxsurv.data.labels import group_prefixes
from jaxsurv.data.outcomes import RightCensored
from jaxsurv.data.ties import TIED
from jaxsurv.errors import DataError
from jaxsurv.nonparametric import cox_tests
from jaxsurv.nonparametric.breslow import Breslow, baselines_of
from jaxsurv.nonparametric.coefficients import Coefficients, Scaled, Semiparametric
from jaxsurv.nonparametric.cox_tests import CoxFit
from jaxsurv.nonparametric.curves import read_question, tidy
from jaxsurv.nonparametric.kernels.partial_likelihood import Partial
from jaxsurv.nonparametric.records import Records, read_records
from jaxsurv.nonparametric.support import Reading
from jaxsurv.numerics.arrays import Floats
from jaxsurv.numerics.threads import one_blas_thread
from jaxsurv.remarks import few_clusters_note, warn
from jaxsurv.results.document import VERSIONED, Stored
from jaxsurv.results.inference import LikelihoodRatio, critical_value, interval
from jaxsurv.results.leverage import thin_terms

# Why a baseline has no robust variance, by its number of clusters: not saved, one, or more.
_NOT_ROBUST = (
    "since an earlier release saved this model. Fit it again to allow for the clusters.",
    "since the stratum is all of one cluster. The prediction is for that cluster alone.",
    "since the file allows for clusters only from time 0. Fit the model again, and save it with "
    "times= that include this start.",
)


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
            They share their row's cluster, unless the cluster is the `id`.
        missing: "drop" leaves out the rows that lack a value that is needed.
        cluster: a column; standard errors, of predictions too, and the tests of proportionality
            allow for any dependence between rows that share its value.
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
    partial = Partial(records.seen, scaled.design_of(records), records.group, ties == "efron")
    params, at = scaled.maximum(partial)
    cov, notes, influences = np.linalg.inv(-at.hessian), [*records.notes], None
    if (clusters := records.independent) is not None:
        if clusters.number == 1:
            raise DataError(
                f"Column {cluster or id!r} has one cluster only; robust errors need many."
            )
        influences = cov @ clusters.totals(partial.scores(params))
        cov = influences @ influences.T
        notes += few_clusters_note(clusters.number) + _thin_terms(records, formula, scaled)
    warn(notes)
    found = Coefficients.of(records, "ph", scaled, (params, cov, float(at.value)))
    found = found._replace(robust=clusters is not None, notes=tuple(notes))
    baselines = baselines_of(records, partial, params, influences)
    return Cox(found, baselines, fit=CoxFit(found, partial, records))


def _thin_terms(records: Records, formula: str, scaled: Scaled) -> list[str]:
    matrix = records.matrices[formula][scaled.places(records.designs[formula])]
    weights, copies = records.seen.weights, None
    if records.clusters_are_subjects:
        copies = pd.Series(weights).groupby(records.clusters).max().to_numpy()
    return thin_terms(scaled.names, matrix, weights, records.clusters, copies)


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
        self._fit, self._records = fit, None if fit is None else fit.records

    def proportionality(self, transform: str = "km", *, robust: bool = True) -> pd.DataFrame:
        """Test whether each term's effect changes with time, and last whether any does.

        The frame has `chi_square`, `df` and `p_value`, as R's cox.zph gives them. The change is
        along "km", the Kaplan-Meier risk, or along the "rank", "identity" or "log" of time. The
        test allows for any clusters; without `robust` it takes rows as independent, as R's does.
        """
        return cox_tests.proportionality(self._with_data(), transform, robust)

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
        (design, strata), z = self._new_rows(newdata), critical_value(level)
        fit, wanted = self._coefficients, np.unique(strata)
        self._require_kept(np.r_[origin, at])
        readings = [
            Reading(k, at, interrupted=len(self._baselines[k].interruptions(origin, at)) > 0)
            for k in wanted
        ]
        warn(self._support.remarks(what, start, readings, strict=True, newdata=newdata))
        prefixes = group_prefixes(fit.labels)
        baselines = {k: self._baseline(self._baselines[k], prefixes[k], at, origin) for k in wanted}

        def frame(x: Floats, stratum: int) -> pd.DataFrame:
            hazard, variance, slope, covariance = baselines[stratum]
            risk, gradient = np.exp(fit.params @ x), np.outer(hazard, x) - slope.T
            shared = ((gradient @ fit.cov + 2 * covariance.T) * gradient).sum(axis=1)
            se = risk * np.sqrt(np.maximum(variance + shared, 0))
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
        own: Stored = {"merged": self._merged, "baselines": [x.stored() for x in self._baselines]}
        own |= {VERSIONED: 3} if self._baselines[0].clusters else {}
        return {"kind": "cox"} | super()._document() | own

    def _require_kept(self, at: Floats) -> None:
        kept = self._baselines[0].times
        if self._merged and not np.isclose(at[:, None], np.r_[0, kept], TIED, 0).any(axis=1).all():
            listed = ", ".join(f"{time:g}" for time in kept)
            raise DataError(f"This model was saved for the times {listed}; use only those.")

    def _baseline(
        self, baseline: Breslow, prefix: str, at: Floats, start: float
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The hazard in (start, at], its variance, slope, and covariance with the coefficients."""
        if len(gaps := baseline.interruptions(start, at)):
            note = f"Nobody is at risk just after time {gaps[0, 0]:g}, so the curve is unidentified"
            warn([f"{prefix}{note} there. Give start={gaps[-1, 1]:g} or later."])
        totals = baseline.totals(baseline.jumps, start, at)
        hazard, variance, slope = totals[0], totals[1], totals[2:]
        if (robust := baseline.robust_variance(start, at)) is not None:
            few = few_clusters_note(int(baseline.clusters))
            warn(prefix + note for note in few if note not in self.notes)
            return hazard, robust, slope, baseline.totals(baseline.covariances, start, at)
        if self._coefficients.robust:
            cause = _NOT_ROBUST[min(int(baseline.clusters), 2)]
            warn([f"{prefix}The baseline's standard error takes the rows as independent, {cause}"])
        return hazard, variance, slope, np.zeros_like(slope)
