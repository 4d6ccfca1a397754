"""the main job as a script meets it, and as a sweep; BASELINE names a checkout to compare with"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxsurv as js
from bench.common import OUTCOME, ROOT, load, show, uncached
from jaxsurv.studies.designs import johansen_data

SCRIPT = """
import json, sys, time, warnings, jax, pandas
warnings.simplefilter("ignore")
data, times = pandas.read_pickle(sys.argv[1]), []
for _ in range(int(sys.argv[2])):
    start = time.perf_counter()
    import jaxsurv as js
    if len(sys.argv) > 3 and not times:
        js.keep_kernels(sys.argv[3])
    model = js.fit(data, js.IllnessDeath("left", "right", "ill", "time", "died"), js.Spline(df=2))
    js.gee(js.pseudo(model, 3), data, "exposed").summary()
    times.append(time.perf_counter() - start)
print(json.dumps(times))
"""
SWEEP = """
import sys, time, warnings, jax, numpy as np, pandas as pd, jaxsurv as js
warnings.simplefilter("ignore")
outcome, z = js.IllnessDeath("left", "right", "ill", "time", "died"), np.arange(250) % 2
def simulate(key):
    a, b, c = js.simulate.split(key, 3)
    params = {
        "01": {"log_rate": np.log(np.where(z, 0.12, 0.06)), "shape": np.where(z, 0.4, 0.5)},
        "02": {"log_rate": np.log(0.1), "shape": 1.0},
        "12": {"log_rate": np.log(0.4), "shape": 1.0},
    }
    paths = js.simulate.illness_death(a, js.Weibull(), params, 250)
    visits, exact = js.simulate.visits(b, 250, 12, sd=0.2**0.5), jax.random.uniform(c, (250,)) > 0.8
    return js.simulate.illness_records(paths, visits, 5.0, exact) | {"exposed": z}
def arrays(data):
    values = js.pseudo_arrays(js.fit_arrays(data, outcome, js.Spline(df=2)), 3)
    return js.gee_arrays(values, data, "exposed")
def frames(data):
    data = pd.DataFrame(data)
    return js.gee(js.pseudo(js.fit(data, outcome, js.Spline(df=2)), 3), data, "exposed")
start = time.perf_counter()
js.sweep(simulate, globals()[sys.argv[1]], None, int(sys.argv[2]))
print(time.perf_counter() - start)
"""
ROUNDS, DATA_SETS, FIRST_SEED = 3, 1000, 5000


def ran(checkout: Path, program: str, *arguments: object) -> tuple[Any, float]:
    """What the program prints with that checkout's package, and its seconds from start to end."""
    command, start = [sys.executable, "-c", program, *map(str, arguments)], time.perf_counter()
    printed = subprocess.check_output(command, cwd=checkout, env=uncached())
    return json.loads(printed), time.perf_counter() - start


def scripts(checkouts: dict[str, Path], n: int, folder: Path) -> list[dict[str, Any]]:
    """The checkouts take turns, so that a slow spell of the machine hits all alike."""
    load(n).to_pickle(path := folder / "data.pkl")
    rounds = [
        {name: ran(x, SCRIPT, path, 4) for name, x in checkouts.items()} for _ in range(ROUNDS)
    ]
    kept = [ran(ROOT, SCRIPT, path, 1, folder / "kernels")[1] for _ in range(2)][1]
    return [
        {
            "Subjects": n,
            "Version": name,
            "Whole script (s)": statistics.median(x[name][1] - sum(x[name][0][1:]) for x in rounds),
            "With kernels kept (s)": kept if checkout == ROOT else "",
            "First call (s)": statistics.median(x[name][0][0] for x in rounds),
            "Compiled (s)": statistics.median(t for x in rounds for t in x[name][0][1:]),
        }
        for name, checkout in checkouts.items()
    ]


def sweeps(name: str, checkout: Path, route: str, few: int, many: int) -> dict[str, Any]:
    first, second = (ran(checkout, SWEEP, route, count)[0] for count in (few, many))
    each = (second - first) / (many - few)
    return {
        "Version": name,
        "Route": route,
        "Setting up (s)": first - few * each,
        "Each (ms)": 1000 * each,
    }


def agreement() -> None:
    """Of the array route with the ordinary one, on the design of Johansen et al."""

    def job(data: Any) -> Any:
        values = js.pseudo_arrays(js.fit_arrays(data, OUTCOME, js.Spline(df=2)), 3)
        found = js.gee_arrays(values, data, "exposed")
        return values.values[:, 0], found.params["exposed"], found.se["exposed"]

    def ordinary(data: pd.DataFrame) -> Any:
        values = js.pseudo(js.fit(data, OUTCOME, js.Spline(df=2)), 3)
        found = js.gee(values, data, "exposed")
        return values.values[3], found.params["exposed"], found.se["exposed"]

    frames = [johansen_data(250, FIRST_SEED + k) for k in range(DATA_SETS)]
    stacked = {name: np.array([each[name] for each in frames], float) for name in frames[0]}
    with jax.enable_x64(True):
        found = jax.device_get(jax.jit(jax.vmap(job))(stacked))
    kept = np.flatnonzero(np.isfinite(found[1]))
    gaps = np.array(
        [
            [np.max(np.abs(a[k] - b)) for a, b in zip(found, ordinary(frames[k]), strict=True)]
            for k in kept
        ]
    )
    print(f"Of {DATA_SETS:,} data sets, {DATA_SETS - len(kept)} are flagged.")
    for name, column in zip(
        ("pseudo-value", "risk difference", "standard error"), gaps.T, strict=True
    ):
        over = (FIRST_SEED + kept[column > 1e-4]).tolist()
        print(
            f"The largest difference in a {name} is {column.max():.2g}; over 1e-4 at seeds {over}."
        )


def run() -> None:
    checkouts = {"this": ROOT}
    if baseline := os.environ.get("BASELINE"):
        checkouts["baseline"] = Path(baseline)
    with tempfile.TemporaryDirectory() as folder:
        show([row for n in (600, 100_000) for row in scripts(checkouts, n, Path(folder))])
    rows = [sweeps("this", ROOT, "arrays", 200, 1200)]
    show(rows + [sweeps(name, checkout, "frames", 20, 170) for name, checkout in checkouts.items()])
    agreement()
