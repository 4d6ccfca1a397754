"""Table 1 of Johansen et al. (2021)."""

import contextlib
import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.batched.fit_arrays import fit_arrays
from jaxsurv.batched.gee_arrays import gee_arrays
from jaxsurv.batched.pseudo_arrays import ArrayValues, pseudo_arrays
from jaxsurv.data.outcomes import CompetingRisks, IllnessDeath, Outcome
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.families.smooth import Smooth
from jaxsurv.families.spline import Spline
from jaxsurv.numerics.arrays import Array, is_traced, namespace
from jaxsurv.numerics.devices import accelerated
from jaxsurv.parametric.fit import fit
from jaxsurv.pseudovalues.gee import gee
from jaxsurv.pseudovalues.pseudo import pseudo
from jaxsurv.pseudovalues.risk.risk_regression import risk_regression
from jaxsurv.pseudovalues.values import PseudoValues
from jaxsurv.results.inference import critical_value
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
# With fewer replications, the ordinary route ends before the array route has compiled.
_WORTH_COMPILING = 200
Data = dict[str, Array]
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

    def run(simulate: Any, analyses: dict[str, Any], folder: Any) -> Sweep:
        options: dict[str, Any] = {"checkpoint": folder, "executor": executor, "progress": progress}
        options |= {"seed": seed, "truth": _TRUTH, "batch_size": None if accelerated() else 1}
        options["batched"] = None if replications >= _WORTH_COMPILING else False
        return sweep(simulate, analyses, {"n": _N}, replications, **options)

    # A checkpoint holds one set of methods, and users have some of the first set alone.
    splines = {"Exact": _exact, "IC": _interval_censored, "IC with fallback": _with_fallback}
    penalised = {"Smooth": _smooth, "risk_regression": _chosen}
    inner = None if checkpoint is None else Path(checkpoint) / "penalised"
    parts = run(_arrays, splines, checkpoint), run(_frame, penalised, inner)
    found = Sweep(pd.concat(parts, ignore_index=True))
    table, keys = with_mean_se(found), ["n", "method", "term"]
    table["bias"], table["bias_mcse"] = table["median_bias"], table["median_bias_mcse"]
    return beside_published(table, "johansen", keys, 1000)


def _frame(key: Array, n: int) -> pd.DataFrame:
    return johansen_data(n, seed_of(key))


def _arrays(key: Array, n: int) -> Data:
    """The same, with the `first` event and its `cause` as they would be if seen exactly."""
    exact = johansen_data(n, seed := seed_of(key), at_visits=0)
    cause = np.where(exact["ill"] == 1, 1, 2 * exact["died"])
    data = johansen_data(n, seed).assign(first=exact["left"], cause=cause)
    return {name: data[name].to_numpy(float) for name in data}


def _exact(data: Data) -> Answer:
    """With onsets known, what follows them says nothing of the cumulative incidence."""
    return _by_arrays(_values(data, CompetingRisks("first", "cause"), 2), data)


def _interval_censored(data: Data) -> Answer:
    return _by_arrays(_values(data, _OUTCOME, 2), data)


def _with_fallback(data: Data) -> Answer:
    values = _values(data, _OUTCOME, 2)
    if not is_traced(values) and values.unstable:  # a sweep redoes such a data set on its own
        values = _values(data, _OUTCOME, 1)
    return _by_arrays(values, data)


def _smooth(data: pd.DataFrame) -> Answer:
    return _by_gee(pseudo(fit(data, _OUTCOME, Smooth()), _TIME, progress=False), data, "sandwich")


def _chosen(data: pd.DataFrame) -> Answer:
    values = risk_regression(data, _OUTCOME, "exposed", _TIME, progress=False).values
    return _by_gee(values, data, "corrected")


def _values(data: Data, outcome: Outcome, df: int) -> ArrayValues:
    return pseudo_arrays(fit_arrays(data, outcome, Spline(df)), _TIME)


def _by_arrays(values: ArrayValues, data: Data) -> Answer:
    return _regressions(functools.partial(gee_arrays, values, data))


def _by_gee(values: PseudoValues, data: pd.DataFrame, variance: str) -> Answer:
    return _regressions(functools.partial(gee, values, data, variance=variance))


def _regressions(regress: Callable[[str, str], Any]) -> Answer:
    """A regression that fails, or is out of range, costs its own term alone."""
    found: Answer = dict.fromkeys(_TRUTH, (np.nan,) * 4)
    for term, (formula, link, (least, most)) in zip(_TRUTH, _REGRESSIONS, strict=True):
        with contextlib.suppress(ConvergenceError, DataError):
            result, name = regress(formula, link), "Intercept" if formula == "1" else formula
            xp, estimate, se = namespace(result.params[name]), result.params[name], result.se[name]
            estimate = xp.where((least < estimate) & (estimate < most), estimate, np.nan)
            limits = estimate + critical_value(0.95) * se * np.array([-1, 1])
            found[term] = estimate, se, *limits
            if formula == "1":  # back from the log scale
                found[term] = xp.exp(estimate), xp.exp(estimate) * se, *xp.exp(limits)
    return found
