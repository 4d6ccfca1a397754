"""Fits of visits, and their predictions."""

import dataclasses
import functools

import jax
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from tests import panels
from tests.cases import OUTCOME, quietly
from tests.panels import CAV, MSM, PSOR, cav, cav_model, psor


@pytest.mark.parametrize(
    ("name", "outcome", "row"),
    [
        ("cav", CAV, {}),
        ("cav_dage", CAV, {"dage": 30}),
        ("cav_death_at_visit", dataclasses.replace(CAV, exact=()), {}),
        ("psor", PSOR, {}),
        ("psor_hieffusn", PSOR, {"hieffusn": 1}),
    ],
)
def test_it_agrees_with_msm(name, outcome, row):
    expected, new = MSM[name], pd.DataFrame([row]) if row else None
    model = js.fit(
        psor() if outcome is PSOR else cav(), outcome, js.Exponential(), "".join(row) or "1"
    )
    assert model.loglik == pytest.approx(expected["loglik"], abs=1e-5)
    for k in range(4):
        found = model.predict("states", expected["t"], new, from_state=k + 1)
        assert found["state"].tolist() == [1, 2, 3, 4]
        np.testing.assert_allclose(found["estimate"], expected["p"][k], atol=1e-4)
    rates = [expected["q"][a - 1][b - 1] for a, b in outcome.transitions]
    np.testing.assert_allclose(model.predict("hazard", 1, new)["estimate"], rates, atol=1e-4)
    if row:
        ratios = model.summary().filter(like="hazard_ratio").dropna()
        np.testing.assert_allclose(ratios, expected["hazard_ratio"], atol=1e-3)
    if "time_in_state" in expected:
        found = model.predict("time_in_state", 10)["estimate"]
        np.testing.assert_allclose(found, expected["time_in_state"], atol=1e-4)


def test_raw_age_fits_alike_in_days_and_years():
    years = js.fit(cav(), CAV, js.Exponential(), "age")
    data = cav().eval("years = years * 365.25").eval("age = age * 365.25")
    days = js.fit(data, CAV, js.Exponential(), "age")
    deaths = (data["state"] == 4).sum()
    assert days.loglik == pytest.approx(years.loglik - deaths * np.log(365.25), abs=1e-7)
    np.testing.assert_allclose(days.params[1::2] * 365.25, years.params[1::2], atol=1e-8)
    assert years.likelihood_ratio(cav_model()).df == 7


def test_words_dates_and_any_order_give_the_same_fit():
    data, words = cav(), {1: "none", 2: "mild", 3: "severe", 4: "dead"}
    began = pd.Timestamp("1990-01-01") + pd.to_timedelta(data["PTNUM"] % 1000, "D")
    data["date"] = began + pd.to_timedelta(data["years"] * 365.25, "D")
    data = pd.concat([data, data[:5]]).sample(frac=1, random_state=0)  # five are given twice
    data = data.assign(state=data["state"].map(words), PTNUM="p" + data["PTNUM"].astype(str))
    moves = [f"{words[a]}-{words[b]}" for a, b in panels.MOVES]
    model = js.fit(data, js.Panel("PTNUM", "date", "state", moves, exact="dead"), js.Exponential())
    np.testing.assert_allclose(model.params, cav_model().params, atol=1e-8)
    assert model.params.index[0] == "none-mild:log_rate"
    assert model.predict("states", 5)["state"].tolist() == list(words.values())
    assert model.notes == ("Time is in years since each subject's first visit.",)
    assert model.moves().loc["none"].tolist() == [1367, 204, 44, 148]  # as msm's statetable


