"""The likelihood of visits, against SciPy's solver, algebra and plain autodiff."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import jaxsurv as js
from jaxsurv.data.cohort import Sampling, read_cohort
from jaxsurv.likelihoods.panel import likelihood
from jaxsurv.likelihoods.panel.derivatives import derivatives
from jaxsurv.parametric.cohort_likelihood import CohortLikelihood, FitPlan
from jaxsurv.parametric.parameterisation import report
from jaxsurv.parametric.specification import ModelSpec
from tests import panels


def awkward(n, exact):
    """With late entry in any state, unknown states, and a covariate that changes."""
    data, _ = panels.recovery(n, 1, exact, late=True)
    rng = np.random.default_rng(0)
    hidden = (rng.random(len(data)) < 0.2) & data["state"].isin([1, 2]) & data["id"].duplicated()
    hidden &= 2 not in exact
    data = data.assign(state=data["state"].mask(hidden, 12), x=rng.normal(size=len(data)))
    codes = {99: [1, 2, 3], 12: [1, 2]}
    return data, js.Panel("id", "time", "state", panels.RECOVERY, exact, codes)


def set_up(data, outcome, spec):
    plan = FitPlan.of(read_cohort(data, outcome, spec.formulas(), Sampling(), "error"), spec)
    problem = CohortLikelihood(plan, plan.specs)
    start = problem.task.start
    return problem, problem.task.floor.lift(
        start[None] + np.random.default_rng(0).normal(0, 0.1, len(start))
    )[0]


@pytest.mark.parametrize("exact", [(4,), (), (2, 4)], ids=["deaths", "none", "an onset too"])
def test_weibull_and_gompertz_hazards_agree_with_scipy(x64, exact):
    data, outcome = awkward(16, exact)
    family = {move: js.Gompertz() if move[1] == 4 else js.Weibull() for move in panels.RECOVERY}
    problem, params = set_up(data, outcome, ModelSpec(family, "x"))
    structure = problem.structure.settled(params)
    reported = pd.Series(np.asarray(report(structure.scalings, params)), structure.names)
    reported.attrs["gompertz"] = ["1-4", "2-4", "3-4"]
    found = problem.objective(params).rowwise(params).value[problem.cohort.distinct]
    np.testing.assert_allclose(found, panels.loglik(reported, outcome, data), atol=3e-8)


def gompertz(params, t):
    return jnp.exp(params["a"]) * jnp.expm1(params["b"] * t) / params["b"]


@pytest.mark.parametrize(
    "spec",
    [
        ModelSpec(js.Smooth(3), "x + z", time_varying={"1-2": "z"}, shared={"x": ["2-1", "2-3"]}),
        ModelSpec(
            dict(
                zip(
                    panels.RECOVERY,
                    [
                        js.LogLogistic(),
                        js.Custom({"a": -1.0, "b": 0.1}, gompertz),
                        js.Spline(2),
                        *[js.PiecewiseExponential([2])] * 3,
                    ],
                    strict=True,
                )
            ),
            {"1-2": "x", "2-3": "z"},
        ),
    ],
    ids=["smooth", "mixed"],
)
def test_derivatives_match_autodiff(x64, spec):
    problem, params = set_up(*awkward(60, (4,)), spec)
    rng, hazards = np.random.default_rng(0), problem.hazards
    _, weights, block = problem.objective(params)._placed[0][0]
    weights = np.asarray(weights) * rng.integers(0, 3, len(weights))
    total, rows = jax.device_get(jax.jit(derivatives)(params, weights, hazards, block))

    def along(params):
        return jax.jvp(lambda x: likelihood.pointwise(x, hazards, block), (params,), (direction,))

    direction = rng.normal(size=len(params))
    bend, (values, slopes) = jax.jit(
        jax.grad(lambda x: ((found := along(x))[1] @ weights, found), has_aux=True)
    )(params)
    np.testing.assert_allclose(rows.value, values, atol=1e-11)
    np.testing.assert_allclose(direction @ rows.score, slopes, atol=1e-10)
    np.testing.assert_allclose(total.hessian @ direction, bend, atol=1e-9)


def test_derivatives_are_right_at_repeated_eigenvalues(x64):
    """With both rates r, the chance of one move in a time t is r t exp(-r t)."""
    data = pd.DataFrame({"id": [1, 1, 2, 2], "time": [0, 2.0, 1, 2], "state": [1, 2, 2, 3]})
    lik = js.likelihood(data, js.Panel("id", "time", "state", [(1, 2), (2, 3)]), js.Exponential())
    at = np.log(0.7) - np.asarray(lik.report(np.zeros(2)))

    def first(params):
        return lik.pointwise(params)[0]

    x = 1.4  # the expansion in the difference of the rates gives its derivatives by their logs
    assert first(at) == pytest.approx(np.log(x) - x, abs=1e-13)
    np.testing.assert_allclose(jax.grad(first)(at), [1 - x / 2, -x / 2], atol=1e-12)
    expected = x**2 / 12 * np.array([[1, -1], [-1, 1]]) - x / 2 * np.eye(2)
    np.testing.assert_allclose(jax.hessian(first)(at), expected, atol=1e-11)


def test_constant_hazards_may_be_of_any_size(x64):
    moves = [(1, 2), (2, 1), (2, 3)]
    data = pd.DataFrame({"id": [1, 1, 1], "time": [0, 2.0, 5], "state": [1, 2, 3]})
    lik = js.likelihood(data, js.Panel("id", "time", "state", moves), js.Exponential())
    for rates in ([3000, 5000, 0.1], [1e-9, 1, 40], [0.3, 0.2, 0.1]):
        q = np.array([[0, rates[0], 0], [rates[1], 0, rates[2]], [0, 0, 0]])
        q -= np.diag(q.sum(axis=1))
        expected = np.log(expm(2 * q)[0, 1] * expm(3 * q)[1, 2])
        assert lik.loglik(np.log(rates) - np.asarray(lik.report(np.zeros(3)))) == pytest.approx(
            expected, abs=1e-9
        )


def test_a_mesh_that_has_gone_stale_says_so(x64):
    data, outcome = awkward(16, (4,))
    lik = js.likelihood(data, outcome, js.Weibull())
    for shift, least, most in [(0.0, 0, 1e-11), (3.0, 1e-6, np.inf)]:
        params = lik.init + shift * np.tile([1, 0], 6)
        expected = panels.loglik(
            pd.Series(np.asarray(lik.report(params)), lik.names), outcome, data
        )
        assert least <= (error := lik.quadrature_error(params)) < most
        assert np.abs(lik.pointwise(params) - expected).max() < 10 * error + 1e-9


def test_a_leap_through_ten_states_in_a_short_time(x64):
    states = np.r_[1, 10, np.arange(1, 11)]
    data = pd.DataFrame(
        {"id": np.arange(12) > 1, "time": np.r_[0, 0.05, np.arange(10)], "state": states}
    )
    moves = [(k, k + 1) for k in range(1, 10)]
    problem, params = set_up(
        data, js.Panel("id", "time", "state", moves), ModelSpec(js.Exponential())
    )
    rates = np.exp(report(problem.structure.scalings, params))
    q = np.diag(rates, 1) - np.diag(np.r_[rates, 0])
    series = sum(
        np.linalg.matrix_power(0.05 * q, k) / np.prod(np.arange(1.0, k + 1)) for k in range(9, 30)
    )
    found = problem.objective(params).rowwise(params).value[problem.cohort.distinct[0]]
    assert found == pytest.approx(np.log(series[0, 9]), abs=3e-7)
