"""The times that the data do not inform. Each design leaves out a stretch that is known."""

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.data.cohort import Sampling, read_cohort
from jaxsurv.data.support.gaps import find_gaps, remarks
from jaxsurv.data.support.groups import groups_of
from jaxsurv.data.support.watch import Question
from tests import cohorts, panels
from tests.cases import DELAYED, INTERVALS, OUTCOME

SPELLS = js.RightCensored("t", "d", "entry")


def gaps(data, outcome, formula, times, estimand="cif", state=None, weights=None, among=None):
    cohort = read_cohort(data, outcome, [formula], Sampling(weights), "error")
    groups = groups_of(cohort.designs.values(), cohort.own_rows(data), cohort.weights, among)
    question = Question(estimand, 0.0, np.array(times, float, ndmin=1), state)
    return find_gaps(cohort.seen, cohort.distinct, cohort.weights, question, groups)


def followed(entry=0.0, end=9.0, n=1200, rate=0.08):
    """`entry` and `end` are numbers, or functions of the covariates."""
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"a": rng.integers(0, 2, n), "b": rng.integers(0, 2, n)})
    data = data.assign(age=rng.uniform(40, 90, n), dose=rng.choice(4, n, p=[0.4, 0.3, 0.25, 0.05]))
    data = data.assign(entry=entry, end=end)
    event = data["entry"] + rng.exponential(1 / rate, n)
    return data.assign(t=np.minimum(event, data["end"]), d=1 * (event < data["end"]))


def scheduled(times, n=400, spread=0.0):
    rng = np.random.default_rng(4)
    onset = rng.exponential(4, (n, 1))
    visits = np.add(times, rng.uniform(-spread, spread, (n, len(times))))
    left, right = np.where(visits < onset, visits, 0), np.where(visits < onset, np.inf, visits)
    return pd.DataFrame({"left": left.max(axis=1), "right": right.min(axis=1), "a": 0})


@pytest.mark.parametrize(
    ("formula", "short", "group"),
    [
        ("a + b", "a == 1", "a=1"),
        ("a * b", "a + b == 2", "a=1 and b=1"),
        ("dose", "dose == 3", "dose=3"),
        ("age", "age > 80", "age over"),
        ("I(age > 87.5)", "age > 87.5", "age over 87.5"),
    ],
)
def test_a_group_that_ends_early_is_named(formula, short, group):
    data = followed(end=lambda d: np.where(d.eval(short), 3.0, 9.0))
    (gap,) = gaps(data, SPELLS, formula, [2, 6])
    assert (gap.kind, gap.after, gap.times.tolist()) == ("end", 3, [6])
    assert group in (text := remarks([gap])["end"])
    assert "up to 3;" in text
    assert not gaps(data, SPELLS, formula, 3)
    assert not gaps(data, SPELLS, formula, 6, among=data.query(f"not ({short})").query("age < 70"))


def test_late_entry_and_a_break():
    (gap,) = gaps(followed(entry=lambda d: 2.0 * d["a"]), SPELLS, "a", 6)
    assert (gap.kind, gap.group, gap.before) == ("entry", ("a=1",), 2)
    apart = followed(entry=lambda d: 4.0 * d["b"], end=lambda d: 2.0 + 7 * d["b"])
    (gap,) = gaps(apart, SPELLS, "a", 6)
    assert (gap.kind, gap.group, gap.after, gap.before) == ("break", (), 2, 4)


def test_a_group_whose_events_are_over_needs_no_more_follow_up():
    assert not gaps(followed(rate=3.0), SPELLS, "a", 6)


@pytest.mark.parametrize("n", [1200, 30_000])
def test_stragglers_do_not_inform_a_group(n):
    def data(kept):
        return followed(end=lambda d: np.where((d["a"] == 1) & (d.index >= kept), 3.0, 9.0), n=n)

    assert gaps(data(6), SPELLS, "a", 6)
    assert not gaps(data(n // 4), SPELLS, "a", 6)


def test_weights_are_copies():
    data = followed(end=lambda d: np.where((d["a"] == 1) & (d.index >= 6), 3.0, 9.0))
    for weight in (1, 50):
        data["w"] = np.where(data.index < 6, weight, 1)
        copies = data.loc[data.index.repeat(data["w"])]
        found, expected = gaps(data, SPELLS, "a", 6, weights="w"), gaps(copies, SPELLS, "a", 6)
        assert remarks(found) == remarks(expected)
        assert bool(found) == (weight == 1)


@pytest.mark.parametrize(
    ("times", "asked", "between"), [([3], 1, (0, 3)), ([1, 5, 6], 3, (1, 5)), ([2, 4], 3, (2, 4))]
)
@pytest.mark.parametrize("spread", [0, 0.1])
def test_a_time_between_the_visits_of_a_schedule(times, asked, between, spread):
    data = scheduled(times, spread=spread)
    (gap,) = gaps(data, INTERVALS, "1", [asked, times[0]])
    assert (gap.kind, gap.times.tolist()) == ("visits", [asked])
    assert (gap.after, gap.before) == pytest.approx(between, abs=spread)


def test_a_mean_time_needs_visits_along_the_way():
    assert gaps(scheduled([3]), INTERVALS, "1", 3, "rmst")
    assert not gaps(scheduled([1, 2, 3]), INTERVALS, "1", 3, "rmst")


def test_one_group_has_a_sparser_schedule():
    data = pd.concat([scheduled([1, 2, 3, 4]), scheduled([4]).assign(a=1)], ignore_index=True)
    assert [gap.group for gap in gaps(data, INTERVALS, "a", 2)] == [("a=1",)]


def test_deaths_need_no_visits_in_either_kind_of_table():
    data = scheduled([3])
    ill, died = np.isfinite(data["right"]), np.arange(len(data)) % 3 == 0
    data = data.assign(ill=1 * ill, time=np.linspace(3.1, 6, len(data)), died=1 * died)
    data = data.assign(right=data["right"].where(ill), entry=0.0, donor_age=1, female=0)
    for rows, outcome in [(data, OUTCOME), panels.illness_death_visits(data)]:
        assert [gap.kind for gap in gaps(rows, outcome, "1", 1.5, state=1)] == ["visits"]
        assert not gaps(rows, outcome, "1", 1.5, "survival")


@pytest.mark.parametrize("n", [60, 600])
def test_ordinary_cohorts_have_no_gaps(n):
    for seed in range(10):
        assert not gaps(cohorts.cohort("plain", n, seed), DELAYED, "z", cohorts.HORIZON)
