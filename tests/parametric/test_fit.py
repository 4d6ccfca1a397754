import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import jaxsurv as js
from jaxsurv.families.spline import SplineBaseline
from jaxsurv.studies.designs import johansen_data
from tests import oracle
from tests.cases import (
    COLUMNS,
    DELAYED,
    OUTCOME,
    REFERENCE,
    load,
    quietly,
    reference_fit,
    rescaled,
    splines,
)

COVARIATES = "cav spline ~ donor_age + female"


@pytest.mark.parametrize("name", [name for name in REFERENCE if name != "about"])
def test_reference_values(name):
    model, expected = reference_fit(name), REFERENCE[name]
    assert model.converged
    assert model.loglik == pytest.approx(expected["loglik"], abs=1e-6)
    for key, shape in expected.get("shape", {}).items():
        assert model.params[f"{key}:shape"] == pytest.approx(shape, abs=1e-5)
    for term, pair in expected.get("coef", {}).items():
        assert [model.params[term], model.se[term]] == pytest.approx(pair, abs=1e-6)
    for time, cif in expected.get("cif", {}).items():
        assert model.predict("cif", float(time))["estimate"][0] == pytest.approx(cif, abs=1e-8)


def test_automatic_knots_are_those_of_the_reference(cav):
    knots = js.fit(cav, OUTCOME, js.Spline(df=2)).knots
    for key, expected in REFERENCE["cav spline"]["knots"].items():
        assert knots[key] == pytest.approx(expected, rel=2e-4)


def test_a_spline_of_one_degree_is_the_weibull(cav):
    model = js.fit(cav, OUTCOME, js.Spline(df=1))
    pd.testing.assert_series_equal(model.params, reference_fit("cav weibull").params)


def test_reported_baselines_are_for_covariates_at_zero(cav):
    model = reference_fit(COVARIATES)
    assert oracle.pointwise(model.params, model.knots, cav).sum() == pytest.approx(
        model.loglik, abs=1e-6
    )
    assert model.aic == pytest.approx(2 * 15 - 2 * model.loglik)


@pytest.mark.parametrize("factor", [365.25, 1e-4, 3.15e7])
def test_the_unit_of_time_changes_nothing(cav, factor):
    years, other = (
        js.fit(d, OUTCOME, js.Spline(), "donor_age + female") for d in (cav, rescaled(cav, factor))
    )
    assert other.loglik == pytest.approx(
        years.loglik - cav["died"].sum() * np.log(factor), abs=1e-7
    )
    same = [name for name in years.params.index if not name.endswith("gamma0")]
    assert other.params[same].to_numpy() == pytest.approx(years.params[same], abs=1e-7)
    assert other.se[same].to_numpy() == pytest.approx(years.se[same], abs=1e-7)


def test_a_covariates_location_and_scale_change_nothing(cav):
    model = reference_fit(COVARIATES)
    moved = cav.assign(donor_age=2000 + cav["donor_age"] / 1000)
    other = js.fit(moved, OUTCOME, splines(model.knots), "donor_age + female")
    assert other.loglik == pytest.approx(model.loglik, abs=1e-7)
    assert other.params["01:donor_age"] == pytest.approx(1000 * model.params["01:donor_age"])
    assert other.se["12:female"] == pytest.approx(model.se["12:female"])


def test_a_weight_is_that_many_copies_in_any_order(sim250):
    rng = np.random.default_rng(0)
    sim250["count"] = rng.integers(0, 4, 250)
    copies = sim250.loc[sim250.index.repeat(sim250["count"])].sample(frac=1, random_state=1)
    weighted = quietly(js.fit, sim250, OUTCOME, js.Spline(), weights="count")
    plain = quietly(js.fit, copies, OUTCOME, js.Spline())
    assert (weighted.n, weighted.knots, weighted.loglik) == (plain.n, plain.knots, plain.loglik)
    pd.testing.assert_frame_equal(weighted.cov, plain.cov)


def test_rows_that_say_nothing_change_nothing(sim250):
    expected = reference_fit("sim250 weibull").loglik
    empty = pd.DataFrame([(0.0, np.nan, 0, 0.0, 0)], columns=COLUMNS)
    assert js.fit(pd.concat([sim250, empty]), OUTCOME, js.Weibull()).loglik == pytest.approx(
        expected
    )
    assert js.fit(sim250, js.IllnessDeath(*COLUMNS, entry=0), js.Weibull()).loglik == expected
    assert js.fit(sim250.assign(entry=0), DELAYED, js.Weibull()).loglik == expected
    ignored = sim250.assign(right=sim250["right"].astype(object).fillna("not ill"))
    assert js.fit(ignored, OUTCOME, js.Weibull()).loglik == expected


def test_current_status_data_recover_the_truth():
    rng, n = np.random.default_rng(0), 20_000
    onset, death, visit = rng.exponential(5, n), rng.exponential(10, n), rng.uniform(0, 6, n)
    death = np.where(onset < death, onset + rng.exponential(2.5, n), death)
    examined = visit < death
    ill = examined & (onset < visit)
    data = pd.DataFrame(
        {
            "left": visit * (examined & ~ill),
            "right": visit,
            "ill": ill,
            "time": death.clip(max=6),
            "died": death < 6,
        }
    )
    model = js.fit(data, OUTCOME, js.Weibull())
    truth = [np.log(0.2), 1, np.log(0.1), 1, np.log(0.4), 1]
    assert (np.abs(model.params - truth) < 3 * model.se).all()
    assert model.se.max() < 0.15


