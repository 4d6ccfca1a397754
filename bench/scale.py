"""the fit and all pseudo-values as the cohort grows"""

import itertools
import resource
import statistics
import sys
from pathlib import Path
from typing import Any

import jax

import jaxsurv as js
from bench.common import OUTCOME, ROOT, in_fresh_process, load, r_peer, seconds, show

SIZES = (10_000, 100_000, 1_000_000)
PLOT = ROOT / "docs" / "scaling.png"


def peak_bytes() -> int:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # There getrusage would count the peak of the parent process too.
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def measure(n: int, df: int) -> dict[str, Any]:
    data, state = load(n), {}

    def fit() -> None:
        state.clear()
        state["model"] = js.fit(data, OUTCOME, js.Spline(df))

    def pseudo() -> None:
        state["values"] = js.pseudo(state["model"], 3)

    first, *later = ((seconds(fit), seconds(pseudo)) for _ in range(4))
    peak = peak_bytes()
    total = statistics.median(map(sum, later))
    return {
        "Subjects": n,
        "df": df,
        "First call (s)": sum(first),
        "Compiled (s)": total,
        "Of it, the fit (s)": statistics.median(each[0] for each in later),
        "Rows refitted": state["values"].refitted,
        "Peak memory (GB)": peak / 1e9,
    }


def run() -> None:
    rows = [in_fresh_process(measure, n, 2) for n in SIZES]
    show([*rows, in_fresh_process(measure, 100_000, 5)])
    times = {row["Subjects"]: row["Compiled (s)"] for row in rows}
    for small, large in itertools.pairwise(SIZES):
        print(f"From {small:,} to {large:,}: {times[large] / times[small]:.1f} times the time.")
    if sys.platform == "linux":
        alone = in_fresh_process(measure, 100_000, 2, cores=1)["Compiled (s)"]
        print(f"100,000 on one core: {alone:.2f} s, {alone / times[100_000]:.2f} times as long.")

    peer = {n: found for n in SIZES[:2] if (found := r_peer("SmoothHazard", load(n), "Weib", 0))}
    for n, (elapsed, converged) in peer.items():
        print(
            f"One SmoothHazard Weibull fit of {n:,}: {elapsed:.1f} s, {elapsed / times[n]:.1f} "
            f"times our total; it {'converged' if converged else 'did not converge'}."
        )
    if peer and jax.default_backend() == "cpu":  # the documented figure is of both, on a CPU
        plot(rows, {n: found[0] for n, found in peer.items()})


def plot(rows: list[dict[str, Any]], peer: dict[int, float]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    axes.loglog(
        list(peer),
        list(peer.values()),
        "s-",
        color="#b3541e",
        label="SmoothHazard: one Weibull fit",
    )
    for column, style, label in [
        ("First call (s)", "o:", "jaxsurv: the same, at the first call"),
        ("Compiled (s)", "o-", "jaxsurv: spline fit and all pseudo-values"),
    ][::-1]:
        axes.loglog(SIZES, [row[column] for row in rows], style, color="#1f5f8b", label=label)
    axes.set(xlabel="Subjects", ylabel="Seconds")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    figure.legend(frameon=False, loc="outside lower center")
    figure.savefig(PLOT, dpi=110)
