import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.data.formula import Formula
from jaxsurv.data.table import Table
from jaxsurv.data.terms import transforms
from jaxsurv.data.terms.computing import named
from jaxsurv.data.terms.parsing import text_of

AGE = np.array([20.0, 31, 45, 52, 68, 77])
DATA = pd.DataFrame({"age": AGE, "arm": list("ababcc")})


def terms(text, data=DATA):
    return Formula(text).restricted().fit(Table(data))[1]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("log(Q('age'))", np.log(AGE)),
        ("np.sqrt(age / 10)", np.sqrt(AGE / 10)),
        ("I(-(age - 50) ** 2)", -((AGE - 50) ** 2)),
        ("{(age > 30) & (age <= 52)}", [0, 1, 1, 1, 0, 0]),
        ("I(arm.isin(['a', 'c']).astype(int))", [1, 0, 1, 0, 1, 1]),
        ("where(arm == 'b', age, 0)", AGE * [0, 1, 0, 1, 0, 0]),
        ("I(age - age.mean())", AGE - AGE.mean()),
        ("exp10(age / 50)", 10 ** (AGE / 50)),  # formulaic's own is x to the power 10
    ],
)
def test_listed_transforms(text, expected):
    np.testing.assert_allclose(terms(text)[0], expected)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "I(open('x'))",
        "eval('age')",
        "np.load('x.npy')",
        "np.lib.npyio.load(age)",
        "I(age.to_csv('x'))",
        "I(age.__class__)",
        "I(age.map(print))",
        "I(age.astype('object'))",
        "I([x for x in age])",
        "I((lambda: age)())",
        "I(age[0])",
        "I((x := age))",
        "I(f'{age}')",
        "I(__FORMULAIC_SPEC__)",
        "log(*[age])",
        "log(age, **{})",
        "center(age, _state=age)",
        "I(age + 9 ** 9 ** 9)",
        "I(arm == 'a' * 10 ** 12)",
        "I(age + (1 << 10 ** 12))",
        "log(`age` + print('`'))",
        "age + I(log(print(1)).mean())",
        "I(age + max([1], key=abs))",
        "I(age.clip(0, 1, inplace=True))",
        "np.clip(age, 0, 1, age)",
        "sqrt(age, dtype='O')",
    ],
)
def test_anything_else_is_refused_before_it_runs(text):
    with pytest.raises(js.DataError, match=r"is not allowed|Cannot read formula"):
        Formula(text).restricted()


def test_python_formulas_are_not_restricted():
    assert Formula("np.arcsinh(age)").fit(Table(DATA))[1][0].tolist() == np.arcsinh(AGE).tolist()


@pytest.mark.parametrize(
    "name", ["âge", "a\u0302ge", "donor age", "µg", "donor's age", "age (år)", "2nd age", "a.ge"]
)
@pytest.mark.parametrize("form", ["`{}`", "log(`{}`)", "center(`{}`)"])
def test_names_with_spaces_and_accents(name, form):
    found = terms(form.format(name), DATA.rename(columns={"age": name}))
    np.testing.assert_array_equal(found, terms(form.format("age")))


def test_an_accent_needs_no_backticks_and_a_space_says_that_it_does():
    data = DATA.rename(columns={"age": "A\u0302GE"})
    np.testing.assert_array_equal(terms("âge + log(âge)", data), terms("age + log(age)"))
    with pytest.raises(js.DataError, match="backticks"):
        Formula("donor age + sex")


def test_columns_that_differ_in_punctuation_keep_their_own_centres():
    data = pd.DataFrame({"dose 1": [1.0, 2, 6], "dose-1": [10.0, 40, 10]})
    _, matrix = Formula("center(`dose 1`) + center(`dose-1`)").fit(Table(data))
    assert matrix.tolist() == [[-2, -1, 3], [-10, 20, -10]]


@pytest.mark.parametrize(
    ("first", "second"),
    [("age at dx 2", "age at dx"), ("CD4+", "CD4-"), ("e", "center"), ("a)", "it's"), ("in", "1")],
)
def test_names_that_are_alike_or_awkward_are_told_apart(first, second):
    data = pd.DataFrame({first: AGE, second: AGE**2})
    design, found = Formula(f"center(`{first}` - `{second}`) + `{first}`").fit(Table(data))
    np.testing.assert_allclose(found, [AGE - AGE**2 - np.mean(AGE - AGE**2), AGE])
    assert design.names == (f"center(`{first}` - `{second}`)", first)


def test_a_word_in_quotes_is_not_the_column_of_that_name():
    assert terms("I(`a` == 'a')", DATA.rename(columns={"arm": "a"})).tolist() == [
        [1, 0, 1, 0, 0, 0]
    ]


@pytest.mark.parametrize("text", ["{age / 10}", "log(`a b`)", "`a b`", r"`a\`b`", "age", "{-age}"])
def test_a_factor_can_be_written_again(text):
    (factor,) = Formula(text).parsed[1].factors
    assert text_of(factor) == text


def test_arrays_take_backticks_in_a_function():
    data, term = {"dose mg": AGE, "t": AGE[::-1] % 7 + 1, "d": np.ones(6)}, "log(`dose mg`)"
    slope = np.polyfit(np.log(AGE), data["t"] / 10, 1)[0]
    assert js.gee_arrays(data["t"] / 10, data, term).params[term] == pytest.approx(slope)
    outcome, logged = js.RightCensored("t", "d"), data | {"x": np.log(AGE)}
    found, expected = (js.fit_arrays(logged, outcome, js.Exponential(), [x]) for x in (term, "x"))
    assert found.params[term] == pytest.approx(expected.params["x"])


@pytest.mark.parametrize(
    ("text", "said", "unsaid"),
    [("`donor age` + ", "Cannot read", "backticks"), ("age + follow-up", "`follow-up`", "Cannot")],
)
def test_advice_fits_the_mistake(text, said, unsaid):
    with pytest.raises(js.DataError, match=said) as caught:
        Formula(text)
    assert unsaid not in str(caught.value)


def test_every_listed_name_exists():
    of_numpy = [f"np.{name}" for name in transforms.OF_NUMPY]
    for name in {*transforms.TRANSFORMS, *transforms.FUNCTIONS, *of_numpy} - {"Q"}:
        assert named(name, np, False) is not None
    assert all(hasattr(pd.Series, name) for name in transforms.METHODS)
    for name in transforms.CONTRASTS:
        assert len(terms(f"C(arm, {name}())")) == 2
