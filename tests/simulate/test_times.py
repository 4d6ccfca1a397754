import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxsurv as js
from tests.distributions import CUSTOM_LOG_HAZARD, CUSTOM_WEIBULL, FAMILIES, survival

N = 2000
WEIBULL = {"log_rate": -1.0, "shape": 1.4}
SPLINE = {"gamma0": -1.0, "gamma1": 1.2, "gamma2": 0.03}
CASES = {
    "exponential": ({"log_rate": -0.5}, "ph"),
    "weibull": (WEIBULL, "aft"),
    "gamma": ({"log_rate": 0.3, "log_shape": 0.8}, "aft"),
    "gompertz": ({"log_rate": -1.0, "shape": 0.3}, "ph"),
    "loglogistic": ({"log_scale": 0.5, "log_shape": 0.7}, "po"),
    "lognormal": ({"mu": 0.4, "log_sigma": -0.3}, "ph"),
    "gengamma": ({"mu": 0.4, "log_sigma": -0.3, "q": -0.6}, "aft"),
    "piecewise": ({"log_rate1": -1.0, "log_rate2": 0.0, "log_rate3": -2.0}, "ph"),
    "hazard": (SPLINE, "po"),
    "normal": (SPLINE, "probit"),
}
ETA, ENTRY = np.linspace(-1, 1, N), np.tile([0, 0.7], N // 2)
CUTOFF = np.tile([np.inf, np.inf, 3, 3], N // 4)


def uniforms():
    """Those behind every draw from the seed 0."""
    return -np.expm1(-js.simulate.events(0, js.Exponential(), {"log_rate": 0}, N))


def test_the_draws_behind_the_times_are_uniform():
    assert stats.kstest(uniforms(), "uniform").pvalue > 0.01


@pytest.mark.parametrize("name", CASES)
def test_times_invert_scipys_distribution_within_their_window(name):
    params, effect = CASES[name]
    options = {"predictor": ETA, "effect": effect, "entry": ENTRY, "cutoff": CUTOFF}
    times = js.simulate.events(0, FAMILIES[name], params, N, **options)
    first, at, last = (survival(name, params, t, effect, ETA) for t in (ENTRY, times, CUTOFF))
    np.testing.assert_allclose((first - at) / (first - last), uniforms(), atol=1e-10)


@pytest.mark.parametrize("family", [CUSTOM_WEIBULL, CUSTOM_LOG_HAZARD])
def test_a_custom_weibull_draws_the_same_times_in_any_unit(family):
    for log_rate in (-1.0, -16.0):
        params = {"log_rate": log_rate, "shape": np.linspace(0.8, 2, N)}
        expected = (-np.log1p(-uniforms()) / np.exp(log_rate)) ** (1 / params["shape"])
        np.testing.assert_allclose(js.simulate.events(0, family, params, N), expected, rtol=1e-6)


def test_a_custom_function_gets_the_covariates_and_its_own_values():
    family = js.Custom({"w": np.array([0.5, -1.0])}, lambda p, t, x: t * jnp.exp(x @ p["w"]))
    x = np.c_[ETA, ETA**2]
    times = js.simulate.events(0, family, None, N, covariates=x)
    np.testing.assert_allclose(times * np.exp(x @ [0.5, -1]), -np.log1p(-uniforms()), rtol=1e-10)


def test_a_custom_function_is_compiled_anew_when_what_it_reads_has_changed():
    powers = {"number": 1.0, "array": np.ones(2)}
    family = js.Custom(["a"], lambda p, t: (t ** (powers["number"] * powers["array"])).mean())
    first = js.simulate.events(0, family, None, N)
    powers["number"] = 2.0
    np.testing.assert_allclose(js.simulate.events(0, family, None, N) ** 2, first)
    powers["array"] = np.full(2, 2.0)
    np.testing.assert_allclose(js.simulate.events(0, family, None, N) ** 4, first)


def test_the_callers_own_draws_from_the_key_are_independent(x64):
    own = jax.random.uniform(jax.random.key(0), (N,))
    assert abs(np.corrcoef(own, uniforms())[0, 1]) < 0.1


def test_those_who_never_fail_have_an_infinite_time():
    times = js.simulate.events(0, js.Gompertz(), {"log_rate": 0.0, "shape": -1.0}, N)
    np.testing.assert_array_equal(np.isinf(times), uniforms() > 1 - np.exp(-1))


def test_illness_death_paths_have_the_published_incidence():
    n, exposed = 400_000, np.arange(400_000) % 2 == 1
    onset = {
        "log_rate": np.log(np.where(exposed, 0.12, 0.06)),
        "shape": np.where(exposed, 0.4, 0.5),
    }
    params = {"01": onset, "02": {"log_rate": np.log(0.1)}, "12": {"log_rate": np.log(0.4)}}
    families = {"01": js.Weibull(), "02": js.Exponential(), "12": js.Exponential()}
    paths = js.simulate.illness_death(0, families, params, n)
    ill = np.isfinite(paths["onset"])
    assert (paths["onset"] <= 3).mean() == pytest.approx(0.1236, abs=0.0015)
    assert (paths["death"] - paths["onset"])[ill].mean() == pytest.approx(2.5, abs=0.03)


FALLING = js.Custom({"a": 1.0}, lambda p, t: p["a"] * t + 0.3 * jnp.sin(6 * t))
ROUGH = js.Custom({"a": 0.0}, log_hazard=lambda p, t: p["a"] + jnp.where(t > 0.77, 2.0, 0.0))


@pytest.mark.parametrize(
    ("family", "params", "options", "message"),
    [
        (js.Weibull(), {"rate": 1, "shape": 1}, {}, "dict of log_rate, shape"),
        (js.Weibull(), {"log_rate": 0, "shape": -1}, {}, "never negative"),
        (js.Weibull(), {"log_rate": np.nan, "shape": 1}, {}, "finite"),
        (js.Weibull(), {"log_rate": [0, 1], "shape": 1}, {}, "one number or 2000"),
        (js.Weibull(), WEIBULL, {"entry": -1}, "0 or more"),
        (js.Weibull(), WEIBULL, {"entry": 2, "cutoff": 1}, "before any cutoff"),
        (js.Weibull(), WEIBULL, {"effect": "aft"}, "predictor="),
        (js.Spline(df=2), SPLINE, {}, "knots="),
        (FAMILIES["hazard"], SPLINE | {"gamma2": 1.0}, {}, "never negative"),
        (FALLING, None, {}, "never negative"),
        (ROUGH, None, {}, "breaks="),
    ],
)
def test_what_cannot_be_drawn_is_refused(family, params, options, message):
    with pytest.raises(js.DataError, match=message):
        js.simulate.events(0, family, params, N, **options)


def test_in_a_batch_it_is_nan_instead(x64):
    def draw(shape):
        return js.simulate.events(0, js.Weibull(), {"log_rate": 0.0, "shape": shape}, N)

    good, bad = jax.vmap(draw)(jnp.array([1.0, -1.0]))
    assert np.isfinite(good).all()
    assert np.isnan(bad).all()


def test_tracing_without_64_bits_is_refused():
    with pytest.raises(RuntimeError, match="64-bit"):
        jax.jit(lambda key: js.simulate.events(key, js.Weibull(), WEIBULL, 3))(jax.random.key(0))
