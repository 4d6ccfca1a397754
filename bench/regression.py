"""js.gee on 100,000 subjects and three times, against geepack and statsmodels"""

import importlib.util
from typing import Any

import numpy as np
import pandas as pd

import jaxsurv as js
from bench.common import OUTCOME, load, r_peer, seconds, show


def statsmodels_fit(long: pd.DataFrame, link: str, working: str) -> list[float] | None:
    if not importlib.util.find_spec("statsmodels"):
        print("Skipped statsmodels, which is not installed.\n")
        return None
    import statsmodels.api as sm

    family = sm.families.Gaussian(getattr(sm.families.links, link.title())())
    structure = getattr(sm.cov_struct, working.title())()
    design = long.drop(columns=["y", "subject"]).to_numpy()
    start = np.array([family.link(long["y"].mean())] * 3 + [0, 0])
    fits = []

    def fit() -> None:
        model = sm.GEE(
            long["y"].to_numpy(),
            design,
            long["subject"].to_numpy(),
            family=family,
            cov_struct=structure,
        )
        fits.append(model.fit(start_params=start))

    return [seconds(fit), fits[0].params[-1]]


def compare(values: Any, data: pd.DataFrame, link: str, working: str) -> dict[str, Any]:
    subject = np.arange(len(data)).repeat(3)
    long = pd.DataFrame(np.tile(np.eye(3), (len(data), 1)), columns=["t1", "t2", "t3"]).assign(
        age=data["age"].to_numpy()[subject],
        exposed=data["exposed"].to_numpy()[subject],
        y=values.values.to_numpy().ravel(),
        subject=subject,
    )

    def ours() -> float:
        return js.gee(values, data, "age + exposed", link, working).params["exposed"]

    coefficient, elapsed = ours(), seconds(ours, 5)
    peers = {
        "geepack": r_peer("geepack", long, link, working),
        "statsmodels": statsmodels_fit(long, link, working),
    }
    row: dict[str, Any] = {"Link": link, "Working": working, "jaxsurv (s)": elapsed}
    for name, peer in peers.items():
        row |= {f"{name} (s)": peer and peer[0], f"{name} ratio": peer and peer[0] / elapsed}
    gaps = [float(abs(peer[1] - coefficient)) for peer in peers.values() if peer]
    return row | {"Largest gap in a coefficient": max(gaps, default=None)}


def run() -> None:
    data = load(100_000)
    data["age"] = np.random.default_rng(0).normal(0, 10, len(data))
    values = js.pseudo(js.fit(data, OUTCOME, js.Spline()), [1, 3, 5])
    show(
        [
            compare(values, data, *case)
            for case in [("identity", "independence"), ("log", "exchangeable")]
        ]
    )
