"""Pseudo-values of visits, and regression on them."""

import functools

import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.pseudovalues.risk.markov import history_test
from tests import panels
from tests.cases import OUTCOME, quietly


def test_three_states_give_the_values_of_illness_and_death():
    data = js.datasets.load("cav")[:150]
    visits, outcome = panels.illness_death_visits(data)
    expected = js.pseudo(
        js.fit(data, OUTCOME, js.Exponential()), [2, 5], ["cif", "ill", "rmst_ill"]
    )
    model = js.fit(visits, outcome, js.Exponential())
    found = js.pseudo(model, [2, 5], ["cif", "states", "time_in_state"], state=1)
    assert 0 < found.refitted < 150
    np.testing.assert_allclose(found.values, expected.values, atol=1e-4)

    # The data may be the visits in any order, or have a row for each subject.
    plain = js.gee(expected["cif"], data, "donor_age", variance="corrected")
    for rows in (visits.sample(frac=1, random_state=0), visits.groupby("id").first()[::-1]):
        each = js.gee(found["cif"], rows, "donor_age", variance="corrected")
        np.testing.assert_allclose(
            each.summary()[["estimate", "se"]], plain.summary()[["estimate", "se"]], atol=1e-5
        )
    assert "cif (state 1, from state 0)" in str(js.gee(found["cif"].values, visits, "donor_age"))
    with pytest.raises(js.DataError, match="Subject 0 has values, but no row"):
        js.gee(found["cif"], visits[visits["id"] > 0], "donor_age")


def test_a_value_is_that_of_a_fit_without_the_subject():
    data, options = panels.psor(), {"from_state": 1, "start": 1}
    fit = functools.partial(
        js.fit, outcome=panels.PSOR, family=js.Exponential(), formula="hieffusn"
    )
    values = js.pseudo(fit(data), 10, "states", state=3, **options).values[10]

    def total(rows):
        model = fit(rows)
        return model.n * model.predict("states", 10, average=True, **options)["estimate"][2]

    for subject in (values.idxmax(), values.idxmin(), 1):
        assert values[subject] == pytest.approx(
            total(data) - total(data[data["ptnum"] != subject]), abs=1e-4
        )


def test_values_for_a_covariate_that_changes_warn():
    with pytest.warns(js.FitWarning, match="'age' changed, so they are not the cohort's risks"):
        js.pseudo(panels.cav_model("age"), 5, "survival", "infinitesimal")


def test_what_would_be_biased_or_unclear_is_refused():
    model = js.fit(panels.psor(), panels.PSOR, js.Exponential())
    with pytest.raises(js.DataError, match="delayed entry"):
        js.pseudo(model, 10, state=3, from_state=1)
    with pytest.raises(js.DataError, match="Say with state= which of 1, 2, 3, 4"):
        js.pseudo(panels.cav_model(), 5)
    with pytest.raises(js.DataError, match="Not everyone is first seen in state 2"):
        js.pseudo(panels.cav_model(), 5, state=3, from_state=2)
    with pytest.raises(js.DataError, match="choose with from_state= among 1, 2, 3"):
        model.predict("states", 5)


def test_risk_regression_is_that_of_illness_and_death_and_can_be_saved(tmp_path):
    data = js.datasets.load("cav")[:200]
    options = {"formula": "donor_age", "times": 5, "family": js.Smooth(3, ridge=1)}
    expected = quietly(js.risk_regression, data, OUTCOME, clock="origin", **options)
    result = quietly(js.risk_regression, *panels.illness_death_visits(data), state=1, **options)
    assert (np.abs(result.params - expected.params) < 0.02 * expected.se).all()
    np.testing.assert_allclose(result.se, expected.se, rtol=0.02)
    assert {"markov", "curve", "richer model"} <= set(result.checks.index)
    assert not result.checks.loc[["markov", "curve"], "warning"].any()
    assert result.values.values.index.tolist() == list(range(200))
    result.save(tmp_path / "risk.json")
    assert str(js.load(tmp_path / "risk.json")) == str(result)


def test_hidden_kinds_of_subject_fail_the_markov_check(x64):
    data, _ = panels.recovery(1500, 0)
    rng, living = np.random.default_rng(0), data["state"] < 4
    frail = data["id"] % 3 == 0  # only these are ever read as ill
    state = np.where(frail & (data["time"] > 0), rng.integers(1, 3, len(data)), 1)
    data = data.assign(state=data["state"].mask(living, state)).query("state < 4")
    outcome = js.Panel("id", "time", "state", [(1, 2), (2, 1)])
    assert history_test(js.fit(data, outcome, js.Exponential())._fitted) < 1e-6
