"""The one call, on cohorts whose truth is known. `python -m bench coverage` has the long runs."""

import functools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxsurv as js
from jaxsurv.numerics.jackknife import leave_one_out
from tests.cases import DELAYED, OUTCOME, load, quietly
from tests.cohorts import HORIZON, cohort, truth

DEATH = js.RightCensored("time", "died")


@functools.cache
def analysed(name, n=2000):
    data = cohort(name, n, 0)
    return data, quietly(js.risk_regression, data, DELAYED, "z", HORIZON)


@pytest.mark.parametrize("name", ["plain", "early", "dropout", "entry"])
def test_it_finds_the_truth(name):
    result = analysed(name)[1]
    assert (np.abs(result.params - truth(name, 400_000)) < 3 * result.se).all()
    # One Markov cohort in a hundred fails that test by chance, as this one of "dropout" does.
    assert list(result.checks.index[result.checks["warning"]]) == ["markov"] * (name == "dropout")
    assert ("effects that vary with time in 01: z" in repr(result)) == (name == "early")
    assert ("Dropout depends on z" in repr(result)) == (name == "dropout")


def test_it_finds_the_clock():
    result = analysed("duration", 1500)[1]
    assert result.model.clock == "onset"
    assert (np.abs(result.params - truth("duration", 400_000)) < 3 * result.se).all()
    assert analysed("plain")[1].model.clock == "origin"


@pytest.mark.parametrize("name", ["plain", "entry"])
def test_no_coefficient_is_a_hundredth_of_its_error_from_that_of_true_refits(name):
    data, result = analysed(name, 200)
    exact = quietly(js.pseudo, result.model, HORIZON, method="exact", start=0)
    expected = js.gee(exact, data, "z", variance="corrected")
    assert result.values.refitted < len(data) / 2
    assert (np.abs(result.params - expected.params) < expected.se / 100).all()
    assert result.se.to_numpy() == pytest.approx(expected.se.to_numpy(), rel=0.01)


def test_adjusted_values_are_those_of_fits_without_the_subject(monkeypatch):
    monkeypatch.setattr(leave_one_out, "SMALL", 0)
    data = cohort("confounded", 1200, 0)

    def risk(rows):
        model = js.fit(rows, OUTCOME, js.Weibull(), "z + age")
        return model, len(rows) * model.predict("cif", 3, average=True)["estimate"].item()

    model, total = risk(data)
    values = js.pseudo(model, 3)
    assert values.refitted < 200
    for row in (0, values.errors.idxmax(), values.values[3].idxmax()):
        assert values.values[3][row] == pytest.approx(total - risk(data.drop(row))[1], abs=1e-4)


def exponential_lives(n, seed=0):
    """Two causes, whose rates and the dropout depend on z, and on the square of x."""
    rng = np.random.default_rng(seed)
    z, x = rng.integers(0, 2, n), rng.normal(size=n)
    first = rng.exponential(np.exp(1.5 - 0.7 * z - 0.3 * x**2))
    time = np.minimum(first, rng.exponential(6, n))
    end, cause = rng.exponential(np.where(z, 3, 12)), np.where(time == first, 1, 2)
    seen = {"time": np.minimum(time, end), "cause": cause * (time < end), "died": 1 * (time < end)}
    left = np.floor(2 * seen["time"]) / 2
    visits = {"left": left, "right": np.where(time < np.floor(2 * end) / 2, left + 0.5, np.inf)}
    return pd.DataFrame({"z": z, "x": x, **seen, **visits, "true": time, "true_cause": cause})


@pytest.mark.parametrize(
    ("outcome", "estimand", "whole"),
    [
        (DEATH, "rmst", lambda d: d["true"].clip(upper=2)),
        (js.IntervalCensored("left", "right"), "survival", lambda d: d["true"] > 2),
        (
            js.CompetingRisks("time", "cause"),
            "cif",
            lambda d: (d["true"] <= 2) & (d["true_cause"] == 1),
        ),
    ],
    ids=["right-censored", "interval-censored", "competing"],
)
def test_every_outcome(outcome, estimand, whole):
    everyone = exponential_lives(200_000, 1)
    expected = js.gee(1.0 * whole(everyone), everyone, "z + x", estimand=estimand).params
    result = js.risk_regression(exponential_lives(3000), outcome, "z + x", 2, estimand)
    assert (np.abs(result.params - expected) < 3 * result.se).all()
    assert "terms added" in repr(result)


