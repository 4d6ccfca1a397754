import json

import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.cli.main import main

COMMAND = ["risk", "cav.csv", "--time", "time", "--event", "died", "--times", "2,5"]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch, cav):
    monkeypatch.chdir(tmp_path)
    cav.to_csv("cav.csv", index=False)


def test_it_gives_what_the_function_does(cav, capsys, tmp_path):
    outputs = ["--out", "values.csv", "--save", "result.json", "--plot", "effects.png"]
    main([*COMMAND, "--formula", "female", "--by-time", "female", "--json", *outputs])
    report = json.loads(capsys.readouterr().out)
    death = js.RightCensored("time", "died")
    expected = js.risk_regression(cav, death, "female", [2, 5], by_time="female")
    assert [row["estimate"] for row in report["coefficients"]] == pytest.approx([*expected.params])
    assert [row["finding"] for row in report["checks"]] == [*expected.checks["finding"]]
    assert pd.read_csv("values.csv")["pseudo_5"].to_numpy() == pytest.approx(
        expected.values.values[5]
    )
    assert (tmp_path / "effects.png").read_bytes().startswith(b"\x89PNG")
    main(["predict", "result.json"])
    assert "female[5]" in capsys.readouterr().out


def test_the_checks_come_under_the_table(capsys):
    main([*COMMAND, "--formula", "female"])
    table, _, checks = capsys.readouterr().out.partition("\nChecks\n")
    assert "risk difference" in table
    assert "Kaplan-Meier" in checks


@pytest.mark.parametrize("extra", [["--clock", "onset"], ["--start", "9"], ["--adjust", "absent"]])
def test_bad_options_take_one_line(extra, capsys):
    with pytest.raises(SystemExit) as ended:
        main([*COMMAND, *extra])
    assert ended.value.code == 2
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_a_refusal_comes_with_the_doubts_about_the_file(cav, capsys):
    cav.assign(arm=["Drug", *["drug"] * (len(cav) - 1)]).to_csv("cav.csv", index=False)
    with pytest.raises(SystemExit):
        main([*COMMAND, "--formula", "arm + absent"])
    assert "Note: Column 'arm' has 'Drug' in line 2" in capsys.readouterr().err
