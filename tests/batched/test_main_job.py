"""`fit_arrays`, `pseudo_arrays` and `gee_arrays`, against the ordinary route."""

import functools
import pickle

import jax
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.numerics.maximise.newton import Status
from jaxsurv.numerics.verdicts import listening, worst
from jaxsurv.studies.designs import johansen_data
from tests.cases import DELAYED, OUTCOME, quietly
from tests.distributions import CUSTOM_WEIBULL

pytestmark = pytest.mark.usefixtures("x64")


def arrays(frame):
    return {name: frame[name].to_numpy(float) for name in frame}


SPLINE = js.Spline(2)


def job(data, family=SPLINE):
    fitted = js.fit_arrays(data, OUTCOME, family)
    values = js.pseudo_arrays(fitted, 3)
    return fitted, values, js.gee_arrays(values, data, "exposed", "log")


def assert_close(found, expected, atol=1e-5):
    assert list(found.params) == list(expected.params.index)
    np.testing.assert_allclose(list(found.params.values()), expected.params, atol=atol)
    np.testing.assert_allclose(list(found.se.values()), expected.se, rtol=1e-4)


def test_a_batch_gives_the_ordinary_results_or_a_flag():
    frames = [johansen_data(250, seed) for seed in (0, 1, 30, 2, 3)]  # the floor binds in the third
    frames[3].loc[frames[3].query("ill == 1").index[5:], ["ill", "right"]] = (
        0,
        np.nan,
    )  # fewer knots
    frames[4].loc[7, "time"] = np.nan
    found = jax.jit(jax.vmap(job))(jax.tree.map(lambda *x: np.stack(x), *map(arrays, frames)))
    assert found[0].converged.tolist() == [True, True, True, False, False]
    assert found[2].converged.tolist()[:2] == [True, True]
    assert found[2].status.tolist()[3:] == [Status.FLAGGED] * 2
    assert np.isnan(found[1].values[3:]).all()
    assert np.isnan(found[2].params["exposed"][3:]).all()
    for k, frame in enumerate(frames[:3]):
        fitted, values, regression = jax.tree.map(lambda x, k=k: x[k], found)
        model = quietly(js.fit, frame, OUTCOME, js.Spline(2))
        assert ("floor binds" in " ".join(model.notes)) == (k == 2)
        assert_close(fitted, model)
        assert fitted.loglik == pytest.approx(model.loglik, abs=1e-7)
        if values.converged:
            expected = quietly(js.pseudo, model, 3)
            assert np.abs(values.values - expected.values.to_numpy()).max() < 2e-5
            assert_close(regression, quietly(js.gee, expected, frame, "exposed", "log"))


def competing(n=120):
    data = johansen_data(n, 4, at_visits=0).assign(entry=0.0)
    return data.assign(cause=np.where(data["ill"] == 1, 1, 2 * data["died"]), w=np.arange(n) % 3)


@pytest.mark.parametrize(
    ("outcome", "family", "covariate", "asked"),
    [
        (
            js.CompetingRisks("left", "cause"),
            js.Spline(knots=[0.1, 1, 5]),
            {},
            {"estimand": "rmtl", "cause": 2},
        ),
        (DELAYED, js.Weibull(), {"01": "exposed"}, {"estimand": "ill"}),
        (OUTCOME, {"01": CUSTOM_WEIBULL, "02": js.Exponential(), "12": js.Exponential()}, {}, {}),
    ],
    ids=["competing", "covariates", "custom"],
)
def test_other_models_with_weights_and_several_times(outcome, family, covariate, asked):
    frame = competing()
    frame = frame if "cause" in asked else frame.assign(**johansen_data(120, 4))

    @jax.jit
    def whole(data):
        fitted = js.fit_arrays(data, outcome, family, covariate, weights="w")
        values = js.pseudo_arrays(fitted, [3, 1.5], **asked)
        return fitted, values, js.gee_arrays(values, data, "exposed")

    fitted, values, regression = whole(arrays(frame))
    model = quietly(js.fit, frame, outcome, family, covariate or "1", weights="w")
    expected = quietly(js.pseudo, model, [3, 1.5], **asked)
    assert_close(fitted, model)
    np.testing.assert_allclose(values.values, expected.values[list(values.times)], atol=5e-5)
    assert_close(regression, quietly(js.gee, expected, frame, "exposed"))


