"""The estimands of both engines against a fine sum, and their gradients against autodiff."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.data.cohort import Sampling, read_cohort
from jaxsurv.estimands import query as queries
from jaxsurv.estimands.grid import make_grid
from jaxsurv.estimands.occupancy import Occupancy
from jaxsurv.parametric.cohort_likelihood import CohortLikelihood, FitPlan
from jaxsurv.parametric.specification import ModelSpec
from tests.cases import DELAYED, OUTCOME, every_trajectory

NAMES = ("cif", "event_free", "ill", "dead", "survival", "rmst_event_free", "rmst_ill", "rmtl")
SPLINES = {"01": js.Smooth(4), "02": js.Weibull(), "12": js.Smooth(3)}
OTHERS = {"01": js.Spline(2), "02": js.Gompertz(), "12": js.Exponential()}
MODELS = {
    "varying": ModelSpec(SPLINES, "exposed + x", None, None, {"01": "exposed + x", "12": "x"}),
    "from the onset": ModelSpec(SPLINES, "x", clock="onset"),
    "other effects": ModelSpec(OTHERS, "x", {"01": "aft", "12": "po"}),
}


def by_midpoints(hazards, start, end, steps=1500):
    """Each estimand of one row, from its cumulative hazards alone."""
    edges = start + (end - start) * (1 - np.cos(np.linspace(0, np.pi, steps + 1))) / 2
    middle = (edges[1:] + edges[:-1]) / 2

    def cumulative(k, t):
        return np.asarray(hazards[k].cumulative(np.log(np.maximum(t, 1e-300))))

    def free(t):
        return np.exp(sum(cumulative(k, 0 * t + start) - cumulative(k, t) for k in (0, 1)))

    onsets = free(middle) * np.diff(cumulative(0, edges))
    if hazards[2].from_onset:
        exposure = cumulative(2, edges[:, None] - middle)
    else:
        exposure = cumulative(2, edges)[:, None] - cumulative(2, middle)
    ill = np.exp(-exposure.clip(0)) * (edges[:, None] > middle) @ onsets
    healthy, cif = free(edges), np.r_[0, np.cumsum(onsets)]
    means = (np.trapezoid(x, edges) for x in (healthy, ill, cif))
    return [cif[-1], healthy[-1], ill[-1], 1 - healthy[-1] - ill[-1], healthy[-1] + ill[-1], *means]


@pytest.mark.parametrize(
    ("name", "start"),
    [("varying", 0.0), ("from the onset", 0.0), ("from the onset", 0.5), ("other effects", 0.5)],
)
def test_values_and_gradients(x64, monkeypatch, name, start):
    rng, data, spec = np.random.default_rng(0), every_trajectory(), MODELS[name]
    data = data.assign(x=rng.normal(size=len(data)))
    plan = FitPlan.of(read_cohort(data, DELAYED, spec.formulas(), Sampling(), "error"), spec)
    problem, times = CohortLikelihood(plan, plan.specs), np.array([start, 1, 3])
    params = problem.task.start + rng.normal(0, 0.05, (3, len(problem.task.start)))
    hazards, names = problem.hazards, tuple((x, 0) for x in NAMES)
    query = queries.Query(hazards, True, names, start, times, 0.0)
    designs = tuple(each[:, :3] for each in problem.designs)
    values, gradients = query(params, designs, gradient=True)
    one = hazards.at(params[1], tuple(x[:, 1] for x in designs))
    assert values[1, :, 2] == pytest.approx(by_midpoints(one, start, 3), abs=2e-5)
    assert values[1, :, 0] == pytest.approx([0, 1, 0, 0, 1, 0, 0, 0], abs=1e-12)

    since = hazards.laws[2].baseline.breaks() if hazards.from_onset else None
    grid, direction = (
        make_grid(hazards.breaks(), start, times, 2, since),
        rng.normal(size=params.shape),
    )

    @jax.jit
    def along(params):
        def plain(params):
            return Occupancy(True)(params.T, designs, hazards, grid, names)[0]

        return jax.jvp(plain, (params,), (direction,))[1]

    assert np.einsum("intp,ip->int", gradients, direction) == pytest.approx(
        np.asarray(along(params)), abs=1e-8
    )
    monkeypatch.setattr(queries, "_FEW_PANELS", 0)
    for compiled, expected in zip(query(params, designs, True), (values, gradients), strict=True):
        np.testing.assert_allclose(compiled, expected, atol=1e-11)


def test_many_rows_have_had_no_event_at_the_start(cav):
    model = js.fit(cav, OUTCOME, js.Weibull(), "donor_age")
    many = pd.DataFrame({"donor_age": np.linspace(10, 60, 300)})
    assert (model.predict("cif", 2, many, start=2)["estimate"] == 0).all()
