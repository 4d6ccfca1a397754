"""the coverage of 95% intervals from the profile likelihood of `semiparametric`"""

from typing import Any

import numpy as np
import pandas as pd

import jaxsurv as js
from bench.common import show
from bench.parametric import INTERVALS

TRUTH = pd.Series({"x": 0.5, "group": -0.5})
REPLICATIONS = 1000


def simulated(n: int, visits: int, effect: str, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "group": rng.integers(0, 2, n)})
    level = rng.exponential(size=n) if effect == "ph" else np.exp(rng.logistic(size=n))
    time = 2 * (level / np.exp(data @ TRUTH).to_numpy()) ** (1 / 1.5)
    grid = np.c_[np.zeros(n), np.sort(rng.uniform(0, 5, (n, visits))), np.full(n, np.inf)]
    after, rows = (grid < time[:, None]).sum(axis=1), np.arange(n)
    return data.assign(left=grid[rows, after - 1], right=grid[rows, after])


def coverage(n: int, visits: int, effect: str) -> dict[str, Any]:
    tables = []
    for seed in range(REPLICATIONS):
        try:
            model = js.semiparametric(
                simulated(n, visits, effect, seed), INTERVALS, "x + group", effect
            )
            tables.append(model.summary())
        except js.ConvergenceError as error:
            print(f"Seed {seed}: {error}\n")
    covers = np.mean([(t["lower"] < TRUTH) & (t["upper"] > TRUTH) for t in tables], axis=0)
    row = {"Subjects": n, "Visits": visits, "Effect": effect, "Failed": REPLICATIONS - len(tables)}
    return row | {"Continuous term (%)": 100 * covers[0], "Binary term (%)": 100 * covers[1]}


def run() -> None:
    show(
        [
            coverage(n, visits, e)
            for n, visits in [(200, 4), (1000, 4), (500, 1)]
            for e in ("ph", "po")
        ]
    )
    print(f"{REPLICATIONS:,} data sets each. One visit is current-status data.")
