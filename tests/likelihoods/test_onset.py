"""The shared grid, and the fall-back to each row's own panels."""

from unittest import mock

import jax
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.likelihoods.illness_death import closed_form, louis
from jaxsurv.likelihoods.illness_death import likelihood as illness_death
from jaxsurv.likelihoods.illness_death.onset_rules import OwnPanels, SharedGrid
from tests import oracle
from tests.cases import DELAYED, OUTCOME, every_trajectory, quietly


def first_block(model):
    """Of the kernel that takes any family."""
    with mock.patch.object(closed_form, "applies", return_value=False):
        return model._problem.objective(model._params)._placed[0][0][2]


def test_the_shared_grid_matches_quadrature_and_autodiff(x64):
    data = every_trajectory()
    data = data[~(data["right"] - data["left"]).between(1e-12, 1e-10)]
    model = quietly(js.fit, data, DELAYED, js.Spline(3))
    assert model.loglik == pytest.approx(
        oracle.pointwise(model.params, model.knots, data).sum(), abs=1e-7
    )

    block, hazards, params = first_block(model), model._problem.hazards, model._params + 0.01
    assert isinstance(block[1], SharedGrid)
    weights = np.random.default_rng(0).integers(0, 3, len(block[0].ill)).astype(float)
    total, rows = jax.jit(louis.derivatives)(params, weights, hazards, block)

    def pointwise(params):
        return illness_death.pointwise(params, hazards, block)

    scores = np.asarray(jax.jit(jax.jacfwd(pointwise))(params))
    hessian = np.asarray(jax.jit(jax.hessian(lambda x: pointwise(x) @ weights))(params))
    assert np.asarray(rows.score).T[weights > 0] == pytest.approx(scores[weights > 0], abs=1e-9)
    assert np.asarray(total.gradient) == pytest.approx(weights @ scores, abs=1e-9)
    assert np.asarray(total.hessian) == pytest.approx(hessian, abs=1e-8)


def test_a_quickly_fatal_illness_is_integrated_accurately(x64):
    """The integrand is a spike before each death, a thousandth of the follow-up wide."""
    rng, n = np.random.default_rng(0), 200
    onset, death = rng.exponential(8, n), rng.exponential(12, n)
    fell_ill = onset < np.minimum(death, 10)
    time = np.minimum(np.where(fell_ill, onset + rng.exponential(0.01, n), death), 10)
    seen = fell_ill & (rng.random(n) < 0.7)
    data = pd.DataFrame(
        {
            "left": np.where(seen, onset, np.floor(np.minimum(onset, time))),
            "right": onset,
            "ill": seen * 1,
            "time": time,
            "died": (time < 10) * 1,
        }
    )
    model = js.fit(data, OUTCOME, js.Weibull())
    assert isinstance(first_block(model)[1], OwnPanels)
    assert model.loglik == pytest.approx(
        oracle.pointwise(model.params, model.knots, data).sum(), abs=1e-6
    )
    hazards = oracle.hazards_of(model.params, model.knots)
    assert model.predict("ill", 6)["estimate"][0] == pytest.approx(
        oracle.estimand(hazards, "ill", 6), rel=1e-7
    )
