"""Each command gives the library's numbers, and all of them treat files and errors alike."""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.cli.main import jaxsurv, main
from jaxsurv.cli.options import as_flags

VISITS, DEATHS = js.IntervalCensored("lower", "upper"), js.RightCensored("time", "died")
BREAST, CAV = "bcdeter.csv --left lower --right upper", "cav.csv --time time --event died"
QUICK = {
    "fit": f"fit {CAV} --family cox --formula donor_age",
    "pseudo": f"pseudo {CAV} --family km --times 5",
    "binned": "binned norway.csv --entry 0.25 --method midpoint",
    "turnbull": f"turnbull {BREAST} --bootstrap 0",
    "km": f"km {CAV}",
    "logrank": f"logrank {BREAST} --by treat",
    "wkm": f"wkm {CAV} --auxiliary donor_age --horizon 5",
}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    for file in Path(js.datasets.__file__).parent.glob("*.csv"):
        shutil.copy(file, tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def run(line):
        main([*shlex.split(line), "--json"])
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return run


@pytest.fixture
def refusal(capsys):
    def refusal(line):
        before = {path: path.read_bytes() for path in Path().iterdir()}
        with pytest.raises(SystemExit, match="2"):
            main(shlex.split(line))
        printed = capsys.readouterr()
        assert (printed.out, printed.err.count("\n")) == ("", 1)
        assert {path: path.read_bytes() for path in Path().iterdir()} == before
        return printed.err

    return refusal


def same(rows, table):
    table = table.reset_index(drop=table.index.name is None)
    found = pd.DataFrame(rows).replace("inf", np.inf).infer_objects()[table.columns]
    np.testing.assert_array_equal(
        found[table.select_dtypes("number").columns].astype(float), table.select_dtypes("number")
    )


def test_help_has_an_example_and_imports_nothing_heavy():
    program = (
        "import sys; from jaxsurv.cli.main import jaxsurv, main; main(['--help']);"
        "[main([name, '--help']) for name in jaxsurv.commands];"
        "print({'jax', 'pandas', 'numpy'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.count("Example:") == len(jaxsurv.commands) + 1
    assert printed.endswith("set()\n")


@pytest.mark.parametrize("name", jaxsurv.commands)
def test_the_example_in_help_works(name, capsys):
    command = jaxsurv.commands[name]
    _, example, *words = shlex.split(command.help.partition("Example:")[2])
    assert example == name
    assert {"--json", "--out", "--plot"} <= {flag for p in command.params for flag in p.opts}
    if name in ("reproduce", "predict"):  # one is long, and one needs a model
        assert command.make_context(name, words).params["out"]
    else:
        main([name, *words])
        assert len(capsys.readouterr().out.splitlines()) > 5


def test_fit_save_and_predict(run):
    breast, arms = js.datasets.load("bcdeter"), pd.DataFrame({"Treat": [2, 1]})
    arms.to_excel("arms.xlsx", index=False)
    model = js.fit(breast, VISITS, js.Weibull(), "treat")
    question = "--newdata arms.xlsx --times 12 24 --level 0.9"
    fitted = run(f"fit {BREAST} --formula treat {question} --save m.json --plot a.svg")
    again = run(f"predict m.json {question} --out p.csv")
    for report in (fitted, again):
        same(report["coefficients"], model.summary(0.9))
        expected = model.predict("survival", [12, 24], arms, level=0.9).drop(columns="row")
        same(report["predictions"], expected)
    assert pd.read_csv("p.csv")["treat"].tolist() == [2, 2, 1, 1]
    average = run(f"fit {BREAST} --formula treat --average --times 24")["predictions"]
    same(average, model.predict("survival", 24, average=True))


def test_the_regressions_with_no_family(run):
    cav, breast = js.datasets.load("cav"), js.datasets.load("bcdeter")
    report = run(f"{QUICK['fit']} --strata female --ties breslow --save cox.json")
    same(
        report["coefficients"],
        js.cox(cav, DEATHS, "donor_age", strata="female", ties="breslow").summary(),
    )
    assert "file to share" in report["notes"][0]
    report = run(f"fit {BREAST} --family semiparametric --effect po --formula treat")
    same(report["coefficients"], js.semiparametric(breast, VISITS, "treat", "po").summary())


def test_curves_and_tests(run):
    cav, breast = js.datasets.load("cav"), js.datasets.load("bcdeter")
    report = run(f"turnbull {BREAST} --by treat --times 39 --bootstrap 20 --seed 3")
    curve = js.turnbull(breast, VISITS, by="treat", bootstrap=20, seed=3)
    same(report["masses"], curve.summary())
    same(report["predictions"], curve.predict("survival", 39))
    report = run(f"km {CAV} --by female --what rmst --times 8 --start 1")
    same(
        report["predictions"], js.kaplan_meier(cav, DEATHS, by="female").predict("rmst", 8, start=1)
    )
    report = run(f"logrank {BREAST} --by treat --scores wilcoxon")
    assert report["statistic"] == js.logrank(breast, VISITS, "treat", "wilcoxon").statistic
    report = run(f"{QUICK['wkm']} --by female --groups 2 --scores event --bootstrap 20")
    result = js.weighted_km(cav, DEATHS, "donor_age", 5, 2, "event", by="female", bootstrap=20)
    same(report["estimates"], result.summary())
    same(report["contrast"], result.contrast())


def test_pseudo_values_of_a_competing_cause(run):
    cav = js.datasets.load("cav")
    cav["cause"] = np.where(cav["died"], np.where(cav["ill"], "heart", "other"), "alive")
    cav["sex"] = np.where(cav["female"], "yes", "no")
    cav.to_csv("causes.csv", index=False)
    options = "--cause cause --censored alive --of-cause heart --family km --times 8 --formula sex"
    values = js.pseudo(
        js.aalen_johansen(cav, js.CompetingRisks("time", "cause", "alive")), 8, cause="heart"
    )
    report = run(f"pseudo causes.csv {options} --save m.json")
    same(report["coefficients"], (regression := js.gee(values, cav, "sex")).summary())
    assert report["coefficients"][1]["term"] == "sex[T.yes]"
    again = run("predict m.json --newdata causes.csv --times 8")
    same(again["predictions"], regression.predict("cif", 8, cav).drop(columns="row"))


@pytest.mark.parametrize("name", QUICK)
def test_every_command_writes_its_files_and_spares_its_input(name, refusal, capsys):
    line, file = QUICK[name], QUICK[name].split()[1]
    main([*shlex.split(line), "--out", "table.xlsx", "--plot", "figure.png"])
    assert len(pd.read_excel("table.xlsx"))
    assert Path("figure.png").read_bytes().startswith(b"\x89PNG")
    capsys.readouterr()
    Path("link.csv").symlink_to(file)
    assert "is the input file" in refusal(f"{line} --out link.csv")
    assert "same file" in refusal(f"{line} --out a.png --plot a.png")


def test_dates_in_a_register_file(run, refusal):
    Path("register.csv").write_text(
        "Uttrekk 2024\n\nDiagnose;Slutt;Død;Gruppe\n"
        "01.02.2020;01.02.2021;ja;=1+1\n01.02.2020;03.02.2020;nei;=1+1\n".replace(
            "ja", "yes"
        ).replace("nei", "no"),
        "cp1252",
    )
    line = "km register.csv --time slutt --event død --by gruppe"
    assert '--origin "<a date column>" and --unit years' in refusal(line)
    line += " --origin diagnose --unit days"
    assert "--date-order dmy" in refusal(line)
    report = run(f"{line} --date-order dmy --out curve.csv")
    assert [(row["time"], row["at_risk"]) for row in report["curve"]] == [(366, 1)]
    assert Path("curve.csv").read_text("cp1252").splitlines()[1].startswith("'=1+1;366")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit bcdeter.csv", "--left --right (interval-censored)"),
        ("fit cav.csv --left left --event died", "do not describe one outcome"),
        ("turnbull cav.csv", "would take death for censoring"),
        (f"fit {BREAST} --ties breslow", "--ties is not for --family weibull"),
        (f"fit {BREAST} --knots 1,2", "--knots is for --family spline"),
        (f"fit {BREAST} --family piecewise", "--breaks"),
        (f"fit {BREAST} --family spline --df 500", "over the limit"),
        (f"fit {BREAST} --level 95", "between 0 and 1"),
        (f"{QUICK['fit']} --what cif --out a.csv", "--what needs --times"),
        (f"{QUICK['fit']} --average --times 5", "no --average"),
        (f"{QUICK['fit']} --start 3 --plot a.png", "--start does nothing"),
        (f"km {CAV} --what rmst --plot a.png", "--what rmst needs --times"),
        (f"km {CAV} --what bogus --plot a.png", "Unknown plot 'bogus'"),
        (f"{QUICK['logrank']} --seed 1", "--seed is for --permutations"),
        (f"km {CAV} --out a.sav", "a.sav"),
        (f"wkm {CAV} --horizon 5", "Give --auxiliary"),
        ("pseudo cav.csv --times 5 --family km", "km is for exact times"),
        ("predict cav.csv", "not a saved model"),
        ("fit cav.csv --formula \"I(open('made', 'w'))\"", "'open' is not allowed"),
        ("fit cav.csv --shape \"I(open('made', 'w'))\"", "'open' is not allowed"),
        ("fit cav.csv --time-varying \"I(open('made', 'w'))\"", "'open' is not allowed"),
        ("pseudo cav.csv --times 5 --formula \"I(open('made', 'w'))\"", "'open' is not allowed"),
        ("binned norway.csv --formula \"I(open('made', 'w'))\"", "'open' is not allowed"),
        (f"wkm {CAV} --horizon 5 --auxiliary \"I(open('made', 'w'))\"", "'open' is not allowed"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(refusal, line, message):
    assert message in refusal(line)


def test_a_column_that_looks_forgotten_is_pointed_out(run):
    line = "turnbull marijuana.csv --bootstrap 0"
    assert "give --weights weight" in run(line)["notes"][0]
    assert [run(f"{line} --weights weight")[key] for key in ("n", "notes")] == [191, []]
    js.datasets.load("cav").assign(entry=0.0, weight=70).to_csv("cav.csv", index=False)
    (note,) = run(f"km {CAV}")["notes"]
    assert "give --entry entry" in note


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ('Drop them with missing="drop".', "Drop them with --missing drop."),
        ('Give decimal="," or header=3.', 'Give --decimal "," or --header 3.'),
        ("Give entry=0.25; otherwise entry=0.", "Give --entry 0.25; otherwise --entry 0."),
        ("List them in dates=.", "List them in --dates."),
        ("In the group unit=ICU, start=late: none.", "In the group unit=ICU, start=late: none."),
    ],
)
def test_advice_is_in_the_words_of_the_command_line(message, expected):
    assert as_flags(message) == expected


def test_a_doubt_about_a_column_matters_only_if_it_is_used(run, refusal):
    Path("a.csv").write_text("Time;event;dose\n1;1;1.234\n2;1;12\n3;0;7\n4;1;800\n")
    assert run("km a.csv")["n"] == 4
    assert "--decimal" in refusal("fit a.csv --family cox --formula log(Dose)")
    Path("a.csv").write_text("Time;event\n1.234;1\n12;1\n7;0\n")
    assert "--decimal" in refusal("km a.csv")


def test_cells_that_are_no_formula_or_missing_value_pass_through(run):
    cav = js.datasets.load("cav")
    cav["receptor"], cav["flag"] = np.resize(["+", "-"], 622), cav["female"] > 0
    cav["smoker"] = np.resize(["yes", "no", "na"], 622)
    cav.to_csv("cav.csv", index=False)
    report = run(f"{QUICK['pseudo']} --formula smoker+C(flag) --out values.csv")
    terms = ["Intercept", "smoker[T.no]", "smoker[T.yes]", "C(flag)[T.1.0]"]
    assert [row["term"] for row in report["coefficients"]] == terms
    assert pd.read_csv("values.csv")["receptor"].equals(cav["receptor"])


def test_a_prediction_with_no_plot_of_its_own_gets_the_usual_curve(run):
    report = run(f"fit {BREAST} --what rmst --times 30 --plot a.svg")
    assert report["what"] == "rmst"
    assert "Survival probability" in Path("a.svg").read_text()
