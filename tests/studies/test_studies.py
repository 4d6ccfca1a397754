import json

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.cli.main import main
from jaxsurv.studies import stovring_2011
from jaxsurv.studies.designs import hsu_data


def assert_near_published(table):
    assert table[["bias_z", "coverage_z"]].abs().max(axis=None) < 4
    assert (table["valid"] == 1).all()


def test_stovring_in_its_worst_setting(monkeypatch):
    # Each shape of data compiles anew, so the whole grid is left to bench/.
    monkeypatch.setattr(stovring_2011, "_GRID", {"censoring": [0.09], "n": [10_000]})
    monkeypatch.setattr(stovring_2011, "_MONTHS", [12])
    table = js.studies.stovring(200, seed=1).set_index(["method", "term"])
    assert_near_published(table)
    assert table.loc[("midpoint", "log_rate"), "published_bias"] == 45.7
    assert table.loc["midpoint", "coverage"].max() < 70
    assert table.loc["joint", "coverage"].min() > 90
    assert (table["se_inflation"] - table["published_se_inflation"]).abs().max() < 1


def test_johansen():
    table = js.studies.johansen(12, seed=1)
    assert_near_published(table)
    methods = ["Exact", "IC", "IC with fallback", "Smooth", "risk_regression"]
    assert table.groupby("method").size().to_dict() == dict.fromkeys(methods, 3)
    assert (table["mean_se"] / table["published_mean_se"] - 1).abs().max() < 0.25


def test_hsu_from_the_command_line(tmp_path, capsys):
    command = ["reproduce", "hsu", "--replications", "4", "--checkpoint", str(tmp_path / "kept")]
    main([*command, "--out", str(tmp_path / "table.csv")])
    assert "WKMr+c" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "table.csv")
    assert table["published_bias"].notna().sum() == 42
    difference = (table["bias"] - table["published_bias"]).groupby(table["method"]).mean()
    assert difference.abs().max() < 0.025
    main([*command, "--json", "--plot", str(tmp_path / "study.svg")])
    assert "<svg" in (tmp_path / "study.svg").read_text()
    np.testing.assert_allclose(
        pd.DataFrame(json.loads(capsys.readouterr().out)["rows"])["bias"], table["bias"]
    )


@pytest.mark.parametrize(
    "arguments", [["rocke"], ["hsu", "--replications", "0"], ["hsu", "--out", "no/such.csv"]]
)
def test_bad_commands_are_refused_at_once(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["reproduce", *arguments])
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.parametrize("horizon", [0.5, 2.0, 3.0])
def test_the_shortcut_for_one_examination_is_turnbulls_estimate(horizon):
    outcome = js.IntervalCensored("left", "right")
    data = hsu_data(200, "dependent", 0.5, 0).round(1).query("right > 0").assign(all=1)
    table = js.weighted_km(data, outcome, None, horizon, "all", bootstrap=0).comparison()
    masses = js.turnbull(data, outcome).masses
    assert table.at["NPMLE", "estimate"] == pytest.approx(
        masses.query("right <= @horizon")["mass"].sum()
    )
