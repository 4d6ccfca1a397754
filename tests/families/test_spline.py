import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.families.protocol import Baseline, EventSample
from tests import oracle


def sample_of(times):
    log_times, counts = np.unique(np.log(times), return_counts=True)
    return EventSample(log_times, counts.astype(float), -1.0, 0.8, log_times[-1])


@pytest.mark.parametrize("df", [1, 2, 3, 5])
def test_the_spline_is_the_papers(x64, df):
    rng = np.random.default_rng(df)
    baseline = js.Spline(df).baseline(sample_of(rng.exponential(300, 100)))
    params, x = rng.normal(size=df + 1) / 5, np.linspace(-5, 8, 60)
    paper = oracle.Hazard(np.asarray(baseline.report(params)), np.exp(baseline.breaks()))
    expected = np.log([paper.cumulative(each) for each in x])
    assert np.asarray(baseline.log_cumulative_hazard(params, x)) == pytest.approx(
        expected, abs=1e-9
    )
    slopes = [paper.slope(each) for each in x]
    assert np.asarray(baseline.slope(params, x)) == pytest.approx(slopes, abs=1e-9)
    assert np.asarray(Baseline.slope(baseline, params, x + 1e-13)) == pytest.approx(
        slopes, abs=1e-9
    )


@pytest.mark.parametrize("df", [1, 2, 4])
def test_the_floor_finds_the_lowest_slope(x64, df):
    rng = np.random.default_rng(df)
    baseline = js.Spline(df).baseline(sample_of(rng.exponential(1, 100)))
    floor, x = baseline.floor(), np.linspace(-9, 4, 200_001)
    for params in rng.normal(size=(10, df + 1)):
        lowest = float(baseline.slope(params, x).min())
        assert floor.clearance(params[None])[0, 0] + 0.01 == pytest.approx(lowest, abs=1e-6)
        assert floor.lowest(params).item() == pytest.approx(lowest, abs=1e-6)
        lifted = float(baseline.slope(floor.lift(params[None])[0], x).min())
        assert lifted == pytest.approx(max(lowest, 0.01), abs=1e-6)


def test_knots_are_quantiles_of_the_log_event_times():
    times = np.random.default_rng(0).integers(1, 40, 101)
    expected = np.quantile(np.log(times), [0, 1 / 3, 2 / 3, 1])
    assert js.Spline(3).baseline(sample_of(times)).breaks() == pytest.approx(expected)


def test_tied_times_do_not_merge_knots():
    sample = sample_of([1] * 50 + [2, 3, 4, 5])
    assert js.Spline(2).objection(sample) is None
    assert np.exp(js.Spline(2).baseline(sample).breaks()) == pytest.approx([1, 3, 5])
    assert "distinct" in js.Spline(2).objection(sample_of([1] * 50 + [2] * 50))


@pytest.mark.parametrize(
    "options",
    [
        {"df": 0},
        {"df": 1.5},
        {"knots": [1]},
        {"knots": {"01": [1, 2]}},
        {"knots": [0, 1, 2]},
        {"knots": [1, 3, 2]},
        {"knots": [1, 2, np.inf]},
        {"df": 4, "knots": [1, 2, 3]},
        {"scale": "log"},
    ],
)
def test_bad_settings_are_refused(options):
    with pytest.raises(js.DataError, match=next(iter(options))):
        js.Spline(**options)
