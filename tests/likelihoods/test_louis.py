"""The derivatives of the illness-death likelihood, on each rule and engine, against autodiff."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.data.cohort import Sampling, read_cohort
from jaxsurv.likelihoods.blocks import ObservedHistories
from jaxsurv.likelihoods.illness_death import dealing, louis
from jaxsurv.likelihoods.illness_death.onset_rules import OwnPanels, SharedGrid
from jaxsurv.parametric.cohort_likelihood import CohortLikelihood, FitPlan
from jaxsurv.parametric.likelihood import TraceableLikelihood
from jaxsurv.parametric.specification import ModelSpec
from tests import cohorts
from tests.cases import DELAYED, every_trajectory

MIXED = {"01": js.Smooth(4), "02": js.Weibull(), "12": js.Spline(2)}
CUSTOM = js.Custom(["a", "b"], lambda p, t: jnp.exp(p["a"]) * t ** jnp.exp(p["b"]))
OWN_EFFECT = js.Custom(["a", "b"], lambda p, t, x: jnp.exp(p["a"]) * t ** jnp.exp(p["b"] * x[0]))
OTHERS = {"01": CUSTOM, "02": js.Exponential(), "12": js.Gompertz()}
UNLIKE = {"01": js.Spline(2, scale="normal"), "02": OWN_EFFECT, "12": js.Weibull()}
BINARY, CONTINUOUS = {"01": "exposed", "12": "exposed"}, {"01": "exposed + x", "12": "x"}
MODELS = {
    "one integrand": (SharedGrid, ModelSpec(MIXED, "1")),
    "proportional": (SharedGrid, ModelSpec(MIXED, CONTINUOUS)),
    "any family": (SharedGrid, ModelSpec(OTHERS, "exposed + x")),
    "by pattern": (SharedGrid, ModelSpec(MIXED, "exposed + x", time_varying=BINARY)),
    "varying": (OwnPanels, ModelSpec(MIXED, "exposed + x", time_varying=CONTINUOUS)),
    "from the onset": (
        OwnPanels,
        ModelSpec(js.Smooth(4), "x", time_varying={"12": "x"}, clock="onset"),
    ),
    "other effects": (OwnPanels, ModelSpec(UNLIKE, "x", effect={"12": "po"})),
}


def problem_of(spec):
    """Every trajectory, and some who are ill at entry."""
    data = every_trajectory()
    data["x"] = np.random.default_rng(1).normal(size=len(data))
    exact = data[(data["left"] == data["right"]) & (data["ill"] == 1)].head(8)
    later = exact["right"] + (exact["time"] - exact["right"]) * (np.arange(len(exact)) % 3) / 3
    data.loc[exact.index, "entry"] = later
    plan = FitPlan.of(read_cohort(data, DELAYED, spec.formulas(), Sampling(), "error"), spec)
    assert plan.cohort.seen.prevalent.any()
    return CohortLikelihood(plan, plan.specs)


def compile_all(monkeypatch):
    for name in ("_FEW_COMMON", "_FEW_PROPORTIONAL", "_FEW_OWN"):
        monkeypatch.setattr(dealing, name, 0)


@pytest.mark.parametrize("name", MODELS)
def test_both_engines_match_autodiff_of_the_definition(x64, monkeypatch, name):
    for size in (
        "_COMMON_ROWS",
        "_LEAST_ROWS",
        "_MOST_ROWS",
    ):  # so that blocks have their own windows
        monkeypatch.setattr(dealing, size, 64)
    (rule, spec), rng = MODELS[name], np.random.default_rng(0)
    problem = problem_of(spec)
    params = problem.task.start + rng.normal(0, 0.03, len(problem.task.start))
    direction, counts = (
        rng.normal(size=len(params)),
        problem.counts - (np.arange(len(problem.counts)) == 7),
    )
    definition = TraceableLikelihood(problem, params)

    @jax.jit
    def by_autodiff(params):
        def along(params):
            return jax.jvp(definition.pointwise, (params,), (direction,))

        return along(params), jax.grad(lambda x: along(x)[1] @ counts)(params)

    (values, slopes), bend = jax.device_get(by_autodiff(params))
    for compiled in (False, True):
        objective = problem.objective(params)
        block = objective._placed[0][0][2]
        assert isinstance(block.rule, rule)
        assert isinstance(block.rows.log_time, jax.Array) == compiled
        rows, total = objective.rowwise(params), objective(np.stack([params] * 2), np.array([3, 7]))
        assert rows.value == pytest.approx(values, abs=1e-8)
        assert direction @ rows.score == pytest.approx(slopes, abs=1e-6)
        assert total.value[1] == pytest.approx(values @ counts, abs=1e-7)
        assert total.gradient[1] @ direction == pytest.approx(slopes @ counts, abs=1e-6)
        assert total.hessian[1] @ direction == pytest.approx(bend, rel=1e-7, abs=1e-5)
        assert total.error.max() < 1e-7
        compile_all(monkeypatch)


def test_scoring_ends_at_the_maximum_that_newtons_method_finds(monkeypatch):
    data = cohorts.cohort("confounded", 2000, 0)
    by_scoring = js.fit(data, cohorts.OUTCOME, js.Smooth(), "z + age")
    assert by_scoring._fitted.optimum.objective.exact
    monkeypatch.setattr(ObservedHistories, "scored", False)
    plain = js.fit(data, cohorts.OUTCOME, js.Smooth(), "z + age")
    assert (np.abs(by_scoring.params - plain.params) < 0.05 * plain.se).all()
    assert by_scoring.se.to_numpy() == pytest.approx(plain.se.to_numpy(), rel=0.05)


def test_one_kernel_serves_every_family_of_a_size(x64, monkeypatch):
    compile_all(monkeypatch)
    traced, ends = [], louis._paths
    monkeypatch.setattr(louis, "_paths", lambda *x: traced.append(1) or ends(*x))
    values = []
    for family in (js.LogLogistic(), CUSTOM, js.Gompertz()):
        problem = problem_of(ModelSpec(family, "x", "ph"))
        values.append(problem.objective(start := problem.task.start)(start[None]).value[0])
    assert len(traced) == 1
    assert np.isfinite(values).all()
    assert values[0] != values[2]