@pytest.mark.parametrize("link", ["identity", "log", "logit", "cloglog"])
def test_the_regression_is_that_of_gee_in_any_unit(link):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.normal(2e4, 3e3, 400), "z": rng.integers(0, 2, 400) * 1.0})
    values = (0.3 + 0.1 * data[["z"]].to_numpy() + rng.normal(0, 0.3, (400, 2))) * (
        1000 if link in ("identity", "log") else 1
    )
    formula = "age * z + log(age)"
    regress = functools.partial(js.gee_arrays, formula=formula, link=link)
    expected = js.gee(values, data, formula, link, estimand="rmst" if values.max() > 9 else "cif")
    for found in (jax.jit(regress)(values, arrays(data)), regress(values, data)):
        assert list(found.params) == list(expected.params.index)
        assert np.abs((list(found.params.values()) - expected.params) / expected.se).max() < 1e-6
        np.testing.assert_allclose(list(found.se.values()), expected.se, rtol=1e-6)


def test_on_one_data_set_it_takes_the_remedies_of_the_ordinary_route():
    frame = johansen_data(60, 1)
    with pytest.warns(js.FitWarning) as caught:
        fitted, values, _ = job(arrays(frame))
    assert any("fewer knots" in str(each.message) for each in caught)
    model = quietly(js.fit, frame, OUTCOME, js.Spline(2))
    assert_close(pickle.loads(pickle.dumps(fitted)), model)
    np.testing.assert_array_equal(values, quietly(js.pseudo, model, 3).values)


def simulate(key, n):
    first, second = js.simulate.split(key)
    rates = {name: {"log_rate": x} for name, x in {"01": -1.5, "02": -3.2, "12": -1.0}.items()}
    paths = js.simulate.illness_death(first, js.Exponential(), rates, n)
    records = js.simulate.illness_records(paths, js.simulate.visits(second, n, 6), 5.0)
    return records | {"exposed": np.arange(n) % 2}


def analyse(data):
    return job(data, js.Exponential())[2]


def test_a_sweep_redoes_what_is_flagged():
    """In so few subjects, there is often only one who is seen to die healthy."""
    found, plain = (
        quietly(js.sweep, simulate, analyse, {"n": 20}, 12, batched=batched)
        for batched in (True, False)
    )
    assert found["note"].str.contains("a hazard is zero").any()
    assert (found["note"] == "").any()
    assert found["failure"].equals(plain["failure"])
    np.testing.assert_allclose(found["estimate"], plain["estimate"], atol=1e-5)


@pytest.mark.parametrize("layout", ["processor", "accelerator"])
def test_keys_go_to_coefficients_on_a_gpu_with_no_host_callback(monkeypatch, layout):
    monkeypatch.setenv("JAXSURV_LAYOUT", layout)
    whole = jax.jit(jax.vmap(lambda key: job(simulate(key, 100), js.Weibull())[2].params))
    text = jax.export.export(whole, platforms=["cuda"])(jax.random.split(jax.random.key(0), 3))
    calls = {
        line.split("@")[1].split("(")[0]
        for line in text.mlir_module().splitlines()
        if "custom_call @" in line
    }
    assert calls
    assert [name for name in calls if not name.startswith("cu")] == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fitted, data: js.pseudo_arrays(fitted._replace(loglik=0), 3), "as it was returned"),
        (lambda fitted, data: jax.jit(lambda t: js.pseudo_arrays(fitted, t))(3.0), "not traced"),
        (lambda fitted, data: js.pseudo_arrays(fitted, 3, "mean"), "estimand"),
        (lambda fitted, data: js.gee_arrays(data["time"], data, "C(exposed)"), "indicators"),
        (lambda fitted, data: js.gee_arrays(data["time"][1:], data, "exposed"), "rows of values"),
    ],
)
def test_bad_calls_are_refused(call, message):
    data = arrays(johansen_data(250, 0))
    with pytest.raises(js.DataError, match=message):
        call(js.fit_arrays(data, OUTCOME, js.Weibull()), data)


@pytest.mark.parametrize("covariates", [(), "exposed"])
def test_delayed_entry_has_no_values(covariates):
    data = arrays(johansen_data(250, 0))
    data["entry"] = data["left"] * (np.arange(250) % 3) / 4
    with pytest.raises(js.DataError, match=r"delayed entry|enters at one time"):
        js.pseudo_arrays(js.fit_arrays(data, DELAYED, js.Exponential(), covariates), 4.5)


def test_a_sweep_hears_of_unstable_values(monkeypatch):
    monkeypatch.setattr("jaxsurv.batched.pseudo_arrays.is_unstable", lambda v, w, x: x > 0)
    monkeypatch.setattr(
        "jaxsurv.batched.pseudo_arrays.jackknife",
        lambda *a: (a[4].weights[:1], a[4].weights[:, None], True),
    )
    data = arrays(competing())
    fitted = js.fit_arrays(data, js.RightCensored("time", "died"), js.Exponential())

    @jax.jit
    def heard(fitted):
        with listening() as statuses:
            return js.pseudo_arrays(fitted, 3).converged, worst(statuses)

    assert list(map(int, heard(fitted))) == [True, Status.FLAGGED]
