import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.sweeps.results import Sweep


def frame(estimate, se, setting=None):
    columns = {
        "setting": setting,
        "replication": np.arange(len(estimate)),
        "method": "m",
        "term": "t",
    }
    limits = {"lower": estimate - 2 * se, "upper": estimate + 2 * se}
    return Sweep(columns | {"estimate": estimate, "se": se, **limits, "truth": 1.0, "failure": ""})


def test_a_case_worked_by_hand():
    (row,) = (
        frame(np.array([0.0, 1, 2, 5]), np.array([1.0, 1, 1, 1.5])).summary().to_dict("records")
    )
    expected = {
        "mean_estimate": 2,
        "bias": 1,
        "bias_mcse": np.sqrt(14 / 3 / 4),
        "median_bias": 0.5,
        "empirical_se": np.sqrt(14 / 3),
        "model_se": np.sqrt(5.25 / 4),
        "rmse": np.sqrt(18 / 4),
        "coverage": 75,
        "coverage_mcse": 100 * np.sqrt(3 / 64),
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected)


def test_monte_carlo_errors_match_the_spread_between_studies():
    rng, size = np.random.default_rng(0), 400 * 1000
    summary = frame(
        rng.gamma(4, 0.3, size), rng.uniform(0.4, 0.7, size), np.arange(size) % 400
    ).summary()
    for name in summary.filter(like="_mcse"):
        assert summary[name].mean() == pytest.approx(summary[name[:-5]].std(), rel=0.12), name


def test_what_was_not_given_is_not_summarised():
    summary = frame(np.arange(5.0), np.nan).summary()
    assert summary[["model_se", "coverage"]].isna().all(axis=None)
    assert frame(np.arange(5.0), 1.0).assign(truth=np.nan).summary()["coverage"].isna().all()


def test_settings_that_cannot_be_told_apart_are_not_pooled():
    both = pd.concat([frame(np.arange(3.0), 1.0).assign(scenario=k) for k in (1, 2)])
    with pytest.raises(js.DataError, match="before `replication`"):
        both.summary()


def test_a_part_of_a_sweep_can_be_summarised():
    whole = frame(np.arange(6.0), 1.0, ["b", "a"] * 3)
    assert whole.summary()["mean_estimate"].tolist() == [2, 3]
    part = whole.query("setting == 'a'").summary()
    assert type(part) is pd.DataFrame
    assert part["mean_estimate"].tolist() == [3]
