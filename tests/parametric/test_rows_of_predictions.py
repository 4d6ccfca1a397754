"""Whom a prediction is for, from when, and whether the data inform it."""

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js

SPELLS = js.RightCensored("t", "d", "a")
ARMS = pd.DataFrame({"arm": [0, 1]})


@pytest.fixture(scope="module")
def yearly():
    """A row for each year at risk. Arm 1 fails sooner, and is followed for 3 years only."""
    rng = np.random.default_rng(0)
    rows = [
        (i, year, min(end, year + 1), end <= year + 1, i % 2)
        for i in range(300)
        for end in [rng.exponential(3 if i % 2 else 9)]
        for year in range(3 if i % 2 else 8)
        if year < end
    ]
    return pd.DataFrame(rows, columns=["id", "a", "t", "d", "arm"]).sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def model(yearly):
    return js.fit(yearly, SPELLS, js.Exponential(), "arm", id="id")


@pytest.fixture(scope="module")
def rates(yearly):
    arms = yearly.assign(time=yearly["t"] - yearly["a"]).groupby("arm")
    return (arms["d"].sum() / arms["time"].sum()).to_numpy()


def test_an_average_counts_each_subject_once(model, yearly, rates, tmp_path):
    model.save(tmp_path / "model.json")
    for each in (model, js.load(tmp_path / "model.json")):
        found = each.predict("survival", 2, yearly, average=True)["estimate"].item()
        assert found == pytest.approx(np.exp(-2 * rates).mean())
    with pytest.warns(js.FitWarning, match="no column 'id', so each row counts"):
        model.predict("survival", 2, yearly[["arm"]], average=True)


def test_scenarios_for_one_subject_all_count(model, yearly, rates):
    scenarios = yearly.iloc[[0, 0, 0]].assign(arm=[0, 1, 1])
    found = model.predict("survival", 2, scenarios, average=True)["estimate"].item()
    assert found == pytest.approx(np.exp(-2 * rates) @ [1 / 3, 2 / 3])


def test_a_saved_model_of_visits_finds_the_first_known_state(tmp_path):
    paths = {0: ["1112", "111", "112", "9111"], 1: ["12", "112", "12"]}
    rows = [
        (f"{x}{k}{copy}", t, int(state), 1 if state == "9" else x)
        for x, own in paths.items()
        for k, path in enumerate(own)
        for copy in range(5)
        for t, state in enumerate(path)
    ]
    data = pd.DataFrame(rows, columns=["id", "t", "s", "x"])
    outcome = js.Panel("id", "t", "s", [(1, 2)], censored={9: [1, 2]})
    with pytest.warns(js.FitWarning, match="first known state"):
        fitted = js.fit(data, outcome, js.Exponential(), "x")
    fitted.save(tmp_path / "model.json")
    by_arm = np.exp(-np.exp(fitted.params.iloc[0] + fitted.params.iloc[1] * np.arange(2)))
    found = js.load(tmp_path / "model.json").predict("survival", 1, data[::-1], average=True)
    assert found["estimate"].item() == pytest.approx(by_arm @ [4 / 7, 3 / 7])


def test_each_row_may_have_its_own_start(model, rates):
    new, starts = pd.DataFrame({"arm": [1, 0, 1]}, index=[7, 7, 2]), np.array([2.0, 0.0, 0.5])
    own, span = rates[new["arm"]], 3 - starts
    found = model.predict("rmst", 3, new, start=pd.Series(starts))
    assert found["estimate"].tolist() == pytest.approx(-np.expm1(-own * span) / own)
    alone = model.predict("rmst", 3, new[:1], start=2.0)
    assert found.iloc[0].tolist() == pytest.approx(alone.iloc[0].tolist())
    mean = model.predict("survival", 3, new, start=starts, average=True)
    assert mean["estimate"].item() == pytest.approx(np.exp(-own * span).mean())
    ratio = model.contrast("survival", 3, new, ARMS[:1], start=starts.tolist(), kind="ratio")
    assert ratio["estimate"].tolist() == pytest.approx(np.exp((rates[0] - own) * span))
    drawn, from_zero = (model.simulate(new, 4, start=each)["time"] for each in (starts, 0))
    assert (drawn - from_zero).tolist() == pytest.approx(starts.repeat(4))


@pytest.mark.parametrize(
    ("start", "message"),
    [([1], "each of the 2 rows"), ([1, None], "position 1"), ([1, 2.5], "not after every start")],
)
def test_bad_starts_are_refused(model, start, message):
    with pytest.raises(js.DataError, match=message):
        model.predict("survival", 2, ARMS, start=start)


def test_a_time_past_a_groups_follow_up_warns(model, tmp_path):
    model.predict("survival", 7, ARMS[:1])
    asks = [
        lambda: model.predict("survival", 7, ARMS),
        lambda: model.predict("survival", 7, average=True),
        lambda: model.predict("hazard", 7, ARMS),
        lambda: model.predict("quantile", 0.9, ARMS[1:]),
        lambda: model.contrast("survival", 7, ARMS[:1], ARMS[1:]),
    ]
    for ask in asks:
        with pytest.warns(js.FitWarning, match="arm=1, few or none are followed after time 3"):
            ask()
    model.save(tmp_path / "model.json")
    with pytest.warns(js.FitWarning, match="followed after time 8"):
        js.load(tmp_path / "model.json").predict("survival", 12, ARMS)
