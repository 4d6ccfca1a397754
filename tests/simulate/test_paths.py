"""Paths through a graph, and the visits that see them."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from tests import panels


def test_paths_follow_the_forward_equations():
    paths = js.simulate.multi_state(
        0, js.Weibull(), panels.RATES, 40_000, 4, entry=1, from_state=2, moves=30
    )
    params = pd.Series(
        {f"{k}:{name}": x for k, own in panels.RATES.items() for name, x in own.items()}
    )
    expected = panels.forward(
        functools.partial(panels.matrix, params, panels.RECOVERY, {}), np.eye(4)[1], 1, 4
    )[0]
    np.testing.assert_allclose(
        np.bincount(paths["state"][:, -1])[1:] / 40_000, expected, atol=0.008
    )


def test_too_many_moves_are_refused():
    rates = {"1-2": {"log_rate": 3.0}, "2-1": {"log_rate": 3.0}}
    with pytest.raises(js.DataError, match="over 5 moves"):
        js.simulate.multi_state(0, js.Exponential(), rates, 3, 2, moves=5)


def test_records_by_hand_and_under_jit(x64):
    paths = {
        "time": np.array([[0, 0.5, 1.7], [0.2, 1.5, np.inf]]),
        "state": np.array([[1, 2, 3], [1, 2, 2]]),
    }
    records = functools.partial(
        js.simulate.panel_records, visits=[1, 2], end=2.5, exact=3, final=3, unknown=9
    )
    expected = [(0, 0, 1), (0, 1, 2), (0, 1.7, 3), (1, 0.2, 1), (1, 1, 1), (1, 2, 2), (1, 2.5, 9)]
    for found in (records(paths), jax.device_get(jax.jit(records)(paths))):
        rows = pd.DataFrame(found)[["id", "time", "state"]].drop_duplicates()
        assert list(rows.itertuples(index=False, name=None)) == expected


def test_parameters_may_be_named_as_a_fit_reports_them():
    def named(rates):
        return pd.Series({f"{key}:log_rate": own["log_rate"] for key, own in rates.items()})

    for draw, keys in [
        (functools.partial(js.simulate.multi_state, end=1), ["1-2", "2-1"]),
        (js.simulate.illness_death, ["01", "02", "12"]),
    ]:
        rates = {key: {"log_rate": -k} for k, key in enumerate(keys)}
        np.testing.assert_equal(*(draw(0, js.Exponential(), x, 9) for x in (rates, named(rates))))
        with pytest.raises(js.DataError, match=r"'age', which is not of the baseline.*predictor="):
            draw(0, js.Exponential(), {**named(rates), f"{keys[0]}:age": 0.1}, 9)
        with pytest.raises(js.DataError, match="two forms"):
            draw(0, js.Exponential(), {**named(rates), **rates}, 9)


def test_entries_are_told_from_visits_in_the_same_state():
    paths = {"time": [[0, 0.5, 1.2, 1.7, np.inf]], "state": [[1, 2, 1, 2, 2]]}
    rows = js.simulate.panel_records(paths, [1, 2], 3, exact=[2], entries=True)
    assert rows["time"].tolist() == [0, 0.5, 1, 1.7, 2]
    assert rows["entered"].tolist() == [False, True, False, True, False]
