import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from tests.plots.drawn import artists, at_risk, height, legend, limits, plot

LATE = js.RightCensored("time", "died", "entry")
CAUSES = js.CompetingRisks("time", "cause")
VISITS = js.IntervalCensored("lower", "upper")


@pytest.fixture(scope="module")
def tied():
    """Entries and exits at whole times, so that they tie with each other and with the ticks."""
    rng, n = np.random.default_rng(0), 200
    arm = np.arange(n) % 2
    entry = 1 + arm + rng.integers(0, 3, n)
    cause = rng.integers(0, 3, n)
    time = entry + rng.integers(1, 8 + 4 * arm)
    columns = {"arm": arm, "entry": entry, "time": time, "cause": cause, "died": cause > 0}
    return pd.DataFrame(columns).assign(count=rng.integers(0, 4, n))


@pytest.mark.parametrize("what", ["survival", "cif", "cumulative_hazard"])
@pytest.mark.parametrize("start", [None, 3])
def test_steps_and_bands_are_the_predictions_within_each_groups_follow_up(tied, what, start):
    options = {"start": start, "level": 0.8}
    ax = plot(js.kaplan_meier(tied, LATE, by="arm", weights="count"), what=what, **options)
    drawn = zip(artists(ax, "estimate"), artists(ax, "band"), strict=True)
    for (_, own), (line, band) in zip(tied.query("count > 0").groupby("arm"), drawn, strict=True):
        first, end = start or own["entry"].min(), own["time"].max()
        assert line.get_xdata()[[0, -1]].tolist() == [first, end]
        assert band.get_paths()[0].get_extents().intervalx.tolist() == [first, end]
        times = np.arange(first + 0.05, end, 0.3)
        curve = js.kaplan_meier(own, LATE, weights="count")
        expected = curve.predict(what, times, start=first, level=0.8)
        assert_allclose(height(line, times), expected["estimate"])
        assert_allclose(limits(band, times), expected[["lower", "upper"]])
    assert legend(ax)[0] == ("arm=0" if start else "arm=0 (from 1)")
    assert start is None or ax.get_xticks()[0] == start
    assert f"given no event {'by 3' if start else 'at the start'}" in ax.get_ylabel()


def test_numbers_at_risk_are_weighted_counts_of_entry_to_exit(tied):
    ax = plot(js.kaplan_meier(tied, LATE, by="arm", weights="count"), at_risk=range(1, 17))
    for (_, own), row in zip(tied.groupby("arm"), at_risk(ax), strict=True):
        assert list(row) == list(range(1, 17)) == ax.get_xticks().tolist()
        for time, count in row.items():
            t = time + 0.5 * (time == own["entry"].min())
            assert count == own["count"][(own["entry"] < t) & (t <= own["time"])].sum()


def test_a_time_that_is_a_tick_but_for_rounding_is_at_risk_there():
    data = pd.DataFrame({"time": [70.3 - 65.1, 9], "died": [1, 0]})
    curve = js.kaplan_meier(data, js.RightCensored("time", "died"))
    assert at_risk(plot(curve, at_risk=[0, 5.2, 6])) == [{0: 2, 5.2: 2, 6: 1}]
    assert not at_risk(plot(curve, at_risk=False))


def test_causes_by_group_and_alone(tied):
    curve, times = js.aalen_johansen(tied, CAUSES, by="arm"), [2.5, 4.5, 7.5]
    expected, ax = curve.predict("cif", times), plot(curve)
    lines = artists(ax, "estimate")
    assert_allclose(np.ravel([height(each, times) for each in lines]), expected["estimate"])
    found = np.vstack([limits(each, times) for each in artists(ax, "band")])
    assert_allclose(found, expected[["lower", "upper"]])
    assert len({(line.get_color(), line.get_linestyle()) for line in lines}) == 4
    ax = plot(curve, cause=2, bands=False, times=[3, 8])
    for line, twin in zip(artists(ax, "estimate"), lines[1::2], strict=True):
        assert line.get_xdata()[[0, -1]].tolist() == [3, 8]
        assert_allclose(height(line, times[1:]), height(twin, times[1:]))
    assert "Cause 2" in ax.get_ylabel()
    assert not artists(ax, "band")


