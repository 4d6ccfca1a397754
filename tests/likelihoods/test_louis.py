"""Each route to the derivatives of the illness-death likelihood, against plain autodiff."""

import jax
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.data.cohort import Sampling, read_cohort
from jaxsurv.likelihoods.illness_death import likelihood, louis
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
def test_derivatives_match_autodiff(x64, family, varying, clock):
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
