import json

import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.cli.main import main


@pytest.fixture
def file(tmp_path):
    js.datasets.load("norway").to_csv(path := tmp_path / "norway.csv", index=False)
    return str(path)


def test_the_analysis_of_each_period(file, tmp_path, capsys):
    out, plot = tmp_path / "means.csv", tmp_path / "fit.png"
    options = f"--entry 0.25 --by period --method midpoint --json --out {out} --plot {plot}"
    main(["binned", file, *options.split()])
    report = json.loads(capsys.readouterr().out)
    recent = report["groups"]["period=2002-2005"]
    estimates = [row["estimate"] for row in recent["coefficients"]]
    assert estimates == pytest.approx([-0.573828, 0.908060], abs=1e-6)
    assert (report["n"], report["homogeneity"]["df"]) == (3629, 4)
    assert pd.read_csv(out)["mean"].iloc[-1] == pytest.approx(recent["mean_survival"][0]["mean"])
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_the_text_says_when_truncation_is_ignored(file, capsys):
    main(["binned", file, "--sensitivity"])
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("ignores any truncation", "falling", "chi-square"))


@pytest.mark.parametrize(
    ("options", "message"),
    [("--entry 1", "lines 2, 18, 28"), ("--df 3", "--family spline"), ("--plot a.gif", ".png")],
)
def test_bad_input_is_one_line(file, capsys, options, message):
    with pytest.raises(SystemExit, match="2"):
        main(["binned", file, *options.split()])
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
