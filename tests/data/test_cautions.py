"""Times and blanks that would mislead a fit, and like ones that would not."""

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.data.cohort import Sampling, read_cohort

PANEL = js.Panel("id", "time", "state", [(1, 2)], [2])
FOLLOWED = js.RightCensored("time", "event")


def read(data, outcome, formula="1", missing="error"):
    return read_cohort(data, outcome, [formula], Sampling(), missing)


def lives(n=300):
    rng = np.random.default_rng(0)
    death, end = rng.exponential(4, n), rng.uniform(3, 8, n)
    return pd.DataFrame({"time": np.minimum(death, end), "event": 1 * (death < end)})


def visits():
    """Whole days, from a first visit of each subject's own."""
    last = lives().assign(id=range(300), state=lambda d: d["event"] + 1)
    data = pd.concat([last.assign(time=0, state=1), last], ignore_index=True)
    since = pd.to_timedelta(np.ceil(data["time"] * 365.25), "D")
    date = pd.Timestamp("1998-11-20") + pd.to_timedelta(data["id"] * 5, "D") + since
    return data.assign(time=since.dt.days / 365.25, since=since, date=date)


@pytest.mark.parametrize(
    "written",
    [
        lambda d: d["since"],
        lambda d: d["since"].astype(str),
        lambda d: d["since"].astype(object),
        lambda d: d["date"].dt.date,
        lambda d: d["date"].dt.strftime("%Y/%m/%d"),
        lambda d: d["date"].dt.strftime("%Y%m%d"),
        lambda d: d["date"].dt.strftime("%Y%m%d").astype(float),
    ],
)
def test_dates_and_durations_give_the_same_years(written):
    data = visits()
    cohort = read(data.assign(time=written(data)), PANEL)
    np.testing.assert_allclose(cohort.seen.spells.finish[cohort.distinct], data["time"][300:])
    assert not cohort.notes


@pytest.mark.parametrize("form", ["%Y%m", "%y%m%d", "%d%m%Y", "%m%d%Y", "%Y%m%d%H%M%S"])
def test_other_dates_in_digits_are_not_taken_for_numbers(form):
    data = visits()
    data["time"] = data["date"].dt.strftime(form)
    with pytest.raises(js.DataError, match="seems to hold dates"):
        read(data, PANEL)
    assert "seems to hold dates" in read(data, FOLLOWED).notes[0]


@pytest.mark.parametrize("unit", [1, 365.25, 8766, 86400, 525960, 31557600])
def test_large_whole_numbers_are_times(unit):
    assert not read(lives().assign(time=lambda d: np.ceil(d["time"] * 50) * unit), FOLLOWED).notes


def test_codes_for_unknown_times_are_noticed():
    data = visits()
    text = data["date"].astype(str)
    for code in ("9999-12-31", "0201-05-01"):
        with pytest.raises(js.DataError, match="year outside 1800 to 2200 in row 300"):
            read(data.assign(time=text.mask(data.index == 300, code)), PANEL)
    early = data.assign(time=text.mask(data.index == 0, "1900-01-01"))
    assert "has the date 1900-01-01" in read(early, PANEL).notes[0]
    nines = data.assign(time=data["time"].mask(data.index == 300, 999))
    assert "holds 999" in read(nines, FOLLOWED).notes[0]


@pytest.mark.parametrize(("per_year", "coarse"), [(1, True), (12, False), (365, False)])
def test_events_dated_to_the_year_are_coarse(per_year, coarse):
    data = visits()
    data["time"] = np.ceil(data["time"] * per_year) / per_year
    for cohort in (read(data, PANEL), read(data[300:], FOLLOWED)):
        assert ("coarse" in " ".join(cohort.notes)) == coarse


def test_deaths_on_new_years_eve_are_coarse():
    data = visits()
    data["time"] = data["date"].mask(data["state"] == 2, data["date"] + pd.offsets.YearEnd())
    assert "day of the year 12-31" in read(data, PANEL).notes[0]


def test_dropped_rows_that_go_with_the_outcome_are_remarked_on():
    data = lives().assign(x=np.arange(300) % 7)
    by_chance = data.assign(x=data["x"].mask(data.index % 4 == 0))
    assert not read(by_chance, FOLLOWED, "x", "drop").notes
    of_the_dead = data.assign(x=data["x"].mask((data.index % 2 == 0) & (data["event"] == 1)))
    assert "can bias the result" in read(of_the_dead, FOLLOWED, "x", "drop").notes[0]
    blank_for_no = data.assign(event=data["event"].replace(0, np.nan))
    with pytest.raises(js.DataError, match="If a blank means no, fill in 0"):
        read(blank_for_no, FOLLOWED)


def test_a_blank_cause_can_mean_censored():
    data = pd.DataFrame({"time": [1, 2, 3, 4], "cause": ["heart", None, "lung", None]})
    with pytest.raises(js.DataError, match='censored="blank"'):
        js.aalen_johansen(data, js.CompetingRisks("time", "cause"))
    curve = js.aalen_johansen(data, js.CompetingRisks("time", "cause", censored="blank"))
    assert curve.predict("cif", 4)["estimate"].tolist() == pytest.approx([1 / 4, 3 / 8])


def test_a_delay_of_zero_at_a_cutoff_of_zero_says_nothing():
    data = pd.DataFrame({"delay": [0, 1, 0, 2, 1, 0, 0], "room": [1, 1, 2, 2, 9, 9, 0]})
    outcome = js.IntervalCensored("delay", "delay", cutoff="room")
    curve = js.turnbull(data, outcome, bootstrap=0)
    assert curve.predict("cif", [0, 1])["estimate"].tolist() == pytest.approx(
        [3 / 4 * 3 / 5, 3 / 4]
    )
    with pytest.warns(js.FitWarning, match="came at time 0"):
        with_it, without = (js.fit(each, outcome, js.Exponential()) for each in (data, data[:-1]))
    assert with_it.loglik == pytest.approx(without.loglik)
