"""Kaplan-Meier, Aalen-Johansen, Cox and the log-rank test, against R's survival and brute force."""

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.nonparametric.kernels.product_limit import ProductLimit, Target
from tests.cases import FOLDER, load, quietly

TIED, TIMES = load("tied"), [1, 2.5, 6]
R = pd.read_csv(FOLDER / "survival.csv").groupby("name")["value"].apply(np.array)
ENTRY = {"plain": None, "delayed": "entry"}
FOLLOWED, CAUSES = js.RightCensored("time", "event"), js.CompetingRisks("time", "cause")
DELAYED = js.RightCensored("time", "event", "entry")


def columns(frame, *names):
    return frame[list(names)].to_numpy().T.ravel()


@pytest.mark.parametrize("kind", ENTRY)
def test_curves_match_r(kind):
    curve = js.kaplan_meier(TIED, js.RightCensored("time", "event", ENTRY[kind]))
    found = columns(curve.predict("survival", TIMES), "estimate", "se", "lower", "upper")
    assert found == pytest.approx(R[f"{kind} km"], abs=1e-10)
    found = columns(curve.predict("cumulative_hazard", TIMES), "estimate", "se")
    assert found == pytest.approx(R[f"{kind} nelson"], abs=1e-10)
    found = columns(curve.predict("quantile", [0.25, 0.5]), "estimate", "lower", "upper")
    assert found == pytest.approx(R[f"{kind} quantiles"])
    causes = js.aalen_johansen(TIED, js.CompetingRisks("time", "cause", entry=ENTRY[kind]))
    found = columns(causes.predict("cif", TIMES), "estimate", "se")
    assert found == pytest.approx(R[f"{kind} aj"], abs=1e-10)


def test_the_restricted_mean_matches_r():
    found = js.kaplan_meier(TIED, FOLLOWED).predict("rmst", 6)
    assert columns(found, "estimate", "se") == pytest.approx(R["plain rmst"], abs=1e-10)


@pytest.mark.parametrize("kind", ENTRY)
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_matches_r(kind, ties):
    outcome = js.RightCensored("time", "event", ENTRY[kind])
    model = js.cox(TIED, outcome, "x + arm", strata="site", ties=ties)
    assert [*model.params, *model.se, model.loglik] == pytest.approx(R[f"{kind} {ties}"], abs=1e-8)
    rows = pd.DataFrame({"x": [-1, 0.5], "arm": [0, 2], "site": [0, 1]})
    found = columns(model.predict("survival", TIMES, rows), "estimate", "se")
    assert found == pytest.approx(R[f"{kind} {ties} survival"], abs=1e-8)


def test_the_log_rank_test_matches_r():
    cases = {"logrank": {}, "peto": {"scores": "wilcoxon"}, "stratified": {"strata": "site"}}
    for name, options in cases.items():
        assert js.logrank(TIED, FOLLOWED, "arm", **options).statistic == pytest.approx(R[name][0])


def test_the_log_rank_test_with_entry_and_trend_by_brute_force():
    score = variance = 0
    for time in TIED.query("event == 1")["time"].unique():
        risk = TIED[(TIED["entry"] < time) & (TIED["time"] >= time)]
        dead = risk[(risk["time"] == time) & (risk["event"] == 1)]
        score += dead["arm"].sum() - len(dead) * risk["arm"].mean()
        variance += risk["arm"].var() * len(dead) * (1 - len(dead) / len(risk))
    test = js.logrank(TIED, DELAYED, "arm", trend=True)
    assert (test.statistic, test.df) == pytest.approx((score / np.sqrt(variance), 1))


def test_a_weight_is_copies_and_order_and_unit_change_nothing():
    data = TIED.assign(n=np.arange(150) % 3)
    copies = data.loc[data.index.repeat(data["n"])].sample(frac=1, random_state=0)
    # Follow-up from dates differs from tied times by rounding.
    offset = np.random.default_rng(0).uniform(50, 80, len(copies))
    copies = copies.assign(time=copies["time"] + offset - offset, x=2000 + copies["x"])
    a, b = js.cox(data, DELAYED, "x", weights="n"), js.cox(copies, DELAYED, "x")
    assert [a.loglik, *a.params, *a.se] == pytest.approx([b.loglik, *b.params, *b.se])
    outcome = js.CompetingRisks("time", "cause", entry="entry")
    a, b = (
        js.aalen_johansen(data, outcome, by="site", weights="n"),
        js.aalen_johansen(copies, outcome, by="site"),
    )
    for what in ("cif", "rmtl"):
        pd.testing.assert_frame_equal(a.predict(what, TIMES), b.predict(what, TIMES))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("last", [0, 1, 2], ids=["censored", "cause 1", "cause 2"])
