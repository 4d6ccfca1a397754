"""The Kaplan-Meier and Aalen-Johansen estimators."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.arguments import check_start
from jaxsurv.data.frames import as_frame
from jaxsurv.data.labels import group_prefixes
from jaxsurv.data.outcomes import CompetingRisks, RightCensored
from jaxsurv.data.ties import before
from jaxsurv.nonparametric.curves import Curve, read_question, tidy
from jaxsurv.nonparametric.kernels.product_limit import ProductLimit, Target
from jaxsurv.nonparametric.kernels.ranges import coverage
from jaxsurv.nonparametric.kernels.ranked import Ranked
from jaxsurv.nonparametric.records import Records, read_records
from jaxsurv.nonparametric.support import Reading, held_level
from jaxsurv.numerics.arrays import Floats
from jaxsurv.remarks import collecting, warn
from jaxsurv.results.inference import critical_value, interval

_KNOWN = ("survival", "cif", "rmst", "rmtl", "cumulative_hazard", "quantile", "median")


def kaplan_meier(
    data: pd.DataFrame,
    outcome: RightCensored,
    *,
    by: str | Sequence[str] | None = None,
    weights: str | None = None,
    missing: str = "error",
) -> "Incidence":
    """The Kaplan-Meier curve, with Greenwood's variance. Risk sets are (entry, exit].

    Args:
        data: one row for each subject.
        outcome: the columns that hold what was observed.
        by: columns whose groups each get a curve.
        weights: a column of frequencies.
        missing: "drop" leaves out the rows that lack a value that is needed.

    >>> data = pd.DataFrame({"time": [1, 2, 3, 4], "died": [1, 0, 1, 0]})
    >>> kaplan_meier(data, RightCensored("time", "died")).predict("survival", 3)["estimate"].item()
    0.375
    """
    return Incidence(data, read_records(data, outcome, [RightCensored], by, weights, missing))


def aalen_johansen(
    data: pd.DataFrame,
    outcome: CompetingRisks | RightCensored,
    *,
    by: str | Sequence[str] | None = None,
    weights: str | None = None,
    missing: str = "error",
) -> "Incidence":
    """The cumulative incidence of each competing cause. The arguments are as in `kaplan_meier`.

    Variances are by the infinitesimal jackknife, which is Greenwood's if all enter together.
    """
    kinds = CompetingRisks, RightCensored
    return Incidence(data, read_records(data, outcome, kinds, by, weights, missing))


class Incidence(Curve):
    """The result of `kaplan_meier` or `aalen_johansen`."""

    def __init__(self, data: pd.DataFrame, records: Records) -> None:
        self._data, self._records = as_frame(data).copy(), records
        self._name = "Aalen-Johansen" if records.causes else "Kaplan-Meier"
        pairs = zip(group_prefixes(records.labels), self._groups, strict=True)
        self._notes = [prefix + note for prefix, seen in pairs for note in _empty_risk_set(seen)]
        self._notes += records.notes
        warn(self._notes)

    def summary(self, *, start: float | None = None) -> pd.DataFrame:
        """At each event `time`: `at_risk`, `events`, `survival`, `se`, and any `cif_<cause>`.

        With a `start`, it is for those still free of events then.
        """
        origin = check_start(start) or 0.0

        def table(curve: ProductLimit) -> pd.DataFrame:
            counts = {"at_risk": curve.at_risk.astype(int), "events": curve.deaths.astype(int)}
            survival, se = self._estimates(curve, "survival", None, curve.times, origin)
            causes = enumerate(self._records.causes)
            risks = {f"cif_{label}": curve.risks(k, curve.times)[0] for k, label in causes}
            return pd.DataFrame(
                {"time": curve.times, **counts, "survival": survival, "se": se, **risks}
            )

        return self._by_group([table(ProductLimit(seen, origin)) for seen in self._groups])

    def predict(
        self, what: str, times: Any = None, *, start: float | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """A frame of `time, estimate, se, lower, upper` for each group, and for each `cause`.

        Args:
            what: "survival", "cif", "rmst", "rmtl", "cumulative_hazard" (Nelson-Aalen),
                "quantile" or "median". A quantile or limit that is not reached is NaN.
            times: one or several; for "quantile" the risks, and none for "median".
            start: for those still free of events then. Means count from it.
            level: of the intervals, which are made on the logit scale, or else the log.
        """
        at, origin = read_question(what, _KNOWN, times, start, level)
        z, causes = critical_value(level), self._records.causes
        by_cause = causes and what in ("cif", "rmtl", "cumulative_hazard")
        most = {"cumulative_hazard": None, "rmst": at - origin, "rmtl": at - origin}.get(what, 1)

        def frame(curve: ProductLimit, cause: int | None) -> pd.DataFrame:
            if what in ("quantile", "median"):
                return tidy(what, at, self._quantiles(curve, at, z))
            estimate, se = self._estimates(curve, what, cause, at, origin)
            lower, upper = interval(estimate, z * se, most)
            found = tidy(what, at, {"estimate": estimate, "se": se, "lower": lower, "upper": upper})
            if cause is not None:
                found.insert(0, "cause", causes[cause])
            return found

        frames, readings = [], []
        for group, seen in enumerate(self._groups):
            curve = ProductLimit(seen, origin)
            frames.append(
                pd.concat([frame(curve, k) for k in (range(len(causes)) if by_cause else [None])])
            )
            readings.append(Reading.of(group, what, frames[-1:], bool(curve.survival[-1])))
        self._warn_of_gaps(what, start, readings)
        return self._by_group(frames)

    def _estimates(
        self, curve: ProductLimit, what: str, cause: int | None, at: Floats, start: float
    ) -> tuple[Floats, Floats]:
        """Estimates and their standard errors."""
        if what == "cumulative_hazard":
            estimate, variance = curve.nelson_aalen(cause, at)
            return estimate, np.sqrt(variance)
        if time_lost := what in ("rmst", "rmtl"):
            estimate, variance = np.array([curve.estimate(Target(cause, t, True)) for t in at]).T
        else:
            estimate, variance = curve.risks(cause, at)
        if self._records.causes and curve.low.any():
            variance = curve.jackknife_variances(cause, time_lost, at)
        if what in ("survival", "cif") and cause is None:  # Greenwood's formula is then 0 / 0
            variance = np.where(estimate == 1, np.nan, variance)
        whole = {"survival": 1, "rmst": at - start}.get(what)
        return estimate if whole is None else whole - estimate, np.sqrt(variance)

    def _quantiles(self, curve: ProductLimit, risks: Floats, z: float) -> dict[str, Floats]:
        """Where the curve and its limits reach the risks; the middle, if it is level there."""
        risk, variance = curve.risks(None, curve.times)
        lower, upper = interval(risk, z * np.sqrt(variance), 1)
        times = np.r_[curve.times, np.nan]

        def reached(values: Floats, slack: float) -> Floats:
            return times[np.searchsorted(np.maximum.accumulate(values), risks + slack)]

        first, last = reached(risk, -1e-10), reached(risk, 1e-10)
        last = np.where(np.isnan(last), curve.seen.times[curve.seen.left.max()], last)
        limits = {"lower": reached(upper, 0), "upper": reached(np.where(risk < 1, lower, 0), 0)}
        return {"estimate": (first + last) / 2, "se": risks * np.nan, **limits}

    def _heading(self) -> list[str]:
        return [f"{self._name} estimate of {self.n} subjects"]

    def _table(self, level: float = 0.95) -> pd.DataFrame:
        with collecting([]):  # the notes say for whom each curve is
            return self._medians(level, None)

    def _medians(self, level: float, start: float | None) -> pd.DataFrame:
        """With the numbers of subjects and events after the `start`."""
        medians = self.predict("median", start=start, level=level)[["estimate", "lower", "upper"]]
        later = (s.take(s.left >= before(s.times, start or 0)) for s in self._groups)
        counts = [
            pd.DataFrame({"subjects": [int(s.weights.sum())], "events": int(s.weights @ s.event)})
            for s in later
        ]
        return self._by_group(counts).join(medians.rename(columns={"estimate": "median"}))


def beyond_follow_up(curve: ProductLimit, at: Floats) -> list[str]:
    """The remark on times at which the curve is unknown, if there are any."""
    return held_level(curve.seen.times[curve.seen.left.max()], at) if curve.survival[-1] else []


def _empty_risk_set(seen: Ranked) -> list[str]:
    """The remark on a time that nobody is followed through, though others enter after it."""
    first, last = seen.entry.min(), seen.entry.max()
    if first == last:
        return []
    reach = np.maximum(seen.left + ~seen.event - 1, seen.entry)
    # Place k holds those who are at risk up to time k + 1 and do not have the event by then.
    through = coverage(seen.entry, reach, np.ones(len(reach)), len(seen.times))[first:last]
    if through.min() > 0.5:
        return []
    time = seen.times[first + (through < 0.5).argmax() + 1]
    return [
        f"Nobody at risk is followed through time {time:g}, though others enter then or later, so "
        "the curve after it is unidentified. Predict from a later start."
    ]
