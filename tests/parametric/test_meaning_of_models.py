"""A fit is of the model that its words describe, or it says why not."""

import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import jaxsurv as js
from tests.cases import quietly

FOLLOWED = js.RightCensored("t", "d")
SPELLS = js.RightCensored("t", "d", "a")
BETWEEN = js.IntervalCensored("left", "right")
# The log-logistic, whose multiples are not log-logistic.
FISK = js.Custom(["a", "b"], lambda p, t: jnp.log1p(jnp.exp(p["a"]) * t ** jnp.exp(p["b"])))


def by_simplex(loglik, *starts):
    options = {"method": "Nelder-Mead", "options": {"xatol": 1e-9, "fatol": 1e-11}}
    return min((optimize.minimize(lambda p: -loglik(p), x, **options) for x in starts), key=_value)


def _value(result):
    return result.fun


def fisk_times(n=400):
    rng = np.random.default_rng(4)
    x = rng.integers(0, 4, n)
    times = 3 * np.sqrt(np.expm1(rng.exponential(size=n) / np.exp(0.5 * x)))
    return pd.DataFrame({"x": x, "t": times.clip(max=6), "d": times < 6})


def test_a_custom_hazard_is_that_of_covariates_at_zero(tmp_path):
    data = fisk_times()
    t, x, died = data["t"].to_numpy(), data["x"].to_numpy(), data["d"].to_numpy()

    def loglik(p):
        odds = np.exp(p[0]) * t ** np.exp(p[1])
        log_hazard = p[1] + np.log(odds / (1 + odds) / t) + p[2] * x
        return died @ log_hazard - np.log1p(odds) @ np.exp(p[2] * x)

    best, model = by_simplex(loglik, [-2, 0.5, 0.5]), js.fit(data, FOLLOWED, FISK, "x")
    assert model.params.tolist() == pytest.approx(best.x, abs=1e-5)
    assert model.loglik == pytest.approx(-best.fun)
    model.save(path := tmp_path / "model.json")
    assert json.loads(path.read_text())["version"] == 3
    found = js.load(path, FISK).predict("cumulative_hazard", 1, pd.DataFrame({"x": [2]}))
    expected = np.log1p(np.exp(best.x[0])) * np.exp(2 * best.x[2])
    assert found["estimate"].item() == pytest.approx(expected, rel=1e-4)


def test_a_zero_far_from_the_data_is_pointed_out():
    with pytest.warns(js.FitWarning, match="far from these data.*Subtract a typical value"):
        js.fit(fisk_times().assign(x=lambda d: 2000 - d["x"]), FOLLOWED, FISK, "x")


def test_a_hazard_that_is_negative_for_a_new_row_is_called_that():
    linear = js.Custom({"a": 0.2, "b": 0.0}, lambda p, t, x: (p["a"] + p["b"] * x[0]) * t)
    model, new = js.fit(fisk_times(), FOLLOWED, linear, "x"), pd.DataFrame({"x": [1, -30]})
    for ask in (lambda: model.predict("cif", 1, new), lambda: model.simulate(new, 5)):
        with pytest.raises(js.DataError, match="negative from the start"):
            ask()


def split(data, at):
    """Start-stop rows, in which those who outlive their time `at` get a second row."""
    data = data.assign(id=range(len(data)), a=0.0, second=0)
    longer = data["t"] > at
    first = data.assign(t=np.minimum(data["t"], at), d=data["d"] & ~longer)
    return pd.concat([first, data.assign(a=at, second=1)[longer]], ignore_index=True)


def test_splitting_rows_does_not_move_the_centre_of_a_model():
    data, model = fisk_times(), (js.LogLogistic(), "x", "ph")
    whole = js.fit(data, FOLLOWED, *model)
    parts = js.fit(split(data, 2.0), SPELLS, *model, id="id")
    assert parts.params.tolist() == pytest.approx(whole.params.tolist(), abs=1e-7)


@pytest.mark.parametrize("id", ["id", None])
def test_accelerated_time_warns_of_a_covariate_that_changes(id):
    rows = split(data := fisk_times(), np.random.default_rng(0).uniform(0, 4, len(data)))
    with pytest.warns(js.FitWarning, match="Term 'second' .*change.*remaining time"):
        js.fit(rows, SPELLS, js.Weibull(), "x + second", "aft", id=id)
    js.fit(rows, SPELLS, js.Weibull(), "x", "aft", id=id)


