"""Hazards with many parameters."""

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.parametric import maximum_likelihood
from jaxsurv.pseudovalues import of_models
from tests.cases import FOLLOWED, quietly


def centres(n, levels):
    rng = np.random.default_rng(0)
    z, end = rng.integers(0, 2, n), rng.uniform(2, 8, n)
    event = rng.exponential(5 / (1 + z))
    centre = pd.Categorical(np.arange(n) % levels)
    return pd.DataFrame({"z": z, "centre": centre, "t": np.minimum(event, end), "d": event < end})


def test_the_budget_holds_for_every_centre_and_the_check_names_what_it_left_out():
    data = centres(1100, 14)
    usual, close = (
        quietly(js.risk_regression, data, FOLLOWED, "z + centre", 3, tol=tol)
        for tol in (None, 1e-4)
    )
    assert (np.abs(usual.params - close.params) < 0.01 * close.se).all()
    assert "too many parameters to try in full: centre" in " ".join(usual.checks["finding"])


def test_too_many_parameters_are_refused_before_the_work(monkeypatch):
    data = centres(1100, 14)
    model = js.fit(data, FOLLOWED, js.Weibull(), "centre")
    monkeypatch.setattr(of_models, "MOST_PARAMETERS", 14)
    with pytest.raises(js.DataError, match=r"15 parameters.*infinitesimal"):
        js.pseudo(model, 3)
    assert len(quietly(js.pseudo, model, 3, method="infinitesimal").values) == 1100
    monkeypatch.setattr(maximum_likelihood, "maximum", None)
    with pytest.raises(js.DataError, match="fewer terms by adjust="):
        js.risk_regression(data, FOLLOWED, "centre", 3)
