"""multi-state fits of visits, against msm and nhm, and as the cohort grows"""

import sys
import time
from typing import Any

import pandas as pd

import jaxsurv as js
from bench.common import in_fresh_process, r_peer, script_seconds, seconds, show
from bench.scale import peak_bytes
from tests.panel_cohorts import HORIZON, OUTCOME, cohort
from tests.panels import CAV

SIZES = (1_000, 10_000, 100_000)


def simulated() -> pd.DataFrame:
    """From the second visit on, since nhm fails on a Weibull hazard from time 0.

    It solves its equations once for each value of x, so that is rounded to spare it.
    """
    data = cohort("weibull", 1000, 0).round({"x": 1}).query("time > 0")
    return data[data["id"].duplicated(keep=False)]


def of_family(family: str) -> dict[str, Any]:
    on_cav = js.datasets.load("cav_visits"), CAV, "dage"
    data, outcome, formula = (simulated(), OUTCOME, "x") if family == "Weibull" else on_cav
    models = []

    def call() -> None:
        models.append(js.fit(data, outcome, getattr(js, family)(), formula))
        models[-1].summary()

    first, script, compiled = seconds(call), script_seconds(), seconds(call, 3)
    times = {"Script (s)": script, "First call (s)": first, "Compiled (s)": compiled}
    return {"Hazards": family, **times, "loglik": models[0].loglik}


def of_cohorts() -> list[dict[str, Any]]:
    """The first is there twice, since its first calls compile for all."""
    rows = []
    for n in (SIZES[0], *SIZES):
        data, start = cohort("weibull", n, 0), time.perf_counter()
        model, fitted = js.fit(data, OUTCOME, js.Weibull(), "z + x"), time.perf_counter()
        js.pseudo(model, HORIZON, "states", state=2, tol=0.01)
        times = {"Fit (s)": fitted - start, "Pseudo-values (s)": time.perf_counter() - fitted}
        rows.append({"Subjects": n, "Visits": len(data), **times, "Peak (GB)": peak_bytes() / 1e9})
        print(rows[-1], file=sys.stderr)
    return rows


def run() -> None:
    peers = {
        "msm": r_peer("msm", js.datasets.load("cav_visits")),
        "nhm": r_peer("nhm", simulated()),
    }
    rows = []
    for family, name in [("Exponential", "msm"), ("Weibull", "nhm"), ("Smooth", "msm")]:
        row, peer = in_fresh_process(of_family, family), peers[name]
        loglik = row.pop("loglik")
        row |= {
            "Peer": name,
            "Its time (s)": peer and peer[0],
            "Ratio": peer and peer[0] / row["Compiled (s)"],
        }
        rows.append(row | {"Our log-likelihood less its": peer and loglik - peer[1]})
    show(rows)
    show(in_fresh_process(of_cohorts))
