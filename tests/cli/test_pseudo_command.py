import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.cli.main import main
from tests.cases import OUTCOME, load


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch, cav):
    monkeypatch.chdir(tmp_path)
    cav.to_csv("cav.csv", index=False)


def test_the_main_job_in_a_fresh_process(tmp_path):
    command = [
        "pseudo",
        "cav.csv",
        "--times",
        "5",
        "--formula",
        "donor_age + female",
        "--link",
        "log",
    ]
    done = subprocess.run(
        [sys.executable, "-m", "jaxsurv", *command, "--out", "values.csv"],
        env={
            key: value for key, value in os.environ.items() if not key.startswith(("JAX_", "XLA_"))
        }
        | {"XDG_CACHE_HOME": str(tmp_path / "cache")},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "relative risk  0.6931" in done.stdout
    before, after = (
        (tmp_path / name).read_text().splitlines() for name in ("cav.csv", "values.csv")
    )
    assert [line.rpartition(",")[0] for line in after] == before
    # The reference's knots are ours rounded to four digits.
    assert np.abs(pd.read_csv("values.csv")["pseudo_5"] - load("cav_pseudo")["5"]).max() < 1e-4
    assert not any((tmp_path / "cache" / "jaxsurv").iterdir())  # this job compiles nothing


@pytest.mark.parametrize("times", [["2.1", "5"], ["2.1,5"], ["2.1", "--times", "5"]])
def test_json_equals_the_library(cav, capsys, times):
    cav.rename(
        columns={"left": "last well", "died": "status", "ihd": "IHD", "time": "Time"}
    ).to_csv("other.csv", index=False)
    options = [
        "--left",
        "last well",
        "--died",
        "status",
        "--df",
        "1",
        "--working",
        "ar1",
        "--missing",
        "drop",
    ]
    main(
        [
            "pseudo",
            "--times",
            *times,
            "other.csv",
            *options,
            "--formula",
            "ihd",
            "--json",
            "--out",
            "v.csv",
        ]
    )
    report = json.loads(capsys.readouterr().out)
    values = js.pseudo(js.fit(cav, OUTCOME, js.Weibull()), [2.1, 5])
    expected = js.gee(values, cav, "ihd", working="ar1", missing="drop").summary()
    pd.testing.assert_frame_equal(pd.DataFrame(report["coefficients"]).set_index("term"), expected)
    assert (report["n"], report["dropped"]) == (614, 8)
    written = pd.read_csv("v.csv")[["pseudo_2.1", "pseudo_5"]].to_numpy()
    assert written == pytest.approx(values.values.to_numpy(), abs=1e-12)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("absent.csv --times 5", 2, "Cannot read absent.csv"),
        ("empty.csv --times 5", 2, "empty.csv is empty"),
        ("reversed.csv --times 5", 2, "column 'right' is before column 'left' in line 3."),
        ("cav.csv", 2, "--times"),
        ("cav.csv --times five", 2, "give numbers"),
        ("cav.csv --times -1", 2, "after 0"),
        ("cav.csv --times 5 --df 0", 2, "df must be"),
        ("cav.csv --times 5 --ill sick", 2, "no column 'sick'"),
        ("cav.csv --times 5 --link probit", 2, "Unknown link"),
        ("cav.csv --times 5 --formula ihd", 2, "--missing drop"),
        ("cav.csv --times 5 --formula female+I(1-female)", 2, "collinear"),
        ("cav.csv --times 5 --out cav.csv", 2, "is the input file"),
        ("cav.csv --times 5 --out nowhere/out.csv", 2, "does not exist"),
        ("again.csv --times 5", 2, "already has a column 'pseudo_5'"),
        ("apart.csv --times 5 --formula apart --link log", 1, "no finite solution"),
    ],
)
def test_a_failure_is_one_line_and_writes_nothing(
    cav, tmp_path, capsys, arguments, status, message
):
    (tmp_path / "empty.csv").touch()
    cav.assign(right=cav["right"].mask(cav.index == 1, 0.5)).to_csv("reversed.csv", index=False)
    cav.assign(pseudo_5=0).to_csv("again.csv", index=False)
    cav.assign(apart=1 * (cav["left"] > 5)).to_csv("apart.csv", index=False)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(SystemExit) as exit_:
        main(["pseudo", "--out", "values.csv", *arguments.split()])
    printed = capsys.readouterr()
    assert (exit_.value.code, printed.out, printed.err.count("\n")) == (status, "", 1)
    assert message in printed.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
