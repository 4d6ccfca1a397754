"""Saved models: the same numbers, no subjects, no code, and old files that still open."""

import functools
import json
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.data.cohort import Sampling, read_cohort
from jaxsurv.parametric.cohort_likelihood import CohortLikelihood, FitPlan
from jaxsurv.parametric.prediction import Population
from jaxsurv.parametric.specification import ModelSpec
from jaxsurv.parametric.stored_hazards import restore_structure, store_structure
from jaxsurv.results.document import checksum
from tests.cases import INTERVALS, quietly
from tests.saving import examples
from tests.saving.examples import DEATH, DONORS, QUESTIONS, answers, loaded

VERSION_1 = Path(__file__).parent / "version_1"


@functools.cache
def model_of(name):
    return quietly(examples.fitted, name)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The file has the baseline's step")
        for name in QUESTIONS:
            model_of(name).save(folder / f"{name}.json")
    return folder


def again(model, tmp_path, hazard=None):
    model.save(tmp_path / "model.json")
    return js.load(tmp_path / "model.json", hazard)


def test_a_fresh_process_gives_identical_numbers(folder, monkeypatch):
    monkeypatch.setenv("JAX_ENABLE_COMPILATION_CACHE", "false")
    code = (
        "import json, pathlib, sys; from tests.saving.examples import answers, loaded;"
        "files = pathlib.Path(sys.argv[1]).glob('*.json');"
        "print(json.dumps({file.stem: answers(file.stem, loaded(file)) for file in files}))"
    )
    root = Path(__file__).parents[2]
    found = json.loads(subprocess.check_output([sys.executable, "-c", code, folder], cwd=root))
    for name in QUESTIONS:
        np.testing.assert_array_equal(found[name], answers(name, model_of(name)), name)


@pytest.mark.filterwarnings("ignore:The file has the baseline's step")
@pytest.mark.parametrize("name", QUESTIONS)
def test_a_loaded_model_is_whole(folder, tmp_path, name):
    model, copy = model_of(name), loaded(folder / f"{name}.json")
    assert repr(copy) == repr(model)
    pd.testing.assert_frame_equal(copy.cov, model.cov, check_exact=True)
    assert [a for a in dir(model) if not a.startswith("_") and a not in dir(copy)] == []
    for attribute in ("loglik", "aic", "bic", "n", "dropped", "converged", "notes", "knots"):
        assert getattr(copy, attribute, None) == getattr(model, attribute, None)
    copy.save(tmp_path / f"{name}.json")
    first, second = ((each / f"{name}.json").read_text() for each in (folder, tmp_path))
    assert "NaN" not in first
    assert loaded(tmp_path / f"{name}.json").params.equals(model.params)
    assert first == second


@pytest.mark.parametrize("name", QUESTIONS)
def test_files_of_version_1_still_open(name):
    expected = json.loads((VERSION_1 / "answers.txt").read_text())[name]
    found = answers(name, loaded(VERSION_1 / f"{name}.json"))
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-12)


def test_a_file_of_version_2_still_opens():
    """It has smooth hazards, the onset clock, `by_time` and the corrected variance."""
    folder = VERSION_1.with_name("version_2")
    result = js.load(folder / "risk_regression.json")
    found = answers("gee", result) + answers("illness_death", result.model)
    np.testing.assert_allclose(found, json.loads((folder / "answers.txt").read_text()), rtol=1e-7)
    assert (result.model.clock, len(result.checks)) == ("onset", 5)


@pytest.mark.parametrize(
    ("family", "options"),
    [
        (js.Exponential(), {}),
        (js.Gamma(), {}),
        (js.Gompertz(), {}),
        (js.LogLogistic(), {}),
        (js.LogNormal(), {"shape": "chemo"}),
        (js.GeneralizedGamma(), {}),
        (js.PiecewiseExponential([12, 24]), {}),
        (js.Weibull(), {"shape": "chemo"}),
        (js.Spline(knots=[4, 20, 50], scale="odds"), {"time_varying": "chemo"}),
    ],
    ids=str,
)
def test_every_family_comes_back_as_it_was(bcdeter, family, options, x64):
    request = ModelSpec(family, "chemo", **options)
    cohort = read_cohort(bcdeter, INTERVALS, request.formulas(), Sampling(), "error")
    problem, _ = CohortLikelihood.at_face_value(FitPlan.of(cohort, request))
    population = Population.of(problem.designs, problem.counts)
    stored = store_structure(problem.structure, problem.task.start, population)
    copy = restore_structure(json.loads(json.dumps(stored)), None)
    assert copy.specs == problem.structure.specs
    (a, form), (b, other) = (jax.tree.flatten(s.scalings) for s in (problem.structure, copy))
    assert form == other
    assert all(map(np.array_equal, a, b))


@pytest.mark.parametrize(
    "formula",
    [
        "bs(donor_age, df=4) + center(time):female",
        "cr(donor_age, df=3, constraints='center') + np.log(time)",
        "poly(`donor's âge`, 3) + C(female, contr.sum)",
        "band + C(arm, contr.treatment('b')):standardize(donor_age)",
        "I(donor_age > 40) + C(donor_age > 30) + flag + day",
        "Q('donor age') + {time.clip(1, 5)}",
    ],
)
def test_transforms_and_levels_are_kept(cav, tmp_path, formula):
    data = cav.assign(
        band=pd.cut(cav["donor_age"], [-1, 20, 35, np.inf]),
        arm=np.resize(["c", "a", "b"], len(cav)),
        flag=cav["time"] > 3,
        day=pd.to_datetime(np.resize(["2020-01-01", "2021-05-05"], len(cav))).date,
        **{"donor's âge": cav["donor_age"], "donor age": cav["donor_age"]},
    )
    model = js.gee(cav["died"].rename(5), data, formula)
    copy = again(model, tmp_path)
    for rows in (data[:1], data[5:40]):
        pd.testing.assert_frame_equal(
            copy.predict("cif", 5, rows), model.predict("cif", 5, rows), check_exact=True
        )


