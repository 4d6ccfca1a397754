"""Mean survival over draws of the parameters, which needs it neither normal nor finite."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import ConvergenceError
from jaxsurv.estimands.average import Average
from jaxsurv.numerics.arrays import Floats
from jaxsurv.numerics.floor import Floor
from jaxsurv.parametric.parameterisation import ModelStructure
from jaxsurv.parametric.prediction import Population, Prediction
from jaxsurv.remarks import warn
from jaxsurv.results.inference import percentiles

# What a table of several fits shows of each.
SUMMARY = ["mean", "lower", "upper", "infinite", "horizon", "rmst"]


def covariance_root(cov: Floats) -> Floats:
    """The lower triangular one."""
    if np.isnan(cov).any():
        raise ConvergenceError(
            "The estimate has no covariance on its slope floor; use a simpler family."
        )
    return np.linalg.cholesky(cov)


def parameter_draws(params: Floats, cov: Floats, floor: Floor, draws: int, seed: int) -> Floats:
    """[draws, params] from the estimate's normal distribution, given a positive hazard."""
    rng, root = np.random.default_rng(seed), covariance_root(cov)
    kept: list[Floats] = []
    while sum(map(len, kept)) < draws:
        if len(kept) == 100:
            raise ConvergenceError("Nearly all draws have a negative hazard; use a simpler family.")
        some = params + rng.standard_normal((draws, len(params))) @ root.T
        kept.append(some[(floor.clearance(some) >= 0).all(axis=1)])
    if (refused := 1 - len(kept[0]) / draws) > 0.01:
        warn([f"{refused:.0%} of the draws had a negative hazard somewhere, and were drawn again."])
    return np.concatenate(kept)[:draws]


def means(
    structure: ModelStructure,
    draws: Floats,
    populations: list[Population],
    start: float,
    level: float,
) -> pd.DataFrame:
    """For each population, the median of the means, their percentiles, and the share infinite."""
    query = Prediction.of(structure, "mean", None, start).query

    def summarised(population: Population) -> dict[str, Any]:
        values = Average(query, *population).values(draws)[:, 0]
        lower, upper = percentiles(values, level)
        median = np.quantile(values, 0.5, method="inverted_cdf")
        return {"mean": median, "lower": lower, "upper": upper, "infinite": np.isinf(values).mean()}

    return pd.DataFrame(map(summarised, populations))
