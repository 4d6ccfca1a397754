"""Turnbull's estimator."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.arguments import check_start
from jaxsurv.data.labels import group_prefixes
from jaxsurv.data.outcomes import IntervalCensored, RightCensored
from jaxsurv.nonparametric.bootstrap import bootstrap, read_bootstrap
from jaxsurv.nonparametric.curves import Curve, CurveOutline, read_question, with_bands
from jaxsurv.nonparametric.kernels.npmle import Estimate, npmle
from jaxsurv.nonparametric.kernels.steps import OF_STEPS, Steps
from jaxsurv.nonparametric.records import Records, read_records
from jaxsurv.nonparametric.support import Reading
from jaxsurv.remarks import warn

# Groups' curves are of one thing if none has more than this mass after another's last cutoff.
_SLIGHT_MASS = 0.05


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
        self._notes += records.notes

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

    def summary(self, *, start: float | None = None) -> pd.DataFrame:
        """`masses`, with the `survival` at the end of each. Within one, it is undetermined.

        With a `start`, they are for those still free of the event then.
        """
        origin = check_start(start)

        def table(steps: Steps) -> pd.DataFrame:
            if origin:
                steps.require_start(origin)
                steps = steps.after(origin)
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

        def frame(k: int, estimate: Estimate) -> pd.DataFrame:
            def bounds(steps: Steps) -> np.ndarray:
                return steps.bounds(what, at, origin)

            if origin:
                estimate.steps.require_start(origin)
            return with_bands(
                what, at, bounds, estimate.steps, [s[k] for s in self._resampled], level
            )

        frames = [frame(k, each) for k, each in enumerate(self._estimates)]
        readings = [
            Reading.of(k, what, [frames[k]], each.steps.open_ended)
            for k, each in enumerate(self._estimates)
        ]
        self._warn_of_gaps(what, start, readings)
        warn(self._cut_short())
        return self._by_group(frames)

    def _cut_short(self) -> list[str]:
        """The remark on the group whose last cutoff is earliest, if others have events after it."""
        cutoffs = [last for _, last in self._windows]
        cutoff, steps = min(cutoffs), [each.steps for each in self._estimates]
        if max(each.masses[each.left > cutoff].sum() for each in steps) <= _SLIGHT_MASS:
            return []
        return [
            f"{group_prefixes(self._records.labels)[cutoffs.index(cutoff)]}The curve is for those "
            f"with an event by {cutoff:g}, unlike those of other groups. To compare them, keep "
            "only the events by then, and cap the cutoffs there."
        ]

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
