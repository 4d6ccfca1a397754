"""A user's own hazards, against their built-in twins."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.families import programs
from jaxsurv.numerics import kernels
from tests.cases import INTERVALS, OUTCOME, quietly, reference_fit, rescaled
from tests.distributions import CUSTOM_LOG_HAZARD, CUSTOM_WEIBULL

FOLLOWED = js.RightCensored("time", "event")


def same(own, built_in, tolerance=1e-6):
    assert own.loglik == pytest.approx(built_in.loglik, abs=tolerance)
    assert own.params.to_dict() == pytest.approx(built_in.params.to_dict(), abs=tolerance)
    assert own.se.to_dict() == pytest.approx(built_in.se.to_dict(), abs=tolerance)


@pytest.mark.parametrize("family", [CUSTOM_WEIBULL, CUSTOM_LOG_HAZARD], ids=["H", "log h"])
def test_a_custom_weibull_is_the_built_in_one(bcdeter, family):
    days = rescaled(bcdeter, 30)
    own, built_in = (js.fit(days, INTERVALS, f, "chemo") for f in (family, js.Weibull()))
    same(own, built_in)
    assert own.custom_params == pytest.approx(built_in.params[:2].to_dict())
    a, b = (js.pseudo(model, [360, 900]).values for model in (own, built_in))
    assert np.abs(a - b).max().max() < 1e-6


def test_and_so_it_is_in_an_illness_death_model(sim250):
    own, built_in = js.fit(sim250, OUTCOME, CUSTOM_WEIBULL), reference_fit("sim250 weibull")
    same(own, built_in)
    assert np.abs(js.pseudo(own, 3).values - js.pseudo(built_in, 3).values).max().max() < 1e-6


def test_a_hazard_that_takes_the_covariates_and_a_pytree(bcdeter):
    def cumulative(p, t, x):
        return jnp.exp(p["base"][0] + x @ p["beta"]) * t ** p["base"][1]

    family = js.Custom({"base": [0.0, 1.0], "beta": np.zeros(1)}, cumulative)
    own, built_in = (js.fit(bcdeter, INTERVALS, f, "chemo") for f in (family, js.Weibull()))
    assert own.params.index.tolist() == ["base.0", "base.1", "beta[0]"]
    assert own.se.tolist() == pytest.approx(built_in.se.tolist())
    a, b = (model.predict("rmst", 30, bcdeter.iloc[[0, -1]]) for model in (own, built_in))
    assert a.to_numpy() == pytest.approx(b.to_numpy())


def test_a_mixture_keeps_its_parts_apart_in_any_unit():
    def cumulative(p, t):
        parts = jnp.exp(-jnp.exp(p["log_rates"]) * t)
        return -jnp.log((jnp.exp(p["c"]) * parts[0] + parts[1]) / (1 + jnp.exp(p["c"])))

    rng, family = (
        np.random.default_rng(0),
        js.Custom({"c": 0, "log_rates": np.array([0, -1])}, cumulative),
    )
    time = rng.exponential(np.where(rng.random(2000) < 0.7, 0.4, 5.5))
    for unit in (1, 365):
        data = pd.DataFrame({"time": np.minimum(time, 8) * unit, "event": time < 8})
        model = js.fit(data, FOLLOWED, family)
        assert (
            np.abs(model.params - np.log([7 / 3, 2.5 / unit, 1 / 5.5 / unit])) < 3 * model.se
        ).all()
        (odds, a, b), found = np.exp(model.params), model.predict("mean").iloc[0]
        assert found["estimate"] == pytest.approx((odds / a + 1 / b) / (1 + odds))
        assert 0.03 < found["se"] / found["estimate"] < 0.07


def test_a_log_hazard_with_a_jump_needs_its_break(bcdeter):
    def log_hazard(p, t):
        return jnp.where(t <= 15, p["log_rate1"], p["log_rate2"])

    own = js.Custom(["log_rate1", "log_rate2"], log_hazard=log_hazard, breaks=[15])
    same(js.fit(bcdeter, INTERVALS, own), js.fit(bcdeter, INTERVALS, js.PiecewiseExponential([15])))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda p, t: jnp.exp(p["a"] + t), r"H\(0\) = 0"),
        (lambda p, t: np.exp(p["a"]) * t, "jax.numpy"),
        (lambda p, t: jnp.exp(p["b"]) * t, "KeyError"),
        (lambda p, t: -jnp.exp(p["a"]) * t, "not finite, positive and rising"),
    ],
)
def test_slips_in_a_function_are_explained(bcdeter, function, message):
    with pytest.raises(js.DataError, match=message):
        js.fit(bcdeter, INTERVALS, js.Custom(["a"], function))


def test_lbfgs_reaches_newtons_maximum(bcdeter):
    own = js.fit(bcdeter, INTERVALS, js.Weibull(), "chemo", optimizer="lbfgs", steps=100)
    assert own.converged
    same(own, js.fit(bcdeter, INTERVALS, js.Weibull(), "chemo"), 1e-5)
    with pytest.warns(js.FitWarning, match="not known to have reached"):
        early = js.fit(
            bcdeter, INTERVALS, js.Weibull(), "chemo", optimizer=optax.sgd(1e-3), steps=5
        )
    assert not early.converged
    assert early.se.isna().all()


def test_a_neural_hazard_learns_a_curved_effect_in_minibatches():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 4000)
    data = pd.DataFrame({"x": x, "time": rng.exponential(np.exp(1 - x**2 / 2)), "event": 1})

    def cumulative(p, t, x):
        return t * jnp.exp(p["out"] @ jnp.tanh(p["w"] @ x + p["b"]))

    weights = {"w": rng.normal(size=(24, 1)), "b": rng.normal(size=24), "out": np.zeros(24)}
    optimizer = optax.adam(optax.cosine_decay_schedule(0.03, 1500))
    options = {"optimizer": optimizer, "steps": 1500, "batch_size": 200}
    model = quietly(js.fit, data, FOLLOWED, js.Custom(weights, cumulative), "x", **options)
    grid = pd.DataFrame({"x": [-1.5, 0, 1.5]})
    found = np.log(model.predict("hazard", 1, grid)["estimate"])
    assert found.tolist() == pytest.approx(grid["x"] ** 2 / 2 - 1, abs=0.12)
    assert model.custom_params["w"].shape == (24, 1)


def test_kernels_are_shared_by_like_functions_and_let_go_of(monkeypatch):
    data = pd.DataFrame({"t": np.arange(1.0, 41), "d": 1})

    def rate(factor):
        inner = jax.jit(lambda t: t * np.array([factor, 0.0]))  # a constant that no text shows
        family = js.Custom(["a"], lambda p, t: jnp.exp(p["a"]) * inner(t).sum())
        return np.exp(js.fit(data, js.RightCensored("t", "d"), family).params["a"])

    monkeypatch.setattr(programs, "_SEEN", set())
    monkeypatch.setattr(programs, "_MOST_PROGRAMS", 1)

    def held():
        return sum(each._cache_size() for each in kernels._COMPILED)

    assert rate(1.0) == pytest.approx(1 / 20.5)
    first = held()
    assert (rate(1.0), held()) == (pytest.approx(1 / 20.5), first)
    assert rate(2.0) == pytest.approx(1 / 41)
    assert 0 < held() <= first
