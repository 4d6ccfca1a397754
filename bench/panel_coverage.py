"""the coverage of state probabilities and of `risk_regression`, on four states with recovery"""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

import jaxsurv as js
from bench.common import in_fresh_process, show
from bench.coverage import listed
from tests.panel_cohorts import DESIGNS, HORIZON, OUTCOME, cohort, truth

SUBJECTS, DATA_SETS, FIRST_SEED = 500, 150, 1000
ARMS = pd.DataFrame({"z": [0, 1]})


def analyse(name: str, seed: int) -> dict[str, Any] | None:
    """Whether each interval covers: of both arms' four states, and of the two coefficients."""
    data, true = cohort(name, SUBJECTS, seed), truth(name)
    try:
        result = js.risk_regression(data, OUTCOME, "z", HORIZON, "states", state=2)
    except js.ConvergenceError:
        return None

    def covers(table: pd.DataFrame, values: Any) -> list[bool]:
        return ((table["lower"] <= values) & (values <= table["upper"])).tolist()

    return {
        "states": covers(result.model.predict("states", HORIZON, ARMS), true.ravel()),
        "regression": covers(result.summary(), [true[0, 1], true[1, 1] - true[0, 1]]),
        "warns": bool(result.checks["warning"].any()),
    }


def measure(name: str) -> list[Any]:
    return [analyse(name, FIRST_SEED + k) for k in range(DATA_SETS)]


def run() -> None:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        found = pool.map(lambda name: in_fresh_process(measure, name), DESIGNS)
    rows = []
    for name, runs in zip(DESIGNS, found, strict=True):
        done = [each for each in runs if each is not None]
        shares = {key: 100 * np.mean([each[key] for each in done], axis=0) for key in done[0]}
        rows.append(
            {
                "Design": name,
                "Failed": len(runs) - len(done),
                "States, unexposed": listed(shares["states"][:4], 1),
                "Exposed": listed(shares["states"][4:], 1),
                "All eight": float(shares["states"].mean()),
                "Regression": listed(shares["regression"], 1),
                "Warns (%)": float(shares["warns"]),
            }
        )
    show(rows)
