"""The weighted Kaplan-Meier estimator, against the paper's steps taken one by one."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

import jaxsurv as js
from jaxsurv.studies.designs import hsu_data, hsu_risk
from tests.cases import INTERVALS, quietly

AUXILIARY = ["z1", "z2", "z3", "z4", "z5"]
DATA = hsu_data(300, "dependent", 0.5, seed=0, recurrence=(-2, -1.5, -2, 1.5, 0.5))


def by_hand(data, scores):
    event = np.isfinite(data["right"])
    time, visit = (
        np.where(event, data["right"] / 2, data["left"]),
        np.where(event, data["right"], data["left"]),
    )
    z = data[AUXILIARY].to_numpy()
    models = {"event": (time, event), "censoring": (visit, visit < 3)}
    found = pd.DataFrame(
        {k: z @ PHReg(t, z, d, ties="efron").fit().params for k, (t, d) in models.items()}
    )
    if scores == "both":
        standard = (found - found.mean()) / found.std()
        components = standard @ np.linalg.svd(standard)[2].T
        group = 2 * pd.qcut(components[0], 3, False) + pd.qcut(components[1], 2, False)
    else:
        group = pd.qcut(found[scores], 6, False)
    curves = [SurvfuncRight(time[group == k], event[group == k]) for k in range(6)]
    survival, se = np.array([(c.surv_prob[-1], c.surv_prob_se[-1]) for c in curves]).T
    shares, se = np.bincount(group) / len(data), np.nan_to_num(se)
    mean = shares @ survival
    return 1 - mean, np.sqrt(shares**2 @ se**2 + shares @ (survival - mean) ** 2 / len(data)), group


@pytest.mark.parametrize("scores", ["both", "event", "censoring"])
def test_the_papers_steps(scores):
    *expected, group = by_hand(DATA, scores)
    found = quietly(js.weighted_km, DATA, INTERVALS, AUXILIARY, 3, (3, 2), scores)
    assert [found.estimate, found.se] == pytest.approx(expected)
    direct = quietly(js.weighted_km, DATA.assign(risk=group), INTERVALS, None, 3, "risk")
    assert [direct.estimate, direct.se] == pytest.approx(expected)


def test_it_removes_most_of_the_bias_of_dependent_censoring():
    data = hsu_data(20_000, "dependent", 0.4, seed=1)
    table = js.weighted_km(data, INTERVALS, " + ".join(AUXILIARY), 3, bootstrap=0).comparison()
    bias = table["estimate"] - hsu_risk()
    # Table 4 has -0.139, -0.056, -0.061, -0.075 and -0.024.
    assert bias.drop("weighted logistic").tolist() == pytest.approx(
        [-0.139, -0.061, -0.075, -0.024], abs=0.02
    )


def test_two_arms():
    data = DATA.assign(arm=np.arange(300) % 2, n=1 + np.arange(300) % 2)
    result = js.weighted_km(data, INTERVALS, "z1 + z3", 3, 2, by="arm", weights="n", bootstrap=60)
    copies = [part.loc[part.index.repeat(part["n"])] for _, part in data.groupby("arm")]
    a, b = (js.weighted_km(part, INTERVALS, "z1 + z3", 3, 2) for part in copies)
    assert result.se.tolist() == pytest.approx([a.se, b.se])
    contrast, table = result.contrast(), result.comparison(rate=0.5)
    odds = b.estimate / (1 - b.estimate) / (a.estimate / (1 - a.estimate))
    assert contrast["estimate"].tolist() == pytest.approx([odds, b.estimate - a.estimate])
    width = contrast.eval("upper - lower")["risk_difference"]
    assert width == pytest.approx(3.92 * np.hypot(a.se, b.se), rel=0.3)
    assert table["odds_ratio_upper"].iloc[-1] == contrast.loc["odds_ratio", "upper"]
    assert table.notna().all().all()


@pytest.mark.parametrize("rate", [0.5, None])
def test_the_weighted_logistic_model(rate):
    positive = np.isfinite(DATA["right"])
    visit = np.where(positive, DATA["right"], DATA["left"])

    def loss(values):
        a = rate or values[1]
        chance = values[0] * np.expm1(-a * visit) / np.expm1(-3 * a)
        return -np.log(np.where(positive, chance, 1 - chance)).sum()

    best = optimize.minimize(loss, [0.4, 0.5], method="Nelder-Mead", tol=1e-9)
    table = js.weighted_km(DATA, INTERVALS, "z1", 3, bootstrap=0).comparison(rate=rate)
    assert table.loc["weighted logistic", "estimate"] == pytest.approx(best.x[0], abs=1e-6)
    assert table.loc["crude proportion", "estimate"] == pytest.approx(positive.mean())


def test_empty_and_short_groups_are_reported():
    with pytest.warns(js.FitWarning, match="Empty risk groups"):
        result = js.weighted_km(DATA.assign(old=DATA["z1"] > 0.5), INTERVALS, "old", 3)
    assert (result.groups["n"] > 0).sum() == 2
    with pytest.warns(js.FitWarning, match="nobody followed to the horizon: True"):
        js.weighted_km(DATA.assign(lost=DATA["left"].between(0.01, 2)), INTERVALS, None, 3, "lost")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("z1", 3, "z2"), "auxiliary=None"),
        ((None, 3), "auxiliary must be"),
        (("z1", -1), "times must be"),
        (("z1", 3, (4, 0)), "groups must be"),
        (("z1", 3, 4, "risk"), "Unknown scores"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(js.DataError, match=message):
        js.weighted_km(DATA, INTERVALS, *arguments)


def test_an_arm_may_lack_the_reference_level_of_a_factor():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"arm": np.arange(400) % 2, "t": rng.exponential(4, 400)})
    data = data.assign(d=rng.integers(0, 2, 400), x=rng.normal(size=400))
    data["stage"] = np.array([*"abc"])[rng.integers(data["arm"], 3)]
    options = {"outcome": js.RightCensored("t", "d"), "auxiliary": "stage + x", "horizon": 2}
    alone = js.weighted_km(data.query("arm == 1"), **options)
    assert js.weighted_km(data, by="arm", **options).estimate[1] == pytest.approx(alone.estimate)
