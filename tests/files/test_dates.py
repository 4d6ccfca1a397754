import datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from jaxsurv.errors import DataError
from jaxsurv.files import read
from tests.files.forms import BINARY_FORMS, same, save_xlsx, source

SINCE = {"origin": "ENTRY", "unit": "days"}


@pytest.fixture(params=range(2))
def visits(request):
    rng = np.random.default_rng(request.param)
    days = rng.integers(0, 5000, 30)
    entry = pd.Series(np.datetime64("1955-01-01") + rng.integers(0, 25_000, 30))
    frame = pd.DataFrame({"entry": entry, "exit": entry + pd.to_timedelta(days, "D"), "n": 1})
    frame.loc[3, "exit"] = pd.NaT
    years = np.where(frame["exit"].isna(), np.nan, days / 365.25)
    return frame, frame.assign(entry=entry.dt.strftime("%Y-%m-%d"), exit=years)


@pytest.mark.parametrize(
    "form",
    [
        *["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d"],
        *["%d%b%Y", "%B %d, %Y", "%d-%b-%Y", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p"],
    ],
)
def test_written_dates(tmp_path, visits, form):
    frame, expected = visits
    content = frame.to_csv(index=False, date_format=form)
    same(source(tmp_path, content, origin="entry", unit="years").data, expected)


@pytest.mark.parametrize("form", ["xlsx", "xls", "stata 118", "spss", "sas transport", "parquet"])
def test_stored_dates(tmp_path, visits, form):
    (frame, expected), path = visits, tmp_path / "data"
    # pyreadstat writes dates correctly only from nanoseconds.
    BINARY_FORMS[form](frame.astype({"entry": "M8[ns]", "exit": "M8[ns]"}), path)
    same(read(path, origin="entry", unit="years"), expected)
    same(read(path), source(tmp_path, frame.to_csv(index=False)).data.reset_index(drop=True))


def test_a_rare_display_format_is_still_a_date(tmp_path):
    frame, path = pd.DataFrame({"entry": [21915.0], "exit": [21925.0]}), tmp_path / "data"
    pyreadstat.write_dta(frame, path, variable_format={"entry": "%tdDD/NN/CCYY", "exit": "%td"})
    assert read(path, **SINCE).iloc[0].tolist() == ["2020-01-01", 10]


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        ("01/02/2020,03/02/2020", {"date_order": "dmy"}, [2]),
        ("01/02/2020,03/02/2020", {"date_order": "mdy"}, [60]),
        ("01/02/2020,03/02/2020\n01/01/2020,13/01/2020", {}, [2, 12]),
        ("01/01/2020,02/02/2020", {}, [32]),
        (
            "2020-01-01,Inf\n2020-01-01,NA\n2020-01-01,2020-01-15",
            {"unit": "weeks"},
            [np.inf, np.nan, 2],
        ),
        ("2020-01-01,2020-03-01", {"unit": "months"}, [60 / 30.4375]),
        ("2020-01-01 06:00,2020-01-02 6:00 PM", {}, [1.5]),
        ("2020-01-01T00:00+02:00,2020-01-01T00:00-04:00", {}, [0.25]),
        ("x,2020-01-11", {"origin": "2020-01-01"}, [10]),
        ("x,2020-01-11", {"origin": datetime.date(2020, 1, 1)}, [10]),
    ],
)
def test_times(tmp_path, rows, options, expected):
    data = source(tmp_path, f"entry,exit\n{rows}\n", **SINCE | options).data
    np.testing.assert_array_equal(data["exit"], expected)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("01/02/2020,03/02/2020", {}, "'03/02/2020' in column 'exit', line 2.*date_order=\"dmy\""),
        ("13/02/2020,02/14/2020", {}, "day first .'13/02/2020'.*month first .'02/14/2020'"),
        ("13/02/2020,14/02/2020", {"date_order": "mdy"}, 'contradicts date_order="mdy"'),
        ("01/02/2020,03/02/2020", {"date_order": "ymd"}, 'contradicts date_order="ymd"'),
        ("13/02/20,14/02/21", {"date_order": "dmy"}, "two-digit year"),
        ("2020-01-01,2021-02-29", {}, "not in the calendar"),
        ("2020-01-01,9999-12-31", {}, "code for a missing date"),
        ("2020-01-01,2020-02-01\n2020-01-01,alive", {}, "'alive' .* line 3, is not a date"),
        ("2020-01-01,2020-02-01T00:00Z", {}, "time zone"),
        ("43831,43900", {}, "holds no dates"),
        ("2020-01-01,5", {}, "no dates to count"),
        ("2020-01-01,5", {"dates": "exit"}, "'5' .* is not a date"),
        ("2020-01-01,2020-02-01", {"origin": "start"}, "no column 'start'"),
    ],
)
def test_refusals(tmp_path, rows, options, message):
    with pytest.raises(DataError, match=message):
        source(tmp_path, f"entry,exit\n{rows}\n", **SINCE | options)


def test_dates_that_are_not_used_stay_text(tmp_path):
    content = "born,entry,exit\n01/02/50,2020-01-01,2020-01-03\n"
    assert source(tmp_path, content).data.iloc[0, 0] == "01/02/50"
    row = source(tmp_path, content, dates=["EXIT"], **SINCE).data.iloc[0]
    assert row.tolist() == ["01/02/50", "2020-01-01", 2]


def test_an_unlisted_column_settles_the_order(tmp_path):
    content = "born,entry,exit\n02/25/1950,01/02/2020,01/03/2020\n"
    assert source(tmp_path, content, dates="exit", **SINCE).data["exit"].tolist() == [1]


def test_an_order_without_an_origin_gives_iso_text(tmp_path):
    data = source(tmp_path, "a,b\n01/02/2020,1\n", date_order="mdy").data
    assert data["a"].tolist() == ["2020-01-02"]


def test_remarks_on_a_missing_origin_and_on_lost_formats(tmp_path):
    found = source(
        tmp_path, "entry,exit,seen\n2020-01-01,2020-01-03,43850\n,2020-01-03,\n", **SINCE
    )
    np.testing.assert_array_equal(found.data["exit"], [2, np.nan])
    assert "'seen' was left as numbers" in found.notes[0]
    assert "origin is missing in line 3" in found.notes[1]


def test_dates_that_a_spreadsheet_half_converted(tmp_path):
    rows = [["exit"], [datetime.date(2020, 3, 4)], ["23/04/2020"]]
    with pytest.raises(DataError, match="swapped"):
        read(save_xlsx(tmp_path / "data", rows), origin="2020-01-01", unit="days")
