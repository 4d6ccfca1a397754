"""Several rows that are one subject: blanks, ties, episodes, and the subject's first row."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.data.cohort import Sampling, read_cohort
from jaxsurv.data.panel.first_rows import first_rows
from jaxsurv.data.table import Table

PANEL = js.Panel("id", "time", "state", [(1, 2), (2, 1), (1, 3), (2, 3)], [3], {9: [1, 2]})
SPELLS = js.RightCensored("stop", "event", "start")


def visits():
    rows = {
        "id": list("aaabbbccdd"),
        "time": [0, 1, 2.5, 0, 1, 2, 0, 0.5, 0, 12],
        "state": [1, 2, 3, 1, 1, 2, 1, 3, 2, 1],
        "x": [1, 2, 3, 0, 1, 2, 5, 5, 4, 4],
        "of": [2, 2, 2, 1, 1, 1, 3, 3, 1, 1],
    }
    return pd.DataFrame(rows)


def with_rows(*rows):
    added = pd.DataFrame(rows, columns=["id", "time", "state"])
    return pd.concat([visits(), added], ignore_index=True)


def read(data, outcome=PANEL, missing="error", formula="x", **sampling):
    return read_cohort(data, outcome, [formula], Sampling(**sampling), missing)


def contents(cohort):
    arrays = [*cohort.seen.spells, cohort.counts, *cohort.in_spells[0].values(), cohort.clusters]
    return [np.asarray(each).tolist() for each in arrays], cohort.dropped, cohort.notes


@pytest.mark.parametrize("blank", [np.nan, " "])
@pytest.mark.parametrize("missing", ["error", "drop"])
@pytest.mark.parametrize("option", ["weights", "sampling_weights", "cluster"])
def test_any_of_a_subjects_rows_may_give_its_weight_or_cluster(option, missing, blank):
    data = visits()
    data["of"] = data["of"].astype(object).mask(data.index.isin([2, 3, 4, 7]), blank)
    cohort = read(data, missing=missing, **{option: "of"})
    assert contents(cohort) == contents(read(visits(), **{option: "of"}))
    assert cohort.own_rows(data)["of"].tolist() == [2, 1, 3, 1]


def test_a_death_that_is_lost_is_never_lost_in_silence():
    data = visits()
    undated = data.assign(time=data["time"].mask(data.index == 2))
    with pytest.raises(js.DataError, match="makes entries into that state seem rarer"):
        read(undated)
    assert "in row 2, now dropped" in read(undated, missing="drop").notes[0]
    misspelt = data.assign(id=data["id"].mask(data.index == 2, "A"))
    assert "first that is seen of subject A" in read(misspelt).notes[0]
    weightless = data.assign(of=data["of"].mask(data.index == 7, 0))
    assert "weight is 0 in row 7" in read(weightless, weights="of").notes[0]


def test_empty_text_is_no_identifier():
    with pytest.raises(js.DataError, match="'id' is missing in rows 8, 9"):
        read(visits().replace({"id": {"d": ""}}))


def test_a_last_row_with_no_state_may_show_survival_but_not_after_death():
    assert "censored=" in read(with_rows(("b", 5, None)), missing="drop").notes[0]
    assert not read(with_rows(("a", 5, None)), missing="drop").notes


@pytest.mark.parametrize("order", [1, -1])
def test_rows_at_one_time_that_agree_are_one(order):
    data = with_rows(("b", 2, 9), ("a", 1, 9), ("d", 0, 9), ("a", 2.5, 3))[::order]
    assert contents(read(data)) == contents(read(visits()))


def test_a_visit_on_the_day_of_death_comes_first():
    cohort = read(with_rows(("c", 0.5, 2)), formula="1")
    spells = cohort.seen.take(cohort.distinct[2:3]).spells
    assert (spells.code.tolist(), spells.entered.tolist()) == ([1, 2], [False, True])
    assert spells.finish == pytest.approx([0.5, 0.5])
    assert "in row 10. It is taken to come just before" in cohort.notes[0]


def test_a_move_into_a_code_is_a_move():
    data = pd.DataFrame({"id": [1, 1, 2, 2], "time": [0, 1, 0, 1], "state": [1, 1, 1, 8]})
    outcome = dataclasses.replace(PANEL, exact=(), censored={8: [2, 3]})
    assert read(data, outcome, formula="1").n == 2


def test_a_level_that_is_never_followed_is_named():
    data = with_rows(("e", 0, 1), ("f", 0, 2))
    data["centre"] = np.where(data.index < 10, "old", "new")
    with pytest.raises(js.DataError, match=r"centre.* never followed, in rows 10, 11"):
        read(data, formula="centre")
    rows = pd.DataFrame({"start": 0, "stop": [1, 2, 3, 0], "event": [1, 0, 1, 0], "g": [*"aaab"]})
    with pytest.raises(js.DataError, match="never followed, in row 3"):
        read(rows, SPELLS, formula="g")


@pytest.mark.parametrize(
    "written",
    [
        lambda t: t,
        lambda t: (t + 8).astype(str),
        lambda t: pd.to_timedelta(2 * t, "D").astype(str),
        lambda t: (pd.Timestamp("2001-12-30") + pd.to_timedelta(2 * t, "D")).dt.strftime("%Y%m%d"),
    ],
)
def test_first_rows_are_those_of_the_fit(written):
    data = visits()
    data.loc[0, "state"], data.loc[3, "x"] = 9, np.nan
    data = data.assign(time=written(data["time"]))[::-1]
    found = first_rows(data, PANEL, needed=["x"])
    assert (found.index.tolist(), data.index[found].tolist()) == ([*"abcd"], [1, 4, 6, 8])
    assert found.tolist() == read(data, missing="drop").panel.first_rows.tolist()


def test_first_rows_of_spells_go_by_their_start():
    rows = pd.DataFrame({"who": [7, 5, 7, 5], "start": [3, 0, 1, 2], "x": [1, 2, 3, 4]})
    assert first_rows(rows, SPELLS, "who").to_dict() == {5: 1, 7: 2}
    with pytest.raises(js.DataError, match="'x' changes within subjects"):
        first_rows(rows.drop(columns="start"), SPELLS, "who", ["x"])


def test_a_frequency_with_an_identifier_is_so_many_independent_subjects():
    rows = pd.DataFrame({"who": [1, 1, 2, 2], "start": [0, 1, 0, 2], "stop": [1, 3, 2, 4]})
    rows = rows.assign(event=1, k=[3, None, 2, 1])
    cohort = read(rows.fillna(3), SPELLS, formula="1", id="who", weights="k")
    sums = cohort.independent_sums(np.array([[1.0, 2, 10, 20]]))
    assert (cohort.cluster_count, (sums**2).sum()) == (5, pytest.approx(3 * 3**2 + 30**2 + 10**2))
    assert read(rows.assign(k=[3, None, 2, 2]), SPELLS, formula="1", id="who", weights="k").n == 5


def test_a_marked_row_is_a_new_episode():
    """With onset at the rate a and recovery at b, each way between two rows has a closed form."""
    outcome = js.Panel("id", "time", "state", [(1, 2), (2, 1)], [2], entries="onset")
    history = {"time": [0, 1, 1.5, 3.5, 4.5], "state": [1, 2, 2, 2, 1]}
    data = pd.DataFrame(history).assign(onset=[None, 1, 0, 1, None])
    data = pd.concat([data.assign(id=k) for k in range(20)], ignore_index=True)
    data["time"] *= (scale := 1 + data["id"] / 20)
    model = js.fit(data, outcome, js.Exponential())
    (a, b), unit = np.exp(model.params), np.unique(scale)

    def recovered(t):
        return b * (np.exp(-a * t) - np.exp(-b * t)) / (b - a)

    ways = a * np.exp(-a * unit), np.exp(-b * unit / 2), recovered(2 * unit) * a, recovered(unit)
    assert model.loglik == pytest.approx(np.log(ways).sum())
    unmarked = read(data, dataclasses.replace(outcome, entries=None), formula="1")
    assert "may be a new episode" in unmarked.notes[0]


def test_a_row_of_a_table_of_subjects_is_named_by_its_identifier():
    subjects = read(visits()).own_rows(visits()).assign(age=[50, None, 60, 70])
    with pytest.raises(js.DataError, match="'age' is missing in the row for id b"):
        Table(subjects).require("age")
