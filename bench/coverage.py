"""bias and coverage on cohorts that break the assumptions, by both routes"""

import os
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

import jaxsurv as js
from bench.common import in_fresh_process, show
from jaxsurv.remarks import collecting
from tests.cohorts import DESIGNS, HORIZON, OUTCOME, cohort, truth

NAMES = [name for name in DESIGNS if name != "five"]
SMALL, LARGE, DATA_SETS = 2_000, 200_000, 300
FIRST_SEED = 1000
# The three calls are only for comparison, and take the first so many data sets.
COMPARED = 100


def three_calls(data: Any, formula: str) -> Any:
    values = js.pseudo(js.fit(data, OUTCOME, js.Spline(df=2)), HORIZON, progress=False)
    return js.gee(values, data, formula)


def one_call(data: Any, formula: str) -> Any:
    return js.risk_regression(data, OUTCOME, formula, HORIZON, progress=False)


def analyse(name: str, n: int, seed: int) -> list[dict[str, Any] | None]:
    """By each route: the errors, the standard errors, and any warning. None if it was refused."""
    data, found = cohort(name, n, seed), []
    for route in (one_call, three_calls)[: 1 + (seed < FIRST_SEED + COMPARED)]:
        notes, start = [], time.perf_counter()
        try:
            with collecting(notes):
                result = route(data, DESIGNS[name].formula)
        except (js.ConvergenceError, js.DataError):
            found.append(None)
            continue
        figures = {"error": (result.params - truth(name)).tolist(), "se": result.se.tolist()}
        found.append(figures | {"warned": bool(notes), "seconds": time.perf_counter() - start})
    return found


def measure(name: str, n: int, count: int) -> list[Any]:
    return [analyse(name, n, FIRST_SEED + k) for k in range(count)]


def side_by_side(n: int, count: int, names: list[str]) -> dict[str, list[Any]]:
    """A process for each design, and as many at once as there are cores."""
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        found = pool.map(lambda name: in_fresh_process(measure, name, n, count), names)
        return dict(zip(names, found, strict=True))


def listed(values: Any, digits: int) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)


def large_row(name: str, runs: list[Any]) -> dict[str, Any]:
    row = {"Design": f"`{name}`"}
    for route, found in zip(("one call", "three calls"), runs[0], strict=True):
        row[route] = found and listed(np.divide(found["error"], found["se"]), 1)
        row[f"{route}: warns"] = found and ("yes" if found["warned"] else "no")
    return {key: "refused" if value is None else value for key, value in row.items()}


def small_row(name: str, runs: list[Any]) -> dict[str, Any]:
    row: dict[str, Any] = {"Design": f"`{name}`"}
    for k, route in enumerate(("one call", "three calls")):
        every = [each[k] for each in runs if k < len(each)]
        if not (done := [each for each in every if each]):
            row |= {
                f"{route}: {key}": "refused" for key in ("coverage", "spread", "warns", "failed")
            }
            continue
        errors, se = (np.array([each[key] for each in done]) for key in ("error", "se"))
        row[f"{route}: coverage"] = listed(100 * (np.abs(errors) < 1.96 * se).mean(axis=0), 1)
        row[f"{route}: spread"] = listed(errors.std(axis=0, ddof=1), 4)
        row[f"{route}: warns"] = f"{100 * statistics.mean(each['warned'] for each in done):.0f}%"
        row[f"{route}: failed"] = len(every) - len(done)
    return row


def run() -> None:
    print(f"{LARGE:,} subjects: each coefficient's distance from the truth, in standard errors\n")
    show([large_row(*pair) for pair in side_by_side(LARGE, 1, NAMES).items()])
    print(f"{DATA_SETS} data sets of {SMALL:,}: the coverage of 95% intervals, per cent\n")
    show([small_row(*pair) for pair in side_by_side(SMALL, DATA_SETS, NAMES).items()])