def test_the_file_holds_no_subject(tmp_path):
    rng, sizes = np.random.default_rng(0), []
    for n in (100, 120):
        columns = {"time": rng.exponential(size=n), "died": 1, "age": rng.normal(50, 9, n)}
        data = pd.DataFrame(columns | {"name": [f"patient{k}" for k in range(n)]})
        js.fit(data, DEATH, js.Exponential(), "center(age)").save(tmp_path / "model.json")
        text = (tmp_path / "model.json").read_text()
        assert "patient" not in text
        assert [age for age in data["age"] if str(age)[:10] in text] == []
        assert [t for t in data["time"] if str(t)[:10] in text] == [data["time"].max()]
        sizes.append(text.count(","))
    assert sizes[0] == sizes[1]


def test_a_cox_model_can_be_saved_without_its_steps(tmp_path):
    model = model_of("cox")
    with pytest.warns(UserWarning, match="For a file to share"):
        model.save(tmp_path / "whole.json")
    model.save(tmp_path / "few.json", times=[5, 2])
    copy = js.load(tmp_path / "few.json")
    stored = json.loads((tmp_path / "few.json").read_text())["model"]
    assert [each["times"] for each in stored["baselines"]] == [[2, 5]] * 2
    for times, start in [([2, 5], None), (5, 2)]:
        a, b = (each.predict("cif", times, DONORS, start=start) for each in (model, copy))
        pd.testing.assert_frame_equal(a, b, rtol=1e-12)
    for times, start in [(3, None), (5, 1)]:
        with pytest.raises(js.DataError, match="saved for the times 2, 5"):
            copy.predict("cif", times, DONORS, start=start)


def test_what_needs_the_data_is_refused(folder):
    model, binned = (loaded(folder / f"{name}.json") for name in ("illness_death", "binned"))
    for call in [
        lambda: js.pseudo(model, 5),
        lambda: model.predict("cif", 5, average=True),
        lambda: model.likelihood_ratio(model),
        binned.goodness_of_fit,
        binned.mean_survival,
    ]:
        with pytest.raises(js.DataError, match="saved model"):
            call()


@pytest.mark.parametrize(
    ("hazard", "message"),
    [
        (None, "Give its cumulative_hazard function again"),
        (lambda p, t, x: 1.0001 * examples.cumulative_hazard(p, t, x), "has other values"),
        (lambda p, t, x: examples.cumulative_hazard(p, t, jnp.ones(1)), "has other values"),
        (lambda p, t: jnp.exp(p["level"]) * t, "has other values"),
        (js.Custom(["a"], lambda p, t: jnp.exp(p["a"]) * t), "saved with the parameters level"),
    ],
)
def test_another_function_is_refused(hazard, message):
    with pytest.raises(js.DataError, match=message):
        js.load(VERSION_1 / "custom.json", hazard)


@pytest.mark.parametrize("name", ["gee", "illness_death"])
def test_a_function_that_cannot_act_is_refused(name):
    with pytest.raises(js.DataError, match="no custom hazard"):
        js.load(VERSION_1 / f"{name}.json", examples.cumulative_hazard)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:-40], "cut short"),
        (lambda text: "left,right\n1,2", "not a saved model"),
        (lambda text: "[" * 100_000, "not a saved model"),
        (lambda text: text.replace('"version": 1', '"version": 4'), "version 4.*Upgrade"),
        (lambda text: text.replace('"link": "log"', '"link": "logit"'), "changed or damaged"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, spoil, message):
    (path := tmp_path / "model.json").write_text(spoil((VERSION_1 / "gee.json").read_text()))
    with pytest.raises(js.DataError, match=message):
        js.load(path)


def test_the_layout_of_the_json_does_not_matter(tmp_path):
    document = json.loads((VERSION_1 / "gee.json").read_text())
    (path := tmp_path / "model.json").write_text(
        json.dumps(document, indent=4, sort_keys=True), "utf-16"
    )
    assert js.load(path).params.equals(js.load(VERSION_1 / "gee.json").params)


def test_a_formula_in_a_file_cannot_run_code(tmp_path):
    document, trace = json.loads((VERSION_1 / "gee.json").read_text()), tmp_path / "trace"
    document["model"]["design"]["formula"] = f"I(open({str(trace)!r}, 'w')) + female"
    document["sha256"] = checksum(document["model"])
    (path := tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(js.DataError, match="'open' is not allowed"):
        js.load(path)
    assert not trace.exists()


def test_a_model_that_could_not_be_loaded_is_not_saved(cav, tmp_path):
    (path := tmp_path / "model.json").write_text("an older file")
    with pytest.raises(js.DataError, match=r"'np\.arcsinh' is not allowed"):
        js.gee(cav["died"], cav, "np.arcsinh(donor_age)").save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["an older file"]
