import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from tests.plots.drawn import plot

ILLNESS = js.IllnessDeath("left", "right", "ill", "time", "died")


def layers(ax):
    """Each stretch as (subject, from, to), and each mark as (subject, time), by label."""
    stretches = {
        lines.get_label(): [(a[1], a[0], b[0]) for a, b in lines.get_segments()]
        for lines in ax.collections
    }
    return stretches | {x.get_label(): [(y, t) for t, y in x.get_xydata()] for x in ax.lines}


def test_illness_and_death():
    rows = [(2, 4, 1, 9, 1, 1), (3, np.nan, 0, 5, 1, 0), (6, 6, 1, 7, 0, 0)]
    data = pd.DataFrame(rows, columns=["left", "right", "ill", "time", "died", "entry"])
    outcome = js.IllnessDeath("left", "right", "ill", "time", "died", "entry")
    assert layers(plot(data, outcome=outcome)) == {
        "Seen healthy": [(1, 0, 3), (2, 0, 6), (3, 1, 2)],
        "Not examined": [(1, 3, 5)],
        "Onset interval": [(3, 2, 4)],
        "Ill": [(2, 6, 7), (3, 4, 9)],
        "Exact onset": [(2, 6)],
        "Death": [(1, 5), (3, 9)],
        "Censored": [(2, 7)],
    }


def test_intervals_with_frequencies():
    rows = [(np.nan, 2, 2), (5, np.inf, 1), (3, 3, 1), (1, 9, 0), (np.nan, np.nan, 1)]
    data, outcome = pd.DataFrame(rows, columns=["a", "b", "w"]), js.IntervalCensored("a", "b")
    ax = plot(data, outcome=outcome, weights="w", missing="drop")
    assert layers(ax) == {
        "Event-free": [(3, 0, 3), (4, 0, 5)],
        "Event interval": [(1, 0, 2), (2, 0, 2)],
        "Exact event": [(3, 3)],
        "Censored": [(4, 5)],
    }
    assert "1 incomplete dropped" in ax.get_ylabel()


def test_causes():
    data = pd.DataFrame({"time": [3, 1, 2], "cause": ["relapse", "none", "death"]})
    found = layers(plot(data, outcome=js.CompetingRisks("time", "cause", "none")))
    assert (found["relapse"], found["death"], found["Censored"]) == ([(3, 3)], [(2, 2)], [(1, 1)])


def test_of_very_many_those_at_even_ranks_are_drawn():
    time = np.random.default_rng(0).exponential(size=100_000)
    ax = plot(pd.DataFrame({"time": time, "died": 1}), outcome=js.RightCensored("time", "died"))
    ranks, drawn = np.transpose(layers(ax)["Event"])
    assert (len(ranks), ranks[0], ranks[-1]) == (1000, 1, 100_000)
    assert (drawn == np.sort(time)[ranks.astype(int) - 1]).all()
    assert "1,000 of 100,000 drawn" in ax.get_ylabel()


def test_row_order_changes_nothing(cav):
    assert layers(plot(cav, outcome=ILLNESS)) == layers(plot(cav[::-1], outcome=ILLNESS))


def test_bad_data_are_refused(cav):
    with pytest.raises(js.DataError, match="reversed"):
        plot(cav.assign(right=0), outcome=ILLNESS)
    with pytest.raises(js.DataError, match="Follow-up is drawn for"):
        plot(cav, outcome=js.Binned("left", "right", "ill", "died"))
    with pytest.raises(js.DataError, match="give outcome="):
        plot(cav)
