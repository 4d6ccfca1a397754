import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from tests.plots.drawn import artists, at_risk, height, legend, limits, plot

VISITS = js.IntervalCensored("lower", "upper")
DEATHS = js.RightCensored("time", "died")
# The curves are drawn to the end of follow-up, where `predict` says that few are left.
pytestmark = pytest.mark.filterwarnings("ignore:.*So the answer at")
ARMS = pd.DataFrame({"treat": [1, 2]})
SEXES = pd.DataFrame({"female": [0, 1]})


@pytest.fixture(scope="module")
def weibull():
    return js.fit(js.datasets.load("bcdeter"), VISITS, js.Weibull(), "treat")


@pytest.fixture(scope="module")
def illness():
    outcome = js.IllnessDeath("left", "right", "ill", "time", "died")
    return js.fit(js.datasets.load("cav"), outcome, js.Weibull())


def assert_predicted(ax, model, what, rows, **options):
    drawn = zip(rows, artists(ax, "estimate"), artists(ax, "band"), strict=True)
    for newdata, line, band in drawn:
        times = line.get_xdata()
        expected = model.predict(what, times, newdata, **options)
        assert_allclose(line.get_ydata(), expected["estimate"])
        assert_allclose(limits(band, times[:-1]), expected[["lower", "upper"]][:-1])


def test_a_model_takes_the_groups_and_colours_of_the_curve_beneath(weibull, bcdeter):
    curve = js.turnbull(bcdeter, VISITS, by="treat", bootstrap=0)
    ax = plot(weibull, over=curve, level=0.9)
    assert_predicted(ax, weibull, "survival", [ARMS[:1], ARMS[1:]], level=0.9)
    assert legend(ax) == [
        "treat=1",
        "treat=2",
        "Model",
        "Turnbull",
        "90% pointwise CI",
        "Undetermined",
    ]
    assert artists(ax, "estimate")[0].get_xdata()[[0, -1]].tolist() == [0, 60]
    for line, alone in zip(artists(ax, "beneath"), artists(plot(curve), "estimate"), strict=True):
        assert_allclose(line.get_xydata(), alone.get_xydata())

    ax = plot(weibull, over=curve, newdata=ARMS[::-1], labels=["Both", "Radiotherapy"])
    above, beneath = ([x.get_color() for x in artists(ax, gid)] for gid in ("estimate", "beneath"))
    assert above == beneath[::-1] != beneath
    names = [text.get_text() for text in ax.texts if text.get_text() in ("Both", "Radiotherapy")]
    assert dict(zip(names, (row[0] for row in at_risk(ax)), strict=True)) == {
        "Radiotherapy": 46,
        "Both": 49,
    }


def test_under_delayed_entry_each_row_starts_with_its_group(weibull, bcdeter):
    late = bcdeter.assign(entry=2 * bcdeter["treat"]).query("lower >= entry")
    outcome = js.IntervalCensored("lower", "upper", "entry")
    ax = plot(weibull, over=js.turnbull(late, outcome, by="treat", bootstrap=0), bands=False)
    for k, start in enumerate([2, 4]):
        line, beneath = artists(ax, "estimate")[k], artists(ax, "beneath")[k]
        assert line.get_xydata()[0].tolist() == beneath.get_xydata()[0].tolist() == [start, 1]
        expected = weibull.predict("survival", line.get_xdata(), ARMS[k : k + 1], start=start)
        assert_allclose(line.get_ydata(), expected["estimate"])


def test_without_newdata_the_curve_is_standardised_and_extrapolation_is_marked(weibull):
    ax = plot(weibull, times=np.linspace(0, 100, 128))
    assert_predicted(ax, weibull, "survival", [None], average=True)
    assert legend(ax) == ["Standardised", "95% pointwise CI", "End of follow-up"]
    assert list(ax.lines[-1].get_xdata()) == [60, 60]


def test_illness_and_death(illness):
    assert_predicted(ax := plot(illness), illness, "cif", [None])
    times = artists(ax, "estimate")[0].get_xdata()
    expected = illness.predict("states", times).pivot(index="time", columns="state")["estimate"]
    ax = plot(illness, what="states")
    for area, state in zip(ax.collections, ["dead", "ill", "event_free"], strict=True):
        assert_allclose(np.diff(limits(area, times[:-1]))[:, 0], expected[state][:-1], atol=1e-12)
    assert legend(ax) == ["Alive and healthy", "Alive and ill", "Dead"]


def test_a_curve_of_something_else_is_refused(weibull, illness, cav):
    deaths = js.kaplan_meier(cav, DEATHS)
    causes = js.aalen_johansen(
        cav.assign(cause=cav["died"] * (1 + cav["ill"])), js.CompetingRisks("time", "cause")
    )
    cut = js.turnbull(cav.query("died == 1"), js.IntervalCensored("time", "time", cutoff=30))
    for model, options, message in [
        (illness, {"over": deaths}, "does not estimate"),
        (illness, {"over": causes}, "cause= naming the illness"),
        (illness, {"over": causes, "what": "survival"}, "does not estimate"),
        (illness, {"over": deaths, "what": "dead", "start": 2}, "healthy then"),
        (weibull, {"over": causes, "what": "cif"}, "not the curve's"),
        (weibull, {"over": deaths, "what": "hazard"}, "has no hazard"),
        (weibull, {"over": cut}, "right truncation"),
        (weibull, {"over": weibull}, "over must be"),
        (weibull, {"at_risk": True}, "give one as over="),
        (weibull, {"what": "states"}, "competing risks"),
        (weibull, {"what": "forest", "newdata": ARMS}, "does not apply"),
        (weibull, {"newdata": SEXES}, "no column 'treat'"),
        (illness, {"what": "forest"}, "no coefficients"),
    ]:
        with pytest.raises(js.DataError, match=message):
            plot(model, **options)