def test_a_large_curve_keeps_every_step():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"time": rng.exponential(size=5000), "died": 1})
    curve = js.kaplan_meier(data, js.RightCensored("time", "died"))
    ax, times = plot(curve), np.linspace(0.01, 6, 50)
    assert_allclose(artists(ax, "estimate")[0].get_ydata()[1:], curve.summary()["survival"])
    expected = curve.predict("survival", times)[["lower", "upper"]]
    assert_allclose(limits(artists(ax, "band")[0], times), expected, atol=0.015)


@pytest.mark.parametrize("what", ["survival", "cif"])
def test_turnbull_is_a_line_where_determined_and_a_box_where_not(bcdeter, what):
    curve = js.turnbull(bcdeter, VISITS, by="treat", bootstrap=20)
    ax, times = plot(curve, what=what), np.arange(0.25, 48, 0.5)
    drawn = zip(*(artists(ax, gid) for gid in ("estimate", "undetermined", "band")), strict=True)
    groups = curve.predict(what, times).groupby("treat")
    for (treat, own), (line, boxes, band) in zip(groups, drawn, strict=True):
        assert_allclose(height(line, times), own["estimate"].mask(own["undetermined"]), atol=1e-12)
        assert_allclose(limits(band, times), own[["lower", "upper"]], atol=1e-12)
        wide = curve.masses.query(f"treat == {treat} and left < right")
        extents = np.array([path.get_extents().extents for path in boxes.get_paths()])
        assert_allclose(extents[:, [0, 2]], wide[["left", "right"]])
        inside = curve.predict(what, wide["left"] + 0.5).query(f"treat == {treat}")
        assert_allclose(extents[:, [1, 3]], inside[["least", "most"]], atol=1e-12)
        assert boxes.get_hatch()
    for (_, own), row in zip(bcdeter.groupby("treat"), at_risk(ax), strict=True):
        assert row == {time: (own["lower"] >= time).sum() for time in row}
    assert "Number known to be event-free" in [text.get_text() for text in ax.texts]


def test_turnbull_without_a_bootstrap_or_an_end():
    data = pd.DataFrame({"lower": [0, 2, 6], "upper": [2, 2, np.inf]})
    curve = js.turnbull(data, VISITS, bootstrap=0)
    ax = plot(curve)
    assert not artists(ax, "band")
    assert artists(ax, "estimate")[0].get_xydata()[-1] == pytest.approx([6, 1 / 3])
    with pytest.raises(js.DataError, match="no bands"):
        plot(curve, level=0.9)


def test_right_truncation_is_named():
    data = pd.DataFrame({"lower": [1, 2, 3], "upper": [1, 2, 3]})
    curve = js.turnbull(data, js.IntervalCensored("lower", "upper", cutoff=4), bootstrap=0)
    assert "with an event by 4" in plot(curve).get_ylabel()


def test_states_of_a_curve_are_stacked_to_one(tied):
    curve, times = js.aalen_johansen(tied, CAUSES), [2.5, 4.5, 7.5]
    ax = plot(curve, what="states")
    edges = np.array([limits(area, times) for area in ax.collections])
    assert_allclose(np.diff(edges[:2]).ravel(), curve.predict("cif", times)["estimate"])
    assert_allclose(edges[1:, :, 0], edges[:-1, :, 1])
    assert_allclose(edges[-1, :, 1], 1)
    assert legend(ax) == ["Event-free", "Cause 2", "Cause 1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"what": "hazard"}, "Unknown plot"),
        ({"what": "forest"}, "Unknown plot"),
        ({"what": "states"}, "competing risks"),
        ({"x": "n"}, "x= does not apply"),
        ({"cause": 1}, "not come by cause"),
        ({"level": 95}, "between 0 and 1"),
        ({"level": 0.9, "bands": False}, "that of the bands"),
        ({"start": 12}, "arm=0: There is nothing to draw"),
        ({"start": -1}, "start must"),
        ({"times": 5}, "two times"),
        ({"at_risk": [0, 5]}, "before the plot starts"),
        ({"labels": ["one"]}, "list of 2"),
        ({"colors": ["red", "no colour"]}, "colors must"),
    ],
)
def test_options_that_cannot_act_are_refused(tied, options, message):
    with pytest.raises(js.DataError, match=message):
        plot(js.kaplan_meier(tied, LATE, by="arm"), **options)