def test_a_weight_is_so_many_copies_and_clusters_are_of_subjects():
    data = psor().assign(w=lambda x: x["ptnum"] % 3)
    copies = pd.concat(
        [data[data["w"] > k].assign(ptnum=lambda x, k=k: x["ptnum"] + 1000 * k) for k in (0, 1)]
    )
    weighted = js.fit(data, PSOR, js.Exponential(), weights="w", robust=True)
    copied = js.fit(copies, PSOR, js.Exponential(), cluster="ptnum")
    assert (weighted.n, weighted.loglik) == (copied.n, pytest.approx(copied.loglik))
    np.testing.assert_allclose(weighted.se, copied.se, rtol=1e-8)


def test_a_shared_coefficient_is_the_maximum_under_its_constraint(tmp_path):
    shared = {"dage": [["1-2", "2-3"], [(1, 4), (2, 4), (3, 4)]]}
    formula = dict.fromkeys(panels.MOVES, "dage") | {(1, 2): "age + dage", (3, 2): "1"}
    model, free = (js.fit(cav(), CAV, js.Exponential(), formula, shared=x) for x in (shared, None))
    assert model.params["1-2:dage"] == pytest.approx(model.params["2-3:dage"], rel=1e-12)
    assert model.se["1-4:dage"] == pytest.approx(model.se["3-4:dage"], rel=1e-12)
    assert (model.likelihood_ratio(free).df, sum(model.edf.values())) == (3, pytest.approx(11))

    # At that point, the unconstrained gradient adds up to zero over each group.
    lik = js.likelihood(cav(), CAV, js.Exponential(), formula)
    with jax.enable_x64():
        slopes = np.asarray(jax.jacfwd(lik.report)(lik.init))
        at = lik.init + np.linalg.solve(slopes, model.params.to_numpy() - lik.report(lik.init))
        value, gradient = jax.value_and_grad(lik.loglik)(at)
    gradient = pd.Series(np.linalg.solve(slopes.T, gradient), lik.names)
    groups = {"2-3:dage": "1-2:dage", "2-4:dage": "1-4:dage", "3-4:dage": "1-4:dage"}
    assert float(value) == pytest.approx(model.loglik, abs=1e-6)
    assert gradient.abs().max() > 1
    assert gradient.rename(groups).groupby(level=0).sum().abs().max() < 1e-3

    model.save(tmp_path / "model.json")
    loaded, new = js.load(tmp_path / "model.json"), pd.DataFrame({"dage": [30], "age": 50})
    pd.testing.assert_frame_equal(loaded.predict("cif", 5, new), model.predict("cif", 5, new))
    assert (str(loaded), loaded.edf) == (str(model), model.edf)


@functools.cache
def weibull_model():
    return js.fit(*panels.recovery(500, 0), js.Weibull(), {"1-2": "z"})


@pytest.mark.parametrize(("start", "first"), [(0, 1), (1.5, 2)])
def test_predictions_agree_with_scipy(start, first):
    model, row = weibull_model(), {"z": 1}
    rates = functools.partial(panels.matrix, model.params, panels.RECOVERY, row)

    def predicted(what):
        table = model.predict(what, [start, 4], pd.DataFrame([row]), start=start, from_state=first)
        return table["estimate"].to_numpy().reshape(-1, 2).T

    def reached(k):
        stopped = np.arange(4)[:, None] != k
        return panels.forward(lambda t: rates(t) * stopped, np.eye(4)[first - 1], start, 4)[0][k]

    chances, times = panels.forward(rates, np.eye(4)[first - 1], start, 4)
    np.testing.assert_allclose(predicted("states"), [np.eye(4)[first - 1], chances], atol=1e-9)
    np.testing.assert_allclose(predicted("time_in_state"), [np.zeros(4), times], atol=1e-9)
    np.testing.assert_allclose(predicted("cif")[1], [*map(reached, range(4))], atol=1e-9)


