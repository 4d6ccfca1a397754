"""What the regression of risks says of its data, its clusters and its own checks."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.pseudovalues.checks.follow_up import Dependence
from jaxsurv.pseudovalues.risk import findings
from jaxsurv.pseudovalues.risk.markov import Clocks
from tests import panels
from tests.cases import FOLLOWED, INTERVALS, OUTCOME, quietly, trial

DATA = trial()
CURVE = js.pseudo(js.kaplan_meier(DATA, FOLLOWED), 3)


def test_an_arm_that_ends_early_is_warned_of_on_every_route():
    cut = (DATA["arm"] == 1) & (DATA["t"] > 1.5)
    data = DATA.assign(t=DATA["t"].mask(cut, 1.5), d=DATA["d"].mask(cut, 0))
    said = "arm=1, few or none are followed after time 1.5"
    result = quietly(js.risk_regression, data, FOLLOWED, "arm", 4)
    checks = result.checks
    assert checks.loc["times", "warning"]
    assert said in checks.loc["times", "finding"]
    assert np.isnan(checks.loc["curve", "shift"])
    with pytest.warns(js.FitWarning, match=said):
        js.pseudo(result.model, 4, method="infinitesimal")
    values = js.pseudo(js.kaplan_meier(data, FOLLOWED), 4)
    for each in (values, values.values, values.values[4]):
        assert any(said in note for note in quietly(js.gee, each, data, "arm").notes)
    assert not js.gee(CURVE.values, DATA.assign(t=DATA["t"] / 12), "arm").notes


def test_a_curve_between_visits_bears_nothing_out():
    data = DATA.assign(left=4.0 * (1 - DATA["d"]), right=np.where(DATA["d"], 4, np.inf))
    checks = quietly(js.risk_regression, data, INTERVALS, "arm", 2).checks
    assert "between times 0 and 4" in checks.loc["times", "finding"]
    assert "undetermined" in checks.loc["curve", "finding"]
    assert np.isnan(checks.loc["curve", "shift"])


def test_copies_in_a_cluster_add_nothing_to_the_model_or_the_checks(cav):
    def analysed(copies):
        data = pd.concat([cav[:300].assign(who=range(300))] * copies, ignore_index=True)
        options = {"family": js.Exponential(), "clock": "origin", "cluster": "who"}
        return quietly(js.risk_regression, data, OUTCOME, "donor_age", 4, **options)

    once, thrice = analysed(1), analysed(3)
    np.testing.assert_allclose(thrice.model.se, once.model.se, rtol=0.01)
    tests = [name for name in ("dropout", "visits", "markov") if name in once.checks.index]
    found, expected = (np.log(each.checks.loc[tests, "p_value"]) for each in (thrice, once))
    np.testing.assert_allclose(found, expected, rtol=0.3, atol=0.1)


def test_gee_takes_the_clusters_of_the_fit():
    values = js.pseudo(js.fit(DATA, FOLLOWED, js.Exponential(), cluster="site"), 3)
    sums = (values.values[3] - values.values[3].mean()).groupby(DATA["site"]).sum()
    for each in (values, values.values):
        assert js.gee(each, DATA, "1").se.iloc[0] == pytest.approx(np.hypot.reduce(sums) / 240)
    with pytest.warns(js.FitWarning, match="clusters in column 'site'"):
        js.gee(values, DATA.drop(columns="site"), "arm")


def test_gee_takes_the_visit_with_which_the_fit_began(cav):
    visits, outcome = panels.illness_death_visits(cav[:120].assign(entry=0.0))
    time, state = outcome.time, outcome.state
    visits = visits.assign(**{time: visits[time] + 8}, site=visits["id"] % 30)
    visits["marker"] = visits["donor_age"] + 7 * visits[time]
    first = visits.sort_values(time, kind="stable").drop_duplicates("id").sort_values("id")
    # Times are text, an earlier row has no known state, and the cluster is on later rows alone.
    earlier = first[:50].assign(**{time: 7.0, state: 9}, marker=0.0)
    table = pd.concat([visits.assign(site=visits["site"].where(visits[time] > 8)), earlier])
    table = table.astype({time: str}).sample(frac=1, random_state=0).reset_index(drop=True)
    model = quietly(js.fit, table, outcome, js.Exponential())
    values = quietly(js.pseudo, model, 12, method="infinitesimal", state=1)
    slope = np.polyfit(first["marker"], values.values[12], 1)[0]
    for each in (values, values.values):
        assert quietly(js.gee, each, table, "marker", cluster="site").params.iloc[1] == (
            pytest.approx(slope)
        )
    older = values.values
    older.attrs["panel"] = {
        k: older.attrs["panel"][k] for k in ("id", "time", "state", "from_state")
    }
    assert quietly(js.gee, older, visits, "marker").params.iloc[1] == pytest.approx(slope)


def test_values_pickled_by_an_earlier_release_still_regress():
    older = pickle.loads(pickle.dumps(CURVE))
    for name in ("_cluster", "_cause_label", "_fitted_outcome", "_from_state"):
        del vars(older)[name]
    assert js.gee(older, DATA, "arm").params.equals(js.gee(CURVE, DATA, "arm").params)


def test_the_outcome_is_no_covariate():
    for values in (CURVE, CURVE.values):
        with pytest.raises(js.DataError, match="outcome's own"):
            js.gee(values, DATA, "arm + log(t)")
    with pytest.raises(js.DataError, match="outcome's own"):
        js.risk_regression(DATA, FOLLOWED, "arm + d", 3, adjust="arm")
    notes = quietly(js.gee, CURVE, DATA.assign(days=365 * DATA["t"]), "days").notes
    assert any("'days' is a copy of the outcome's own time" in note for note in notes)


def test_the_printout_names_the_cause_and_what_is_not_adjusted_for(tmp_path):
    data = DATA.assign(why=np.where(DATA["d"] == 0, 0, 1 + DATA["b"]))
    outcome = js.CompetingRisks("t", "why")
    result = quietly(js.risk_regression, data, outcome, "arm", 3, adjust="arm + x", cause=2)
    result.save(tmp_path / "result.json")
    for each in (result, js.load(tmp_path / "result.json")):
        assert "cif (cause 2) at 3" in str(each)
        assert "not adjusted for 'x'" in str(each)
    assert "cif (cause 1)" in str(js.pseudo(js.aalen_johansen(data, outcome), 3))


def test_a_risk_outside_its_range_is_remarked_on():
    data = DATA.assign(year=2000 + DATA["arm"])
    result = js.gee(CURVE, data, "year")
    assert result.params["Intercept"] < 0
    assert "Centre" in result.notes[0]
    assert not js.gee(CURVE, data, "center(year)").notes
    with pytest.warns(js.FitWarning, match="not a possible value"):
        result.predict("cif", 3, pd.DataFrame({"year": [2020]}))


def test_a_correction_that_breaks_down_gives_way_to_the_sandwich():
    """Over simulated cohorts like this one, of 80, the difference has a spread of 0.10."""
    data = pd.read_csv(Path(__file__).with_name("rough_fit.csv"))
    with pytest.warns(js.FitWarning, match="plain sandwich"):
        result = js.risk_regression(data, OUTCOME, "z", 3)
    arms = result.values.values[3].groupby(data["z"])
    assert result.se["z"] == pytest.approx(np.sqrt((arms.var(ddof=0) / arms.size()).sum()))
    assert result.se["z"] == pytest.approx(0.1, abs=0.03)
    assert "corrected for the fit" not in str(result)


@pytest.mark.parametrize("p_value", [1e-6, 0.004, 0.03, 0.4])
def test_no_finding_contradicts_its_own_numbers(p_value):
    answer = findings.Answer(["Intercept"], np.array([0.3]), np.array([0.05]))
    found = [
        findings.of_follow_up(Dependence("visits", p_value, 0.0, "", ""), np.ones(1)),
        findings.of_history(p_value),
        *(
            findings.of_clock(Clocks(p_value, evidence, None), clock, answer, changes, hidden)
            for evidence, clock in [(-3.0, "origin"), (3.0, "onset")]
            for changes in (None, np.zeros(1), np.array([0.2]))
            for hidden in (False, True)
        ),
    ]
    for each in found:
        text = each.finding.lower()
        assert "no clear sign" not in text or p_value >= 0.05
        assert "passes" not in text or (p_value >= 0.05 and not each.warning)
        assert "depends on the clock" not in text or each.shift > 1
