"""No estimator takes the outcome for a covariate."""

import numpy as np
import pytest

import jaxsurv as js
from tests.cases import FOLLOWED, trial

DATA = trial()
ILLNESS = js.IllnessDeath("left", "right", "ill", "time", "died")
ESTIMATORS = {
    "cox": lambda data, text: js.cox(data, FOLLOWED, text),
    "semiparametric": lambda data, text: js.semiparametric(data, FOLLOWED, text),
    "fit": lambda data, text: js.fit(data, FOLLOWED, js.Exponential(), text),
    "shape": lambda data, text: js.fit(data, FOLLOWED, js.Weibull(), "arm", shape=text),
    "likelihood": lambda data, text: js.likelihood(data, FOLLOWED, js.Exponential(), text),
    "gee": lambda data, text: js.gee(js.pseudo(js.kaplan_meier(data, FOLLOWED), 2), data, text),
    "risk": lambda data, text: js.risk_regression(data, FOLLOWED, text, 2, adjust="arm"),
    "adjust": lambda data, text: js.risk_regression(data, FOLLOWED, "arm", 2, adjust=text),
}


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize(("text", "field"), [("arm:log(T)", "time"), ("arm + d", "event")])
def test_its_columns_are_refused(name, text, field):
    with pytest.raises(js.DataError, match=f"outcome's own '{field}'"):
        ESTIMATORS[name](DATA, text)


def test_so_are_those_of_an_expression_but_not_its_origin():
    data, outcome = DATA.assign(end=DATA["t"] + DATA["x"]), js.RightCensored("end - x", "d")
    with pytest.raises(js.DataError, match="'end', which gives the outcome's own 'time'"):
        js.cox(data, outcome, "end")
    assert js.cox(data, outcome, "x").params.item() == pytest.approx(
        js.cox(DATA, FOLLOWED, "x").params.item()
    )


@pytest.mark.filterwarnings("ignore:Dropout")
@pytest.mark.parametrize("name", ["fit", "gee"])
def test_a_copy_in_another_unit_is_remarked_on(name):
    with pytest.warns(js.FitWarning, match="'days' is a copy of the outcome's own time"):
        ESTIMATORS[name](DATA.assign(days=np.round(365 * DATA["t"])), "arm + days")


def test_rows_that_are_split_at_every_event_may_use_their_end():
    few = DATA.head(40)
    cuts = np.r_[0, np.unique(few["t"])]
    rows = few.merge(few.assign(a=cuts[:-1], b=cuts[1:])[["a", "b"]], "cross", suffixes=("_", ""))
    rows = rows[rows["b"] <= rows["t"]].assign(d=lambda x: x["d"] * (x["b"] == x["t"]))
    found = js.cox(rows, js.RightCensored("b", "d", entry="a"), "arm + arm:b")
    assert found.summary()["p_value"].iloc[1] > 0.01


def test_the_onset_is_no_covariate_of_the_healthy(cav):
    with pytest.raises(js.DataError, match="outcome's own 'left'"):
        js.fit(cav, ILLNESS, js.Exponential(), {"01": "left"})
