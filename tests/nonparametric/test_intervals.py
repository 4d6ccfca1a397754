"""Turnbull's estimate, rank tests and semiparametric fits: references, and brute-force maxima."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import jaxsurv as js
from jaxsurv.nonparametric.kernels import ranges
from tests.cases import BCDETER, INTERVALS, load, quietly
from tests.distributions import TRUNCATED, every_kind

DELAYED = js.IntervalCensored("left", "right", "entry")


def masses(rows):
    return js.turnbull(pd.DataFrame(rows, columns=["left", "right"]), INTERVALS).masses.to_numpy()


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([(0, 5), (0, 7), (0, 8), (6, 10)], [(0, 5, 1 / 2), (6, 7, 1 / 2)]),
        ([(0, 5), (0, 7), (0, 8), (4, 11), (5, 11), (6, 10)], [(4, 5, 1 / 3), (6, 7, 2 / 3)]),
        ([(4, 4)] * 2 + [(6, 6)] * 3 + [(1, 6)] * 5, [(4, 4, 0.4), (6, 6, 0.6)]),
        ([(1, 8), (2, 9), (3, np.inf)], [(3, 8, 1)]),
        ([(3, np.inf), (2, np.inf)], [(3, np.inf, 1)]),
    ],
)
def test_small_cases(rows, expected):
    assert masses(rows) == pytest.approx(np.array(expected), abs=1e-10)


def test_the_marijuana_table():
    curve = js.turnbull(js.datasets.load("marijuana"), INTERVALS, weights="weight")
    expected = [0.0235, 0.0705, 0.1116, 0.1431, 0.1355, 0.1236, 0.0467, 0.0375, 0.3079]
    assert curve.masses["mass"].tolist() == pytest.approx(expected, abs=5e-5)
    assert (curve.n, curve.masses["left"].tolist()) == (191, [*range(10, 18), 19])


def test_bcdeter(bcdeter):
    curve = js.turnbull(bcdeter, INTERVALS, by="treat")
    for treat, found in curve.masses.groupby("treat"):
        expected = BCDETER["npmle"][f"treat_{treat}"]
        for name in ("left", "right", "mass"):
            assert found[name].tolist() == pytest.approx(expected[name], abs=1e-6)
    assert curve.loglik == pytest.approx(-58.060021954 - 67.087661719, abs=1e-8)


def test_what_is_undetermined_is_said(bcdeter):
    curve = js.turnbull(bcdeter.query("treat == 1"), INTERVALS, bootstrap=50)
    found = curve.predict("survival", [38, 39, 40])
    assert found["undetermined"].tolist() == [False, True, False]
    assert found.loc[1, ["most", "least"]].tolist() == pytest.approx(
        found["estimate"][[0, 2]].tolist()
    )
    assert ((found["lower"] < found["least"]) & (found["most"] < found["upper"])).all()
    assert found["se"].between(0.04, 0.15).all()
    table = curve.masses
    mean = curve.predict("rmst", 60).loc[0, ["least", "most"]]
    assert mean.tolist() == pytest.approx((table["mass"] @ table[["left", "right"]]).tolist())
    assert curve.predict("median").loc[0, ["least", "most"]].tolist() == [38, 40]


@pytest.mark.parametrize("entry", [None, "entry"])
def test_turnbull_on_right_censored_data_is_kaplan_meier(entry):
    rng, outcome = np.random.default_rng(0), js.RightCensored("time", "event", entry)
    large = pd.DataFrame(
        {"time": 0.1 + rng.exponential(4, 5000), "event": rng.integers(0, 2, 5000)}
    )
    for data in (load("tied"), large.assign(entry=large["time"] * rng.integers(0, 2, 5000) / 2)):
        curves = js.turnbull(data, outcome, bootstrap=0), js.kaplan_meier(data, outcome)
        for what in ("survival", "rmst"):
            a, b = (each.predict(what, [0.5, 1, 3.3, 8])["estimate"].tolist() for each in curves)
            assert a == pytest.approx(b, abs=1e-9)


def windows(data):
    """Whether each row's interval, and its truncation window, holds each point of a fine grid."""
    ends = np.unique(data[["left", "right", "entry", "cutoff"]].to_numpy())
    ends = ends[np.isfinite(ends)]
    points = np.sort(np.r_[ends[1:], (ends[1:] + ends[:-1]) / 2, ends[-1] + 1])
    left, right, entry, cutoff = (
        data[[name]].to_numpy() for name in ("left", "right", "entry", "cutoff")
    )
    allowed = (points > entry) & (points <= cutoff)
    return (
        points,
        allowed & (points <= right) & ((points > left) | (left == right) & (points == right)),
        allowed,
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("sides", ["", "entry", "cutoff", "entry cutoff"])
def test_no_point_on_a_fine_grid_would_gain_from_mass(seed, sides, monkeypatch):
    monkeypatch.setattr(ranges, "_DENSE", 500 * (seed % 2))
    data = every_kind(120, seed).round(1).query("right > entry and left < cutoff")
    data = data.assign(**{k: v for k, v in [("entry", 0), ("cutoff", np.inf)] if k not in sides})
    curve = quietly(js.turnbull, data, TRUNCATED)
    points, inside, allowed = windows(data)
    mass = np.zeros(len(points))
    mass[np.minimum(np.searchsorted(points, curve.masses["right"]), len(points) - 1)] = (
        curve.masses["mass"]
    )
    assert curve.loglik == pytest.approx(np.log(inside @ mass / (allowed @ mass)).sum(), abs=1e-9)
    assert (1 / (inside @ mass) @ inside - 1 / (allowed @ mass) @ allowed).max() < 1e-6


def test_windows_that_do_not_overlap_are_refused():
    rows = [(1, 1, 0, 3), (2, 2, 0, 3), (5, 5, 4, 7), (6, 6, 4, 7)]
    with pytest.raises(js.ConvergenceError, match="overlap"):
        js.turnbull(pd.DataFrame(rows, columns=["left", "right", "entry", "cutoff"]), TRUNCATED)


@pytest.mark.parametrize("scores", ["sun", "finkelstein", "wilcoxon"])
def test_score_tests(bcdeter, scores):
    test, expected = js.logrank(bcdeter, INTERVALS, "treat", scores), BCDETER["score_tests"][scores]
    assert (test.statistic, test.p_value) == pytest.approx((expected["z"], expected["p"]), abs=1e-6)
    assert js.logrank(bcdeter, INTERVALS, "treat", scores, trend=True).statistic == pytest.approx(
        -test.statistic
    )


def test_permutations_and_the_variance_match_enumeration(bcdeter):
    data = bcdeter.iloc[[0, 10, 20, 35, 50, 70, 90]]
    orders = sorted(set(itertools.permutations("aabbccc")))
    every = np.array(
        [js.logrank(data.assign(g=order), INTERVALS, "g").statistic for order in orders]
    )
    assert every.mean() == pytest.approx(2)
    test = js.logrank(data.assign(g=orders[0]), INTERVALS, "g", permutations=20_000)
    assert test.p_value == pytest.approx((every > every[0] - 1e-9).mean(), abs=0.01)


@pytest.mark.parametrize(("effect", "sign"), [("ph", 1), ("po", -1)])
def test_semiparametric_matches_icenreg(bcdeter, effect, sign):
    model, expected = (
        js.semiparametric(bcdeter, INTERVALS, "chemo", effect),
        BCDETER["semiparametric"][effect],
    )
    assert model.loglik == pytest.approx(expected["loglik"], abs=1e-6)
    assert model.params["chemo"] == pytest.approx(sign * expected["chemo"], abs=1e-4)
    assert model.se["chemo"] == pytest.approx(expected["bootstrap_se"], rel=0.2)


def test_bootstrap_errors_and_bands(bcdeter):
    model = js.semiparametric(bcdeter, INTERVALS, "chemo", errors="bootstrap", bootstrap=100)
    assert model.se["chemo"] == pytest.approx(0.324, rel=0.2)
    found = model.predict("survival", 26, pd.DataFrame({"chemo": [0, 1]}))
    assert np.log(np.log(found["estimate"][1]) / np.log(found["estimate"][0])) == pytest.approx(
        model.params.item()
    )
    assert ((found["lower"] < found["estimate"]) & (found["estimate"] < found["upper"])).all()


@pytest.mark.parametrize("effect", ["ph", "po"])
def test_strata_and_entry_by_brute_force(effect):
    rng = np.random.default_rng(0)
    x, site = rng.normal(size=150), np.arange(150) % 2
    right = np.ceil(rng.exponential(2 + site) * np.exp(-x / 2))
    left = np.clip(right - rng.integers(1, 3, 150), 0, 4)
    data = pd.DataFrame(
        {"left": left, "right": np.where(right > 4, np.inf, right), "x": x, "site": site}
    )
    data["entry"] = np.minimum(left, rng.integers(0, 2, 150))

    def curve(values, x, site, times):
        totals = np.c_[[0, 0], np.cumsum(values[1:].reshape(2, 4), axis=1), [np.inf] * 2]
        scaled = totals[site, np.minimum(times, 5).astype(int)] * np.exp(values[0] * x)
        return np.exp(-scaled) if effect == "ph" else 1 / (1 + scaled)

    def loss(values):
        s = {
            name: curve(values, x, site, data[name].to_numpy())
            for name in ("left", "right", "entry")
        }
        return -np.log((s["left"] - s["right"]) / s["entry"]).sum()

    bounds, options = [(None, None)] + [(1e-9, None)] * 8, {"ftol": 1e-15, "gtol": 1e-9}
    best = optimize.minimize(loss, np.full(9, 0.4), bounds=bounds, options=options)
    model = js.semiparametric(data, DELAYED, "x", effect, strata="site", bootstrap=0)
    assert [model.loglik, model.params["x"]] == pytest.approx([-best.fun, best.x[0]], abs=1e-5)
    steps = 1e-4 * np.eye(9)
    hessian = [
        [
            loss(best.x + a + b)
            - loss(best.x + a - b)
            - loss(best.x - a + b)
            + loss(best.x - a - b)
            for a in steps
        ]
        for b in steps
    ]
    assert model.se["x"] == pytest.approx(
        np.sqrt(np.linalg.inv(np.array(hessian) / 4e-8)[0, 0]), rel=0.01
    )
    found = model.predict("survival", [1, 3], pd.DataFrame({"x": [0.7], "site": [1]}))["estimate"]
    assert found.tolist() == pytest.approx(curve(best.x, 0.7, 1, np.array([1, 3])), abs=1e-5)


@pytest.mark.parametrize("effect", ["ph", "po"])
def test_separation_is_reported(bcdeter, effect):
    spared = bcdeter.assign(rare=bcdeter["right"].isna() & (np.arange(95) % 9 == 0))
    with pytest.raises(js.ConvergenceError, match="'rare' has no finite"):
        js.semiparametric(spared, INTERVALS, "chemo + rare", effect)


def test_what_cannot_be_done_is_refused():
    data = every_kind(100)
    with pytest.raises(js.DataError, match="right truncation"):
        js.semiparametric(data, TRUNCATED, "x")
    with pytest.raises(js.DataError, match="cannot be permuted"):
        js.logrank(data, DELAYED, "group")
    with pytest.raises(js.DataError, match="RightCensored outcome"):
        js.kaplan_meier(data, INTERVALS)
    with pytest.raises(js.DataError, match="A trend needs"):
        js.logrank(data.assign(g=list("abcd") * 25), INTERVALS, "g", trend=True)


def test_proportional_odds_need_someone_from_time_zero():
    data = every_kind(100).query("entry > 0")
    with pytest.raises(js.DataError, match="Nobody enters before"):
        js.semiparametric(data, DELAYED, "x", "po")


def test_small_truncated_samples_always_have_an_estimate():
    rng = np.random.default_rng(0)
    for _ in range(300):
        left = rng.integers(0, 18, n := rng.integers(2, 9))
        right, slack = left + rng.integers(left == 0, 6), rng.integers(1, 12, n) / 2
        data = pd.DataFrame({"left": left, "right": right, "n": rng.integers(1, 4, n)})
        for window in (
            {"entry": np.maximum(left - slack, 0), "cutoff": np.inf},
            {"entry": 0, "cutoff": right + slack},
        ):
            curve = quietly(js.turnbull, data.assign(**window), TRUNCATED, weights="n")
            assert curve.masses["mass"].sum() == pytest.approx(1)


def test_bands_from_a_start_leave_out_samples_that_never_reach_it():
    data = pd.DataFrame({"time": [1, 2, 3, 4, 5, 6], "event": [1, 1, 0, 1, 1, 1]})
    found = js.turnbull(data, js.RightCensored("time", "event")).predict("survival", 5.5, start=5.2)
    assert found.loc[0, ["estimate", "se", "upper"]].tolist() == [1, 0, 1]