def examined(seed, n=120):
    """Onsets with a hazard that rises at time 2 in both groups, as visits and as intervals."""
    rng = np.random.default_rng(seed)
    x, spent = (np.arange(n) % 3 == 0) * 1, rng.exponential(size=n)
    onset = np.minimum(spent / 0.15, 2) + np.maximum(spent - 0.3, 0) / 0.6
    times = np.arange(5) + rng.uniform(-0.3, 0.3, (n, 5)) * (np.arange(5) > 0)
    well = times < onset[:, None]
    left, right = (times * well).max(axis=1), np.where(well, np.inf, times).min(axis=1)
    subject, visit = np.nonzero(times <= right[:, None])
    columns = {"id": subject, "t": times[subject, visit], "s": 2 - well[subject, visit]}
    intervals = pd.DataFrame({"left": left, "right": right, "x": x})
    return pd.DataFrame(columns).assign(x=x[subject]), intervals


@pytest.mark.parametrize("layout", ["intervals", "visits"])
def test_a_piecewise_hazard_in_accelerated_time_reaches_its_maximum(layout):
    visits, intervals = examined(3)
    left, right, x = intervals.to_numpy().T

    def loglik(p):
        clock = np.array([left, right]) * np.exp(-p[2] * (x - x.mean()))
        spent = np.exp(p[0]) * clock.clip(max=2) + np.exp(p[1]) * (clock - 2).clip(min=0)
        return np.log(-np.diff(np.exp(-spent), axis=0)).sum()

    best = by_simplex(loglik, *([-2, -0.5, b] for b in (-0.3, 0.05, 0.3)))
    panel = js.Panel("id", "t", "s", [(1, 2)])
    data = (visits, panel) if layout == "visits" else (intervals, BETWEEN)
    model = js.fit(*data, js.PiecewiseExponential([2]), "x", "aft")
    assert model._fitted.optimum.kinked
    assert model.loglik == pytest.approx(-best.fun, abs=1e-6)
    assert model.params.tolist() == pytest.approx(best.x, abs=1e-4)
    assert (model.se > 0.01).all()


def waves(paths, gap=1.0):
    rows = [
        (i, k * gap, int(state)) for i, path in enumerate(paths) for k, state in enumerate(path)
    ]
    return pd.DataFrame(rows, columns=["id", "t", "s"])


BOTH_WAYS = js.Panel("id", "t", "s", [(1, 2), (2, 1)])


def test_a_design_that_cannot_tell_parameters_apart_is_named():
    with pytest.raises(js.ConvergenceError, match=r"any number of subjects.*transition out"):
        js.fit(waves(["11", "11", "12"] * 20), BOTH_WAYS, js.Exponential())
    once = pd.DataFrame({"left": [0, 3] * 20, "right": [3, np.inf] * 20})
    with pytest.raises(js.ConvergenceError, match=r"'log_rate', 'shape' fit.*fewer parameters"):
        js.fit(once, BETWEEN, js.Weibull())


def test_a_likelihood_ratio_takes_the_transitions_in_any_order():
    data = waves(["1112", "1221", "2221", "1111", "2122", "1122", "2211"] * 6)
    data["x"] = data["id"] % 7 < 3
    backwards = js.Panel("id", "t", "s", [(2, 1), (1, 2)])
    small = js.fit(data, BOTH_WAYS, js.Exponential())
    large = quietly(js.fit, data, backwards, js.Exponential(), {"1-2": "x"})
    test = large.likelihood_ratio(small)
    assert (test.statistic, test.df) == (pytest.approx(2 * (large.loglik - small.loglik)), 1)
    swapped = js.fit(data.assign(s=3 - data["s"]), backwards, js.Exponential())
    with pytest.raises(js.DataError, match="same rows"):
        large.likelihood_ratio(swapped)


def test_rates_that_outrun_the_integration_are_called_too_fast():
    rng, subjects = np.random.default_rng(1), np.arange(15).repeat(6)
    gaps = np.tile([0.001, 1], len(subjects) // 2).reshape(-1, 6)  # as if two shared an identifier
    states = 1 + np.cumsum(rng.random(gaps.shape) < 0.6, axis=1) % 2
    data = pd.DataFrame({"id": subjects, "t": gaps.cumsum(axis=1).ravel(), "s": states.ravel()})
    with pytest.raises(js.ConvergenceError, match=r"keeps rising.*share an identifier"):
        js.fit(data, BOTH_WAYS, js.Exponential())
