"""Proportional hazards and odds for interval-censored data, with a baseline of any shape."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.arguments import choose
from jaxsurv.data.outcomes import IntervalCensored, RightCensored
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.nonparametric.bootstrap import bootstrap, read_bootstrap
from jaxsurv.nonparametric.coefficients import Coefficients, Scaled, Semiparametric
from jaxsurv.nonparametric.curves import read_question, with_bands
from jaxsurv.nonparametric.kernels.npmle import Profile
from jaxsurv.nonparametric.kernels.steps import OF_STEPS, Steps
from jaxsurv.nonparametric.records import Records, read_records
from jaxsurv.nonparametric.support import Reading
from jaxsurv.numerics.arrays import Floats
from jaxsurv.numerics.threads import one_blas_thread
from jaxsurv.remarks import warn
from jaxsurv.results.document import Stored, store_array, store_arrays


@one_blas_thread()
def semiparametric(
    data: pd.DataFrame,
    outcome: IntervalCensored | RightCensored,
    formula: str,
    effect: str = "ph",
    *,
    strata: str | Sequence[str] | None = None,
    errors: str = "profile",
    bootstrap: int = 200,
    seed: int = 0,
    weights: str | None = None,
    missing: str = "error",
) -> "IntervalRegression":
    """Maximise the likelihood in the coefficients and in a nonparametric baseline together.

    Args:
        data: one row for each subject.
        outcome: the columns that hold what was observed, with any delayed entry.
        formula: the covariates, such as "age + sex".
        effect: "ph" multiplies the hazard by exp(x . beta), and "po" the odds of an event.
            icenReg's "po" is of the odds of surviving, so it has the other sign.
        strata: columns whose groups each have a baseline of their own.
        errors: "profile", from the profile likelihood's curvature, or "bootstrap".
        bootstrap: samples, for those errors and for the bands of `predict`; 0 for no bands.
        seed: for those.
        weights: a column of frequencies.
        missing: "drop" leaves out the rows that lack a value that is needed.

    >>> import jaxsurv as js
    >>> outcome = js.IntervalCensored("lower", "upper")
    >>> model = js.semiparametric(js.datasets.load("bcdeter"), outcome, "treat")
    >>> round(model.loglik, 3), round(float(model.params["treat"]), 3)
    (-133.383, 0.869)
    """
    choose(effect, ("ph", "po"), "effect")
    choose(errors, ("profile", "bootstrap"), "errors= option")
    sizes = read_bootstrap(bootstrap, seed)
    if errors == "bootstrap" and not bootstrap:
        raise DataError('errors="bootstrap" needs samples; give bootstrap=200, say.')
    kinds = IntervalCensored, RightCensored
    records = read_records(data, outcome, kinds, strata, weights, missing, [formula])
    if records.seen.times[records.seen.cutoff.min()] < np.inf:
        raise DataError("Under right truncation the baseline is unidentified; use jaxsurv.fit.")
    model = _fit(records, formula, effect, errors, sizes)
    warn(model._notes)
    return model


class Fit(NamedTuple):
    """An estimate, of the data or of a bootstrap sample."""

    params: Floats
    baselines: list[Steps]  # of each stratum, at the covariates' centre


def _fit(
    rows: Records, formula: str, effect: str, errors: str, sizes: tuple[int, int]
) -> "IntervalRegression":
    records = rows.merged()
    scaled = Scaled.of(records, formula)
    profile = _profile(records, scaled, effect)
    params, at = scaled.maximum(profile)
    baselines = profile.baselines()
    gaps = [inner.right[:-1][inner.unsurvived()[:-1]] for inner in profile.inners]
    notes = [
        f"Nobody at risk is known to have passed time {gap[0]:g}, though others enter later, "
        "so the baseline is unidentified there. Predict from a later start."
        for gap in gaps
        if len(gap)
    ][:1]
    notes += records.notes
    resampled = BootstrapFits(records, scaled, effect, params, sizes)
    if errors == "profile":
        cov = _profile_covariance(profile, params, at.hessian)
    else:
        cov = np.cov(np.array([each.params for each in resampled]).T).reshape(at.hessian.shape)
    coefficients = Coefficients.of(records, effect, scaled, (params, cov, float(at.value)))
    notes += _small_strata(
        records, params @ scaled.whitener, scaled.whitener.T @ cov @ scaled.whitener
    )
    return IntervalRegression(coefficients, baselines, resampled, notes, rows)


def _small_strata(records: Records, params: Floats, cov: Floats) -> list[str]:
    """The remark on a bias of half a standard error or more, from fitting so many baselines.

    With m events in each stratum, coefficients are too large by about one part in m.
    """
    events = np.bincount(records.group, records.seen.weights * records.seen.event)
    excess = (np.count_nonzero(events) - 1) / events.sum()
    if not len(params) or excess * np.abs(params / np.sqrt(np.diag(cov))).max(initial=2) < 0.5:
        return []
    return [
        f"The strata have only {events[events > 0].mean():.2g} events each on average. Fitting a "
        "baseline to each then biases the coefficients away from 0. Use fewer strata, or for exact "
        "times jaxsurv.cox, which has no such bias."
    ]


def _profile(records: Records, scaled: Scaled, effect: str) -> Profile:
    return Profile(records.seen, scaled.design_of(records), records.group, effect)


@dataclasses.dataclass
class BootstrapFits:
    """The fits of the bootstrap samples, which are made when they are first needed."""

    records: Records
    scaled: Scaled
    effect: str
    start: Floats
    sizes: tuple[int, int]  # the number of samples, and the seed

    def __iter__(self) -> Iterator[Fit]:
        return iter(self._fits)

    @functools.cached_property
    def _fits(self) -> list[Fit]:
        def refit(sample: Records) -> Fit:
            profile = _profile(sample, self.scaled, self.effect)
            return Fit(self.scaled.maximum(profile, self.start)[0], profile.baselines())

        return bootstrap(refit, self.records.resamples(*self.sizes))


class IntervalRegression(Semiparametric):
    """The result of `semiparametric`."""

    def __init__(
        self,
        coefficients: Coefficients,
        baselines: list[Steps],
        resampled: Iterable[Fit],
        notes: list[str],
        records: Records | None = None,
    ) -> None:
        self._coefficients, self._fit = coefficients, Fit(coefficients.params, baselines)
        self._resampled, self._notes, self._records = resampled, notes, records
        proportional = "hazards" if coefficients.effect == "ph" else "odds"
        self._title = f"Semiparametric proportional-{proportional} model"

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self._notes, *super().notes)

    def predict(
        self,
        what: str,
        times: Any = None,
        newdata: pd.DataFrame | None = None,
        *,
        start: float | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """For each `row` of `newdata`, as `Turnbull.predict`. The first call draws samples."""
        at, origin = read_question(what, OF_STEPS, times, start, level)
        design, strata = self._new_rows(newdata)

        def frame(x: Floats, stratum: int) -> pd.DataFrame:
            def bounds(fit: Fit) -> Floats:
                baseline = fit.baselines[stratum]
                jumps = baseline.jumps * np.exp(fit.params @ x)
                if self._coefficients.effect == "po":
                    jumps = np.log1p(jumps / np.cumsum(np.r_[1, jumps[:-1]]))
                return baseline._replace(jumps=jumps).bounds(what, at, origin)

            if origin:
                self._fit.baselines[stratum].require_start(origin)
            return with_bands(what, at, bounds, self._fit, list(self._resampled), level)

        frames = list(map(frame, design.T, strata))
        readings = [
            Reading.of(k, what, [*compress(frames, strata == k)], self._fit.baselines[k].open_ended)
            for k in np.unique(strata)
        ]
        warn(self._support.remarks(what, start, readings, strict=True, newdata=newdata))
        return self._by_row(frames, newdata)

    def _document(self) -> Stored:
        """With the bootstrap's fits, since the bands cannot be made without the data."""
        own = {
            "notes": list(self._notes),
            "baselines": [store_arrays(each) for each in self._fit.baselines],
            "resampled": [
                {"params": store_array(params), "baselines": [*map(store_arrays, baselines)]}
                for params, baselines in self._resampled
            ],
        }
        return {"kind": "semiparametric"} | super()._document() | own

    @property
    def _step_times(self) -> Floats:
        ends = np.concatenate([end for steps in self._fit.baselines for end in steps[:2]])
        return np.unique(ends[np.isfinite(ends)])


def _profile_covariance(profile: Profile, params: Floats, hessian: Floats) -> Floats:
    """From differences of the profile score over a standard error each way.

    The profile's own second derivative jumps wherever the baseline's support changes, so it only
    sets the steps, which are of the order that Murphy and van der Vaart (2000) require.
    """
    root = np.linalg.cholesky(np.linalg.inv(-hessian))
    changes = np.array(
        [
            profile(params[None] - s).gradient[0] - profile(params[None] + s).gradient[0]
            for s in root.T
        ]
    ).reshape(root.shape)
    information = changes @ root / 2
    information = (information + information.T) / 2
    if not (np.isfinite(information).all() and (np.linalg.eigvalsh(information) > 0).all()):
        raise ConvergenceError(
            'The profile likelihood is not curved enough; use errors="bootstrap".'
        )
    return root @ np.linalg.inv(information) @ root.T
