"""what a Hessian costs, in gradients"""

import statistics
from collections.abc import Callable
from typing import Any

import jax

import jaxsurv as js
from bench.common import OUTCOME, load, seconds, show

CASES = [
    ("cav", 1, "1"),
    ("cav", 2, "1"),
    ("cav", 2, "donor_age + female"),
    (100_000, 2, "1"),
    (100_000, 2, "exposed"),
]


def interleaved(calls: list[Callable[[], object]], repeats: int) -> list[float]:
    """Median milliseconds, taking turns so that a slow spell of the machine hits all alike."""
    rounds = [[seconds(call) for call in calls] for _ in range(repeats + 1)][1:]
    return [1000 * statistics.median(times) for times in zip(*rounds, strict=True)]


def compare(name: str | int, df: int, formula: str) -> dict[str, Any]:
    data = load(name)
    lik = js.likelihood(data, OUTCOME, js.Spline(df), formula)

    def plain(params: Any) -> Any:
        return lik.pointwise(params).sum()

    def compiled(function: Any) -> Callable[[], object]:
        jitted = jax.jit(function)
        return lambda: jitted(lik.init).block_until_ready()

    calls = [
        compiled(transform(f)) for f in (lik.loglik, plain) for transform in (jax.grad, jax.hessian)
    ]
    tuned, hessian, autodiff, slow = interleaved(calls, 201 if name == "cav" else 7)
    return {
        "Data": f"{name:,}" if isinstance(name, int) else name,
        "Model": f"df={df} ~ {formula}",
        "Gradient (ms)": min(tuned, autodiff),
        "Hessian (ms)": hessian,
        "Ratio": hessian / min(tuned, autodiff),
        "Ratio by plain autodiff": slow / autodiff,
    }


def run() -> None:
    with jax.enable_x64(True):
        show([compare(*case) for case in CASES])
    print("The gradient is the faster of the tuned one and plain reverse-mode autodiff.")
