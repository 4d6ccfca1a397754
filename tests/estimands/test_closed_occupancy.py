"""The estimands in NumPy, against the compiled ones with their automatic derivatives."""

import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.data.cohort import Sampling, read_cohort
from jaxsurv.estimands import closed_occupancy
from jaxsurv.parametric.cohort_likelihood import CohortLikelihood, FitPlan
from jaxsurv.parametric.specification import ModelSpec
from tests.cases import DELAYED, every_trajectory

NAMES = ("cif", "event_free", "ill", "dead", "survival", "rmst_event_free")


@pytest.mark.parametrize("start", [0.0, 0.5])
def test_values_and_gradients_are_those_of_the_kernel(x64, monkeypatch, start):
    rng, data = np.random.default_rng(0), every_trajectory()
    family = {"01": js.Smooth(4), "02": js.Weibull(), "12": js.Smooth(3)}
    spec = ModelSpec(family, "exposed + x", None, None, {"01": "exposed + x", "12": "x"})
    data = data.assign(x=rng.normal(size=len(data)))
    plan = FitPlan.of(read_cohort(data, DELAYED, spec.formulas(), Sampling(), "error"), spec)
    problem = CohortLikelihood(plan, plan.specs)
    params = problem.task.start + rng.normal(0, 0.05, (5, len(problem.task.start)))
    query = problem.structure.query(tuple((x, 0) for x in NAMES), start, np.array([start, 1, 3]))
    designs = tuple(each[:, :5] for each in problem.designs)
    closed = query(params, designs, gradient=True)
    monkeypatch.setattr(closed_occupancy, "applies", lambda *_: False)
    for found, expected in zip(closed, query(params, designs, gradient=True), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-11)
