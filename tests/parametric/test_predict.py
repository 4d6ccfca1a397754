import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.estimands.query import OF_ILLNESS_DEATH as ESTIMANDS
from tests import oracle
from tests.cases import COLUMNS, OUTCOME, load, quietly, reference_fit

PATIENT = {"donor_age": 45, "female": 1}


@pytest.fixture(scope="module")
def model():
    return reference_fit("cav spline ~ donor_age + female")


@pytest.mark.parametrize("what", ESTIMANDS)
@pytest.mark.parametrize("start", [0.0, 2.0])
@pytest.mark.filterwarnings("ignore:.*So the answer at")
def test_estimands_match_adaptive_quadrature(model, what, start):
    found = model.predict(what, [4, 2.5], pd.DataFrame([PATIENT]), start=start)
    hazards = oracle.hazards_of(model.params, model.knots, PATIENT)
    expected = [oracle.estimand(hazards, what, time, start) for time in (4, 2.5)]
    assert found["estimate"].tolist() == pytest.approx(expected, rel=1e-8)
    assert ((found["lower"] < found["estimate"]) & (found["estimate"] < found["upper"])).all()


def test_a_flat_tail_is_integrated():
    model = quietly(js.fit, load("sim250_flat"), OUTCOME, js.Spline())
    hazards = oracle.hazards_of(model.params, model.knots)
    expected = [oracle.estimand(hazards, "cif", time) for time in (1e-8, 3)]
    assert model.predict("cif", [1e-8, 3])["estimate"].tolist() == pytest.approx(expected, rel=1e-8)


def test_errors_follow_the_delta_method(model):
    def logs(params):
        hazards = oracle.hazards_of(params, model.knots, PATIENT)
        return np.array([oracle.estimand(hazards, "ill", 5), hazards[2].rate(np.log(5)) / 5])

    steps = np.diag(1e-5 * model.se)
    gradient = np.array([logs(model.params + h) - logs(model.params - h) for h in steps]).T
    gradient /= 2 * np.diag(steps)
    expected = np.sqrt(np.diag(gradient @ model.cov.to_numpy() @ gradient.T))
    ill = model.predict("ill", 5, pd.DataFrame([PATIENT]), level=0.9).iloc[0]
    hazard = model.predict("hazard", 5, pd.DataFrame([PATIENT])).set_index("transition").loc["12"]
    assert [ill["estimate"], hazard["estimate"]] == pytest.approx(logs(model.params))
    assert [ill["se"], hazard["se"]] == pytest.approx(expected, rel=1e-5)
    p, upper = ill["estimate"], ill["upper"]
    margin = 1.644854 * ill["se"] / (p * (1 - p))
    assert np.log(upper / (1 - upper) * (1 - p) / p) == pytest.approx(margin)


@pytest.mark.filterwarnings("ignore:.*So the answer at")
def test_states_sum_to_one_for_each_new_row(model, cav):
    rows = cav.iloc[:11].set_axis([7] * 11)
    states = model.predict("states", [0, 1, 8, 40], rows)
    assert states.groupby(["row", "time"])["estimate"].sum().to_numpy() == pytest.approx(1)
    assert states.query("row == 0 and time == 0")["estimate"].tolist() == [1, 0, 0]
    alone = model.predict("states", [0, 1, 8, 40], rows.iloc[[10]])
    assert states.query("row == 10")["upper"].to_numpy() == pytest.approx(alone["upper"])


def test_columns_without_newdata():
    frame = reference_fit("cav weibull").predict("survival", 0)
    assert frame.to_dict("records") == [{"time": 0, "estimate": 1, "se": 0, "lower": 1, "upper": 1}]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("risk", 5), {}, "Unknown prediction 'risk'"),
        (("cif", -1), {}, "no earlier than 0"),
        (("cif", [np.nan]), {}, "finite"),
        (("cif", []), {}, "one number or"),
        (("cif", 1), {"start": 2}, "no earlier than 2"),
        (("hazard", 0), {}, "after 0"),
        (("cif", 1), {"level": 95}, "level"),
        (("cif", 1), {"level": "high"}, "level"),
        (("cif", 1), {"start": "birth"}, "start must be"),
        (("hazard", 2), {"start": 1}, "does not depend"),
        (("cif", np.timedelta64(5, "D")), {}, "plain numbers"),
    ],
)
def test_bad_requests_are_refused(arguments, options, message):
    with pytest.raises(js.DataError, match=message):
        reference_fit("cav weibull").predict(*arguments, **options)


def test_a_prediction_from_before_anyone_entered_warns(cav):
    later = cav.assign(**{name: cav[name] + 2 for name in ("left", "right", "time")})
    model = quietly(js.fit, later, js.IllnessDeath(*COLUMNS, entry=2), js.Weibull())
    with pytest.warns(js.FitWarning, match="Nobody entered before time 2"):
        assert model.predict("cif", 7).equals(model.predict("cif", 7, start=0))
    totals = model.predict("cumulative_hazard", 7, start=2)["estimate"]
    event_free = model.predict("event_free", 7, start=2)["estimate"][0]
    assert totals[0] + totals[1] == pytest.approx(-np.log(event_free))


def test_covariates_must_be_given(model):
    with pytest.raises(js.DataError, match=r"newdata.*donor_age"):
        model.predict("cif", 5)


def test_a_hopeless_extrapolation_is_an_error():
    with pytest.raises(js.ConvergenceError, match="too steep"):
        reference_fit("cav weibull").predict("cif", 1e9, start=1e8)