def test_each_stratum_of_a_cox_model_keeps_to_its_own_follow_up(cav):
    late = cav.assign(entry=cav["female"] * 1.0).query("time > entry")
    model = js.cox(late, js.RightCensored("time", "died", "entry"), "donor_age", strata="female")
    rows = SEXES.assign(donor_age=30)
    ax = plot(model, newdata=rows)
    for k, (_, own) in enumerate(late.groupby("female")):
        line, times = artists(ax, "estimate")[k], np.linspace(1.001, 15, 40)
        assert line.get_xdata()[[0, -1]] == pytest.approx([k, own["time"].max()])
        expected = model.predict("survival", times, rows[k : k + 1], start=k)
        assert_allclose(height(line, times), expected["estimate"])
        assert_allclose(limits(artists(ax, "band")[k], times), expected[["lower", "upper"]])
    assert legend(ax)[1] == "female=1, donor_age=30 (from 1)"
    with pytest.raises(js.DataError, match="give newdata"):
        plot(model)


def test_a_semiparametric_model_has_undetermined_stretches(bcdeter):
    model, times = js.semiparametric(bcdeter, VISITS, "treat", bootstrap=20), np.arange(0.5, 60)
    ax, expected = plot(model, newdata=ARMS[1:]), model.predict("survival", times, ARMS[1:])
    known = expected["estimate"].mask(expected["undetermined"])
    assert_allclose(height(artists(ax, "estimate")[0], times), known, atol=1e-12)
    found = limits(artists(ax, "band")[0], times)
    assert_allclose(found, expected[["lower", "upper"]], atol=1e-12)


def forest(ax):
    """Rows of estimate, lower and upper, by label."""
    ends = np.array(artists(ax, "interval")[0].get_segments())[:, :, 0]
    values = np.c_[artists(ax, "estimate")[0].get_xdata(), ends]
    return pd.DataFrame(values, [label.get_text() for label in ax.get_yticklabels()])


def test_forest_of_hazard_ratios(weibull, cav):
    for model in (weibull, js.cox(cav, DEATHS, "donor_age + female")):
        ax, table = plot(model, what="forest", level=0.9), model.summary(0.9)
        expected = table.filter(like="hazard_ratio").dropna()
        assert_allclose(forest(ax), expected)
        assert list(forest(ax).index) == list(expected.index)
        assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "Hazard ratio (log scale)")
    text = "{:.3f} ({:.3f} to {:.3f})".format(*expected.loc["donor_age"])
    assert artists(ax, "figures")[0].get_text() == text
    ax = plot(model, what="forest", level=0.9, terms=["female", "donor_age"], labels=["F", "A"])
    assert_allclose(forest(ax).loc[["A", "F"]], expected)


@pytest.mark.parametrize(
    ("formula", "link", "rows", "label", "scale"),
    [
        ("female", "log", [2], "Relative risk (log scale)", "log"),
        ("female", "identity", [2], "Risk difference", "linear"),
        ("1", "logit", [0, 1], "Risk", "linear"),
    ],
)
def test_forest_of_pseudo_values(cav, formula, link, rows, label, scale):
    model = js.gee(js.pseudo(js.kaplan_meier(cav, DEATHS), [2, 5]), cav, formula, link)
    ax = plot(model)
    assert_allclose(forest(ax), model.summary().filter(like="effect").iloc[rows])
    assert (ax.get_xlabel(), ax.get_xscale()) == (label, scale)
    null = [line.get_xdata()[0] for line in artists(ax, "null")]
    assert null == {"log": [1], "identity": [0], "logit": []}[link]


def test_a_limit_is_not_rounded_onto_the_null():
    data = pd.DataFrame({"x": [0, 0, 1, 1]})
    values = np.array([-1, 1, -1, 1]) + (1.959964 + 0.002) * data["x"].to_numpy()
    (text,) = artists(plot(js.gee(values + 1, data, "x", estimand="rmst")), "figures")
    assert text.get_text() == "1.962 (0.002 to 3.922)"


def test_weighted_risks(cav):
    result = js.weighted_km(cav, DEATHS, "donor_age", 5, by="female")
    found = forest(plot(result, level=0.8))
    assert_allclose(found, result.summary(0.8)[["estimate", "lower", "upper"]])
    assert list(found.index) == ["female=0", "female=1"]


def test_a_loaded_model_and_rows_in_another_case(weibull, bcdeter, tmp_path):
    weibull.save(tmp_path / "model.json")
    rows, curve = (
        ARMS.rename(columns=str.upper),
        js.turnbull(bcdeter, VISITS, by="treat", bootstrap=0),
    )
    ax = plot(js.load(tmp_path / "model.json"), newdata=rows, over=curve)
    assert_predicted(ax, weibull, "survival", [ARMS[:1], ARMS[1:]])
    assert legend(ax)[:3] == ["TREAT=1", "TREAT=2", "Model"]
