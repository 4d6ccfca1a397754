"""Table 3 of Støvring and Kristiansen (2011)."""

import functools
import os
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import pandas as pd

from jaxsurv import simulate
from jaxsurv.batched.fit_arrays import ArrayFit, fit_arrays
from jaxsurv.data.outcomes import Binned, RightCensored
from jaxsurv.families.exponential import Exponential
from jaxsurv.families.spline import Weibull
from jaxsurv.numerics.arrays import Array
from jaxsurv.studies.designs import STOVRING, stovring_edges
from jaxsurv.studies.published import beside_published
from jaxsurv.sweeps.sweep import sweep

_GRID: dict[str, list[Any]] = {"censoring": [0.03, 0.06, 0.09], "n": [500, 1000, 10_000]}
_MONTHS = [1, 2, 6, 12]
_BINS = Binned("start", "stop", "events", "censored")


def stovring(
    replications: int = 2500,
    seed: int = 0,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: object = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Weibull fits of binned counts: "midpoint", "impute" and, beyond the paper, "joint".

    There is a row for each annual share of `censoring`, `n`, `months` in a bin, `method` and
    `term`. `bias` is that of the median, per mille of the true value; `coverage` is per cent; and
    `se_inflation` is the per cent by which binning raises the median standard error.
    """

    def run(part: str, simulator: Any, analyses: Any, grid: Any) -> Any:
        folder = None if checkpoint is None else Path(checkpoint) / part
        options: dict[str, Any] = {"checkpoint": folder, "executor": executor, "progress": progress}
        options |= {"seed": seed, "truth": STOVRING, "batched": True}
        return sweep(simulator, analyses, grid, replications, **options)

    methods = {name: functools.partial(_fit, name) for name in ("midpoint", "impute", "joint")}
    binned = run("binned", _counts, methods, _GRID | {"months": _MONTHS})
    exact = run("exact", _records, _fit_records, _GRID)

    keys, table = [*_GRID, "months", "method", "term"], binned.summary()
    table["bias"] = 1000 * table["median_bias"] / table["truth"]
    table["bias_mcse"] = 1000 * table["median_bias_mcse"] / table["truth"].abs()
    inflation = binned.groupby(keys)["se"].median() / exact.groupby([*_GRID, "term"])["se"].median()
    table = table.merge((100 * (inflation - 1)).rename("se_inflation").reset_index(), on=keys)
    return beside_published(table, "stovring", keys, 2500)


def _records(key: Array, censoring: float, n: int) -> dict[str, Array]:
    dying, leaving = simulate.split(key)
    end = simulate.events(leaving, Exponential(), {"log_rate": jnp.log(-jnp.log1p(-censoring))}, n)
    return simulate.censor(simulate.events(dying, Weibull(), STOVRING, n), jnp.minimum(end, 10))


def _counts(key: Array, censoring: float, n: int, months: int) -> dict[str, Array]:
    return simulate.bins(_records(key, censoring, n), stovring_edges(months))


def _fit(method: str, counts: dict[str, Array], key: Array) -> ArrayFit:
    own = key if method == "impute" else None
    return fit_arrays(counts, _BINS, Weibull(), method=method, key=own)


def _fit_records(records: dict[str, Array]) -> ArrayFit:
    return fit_arrays(records, RightCensored("time", "event"), Weibull())
