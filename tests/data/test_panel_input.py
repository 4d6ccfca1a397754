"""Tables of visits as they come, and the errors for those that cannot be."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.data.cohort import Sampling, read_cohort

PANEL = js.Panel("id", "time", "state", [(1, 2), (2, 1), (2, 3), (3, 4)], [4], {99: [1, 2, 3]})


def visits(**changes):
    rows = {
        "id": list("aaaabbbcc"),
        "time": [0, 1, 2, 3, 0, 1.5, 2, 1, 4],
        "state": [1, 2, 3, 4, 1, 99, 1, 2, 3],
        "x": [1, 2, 3, np.nan, 0, 1, 2, 5, 5],
    }
    data = pd.DataFrame(rows)
    for column, (row, value) in changes.items():
        data[column] = data[column].mask(data.index == row, value)
    return data


def read(data, outcome=PANEL, missing="error", **sampling):
    return read_cohort(data, outcome, ["x"], Sampling(**sampling), missing)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"state": (8, 4), "time": (8, 0.5)},
            "Subject c has a visit at 1, after state 4 at 0.5.* rows 8, 7",
        ),
        ({"state": (7, 3), "time": (8, 1), "x": (0, 1)}, None),
        ({"state": (2, 4)}, "Subject a has a visit at 3, after state 4 at 2.* rows 2, 3"),
        (
            {"state": (4, 3)},
            "Subject b moves from state 99 to 1, which the transitions .* rows 5, 6",
        ),
        ({"time": (2, 1)}, "Subject a has two states at one time, 2 and 3 at 1, in rows 1, 2"),
        ({"state": (1, 7)}, "no transition names, first for subject a, in row 1"),
        ({"x": (1, np.nan)}, "Column 'x' is missing in row 1"),
        ({"time": (1, -1)}, "Column 'time' is negative in row 1"),
        ({"id": (1, None)}, "Column 'id' is missing in row 1"),
        ({"time": (6, 0)}, "Subject b has two values of column 'x' at one time in rows 4, 6"),
    ],
)
def test_bad_rows_are_named(changes, message):
    if message is None:  # a visit that is given twice
        assert read(visits(**changes)).seen.lengths.sum() == 5
        return
    with pytest.raises(js.DataError, match=message):
        read(visits(**changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transitions": [(1, 1)]}, "stays in its state"),
        ({"transitions": ["1-2", (1, 2)]}, "given twice"),
        ({"transitions": [[0, 1, 0], [0, 0, 1]]}, "is a pair of states"),
        ({"transitions": []}, "must list pairs"),
        ({"exact": [5]}, "Unknown exact state '5'"),
        ({"censored": {1: [2, 3]}}, "must not be a state"),
        ({"censored": [99]}, "must be a dict"),
        ({"unit": "days"}, "unit is for dates"),
        ({"transitions": [*PANEL.transitions, (1, 5), (5, 2)]}, "state 5, .* transitions 1-5, 5-2"),
    ],
)
def test_a_bad_outcome_is_refused(changes, message):
    with pytest.raises(js.DataError, match=message):
        read(visits(), dataclasses.replace(PANEL, **changes))


def test_a_weight_is_of_a_subject():
    with pytest.raises(js.DataError, match="Subject a has two values of column 'w' in rows 0, 1"):
        read(visits().assign(w=np.arange(9) + 1), weights="w")


def test_a_dropped_visit_joins_its_spells_and_a_last_one_needs_no_covariate():
    cohort = read(visits(x=(1, np.nan)), missing="drop")
    spells = cohort.seen.take(cohort.distinct[:1]).spells
    assert (cohort.dropped, spells.finish.tolist(), spells.entered.tolist()) == (
        1,
        [2, 3],
        [False, True],
    )


def test_follow_up_begins_at_the_first_known_state():
    cohort = read(visits(state=(0, 99)))
    assert cohort.seen.entry[cohort.distinct].tolist() == [1, 0, 1]
    assert "1 row before that is not used" in cohort.notes[0]


def test_dates_count_from_an_origin_in_any_unit():
    data = visits().assign(born="2000-01-01")
    data["time"] = (
        pd.Timestamp("2000-01-15") + pd.to_timedelta(14 * data["time"], "D")
    ).dt.strftime("%Y-%m-%d")
    cohort = read(data, dataclasses.replace(PANEL, origin="born", unit="weeks"))
    assert cohort.seen.entry[cohort.distinct].tolist() == [2, 2, 4]
    with pytest.raises(js.DataError, match="not a date in row 3"):
        read(data.assign(time=data["time"].mask(data.index == 3, "5/3/2000")))


@pytest.mark.parametrize(
    "call",
    [
        js.kaplan_meier,
        js.turnbull,
        lambda *x: js.cox(*x, "x"),
        lambda *x: js.fit_arrays(*x, js.Weibull()),
        lambda data, outcome: js.plot(data, outcome=outcome),
    ],
)
def test_other_estimators_refuse_visits(call):
    with pytest.raises(js.DataError, match="Panel"):
        call(visits(), PANEL)
