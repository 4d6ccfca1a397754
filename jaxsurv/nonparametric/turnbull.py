"""Turnbull's estimator."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.data.labels import group_prefixes
from jaxsurv.data.outcomes import IntervalCensored, RightCensored
from jaxsurv.nonparametric.bootstrap import bootstrap, read_bootstrap
from jaxsurv.nonparametric.curves import Curve, CurveOutline, read_question, with_bands
from jaxsurv.nonparametric.kernels.npmle import Estimate, npmle
from jaxsurv.nonparametric.kernels.steps import OF_STEPS, Steps
from jaxsurv.nonparametric.records import Records, read_records
from jaxsurv.remarks import warn


def turnbull(
    data: pd.DataFrame,
    outcome: IntervalCensored | RightCensored,
    *,
    by: str | Sequence[str] | None = None,
    weights: str | None = None,
    missing: str = "error",
    bootstrap: int = 200,
    seed: int = 0,
) -> "Turnbull":
    """The nonparametric maximum-likelihood curve of censored and truncated times (Turnbull 1976).

    Args:
        data: one row for each subject.
        outcome: the columns that hold what was observed.
        by: columns whose groups each get a curve.
        weights: a column of frequencies.
        missing: "drop" leaves out the rows that lack a value that is needed.
        bootstrap: samples for the bands of `predict`, drawn at its first call; 0 for no bands.
        seed: for those.

    >>> data = pd.DataFrame({"left": [0, 0, 0, 6], "right": [5, 7, 8, 10]})
    >>> turnbull(data, IntervalCensored("left", "right")).masses.round(6)
       left  right  mass
    0   0.0    5.0   0.5
    1   6.0    7.0   0.5
    """
    sizes = read_bootstrap(bootstrap, seed)
    records = read_records(data, outcome, (IntervalCensored, RightCensored), by, weights, missing)
    curve = Turnbull(records.merged(), *sizes)
    warn(curve._notes)
    return curve


class Turnbull(Curve):
    """The result of `turnbull`."""

    _name = "Turnbull"

    def __init__(self, records: Records, samples: int, seed: int) -> None:
        self._records, self._samples, self._seed = records, samples, seed
        self._estimates = _estimates(records)
        self._notes = [
            f"{prefix}Truncation leaves the curve unidentified across ({gap[0]:g}, {gap[1]:g}], "
            "which nobody at risk is known to have passed, so its two sides have no common scale. "
            "Use a parametric fit, or under delayed entry, predict from a later start."
            for prefix, (*_, gap) in zip(
                group_prefixes(records.labels), self._estimates, strict=True
            )
            if gap
        ]

    @property
    def loglik(self) -> float:
        """Summed over the groups. An exact time counts with the probability of its point."""
        return sum(estimate.loglik for estimate in self._estimates)

    @property
    def converged(self) -> bool:
        """True: an estimate that misses its optimality conditions raises `ConvergenceError`."""
        return True

    @property
    def masses(self) -> pd.DataFrame:
        """The intervals (`left`, `right`] that have `mass`. Equal ends are a point."""
        return self.summary().drop(columns="survival")

    @property
    def outline(self) -> CurveOutline:
        return super().outline._replace(steps=[each.steps for each in self._estimates])

    def summary(self) -> pd.DataFrame:
        """`masses`, with the `survival` at the end of each. Within one, it is undetermined."""

        def table(steps: Steps) -> pd.DataFrame:
            columns = {"left": steps.left, "right": steps.right, "mass": steps.masses}
            frame = pd.DataFrame(columns | {"survival": np.exp(-np.cumsum(steps.jumps))})
            return frame[frame["mass"] > 0]

        return self._by_group([table(estimate.steps) for estimate in self._estimates])

    def predict(
        self, what: str, times: Any = None, *, start: float | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """A frame of `time, estimate, se, lower, upper` for each group.

        The data do not say where within an interval its mass lies. The `estimate` spreads it
        evenly; `least` and `most` are the extremes, and `undetermined` says that they differ.

        Args:
            what: "survival", "cif", "rmst", "rmtl", "quantile" or "median".
            times: one or several; for "quantile" the risks, and none for "median".
            start: for those still free of the event then.
            level: of the pointwise bootstrap bands.
        """
        at, origin = read_question(what, OF_STEPS, times, start, level)
        self._warn_of_unseen_time(what, start)

        def frame(k: int, estimate: Estimate) -> pd.DataFrame:
            def bounds(steps: Steps) -> np.ndarray:
                return steps.bounds(what, at, origin)

            if origin:
                estimate.steps.require_start(origin)
            return with_bands(
                what, at, bounds, estimate.steps, [s[k] for s in self._resampled], level
            )

        return self._by_group([frame(k, each) for k, each in enumerate(self._estimates)])

    @functools.cached_property
    def _resampled(self) -> list[list[Steps]]:
        samples = self._records.resamples(self._samples, self._seed)
        return bootstrap(lambda sample: [each.steps for each in _estimates(sample)], samples)

    def _heading(self) -> list[str]:
        return [f"Turnbull estimate of {self.n} subjects: log-likelihood {self.loglik:.3f}"]

    def _table(self, level: float = 0.95) -> pd.DataFrame:
        return self.summary()


def _estimates(records: Records) -> list[Estimate]:
    return [npmle(records.seen.take(rows)) for rows in records.members()]
