"""Cox's regression."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.data.outcomes import RightCensored
from jaxsurv.data.records import Records, read_records
from jaxsurv.data.table import choose
from jaxsurv.estimators.nonparametric.curves import before_entry, held_level, read_question, tidy
from jaxsurv.estimators.nonparametric.regression import Scaled, Semiparametric
from jaxsurv.estimators.results import critical_value, interval, warn
from jaxsurv.likelihoods.partial import Partial
from jaxsurv.likelihoods.ranked import TIED, passed
from jaxsurv.numerics.arrays import Floats
from jaxsurv.numerics.ranges import coverage
from jaxsurv.numerics.threads import one_blas_thread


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
) -> "Cox":
    """Fit proportional hazards by the partial likelihood. Risk sets are (entry, exit].

    Args:
        data: one row for each subject.
        outcome: the columns that hold what was observed.
        formula: the covariates, such as "age + sex".
        strata: columns whose groups each have a baseline of their own.
        ties: "efron" or "breslow".
        weights: a column of frequencies. A weight of k is k tied subjects, unlike in R's coxph.
        missing: "drop" leaves out the rows that lack a value that is needed.

    >>> import jaxsurv as js
    >>> model = js.cox(js.datasets.load("cav"), js.RightCensored("time", "died"), "donor_age")
    >>> round(float(model.summary().loc["donor_age", "hazard_ratio"]), 3)
    1.017
    """
    choose(ties, ("efron", "breslow"), "ties= option")
    records = read_records(data, outcome, [RightCensored], strata, weights, missing, [formula])
    return Cox(records, formula, ties == "efron")


class Cox(Semiparametric):
    """The result of `cox`."""

    _title, _effect = "Cox model", "ph"

    def __init__(self, records: Records, formula: str, efron: bool) -> None:
        self._records, self._formula, self._scaled = records, formula, Scaled.of(records, formula)
        design = self._scaled.design(records.matrices[formula])
        partial = Partial(records.seen, design, records.group, efron)
        self._params, at = self._scaled.maximum(partial)
        self._loglik, self._cov = float(at.value), np.linalg.inv(-at.hessian)
        self._jumps = partial.jumps(self._params)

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
        at, _ = read_question(what, known, times, start, level)
        (design, strata), z = self._new_rows(newdata), critical_value(level)
        baselines = {k: self._baseline(k, at, start) for k in np.unique(strata)}

        def frame(x: Floats, stratum: int) -> pd.DataFrame:
            hazard, variance, slope = baselines[stratum]
            risk, gradient = np.exp(self._params @ x), np.outer(hazard, x) - slope.T
            se = risk * np.sqrt(variance + (gradient @ self._cov * gradient).sum(axis=1))
            found = np.array([risk * hazard, *interval(risk * hazard, z * se, None)])
            if what != "cumulative_hazard":
                se = se * np.exp(-found[0])
                found = np.exp(-found[[0, 2, 1]]) if what == "survival" else -np.expm1(-found)
            return tidy(
                what, at, {"estimate": found[0], "se": se, "lower": found[1], "upper": found[2]}
            )

        return self._by_row(list(map(frame, design.T, strata)), newdata)

    def _baseline(
        self, stratum: int, at: Floats, given: float | None
    ) -> tuple[Floats, Floats, Floats]:
        """The sums of the jumps in (start, at]."""
        seen, jumps, start = (
            self._records.seen.take(self._records.group == stratum),
            self._jumps,
            given or 0,
        )
        first, end = seen.times[[seen.entry.min(), seen.left.max()]]
        warn([*before_entry(first, given), *held_level(end, at)])
        unseen = coverage(seen.entry, seen.left, np.ones(len(seen.left)), len(seen.times) - 1) < 0.5
        unseen &= (seen.times[1:] > max(start, first)) & (seen.times[:-1] < min(at.max(), end))
        if unseen.any():
            time = seen.times[unseen.argmax()]
            warn(
                [f"Nobody is at risk just after time {time:g}, so the curve is unidentified there."]
            )
        own = (jumps.stratum == stratum) & (jumps.time > start * (1 + TIED))
        terms = np.vstack([jumps.hazard, jumps.variance, jumps.slope])[:, own]
        totals = np.c_[np.zeros(len(terms)), np.cumsum(terms, axis=1)][
            :, passed(jumps.time[own], at)
        ]
        return totals[0], totals[1], totals[2:]
