"""Table 1 of Johansen et al. (2021)."""

import contextlib
import os

import numpy as np
import pandas as pd

from jaxsurv import simulate
from jaxsurv.data.outcomes import CompetingRisks, IllnessDeath
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.estimators.fit import fit
from jaxsurv.estimators.gee import gee
from jaxsurv.estimators.pseudo import pseudo
from jaxsurv.estimators.pseudo_values import PseudoValues
from jaxsurv.families.spline import Spline
from jaxsurv.numerics.arrays import Array
from jaxsurv.studies.designs import johansen_data
from jaxsurv.studies.published import beside_published
from jaxsurv.sweeps.sweep import sweep

_N, _TIME = 250, 3
_TRUTH = {"cumulative incidence": 0.1236, "risk difference": 0.0673, "log relative risk": 0.5590}
# For each of those: the regression, and the range outside which the paper calls it invalid.
_REGRESSIONS = [
    ("1", "log", (-np.inf, 0)),
    ("exposed", "identity", (-1, 1)),
    ("exposed", "log", (-np.log(10), np.log(10))),
]
Cohorts = dict[str, pd.DataFrame]


def johansen(
    replications: int = 1000,
    seed: int = 0,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: object = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Regression on pseudo-values at time 3, for 250 subjects and three-knot splines.

    There is a row for each `method` and `term`. "IC" sees 80% of the subjects only at visits, and
    "Exact" sees the same lives exactly. `bias` is that of the median, and `coverage` is per cent.
    """
    found = sweep(
        _cohorts,
        {"Exact": _exact, "IC": _interval_censored},
        {"n": _N},
        replications,
        seed=seed,
        truth=_TRUTH,
        checkpoint=checkpoint,
        executor=executor,
        progress=progress,
    )
    table, keys = found.summary(), ["n", "method", "term"]
    table["bias"], table["bias_mcse"] = table["median_bias"], table["median_bias_mcse"]
    means = found[found["failure"] == ""].groupby(keys)["se"].mean()
    return beside_published(table.join(means.rename("mean_se"), keys), "johansen", keys, 1000)


def _cohorts(key: Array, n: int) -> Cohorts:
    seed = int(simulate.generator(key).integers(2**63))
    return {"exact": johansen_data(n, seed, at_visits=0), "seen": johansen_data(n, seed)}


def _exact(cohorts: Cohorts) -> dict[str, tuple[float, ...]]:
    """With onsets known, what follows them says nothing of the cumulative incidence."""
    data = cohorts["exact"]
    data["cause"] = np.where(data["ill"] == 1, 1, 2 * data["died"])
    model = fit(data, CompetingRisks("left", "cause"), Spline(df=2))
    return _regressions(pseudo(model, _TIME, cause=1, progress=False), data)


def _interval_censored(cohorts: Cohorts) -> dict[str, tuple[float, ...]]:
    data = cohorts["seen"]
    model = fit(data, IllnessDeath("left", "right", "ill", "time", "died"), Spline(df=2))
    return _regressions(pseudo(model, _TIME, progress=False), data)


def _regressions(values: PseudoValues, data: pd.DataFrame) -> dict[str, tuple[float, ...]]:
    """A regression that fails, or is out of range, costs its own term alone."""
    found: dict[str, tuple[float, ...]] = dict.fromkeys(_TRUTH, (np.nan,) * 4)
    for term, (formula, link, (least, most)) in zip(_TRUTH, _REGRESSIONS, strict=True):
        with contextlib.suppress(ConvergenceError, DataError):
            row = gee(values, data, formula, link).summary().iloc[-1]
            if least < row["estimate"] < most:
                found[term] = tuple(row[["estimate", "se", "lower", "upper"]])
            if least < row["estimate"] < most and formula == "1":  # back from the log scale
                risk = row["effect"]
                found[term] = risk, risk * row["se"], row["effect_lower"], row["effect_upper"]
    return found
