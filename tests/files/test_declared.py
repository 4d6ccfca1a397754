"""What a file declares of its columns: dates in longer periods, and the order of levels."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import jaxsurv as js
from tests.cases import FOLLOWED, trial

DATES = pd.DataFrame(
    {"seen": ["1959-03-15", "2019-11-30"], "then": ["1959-08-20", "2021-05-05"]}
).apply(pd.to_datetime)


def since_seen(*dates):
    return (pd.to_datetime([*dates]) - DATES["seen"]).dt.days.tolist()


@pytest.mark.parametrize(
    ("form", "first_days"),
    [
        ("tw", ("1959-08-20", "2021-04-30")),
        ("tm", ("1959-08-01", "2021-05-01")),
        ("tq", ("1959-07-01", "2021-04-01")),
        ("th", ("1959-07-01", "2021-01-01")),
        ("ty", ("1959-01-01", "2021-01-01")),
    ],
)
def test_statas_periods_become_their_first_days(tmp_path, form, first_days):
    DATES.to_stata(path := tmp_path / "d.dta", write_index=False, convert_dates={"then": form})
    with pytest.warns(UserWarning, match="first day"):
        assert js.read(path, origin="seen", unit="days")["then"].tolist() == since_seen(*first_days)
    counts = js.read(path)
    assert counts["then"].dtype.kind == "i"
    assert "counts of" in counts.attrs["notes"][0]


@pytest.mark.parametrize(
    "form", ["MOYR8", "QYR8", "WKYR10", "YYQ6", "YYWEEKU", "WEEKV", "DTMONYY7"]
)
def test_those_of_spss_and_sas_are_dates(tmp_path, form):
    spss = form in ("MOYR8", "QYR8", "WKYR10")
    days = (
        DATES.to_numpy("datetime64[D]") - np.datetime64("1582-10-14" if spss else "1960-01-01")
    ).astype(float)
    counts = pd.DataFrame(
        days * [86400 if spss else 1, 86400 if spss or form[:2] == "DT" else 1],
        columns=DATES.columns,
    )
    write, path = (
        (pyreadstat.write_sav, tmp_path / "d.sav")
        if spss
        else (pyreadstat.write_xport, tmp_path / "d.xpt")
    )
    write(counts, path, variable_format={"seen": "DATE11", "then": form})
    assert js.read(path, origin="seen", unit="days")["then"].tolist() == since_seen(*DATES["then"])


def test_parquets_periods_are_dates(tmp_path):
    DATES.assign(then=DATES["then"].dt.to_period("M")).to_parquet(path := tmp_path / "d.parquet")
    assert js.read(path, origin="seen", unit="days")["then"].tolist() == since_seen(
        "1959-08-01", "2021-05-01"
    )


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize("levels", [["low", "mid", "high"], ["3", "10", "2"]])
def test_a_factor_in_parquet_keeps_its_reference(tmp_path, levels, ordered):
    data = trial().assign(dose=lambda d: pd.Categorical.from_codes(d["site"] % 3, levels, ordered))
    data.to_parquet(path := tmp_path / "d.parquet")
    pd.testing.assert_series_equal(
        *(js.cox(d, FOLLOWED, "dose").params for d in (js.read(path), data))
    )


def test_the_order_in_which_values_first_appear_is_none(tmp_path):
    table = pa.table({"arm": pa.array(["b", "a", "b"]).dictionary_encode()})
    pq.write_table(table, path := tmp_path / "d.parquet")
    assert js.read(path)["arm"].dtype != "category"


def test_threads_leave_the_warning_filters_as_they_were(tmp_path):
    trial().to_excel(tmp_path / "d.xlsx", index=False)
    trial().to_csv(tmp_path / "d.csv", index=False)

    def job(name):
        return js.cox(js.read(tmp_path / name), FOLLOWED, "C(arm) + scale(x)").loglik

    expected, before = [job("d.xlsx"), job("d.csv")], list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(job, ["d.xlsx", "d.csv"] * 8)) == expected * 8
    assert warnings.filters == before
