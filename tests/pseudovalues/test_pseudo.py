import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.numerics.jackknife import leave_one_out, refits
from jaxsurv.numerics.maximise.newton import Status
from jaxsurv.studies.designs import johansen_data
from tests.cases import (
    COLUMNS,
    DELAYED,
    OUTCOME,
    by_hand,
    every_trajectory,
    load,
    quietly,
    reference_fit,
    rescaled,
)


@pytest.mark.parametrize("name", ["cav", "sim250"])
@pytest.mark.parametrize("method", ["exact", "auto"])
def test_reference_values(name, method):
    expected = load(f"{name}_pseudo")
    found = js.pseudo(
        reference_fit(f"{name} spline"), expected.columns.astype(float), method=method
    )
    assert np.abs(found.values.to_numpy() - expected.to_numpy()).max() < 1e-7
    assert found.refits["converged"].all()
    assert (found.refitted, found.max_error) == (len(expected), 0)


def test_several_estimands_equal_two_fits_by_hand(sim250):
    model, names = reference_fit("sim250 spline"), ["survival", "rmst_ill"]
    found = js.pseudo(model, [4, 2], names)
    for position in (0, sim250["ill"].argmax()):
        for name in names:
            expected = by_hand(sim250, OUTCOME, model, position, name, [4, 2])
            assert found[name].values.iloc[position].to_numpy() == pytest.approx(expected, abs=1e-6)
    assert found.values.columns.tolist() == [(name, time) for name in names for time in (4, 2)]


def test_days_and_years_agree(sim250):
    years = js.pseudo(js.fit(sim250, OUTCOME, js.Spline()), 3, ["cif", "rmst"])
    days = js.pseudo(
        js.fit(rescaled(sim250, 365.25), OUTCOME, js.Spline()), 3 * 365.25, ["cif", "rmst"]
    )
    assert days.values.to_numpy() / [1, 365.25] == pytest.approx(years.values.to_numpy(), abs=1e-7)


def test_refits_keep_to_the_floor():
    data = load("sim250_flat")
    model = quietly(js.fit, data, OUTCOME, js.Spline())
    found = quietly(js.pseudo, model, 3)
    assert np.isfinite(found.values[3]).all()
    for position in found.refits.reset_index().groupby("floor_binds")["index"].first():
        expected = by_hand(data, OUTCOME, model, position, "cif", 3)
        assert found.values[3][position] == pytest.approx(expected[0], abs=1e-6)


@pytest.mark.parametrize("seed", [*range(24), 151])
def test_the_papers_design_never_fails(seed):
    found = quietly(js.pseudo, quietly(js.fit, johansen_data(250, seed), OUTCOME, js.Spline()), 3)
    assert np.isfinite(found.values[3]).all()
    assert found.refits["decrement"].max() < 1e-10


@pytest.mark.parametrize("name", ["sim250", "sim250_flat", "cav", "2000"])
def test_the_expansion_is_within_its_error_of_true_refits(monkeypatch, name):
    monkeypatch.setattr(leave_one_out, "SMALL", 0)
    data = johansen_data(2000, 0) if name == "2000" else load(name)
    model = quietly(js.fit, data, OUTCOME, js.Spline())
    auto, exact = (quietly(js.pseudo, model, [1, 3], method=method) for method in ("auto", "exact"))
    assert ((auto.values - exact.values).abs().max(axis=1) <= auto.errors + 1e-7).all()
    assert 0 < auto.max_error <= 1e-4
    assert auto.refitted < len(data) * (0.1 if name == "2000" else 1)


def test_a_large_cohort_matches_fits_by_hand():
    data = johansen_data(40_000, 1)
    model = js.fit(data, OUTCOME, js.Weibull())
    found = js.pseudo(model, 3)
    for position in (found.errors.idxmax(), found.values[3].abs().idxmax(), 0):
        expected = by_hand(data, OUTCOME, model, position, "cif", 3)
        assert found.values[3][position] == pytest.approx(expected[0], abs=1e-4)
    assert found.refitted < 100


def test_the_infinitesimal_jackknife_is_the_limit_of_many_copies(sim250):
    approximate = js.pseudo(reference_fit("sim250 weibull"), 3, method="infinitesimal")
    many = js.fit(sim250.assign(count=10_000), OUTCOME, js.Weibull(), weights="count")
    assert np.abs(approximate.values - js.pseudo(many, 3).values).max().max() < 1e-3
    assert "approximation" in repr(approximate)
    assert np.isnan(approximate.max_error)


def test_weights_beyond_the_reach_of_rounding_are_refused(sim250):
    model = js.fit(sim250.assign(count=10**8), OUTCOME, js.Weibull(), weights="count")
    with pytest.raises(js.DataError, match="lost in rounding"):
        js.pseudo(model, 3)


def test_weights_are_copies_through_to_the_regression(sim250):
    sim250["count"] = np.random.default_rng(3).integers(0, 4, 250)
    copies = sim250.loc[sim250.index.repeat(sim250["count"])]
    weighted = js.pseudo(js.fit(sim250, OUTCOME, js.Weibull(), weights="count"), 3)
    plain = js.pseudo(js.fit(copies, OUTCOME, js.Weibull()), 3)
    pd.testing.assert_frame_equal(weighted.values.loc[copies.index], plain.values)
    assert weighted.values[3].isna().equals(sim250["count"] == 0)
    summaries = (
        js.gee(weighted, sim250, "exposed").summary(),
        js.gee(plain, copies, "exposed").summary(),
    )
    pd.testing.assert_frame_equal(*summaries)


