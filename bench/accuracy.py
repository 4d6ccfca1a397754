"""the default method against true refits, for the 50 most influential and 50 random subjects"""

from typing import Any
from unittest import mock

import jax
import numpy as np

import jaxsurv as js
from bench.common import OUTCOME, load, show
from jaxsurv.estimands.average import Average
from jaxsurv.numerics.jackknife import leave_one_out
from jaxsurv.numerics.jackknife.refits import refit
from jaxsurv.numerics.maximise.newton import Status
from jaxsurv.parametric.prediction import Prediction

TIMES = np.array([1.0, 3.0, 5.0])


def true_values(model: Any, positions: np.ndarray) -> np.ndarray:
    """What method="exact" computes, for some rows only."""
    problem, rows = model._problem, model._problem.cohort.distinct[positions]
    with jax.enable_x64(True):
        refits = refit(problem.task, model._fitted.optimum, rows, lambda _: None)
        query = Prediction.of(model._structure, "cif", TIMES, 0).query
        average = Average(query, *model._own_population())
        found = average.values(np.vstack([model._params, refits.params]))
        own = query(refits.params, tuple(x[:, rows] for x in problem.designs)).values
    assert (refits.status == Status.CONVERGED).all()
    return model.n * (found[0] - found[1:]) + own.reshape(len(rows), -1)


def compare(name: str | int, df: int, formula: str = "1") -> dict[str, Any]:
    data = load(name)
    model = js.fit(data, OUTCOME, js.Spline(df), formula)
    auto = js.pseudo(model, TIMES)
    with mock.patch.object(leave_one_out, "SMALL", 0):
        expanded = js.pseudo(model, TIMES)
    influence = (auto.values - auto.estimates.iloc[0]).abs().max(axis=1).to_numpy()
    random = np.random.default_rng(0).choice(len(data), 50, replace=False)
    doubtful = np.argsort(-expanded.errors.to_numpy())[:50]
    positions = np.unique([np.argsort(-influence)[:50], random, doubtful])
    truth = true_values(model, positions)

    def miss(values: Any) -> float:
        return float(np.abs(values.values.to_numpy()[positions] - truth).max())

    return {
        "Data": f"design, {name:,}" if isinstance(name, int) else name,
        "df": df,
        "Hazards": formula,
        "Rows refitted": auto.refitted,
        "Largest error": miss(auto),
        "With the expansion forced": miss(expanded),
        "Infinitesimal": miss(js.pseudo(model, TIMES, method="infinitesimal")),
    }


def run() -> None:
    names: list[str | int] = ["cav", "sim250_flat", 250, 2_000, 20_000, 100_000]
    others = [(20_000, 5, "1"), ("cav", 2, "donor_age + female"), (2_000, 2, "exposed")]
    show([*(compare(name, 2) for name in names), *(compare(*each) for each in others)])
    print("The 50 subjects with the largest estimated errors are checked too.")
