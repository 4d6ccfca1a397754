import jax
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.interpolate import BSpline
from scipy.stats import lognorm

import jaxsurv as js
from tests.cases import INTERVALS, quietly, rescaled

DEATH = js.RightCensored("time", "died")


def peaked(n, seed=0):
    """A third die early, in a peak, and the others at a constant rate."""
    rng = np.random.default_rng(seed)
    time = np.where(rng.random(n) < 1 / 3, rng.lognormal(0, 0.3, n), rng.exponential(8, n))
    end = rng.uniform(0, 12, n)
    return pd.DataFrame({"time": np.minimum(time, end), "died": 1 * (time < end)})


@pytest.mark.filterwarnings("ignore:.*So the answer at")
def test_the_curve_is_the_integral_of_its_b_splines():
    model = js.fit(peaked(400), DEATH, js.Smooth())
    knots, (level, *log_slopes) = np.log(model.knots), model.params
    inner = BSpline(
        np.r_[[knots[0]] * 2, knots, [knots[-1]] * 2], np.exp(np.pad(log_slopes, 1, "edge")), 2
    )

    def slope(x):
        return inner(np.clip(x, knots[0], knots[-1]))

    for time in (1e-3, 0.7, 3.0, 30.0):
        rise = quad(slope, knots[len(knots) // 2], np.log(time), limit=200, epsabs=1e-10)[0]
        found = model.predict("cumulative_hazard", time)["estimate"].item()
        assert found == pytest.approx(np.exp(level + rise), rel=1e-6)


def test_flexibility_grows_with_the_events():
    few, some, many = (js.fit(peaked(n), DEATH, js.Smooth()) for n in (12, 400, 20_000))
    assert few.edf < 4 < some.edf < many.edf <= len(many.params)
    assert many.aic == pytest.approx(2 * many.edf - 2 * many.loglik)
    times = np.array([0.8, 1.0, 1.5, 3, 8])
    truth = lognorm.sf(times, 0.3) / 3 + 2 / 3 * np.exp(-times / 8)
    found = many.predict("survival", times)
    assert (np.abs(found["estimate"] - truth) < 3 * found["se"]).all()


def test_intervals_cover_a_hazard_with_a_peak():
    truth, covered = 1 / 6 + 2 / 3 * np.exp(-1 / 8), 0
    for seed in range(60):
        found = js.fit(peaked(250, seed), DEATH, js.Smooth()).predict("survival", 1).iloc[0]
        covered += found["lower"] < truth < found["upper"]
    assert covered >= 52


def test_units_and_weights_change_nothing(bcdeter):
    def risks(data, time, **options):
        model = js.fit(data, INTERVALS, js.Smooth(), "chemo", **options)
        return model.predict("cif", time, data[:1])[["estimate", "se"]].to_numpy()

    twice = risks(pd.concat([bcdeter, bcdeter]), 20)
    assert risks(bcdeter.assign(w=2), 20, weights="w") == pytest.approx(twice, rel=1e-6)
    assert risks(rescaled(bcdeter, 30), 600) == pytest.approx(risks(bcdeter, 20), rel=1e-4)


def test_an_effect_can_vary_with_time():
    rng = np.random.default_rng(0)
    z = np.arange(4000) % 2
    time = rng.exponential(size=4000) ** np.where(z, 0.5, 1.5)
    data = pd.DataFrame({"z": z, "time": time.clip(max=3), "died": 1 * (time < 3)})
    found = js.fit(data, DEATH, js.Smooth(), "z", time_varying="z").predict(
        "survival", 0.5, data[:2]
    )
    assert (
        np.abs(found["estimate"] - np.exp(-(0.5 ** np.array([2 / 3, 2])))) < 3 * found["se"]
    ).all()


def test_it_serves_binned_counts_and_comparisons(bcdeter):
    norway, bins = (
        js.datasets.load("norway"),
        js.Binned("start", "stop", "events", "censored", 0.25),
    )
    smooth, spline = (js.fit_binned(norway, bins, family) for family in (js.Smooth(), js.Spline(3)))
    ours, theirs = (m.predict("survival", 3, start=0.25).iloc[0] for m in (smooth, spline))
    assert ours["estimate"] == pytest.approx(theirs["estimate"], abs=theirs["se"])
    table = js.compare(bcdeter, INTERVALS, [js.Smooth(), js.Weibull()])
    assert np.ptp(table["aic"]) < 4


def test_the_posterior_under_the_penalty_is_near_the_fit():
    data = peaked(400)
    drawn = quietly(js.bayes, data, DEATH, js.Smooth(3), draws=200, warmup=150, chains=1)
    ours, theirs = (
        m.predict("survival", 2).iloc[0] for m in (drawn, js.fit(data, DEATH, js.Smooth(3)))
    )
    assert ours["estimate"] == pytest.approx(theirs["estimate"], abs=theirs["se"] / 2)


def test_a_test_that_counts_parameters_is_refused(bcdeter):
    smooth, weibull = (js.fit(bcdeter, INTERVALS, family) for family in (js.Smooth(), js.Weibull()))
    with pytest.raises(js.DataError, match="penal"):
        smooth.likelihood_ratio(weibull)


@pytest.mark.parametrize("options", [{"df": 1}, {"df": 2.5}, {"knots": [1, 2]}, {"ridge": -1}])
def test_bad_settings(options):
    with pytest.raises(js.DataError):
        js.Smooth(**options)


def test_the_penalty_of_the_likelihood_makes_the_fit_stationary(x64):
    data = pd.DataFrame({"t": np.random.default_rng(0).lognormal(size=200), "d": 1})
    outcome = js.RightCensored("t", "d")
    pure = js.likelihood(data, outcome, js.Smooth())
    at = js.fit(data, outcome, js.Smooth())._fitted.params
    pull = jax.jit(jax.grad(pure.penalty))(at)
    assert np.abs(pull).max() > 0.1
    assert np.asarray(jax.grad(pure.loglik)(at)) == pytest.approx(np.asarray(pull), abs=1e-6)
