"""Standard errors, intervals and p-values."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jaxsurv.arguments import check_level
from jaxsurv.errors import ConvergenceError
from jaxsurv.numerics.arrays import Floats


def critical_value(level: float) -> float:
    """The normal quantile for a two-sided interval."""
    check_level(level)
    return NormalDist().inv_cdf((1 + level) / 2)


def p_values(z: Floats) -> Floats:
    """Two-sided, of standard normal statistics."""
    with np.errstate(invalid="ignore"):
        return np.vectorize(math.erfc, [float])(np.abs(z) / math.sqrt(2))


def percentiles(draws: Floats, level: float) -> Floats:
    """The central interval of `draws` [draws, ...], which may be infinite."""
    check_level(level)
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")


def interval(
    estimate: Floats, margin: Floats, most: Floats | float | None
) -> tuple[Floats, Floats]:
    """An interval on the logit scale of (0, most), or the log scale if there is no `most`.

    An estimate on the boundary, to rounding, is its own.
    """
    with np.errstate(all="ignore"):
        if most is None:
            inside, factor = estimate > 0, np.exp(margin / estimate)
            lower, upper = estimate / factor, estimate * factor
        else:
            inside, odds = (estimate > 0) & (estimate < most), estimate / (most - estimate)
            factor = np.exp(margin * most / (estimate * (most - estimate)))
            lower, upper = most / (1 + factor / odds), most / (1 + 1 / (odds * factor))
    inside = inside | np.isnan(margin)
    return np.where(inside, lower, estimate), np.where(inside, upper, estimate)


def delta_se(gradient: Floats, cov: Floats) -> Floats:
    """Standard errors of estimates with these gradients [..., params]."""
    return np.sqrt(np.abs((gradient @ cov * gradient).sum(axis=-1)))


def chi_square_tail(statistic: float, df: float) -> float:
    """The p-value of a chi-square statistic."""
    from scipy.special import chdtrc  # slow to import

    return float(chdtrc(df, max(statistic, 0.0)))


class LikelihoodRatio(NamedTuple):
    """Twice the gain in log-likelihood, referred to the chi-square distribution."""

    statistic: float
    df: int
    p_value: float

    @classmethod
    def of(cls, gain: float, df: int) -> "LikelihoodRatio":
        """The test for a model that gains this much with `df` more parameters."""
        if gain < -1e-6:
            raise ConvergenceError(
                "The larger model has the lower likelihood, so the models are not nested or it is "
                "not at its highest maximum; refit it with restarts=10."
            )
        statistic = max(2 * gain, 0.0)
        return cls(statistic, df, chi_square_tail(statistic, df))
