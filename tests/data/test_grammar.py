"""Formulas at random: a sound one has its value, and any other is refused. Nothing is evaluated."""

import contextlib
import random

import formulaic
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.data.formula import Formula
from jaxsurv.data.table import Table
from jaxsurv.data.terms import transforms
from jaxsurv.results.stored_formula import restore_design, store_design
from tests.saving.without_eval import evaluations

NAMES = ("x", "x 2", "x+", "x-", "log", "it's (x)")
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(12, len(NAMES))), columns=NAMES)
DATA = DATA.assign(arm=list("abc") * 4)
OPERATIONS = {
    "({} + {})": np.add,
    "({} - {})": np.subtract,
    "({} * {})": np.multiply,
    "(({} > {}) + ({} > 0))": lambda a, b, c: 1.0 * (a > b) + (c > 0),
    "ifelse({} < 0, {}, {})": lambda a, b, c: np.where(a < 0, b, c),
    "pmax({}, {}, {})": lambda *parts: np.max(parts, axis=0),
    "np.tanh({})": np.tanh,
    "center({})": lambda a: a - a.mean(),
    "({} / (1 + median(abs({}))))": lambda a, b: a / (1 + np.median(abs(b))),
    "({}).clip(-1, 1)": lambda a: a.clip(-1, 1),
}
LEAVES = [
    *("x", "`x 2`", "log", "1", "arm", "0", "-1", "2.5", "999", "10**18", "1e308", "None", "True"),
    *("'a'", "'%999999999999d'", "'to_csv'", "'O'", "int", "np.inf", "contr.sum", "exec", "np"),
]
CALLED = [
    *(*transforms.TRANSFORMS, *transforms.FUNCTIONS, *transforms.CONTRASTS, *transforms.ALIASES),
    *("eval", "exec", "getattr", "np.load", "_counted", "I", "I", "C", "bs", "max"),
]
SIGNS = [*"+-*/:^%&|~<>()[]{}`'\",.=\\ \n\0", "**", "==", "%in%", "lambda", "for", "_0"]


def sound_term(rng, depth):
    """Its text and its value."""
    if not depth:
        return f"`{(name := rng.choice(NAMES))}`", DATA[name].to_numpy()
    form = rng.choice([*OPERATIONS])
    parts = [sound_term(rng, rng.randrange(depth)) for _ in range(form.count("{}"))]
    return form.format(*(text for text, _ in parts)), OPERATIONS[form](*(x for _, x in parts))


def any_term(rng, depth):
    if not depth:
        return rng.choice(LEAVES[: rng.choice([4, 4, len(LEAVES)])])
    parts = [any_term(rng, rng.randrange(depth)) for _ in range(3)]
    keyword = f"{rng.choice([*transforms.KEYWORDS, 'key', 'out'])}={parts[2]}"
    rest = ", ".join([*parts[1 : rng.choice([1, 1, 2, 3])], *[keyword] * (rng.random() < 0.2)])
    return rng.choice(
        [
            *[f"{rng.choice(CALLED)}({parts[0]}, {rest})"] * 3,
            f"({parts[0]}).{rng.choice([*transforms.METHODS, 'apply', 'pipe'])}({rest})",
            f"({parts[0]} {rng.choice(['+', '*', '**', '%', '&', '==', '<'])} {parts[1]})",
            f"[{parts[0]}, {rest}]",
        ]
    )


def any_formula(rng):
    terms = [rng.choice(["`x+`", "arm"]), f"{{{any_term(rng, rng.randint(1, 3))}}}"]
    letters = list(rng.choice([" + ", ":", " * "]).join(terms))
    for _ in range(rng.choice([0, 0, 0, 1, 3])):
        place = rng.randrange(len(letters))
        letters[place : place + rng.randrange(2)] = [rng.choice(SIGNS)]
    return "".join(letters)


def try_formula(text, verbatim):
    """Whether it could be computed. It may only be refused, and leaves the data as they were."""
    data = DATA.copy()
    with contextlib.suppress(js.DataError):
        Table(data).column(text.partition("{")[2][:-1])
    try:
        design, _ = Formula(text, verbatim, verbatim).restricted().fit(Table(data))
        restore_design(store_design(design)).matrix(Table(data.head(2)))
    except js.DataError:
        return False
    finally:
        assert data.equals(DATA)
    return True


@pytest.fixture
def evaluated():
    assert try_formula(
        "C(arm, contr.poly) + bs(x, df=3) + cr(log, df=3, constraints='center')", False
    )
    with evaluations() as seen:  # after the imports, which evaluate their own code
        yield seen


def test_the_watch_sees_formulaics_own_evaluation(evaluated):
    formulaic.model_matrix("I(x + 1)", DATA)
    assert evaluated


def test_a_sound_term_has_its_value_in_any_row_and_once_saved(evaluated):
    rng = random.Random(0)
    for _ in range(15):
        text, expected = sound_term(rng, 3)
        if np.ptp(expected) > 1e-6:
            design, (found,) = Formula(f"I({text})").fit(Table(DATA))
            assert found == pytest.approx(expected), text
            again = restore_design(store_design(design)).matrix(Table(DATA.iloc[[5]]))
            assert again.item() == pytest.approx(expected[5]), text
    assert not evaluated


@pytest.mark.filterwarnings("ignore")
def test_any_text_is_computed_or_refused(evaluated):
    rng = random.Random(0)
    computed = [try_formula(any_formula(rng), rng.random() < 0.3) for _ in range(250)]
    assert 10 < sum(computed) < 200
    assert not evaluated


@pytest.mark.parametrize(
    "text",
    [
        "(x + arm + log)**99",
        "*".join(f"log(x + {k})" for k in range(40)),
        ":".join(f"C(x > {k / 100})" for k in range(40)),
        "bs(x, df=500):bs(log, df=500)",
        "poly(x, abs(10**9))",
        "bs(x, None, None, 10**9)",
        "poly(poly(x, 900, True), 900, True)",
        "I(x + I(9) ** I(9) ** I(9) ** I(9))",
        "I(arm * 10**12)",
        "I(x + I('a') * 10**12)",
        "I(" + "-" * 10_000 + "x)",
        "(" * 10_000 + "x",
    ],
    ids=lambda text: text[:30],
)
def test_a_short_text_cannot_fill_the_memory(text):
    assert not try_formula(text, False)


@pytest.mark.parametrize(
    "text",
    [
        "I(x.apply('to_csv'))",
        "I(x.apply(func='to_csv'))",
        "I(x.pipe(np.log))",
        "I(x.values.tobytes())",
        "I(np.ma.log(x))",
        "I(np.add.__class__(x))",
        "I(getattr(x, 'abs')())",
    ],
)
def test_a_program_too_names_only_what_is_listed(text):
    with pytest.raises(js.DataError, match="is not allowed"):
        Formula(text).fit(Table(DATA))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("I(arm.map({'a': 0, 'b': 1, 'c': 5}))", [0, 1, 5]),
        ("I(arm.str.upper().str.contains('B'))", [0, 1, 0]),
        ("np.select([arm == 'a', arm == 'b'], [3, 4], 7)", [3, 4, 7]),
        ("I(x.apply(np.arctan).values)", np.arctan(DATA["x"][:3])),
        ("ifelse(arm == 'c', 'late', 'early')", [0, 0, 1]),
        ("poly(x, 2, raw=True)[:, 1]", DATA["x"][:3] ** 2),
    ],
)
def test_the_longer_lists_of_a_program(text, expected):
    design, _ = Formula(text).fit(Table(DATA))
    assert design.matrix(Table(DATA.head(3)))[0] == pytest.approx(np.array(expected))
