"""Turnbull, semiparametric regression and Kaplan-Meier pseudo-values, against R"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import jaxsurv as js
from bench.common import r_peer, seconds, show
from bench.parametric import FORMULA, INTERVALS, visits_data


def compare(
    job: str, ours: Callable[[], float], name: str, peer: list[float] | None
) -> dict[str, Any]:
    """`ours` returns the figure that the peer prints after its time."""
    figure, elapsed = ours(), seconds(ours, 5)
    return {
        "Job": job,
        "Seconds": elapsed,
        "Peer": name,
        "Its seconds": peer and peer[0],
        "Ratio": peer and peer[0] / elapsed,
        "Our figure less its": peer and figure - peer[1],
    }


def run() -> None:
    large, small, rng = visits_data(100_000), visits_data(10_000), np.random.default_rng(0)
    times = rng.exponential([[1], [2]], (2, 1_000_000))
    followed = pd.DataFrame({"time": times.min(axis=0), "event": times.argmax(axis=0)})

    def turnbull() -> float:
        return js.turnbull(large, INTERVALS).loglik

    def regression(effect: str) -> Callable[[], float]:
        return lambda: js.semiparametric(small, INTERVALS, FORMULA, effect).loglik

    def pseudo() -> float:
        curve = js.kaplan_meier(followed, js.RightCensored("time", "event"))
        return js.pseudo(curve, [0.5, 1, 2], "survival").values.to_numpy().mean()

    rows = [compare("Turnbull, 100,000", turnbull, "ic_np", r_peer("icenReg", large, "np", 0))]
    for effect, samples in [("ph", 0), ("po", 0), ("ph", 100)]:
        name = "ic_sp, " + (f"{samples} bootstrap samples" if samples else "no errors")
        job = f"semiparametric {effect} with errors, 10,000"
        rows.append(
            compare(job, regression(effect), name, r_peer("icenReg", small, effect, samples))
        )
    peer = r_peer("survival", followed, "pseudo")
    show(
        [
            *rows,
            compare("pseudo-values at three times, 1,000,000", pseudo, "survival::pseudo", peer),
        ]
    )
    print("The figure is the log-likelihood, or the mean pseudo-value. Nothing here is compiled.")