def test_errors_of_predictions_are_the_delta_methods():
    model, row = weibull_model(), {"z": 1}

    def chances(params):
        rates = functools.partial(panels.matrix, params, panels.RECOVERY, row)
        return panels.forward(rates, np.eye(4)[0], 0, 4)[0]

    steps = 1e-3 * np.linalg.cholesky(model.cov).T
    slopes = np.array([chances(model.params + x) - chances(model.params - x) for x in steps]) / 2e-3
    found = model.predict("states", 4, pd.DataFrame([row]))["se"]
    np.testing.assert_allclose(found, np.linalg.norm(slopes, axis=0), rtol=1e-5)


def test_draws_and_observed_prevalence_follow_the_model():
    model, new = weibull_model(), pd.DataFrame({"z": [1]})
    paths = model.simulate(new, 20_000, from_state=2, start=1)
    shares = paths[paths["time"] <= 3].groupby("path")["state"].last().value_counts(normalize=True)
    expected = model.predict("states", 3, new, from_state=2, start=1)["estimate"]
    np.testing.assert_allclose(shares.sort_index(), expected, atol=0.012)

    table = model.prevalence([0, 2, 4])
    np.testing.assert_allclose(
        table["expected"], model.predict("states", [0, 2, 4], average=True)["estimate"], atol=1e-9
    )
    np.testing.assert_allclose(table["observed"], table["expected"], atol=0.04)
    deaths = panels.recovery(500, 0)[0].query("state == 4 and time <= 4")
    assert table["observed"].iloc[-1] == pytest.approx(len(deaths) / 500)  # nobody is lost


@pytest.mark.parametrize("family", [js.Weibull(), js.Smooth(knots=[0.5, 3, 6, 15])], ids=str)
def test_three_states_are_illness_and_death(family):
    data = js.datasets.load("cav")[:200]
    plain, panel = (
        quietly(js.fit, *each, family)
        for each in [(data, OUTCOME), panels.illness_death_visits(data)]
    )
    close = 1e-5 if family == js.Weibull() else 0.05  # the choice of the smoothing stops early
    assert panel.loglik == pytest.approx(plain.loglik, abs=close)
    found = panel.predict("states", 5)[["estimate", "se"]]
    np.testing.assert_allclose(
        found, plain.predict("states", 5)[["estimate", "se"]], atol=close / 20
    )


def test_a_transition_that_nobody_makes_has_a_hazard_of_zero():
    outcome = dataclasses.replace(PSOR, transitions=[(1, 2), (2, 3), (3, 4), (3, 1)])
    with pytest.warns(js.FitWarning, match="Transition 3-1 has a hazard of zero"):
        model = js.fit(psor(), outcome, js.Exponential())
    assert model.loglik == pytest.approx(MSM["psor"]["loglik"], abs=1e-6)
    assert model.predict("cif", 10, from_state=2)["estimate"][0] == 0


def test_transitions_that_are_too_fast_to_see_are_named():
    rng = np.random.default_rng(0)
    states = np.cumsum(rng.random((50, 5)) < 0.6, axis=1) % 2  # more changes than any rates give
    data = pd.DataFrame(
        {"id": np.arange(50).repeat(5), "time": np.tile(np.arange(5), 50), "state": states.ravel()}
    )
    with pytest.raises(js.ConvergenceError, match="cannot identify transitions 0-1 and 1-0"):
        js.fit(data, js.Panel("id", "time", "state", [(0, 1), (1, 0)]), js.Exponential())


def test_a_posterior_is_near_the_maximum():
    data = psor()[:200]
    arguments = data, PSOR, js.Exponential(), "hieffusn"
    model = js.fit(*arguments, shared="hieffusn")
    posterior = quietly(js.bayes, *arguments, shared="hieffusn", draws=150, warmup=100, chains=1)
    assert ((posterior.params - model.params).abs() < 0.5 * model.se).all()
    new = pd.DataFrame({"hieffusn": [0]})
    found, expected = (each.predict("states", 10, new, from_state=1) for each in (posterior, model))
    np.testing.assert_allclose(found["estimate"], expected["estimate"], atol=0.02)
