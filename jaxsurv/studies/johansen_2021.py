"""Table 1 of Johansen et al. (2021)."""

import contextlib
import functools
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.data.outcomes import CompetingRisks, IllnessDeath
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.families.smooth import Smooth
from jaxsurv.families.spline import Spline
from jaxsurv.numerics.arrays import Array
from jaxsurv.parametric.fit import fit
from jaxsurv.pseudovalues.gee import gee
from jaxsurv.pseudovalues.of_models import UNSTABLE
from jaxsurv.pseudovalues.pseudo import pseudo
from jaxsurv.pseudovalues.risk.risk_regression import risk_regression
from jaxsurv.pseudovalues.values import PseudoValues
from jaxsurv.simulate.keys import seed_of
from jaxsurv.studies.designs import johansen_data
from jaxsurv.studies.published import beside_published, with_mean_se
from jaxsurv.sweeps.results import Sweep
from jaxsurv.sweeps.sweep import sweep

_N, _TIME = 250, 3
_OUTCOME = IllnessDeath("left", "right", "ill", "time", "died")
_TRUTH = {"cumulative incidence": 0.1236, "risk difference": 0.0673, "log relative risk": 0.5590}
# For each of those: the regression, and the range outside which the paper calls it invalid.
_REGRESSIONS = [
    ("1", "log", (-np.inf, 0)),
    ("exposed", "identity", (-1, 1)),
    ("exposed", "log", (-np.log(10), np.log(10))),
]
Cohort = tuple[int, int]  # its size and seed
Answer = dict[str, tuple[float, ...]]


def johansen(
    replications: int = 1000,
    seed: int = 0,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: object = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Regression on pseudo-values at time 3, for 250 subjects.

    There is a row for each `method` and `term`. With three-knot splines, "IC" sees 80% of the
    subjects only at visits, and "Exact" sees the same lives exactly. "IC with fallback" takes the
    Weibull where `pseudo` warns that the spline's values are unstable. "Smooth" is "IC" with that
    family, beside the paper's figures for the penalised splines of Sabathé et al., and
    "risk_regression" is that function with the exposure in its hazards. `bias` is that of the
    median, and `coverage` is per cent. As in the paper, an implausible estimate is not `valid`.
    """

    def run(analyses: dict[str, Any], folder: Any) -> Sweep:
        options: dict[str, Any] = {"checkpoint": folder, "executor": executor, "progress": progress}
        options |= {"seed": seed, "truth": _TRUTH, "batch_size": 1}
        return sweep(_cohort, analyses, {"n": _N}, replications, **options)

    # A checkpoint holds one set of methods, and users have some of the first set alone.
    splines = {"Exact": _exact, "IC": _interval_censored, "IC with fallback": _with_fallback}
    penalised = {"Smooth": _smooth, "risk_regression": _chosen}
    inner = None if checkpoint is None else Path(checkpoint) / "penalised"
    found = Sweep(pd.concat([run(splines, checkpoint), run(penalised, inner)], ignore_index=True))
    table, keys = with_mean_se(found), ["n", "method", "term"]
    table["bias"], table["bias_mcse"] = table["median_bias"], table["median_bias_mcse"]
    return beside_published(table, "johansen", keys, 1000)


def _cohort(key: Array, n: int) -> Cohort:
    """It stands for the data, which each method draws from it in its own form."""
    return n, seed_of(key)


def _exact(cohort: Cohort) -> Answer:
    """With onsets known, what follows them says nothing of the cumulative incidence."""
    data = johansen_data(*cohort, at_visits=0)
    data["cause"] = np.where(data["ill"] == 1, 1, 2 * data["died"])
    model = fit(data, CompetingRisks("left", "cause"), Spline(df=2))
    return _regressions(pseudo(model, _TIME, cause=1, progress=False), data)


def _interval_censored(cohort: Cohort) -> Answer:
    return _analysed(cohort, 2)[0]


def _with_fallback(cohort: Cohort) -> Answer:
    answer, unstable = _analysed(cohort, 2)
    return _analysed(cohort, 1)[0] if unstable else answer


def _smooth(cohort: Cohort) -> Answer:
    data = johansen_data(*cohort)
    return _regressions(pseudo(fit(data, _OUTCOME, Smooth()), _TIME, progress=False), data)


def _chosen(cohort: Cohort) -> Answer:
    data = johansen_data(*cohort)
    values = risk_regression(data, _OUTCOME, "exposed", _TIME, progress=False).values
    return _regressions(values, data, "corrected")


@functools.lru_cache(16)  # two methods share it
def _analysed(cohort: Cohort, df: int) -> tuple[Answer, bool]:
    data = johansen_data(*cohort)
    values = pseudo(fit(data, _OUTCOME, Spline(df)), _TIME, progress=False)
    return _regressions(values, data), any(UNSTABLE in note for note in values.notes)


def _regressions(values: PseudoValues, data: pd.DataFrame, variance: str = "sandwich") -> Answer:
    """A regression that fails, or is out of range, costs its own term alone."""
    found: Answer = dict.fromkeys(_TRUTH, (np.nan,) * 4)
    for term, (formula, link, (least, most)) in zip(_TRUTH, _REGRESSIONS, strict=True):
        with contextlib.suppress(ConvergenceError, DataError):
            row = gee(values, data, formula, link, variance=variance).summary().iloc[-1]
            if not least < row["estimate"] < most:
                continue
            found[term] = tuple(row[["estimate", "se", "lower", "upper"]])
            if formula == "1":  # back from the log scale
                risk = row["effect"]
                found[term] = risk, risk * row["se"], row["effect_lower"], row["effect_upper"]
    return found