@pytest.mark.filterwarnings("ignore:.*So the answer at")
def test_a_flat_tail_is_held_at_the_floor(x64):
    data = load("sim250_flat")
    with pytest.warns(js.FitWarning, match="floor binds for transition 01"):
        model = js.fit(data, OUTCOME, js.Spline(df=2))
    assert model.floor_binds == ("01",)
    assert model.params["01:gamma1"] == pytest.approx(0.01)
    assert (model.predict("hazard", np.geomspace(1e-9, 50, 200))["estimate"] > 0).all()
    assert model.loglik == pytest.approx(
        oracle.pointwise(model.params, model.knots, data).sum(), abs=1e-7
    )

    lik = js.likelihood(data, OUTCOME, js.Spline(df=2), near=model._params)
    other = minimize(
        lambda x: min(-float(lik.loglik(x)), 1e4),
        lik.init,
        constraints={"type": "ineq", "fun": lambda x: float(lik.report(x)[1]) - 0.01},
        options={"ftol": 1e-11, "maxiter": 300},
    )
    assert -other.fun == pytest.approx(model.loglik, abs=1e-5)


def test_the_hazard_stays_positive_across_a_gap():
    rng, n = np.random.default_rng(0), 250
    data = johansen_data(n, 0)
    late = rng.random(n) < 0.3
    data.loc[late, ["left", "right", "time"]] = data.loc[late, ["left", "right", "time"]] * 40 + 200
    model = quietly(
        js.fit, data, OUTCOME, {"01": js.Weibull(), "02": js.Spline(5), "12": js.Weibull()}
    )
    hazard = oracle.hazards_of(model.params, model.knots)[1]
    assert "02" in model.floor_binds
    assert len(model.knots["02"]) == 6
    assert min(map(hazard.slope, np.linspace(-5, 7, 5000))) == pytest.approx(0.01, abs=1e-5)


def test_what_the_floor_holds_is_not_taken_as_known():
    model = quietly(js.fit, load("sim250_flat"), OUTCOME, js.Spline(df=2))
    assert model.se["01:gamma1"] > 0.05
    assert np.linalg.eigvalsh(model.cov)[0] > 0


def test_coarse_times_of_death_are_pointed_out(cav):
    with pytest.warns(js.FitWarning, match="'time' has .* deaths at the one time"):
        js.fit(cav.assign(time=np.ceil(cav["time"])), OUTCOME, js.Weibull())


def test_too_few_events_get_fewer_knots(sim250):
    deaths = sim250.index[(sim250["ill"] == 1) & (sim250["died"] == 1)]
    with pytest.warns(js.FitWarning, match="Transition 12 has fewer knots.*only 6 events"):
        model = js.fit(sim250.drop(deaths[6:]), OUTCOME, js.Spline(df=2))
    assert [len(knots) for knots in model.knots.values()] == [3, 3, 0]
    assert "fewer knots" in repr(model)


def test_a_group_with_no_events_is_reported(sim250):
    sim250["spared"] = (sim250["died"] == 0) & (sim250["ill"] == 0) & (sim250["exposed"] == 1)
    with pytest.raises(js.ConvergenceError, match=r"'spared' in transition 02 has no finite"):
        js.fit(sim250, OUTCOME, js.Weibull(), {"02": "spared"})


def test_the_default_starts_find_the_higher_of_two_maxima(monkeypatch):
    data = johansen_data(250, 30)
    best = quietly(js.fit, data, OUTCOME, js.Spline())
    monkeypatch.setattr(SplineBaseline, "other_starts", lambda *_: [])
    first, restarted = (quietly(js.fit, data, OUTCOME, js.Spline(), restarts=k) for k in (0, 12))
    assert best.loglik == pytest.approx(restarted.loglik)
    assert best.loglik > first.loglik + 1
    assert best.loglik == pytest.approx(
        oracle.pointwise(best.params, best.knots, data).sum(), abs=1e-6
    )


def test_the_reference_fit_of_paquid_is_the_lower_of_two_maxima():
    data, expected = load("paquid"), REFERENCE["paquid spline ~ certif + gender"]
    best = js.fit(data, DELAYED, splines(expected["knots"]), "certif + gender")
    assert best.loglik == pytest.approx(
        oracle.pointwise(best.params, best.knots, data).sum(), abs=1e-6
    )
    assert best.loglik - expected["loglik"] == pytest.approx(0.1632, abs=1e-4)


def test_a_model_is_immutable_and_readable():
    model = reference_fit(COVARIATES)
    params = model.params
    params.iloc[0] = 99
    assert model.params.iloc[0] != 99
    with pytest.raises(AttributeError):
        model.loglik = 0
    row = model.summary().loc["12:female"]
    assert row["hazard_ratio_upper"] == pytest.approx(np.exp(0.7729173 + 1.959964 * 0.2908638))
    assert row["p_value"] == pytest.approx(0.007876, abs=1e-6)
    assert "12:female" in repr(model)
    assert "<table" in model._repr_html_()


def test_a_likelihood_ratio_refuses_a_binned_model(cav):
    records = js.fit(cav, js.RightCensored("time", "died"), js.Weibull())
    counts = js.datasets.load("norway")
    outcome = js.Binned("start", "stop", "events", "censored", entry=0.25)
    binned = quietly(js.fit_binned, counts, outcome, js.Exponential(), method="midpoint")
    with pytest.raises(js.DataError, match="not a BinnedModel"):
        records.likelihood_ratio(binned)
