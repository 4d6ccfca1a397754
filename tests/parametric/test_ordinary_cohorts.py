"""Deaths on day 0, transitions that few make, illness at entry, and elusive maxima."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from tests.cases import DELAYED, FOLLOWED, INTERVALS, OUTCOME, load, quietly, trial


def seen_exactly(n=120):
    rng = np.random.default_rng(5)
    onset, death = rng.exponential(6, n), rng.exponential(12, n)
    first = np.minimum(np.minimum(onset, death), 5)
    time = np.where(first == onset, np.minimum(first + rng.exponential(3, n), 5), first)
    seen = {"left": first, "right": first, "ill": 1 * (first == onset), "time": time}
    return pd.DataFrame(seen | {"died": 1 * (time < 5), "entry": 0.0, "z": np.arange(n) % 2})


def rates(data):
    """Events over exposure, for the three transitions."""
    healthy = data[(data["ill"] == 0) | (data["right"] > data["entry"])]
    ill, at_risk = data[data["ill"] == 1], (healthy["left"] - healthy["entry"]).sum()
    time_ill = (ill["time"] - np.maximum(ill["right"], ill["entry"])).sum()
    first = healthy["ill"].sum(), (healthy["died"] > healthy["ill"]).sum()
    return np.r_[np.divide(first, at_risk), ill["died"].sum() / max(time_ill, 1e-9)]


def states(data, time=3):
    a, b, c = rates(data)
    healthy = np.exp(-(a + b) * time)
    ill = a * (np.exp(-c * time) - healthy) / (a + b - c)
    return np.array([healthy, ill, 1 - healthy - ill])


def test_day_zero_is_a_time_like_any_other_for_ranks():
    days = trial().assign(t=lambda d: np.floor(d["t"] * 2), cause=lambda d: d["d"] * (1 + d["a"]))
    assert set(days.query("t == 0")["d"]) == {1}
    days.loc[0, ["t", "d", "cause"]] = 0

    def results(shift):
        data, times = days.assign(t=days["t"] + shift), np.array([0, 3]) + shift
        data = data.assign(left=data["t"], right=data["t"].where(data["d"] == 1))
        curve = js.aalen_johansen(data, js.CompetingRisks("t", "cause"))
        model = js.cox(data, FOLLOWED, "arm")
        return [
            curve.predict("cif", times)[["estimate", "se"]],
            curve.summary().drop(columns="time"),
            js.pseudo(curve, times[1], "rmtl").values,
            model.predict("survival", times, data.head(2))[["estimate", "se"]],
            model.proportionality(),
            js.logrank(data, FOLLOWED, "arm").p_value,
            js.turnbull(data, INTERVALS, bootstrap=0).predict("cif", times)["estimate"],
        ]

    for found, expected in zip(results(0), results(1), strict=True):
        np.testing.assert_allclose(found, expected, 1e-8, 1e-12)


def test_a_hazard_puts_day_zero_at_half_the_shortest_time():
    days = trial().assign(t=lambda d: np.floor(d["t"] * 20))
    with pytest.warns(js.FitWarning, match="taken to come at 0.5"):
        model = js.fit(days, FOLLOWED, js.Weibull())
    assert model.loglik == js.fit(days.replace({"t": {0: 0.5}}), FOLLOWED, js.Weibull()).loglik


@pytest.mark.parametrize(
    ("rows", "zero"), [("ill >= died", "02"), ("ill + died < 2", "12"), ("ill == 0", "01")]
)
def test_a_transition_that_nobody_makes_has_no_hazard(rows, zero, tmp_path):
    data = seen_exactly().query(rows)
    model = quietly(js.fit, data, OUTCOME, js.Exponential())
    assert f"transition {zero}, so its hazard is taken as zero" in model.notes[0]
    assert model.predict("states", 3)["estimate"].to_numpy() == pytest.approx(
        states(data), abs=1e-9
    )
    if zero == "02":
        assert model.predict("hazard", 1)["estimate"][1] == 0
        model.save(tmp_path / "model.json")
        pd.testing.assert_frame_equal(
            *(x.predict("states", 3) for x in (js.load(tmp_path / "model.json"), model))
        )


def test_leaving_out_a_transitions_only_event_gives_the_limit():
    data = seen_exactly()
    data.loc[data.query("ill + died == 2").index[1:], ["time", "died"]] = [5, 0]
    with pytest.warns(js.FitWarning, match="only event is left out"):
        values = js.pseudo(js.fit(data, OUTCOME, js.Exponential()), 3, "ill")
    n = len(data)
    expected = [n * states(data)[1] - (n - 1) * states(data.drop(k))[1] for k in data.index]
    assert values.values[3].to_numpy() == pytest.approx(expected, abs=1e-5)


def test_those_ill_at_entry_bear_on_death_after_illness_alone():
    data = seen_exactly()
    ill = data.query("ill == 1").index
    data.loc[ill[:3], ["left", "right"]] = 0
    data.loc[ill[3:9], "entry"] = data[["right", "time"]].mean(axis=1)
    with pytest.warns(js.FitWarning, match="9 of the subjects were ill at entry"):
        model = js.fit(data, DELAYED, js.Exponential())
    assert np.exp(model.params.to_numpy()) == pytest.approx(rates(data))
    assert model.se["12:log_rate"] == pytest.approx((data["ill"] @ data["died"]) ** -0.5)
    with jax.enable_x64():
        pure = quietly(js.likelihood, data, DELAYED, js.Exponential())
        assert float(pure.loglik(model._params)) == pytest.approx(model.loglik)


def test_those_ill_at_entry_have_no_pseudo_values():
    data = seen_exactly()
    data.loc[ill := data.query("ill == 1").index[:4], ["left", "right"]] = 0
    with pytest.warns(js.FitWarning, match="the 4 who were ill then have no pseudo-values"):
        values = js.pseudo(quietly(js.fit, data, OUTCOME, js.Exponential()), 3, "ill")
    expected = js.pseudo(js.fit(data.drop(ill), OUTCOME, js.Exponential()), 3, "ill")
    pd.testing.assert_frame_equal(values.values.dropna(), expected.values)
    assert js.gee(values, data, "z").n == len(data) - 4


def test_a_last_visit_after_the_end_gets_a_remedy_that_works():
    data = seen_exactly()
    late = data.assign(left=data["left"] + (data["ill"] == 0))
    with pytest.raises(js.DataError, match=r'left="minimum\(left, time\)"'):
        js.fit(late, OUTCOME, js.Exponential())
    mended = js.IllnessDeath("minimum(left, time)", "right", "ill", "time", "died")
    assert np.exp(js.fit(late, mended, js.Exponential()).params.to_numpy()) == pytest.approx(
        rates(data)
    )


def test_start_stop_rows_are_counted_as_their_subjects():
    whole = trial().assign(id=lambda d: d.index, e=0.0)
    late = whole[whole["t"] > 2]
    split = pd.concat(
        [
            whole.assign(t=whole["t"].clip(upper=2), d=whole["d"] * (whole["t"] <= 2)),
            late.assign(e=2.0),
        ]
    )
    outcome = js.RightCensored("t", "d", "e")
    found, expected = (
        js.fit(d, outcome, js.Weibull(), "arm", id="id", robust=True) for d in (split, whole)
    )
    assert (found.n, found.bic) == (len(whole), pytest.approx(expected.bic))
    np.testing.assert_allclose(found.cov, expected.cov, 1e-6)
    np.testing.assert_allclose(
        *(x.predict("cif", 3, average=True) for x in (found, expected)), 1e-6
    )
    with pytest.raises(js.DataError, match="one row for each"):
        js.pseudo(found, 3, start=0)
    with pytest.raises(js.DataError, match="overlap"):
        js.fit(split, FOLLOWED, js.Weibull(), id="id")


@pytest.mark.parametrize(("name", "flexsurv"), [("colon", -7498.837), ("ebmt3", -13630.523)])
def test_the_default_fit_reaches_the_maximum_of_flexsurv(name, flexsurv):
    model = quietly(js.fit, load(name), OUTCOME, js.Spline(df=2))
    assert model.loglik == pytest.approx(flexsurv, abs=1e-3)
    assert not model.floor_binds


def examined_once(early, late):
    """So many of 1,000 have had the event at time 1, and of another 1,000 at time 100."""
    rows = {"left": [0, 1, 0, 100], "right": [1, None, 100, None]}
    return pd.DataFrame(rows | {"n": [early, 1000 - early, late, 1000 - late]})


@pytest.mark.filterwarnings("ignore:.*So the answer at")
def test_the_floor_excludes_no_positive_shape():
    model = js.fit(examined_once(500, 508), INTERVALS, js.Weibull(), weights="n")
    shape = np.log(np.log(0.492) / np.log(0.5)) / np.log(100)
    assert shape < 0.01
    assert model.params["shape"] == pytest.approx(shape)
    lost = model.predict("rmtl", 1)["estimate"].item() + model.predict("rmst", 1)["estimate"].item()
    assert lost == pytest.approx(1, abs=1e-8)


def test_a_shape_at_its_bound_is_called_that():
    with pytest.warns(js.FitWarning, match="shape.*lower bound") as said:
        js.fit(examined_once(500, 480), INTERVALS, js.Weibull(), weights="n")
    assert "zero" not in str(said[0].message)


def test_a_covariate_is_not_blamed_for_the_baseline():
    data, outcome = (
        load("channing").query("age > ageentry"),
        js.RightCensored("age", "death", "ageentry"),
    )
    with pytest.warns(js.FitWarning, match="fewer knots"):
        assert js.fit(data, outcome, js.Spline(df=3, scale="odds"), "gender").loglik > -1081.918
