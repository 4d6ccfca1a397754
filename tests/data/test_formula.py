import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.data.formula import Formula
from jaxsurv.data.table import Table


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    age = rng.integers(20, 90, 30)
    return pd.DataFrame(
        {
            "age": age.astype("int8"),
            "months": age * 12,
            "scale": rng.random(30),
            "body mass": rng.random(30),
            "arm": ["a", "b", "c"] * 10,
            "stage": pd.Categorical(["late", "early"] * 15, ["unused", "late", "early"]),
            "site": [1, 1, 2, 3, 3] * 6,
            "typed": [*map(str, age[:-1]), "unknown"],
            "one": 1,
            "same": "x",
        }
    )


def design_of(text, data):
    formula, table = Formula(text), Table(data)
    formula.require(table)
    return formula.fit(table)


def test_terms(data):
    text = "arm + stage + C(site) + I(age**2) + np.log(`body mass`) + scale + {age.clip(50)}"
    design, matrix = design_of(text, data)
    age = data["age"].astype(float)
    expected = {
        "arm[T.b]": data["arm"] == "b",
        "arm[T.c]": data["arm"] == "c",
        "stage[T.early]": data["stage"] == "early",
        "C(site)[T.2]": data["site"] == 2,
        "C(site)[T.3]": data["site"] == 3,
        "I(age ** 2)": age**2,
        "np.log(`body mass`)": np.log(data["body mass"]),
        "scale": data["scale"],
        "age.clip(50)": age.clip(50),
    }
    assert design.names == tuple(expected)
    assert matrix == pytest.approx(np.array(list(expected.values()), float))


def test_levels_and_transforms_are_frozen(data):
    design, matrix = design_of(
        "arm * center(age) + C(site, contr.treatment(3)) + stage + bs(`body mass`, df=4)", data
    )
    rows = data.iloc[[4]].assign(stage="late", site=3.0)
    assert design.matrix(Table(rows)) == pytest.approx(matrix[:, [4]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arm": "d"}, "'arm' has a level that the fit did not see"),
        ({"site": 4}, "level that the fit did not see"),
        ({"age": "old"}, "'age' is not a finite number"),
        ({"age": np.nan}, "'age' is missing"),
    ],
)
def test_bad_new_rows_are_refused(data, change, message):
    design, _ = design_of("arm + C(site) + age", data)
    with pytest.raises(js.DataError, match=message):
        design.matrix(Table(data.head(2).assign(**change)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age + arm + months", "Terms 'age', 'months' are collinear"),
        ("age + one", "'one' is constant"),
        ("age + same", "'same' is constant"),
        ("agee", "no column 'agee'. Did you mean 'age'"),
        ("log(agee)", "no column 'agee'"),
        ("age +", "Cannot read"),
        ("nothing(age)", "Cannot evaluate"),
        ("site ~ age", "right-hand side only"),
        ("0 + age", "intercept"),
        ("log(site - 1)", r"'log\(site - 1\)' is not finite in rows 0, 1, 5"),
        ("typed", r"mostly holds numbers, but has text in row 29 \(first: 'unknown'\)"),
    ],
)
def test_bad_formulas_are_refused(data, text, message):
    with pytest.raises(js.DataError, match=message):
        design_of(text, data)
