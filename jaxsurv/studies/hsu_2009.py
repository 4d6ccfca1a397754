"""Tables 3 and 4 of Hsu et al. (2009)."""

import functools
import os
from collections.abc import Sequence

import pandas as pd

from jaxsurv.arguments import is_number
from jaxsurv.data.outcomes import IntervalCensored
from jaxsurv.errors import DataError
from jaxsurv.nonparametric.weighted_km import weighted_km
from jaxsurv.numerics.arrays import Array
from jaxsurv.simulate.keys import seed_of
from jaxsurv.studies.designs import RECURRENCE, hsu_data, hsu_risk
from jaxsurv.studies.published import beside_published, with_mean_se
from jaxsurv.sweeps.sweep import sweep

_N, _HORIZON = 200, 3
_OUTCOME = IntervalCensored("left", "right")
_PLAIN = {
    "NPMLE": "NPMLE",
    "KM": "midpoint Kaplan-Meier",
    "Logit": "crude proportion",
    "WLogit": "weighted logistic",
}
_SCORES = {"WKMr+c": "both", "WKMr": "event", "WKMc": "censoring"}
Answer = dict[str, tuple[float, float]]


def hsu(
    replications: int = 500,
    seed: int = 0,
    *,
    recurrence: Sequence[float] = RECURRENCE,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: object = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """The risk of recurrence by three years, for 200 subjects who are each examined once.

    There is a row for each kind of `censoring`, share examined `early`, and `method`. `bias` is
    that of the mean, and `coverage` is per cent. The hazard of recurrence and the weighted logistic
    model are reconstructions. `recurrence` holds that hazard's five coefficients; by default they
    give a true risk of 0.491, where the paper has 0.495.
    """
    if len(recurrence) != 5 or not all(is_number(b) and abs(b) <= 10 for b in recurrence):
        raise DataError(f"recurrence must be five numbers from -10 to 10; got {recurrence!r}.")
    analyses = {name: functools.partial(_weighted, name) for name in _SCORES}
    found = sweep(
        functools.partial(_cohort, recurrence),
        {"plain": _plain, **analyses},
        {"censoring": ["independent", "dependent"], "early": [0.3, 0.4, 0.5]},
        replications,
        seed=seed,
        truth=hsu_risk(recurrence),
        checkpoint=checkpoint,
        executor=executor,
        progress=progress,
    )
    found["method"], keys = found["term"], ["censoring", "early", "method"]
    return beside_published(with_mean_se(found), "hsu", keys, 500)


def _cohort(recurrence: Sequence[float], key: Array, censoring: str, early: float) -> pd.DataFrame:
    return hsu_data(_N, censoring, early, seed_of(key), recurrence)


def _plain(data: pd.DataFrame, key: Array) -> Answer:
    """The four estimators that use no auxiliary variable; the NPMLE has 500 bootstrap samples."""
    seed = seed_of(key)
    table = weighted_km(data.assign(all=1), _OUTCOME, None, _HORIZON, "all", seed=seed).comparison()
    return {name: (table.at[row, "estimate"], table.at[row, "se"]) for name, row in _PLAIN.items()}


def _weighted(name: str, data: pd.DataFrame) -> Answer:
    result = weighted_km(data, _OUTCOME, "z1 + z2 + z3 + z4 + z5", _HORIZON, (4, 1), _SCORES[name])
    row = result.summary().iloc[0]
    return {name: (row["estimate"], row["se"])}
