import functools
import itertools
import os
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import jaxsurv as js
from tests.sweeps import toys

FOLLOWED = js.RightCensored("time", "event")
RNG = np.random.default_rng(0)
NUMBERS = ["estimate", "se", "lower", "upper"]


def normal(key):
    return jax.random.normal(key, (5,))


@pytest.fixture(scope="module")
def plain():
    return toys.run()


def test_compiled_and_plain_analyses_of_the_same_data_agree():
    analyses = {
        "algebra": toys.by_algebra,
        "numpy": toys.by_numpy,
        "arrays": lambda data: js.fit_arrays(data, FOLLOWED, js.Exponential()),
        "frames": lambda data: js.fit(pd.DataFrame(data), FOLLOWED, js.Exponential()),
    }
    found = js.sweep(toys.simulate, analyses, {"n": 30, "rate": [1.0, 2.0]}, 6, level=0.9)
    assert list(found)[:5] == ["n", "rate", "replication", "method", "term"]
    first, *others = (rows[NUMBERS] for _, rows in found.groupby("method"))
    np.testing.assert_allclose(first["upper"] - first["estimate"], 1.644854 * first["se"], 1e-6)
    for rows in others:
        np.testing.assert_allclose(rows, first, atol=1e-6)


@pytest.mark.parametrize("options", [{"batch_size": 1}, {"batch_size": 7}, {"batched": False}])
def test_the_table_does_not_depend_on_the_batches(plain, options):
    assert_frame_equal(toys.run(**options), plain, rtol=1e-12, atol=1e-13)


def test_nor_on_the_devices(plain, tmp_path):
    program = (
        "import jax, sys; from tests.sweeps import toys; assert jax.device_count() == 3; "
        "toys.run().to_pickle(sys.argv[1])"
    )
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "3"}
    subprocess.run([sys.executable, "-c", program, tmp_path / "x"], env=environment, check=True)
    assert_frame_equal(pd.read_pickle(tmp_path / "x"), plain, check_exact=True)


def test_nor_on_the_rest_of_the_grid_but_on_the_seed(plain):
    alone, other = (
        js.sweep(toys.simulate, toys.by_algebra, [{"rate": 2, "n": 50}], 9, seed=seed)["estimate"]
        for seed in (0, 1)
    )
    among = plain.query("n == 50 and rate == 2 and method == 'algebra'")["estimate"][:9]
    np.testing.assert_allclose(alone, among, rtol=1e-12)
    assert not np.isclose(alone, other).any()


def test_a_setting_of_the_analysis_alone_sees_the_same_data():
    found = js.sweep(normal, lambda x, by: x[0] * by, {"by": [1.0, 2.0]}, 5)
    np.testing.assert_allclose(found["estimate"][5:], 2 * found["estimate"][:5])


def test_a_numpy_simulator_with_varying_sizes():
    def simulate(key, mean):
        rng = js.simulate.generator(key)
        return {"x": rng.normal(mean, 1, rng.integers(3, 6))}

    found, again = (
        js.sweep(simulate, lambda data: jnp.mean(data["x"]), {"mean": 4.0}, 50, batched=batched)
        for batched in (None, False)
    )
    assert_frame_equal(found, again)
    assert found["estimate"].mean() == pytest.approx(4, abs=0.3)


def test_an_analysis_with_a_state_of_its_own_is_not_frozen_by_compiling():
    counter = itertools.count()
    found = js.sweep(normal, lambda x: 0 * x[0] + next(counter), None, 6)
    assert np.diff(found["estimate"]).tolist() == [1] * 5


def test_an_analysis_cannot_change_the_data_of_the_next():
    def spoil(x):
        x[:] = 0
        return 0.0

    found = js.sweep(normal, {"spoil": spoil, "first": lambda x: float(x[0])}, None, 3)
    assert (found.query("method == 'first'")["estimate"] != 0).all()


def test_every_failure_is_counted_with_its_reason():
    def analyse(x):
        if x[0] > 1:
            raise js.ConvergenceError("too high")
        return {"a": (x[0], np.nan if x[0] < -1 else 1.0)} | ({"b": x[1]} if x[0] > 0 else {})

    first = js.sweep(normal, lambda x: x[0], None, 60)["estimate"].to_numpy()
    with pytest.warns(js.FitWarning, match="of 120 estimates failed"):
        found = js.sweep(normal, analyse, None, 60, truth=0)
    raised = first > 1, "ConvergenceError: too high"
    for term, (where, reason) in {
        "a": (first < -1, "there is no standard error"),
        "b": (first <= 0, "the term was not returned"),
    }.items():
        expected = np.select([raised[0], where], [raised[1], reason], "")
        assert found[found["term"] == term]["failure"].tolist() == expected.tolist()
    summary = found.summary().set_index("term")
    assert summary.loc["a", "failed"] == (np.abs(first) > 1).sum()
    assert summary.loc["a", "bias"] == pytest.approx(first[np.abs(first) <= 1].mean())


def test_a_method_that_always_fails_still_has_its_rows():
    with pytest.warns(js.FitWarning, match="ZeroDivisionError"):
        summary = js.sweep(normal, lambda x: 1 / 0, None, 3).summary()
    assert summary[["replications", "failed", "valid"]].to_numpy().tolist() == [[3, 3, 0]]


@pytest.mark.parametrize("batched", [None, False])
def test_a_failed_fit_is_counted_whatever_is_made_of_it(batched):
    def significant(data):
        return js.fit_arrays(data, FOLLOWED, js.Exponential()).params["log_rate"] > -2

    grid = {"n": 30, "rate": 0.03}
    none = js.sweep(toys.simulate, lambda data: data["event"].sum(), grid, 20)["estimate"] == 0
    with pytest.warns(js.FitWarning, match="no event"):
        found = js.sweep(toys.simulate, significant, grid, 20, batched=batched, batch_size=32)
    assert (found["failure"] != "").tolist() == none.tolist()


