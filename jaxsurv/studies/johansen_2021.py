"""Table 1 of Johansen et al. (2021)."""

import contextlib
import functools
import os

import numpy as np
import pandas as pd

from jaxsurv.data.outcomes import CompetingRisks, IllnessDeath
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.families.spline import Spline
from jaxsurv.numerics.arrays import Array
from jaxsurv.parametric.fit import fit
from jaxsurv.pseudovalues.gee import gee
from jaxsurv.pseudovalues.of_models import UNSTABLE
from jaxsurv.pseudovalues.pseudo import pseudo
from jaxsurv.pseudovalues.values import PseudoValues
from jaxsurv.simulate.keys import seed_of
from jaxsurv.studies.designs import johansen_data
from jaxsurv.studies.published import beside_published, with_mean_se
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
    """Regression on pseudo-values at time 3, for 250 subjects and three-knot splines.

    There is a row for each `method` and `term`. "IC" sees 80% of the subjects only at visits, and
    "Exact" sees the same lives exactly. Beyond the paper, "IC with fallback" takes the Weibull
    where `pseudo` warns that the spline's values are unstable. `bias` is that of the median, and
    `coverage` is per cent. As in the paper, an estimate out of a plausible range is not `valid`.
    """
    found = sweep(
        _cohort,
        {"Exact": _exact, "IC": _interval_censored, "IC with fallback": _with_fallback},
        {"n": _N},
        replications,
        seed=seed,
        truth=_TRUTH,
        checkpoint=checkpoint,
        executor=executor,
        batch_size=1,
        progress=progress,
    )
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


@functools.lru_cache(16)  # two methods share it
def _analysed(cohort: Cohort, df: int) -> tuple[Answer, bool]:
    data = johansen_data(*cohort)
    values = pseudo(fit(data, _OUTCOME, Spline(df)), _TIME, progress=False)
    return _regressions(values, data), any(UNSTABLE in note for note in values.notes)


def _regressions(values: PseudoValues, data: pd.DataFrame) -> Answer:
    """A regression that fails, or is out of range, costs its own term alone."""
    found: Answer = dict.fromkeys(_TRUTH, (np.nan,) * 4)
    for term, (formula, link, (least, most)) in zip(_TRUTH, _REGRESSIONS, strict=True):
        with contextlib.suppress(ConvergenceError, DataError):
            row = gee(values, data, formula, link).summary().iloc[-1]
            if not least < row["estimate"] < most:
                continue
            found[term] = tuple(row[["estimate", "se", "lower", "upper"]])
            if formula == "1":  # back from the log scale
                risk = row["effect"]
                found[term] = risk, risk * row["se"], row["effect_lower"], row["effect_upper"]
    return found
