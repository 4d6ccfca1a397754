"""Questions that the data cannot answer are warned of, and others are not."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.cli.main import main
from tests.cases import FOLLOWED, INTERVALS, quietly

DELAYED, SECOND = js.RightCensored("t", "d", "e"), pd.DataFrame({"g": [1], "x": [0.0]})


def cohort(entry=0.0, end=8.0, n=600):
    """Group 0 is followed from 0 to 8, and group 1 from the `entry` to the `end`."""
    rng, g = np.random.default_rng(0), np.arange(n) % 2
    entry, end = g * entry, np.where(g, end, 8)
    event = entry + rng.exponential(8, n)
    data = pd.DataFrame({"g": g, "x": rng.normal(size=n), "e": entry, "t": np.minimum(event, end)})
    return data.assign(d=1 * (event <= end), cause=(event <= end) * rng.integers(1, 3, n))


def examined(*visits):
    """Group 0 is seen at 1, 2, ... 6, and group 1 at these `visits`."""
    data = cohort()
    for g, own in enumerate([range(7), [0, *visits]]):
        grid, rows = np.r_[own, np.inf], data["g"] == g
        after = np.searchsorted(grid, data.loc[rows, "t"])
        data.loc[rows, ["left", "right"]] = np.c_[grid[after - 1], grid[after]]
    return data


def curve(estimator, outcome=DELAYED, **options):
    return lambda data: estimator(data, outcome, by="g", **options).predict


def regression(estimator, formula, outcome=DELAYED, **options):
    def predictor(data):
        model = estimator(data, outcome, formula, **options)
        return lambda what, times, **asked: model.predict(what, times, SECOND, **asked)

    return predictor


PREDICTORS = {
    "kaplan_meier": curve(js.kaplan_meier),
    "aalen_johansen": curve(js.aalen_johansen, js.CompetingRisks("t", "cause", entry="e")),
    "turnbull": curve(js.turnbull, bootstrap=0),
    "cox by stratum": regression(js.cox, "x", strata="g"),
    "cox by term": regression(js.cox, "x + g"),
    "semiparametric by stratum": regression(js.semiparametric, "x", strata="g", bootstrap=0),
    "semiparametric by term": regression(js.semiparametric, "x + g", bootstrap=0),
}


@pytest.mark.parametrize("name", PREDICTORS)
@pytest.mark.parametrize("straggler", [False, True])
def test_a_group_that_enters_late(name, straggler):
    data = cohort(entry=3)
    if straggler:
        data.loc[1, ["e", "t", "d", "cause"]] = 0, 8, 0, 0
    predict = PREDICTORS[name](data)
    for start in (None, 0, 1):
        with pytest.warns(js.FitWarning, match=r"g=1\b.* before time 3"):
            predict("cif", 6, start=start)
    predict("cif", 6, start=3)


@pytest.mark.parametrize("name", PREDICTORS)
@pytest.mark.parametrize("straggler", [False, True])
def test_a_group_that_is_not_followed(name, straggler):
    data = cohort(end=2)
    if straggler:
        data.loc[1, ["t", "d", "cause"]] = 8, 0, 0
    predict = PREDICTORS[name](data)
    with pytest.warns(js.FitWarning, match=r"g=1\b.* after (time|the longest follow-up,) 2"):
        predict("cif", 6)
    predict("cif", [1, 2])


def test_a_start_of_zero_confirms_only_the_time_before_everyones_entry():
    data = cohort().eval("t = t + 2").assign(e=2)
    both = js.kaplan_meier(data, DELAYED, by="g")
    for what, times in [("survival", 5), ("median", None), ("cumulative_hazard", 5)]:
        with pytest.warns(js.FitWarning, match="start=2 or later, or start=0 to confirm"):
            both.predict(what, times)
        both.predict(what, times, start=0)
    assert "free of events at 2" in repr(both)


def test_entry_soon_after_time_zero_is_passed_over():
    data = cohort().assign(e=lambda d: d["t"] * np.linspace(0.001, 0.5, len(d)))
    js.kaplan_meier(data, DELAYED, by="g").predict("survival", [3, 6])


@pytest.mark.parametrize(
    "predictor",
    [
        curve(js.turnbull, INTERVALS, bootstrap=0),
        regression(js.semiparametric, "x", INTERVALS, strata="g", bootstrap=0),
        regression(js.semiparametric, "g", INTERVALS, bootstrap=0),
        lambda data: lambda _, time: js.weighted_km(data, INTERVALS, "x", time, 2, "event", by="g"),
    ],
    ids=["turnbull", "stratum", "term", "weighted_km"],
)
def test_a_time_between_the_visits_of_a_schedule(predictor):
    predict = predictor(examined(1, 6))
    with pytest.warns(js.FitWarning, match="g=1, few or no visits come between times 1 and 6"):
        predict("cif", 3)
    predict("cif", 6)


def test_groups_with_unlike_cutoffs():
    data = cohort(end=3).query("d == 1").assign(cutoff=lambda d: np.where(d["g"], 3, 8))
    outcome = js.IntervalCensored("t", "t", cutoff="cutoff")
    with pytest.warns(js.FitWarning, match="g=1: The curve is for those with an event by 3"):
        js.turnbull(data, outcome, by="g", bootstrap=0).predict("cif", 2)
    alike = data.query("t <= 3").assign(cutoff=3)
    js.turnbull(alike, outcome, by="g", bootstrap=0).predict("cif", 2)


def test_a_rank_test_names_a_group_that_it_never_compares():
    data = cohort()
    data = pd.concat([data, data[:50].assign(g=2, e=9, t=data["t"] + 9)])
    with pytest.warns(js.FitWarning, match="does not compare the group g=2"):
        test = js.logrank(data, DELAYED, "g")
    assert test.chi_square == pytest.approx(js.logrank(cohort(), DELAYED, "g").chi_square)


@pytest.mark.parametrize("estimator", [js.cox, js.semiparametric])
def test_the_outcomes_own_time_is_no_covariate(estimator, tmp_path):
    with pytest.raises(js.DataError, match="outcome's own 'time'"):
        estimator(cohort(), FOLLOWED, "g + g:t")
    data = cohort().assign(months=lambda d: 12 * d["t"])
    options = {"bootstrap": 0} if estimator is js.semiparametric else {}
    with pytest.warns(js.FitWarning, match="'months' is a copy"):
        model = estimator(data, FOLLOWED, "g + g:months", **options)
    model.save(tmp_path / "model.json", **({} if options else {"times": 5}))
    assert js.load(tmp_path / "model.json").notes == model.notes


@pytest.mark.parametrize("name", ["km", "turnbull"])
def test_every_table_of_a_command_is_from_its_start(name, tmp_path, capsys):
    data = cohort(entry=1, end=20)
    data.to_csv(tmp_path / "data.csv", index=False)
    columns = ["--time", "t", "--event", "d", "--entry", "e", "--by", "g"]
    columns += ["--bootstrap", "0"] * (name == "turnbull")
    main([name, str(tmp_path / "data.csv"), *columns, "--start", "2", "--json"])
    report = json.loads(capsys.readouterr().out)
    assert "free of events at 1" not in str(report)
    later = js.kaplan_meier(data.query("t > 2").assign(e=2), DELAYED, by="g")
    steps = pd.DataFrame(report["curve" if name == "km" else "masses"])
    assert steps.query("survival > 0")["survival"].tolist() == pytest.approx(
        later.summary().query("survival > 0")["survival"].tolist()
    )
    if name == "km":
        groups = pd.DataFrame(report["groups"])
        assert groups["median"].tolist() == pytest.approx(
            quietly(later.predict, "median")["estimate"].tolist(), nan_ok=True
        )
        assert groups["subjects"].sum() == later.n
