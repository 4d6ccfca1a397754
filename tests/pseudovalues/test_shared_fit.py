"""The corrected variance, against differences of the whole analysis in each case weight."""

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from tests.cases import OUTCOME, quietly
from tests.cohorts import cohort

MANY = 100_000


def by_case_weights(analyse, data, cluster=None):
    """Each row stands for so many that the jackknife is its own limit."""
    slopes = []
    for row in np.eye(len(data)):
        up, down = (quietly(analyse, data.assign(w=MANY + k * row)).params for k in (500, -500))
        slopes.append((up - down) / 1000)
    slopes = pd.DataFrame(slopes, data.index)
    if cluster is None:
        return np.sqrt(MANY * (slopes**2).sum())
    return np.sqrt(((MANY * slopes).groupby(data[cluster]).sum() ** 2).sum())


def censored(n=30):
    rng = np.random.default_rng(0)
    z = np.arange(n) % 2
    time, end = rng.exponential(np.where(z, 0.4, 2)), rng.uniform(0, 3, n)
    cause = (time < end) * rng.integers(1, 3, n)
    columns = {"time": np.minimum(time, end), "cause": cause, "died": 1 * (cause > 0)}
    return pd.DataFrame(
        {"z": z, "site": np.arange(n) // 2 % 2, "pair": np.arange(n) // 2, **columns}
    )


@pytest.mark.parametrize(
    ("source", "estimand", "link", "strata", "cluster"),
    [
        ("km", "survival", "identity", None, None),
        ("km", "rmst", "log", "site", None),
        ("aj", "cif", "cloglog", None, "pair"),
        ("model", "survival", "logit", None, None),
    ],
)
def test_one_event(source, estimand, link, strata, cluster):
    death = js.RightCensored("time", "died")

    def analyse(data, variance="sandwich"):
        if source == "model":
            fitted = js.fit(data, death, js.Weibull(), "site", weights="w")
        elif source == "km":
            fitted = js.kaplan_meier(data, death, weights="w")
        else:
            fitted = js.aalen_johansen(data, js.CompetingRisks("time", "cause"), weights="w")
        values = js.pseudo(fitted, [0.5, 1.2], estimand, "infinitesimal", strata=strata)
        # A sandwich is the exact derivative only if the regression is linear or saturated.
        return js.gee(values, data, "z", link, by_time="z", cluster=cluster, variance=variance)

    data = censored().assign(w=MANY)
    expected = by_case_weights(analyse, data, cluster).to_numpy()
    assert quietly(analyse, data, "corrected").se.to_numpy() == pytest.approx(expected, rel=2e-3)
    assert quietly(analyse, data).se.to_numpy() != pytest.approx(expected, rel=4e-3)


def test_an_adjusted_illness_death_model():
    def analyse(data, variance="sandwich"):
        model = js.fit(data, OUTCOME, js.Exponential(), {"01": "z"}, weights="w")
        return js.gee(js.pseudo(model, 3, method="infinitesimal"), data, "z", variance=variance)

    data = cohort("dropout", 30, 0).assign(w=MANY)
    expected = by_case_weights(analyse, data).to_numpy()
    assert quietly(analyse, data, "corrected").se.to_numpy() == pytest.approx(expected, rel=2e-3)


def test_plain_values_have_no_fit_to_correct_for():
    with pytest.raises(js.DataError, match="pseudo"):
        js.gee(np.arange(30.0) / 30, censored(), "z", variance="corrected")


def test_a_coefficient_at_each_time_is_that_of_a_regression_at_that_time():
    data = censored(200)
    curve = js.kaplan_meier(data, js.RightCensored("time", "died"))
    both = js.gee(js.pseudo(curve, [0.5, 1]), data, "z", "log", by_time="z", variance="corrected")
    for time in (0.5, 1):
        one = js.gee(js.pseudo(curve, time), data, "z", "log", variance="corrected")
        assert both.params[f"z[{time}]"] == pytest.approx(one.params["z"])
        assert both.se[f"z[{time}]"] == pytest.approx(one.se["z"])
        found, expected = (x.predict("cif", time, data[:2])["estimate"] for x in (both, one))
        assert found.to_numpy() == pytest.approx(expected.to_numpy())
    with pytest.raises(js.DataError, match="site"):
        js.gee(js.pseudo(curve, [0.5, 1]), data, "z", by_time="site")
