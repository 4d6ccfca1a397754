"""Data sets drawn from published simulation designs."""

import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxsurv.numerics.quadrature import gauss

_END = 5.0
# Støvring and Kristiansen's Weibull for 2002-2005, in years.
STOVRING = {"log_rate": -0.5902, "shape": 0.9425}
MONTH = 30 / 365.25
# Hsu et al. print (-2, 0.5, -2, 1.5, 0.5), which gives a risk of 0.742 and not their 0.495. This is
# a reconstruction; docs/studies.md says how it was chosen.
RECURRENCE = (-2.0, 0.5, -2.0, -2.0, 2.0)
# By the share examined early: the constant hazard of that, or the coefficients of a dependent one.
_EARLY = {
    0.3: (0.12, [-2.5, -0.5, -2.0, -0.25, 0.5]),
    0.4: (0.17, [-2.5, 0.4, -2.0, -0.3, 0.5]),
    0.5: (0.23, [-2.5, 0.9, -1.5, -0.5, 0.5]),
}


def stovring_edges(months: int, first: float = 0.0) -> np.ndarray:
    """The edges of bins of so many 30-day months; the last is cut short at 10 years."""
    return np.append(np.arange(first, 10, months * MONTH), 10)


def johansen_data(n: int, seed: int, at_visits: float = 0.8) -> pd.DataFrame:
    """One data set of Johansen et al. (2021), with the columns of `IllnessDeath` and `exposed`.

    H01(t) is 0.06 t^0.5, or 0.12 t^0.4 for the exposed half; h02 is 0.1 and h12 is 0.4; follow-up
    ends at 5. For the share `at_visits` illness is seen only at visits, whose gaps are N(1, 0.2),
    where 0.2 is the variance and the rare negative gap is folded back. For the rest it is seen
    exactly. One seed gives the same lives whatever that share is.
    """
    rng = np.random.default_rng(seed)
    exposed = np.arange(n) % 2 == 1
    onset = (rng.exponential(size=n) / np.where(exposed, 0.12, 0.06)) ** np.where(exposed, 2.5, 2)
    death = rng.exponential(1 / 0.1, n)
    fell_ill = onset < np.minimum(death, _END)
    death = np.where(fell_ill, onset + rng.exponential(1 / 0.4, n), death)
    time = np.minimum(death, _END)

    examined = rng.random(n) < at_visits
    visit, left, right = np.zeros(n), np.zeros(n), np.full(n, np.inf)
    while (visit < time).any():
        visit = visit + np.abs(rng.normal(1, np.sqrt(0.2), n))
        positive = fell_ill & (onset <= visit)
        left = np.where((visit < time) & ~positive, visit, left)
        right = np.where((visit < time) & positive, np.minimum(visit, right), right)
    left = np.where(examined, left, np.where(fell_ill, onset, time))
    right = np.where(examined, right, np.where(fell_ill, onset, np.inf))
    ill = np.isfinite(right)
    return pd.DataFrame(
        {
            "left": left,
            "right": np.where(ill, right, np.nan),
            "ill": ill.astype(int),
            "time": time,
            "died": (death < _END).astype(int),
            "exposed": exposed.astype(int),
        }
    )


def hsu_risk(recurrence: Sequence[float] = RECURRENCE) -> float:
    """The true risk by three years in `hsu_data`.

    >>> round(hsu_risk(), 3), round(hsu_risk([-2, 0.5, -2, 1.5, 0.5]), 3)
    (0.491, 0.742)
    """
    rule = gauss(10)
    predictors = functools.reduce(np.add.outer, [b * rule.nodes for b in recurrence])
    weights = functools.reduce(np.multiply.outer, [rule.weights] * len(recurrence))
    return float((weights * -np.expm1(-np.exp(predictors) * 3**1.5 / 1.5)).sum())


def hsu_data(
    n: int, censoring: str, early: float, seed: int, recurrence: Sequence[float] = RECURRENCE
) -> pd.DataFrame:
    """One data set of Hsu et al. (2009): `left`, `right`, and the auxiliary `z1` to `z5`.

    Each has one examination, at 3 years or early. `censoring` is "independent" (their Table 3) or
    "dependent" (Table 4), and the share examined `early` is 0.3, 0.4 or 0.5. The hazard of
    recurrence is sqrt(t) exp(z . `recurrence`).
    """
    rng = np.random.default_rng(seed)
    z = rng.random((n, 5))
    onset = (1.5 * rng.exponential(size=n) / np.exp(z @ np.array(recurrence))) ** (1 / 1.5)
    rate, coefficients = _EARLY[early]
    if censoring == "independent":
        visit = rng.exponential(1 / rate, n)
    else:
        visit = (1.1 * rng.exponential(size=n) / np.exp(z @ coefficients)) ** (1 / 1.1)
    visit = np.minimum(visit, 3)
    ends = {
        "left": np.where(onset <= visit, 0, visit),
        "right": np.where(onset <= visit, visit, np.inf),
    }
    return pd.DataFrame(ends | {f"z{k + 1}": column for k, column in enumerate(z.T)})
