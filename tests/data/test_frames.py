"""Polars and Arrow frames, headers in any case, and indicators in words."""

import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxsurv as js
from jaxsurv.data.table import Table
from jaxsurv.sweeps.settings import read_grid
from tests.cases import INTERVALS

DEATH = js.RightCensored("time", "died")
FORMS = {
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": lambda frame: pa.Table.from_pandas(frame, preserve_index=False),
    "arrow columns": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "upper case": lambda frame: frame.rename(columns=str.upper),
}


def analyses(form, cav, bcdeter):
    cav = cav.assign(sex=np.where(cav["female"], "f", "m"))
    rows, arms, norway = form(cav[:3]), form(bcdeter[::40]), js.datasets.load("norway")
    cav, bcdeter = form(cav), form(bcdeter)
    values = js.pseudo(js.kaplan_meier(cav, DEATH), 5, strata="sex")
    model = js.fit(bcdeter, INTERVALS, js.Weibull(), "chemo")
    bins = js.Binned("start", "stop", "events", "censored", entry=0.25)
    binned = js.fit_binned(form(norway), bins, js.Weibull(), "midpoint", "period")
    return [
        js.gee(values, cav, "donor_age + sex + ihd", missing="drop").predict("cif", 5, rows),
        js.cox(cav, DEATH, "log(donor_age + 1)", strata="sex").predict("cif", 5, rows),
        js.turnbull(bcdeter, INTERVALS, by="treat").masses,
        js.logrank(bcdeter, INTERVALS, "treat").summary(),
        js.weighted_km(cav, DEATH, ["donor_age"], 5, 2, "event").summary(),
        js.bin_records(cav, DEATH, [0, 5, 10], by="sex"),
        model.predict("survival", 20, arms, average=True),
        model.contrast("survival", 20, arms, arms),
        js.pseudo(model, 20).values,
        binned.mean_survival(form(norway[:1]), draws=100),
    ]


@pytest.mark.parametrize("form", FORMS)
def test_every_estimator_takes_every_frame(form, cav, bcdeter):
    expected = analyses(lambda frame: frame, cav, bcdeter)
    for found, wanted in zip(analyses(FORMS[form], cav, bcdeter), expected, strict=True):
        assert found.to_dict("split") == wanted.to_dict("split") or found.equals(wanted)


def test_values_and_grids_may_be_polars(cav):
    values = pd.DataFrame({"pseudo_10": cav["died"], "pseudo_5": cav["ill"]})
    expected = js.gee(values, cav, "female").params
    assert js.gee(pl.from_pandas(values), cav, "female").params.equals(expected)
    one = js.gee(pl.Series(cav["ill"]), cav, "female").params
    assert one.equals(js.gee(cav["ill"].to_numpy(), cav, "female").params)
    assert read_grid(pl.DataFrame({"n": [1, 2]})) == [{"n": 1}, {"n": 2}]


@pytest.mark.parametrize("form", ["polars", "arrow", "pandas"])
def test_types_keep_their_meaning(form):
    columns = {
        "dose": [decimal.Decimal(x) for x in ("1.5", "2.5", "4.0", "1.0", "3.5", "9.0")],
        "arm": pd.Categorical(list("bbaaab"), ["b", "a"], ordered=True),
    }
    data, values = pd.DataFrame(columns), np.array([0, 1, 1, 0, 1, 1])
    given = data if form == "pandas" else FORMS[form](data)
    if form == "polars":
        given = given.with_columns(pl.col("arm").cast(pl.String).cast(pl.Enum(["b", "a"])))
    expected = js.gee(values, data.astype({"dose": float}), "dose + arm").params
    assert list(expected.index) == ["Intercept", "dose", "arm[T.a]"]
    assert js.gee(values, given, "dose + arm").params.equals(expected)


def test_a_null_is_missing():
    data = pl.DataFrame(
        {"time": [1, 2, None], "died": [True, None, False], "arm": ["a", "b", None]}
    )
    for name in data.columns:
        with pytest.raises(js.DataError, match=f"{name}' is missing"):
            Table(data).require(name)


def test_an_exact_name_wins_and_a_doubtful_one_is_refused():
    table = Table(pd.DataFrame({"Age": [1], "AGE": [2]}))
    assert table.numbers("AGE").tolist() == [2]
    with pytest.raises(js.DataError, match="Several columns"):
        table.numbers("age")


def test_indicators_in_words():
    words = pd.DataFrame({"died": ["Yes", " no", "TRUE", "false", "Y", "1", False]})
    assert Table(words).indicator("died").tolist() == [1, 0, 1, 0, 1, 1, 0]


@pytest.mark.parametrize(
    "cell", ["03/04/2020", "2020-04-03", "3 Apr 2020", pd.Timestamp(2020, 4, 3)]
)
def test_a_date_in_place_of_a_time_names_the_option(cell):
    with pytest.raises(js.DataError, match=r"origin=.*unit="):
        Table(pd.DataFrame({"time": [cell]})).times("time")