def test_pseudo_values_match_refitting(seed, last):
    rng, n = np.random.default_rng(seed), 14
    data = pd.DataFrame({"time": rng.integers(1, 6, n), "cause": rng.integers(0, 3, n)})
    data.iloc[:2] = [(1, 1), (2, 2)]
    data.iloc[-1 - seed % 2 :] = 6, last
    data = pd.concat([data, data[:2]], ignore_index=True)
    names, times = ["survival", "cif", "rmst", "rmtl"], [0.5, 2, 4.5, 6, 7]

    def total(rows):
        curve = js.aalen_johansen(rows, CAUSES)
        found = [quietly(curve.predict, name, times)["estimate"][:5] for name in names]
        return len(rows) * np.concatenate(found)

    values = quietly(js.pseudo, js.aalen_johansen(data, CAUSES), times, names).values
    expected = [total(data) - total(data.drop(row)) for row in data.index]
    assert values.to_numpy() == pytest.approx(np.array(expected), abs=1e-11)


def test_pseudo_values_of_groups_and_weights_go_into_gee():
    data = TIED.assign(n=np.arange(150) % 3)
    values = js.pseudo(js.kaplan_meier(data, FOLLOWED, by="site", weights="n"), [2, 4])
    copies = data.loc[data.index.repeat(data["n"])]
    expected = js.pseudo(js.kaplan_meier(copies, FOLLOWED), [2, 4], strata="site")
    assert values.values.loc[copies.index].to_numpy() == pytest.approx(expected.values.to_numpy())
    assert js.gee(values, data, "x").se.tolist() == pytest.approx(js.gee(expected, copies, "x").se)
    with pytest.raises(js.DataError, match="delayed entry"):
        js.pseudo(js.kaplan_meier(data, DELAYED), 2)


def test_a_million_uncensored_subjects_get_their_own_indicators():
    data = pd.DataFrame({"time": np.random.default_rng(0).exponential(size=10**6), "event": 1})
    values = js.pseudo(js.kaplan_meier(data, FOLLOWED), 1).values[1]
    assert np.abs(values - (data["time"] <= 1)).max() < 1e-9


def test_those_who_enter_at_an_event_time_are_not_at_risk():
    data = pd.DataFrame(
        {"entry": [0, 0, 0, 5, 5], "time": [5, 8, 8, 8, 8], "event": [1, 0, 0, 0, 0]}
    )
    for estimator in (js.kaplan_meier, js.turnbull):
        assert estimator(data, DELAYED).predict("survival", 5)["estimate"][0] == pytest.approx(
            2 / 3
        )
        with pytest.raises(js.DataError, match="row 3"):
            estimator(data.assign(time=[5, 8, 8, 5, 8], event=[1, 0, 0, 1, 0]), DELAYED)


def test_a_risk_set_that_dies_out_is_reported():
    data = pd.DataFrame({"entry": [0, 2, 2], "time": [1, 3, 4], "event": [1, 1, 0]})
    for estimator in (js.kaplan_meier, js.turnbull):
        with pytest.warns(js.FitWarning, match="unidentified"):
            curve = estimator(data, DELAYED)
        assert curve.predict("survival", 3, start=2)["estimate"][0] == pytest.approx(0.5)
    with pytest.warns(js.FitWarning, match="after the longest follow-up"):
        js.kaplan_meier(TIED, FOLLOWED).predict("survival", 10)


def test_cox_reports_a_coefficient_with_no_estimate():
    data = TIED.assign(spared=(TIED["event"] == 0) & (TIED.index < 30))
    with pytest.raises(js.ConvergenceError, match="'spared' has no finite"):
        js.cox(data, FOLLOWED, "x + spared")
    with pytest.raises(js.ConvergenceError, match="'site' has no finite"):
        js.cox(data, FOLLOWED, "x + site", strata="site")


def test_time_in_which_nobody_was_at_risk_is_never_passed_over():
    late = TIED.assign(time=TIED["time"] + 2, entry=2)
    curve = js.kaplan_meier(pd.concat([TIED.assign(arm=9), late]), DELAYED, by="arm")
    assert sum("free of events at 2" in note for note in curve.notes) == 3
    with pytest.warns(js.FitWarning, match="Nobody entered before time 2"):
        curve.predict("rmst", 5)
    gap = pd.concat([late, late[:2].assign(entry=0, time=[1, 1.5], event=1)])
    with pytest.warns(js.FitWarning, match="just after time 1.5"):
        js.cox(gap, DELAYED, "x").predict("survival", 3, gap[:1])
    with pytest.raises(js.DataError, match="no weight"):
        js.logrank(gap, DELAYED, "arm", "wilcoxon")


@pytest.mark.parametrize("time_lost", [False, True])
@pytest.mark.parametrize("cause", [None, 1])
def test_variances_at_all_times_at_once_are_the_sums_of_squared_influences(cause, time_lost):
    rng = np.random.default_rng(0)
    entry = rng.integers(0, 4, 80) * 1.0
    data = pd.DataFrame(
        {"entry": entry, "time": entry + rng.integers(1, 9, 80), "w": rng.integers(1, 4, 80)}
    )
    data["cause"] = rng.integers(0, 3, 80)
    outcome, at = js.CompetingRisks("time", "cause", entry="entry"), np.arange(1.5, 13, 0.5)
    curve = ProductLimit(js.aalen_johansen(data, outcome, weights="w")._groups[0], 1.0)
    each = [curve.seen.weights @ curve.influence(Target(cause, t, time_lost)) ** 2 for t in at]
    np.testing.assert_allclose(curve.jackknife_variances(cause, time_lost, at), each, atol=1e-13)