def test_a_bad_value_in_a_later_replication_stops_the_sweep():
    def simulate(key):
        return js.simulate.censor(jax.random.normal(key, (1,)) + 2, 9)

    js.sweep(simulate, lambda data: data["time"][0], None, 4)
    with pytest.raises(js.DataError, match="0 or more"):
        js.sweep(simulate, lambda data: data["event"][0], None, 500)


def test_a_function_that_behaves_otherwise_when_traced_is_not_compiled_so():
    def cautious(x):
        try:
            return np.median(np.asarray(x))
        except Exception:
            return x[0]

    analyses = {
        "cautious": cautious,
        "typed": lambda x, shift: x[0] + (shift if isinstance(shift, float) else 0),
        "named": lambda x, shift: {f"at {shift}": x[0]},
    }
    found, plain = (
        js.sweep(normal, analyses, {"shift": [1.0, 2.0]}, 3, batched=b) for b in (None, False)
    )
    assert_frame_equal(found, plain)


def test_a_keyword_bound_by_partial_is_not_overridden():
    def shifted(x, shift):
        return x[0] + shift

    found = js.sweep(
        normal, {"a": shifted, "b": functools.partial(shifted, shift=0)}, {"shift": 3}, 1
    )
    assert found["estimate"].diff()[1] == pytest.approx(-3)


def test_predictions_are_named_by_their_labels():
    def curve(data):
        return js.kaplan_meier(pd.DataFrame(data), FOLLOWED).predict("survival", [0.2, 0.5])

    found = js.sweep(toys.simulate, curve, {"n": 30, "rate": 1.0}, 2)
    assert found["term"].unique().tolist() == ["time=0.2", "time=0.5"]


def test_a_setting_that_always_fails_keeps_its_term():
    with pytest.warns(js.FitWarning, match="ZeroDivisionError"):
        found = js.sweep(normal, lambda x, k: {"a": float(x[0]) / k}, {"k": [0, 1]}, 3)
    assert found.summary()[["term", "failed"]].to_numpy().tolist() == [["a", 3], ["a", 0]]


def test_a_mistake_in_the_analysis_stops_the_sweep():
    with pytest.raises(AttributeError, match="average"):
        js.sweep(normal, lambda x: x.average(), None, 3)


def twice(key):
    keys = jax.random.split(key)
    return [js.simulate.events(keys[0], js.Exponential(), {"log_rate": 0}, 2) for _ in range(2)]


@pytest.mark.parametrize(
    ("simulate", "analyse", "options", "message"),
    [
        (lambda key: np.full(2, time.perf_counter()), np.mean, {}, "two data sets for one key"),
        (lambda key: np.full(2, RNG.random() < 0.01), np.mean, {}, "two data sets for one key"),
        (twice, np.mean, {}, "two draws"),
        (lambda key: js.simulate.visits(1, 2, 2), np.mean, {}, "fixed seed"),
        (normal, np.mean, {"grid": {"size": [1, 2]}}, "does nothing"),
        (toys.simulate, np.mean, {"grid": {"n": 5}}, "missing.*'rate'"),
        (normal, np.mean, {"grid": {"method": ["a"]}}, "dict of analyses"),
        (toys.simulate, np.mean, {"grid": {"n": [5, 5], "rate": 1}}, "twice"),
        (toys.simulate, np.mean, {"grid": {"n": 5, "rate": [js.Weibull()]}}, "numbers, text"),
        (normal, lambda x: x, {}, "must return"),
        (normal, lambda x: float(x[0]), {"batched": True}, "not pure JAX"),
        (normal, np.mean, {"executor": 4}, "dask.distributed.Client"),
        (normal, np.mean, {"truth": "zero"}, "truth must be"),
    ],
)
def test_mistakes_are_refused(simulate, analyse, options, message):
    with pytest.raises(js.DataError, match=message):
        js.sweep(simulate, analyse, replications=2, **options)


def test_suspicious_sweeps_are_warned_of():
    with pytest.warns(js.FitWarning, match="use its key"):
        js.sweep(lambda key: np.random.default_rng(0).random(3), lambda x: x[0], None, 3)
    with pytest.warns(js.FitWarning, match="no seed fixes"):
        js.sweep(normal, lambda x: x[0] + (RNG.random() < 0.01), None, 3)
    with pytest.warns(js.FitWarning, match="truth has the term 'mean'"):
        js.sweep(normal, lambda x: x[0], None, 3, truth={"mean": 0})


def test_a_median_with_no_standard_error_is_judged_by_its_limits():
    def cohort(key):
        times = js.simulate.generator(key).exponential(size=21)
        return pd.DataFrame({"time": times.clip(max=1.2), "event": times < 1.2})

    methods = {
        "curve": lambda data: js.kaplan_meier(data, FOLLOWED).predict("median"),
        "sample": lambda data: (data["time"].median(), np.nan),
    }
    with pytest.warns(js.FitWarning, match="not finite"):
        found = js.sweep(cohort, methods, None, 60, truth=np.log(2))
    curve, sample = (found[found["method"] == name].reset_index() for name in methods)
    reached = sample["estimate"] < 1.2
    assert (sample["failure"] == "").all()
    assert (curve["failure"] == "").equals(reached)
    assert np.isinf(curve["upper"][reached]).any()
    summary = found.summary().iloc[0]
    assert summary["mean_estimate"] == pytest.approx(sample["estimate"][reached].mean())
    assert summary["coverage"] > 85
