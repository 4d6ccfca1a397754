import jax
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.simulate import bins, censor, illness_records, intervals, truncate, visits

RNG = np.random.default_rng(0)
TIMES = np.r_[RNG.exponential(2, 297), 1.0, 5.0, np.inf]
ENDS = np.r_[RNG.uniform(1, 6, 297), 5.0, 5.0, 5.0]


def test_visits_have_the_gaps_and_attendance_asked_for():
    gaps = np.diff(visits(0, 20_000, 4, gap=2.0, sd=0.3), prepend=0)
    assert (gaps.mean(), gaps.std()) == pytest.approx((2, 0.3), abs=0.005)
    assert np.isfinite(visits(0, 20_000, 4, attend=0.7)).mean() == pytest.approx(0.7, abs=0.005)


def test_intervals_match_a_loop():
    schedule = visits(1, 300, 6, sd=0.4, attend=0.8)
    found = intervals(TIMES, schedule, ENDS)
    for time, own, end, left, right in zip(TIMES, schedule, ENDS, *found.values(), strict=True):
        held = [visit for visit in own if visit <= end]
        assert left == max((visit for visit in held if visit < time), default=0)
        assert right == min((visit for visit in held if visit >= time), default=np.inf)


def test_each_trajectory_of_illness_and_death():
    inf = np.inf
    paths = {"onset": [1.5, 2.2, inf, 1.5, 7, inf], "death": [4, 2.5, 9, 1.8, 8, 2.5]}
    found = illness_records(paths, [1, 2, 3], 5, exact=[0, 0, 0, 1, 1, 1])
    expected = {
        "left": [1, 2, 3, 1.5, 5, 2.5],
        "right": [2, inf, inf, 1.5, inf, inf],
        "ill": [1, 0, 0, 1, 0, 0],
        "time": [4, 2.5, 5, 1.8, 5, 2.5],
        "died": [1, 1, 0, 1, 0, 1],
    }
    assert {name: values.tolist() for name, values in found.items()} == expected


@pytest.mark.parametrize("edges", [[0.25, 1, 2, 5], [0, 1, np.inf]])
def test_bins_are_those_of_bin_records(edges):
    records = censor(TIMES, ENDS) | {"weight": np.arange(300) % 3}
    outcome = js.RightCensored("time", "event")
    expected = js.bin_records(pd.DataFrame(records), outcome, edges, weights="weight")
    np.testing.assert_array_equal(pd.DataFrame(bins(records, edges))[list(expected)], expected)


@pytest.mark.parametrize("more", [{"entry": ENDS / 9}, {"cutoff": 4}, {"event": 2}, {"weight": -1}])
def test_records_that_make_no_life_table_are_refused(more):
    with pytest.raises(js.DataError):
        bins(censor(TIMES, ENDS) | more, [0, 1, 5])


def test_truncation_keeps_the_window_open_on_the_left():
    assert truncate([1, 2, 3, 4], entry=1, cutoff=3)["weight"].tolist() == [0, 1, 1, 0]


def test_a_missing_time_is_an_error_and_in_a_batch_spoils_what_follows(x64):
    times = np.array([1.0, np.nan])
    for observe, name in [
        (lambda t: censor(t, 5), "time"),
        (lambda t: censor(t, 5), "event"),
        (lambda t: intervals(t, [1, 2]), "left"),
        (lambda t: intervals(t, [1, 2]), "right"),
        (lambda t: truncate(t, 0.5), "weight"),
        (lambda t: bins({"time": t, "event": [1, 1]}, [0, 1, 2]), "events"),
    ]:
        with pytest.raises(js.DataError, match="missing"):
            observe(times)
        assert np.isnan(jax.jit(observe)(times)[name][-1])
