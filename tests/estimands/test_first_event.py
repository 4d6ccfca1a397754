"""Predictions, draws and pseudo-values of one event time and of competing risks."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import jaxsurv as js
from tests.cases import INTERVALS
from tests.distributions import FAMILIES, KNOTS, TRUNCATED, every_kind, survival

ROW = pd.DataFrame({"x": [1.0], "group": [1]})
FOLLOWED, CAUSES = js.RightCensored("time", "event"), js.CompetingRisks("time", "cause")


@functools.cache
def fitted(name, effect):
    """A model, and its survival function for ROW as a function of the reported parameters."""
    data = every_kind()
    model = js.fit(data, TRUNCATED, FAMILIES[name], "x + group", effect)
    at = ROW.iloc[0] - (data[["x", "group"]].mean() if model.notes else 0)
    return model, lambda t, p=model.params: survival(name, p, t, effect, at @ p[["x", "group"]])


def area(s, lower, upper):
    cuts = [lower, *(k for k in (*KNOTS, 1.0, 2.5) if lower < k < upper), upper]
    pairs = zip(sorted(cuts)[:-1], sorted(cuts)[1:], strict=True)
    return sum(integrate.quad(s, a, b, epsabs=1e-12, epsrel=1e-12)[0] for a, b in pairs)


@pytest.mark.parametrize(
    ("name", "effect", "start"),
    [("lognormal", "aft", 0), ("hazard", "aft", 1.2), ("piecewise", "po", 0)],
)
def test_predictions_match_scipy(name, effect, start):
    model, whole = fitted(name, effect)

    def s(t):
        return whole(t) / whole(start)

    def predicted(what, times=None):
        return model.predict(what, times, ROW, start=start)["estimate"].to_numpy()

    times = np.array([2.0, 7.0])
    density = (s(times - 1e-5) - s(times + 1e-5)) / 2e-5
    rmst = np.array([area(s, start, time) for time in times])
    assert predicted("survival", times) == pytest.approx(s(times), rel=1e-10)
    assert predicted("cumulative_hazard", times) == pytest.approx(-np.log(s(times)), rel=1e-10)
    assert predicted("density", times) == pytest.approx(density, rel=1e-7)
    assert predicted("rmst", times) == pytest.approx(rmst, rel=1e-9)
    assert predicted("rmtl", times) == pytest.approx(times - start - rmst, rel=1e-8)
    assert s(predicted("quantile", [1e-3, 0.9])) == pytest.approx([0.999, 0.1], rel=1e-10)
    assert predicted("mean") == pytest.approx(area(s, start, np.inf), rel=1e-8)


def test_errors_follow_the_delta_method():
    model, s = fitted("lognormal", "aft")

    def figures(p):
        mu = p["mu"] + p["x"] + p["group"]
        return np.array([np.exp(mu), np.exp(mu + np.exp(2 * p["log_sigma"]) / 2), s(3, p)])

    steps = np.diag(1e-5 * model.se)
    gradient = np.array([figures(model.params + h) - figures(model.params - h) for h in steps]).T
    gradient /= 2 * np.diag(steps)
    asked = [("median", None), ("mean", None), ("survival", 3)]
    found = pd.concat([model.predict(what, times, ROW) for what, times in asked])
    assert found["estimate"].tolist() == pytest.approx(figures(model.params), rel=1e-9)
    expected = np.sqrt(np.diag(gradient @ model.cov.to_numpy() @ gradient.T))
    assert found["se"].tolist() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("shape", [0.8, 1.1, 3.0])
def test_the_mean_of_a_heavy_tail(shape):
    times = stats.fisk.ppf((np.arange(200) + 0.5) / 200, shape, scale=40)
    model = js.fit(pd.DataFrame({"time": times, "event": 1}), FOLLOWED, js.LogLogistic())
    scale, shape = np.exp(model.params)
    expected = scale / np.sinc(1 / shape) if shape > 1 else np.inf
    assert model.predict("mean")["estimate"][0] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("sigma", [0.5, 2.0])
def test_the_mean_of_a_generalized_gamma_with_negative_q(sigma):
    gammas = stats.gamma.ppf((np.arange(200) + 0.5) / 200, 0.7**-2)
    data = pd.DataFrame({"time": np.exp(sigma * np.log(0.49 * gammas) / -0.7), "event": 1})
    model = js.fit(data, FOLLOWED, js.GeneralizedGamma())
    mu, log_sigma, q = model.params
    a, power = q**-2, np.exp(log_sigma) / q
    expected = np.exp(mu) * a**-power * special.poch(a, power) if a + power > 0 else np.inf
    assert q == pytest.approx(-0.7, abs=0.03)
    assert model.predict("mean")["estimate"][0] == pytest.approx(expected, rel=1e-7)


def test_contrasts_and_standardised_curves(bcdeter):
    data = bcdeter.assign(age=np.arange(95) % 7, n=1 + np.arange(95) % 3)
    model = js.fit(data, INTERVALS, js.Weibull(), "chemo + age", weights="n")
    treated, untreated = data.assign(chemo=1), data.assign(chemo=0)
    ratio = model.contrast("hazard", [5, 30], treated[:1], untreated[:1], kind="ratio")
    own = model.summary().loc["chemo"]
    assert ratio["upper"].tolist() == pytest.approx([own["hazard_ratio_upper"]] * 2)
    assert ratio["p_value"].tolist() == pytest.approx([own["p_value"]] * 2)

    def risk(p, rows):
        eta = rows[["chemo", "age"]] @ p[["chemo", "age"]]
        return 1 - np.average(survival("weibull", p, 24 + 0 * eta, "ph", eta), weights=rows["n"])

    def difference(values):
        p = pd.Series(values, model.params.index)
        return risk(p, treated) - risk(p, untreated)

    found = model.contrast("cif", 24, treated, untreated, average=True).iloc[0]
    gradient = optimize.approx_fprime(model.params, difference)
    assert found["estimate"] == pytest.approx(difference(model.params))
    assert found["se"] == pytest.approx(np.sqrt(gradient @ model.cov @ gradient), rel=1e-4)
    own = model.predict("cif", 24, average=True)["estimate"][0]
    assert own == pytest.approx(risk(model.params, data))
    with pytest.raises(js.DataError, match="not the average"):
        model.predict("median", average=True)


def test_an_unseen_level_is_an_error(bcdeter):
    model = js.fit(bcdeter, INTERVALS, js.Weibull(), "C(treat)")
    with pytest.raises(js.DataError, match="did not see"):
        model.predict("survival", 5, pd.DataFrame({"treat": [3]}))


@pytest.mark.parametrize("start", [0, 2])
def test_draws_follow_the_fitted_curve(start):
    model, s = fitted("hazard", "aft")
    draws = model.simulate(ROW, 5000, seed=1, start=start)
    assert stats.kstest(draws["time"], lambda t: 1 - s(t) / s(start)).pvalue > 0.01
    assert draws.equals(model.simulate(ROW, 5000, seed=1, start=start))


def competing(n=150):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    latent = np.stack([rng.uniform(0, 4, n), 2 * rng.weibull(1.5, n) * np.exp(x / 3)])
    latent = np.vstack([latent, rng.exponential(4, n)])
    return pd.DataFrame({"time": latent.min(axis=0), "cause": latent.argmin(axis=0), "x": x})


def test_competing_risks_are_a_fit_of_each_cause():
    data, families = competing(), {1: js.Weibull(), 2: js.Exponential()}
    model = js.fit(data, CAUSES, families, {1: "x"})
    apart = [
        js.fit(data.assign(event=data["cause"] == k), FOLLOWED, families[k], formula)
        for k, formula in [(1, "x"), (2, "1")]
    ]
    assert model.params.index.tolist() == ["1:log_rate", "1:shape", "1:x", "2:log_rate"]
    assert model.loglik == pytest.approx(apart[0].loglik + apart[1].loglik)
    assert model.se.tolist() == pytest.approx([*apart[0].se, *apart[1].se])

    def alive(t):
        return survival("weibull", apart[0].params, t) * survival("exponential", apart[1].params, t)

    def second(t):
        return alive(t) * np.exp(model.params["2:log_rate"])

    row = pd.DataFrame({"x": [0]})
    cif, lost = (model.predict(what, 3, row)["estimate"] for what in ("cif", "rmtl"))
    assert cif.tolist() == pytest.approx([1 - alive(3) - area(second, 0, 3), area(second, 0, 3)])
    assert lost[1] == pytest.approx(area(lambda t: second(t) * (3 - t), 0, 3))
    draws = model.simulate(row, 20_000)
    assert ((draws["cause"] == "2") & (draws["time"] < 3)).mean() == pytest.approx(cif[1], abs=0.01)


@pytest.mark.parametrize(
    ("outcome", "formula", "what", "cause"),
    [(FOLLOWED, "1", "rmst", None), (FOLLOWED, "x", "survival", None), (CAUSES, "1", "cif", 2)],
)
def test_pseudo_values_match_refitting(outcome, formula, what, cause):
    data = competing().assign(event=lambda frame: frame["cause"] > 0)

    def estimate(rows):
        model = js.fit(rows, outcome, js.Weibull(), formula)
        return model.predict(what, 2, average=True)["estimate"].iloc[-1] * len(rows)

    values = js.pseudo(js.fit(data, outcome, js.Weibull(), formula), 2, what, cause=cause)
    expected = [estimate(data) - estimate(data.drop(row)) for row in range(4)]
    assert values.values[2][:4].tolist() == pytest.approx(expected, abs=1e-7)


def test_the_linear_jackknife_serves_a_regression_too():
    data = competing(1200).assign(event=lambda frame: frame["cause"] > 0)
    model = js.fit(data, FOLLOWED, js.Weibull(), "x")
    auto, exact = (js.pseudo(model, 2, method=method) for method in ("auto", "exact"))
    assert auto.refitted < 100
    assert np.abs(auto.values - exact.values).max().max() < 1e-4


@pytest.mark.parametrize(
    ("outcome", "columns", "message"),
    [
        (INTERVALS, {"left": [1, 5], "right": [2, 3]}, "reversed.*row 1"),
        (INTERVALS, {"left": [1, -2], "right": [2, 3]}, "'left' is negative in row 1"),
        (INTERVALS, {"left": [1, None], "right": [2, None]}, "is empty in row 1"),
        (js.IntervalCensored("a", "b", 1), {"a": [1, 0], "b": [2, 1]}, "too soon.*row 1"),
        (INTERVALS, {"left": [1, 2], "right": [2, "soon"]}, "not a finite number in row 1"),
        (INTERVALS, {"left": [1, 2], "right": [None, np.inf]}, "No events"),
        (js.IntervalCensored("a", "b", cutoff=3), {"a": [1, 4], "b": [2, 5]}, "too late.*row 1"),
        (js.RightCensored("t", "d", "e"), {"t": [2, 3], "d": 1, "e": [0, 3]}, "too soon.*row 1"),
        (FOLLOWED, {"time": [2, 3], "event": [1, 2]}, "neither 0 nor 1 in row 1"),
        (CAUSES, {"time": [2, 3], "cause": ["none", "death"]}, "Say which of death, none"),
        (CAUSES, {"time": [2, 3], "cause": [0, 0]}, "No events"),
    ],
)
def test_bad_rows_are_named(outcome, columns, message):
    with pytest.raises(js.DataError, match=message):
        js.fit(pd.DataFrame(columns), outcome, js.Weibull())