def test_strata_are_separate_analyses():
    data = johansen_data(500, 2).set_axis([5] * 500)
    found = js.pseudo(js.fit(data, OUTCOME, js.Weibull()), 3, strata="exposed")
    for level in (0, 1):
        members = (data["exposed"] == level).to_numpy()
        alone = js.pseudo(js.fit(data[members], OUTCOME, js.Weibull()), 3)
        pd.testing.assert_frame_equal(found.values[members], alone.values)
        assert found.estimates.loc[f"exposed={level}", 3] == pytest.approx(
            alone.estimates.iloc[0, 0]
        )


def test_a_stratum_without_events_is_named(sim250):
    with pytest.raises(js.DataError, match=r"In the stratum ill \+ died=0: No events"):
        js.pseudo(reference_fit("sim250 weibull"), 3, strata="ill + died")


def test_dropped_rows_keep_their_places(sim250):
    sim250.loc[4, "time"] = np.nan
    found = js.pseudo(js.fit(sim250, OUTCOME, js.Weibull(), missing="drop"), 3)
    complete = js.pseudo(js.fit(sim250.drop(4), OUTCOME, js.Weibull()), 3)
    pd.testing.assert_frame_equal(found.values, complete.values.reindex(sim250.index))
    assert "1 row with missing values dropped" in repr(found)
    assert js.gee(found, sim250, "exposed").n == 249


def test_a_common_entry_time_is_the_start_of_the_estimand(cav):
    data = cav[(cav["time"] > 1) & ~(cav["right"] <= 1)]
    outcome = js.IllnessDeath(*COLUMNS, entry=1)
    model = js.fit(data, outcome, js.Weibull())
    expected = by_hand(data, outcome, model, 0, "cif", 5, start=1)
    assert js.pseudo(model, 5).values.iloc[0].to_numpy() == pytest.approx(expected, abs=1e-6)


def test_delayed_entry_is_refused():
    with pytest.raises(js.DataError, match=r"delayed entry.*biased"):
        js.pseudo(js.fit(every_trajectory(), DELAYED, js.Weibull(), "exposed"), 3)


def test_a_failed_refit_is_retried(monkeypatch):
    model, honest = reference_fit("sim250 spline"), refits.maximise

    def hasty(*arguments, **options):
        solution = honest(*arguments, **options | {"max_iterations": 2})
        assert (solution.status == Status.EXHAUSTED).any()
        return solution

    monkeypatch.setattr(refits, "maximise", hasty)
    found = js.pseudo(model, [1, 3])
    assert found.refits["retried"].any()
    assert np.abs(found.values.to_numpy() - load("sim250_pseudo").to_numpy()).max() < 1e-6


def test_a_refit_that_cannot_succeed_is_an_error():
    """Without the first, all the events come at the last time, where the hazard is then a spike."""
    data = pd.DataFrame({"t": [1, 2, 2, 2], "d": 1})
    with pytest.raises(js.ConvergenceError, match=r"without row 0 failed.*a simpler family"):
        js.pseudo(js.fit(data, js.RightCensored("t", "d"), js.Weibull()), 1.5)


def test_doubtful_values_come_with_a_warning():
    with pytest.warns(js.FitWarning, match="after the longest follow-up"):
        js.pseudo(reference_fit("sim250 weibull"), 8)
    with pytest.warns(js.FitWarning, match="unstable"):
        js.pseudo(js.fit(johansen_data(250, 343), OUTCOME, js.Spline()), 3)


def test_the_progress_bar(capsys):
    js.pseudo(reference_fit("sim250 weibull"), 3)
    assert capsys.readouterr().err == ""
    js.pseudo(reference_fit("sim250 weibull"), 3, progress=True)
    assert "Refitting" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": 0}, "after 0"),
        ({"times": [3, 3]}, "once"),
        ({"estimand": "hazard"}, "Unknown estimand"),
        ({"method": "fast"}, "Unknown method"),
        ({"tol": 0}, "positive"),
        ({"tol": 1e-2, "method": "infinitesimal"}, "no meaning"),
        ({"strata": "sex"}, "no column 'sex'"),
        ({"strata": "right"}, "'right' is missing"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(js.DataError, match=message):
        js.pseudo(reference_fit("sim250 weibull"), **{"times": 3} | options)


def test_errors_that_refits_have_calibrated_are_within_tol(monkeypatch):
    monkeypatch.setattr(leave_one_out, "_AFFORDABLE", 0)
    model = quietly(js.fit, johansen_data(1200, 1), OUTCOME, js.Spline(4))
    exact, calibrated = (quietly(js.pseudo, model, 3, method=each) for each in ("exact", "auto"))
    monkeypatch.setattr(leave_one_out, "_AFFORDABLE", 10**9)
    assert calibrated.refitted < quietly(js.pseudo, model, 3).refitted
    assert (calibrated.values - exact.values).abs().max(axis=None) < 1e-4
