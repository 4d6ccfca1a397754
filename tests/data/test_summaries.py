"""New rows never decide a summary of the data, and a term needs only the values that it uses."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.data.formula import Formula
from jaxsurv.data.table import Table
from jaxsurv.results.document import VERSIONED
from jaxsurv.results.stored_formula import restore_design, store_design
from tests.cases import FOLLOWED, trial

X, Z = np.array([0.0, 3, 1, 8, 0, 5, 2, 13]), np.array([4.0, 1, 7, 2, 9, 3, 6, 5])
DATA = pd.DataFrame({"x": X, "z": Z, "arm": list("abababab")})
GAPS = pd.DataFrame(
    {
        "treated": [0, 1, 1, 0, 1, 0],
        "dose": [None, 2, 5, None, 11, None],
        "drug": [None, "a", "b", None, "a", None],
        "kept": [None, True, False, None, True, None],
    }
)


def fitted(text, data=DATA, missing=None):
    formula, table = Formula(text), Table(data, missing)
    formula.require(table)
    return formula.fit(table)


def saved(design):
    return restore_design(json.loads(json.dumps(store_design(design))))


def check_each_row_alone(design, data, expected):
    for k in range(len(data)):
        assert design.matrix(Table(data.iloc[[k]]))[0, 0] == pytest.approx(expected[k])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ifelse(x == 0, median(x), x)", np.where(X == 0, 2.5, X)),
        ("I(x - x.mean())", X - 4),
        ("I(x / max(x))", X / 13),
        ("C(x > np.median(x))", X > 2.5),
        ("I(x.clip(upper=x.quantile(0.5)))", X.clip(max=2.5)),
        ("I(x * (x / 3).mean().round(1))", X * 1.3),
        ("I(x * mean(arm == 'a'))", X / 2),
        ("I(np.max([x, z], axis=0) - np.min([x, z]))", np.maximum(X, Z)),
        ("center(minimum(x, x.median()))", X.clip(max=2.5) - 13 / 8),
    ],
)
def test_a_summary_is_that_of_the_fit(text, expected):
    design, (found,) = fitted(text)
    assert found == pytest.approx(1.0 * expected)
    assert store_design(design)[VERSIONED] == 3
    for each in (design, saved(design)):
        check_each_row_alone(each, DATA, found)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("I(x - x[arm == 'b'].mean())", X - 29 / 4),
        ("I(x - z.iloc[0])", X - 4),
        ("I(x - z[2])", X - 7),
        ("I(x / len(x))", X / 8),
        ("np.digitize(z, np.percentile(z, [25, 75]))", (Z > 2.75) * 1 + (Z > 6.25)),
        ("I(x - x.rank().mean())", X - 4.5),
    ],
)
def test_so_is_one_that_only_a_program_may_use(text, expected):
    check_each_row_alone(fitted(text)[0], DATA, expected)


@pytest.mark.parametrize(
    "text",
    [
        "{x.rank()}",
        "ifelse(x == 2, z.cumsum(), x)",
        "ifelse(x == 2, z.groupby(arm).transform('mean'), x)",
        "I(x + isin(x, z) / 2)",
        "I(arm.astype('category').cat.codes)",
        "`x - mean(x)`",
    ],
)
def test_what_cannot_be_kept_gives_no_prediction(text):
    design, _ = fitted(text)
    with pytest.raises(js.DataError, match="new rows"):
        design.matrix(Table(DATA.head(2)))


def test_a_file_without_its_summaries_opens_and_does_not_predict():
    stored = store_design(fitted("ifelse(x == 0, median(x), x)")[0])
    del stored["summaries"]
    with pytest.raises(js.DataError, match="fit it again"):
        restore_design(stored).matrix(Table(DATA))


def test_knots_that_were_saved_need_no_summary():
    design, matrix = fitted("bs(z, knots=[z.median()], degree=1)")
    stored = store_design(design)
    del stored["summaries"]
    assert restore_design(stored).matrix(Table(DATA.head(2))) == pytest.approx(matrix[:, :2])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ifelse(treated == 1, dose, 0)", [0, 2, 5, 0, 11, 0]),
        ("ifelse(treated == 0, 0, ifelse(drug == 'a', 1, 2))", [0, 1, 2, 0, 1, 0]),
        ("I((treated == 1) & (dose > 3))", [0, 0, 1, 0, 1, 0]),
        ("I((dose > 3) | (treated == 0))", [1, 0, 1, 1, 1, 1]),
        ("I(treated & ~kept)", [0, 0, 1, 0, 0, 0]),
        ("ifelse(isnan(dose), median(dose), dose)", [5, 2, 5, 5, 11, 5]),
        ("I(dose.fillna(dose.mean()))", [6, 2, 5, 6, 11, 6]),
        ("isnan(kept)", [1, 0, 0, 1, 0, 1]),
    ],
)
@pytest.mark.parametrize("nullable", [False, True])
def test_a_value_that_is_not_used_may_be_missing(text, expected, nullable):
    data = GAPS.convert_dtypes() if nullable else GAPS
    design, (found,) = fitted(text, data, "drop")
    assert found.tolist() == Table(data).numbers(text).tolist() == expected
    check_each_row_alone(saved(design), data, expected)


@pytest.mark.parametrize(
    "text",
    [
        "ifelse(treated == 0, dose > 3, 1)",
        "ifelse(dose > 3, 1, 0)",
        "I((treated == 0) & (dose > 3))",
        "I((treated == 1) | ~kept)",
        "I(treated * (drug == 'a'))",
    ],
)
def test_one_that_is_used_may_not(text):
    for read in (lambda: fitted(text, GAPS), lambda: Table(GAPS).numbers(text)):
        with pytest.raises(js.DataError, match="missing in rows 0, 3, 5"):
            read()


def test_a_new_row_needs_the_branch_that_it_takes():
    design, _ = fitted("ifelse(treated == 1, dose > 3, 0)", GAPS)
    with pytest.raises(js.DataError, match="'dose' is missing in row 3"):
        design.matrix(Table(GAPS.assign(treated=[0, 1, 1, 1, 1, 0])))


def test_arrays_know_the_branch_that_is_taken():
    data = {k: GAPS[k].to_numpy(float) for k in ("treated", "dose")}
    values, term = np.array([0, 1, 1, 1, 0, 0.5]), "ifelse(treated == 1, dose > 3, 0)"
    assert js.gee_arrays(values, data, term).params[term] == pytest.approx(0.5 - 2.5 / 4)


def test_a_constant_is_blamed_only_where_it_is_the_cause():
    assert saved(fitted("I(x - year)", DATA.assign(year=2))[0]).names == ("I(x - year)",)
    with pytest.raises(js.DataError, match="constant once the 3 rows with missing values"):
        fitted("treated + dose", GAPS, "drop")
    with pytest.raises(js.DataError, match=r"'C\(x > 99\)' is constant"):
        fitted("z + C(x > 99)")


def test_estimators_keep_the_rows_that_need_no_value():
    whole = trial().assign(dose=lambda d: d["x"] * d["arm"])
    data = whole.assign(dose=whole["x"].where(whole["arm"] == 1))
    found = js.cox(data, FOLLOWED, "ifelse(arm == 1, dose, 0)", missing="drop")
    expected = js.cox(whole, FOLLOWED, "dose").predict("cif", 2, whole.head(4))
    pd.testing.assert_frame_equal(found.predict("cif", 2, data.head(4)), expected)


def test_strata_are_not_cut_at_the_median_of_new_rows():
    model = js.cox(data := trial(), FOLLOWED, "arm", strata="x > median(x)")
    with pytest.raises(js.DataError, match="would be taken from the new rows"):
        model.predict("cif", 2, data.head(4))
