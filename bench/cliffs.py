"""fits of 100,000 subjects across outcomes, families and options, each beside a plainer one"""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxsurv as js
from bench.common import in_fresh_process, load, seconds, show, uncached
from tests.cohorts import OUTCOME, cohort

N = 100_000
DEATH, VISITS = js.RightCensored("time", "died"), js.IntervalCensored("left", "right")
CAUSES = js.CompetingRisks("time", "cause")
CUSTOM = js.Custom(["a", "b"], lambda p, t: jnp.exp(p["a"]) * t ** jnp.exp(p["b"]))
# Each group begins with the plain fit that the others are compared with.
GROUPS: dict[str, tuple[Any, dict[str, dict[str, Any]]]] = {
    "deaths": (
        DEATH,
        {
            "`df=2`, `z`": {},
            "`df=5`": {"family": js.Spline(5)},
            "`time_varying`": {"time_varying": "z"},
            "`po`": {"effect": "po"},
            "`aft`": {"effect": "aft"},
            "Gompertz": {"family": js.Gompertz()},
            "log-normal": {"family": js.LogNormal()},
            "generalised gamma": {"family": js.GeneralizedGamma()},
            "`Smooth`": {"family": js.Smooth()},
            "`Custom`": {"family": CUSTOM},
            "robust": {"robust": True},
        },
    ),
    "intervals": (
        VISITS,
        {
            "`df=2`, `z`": {},
            "`df=5`": {"family": js.Spline(5)},
            "`Smooth`": {"family": js.Smooth()},
        },
    ),
    "competing risks": (CAUSES, {"`df=2`, `z`": {}, "`time_varying`": {"time_varying": "z"}}),
    "illness-death": (
        OUTCOME,
        {
            "`df=2`": {"formula": "1"},
            "`df=5`": {"formula": "1", "family": js.Spline(5)},
            "`df=10`": {"formula": "1", "family": js.Spline(10)},
            "`Smooth`": {"formula": "1", "family": js.Smooth()},
            "Gompertz": {"formula": "1", "family": js.Gompertz()},
            "`Custom`": {"formula": "1", "family": CUSTOM},
            "onset clock": {"formula": "1", "clock": "onset"},
            "`z`": {},
        },
    ),
    "illness-death, `z`": (
        OUTCOME,
        {
            "`df=2`": {},
            "`df=5`": {"family": js.Spline(5)},
            "`time_varying`": {"time_varying": "z"},
            "`Smooth`": {"family": js.Smooth()},
            "onset clock": {"clock": "onset"},
        },
    ),
}


def timed(call: Any) -> dict[str, float]:
    return {"First call (s)": seconds(call), "Compiled (s)": seconds(call)}


def group(name: str) -> list[dict[str, Any]]:
    data, (outcome, cases), rows = cohort("plain", N, 0), GROUPS[name], []
    data["cause"] = data["died"] * (1 + data["ill"])
    for label, options in cases.items():
        model = {"family": js.Spline(2), "formula": "z"} | options
        figures = timed(lambda model=model: js.fit(data, outcome, **model))
        rows.append({"Outcome": name, "Model": label, **figures})
    return [row | {"Ratio": row["Compiled (s)"] / rows[0]["Compiled (s)"]} for row in rows]


def others() -> list[dict[str, Any]]:
    halves, late = cohort("delayed", N, 2), cohort("entry", N, 0)
    late["cause"] = late["died"] * (1 + late["ill"])
    curve = js.aalen_johansen(late, js.CompetingRisks("time", "cause", entry="entry"))
    jobs = {
        "`df=5`, the unexposed half of `delayed`": lambda: js.fit(
            halves[halves["z"] == 0], OUTCOME, js.Spline(5)
        ),
        "the exposed half, where the floor binds": lambda: js.fit(
            halves[halves["z"] == 1], OUTCOME, js.Spline(5)
        ),
        "Aalen-Johansen errors at every event, with delayed entry": lambda: curve.predict(
            "cif", np.unique(late["time"][late["died"] == 1])
        ),
    }
    return [{"Job": name, **timed(job)} for name, job in jobs.items()]


def run() -> None:
    show([row for name in GROUPS for row in in_fresh_process(group, name)])
    show(in_fresh_process(others))
    with tempfile.TemporaryDirectory() as folder:
        load(10_000).to_csv(path := Path(folder) / "data.csv", index=False)
        for df in ("5", "20"):
            command = [
                sys.executable,
                "-m",
                "jaxsurv",
                "pseudo",
                str(path),
                "--times",
                "3",
                "--df",
                df,
            ]
            settings = uncached() | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
            took = seconds(
                lambda c=command, s=settings: subprocess.run(
                    c, env=s, capture_output=True, check=True
                )
            )
            print(f"jaxsurv pseudo --df {df} on 10,000 rows: {took:.1f} s.")
