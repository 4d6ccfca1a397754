"""Each stated limit refuses before any work is done."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.pseudovalues import of_models
from tests.cases import INTERVALS

BINS = js.Binned("start", "stop", "events", "censored")


def test_knots_and_breaks():
    assert js.Spline(df=49).df == js.Spline(knots=range(1, 51)).df == 49
    for make in (lambda: js.Spline(df=50), lambda: js.Spline(knots=range(1, 52))):
        with pytest.raises(js.DataError, match="51 knots is over the limit of 50"):
            make()
    assert len(js.PiecewiseExponential(range(1, 501)).breaks) == 500
    with pytest.raises(js.DataError, match="over the limit of 500"):
        js.PiecewiseExponential(range(1, 502))


def test_imputations():
    table = js.datasets.load("norway").query("period == '2002-2005'")
    with pytest.raises(js.DataError, match="at most 10,000"):
        js.fit_binned(table, BINS, js.Weibull(), "impute", imputations=10_001)
    options = {"method": "impute", "imputations": 10_001, "key": jax.random.key(0)}
    with pytest.raises(js.DataError, match="at most 10,000"):
        js.fit_arrays(table, BINS, js.Weibull(), **options)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("name", "'name' has another level in every row"),
        ("C(number)", "'number' has another level in every row"),
        ("ward", "49,999 or more columns of the levels of 'ward', over the limit of 1,000"),
        ("C(a):C(b)", "of 'a' and 'b', over the limit"),
        ("bs(number, df=10**6)", "1,000,000 or more columns"),
        ("poly(number, 5000)", "5,000 or more columns"),
    ],
)
def test_design_columns(formula, message):
    k = np.arange(100_000)
    data = pd.DataFrame({"number": k, "name": [f"p{i}" for i in k], "a": k % 97, "b": k % 89})
    data["ward"] = data["name"].to_numpy()[k // 2]
    with pytest.raises(js.DataError, match=message):
        js.gee(k % 2, data, formula)


def test_exact_refits_warn_of_their_cost_before_they_begin(bcdeter, monkeypatch):
    model = js.fit(bcdeter, INTERVALS, js.Weibull(), "chemo")
    monkeypatch.setattr(of_models, "COSTLY_ROWS", 50)
    monkeypatch.setattr(of_models, "jackknife", None)
    with warnings.catch_warnings(action="error"), pytest.raises(js.FitWarning, match="square"):
        js.pseudo(model, 20, method="exact")
