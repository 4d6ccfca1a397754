"""The shared grid, and the fall-back to each row's own panels."""

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.likelihoods.illness_death.onset_rules import OwnPanels, SharedGrid
from tests import oracle
from tests.cases import DELAYED, OUTCOME, every_trajectory, quietly


def first_block(model):
    return model._problem.objective(model._params)._placed[0][0][2]


def test_the_shared_grid_matches_quadrature(x64):
    data = every_trajectory()
    data = data[~(data["right"] - data["left"]).between(1e-12, 1e-10)]
    model = quietly(js.fit, data, DELAYED, js.Spline(3))
    assert model.loglik == pytest.approx(
        oracle.pointwise(model.params, model.knots, data).sum(), abs=1e-7
    )
    assert isinstance(first_block(model).rule, SharedGrid)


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