def test_weights_missing_values_and_the_order_of_rows():
    data = exponential_lives(400).assign(w=np.arange(400) % 3)
    data.loc[4, "z"] = np.nan
    with pytest.raises(js.DataError, match="missing"):
        js.risk_regression(data, DEATH, "z", 2, weights="w")
    weighted = js.risk_regression(data, DEATH, "z", [2, 1], weights="w", missing="drop")
    copies = data.loc[data.index.repeat(data["w"])].dropna().sample(frac=1, random_state=0)
    repeated = js.risk_regression(copies, DEATH, "z", [1, 2])
    assert (weighted.n, weighted.dropped) == (repeated.n, 1)
    assert (np.abs(weighted.params - repeated.params) < repeated.se / 100).all()
    assert weighted.se.to_numpy() == pytest.approx(repeated.se.to_numpy(), rel=0.01)


def test_knots_are_added_until_the_fit_meets_the_curve():
    rng = np.random.default_rng(0)
    time = np.where(rng.random(1500) < 0.25, rng.normal(2, 0.05, 1500), rng.exponential(4, 1500))
    result = js.risk_regression(pd.DataFrame({"time": time, "died": 1}), DEATH, "1", [1.8, 2.2])
    assert len(result.model.knots) > 7
    assert (np.abs(result.params - [(time <= t).mean() for t in (1.8, 2.2)]) < result.se).all()


def test_a_stiff_family_and_a_forgotten_covariate_are_warned_of():
    data = exponential_lives(20_000)
    with pytest.warns(js.FitWarning) as caught:
        result = js.risk_regression(data, DEATH, "z", 3, family=js.Exponential(), adjust="1")
    assert result.checks["warning"].to_dict() == {
        "dropout": True,
        "curve": True,
        "richer model": True,
    }
    assert "The hazards leave out z" in " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("name", ["dropout", "visits"])
def test_gee_warns_of_follow_up_that_the_fit_ignored(name):
    data = cohort(name, 6000, 0)
    model = js.fit(data, OUTCOME, js.Weibull())
    with pytest.warns(js.FitWarning, match="depends? on z.*risk_regression"):
        js.gee(js.pseudo(model, 3), data, "z")
    assert not js.gee(js.pseudo(model, 3, strata="z"), data, "z").notes


def test_pseudo_warns_of_a_gross_lack_of_fit():
    rng = np.random.default_rng(0)
    time = np.where(rng.random(1000) < 0.5, rng.lognormal(0, 0.2, 1000), 40)
    model = js.fit(pd.DataFrame({"time": time, "died": 1 * (time < 40)}), DEATH, js.Weibull())
    with pytest.warns(js.FitWarning, match="Kaplan-Meier.*risk_regression"):
        js.pseudo(model, 3)


def test_what_would_be_biased_is_refused():
    data, result = analysed("entry", 200)
    with pytest.raises(js.DataError, match=r"entry|enter"):
        js.risk_regression(data, DELAYED, "z", 3, adjust="1")
    with pytest.raises(js.DataError, match=r"entry|enter"):
        js.gee(result.values, data.assign(other=np.arange(len(data)) % 2), "other")
    with pytest.raises(js.DataError, match="start"):
        js.risk_regression(data[data["entry"] > 0.2], DELAYED, "z", 3, start=0.1)
    truncated = pd.DataFrame({"left": np.arange(1.0, 30), "cutoff": 40.0})
    with pytest.raises(js.DataError, match="truncat"):
        js.risk_regression(truncated, js.IntervalCensored("left", "left", cutoff="cutoff"), "1", 3)


@pytest.mark.parametrize(
    "options",
    [
        {"clock": "age"},
        {"clock": "onset"},
        {"variance": "robust"},
        {"link": "probit"},
        {"estimand": ["cif"]},
        {"by_time": "x"},
        {"tol": -1},
        {"adjust": "absent"},
    ],
    ids=str,
)
def test_bad_arguments(options):
    with pytest.raises(js.DataError):
        js.risk_regression(exponential_lives(100), DEATH, "z", 2, **options)


def test_age_as_the_time_scale_in_paquid():
    data = load("paquid")
    result = js.risk_regression(data, DELAYED, "certif + gender", 85, start=70)
    plain = js.fit(data, DELAYED, js.Weibull(), "certif + gender")
    expected = plain.predict("cif", 85, average=True, start=70).iloc[0]
    assert result.values.values.mean().item() == pytest.approx(
        expected["estimate"], abs=expected["se"]
    )


def test_it_is_saved_and_plotted(tmp_path):
    data, result = analysed("early")
    result.save(tmp_path / "result.json")
    again = js.load(tmp_path / "result.json")
    assert repr(again) == repr(result)
    pd.testing.assert_frame_equal(again.checks, result.checks)
    ours, theirs = (each.model.predict("cif", 3, data[:4]) for each in (again, result))
    pd.testing.assert_frame_equal(ours, theirs)
    with pytest.raises(js.DataError, match="saved"):
        _ = again.values
    axes = js.plot(again, Figure().subplots())
    assert "z" in [label.get_text() for label in axes.get_yticklabels()]
