"""the fit and all exact pseudo-values, against refitting with SmoothHazard"""

import jaxsurv as js
from bench.common import OUTCOME, in_fresh_process, load, r_peer, seconds, show

PEER_REFITS = 10


def measure(name: str, df: int, time: float) -> tuple[float, float]:
    data = load(name)

    def job() -> None:
        js.pseudo(js.fit(data, OUTCOME, js.Spline(df)), time, method="exact")

    return seconds(job), seconds(job, 7)


def run() -> None:
    rows = []
    for name, df, time, method in [("cav", 1, 5, "Weib"), ("sim250", 2, 3, "Splines")]:
        first, compiled = in_fresh_process(measure, name, df, time)
        data = load(name)
        peer = r_peer("SmoothHazard", data, method, PEER_REFITS)
        rows.append(
            {
                "Data": f"{name}, {'Weibull' if df == 1 else 'splines'}",
                "First call (s)": first,
                "Compiled (s)": compiled,
                "SmoothHazard, one refit (s)": peer and peer[0],
                "Its refits that converged": peer and f"{peer[1]:.0%}",
                "Scaled to all rows (s)": peer and peer[0] * len(data),
                "Ratio": peer and peer[0] * len(data) / compiled,
            }
        )
    show(rows)
    print(f"SmoothHazard's total is the mean of {PEER_REFITS} refits times the number of rows.")
