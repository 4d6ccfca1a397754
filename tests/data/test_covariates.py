"""New rows mean what they meant at the fit, whatever type they come in."""

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js

CODES = np.arange(60) % 3 + 1
X = np.random.default_rng(0).normal(size=60)
THREE = {
    "integers": lambda codes: codes,
    "floats": lambda codes: codes.astype(float),
    "nullable": lambda codes: pd.array(codes, "Int64"),
    "categories": lambda codes: pd.Categorical(codes),
    "reordered": lambda codes: pd.Categorical(codes, [3, 9, 1, 2], ordered=True),
    "digits": lambda codes: codes.astype(str),
}
TWO = {
    "integers": lambda flags: flags.astype(int),
    "floats": lambda flags: flags.astype(float),
    "flags": lambda flags: flags,
    "nullable": lambda flags: pd.array(flags, "boolean"),
    "categories": lambda flags: pd.Categorical(flags.astype(int)),
}


def check(formula, fitted, forms, values, truth, path):
    """The data lie on the model, so each prediction is known."""
    model = js.gee(
        truth + 1e-9 * np.cos(np.arange(60)), pd.DataFrame({"g": fitted, "x": X}), formula
    )
    model.save(path)
    for form in forms.values():
        for rows in (slice(6), slice(2, 3)):
            newdata = pd.DataFrame({"g": form(values[rows]), "x": X[rows]})
            for each in (model, js.load(path)):
                found = each.predict("cif", 0, newdata)["estimate"]
                np.testing.assert_allclose(found, truth[rows], atol=1e-7)


@pytest.mark.parametrize(
    ("formula", "form"),
    [("g * x", "categories"), ("g * x", "reordered"), *(("C(g) * x", form) for form in THREE)],
)
def test_a_factors_codes(formula, form, tmp_path):
    truth = np.array([0, 0.2, 0.7, 0.3])[CODES] + np.array([0, 0.01, -0.02, 0.05])[CODES] * X
    check(formula, THREE[form](CODES), THREE, CODES, truth, tmp_path / "m.json")


@pytest.mark.parametrize("formula", ["g + x", "C(g) + x", "I(g == 1) + x"])
@pytest.mark.parametrize("form", TWO)
def test_true_is_one(formula, form, tmp_path):
    flags = CODES == 3
    check(formula, TWO[form](flags), TWO, flags, 0.2 + 0.5 * flags + X / 100, tmp_path / "m.json")


@pytest.mark.filterwarnings("ignore:The prediction .* is not a possible value")
def test_words_are_matched_as_they_are_written():
    def risk(fitted, value):
        model = js.gee(CODES / 4 + 1e-9 * X, pd.DataFrame({"g": fitted}), "g")
        return model.predict("cif", 0, pd.DataFrame({"g": [value]}))["estimate"].item()

    assert risk(np.array(["", "3a", "2", "X"])[CODES], 2) == pytest.approx(0.5)
    assert risk(np.where(CODES == 3, "yes", "no"), "YES") == pytest.approx(0.75)
    assert risk((CODES == 3).astype(int), "Y") == pytest.approx(0.75)
    with pytest.raises(js.DataError, match="level that the fit did not see"):
        risk(np.where(CODES == 3, "yes", "no"), 1)  # which some studies use for no
    with pytest.warns(js.FitWarning, match="was 0 or 1 in the fit, but is 2"):
        risk((CODES == 3).astype(int), 2)


@pytest.mark.parametrize(
    "term", ["g == 'yes'", "1 != word", "word.isin([1, 2])", "np.isin(g, ['a'])", "g.eq('1')"]
)
def test_a_comparison_that_is_never_true_is_refused(term):
    data = pd.DataFrame({"g": CODES, "word": np.where(X > 0, "yes", "no"), "x": X})
    with pytest.raises(js.DataError, match="compare like with like"):
        js.gee(CODES / 4, data, f"I(({term}) | (x > 1))")


def test_a_share_for_a_flag_and_an_infinity_under_a_transform():
    data = pd.DataFrame({"g": CODES == 3, "x": X})
    model = js.gee(0.2 + 0.4 * (CODES == 3) + 0.1 * (X > 0) + 1e-9 * X, data, "g + I(x > 0)")
    found = model.predict("cif", 0, pd.DataFrame({"g": [0.5], "x": [np.inf]}))
    assert found["estimate"].item() == pytest.approx(0.5)
