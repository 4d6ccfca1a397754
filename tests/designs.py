"""Simulated data that the tests and the benchmarks share."""

import numpy as np
import pandas as pd

from jaxsurv.studies.designs import STOVRING


def stovring_data(n, annual_censoring, seed):
    """The `time` and `event` of one data set of Støvring and Kristiansen (2011).

    A constant hazard censors that share each year, and follow-up ends at 10 years. With None,
    censoring is uniform over those years instead, which is not the paper's design.
    """
    rng = np.random.default_rng(seed)
    death = (rng.exponential(size=n) / np.exp(STOVRING["log_rate"])) ** (1 / STOVRING["shape"])
    if annual_censoring is None:
        end = rng.uniform(0, 10, n)
    else:
        end = np.minimum(rng.exponential(-1 / np.log1p(-annual_censoring), n), 10)
    return pd.DataFrame({"time": np.minimum(death, end), "event": (death < end).astype(int)})
