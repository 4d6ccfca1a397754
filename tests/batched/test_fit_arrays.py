import jax
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.studies.designs import stovring_edges
from tests.cases import BCDETER, INTERVALS
from tests.designs import stovring_data
from tests.distributions import CUSTOM_WEIBULL, FAMILIES, TRUNCATED, every_kind

FOLLOWED = js.RightCensored("time", "event")
BINS = js.Binned("start", "stop", "events", "censored", entry=0)


def assert_same(found, model, atol=1e-7):
    assert list(found.params) == list(model.params.index)
    np.testing.assert_allclose(list(found.params.values()), model.params, atol=atol)
    np.testing.assert_allclose(found.cov, model.cov, rtol=1e-4, atol=1e-9)
    assert found.loglik == pytest.approx(model.loglik, abs=1e-6)


def counts(months=12):
    return js.bin_records(stovring_data(3000, 0.2, 0), FOLLOWED, stovring_edges(months))


@pytest.mark.parametrize(("name", "effect"), [("weibull", "ph"), ("lognormal", "aft")])
def test_it_gives_the_estimates_of_fit_in_any_unit(name, effect):
    data = every_kind().assign(w=np.arange(400) % 3)
    data[["left", "right", "entry", "cutoff"]] *= 365
    found = js.fit_arrays(data, TRUNCATED, FAMILIES[name], ["x", "group"], effect, weights="w")
    assert_same(found, js.fit(data, TRUNCATED, FAMILIES[name], "x + group", effect, weights="w"))


@pytest.mark.parametrize("family", [js.Gompertz(), js.Gamma(), js.Spline(3, scale="odds")], ids=str)
def test_every_kind_of_family_is_set_up_on_traced_rows(x64, family):
    data = every_kind()
    data[["left", "right"]] *= 365
    arrays = {name: data[name].to_numpy() for name in ("left", "right")}
    found = jax.jit(lambda each: js.fit_arrays(each, js.IntervalCensored("left", "right"), family))
    assert_same(found(arrays), js.fit(data, js.IntervalCensored("left", "right"), family))


def test_a_custom_weibull_is_the_built_in(bcdeter):
    own, built = (
        js.fit_arrays(bcdeter, INTERVALS, f, "chemo") for f in (CUSTOM_WEIBULL, js.Weibull())
    )
    np.testing.assert_allclose(list(own.params.values()), list(built.params.values()), atol=1e-7)
    assert own.loglik == pytest.approx(BCDETER["parametric"]["weibull ph"]["loglik"], abs=1e-5)


@pytest.mark.parametrize("method", ["joint", "all-midpoints"])
def test_it_gives_the_estimates_of_fit_binned(method):
    table = counts()
    table.loc[len(table) - 1, ["stop", "events"]] = np.inf, 2  # an open last bin
    found = js.fit_arrays(table, BINS, js.Weibull(), method=method)
    assert_same(found, js.fit_binned(table, BINS, js.Weibull(), method))


def test_many_imputations_agree_with_those_of_fit_binned():
    table, key = counts(), jax.random.key(0)
    found = js.fit_arrays(table, BINS, js.Weibull(), method="impute", imputations=400, key=key)
    model = js.fit_binned(table, BINS, js.Weibull(), "impute", imputations=400)
    np.testing.assert_allclose(list(found.params.values()), model.params, atol=4e-4)
    np.testing.assert_allclose(list(found.se.values()), model.se, rtol=2e-3)
    np.testing.assert_allclose(list(found.df.values()), model.summary()["df"], rtol=0.6)


def test_in_a_batch_a_failure_is_a_status_with_no_numbers(x64):
    time, group = np.arange(1.0, 9), np.arange(8) % 2
    events = np.array([[1, 1, 1, 1, 0, 1, 0, 0], group, 0 * group, 2 * group])

    def fit(event):
        data = {"time": time, "event": event, "group": group}
        return js.fit_arrays(data, FOLLOWED, js.Exponential(), "group")

    found = jax.vmap(fit)(events)
    assert found.converged.tolist() == [True, False, False, False]
    assert found.params["group"][0] == pytest.approx(np.log(3 / 20 / (2 / 16)))
    assert found.se["group"][0] == pytest.approx(np.sqrt(1 / 3 + 1 / 2))
    assert np.isnan([found.params["group"][1:], found.se["group"][1:], found.loglik[1:]]).all()
    with pytest.raises(js.ConvergenceError, match="no estimate"):
        fit(events[1])
    with pytest.raises(js.DataError, match="no event"):
        fit(events[2])


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        (js.RightCensored("time", "died"), {}, "no column 'died'"),
        (js.CompetingRisks("time", "event", "alive"), {}, "coded by numbers"),
        (js.CompetingRisks("time", "event"), {"causes": [0, 1]}, "each code but"),
        (FOLLOWED, {"causes": [1]}, "for a CompetingRisks"),
        (FOLLOWED, {"method": "joint"}, "for a Binned"),
        (FOLLOWED, {"imputations": 5}, "leave them out"),
        (FOLLOWED, {"covariates": "name"}, "must hold numbers"),
        (js.Binned("time", "time", "event", "event"), {"method": "impute"}, "needs key="),
    ],
)
def test_what_it_cannot_do_is_refused(outcome, options, message):
    data = pd.DataFrame({"time": [1.0, 2], "event": [1, 0], "name": ["a", "b"]})
    with pytest.raises(js.DataError, match=message):
        js.fit_arrays(data, outcome, js.Weibull(), **options)
