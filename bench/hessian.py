"""what a Hessian costs, in gradients"""

import statistics
from collections.abc import Callable
from typing import Any
from unittest import mock

import jax

import jaxsurv as js
from bench.common import OUTCOME, load, seconds, show
from jaxsurv.likelihoods.illness_death import closed_form, louis
from jaxsurv.numerics.objective import Objective

CASES = [
    ("cav", 1, "1"),
    ("cav", 2, "1"),
    ("cav", 2, "donor_age + female"),
    (100_000, 2, "1"),
    (100_000, 2, "exposed"),
]


def gradient_only(*arguments: Any) -> Any:
    """The kernel of a fit, with everything that only the Hessian needs compiled away."""
    total, rows = louis.derivatives(*arguments)
    return total._replace(hessian=total.gradient, error=total.value), rows


def pass_over_data(model: Any, hessian: bool) -> Callable[[], object]:
    """One evaluation of a fit's objective, on all cores."""
    with mock.patch.object(closed_form, "applies", return_value=False):  # the kernel of any family
        objective: Objective = model._problem.objective(model._params)
    objective.width = 1
    if not hessian:
        objective.derivatives = gradient_only
    return lambda: objective(model._params[None])


def interleaved(calls: list[Callable[[], object]], repeats: int) -> list[float]:
    """Median milliseconds, taking turns so that a slow spell of the machine hits all alike."""
    rounds = [[seconds(call) for call in calls] for _ in range(repeats + 1)][1:]
    return [1000 * statistics.median(times) for times in zip(*rounds, strict=True)]


def compare(name: str | int, df: int, formula: str) -> dict[str, Any]:
    data = load(name)
    lik = js.likelihood(data, OUTCOME, js.Spline(df), formula)
    model = js.fit(data, OUTCOME, js.Spline(df), formula)

    def plain(params: Any) -> Any:
        return lik.pointwise(params).sum()

    def compiled(function: Any) -> Callable[[], object]:
        jitted = jax.jit(function)
        return lambda: jitted(lik.init).block_until_ready()

    calls = [
        compiled(transform(f)) for f in (lik.loglik, plain) for transform in (jax.grad, jax.hessian)
    ]
    calls += [pass_over_data(model, hessian) for hessian in (False, True)]
    tuned, hessian, autodiff, slow, fit_gradient, fit_hessian = interleaved(
        calls, 201 if name == "cav" else 7
    )
    return {
        "Data": f"{name:,}" if isinstance(name, int) else name,
        "Model": f"df={df} ~ {formula}",
        "Gradient (ms)": min(tuned, autodiff),
        "Hessian (ms)": hessian,
        "Ratio": hessian / min(tuned, autodiff),
        "Ratio by plain autodiff": slow / autodiff,
        "In `fit`: gradient (ms)": fit_gradient,
        "In `fit`: ratio": fit_hessian / fit_gradient,
    }


def run() -> None:
    with jax.enable_x64(True):
        show([compare(*case) for case in CASES])
    print("The gradient is the faster of the tuned one and plain reverse-mode autodiff.")
