"""R's own data sets, exported as they are, against its survival package. Skipped without R."""

import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.cli.main import main
from tests.cases import FOLDER

COMMANDS = {
    "lung": ("time", "status == 2", "age + factor(sex) + ph.ecog + log(meal.cal)"),
    "flchain": ("futime", "death", "age + sex + log(kappa + lambda)"),
    "pbc": ("time", "status == 2", "age + log(bili) + factor(edema) + trt"),
    "mgus2": ("futime", "death", "age + sex + hgb"),
}


@pytest.fixture(scope="module")
def r(tmp_path_factory):
    """The folder of the exports, and R's results."""
    folder = tmp_path_factory.mktemp("r")
    installed = (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", "library(survival)"]).returncode
    )
    if not installed:
        pytest.skip("R's survival package is not here")
    subprocess.run(["Rscript", FOLDER / "exports.R", folder], check=True)
    lines = map(str.split, (folder / "results.txt").read_text().splitlines())
    return folder, {key: np.array(values, float) for key, *values in lines}


@pytest.mark.parametrize("name", COMMANDS)
def test_the_commands_agree_with_r(r, name, capsys):
    (folder, results), (time, event, formula) = r, COMMANDS[name]

    def run(command, *options):
        main(
            [
                command,
                str(folder / f"{name}.csv"),
                "--time",
                time,
                "--event",
                event,
                "--json",
                *options,
            ]
        )
        return json.loads(capsys.readouterr().out)

    def figures(rows):
        return pd.DataFrame(rows)[["estimate", "se"]].to_numpy(float).T.ravel()

    assert figures(run("km", "--times", "0,100,300")["predictions"]) == pytest.approx(
        results[f"{name}:km"], abs=1e-10
    )
    options = "--formula", formula, "--missing", "drop"
    assert figures(run("fit", *options, "--family", "cox")["coefficients"]) == pytest.approx(
        results[f"{name}:cox"], rel=1e-6
    )
    report = run("fit", *options, "--effect", "aft")
    found = [*(row["estimate"] for row in report["coefficients"][2:]), report["model"]["loglik"]]
    assert found == pytest.approx(results[f"{name}:weibull"], rel=1e-6)


@pytest.mark.parametrize("name", ["colon", "heart", "heart_robust"])
def test_what_follows_a_cox_fit_agrees_with_r(r, name):
    (folder, results), outcome = r, js.RightCensored("stop", "event", "start")
    data, formula = js.read(folder / f"{name[:5]}.csv"), "age + surgery + transplant"
    options = {"id" if name == "heart" else "cluster": "id"}
    if name == "colon":
        outcome, formula = (
            js.RightCensored("time", "status"),
            "C(rx, contr.treatment('Obs')) + age + nodes",
        )
        options |= {"strata": "etype", "missing": "drop"}
    model = js.cox(data, outcome, formula, **options)
    assert np.r_[model.params, model.se] == pytest.approx(results[f"{name}:cox"], rel=1e-6)
    for transform in ("km", "rank", "identity", "log"):
        table = model.proportionality(transform, robust=False).to_numpy().T.ravel()
        assert table == pytest.approx(results[f"{name}:{transform}"], rel=1e-5)
    if name == "heart":
        assert model.n == 103
        assert model.likelihood_ratio().statistic == pytest.approx(results["heart:ratio"][0])
