"""Timing, data, tables and R peers."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

import jaxsurv as js
from jaxsurv.studies.designs import johansen_data

ROOT = Path(__file__).parents[1]
OUTCOME = js.IllnessDeath("left", "right", "ill", "time", "died")
_STARTED = "JAXSURV_BENCH_STARTED"

warnings.simplefilter("ignore", js.FitWarning)


def load(name: str | int) -> pd.DataFrame:
    """A named data set, or one of that size from the paper's design."""
    if isinstance(name, int):
        return johansen_data(name, seed=0)
    if name == "cav":
        return js.datasets.load("cav")
    return pd.read_csv(ROOT / "tests" / "reference" / f"{name}.csv")


def seconds(function: Callable[[], object], repeats: int = 1) -> float:
    """The median wall time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def uncached() -> dict[str, str]:
    """This environment without any persistent compilation cache."""
    return {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}


def in_fresh_process(function: Callable[..., Any], *arguments: Any, cores: int = 0) -> Any:
    """Call a function of this package where nothing is compiled yet, on all cores or on some."""
    pin = f"import os; os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:{cores}]); "
    program = (
        f"{pin if cores else ''}import json; from {function.__module__} import {function.__name__}"
        f"; print(json.dumps({function.__name__}(*{arguments!r})))"
    )
    env = uncached() | {_STARTED: repr(time.time())}
    return json.loads(subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, env=env))


def script_seconds() -> float:
    """Within `in_fresh_process`: the time since Python was started."""
    return time.time() - float(os.environ[_STARTED])


def r_peer(package: str, data: pd.DataFrame, *arguments: object) -> list[float] | None:
    """The numbers that bench/<package>.R prints for `data`; None if the package is absent."""
    probe, script = ["Rscript", "-e", f"library({package})"], ROOT / "bench" / f"{package}.R"
    return _peer(package, probe, script, data, arguments)


def python_peer(package: str, data: pd.DataFrame) -> list[float] | None:
    """The same for bench/python_peers.py, under the interpreter PEER_PYTHON or else this one."""
    probe = [os.environ.get("PEER_PYTHON", sys.executable), "-c", f"import {package}"]
    return _peer(package, probe, ROOT / "bench" / "python_peers.py", data, (package,))


def _peer(
    package: str, probe: list[str], script: Path, data: pd.DataFrame, arguments: tuple[object, ...]
) -> list[float] | None:
    if not shutil.which(probe[0]) or subprocess.run(probe, capture_output=True).returncode:
        print(f"Skipped {package}, which is not installed.\n")
        return None
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "data.csv", index=False)
        command = [probe[0], script, path, *arguments]
        printed = subprocess.check_output(list(map(str, command)), text=True)
    return [float(word) for word in printed.splitlines()[-1].split()]


def show(rows: list[dict[str, Any]]) -> None:
    """Print a Markdown table."""

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"
        return "skipped" if value is None else f"{value:,}" if isinstance(value, int) else value

    lines = [list(rows[0]), ["---"] * len(rows[0]), *([cell(v) for v in r.values()] for r in rows)]
    print(*(f"| {' | '.join(line)} |" for line in lines), "", sep="\n", flush=True)
