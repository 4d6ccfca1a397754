"""Each route to the derivatives of the illness-death likelihood, against plain autodiff."""

import jax
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.data.cohort import Sampling, read_cohort
from jaxsurv.likelihoods.illness_death import closed_form, in_numpy, likelihood, louis
from jaxsurv.parametric.cohort_likelihood import CohortLikelihood, FitPlan
from jaxsurv.parametric.specification import ModelSpec
from tests.cases import DELAYED, every_trajectory

MIXED = {"01": js.Smooth(4), "02": js.Weibull(), "12": js.Spline(2)}


@pytest.mark.parametrize(
    ("family", "varying", "clock"),
    [
        (MIXED, {"01": "exposed", "12": "exposed"}, "origin"),
        (js.Smooth(3), None, "onset"),
        (MIXED, {"01": "exposed + x", "12": "x"}, "onset"),
    ],
    ids=["varying", "from the onset", "both"],
)
def test_derivatives_match_autodiff(x64, monkeypatch, family, varying, clock):
    monkeypatch.setattr(closed_form, "applies", lambda _: False)
    rng = np.random.default_rng(0)
    data = every_trajectory().iloc[150:]
    spec = ModelSpec(family, "exposed + x", None, None, varying, clock)
    data = data.assign(x=rng.normal(size=len(data)))
    cohort = read_cohort(data, DELAYED, spec.formulas(), Sampling(), "error")
    plan = FitPlan.of(cohort, spec)
    problem = CohortLikelihood(plan, plan.specs)
    hazards, params = problem.hazards, problem.task.start + rng.normal(0, 0.01, len(problem._start))
    _, weights, block = problem.objective(params)._placed[0][0]
    weights = np.asarray(weights) * rng.integers(0, 3, len(weights))
    total, rows = jax.jit(louis.derivatives)(params, weights, hazards, block)

    @jax.jit
    def plain(direction):
        def along(params):
            return jax.jvp(
                lambda x: likelihood.pointwise(x, hazards, block), (params,), (direction,)
            )

        return along(params), jax.grad(lambda x: along(x)[1] @ weights)(params)

    for direction in rng.normal(size=(2, len(params))):
        (values, slopes), bend = jax.device_get(plain(direction))
        used = weights > 0
        assert np.asarray(rows.value)[used] == pytest.approx(values[used], abs=1e-9)
        assert (direction @ np.asarray(rows.score))[used] == pytest.approx(slopes[used], abs=1e-8)
        assert np.asarray(total.hessian) @ direction == pytest.approx(bend, rel=1e-8, abs=1e-7)


@pytest.mark.parametrize(
    ("family", "formula", "kind", "rows"),
    [
        (js.Spline(3), "1", "origin", 8192),
        (MIXED, "1", "origin", 40),
        (MIXED, {"01": "exposed + x", "12": "x"}, "origin", 40),
        (js.Smooth(3), "exposed + x", "origin", 8192),
        (MIXED, {"02": "exposed + x", "12": "x"}, "onset", 40),
        (MIXED, "exposed + x", "varying", 40),
    ],
    ids=["tabulated", "in runs", "scaled", "shared knots", "own panels", "by pattern"],
)
def test_the_closed_form_matches_the_general_kernel(x64, monkeypatch, family, formula, kind, rows):
    monkeypatch.setattr(in_numpy, "_COMMON_ROWS", rows)  # so that blocks have windows of their own
    monkeypatch.setattr(in_numpy, "_SCALED_ROWS", (rows, rows))
    options = (
        {"time_varying": {"01": "exposed", "12": "exposed"}}
        if kind == "varying"
        else {"clock": kind}
    )
    data, spec = every_trajectory(), ModelSpec(family, formula, **options)
    data = data.assign(x=np.random.default_rng(1).normal(size=len(data)))
    plan = FitPlan.of(read_cohort(data, DELAYED, spec.formulas(), Sampling(), "error"), spec)
    problem, rng = CohortLikelihood(plan, plan.specs), np.random.default_rng(0)
    params = problem.task.start + rng.normal(0, 0.02, (3, len(problem._start)))
    closed = problem.objective(params[0])
    monkeypatch.setattr(closed_form, "applies", lambda _: False)
    general = problem.objective(params[0])
    assert type(closed) is not type(general)
    for found, expected in zip(
        closed(params, np.array([0, 77, 5]))[:3],
        general(params, np.array([0, 77, 5])),
        strict=False,
    ):
        np.testing.assert_allclose(
            found, expected, rtol=1e-6 if kind == "varying" else 1e-8, atol=1e-7
        )
    for found, expected in zip(closed.rowwise(params[1]), general.rowwise(params[1]), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-8)
