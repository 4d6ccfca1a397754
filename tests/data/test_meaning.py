"""A formula, or an expression in place of a column, means what it says."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.cli.main import main
from jaxsurv.data.formula import Formula
from jaxsurv.data.table import Table
from jaxsurv.results.document import VERSIONED
from jaxsurv.results.stored_formula import restore_design, store_design
from tests.cases import FOLLOWED, trial

DATA = trial().assign(f=lambda d: d["a"] == 1, g=lambda d: d["b"] == 1)
NAMED = DATA.assign(
    **dict.fromkeys(["center", "log", "np", "meal.cal", "tumor.size", "my x", "lambda"], DATA["x"])
)
A, B, X, SITE = (DATA[name].to_numpy(float) for name in ("a", "b", "x", "site"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("I((a > 0) + (b > 0))", A + B),
        ("I(f + g)", A + B),
        ("{f - g}", A - B),
        ("I(-f)", -A),
        ("np.add(f, g)", A + B),
        ("I(isin(a, [1]) + (f & g))", A + A * B),
        ("I(x * exp(f))", X * np.exp(A)),  # NumPy would take it in half precision
        ("maximum(a, b, x - 2)", np.max([A, B, X - 2], axis=0)),
        ("np.minimum(2, x, site)", np.min([X, SITE], axis=0).clip(max=2)),
        ("np.maximum.reduce([a, x - 2])", np.maximum(A, X - 2)),
        ("logical_or(f, g, x > 2)", A + B + (X > 2) > 0),
        ("pmax(a, x - 2)", np.maximum(A, X - 2)),
        ("ifelse(f, x, 0)", A * X),
        ("log(x, 2)", np.log2(X)),
        ("log(meal.cal)", np.log(X)),
        ("I(tumor.size * 2)", 2 * X),
        ("I(meal.cal.clip(2))", X.clip(2)),
        ("scale(Q('my x'))", (X - X.mean()) / X.std(ddof=1)),
        ("center(center)", X - X.mean()),
        ("log(1 + lambda)", np.log1p(X)),
        ("log(`lambda`)", np.log(X)),
        ("log(log)", np.log(X)),
        ("I(center(x) * center(x))", (X - X.mean()) ** 2),
        ("factor(a)", A),
    ],
)
def test_a_term_has_its_value_at_the_fit_in_new_rows_and_once_saved(text, expected):
    before = NAMED.copy()
    design, (found,) = Formula(text).fit(Table(NAMED))
    assert found == pytest.approx(1.0 * expected, abs=1e-13)
    designs = (
        [design]
        if "np.add" in text or "reduce" in text
        else [design, restore_design(store_design(design))]
    )
    for each in designs:
        assert each.matrix(Table(NAMED.iloc[:3]))[0] == pytest.approx(found[:3], abs=1e-13)
    pd.testing.assert_frame_equal(NAMED, before)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("x + x^2", r"I\(x\*\*2\)"),
        ("a + x**2", r"I\(x\*\*2\)"),
        ("x * x", r"I\(x\*\*2\)"),
        ("x - 50", r"I\(x - 50\)"),
        ("x - site", r"I\(x - site\)"),
        ("x / 10", r"I\(age / 10\)"),
        ("I(x^2)", r"power with \*\*"),
        ("I(x^site)", r"power with \*\*"),
        ("x + strata(a)", 'strata="a"'),
        ("x + cluster(site)", 'cluster="site"'),
        ("as.factor(a)", r"C\(x\)"),
        ("ns(x, 3)", r"cr\(x, df"),
        ("max(a, b)", "maximum"),
        ("I(a == 1 & b == 1)", "in brackets"),
        ("sqrt(x, site)", "takes 1 argument"),
    ],
)
def test_what_would_mean_something_else_gets_our_spelling(text, advice):
    with pytest.raises(js.DataError, match=advice):
        Formula(text).fit(Table(DATA))


def test_a_formula_saved_as_plain_python_keeps_the_meaning_that_was_fitted():
    stored = store_design(Formula("I(f + g)", verbatim=True).fit(Table(DATA))[0])
    assert VERSIONED not in stored
    assert restore_design(stored).matrix(Table(DATA))[0] == pytest.approx(np.maximum(A, B))


def test_an_expression_stands_for_any_column():
    coded = DATA.assign(status=DATA["d"] + 1, days=DATA["t"] * 365, word=np.where(A, "u", "v"))
    outcome = js.RightCensored("days / 365", "status == 2", entry="0 * days")
    found = js.cox(coded, outcome, "arm", strata="word == 'u'", weights="1 + (b > 0)")
    expected = js.cox(DATA.assign(w=1 + B), FOLLOWED, "arm", strata="a", weights="w")
    assert found.params["arm"] == pytest.approx(expected.params["arm"], abs=1e-10)
    risks = (each.predict("cif", 2, coded.head(3))["estimate"] for each in (found, expected))
    np.testing.assert_allclose(*risks)


def test_a_column_wins_over_an_expression():
    assert Table(DATA.assign(**{"a + b": 7})).numbers("a + b")[0] == 7


@pytest.mark.parametrize("dtype", [float, "Int64", object, "category"])
@pytest.mark.parametrize("text", ["s == 2", "~(s != 2)", "isin(s, [2])", "where(s == 2, 1, 0)"])
def test_a_missing_code_is_not_taken_for_censored(text, dtype):
    data = pd.DataFrame({"t": [1, 2, 3], "s": pd.Series([2, None, 1]).astype(dtype)})
    with pytest.raises(js.DataError, match="missing in row 1"):
        js.kaplan_meier(data, js.RightCensored("t", text))
    curve = js.kaplan_meier(data, js.RightCensored("t", text), missing="drop")
    assert curve.predict("survival", 1)["estimate"].item() == 0.5


def test_a_value_may_be_missing_in_the_branch_that_is_not_taken():
    data = pd.DataFrame({"d": [1, 0], "death": [2, None], "end": [None, 5]})
    assert [*Table(data).times("where(d == 1, death, end)")] == [2, 5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("d == '1'", "like with like"),
        ("stats == 2", "no column 'stats'"),
        ("follow-up", "no column 'follow-up'"),
        ("d.apply(abs) == 1", "not allowed"),
        ("d.max()", "one value for each row"),
        ("d + 1", r"as in '`d \+ 1` == 2'|which code means yes"),
    ],
)
def test_a_bad_expression_is_refused(text, message):
    with pytest.raises(js.DataError, match=message):
        js.kaplan_meier(DATA, js.RightCensored("t", text))


def test_the_command_line_takes_one_too(tmp_path, capsys):
    DATA.assign(d=DATA["d"] + 1).to_csv(path := tmp_path / "coded.csv", index=False)
    main(
        [
            "fit",
            str(path),
            "--time",
            "t",
            "--event",
            "d == 2",
            "--family",
            "cox",
            "--formula",
            "arm",
            "--json",
        ]
    )
    report, model = json.loads(capsys.readouterr().out), js.cox(DATA, FOLLOWED, "arm")
    assert report["coefficients"][0]["estimate"] == pytest.approx(model.params["arm"])
    assert report["likelihood_ratio"]["statistic"] == pytest.approx(
        model.likelihood_ratio().statistic
    )
    assert report["proportionality"][-1]["term"] == "GLOBAL"


def test_it_warns_if_no_row_has_the_code_for_censored():
    coded, outcome = DATA.assign(cause=DATA["d"] + 1), js.CompetingRisks("t", "cause")
    with pytest.warns(js.FitWarning, match="code for censored, 0"):
        curve = js.aalen_johansen(coded, outcome)
    assert "code for censored" in curve.notes[0]
    assert not js.aalen_johansen(coded, js.CompetingRisks("t", "cause", None)).notes
