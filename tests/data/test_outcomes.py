import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from tests.cases import COLUMNS, DELAYED, OUTCOME, reference_fit


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"left": 3.0, "right": 2.0}, "reversed: column 'right' is before column 'left'"),
        ({"left": -1.0}, "'left' is negative"),
        ({"time": -1.0}, "'time' is negative"),
        ({"entry": -1.0}, "'entry' is negative"),
        ({"right": 99.0}, "Onset comes after death.*'right' exceeds 'time'"),
        ({"ill": 0, "left": 99.0}, "'left' exceeds 'time'"),
        ({"ill": 2}, "'ill' is neither 0 nor 1"),
        ({"died": -1}, "'died' is neither 0 nor 1"),
        ({"died": "maybe"}, "'died' is neither 0 nor 1"),
        ({"right": np.nan}, "'right' is missing"),
        ({"died": None}, "'died' is missing"),
        ({"time": np.inf}, "'time' is not a finite number"),
        ({"time": "8,1"}, "'time' is not a finite number"),
        ({"entry": 50.0}, "'time' is not after the entry"),
        ({"ill": 0, "left": 0.0, "entry": 2.0, "time": 2.0}, "'time' is not after the entry"),
        ({"count": 0.5}, "'count' is not a count"),
        ({"count": -1}, "'count' is not a count"),
    ],
)
def test_a_bad_row_is_named_with_a_remedy(cav, change, message):
    data = cav.assign(entry=0.0, count=1).astype(object)
    data.loc[3, list(change)] = list(change.values())
    with pytest.raises(js.DataError, match=rf"{message}.* in row 3\b.*\. [A-Z].*\.$"):
        js.fit(data, DELAYED, js.Weibull(), weights="count")


def test_repeated_labels_give_positions(cav):
    cav.loc[[4, 9], "ill"] = 7
    with pytest.raises(js.DataError, match="row positions 4, 9"):
        js.fit(cav.set_axis([1] * 622), OUTCOME, js.Weibull())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.iloc[:0], "no rows"),
        (lambda d: d.to_numpy(), "DataFrame"),
        (lambda d: d.rename(columns={"left": "Lft"}), "no column 'left'. Did you mean 'Lft'"),
        (lambda d: pd.concat([d, d["time"]], axis=1), "Several columns are called 'time'"),
        (lambda d: d.assign(time=pd.Timestamp("2020-01-01")), "'time' holds datetime"),
        (lambda d: d.assign(ill=0, died=0), "No events: nobody falls ill or dies"),
        (lambda d: d.assign(ill=1, left=0, right=0), "Everyone is ill at entry"),
    ],
)
def test_a_bad_frame_is_refused(cav, spoil, message):
    with pytest.raises(js.DataError, match=message):
        js.fit(spoil(cav), OUTCOME, js.Weibull())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": js.Weibull}, "A family must be"),
        ({"family": {"01": js.Weibull()}}, "keyed"),
        ({"formula": {"10": "female"}}, "keyed"),
        ({"effect": "additive"}, "Unknown effect"),
        ({"missing": "ignore"}, "Unknown missing"),
        ({"restarts": -1}, "restarts"),
        ({"outcome": "time"}, "IllnessDeath"),
        ({"outcome": js.IllnessDeath(*COLUMNS, entry=-1)}, "entry must be"),
    ],
)
def test_a_bad_option_is_refused(cav, options, message):
    with pytest.raises(js.DataError, match=message):
        js.fit(cav, **{"outcome": OUTCOME, "family": js.Weibull()} | options)


def test_column_types_do_not_matter_and_the_input_is_untouched(cav):
    data = cav.convert_dtypes().assign(ill=cav["ill"] == 1, died=cav["died"].astype("category"))
    before = data.copy()
    assert js.fit(data, OUTCOME, js.Weibull()).loglik == reference_fit("cav weibull").loglik
    pd.testing.assert_frame_equal(data, before)


def test_the_data_set_comes_with_its_credit(cav):
    assert (len(cav), cav["ill"].sum(), cav["ihd"].isna().sum()) == (622, 225, 8)
    assert "Sharples" in cav.attrs["credit"]
    with pytest.raises(js.DataError, match="'cav'"):
        js.datasets.load("lung")
