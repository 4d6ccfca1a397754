"""1,000 data sets of the paper's design, with n = 250 and df=2"""

import time

import numpy as np
import pandas as pd

import jaxsurv as js
from bench.common import OUTCOME, show
from jaxsurv.studies.designs import johansen_data

GRID = np.geomspace(1e-6, 10, 100)


def analyse(data: pd.DataFrame) -> dict[str, bool]:
    model = js.fit(data, OUTCOME, js.Spline(df=2))
    values = js.pseudo(model, 3, method="exact")
    positive = (model.predict("hazard", GRID)["estimate"] > 0).all()
    best = js.fit(data, OUTCOME, js.Spline(df=2), restarts=5)
    return {
        "Valid": positive and np.isfinite(values.values[3]).all(),
        "Floor binds": bool(model.floor_binds),
        "Fewer knots": any(len(knots) < 3 for knots in model.knots.values()),
        "A refit retried": values.refits["retried"].any(),
        "Warned as unstable": any("unstable" in note for note in values.notes),
        "Higher with restarts=5": best.loglik > model.loglik + 1e-4 and best.knots == model.knots,
    }


def run() -> None:
    start, results = time.perf_counter(), []
    for seed in range(1000):
        try:
            results.append(analyse(johansen_data(250, seed)))
        except (js.ConvergenceError, js.DataError) as error:
            print(f"Seed {seed}: {error}\n")
    counts = {name: int(count) for name, count in pd.DataFrame(results).sum().items()}
    show([counts | {"Errors": 1000 - len(results), "Seconds": time.perf_counter() - start}])
    print("Valid: converged, with a positive hazard and finite pseudo-values for everyone.")
