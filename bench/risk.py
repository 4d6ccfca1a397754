"""`risk_regression` as the cohort grows, and what covariates add to `fit` and `pseudo`"""

import itertools
from typing import Any

import jaxsurv as js
from bench.common import in_fresh_process, r_peer, script_seconds, seconds, show
from bench.scale import peak_bytes
from tests.cohorts import DESIGNS, HORIZON, OUTCOME, cohort

SIZES = (1_000, 10_000, 100_000, 1_000_000)


def measure(n: int) -> dict[str, Any]:
    data = cohort("five", n, 0)

    def call() -> None:
        js.risk_regression(data, OUTCOME, DESIGNS["five"].formula, HORIZON)

    first, script, compiled = seconds(call), script_seconds(), seconds(call, 3 if n < 10**6 else 1)
    figures = {"Script (s)": script, "First call (s)": first, "Compiled (s)": compiled}
    return {"Subjects": n, **figures, "Peak memory (GB)": peak_bytes() / 1e9}


def adjusted(n: int, formula: str) -> dict[str, Any]:
    data = cohort("five", n, 0)

    def call() -> None:
        js.pseudo(js.fit(data, OUTCOME, js.Spline(df=2), formula), HORIZON)

    figures = {"First call (s)": seconds(call), "Compiled (s)": seconds(call, 3)}
    return {"Subjects": n, "Hazards": f"`{formula}`", **figures}


def run() -> None:
    rows = [in_fresh_process(measure, n) for n in SIZES]
    show(rows)
    times = {row["Subjects"]: row["Compiled (s)"] for row in rows}
    for small, large in itertools.pairwise(SIZES):
        print(f"From {small:,} to {large:,}: {times[large] / times[small]:.1f} times the time.")
    if peer := r_peer("SmoothHazard", cohort("five", 100_000, 0), "Weib", 0):
        print(
            f"One SmoothHazard Weibull fit of the 100,000, with no covariates: {peer[0]:.1f} s, "
            f"{peer[0] / times[100_000]:.1f} times ours; it converged: {bool(peer[1])}.\n"
        )
    pairs = itertools.product((10_000, 100_000), ("1", "z + age"))
    show([in_fresh_process(adjusted, n, formula) for n, formula in pairs])
