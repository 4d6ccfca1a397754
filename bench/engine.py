"""the engine beside another checkout (BASELINE=folder), and costly models beside plain ones"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bench.common import ROOT, show, uncached
from tests import cohorts

SCRIPT = """
import json, resource, sys, time, warnings
import jax.numpy as jnp, numpy as np, pandas as pd, jaxsurv as js
warnings.simplefilter("ignore", js.FitWarning)
data, seconds = pd.read_pickle(sys.argv[1]), []
outcome = js.IllnessDeath("left", "right", "ill", "time", "died")
custom = js.Custom(["a", "b"], lambda p, t: jnp.exp(p["a"]) * t ** jnp.exp(p["b"]))
def risk(formula, times=3, outcome=outcome, **options):
    return js.risk_regression(data, outcome, formula, times, **options)
def three_calls(formula):
    return js.gee(js.pseudo(js.fit(data, outcome, js.Spline(df=2), formula), 3), data, "z")
for _ in range(int(sys.argv[3])):
    start = time.perf_counter()
    result = eval(sys.argv[2])
    seconds.append(time.perf_counter() - start)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
print(json.dumps([seconds, peak, list(result.params), list(result.se)]))
"""
FIVE = cohorts.DESIGNS["five"].formula
SEEDS = tuple(map(int, os.environ.get("SEEDS", "101,102,103").split(",")))


class Job(NamedTuple):
    name: str
    design: str
    subjects: int
    call: str
    layout: str = "processor"


class Timed(NamedTuple):
    first: float
    compiled: float
    peak: float
    params: list[float]
    se: list[float]


def wide(count: int) -> str:
    return f"risk({' + '.join(['z', *(f'x{k}' for k in range(count - 1))])!r})"


AGAINST_BASELINE = [
    Job("two covariates", "five", 100_000, "risk('z + age')"),
    Job("five covariates", "five", 100_000, f"risk({FIVE!r})"),
    Job("three calls", "plain", 100_000, "three_calls('1')"),
]
PLAIN = Job("`plain`", "plain", 50_000, "risk('z')")
TWO = Job("two covariates", "five", 10_000, "risk('z + age')")
NEIGHBOURS = [
    (Job("the onset clock", "duration", 50_000, "risk('z')"), PLAIN),
    (Job("a binary effect that varies with time", "delayed", 50_000, "risk('z')"), PLAIN),
    (PLAIN._replace(name="the accelerator's layout", layout="accelerator"), PLAIN),
    (TWO._replace(name="a restricted mean", call="risk('z + age', estimand='rmst')"), TWO),
    (
        TWO._replace(name="13 times", call="risk('z + age', np.linspace(1, 4, 13))"),
        TWO._replace(name="12 times", call="risk('z + age', np.linspace(1, 4, 12))"),
    ),
    (
        Job("a `Custom` Weibull", "plain", 10_000, "risk('z', family=custom)"),
        Job("`Weibull()`", "plain", 10_000, "risk('z', family=js.Weibull())"),
    ),
    (Job("30 covariates", "plain", 20_000, wide(30)), Job("five", "plain", 20_000, wide(5))),
]


def timed(job: Job, seed: int, checkout: Path = ROOT, calls: int = 2) -> Timed:
    data = cohorts.cohort(job.design, job.subjects, seed)
    idle = np.random.default_rng(seed).normal(size=(len(data), 29 * ("x0" in job.call)))
    with tempfile.TemporaryDirectory() as folder:
        data.join(pd.DataFrame(idle, data.index).add_prefix("x")).to_pickle(f"{folder}/data.pkl")
        command = [sys.executable, "-c", SCRIPT, f"{folder}/data.pkl", job.call, str(calls)]
        environment = uncached() | {"JAXSURV_LAYOUT": job.layout, "PYTHONPATH": str(checkout)}
        seconds, *rest = json.loads(subprocess.check_output(command, cwd=checkout, env=environment))
    return Timed(seconds[0], statistics.median(seconds[1:]), *rest)


def beside(job: Job, baseline: Path | None) -> dict[str, Any]:
    """Medians over the seeds. The checkouts take turns, so that a slow spell hits both alike."""
    runs = [[timed(job, seed, x) for x in (ROOT, baseline) if x] for seed in SEEDS]
    row: dict[str, Any] = {"Job": job.name, "Subjects": job.subjects}
    for k, name in enumerate(("First call", "Compiled")):
        row[f"{name} (s)"] = statistics.median(run[0][k] for run in runs)
        if baseline:
            row[f"{name}: ratios"] = ", ".join(f"{a[k] / b[k]:.2f}" for a, b in runs)
    if baseline:
        moves = [np.abs(np.subtract(a.params, b.params) / b.se).max() for a, b in runs]
        row["Largest change (standard errors)"] = float(max(moves))
    return row


def run() -> None:
    baseline = Path(folder) if (folder := os.environ.get("BASELINE")) else None
    show([beside(job, baseline) for job in AGAINST_BASELINE])
    known = {job: timed(job, SEEDS[0]) for job in dict.fromkeys(sum(NEIGHBOURS, ()))}
    show(
        [
            {
                "Job": job.name,
                "Subjects": job.subjects,
                "First call (s)": known[job].first,
                "Compiled (s)": known[job].compiled,
                "Peak memory (GB)": known[job].peak,
                "Neighbour": neighbour.name,
                "Ratio, first": known[job].first / known[neighbour].first,
                "Ratio, compiled": known[job].compiled / known[neighbour].compiled,
            }
            for job, neighbour in NEIGHBOURS
        ]
    )
