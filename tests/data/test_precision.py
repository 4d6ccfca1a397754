"""Times in single precision or with rounding error, and results that were copied."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.arguments import widened
from jaxsurv.data.histories import read_histories
from jaxsurv.data.table import Table
from tests.cases import FOLLOWED, INTERVALS, OUTCOME, trial

TYPED = trial().assign(t=lambda d: d["t"].round(1) + 0.1).round(1)


def test_single_precision_widens_to_what_was_typed():
    rng = np.random.default_rng(0)
    typed = np.array([float(f"{x:.6g}") for x in np.exp(rng.uniform(-10, 12, 5000))])
    assert (widened(typed.astype(np.float32)) == typed).all()
    assert (widened(typed.astype(np.float32).astype(float)) == typed).all()
    for exact in (rng.random(100), np.arange(100) / 4096):
        assert (widened(exact) == exact).all()


@pytest.mark.parametrize("single", [np.float32, "Float32", lambda x: x.astype("f4").astype(float)])
def test_single_precision_changes_no_curve(single):
    narrow = TYPED.assign(
        t=single(TYPED["t"]) if not isinstance(single, str | type) else TYPED["t"].astype(single)
    )
    times = np.unique(TYPED["t"])[3:40]

    def risks(data, times):
        start = times[0]
        curve, model = js.kaplan_meier(data, FOLLOWED), js.cox(data, FOLLOWED, "arm")
        return [
            curve.predict("cif", times, start=start)["estimate"],
            model.predict("cif", times, data.head(1))["estimate"],
            js.pseudo(curve, times).values,
            js.bin_records(data, FOLLOWED, times),
        ]

    for at in (times, times.astype(np.float32)):
        for found, expected in zip(risks(narrow, at), risks(TYPED, times), strict=True):
            np.testing.assert_array_equal(found, expected)


def test_a_condition_sees_the_typed_value():
    assert not Table(pd.DataFrame({"x": np.float32([0.3])})).indicator("x > 0.3").any()


@pytest.mark.parametrize("column", ["left", "right", "time"])
@pytest.mark.parametrize("origin", [52.3, 2020.7])
def test_rounding_neither_reverses_nor_opens_an_interval(cav, column, origin):
    rounded = cav.assign(**{column: (cav[column] + origin) - origin})
    found, expected = (read_histories(OUTCOME, Table(data)) for data in (rounded, cav))
    assert ((found.left == found.right) == (expected.left == expected.right)).all()
    assert ((found.right == found.time) == (expected.right == expected.time)).all()


def test_rounding_in_an_exact_time_an_entry_or_a_zero():
    exact = pd.DataFrame({"left": [0.1 + 0.2, 1, 0.3 - 0.1 - 0.2], "right": [0.3, 2, 3]})
    assert js.turnbull(exact, INTERVALS, bootstrap=0).predict("cif", 0.3)[
        "estimate"
    ].item() == pytest.approx(0.5)
    spells = pd.DataFrame({"e": [0.1 + 0.2, 0.3, 0.3], "t": [0.3, 1, 2], "d": [0, 1, 1]})
    curve = js.kaplan_meier(spells, js.RightCensored("t", "d", "e"))
    assert curve.predict("cif", 1, start=0)["estimate"].item() == 0.5


@pytest.mark.parametrize("twin", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copied_model_keeps_double_precision(twin):
    model = js.fit(trial(1500), FOLLOWED, js.Weibull(), robust=True)
    other = twin(model)
    np.testing.assert_array_equal(other.cov, model.cov)
    np.testing.assert_array_equal(*(js.pseudo(each, 3).values for each in (other, model)))
    np.testing.assert_array_equal(*(each.predict("rmst", 3) for each in (other, model)))


def test_a_true_time_is_not_taken_for_rounding_however_small():
    assert Table(pd.DataFrame({"t": [1.7e-13, 1, 2]})).times("t")[0] == 1.7e-13


@pytest.mark.parametrize("method", ["joint", "impute"])
def test_a_binned_model_can_be_pickled(method):
    table, outcome = (
        js.bin_records(trial(), FOLLOWED, [0, 1, 2, 3, 5]),
        js.Binned("start", "stop", "events", "censored"),
    )
    model = js.fit_binned(table, outcome, js.Weibull(), method=method)
    assert pickle.loads(pickle.dumps(model)).mean_survival().equals(model.mean_survival())
