import json

import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.cli.main import main
from tests import panels

VISITS = ["visits.csv", "--id", "PTNUM", "--time", "years", "--state", "state", "--exact", "4"]
GRAPH = ["--transitions", "1-2,1-4,2-1,2-3,2-4,3-2,3-4", "--family", "exponential"]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    panels.cav().to_csv("visits.csv", index=False)


def test_a_fit_is_saved_and_predicts_from_any_state(capsys, tmp_path):
    outputs = ["--save", "model.json", "--plot", "fit.png", "--what", "prevalence"]
    main(["fit", *VISITS, *GRAPH, "--censored", "99=1,2,3", "--json", *outputs])
    report = json.loads(capsys.readouterr().out)
    assert report["model"]["loglik"] == pytest.approx(panels.MSM["cav"]["loglik"], abs=1e-5)
    assert report["moves"][0]["2"] == 204
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    main(["predict", "model.json", "--times", "5", "--from-state", "2", "--out", "states.csv"])
    assert pd.read_csv("states.csv")["estimate"].tolist() == pytest.approx(
        panels.MSM["cav"]["p"][1], abs=1e-4
    )


def test_each_visit_gets_its_subjects_pseudo_value(capsys):
    visits, outcome = panels.illness_death_visits(js.datasets.load("cav")[:60])
    visits[::-1].to_csv("visits.csv", index=False)
    graph = [
        "--time",
        "when",
        "--transitions",
        "0-1,0-2,1-2",
        "--exact",
        "2",
        "--censored",
        "9=0,1",
    ]
    question = ["--times", "5", "--of-state", "1", "--formula", "donor_age", "--out", "values.csv"]
    main(["pseudo", "visits.csv", *graph, "--family", "exponential", *question])
    assert "cif (state 1, from state 0) at 5" in capsys.readouterr().out
    expected = js.pseudo(js.fit(visits, outcome, js.Exponential()), 5, state=1).values[5]
    found = pd.read_csv("values.csv")
    assert found["pseudo_5"].tolist() == pytest.approx(expected[found["id"]].tolist())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", *VISITS], "--transitions 1-2,2-3"),
        (
            ["fit", *VISITS, "--transitions", "1-2,2-3,3-4"],
            "Subject 100046 moves from state 2 to 1",
        ),
        (["fit", *VISITS, *GRAPH, "--censored", "99"], "--censored 99=1,2,3"),
        (["risk", *VISITS, *GRAPH, "--times", "5"], "Say with --of-state which"),
    ],
)
def test_mistakes_take_one_line(arguments, message, capsys):
    with pytest.raises(SystemExit):
        main(arguments)
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_visits_that_are_taken_for_subjects_are_pointed_out(capsys):
    panels.cav().rename(columns={"PTNUM": "id"}).to_csv("visits.csv", index=False)
    main(["km", "visits.csv", "--time", "years", "--event", "state == 4"])
    assert "622 values in 2846 rows" in " ".join("".join(capsys.readouterr()).split())
