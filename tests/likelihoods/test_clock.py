"""The clock from the onset, against adaptive quadrature of Weibull hazards."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import jaxsurv as js
from tests.cases import OUTCOME
from tests.cohorts import cohort

KEYS = ("01", "02", "12")


def weibulls(params):
    return [(np.exp(params[f"{key}:log_rate"]), params[f"{key}:shape"]) for key in KEYS]


def healthy(laws, t):
    return np.exp(-sum(rate * t**shape for rate, shape in laws[:2]))


def ill(laws, lower, upper, t, died=0, mortal=1):
    """Of an onset between the two, and living to t. The rule itself takes both singularities."""
    (a, k), _, (b, m) = laws
    at_0, at_t = (k - 1) * (lower == 0), (m - 1) * died * (upper == t)

    def rest(u):
        since = max(t - u, 0.0)
        onset = healthy(laws, u) * a * k * u ** (k - 1 - at_0)
        return onset * np.exp(-mortal * b * since**m) * (b * m * since ** (m - 1 - at_t)) ** died

    def dying_or_not(u):
        return rest(min(u, t * (1 - 1e-16)))

    options = {"weight": "alg", "wvar": (at_0, at_t), "epsabs": 0, "epsrel": 1e-10, "limit": 200}
    return quad(dying_or_not, lower, upper, full_output=1, **options)[0]


def row_loglik(laws, row):
    value = ill(laws, row.left, row.right if row.ill else row.time, row.time, row.died)
    rate, shape = laws[1]
    stayed = healthy(laws, row.time) * (rate * shape * row.time ** (shape - 1)) ** row.died
    return np.log(value + (1 - row.ill) * stayed)


@functools.cache
def fitted():
    data = cohort("duration", 400, 0)
    data = data.assign(**{name: data[name] ** 2 for name in ("left", "right", "time")})
    return data, js.fit(data, OUTCOME, js.Weibull(), clock="onset")


def test_the_likelihood_where_both_ends_are_singular():
    data, model = fitted()
    laws = weibulls(model.params)
    assert max(laws[0][1], laws[2][1]) < 0.95
    expected = sum(row_loglik(laws, row) for row in data.itertuples())
    assert model.loglik == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("start", [0, 2])
def test_predictions(start):
    model = fitted()[1]
    laws = weibulls(model.params)

    def alive(t):
        return healthy(laws, t) + ill(laws, start, t, t)

    for what, expected in {
        "cif": ill(laws, start, 9, 9, mortal=0),
        "ill": ill(laws, start, 9, 9),
        "survival": alive(9),
        "rmst": quad(alive, start, 9, epsrel=1e-8)[0],
    }.items():
        found = model.predict(what, 9, start=start)["estimate"].item()
        assert found == pytest.approx(expected / healthy(laws, start), rel=1e-6), what


def test_with_a_constant_hazard_the_clocks_agree():
    data, family = fitted()[0], {"01": js.Weibull(), "02": js.Weibull(), "12": js.Exponential()}
    onset, origin = (js.fit(data, OUTCOME, family, clock=x) for x in ("onset", "origin"))
    assert onset.loglik == pytest.approx(origin.loglik, abs=1e-6)
    assert onset.se.to_numpy() == pytest.approx(origin.se.to_numpy(), rel=1e-5)
    ours, theirs = (js.pseudo(model, 9, "survival").values for model in (onset, origin))
    assert np.abs(ours - theirs).max().item() < 1e-5


def test_simulated_illnesses_last_as_the_hazard_says():
    model = fitted()[1]
    lives = model.simulate(size=40_000, seed=0)
    lasted = (lives["time"] - lives["onset"])[np.isfinite(lives["onset"])]
    rate, shape = weibulls(model.params)[2]
    assert (lasted > 1).mean() == pytest.approx(np.exp(-rate), abs=0.012)
    assert (lasted > 9).mean() == pytest.approx(np.exp(-rate * 9**shape), abs=0.012)


def test_a_saved_model_keeps_its_clock(tmp_path):
    model = fitted()[1]
    model.save(tmp_path / "model.json")
    again = js.load(tmp_path / "model.json")
    assert again.clock == "onset"
    pd.testing.assert_frame_equal(again.predict("ill", 9), model.predict("ill", 9))


def test_other_outcomes_have_no_onset():
    with pytest.raises(js.DataError, match="clock"):
        js.fit(fitted()[0], js.RightCensored("time", "died"), js.Weibull(), clock="onset")
