"""Usage: python python_peers.py data.csv lifelines|surpyval

Prints the seconds of one Weibull regression, and its log-likelihood. It does not import jaxsurv,
so it can run in an environment of its own.
"""

import importlib
import sys
import time
from typing import Any

import numpy as np
import pandas as pd


def lifelines(package: Any, data: pd.DataFrame) -> float:
    data = data.assign(left=data["left"].clip(lower=1e-10))  # it refuses a 0
    return package.WeibullAFTFitter().fit_interval_censoring(data, "left", "right").log_likelihood_


def surpyval(package: Any, data: pd.DataFrame) -> float:
    left, right = data["left"].to_numpy(), data["right"].to_numpy()
    kind = np.select([np.isinf(right), left == 0], [1, -1], 2)
    ends = np.c_[np.where(kind == -1, right, left), np.where(kind == 1, left, right)]
    return -package.WeibullPH.fit(x=ends, Z=data.filter(like="x").to_numpy(), c=kind).neg_ll()


if __name__ == "__main__":
    data, package = pd.read_csv(sys.argv[1]), importlib.import_module(sys.argv[2])
    start = time.perf_counter()
    loglik = {"lifelines": lifelines, "surpyval": surpyval}[sys.argv[2]](package, data)
    print(f"\n{time.perf_counter() - start} {loglik}")
