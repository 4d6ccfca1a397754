"""The tests that follow a Cox fit: of proportional hazards, and of the likelihood ratio."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.arguments import choose
from jaxsurv.errors import DataError
from jaxsurv.nonparametric.coefficients import Coefficients
from jaxsurv.nonparametric.kernels.partial_likelihood import Partial
from jaxsurv.nonparametric.kernels.product_limit import ProductLimit
from jaxsurv.nonparametric.kernels.ranked import Ranked
from jaxsurv.nonparametric.records import Records
from jaxsurv.numerics.arrays import Floats
from jaxsurv.results.inference import LikelihoodRatio, chi_square_tail


class CoxFit(NamedTuple):
    """An estimate with its data."""

    coefficients: Coefficients
    partial: Partial
    records: Records


def proportionality(fit: CoxFit, transform: str, robust: bool) -> pd.DataFrame:
    """Score tests of b = 0 in effects beta + b g(t) (Grambsch and Therneau 1994).

    The `robust` variance is that of the clusters' efficient scores (Lin and Wei 1989).
    """
    choose(transform, ("km", "rank", "identity", "log"), "transform")
    coefficients, partial, records = fit
    g, clusters = _transformed(records.seen, partial.time, transform), records.independent
    if not (terms := coefficients.terms()):
        raise DataError("The model has no covariates, so there is nothing to test.")
    g = (g - g.mean()) / (g.std() or 1)
    # Whitening mixes the terms, so it is undone but for their scales.
    back = np.linalg.inv(coefficients.scaled.whitener)
    back /= np.linalg.norm(back, axis=1, keepdims=True)
    _, scores, hessians = zip(
        *(partial.weighted(coefficients.params, g**k) for k in range(3)), strict=True
    )
    fixed, mixed, varying = (-back @ each @ back.T for each in hessians)
    score, information = back @ scores[1], varying - mixed @ np.linalg.solve(fixed, mixed)
    most = len(score)  # that can be tested at once
    if robust and clusters is not None:
        plain, timed = (back @ partial.scores(coefficients.params, each) for each in (None, g))
        totals = clusters.totals(timed - mixed @ np.linalg.solve(fixed, plain))
        information, most = totals @ totals.T, clusters.number - 1

    def test(places: list[int]) -> tuple[float, int, float]:
        own = information[np.ix_(places, places)]
        informed = np.linalg.eigvalsh(own)[0] > 1e-10 * np.abs(fixed).max()  # not by one event time
        if not informed or len(places) > most:
            return np.nan, len(places), np.nan
        statistic = float(score[places] @ np.linalg.solve(own, score[places]))
        return statistic, len(places), chi_square_tail(statistic, len(places))

    named = [*terms, ("GLOBAL", [*range(len(score))])]
    index = pd.Index([name for name, _ in named], name="term")
    return pd.DataFrame(
        [test(places) for _, places in named], index, ["chi_square", "df", "p_value"]
    )


def _transformed(seen: Ranked, times: Floats, transform: str) -> Floats:
    if transform == "km":  # the risk just before each time
        curve = ProductLimit(seen)
        return 1 - curve.survival[np.searchsorted(curve.times, times)]
    if transform == "rank":
        counts = np.bincount(seen.left, seen.weights, len(seen.times))
        return (np.cumsum(counts) - counts / 2)[np.searchsorted(seen.times, times, "right") - 1]
    if transform == "log" and not times.all():
        raise DataError('An event at time 0 has no logarithm; use the transform "km" or "rank".')
    return np.log(times) if transform == "log" else times


def likelihood_ratio(fit: CoxFit, other: CoxFit | None) -> LikelihoodRatio:
    """Of the smaller of two fits within the larger, or of no covariates within the one."""
    if any(each.coefficients.robust for each in (fit, other or fit)):
        raise DataError(
            "A likelihood-ratio test is not valid with clusters; use the Wald tests of the summary."
        )
    if other is None:
        if not (size := len(fit.coefficients.params)):
            raise DataError("The model has no covariates; give another to compare it with.")
        null = fit.partial(np.zeros((1, size))).value[0]
        return LikelihoodRatio.of(fit.coefficients.loglik - null, size)
    small, large = sorted((fit, other), key=lambda each: len(each.coefficients.params))
    parts = ([*x.records.seen, x.partial.strata, x.partial.gone] for x in (small, large))
    if not all(map(np.array_equal, *parts)):
        raise DataError(
            "The models were not fitted to the same rows, outcome, strata, ties and weights. If "
            "one dropped rows for missing values, fit both to the complete rows."
        )
    inner, outer = small.partial.design, large.partial.design
    rest = inner - np.linalg.lstsq(outer.T, inner.T)[0].T @ outer if len(inner) else inner
    if len(inner) == len(outer) or np.abs(rest).max(initial=0) > 1e-6:
        raise DataError(
            "The models are not nested: neither is a special case of the other. Compare by .aic."
        )
    gain = large.coefficients.loglik - small.coefficients.loglik
    return LikelihoodRatio.of(gain, len(outer) - len(inner))
