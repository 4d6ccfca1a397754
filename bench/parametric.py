"""interval-censored regression with five covariates, against R and Python peers"""

import numpy as np
import pandas as pd

import jaxsurv as js
from bench.common import in_fresh_process, python_peer, r_peer, script_seconds, seconds, show

INTERVALS = js.IntervalCensored("left", "right")
COVARIATES = ["x1", "x2", "x3", "x4", "x5"]
FORMULA = " + ".join(COVARIATES)


def visits_data(n: int, seed: int = 0) -> pd.DataFrame:
    """Weibull times, seen only at six irregular visits; about 30% are right-censored."""
    rng = np.random.default_rng(seed)
    x = np.c_[rng.normal(size=(n, 3)), rng.integers(0, 2, (n, 2))]
    time = 4 * (rng.exponential(size=n) / np.exp(x @ [0.5, -0.3, 0.2, 0.4, -0.4])) ** (1 / 1.5)
    visits = np.c_[np.zeros(n), rng.uniform(0.3, 1.3, (n, 6)).cumsum(axis=1), np.full(n, np.inf)]
    after, rows = (visits < time[:, None]).sum(axis=1), np.arange(n)
    ends = {"left": visits[rows, after - 1], "right": visits[rows, after]}
    return pd.DataFrame(ends | dict(zip(COVARIATES, x.T, strict=True)))


def measure(n: int, df: int) -> tuple[float, float, float, float, list[float]]:
    data, models = visits_data(n), []

    def job() -> None:
        models.append(js.fit(data, INTERVALS, js.Spline(df), FORMULA))
        models[-1].summary()

    return seconds(job), script_seconds(), seconds(job, 9), models[0].loglik, models[0].knots


def run() -> None:
    rows = []
    for n, df in [(100_000, 1), (10_000, 3)]:
        data = visits_data(n)
        first, script, compiled, loglik, knots = in_fresh_process(measure, n, df)
        if df == 1:
            peers = {
                "survreg": r_peer("survival", data, "survreg"),
                "lifelines": python_peer("lifelines", data),
                "SurPyval": python_peer("surpyval", data),
            }
        else:
            peers = {"flexsurvspline": r_peer("flexsurv", data, *knots)}
        rows += [
            {
                "Model": "Weibull" if df == 1 else f"spline, df={df}",
                "Subjects": n,
                "Script (s)": script,
                "First call (s)": first,
                "Compiled (s)": compiled,
                "Peer": name,
                "Its time (s)": peer and peer[0],
                "Ratio": peer and peer[0] / compiled,
                "Our log-likelihood less its": peer and loglik - peer[1],
            }
            for name, peer in peers.items()
        ]
    show(rows)
