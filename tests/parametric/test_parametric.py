"""Fits of one event time: the references, nested families, conventions and hard inputs."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import jaxsurv as js
from tests.cases import BCDETER, INTERVALS, quietly
from tests.distributions import FAMILIES, TRUNCATED, every_kind, pointwise, spline, survival

FOLLOWED = js.RightCensored("time", "event")


def matches(model, expected, sign=1):
    assert model.loglik == pytest.approx(expected["loglik"], abs=1e-5)
    assert model.params["chemo"] == pytest.approx(sign * expected["chemo"], abs=1e-4)
    assert model.se["chemo"] == pytest.approx(expected["se"], abs=1e-4)


@pytest.mark.parametrize("name", ["exponential", "weibull", "lognormal", "loglogistic"])
def test_survreg(bcdeter, name):
    matches(js.fit(bcdeter, INTERVALS, FAMILIES[name], "chemo", "aft"), BCDETER["aft"][name])


@pytest.mark.parametrize("name", ["gamma", "gengamma", "gompertz"])
def test_flexsurvreg(bcdeter, name):
    model, expected = js.fit(bcdeter, INTERVALS, FAMILIES[name]), BCDETER["no_covariates"][name]
    assert model.loglik == pytest.approx(expected["loglik"], abs=1e-5)
    found = model.predict("survival", [12, 24, 36])["estimate"]
    assert found.tolist() == pytest.approx(expected["survival"], abs=1e-4)


@pytest.mark.parametrize("scale", ["hazard", "odds", "normal"])
def test_flexsurvspline(bcdeter, scale):
    family = js.Spline(knots=[4, 22, 60], scale=scale)
    matches(js.fit(bcdeter, INTERVALS, family, "chemo"), BCDETER["spline"][scale])


def test_icenreg(bcdeter):
    expected = BCDETER["parametric"]
    matches(js.fit(bcdeter, INTERVALS, js.Weibull(), "chemo"), expected["weibull ph"])
    model = js.fit(bcdeter, INTERVALS, js.LogLogistic(), "chemo", "po")
    matches(model, expected["loglogistic po"], sign=-1)
    assert model.summary().loc["chemo", "odds_ratio"] == pytest.approx(np.exp(0.980235), rel=1e-4)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ((js.Spline(1, scale="odds"), None), (js.LogLogistic(), "aft")),
        ((js.Spline(1, scale="normal"), None), (js.LogNormal(), "aft")),
        ((js.Spline(1), "aft"), (js.Weibull(), "ph")),
    ],
)
def test_two_forms_of_one_model_agree(bcdeter, one, other):
    a, b = (js.fit(bcdeter, INTERVALS, family, "chemo", effect) for family, effect in (one, other))
    assert a.loglik == pytest.approx(b.loglik, abs=1e-9)
    a, b = (model.predict("survival", [5, 30], bcdeter.iloc[[0, -1]]) for model in (a, b))
    assert a.to_numpy() == pytest.approx(b.to_numpy(), abs=1e-8)


@pytest.mark.parametrize(
    ("name", "effect"),
    [
        ("exponential", "aft"),
        ("weibull", "ph"),
        ("weibull", "aft"),
        ("loglogistic", "po"),
        ("gamma", None),
    ],
)
def test_the_formula_for_a_mean_is_the_area_under_the_curve(bcdeter, name, effect):
    model = js.fit(bcdeter, INTERVALS, FAMILIES[name], "chemo" if effect else "1", effect)
    p, eta = model.params, model.params.get("chemo", 0)
    area = integrate.quad(lambda t: survival(name, p, t, effect or "ph", eta), 0, np.inf)[0]
    assert model.predict("mean", newdata=bcdeter[-1:])["estimate"][0] == pytest.approx(area)


def test_likelihood_ratio_tests_know_what_is_nested(bcdeter):
    fits = {name: js.fit(bcdeter, INTERVALS, FAMILIES[name]) for name in list(FAMILIES)[:7]}
    nested = [("exponential", name) for name in ("weibull", "gamma", "gompertz")]
    for small, large in nested + [(name, "gengamma") for name in ("weibull", "gamma", "lognormal")]:
        test = fits[large].likelihood_ratio(fits[small])
        statistic = 2 * (fits[large].loglik - fits[small].loglik)
        assert test == pytest.approx((statistic, 1, stats.chi2.sf(statistic, 1)))
    chemo = js.fit(bcdeter, INTERVALS, js.Weibull(), "chemo")
    assert fits["weibull"].likelihood_ratio(chemo).df == 1
    for a, b in [
        (fits["loglogistic"], fits["gengamma"]),
        (fits["lognormal"], chemo),
        (chemo, chemo),
    ]:
        with pytest.raises(js.DataError, match="not nested"):
            a.likelihood_ratio(b)
    with pytest.raises(js.DataError, match="same rows"):
        chemo.likelihood_ratio(js.fit(bcdeter[1:], INTERVALS, js.Weibull()))


def test_compare_ranks_families_and_keeps_failures(bcdeter):
    families = [js.Exponential(), js.PiecewiseExponential([1, 20]), js.Weibull()]
    table = js.compare(bcdeter, INTERVALS, families, "chemo")
    assert table.index[:2].tolist() == ["Weibull", "Exponential"]
    assert table["aic"].iloc[0] == pytest.approx(6 - 2 * BCDETER["aft"]["weibull"]["loglik"])
    assert table["converged"].tolist() == [True, True, False]
    assert "no finite" in table["note"].iloc[2]


@pytest.mark.parametrize(
    ("family", "effect"),
    [(js.Spline(3), "ph"), (js.Gompertz(), "aft"), (js.LogNormal(), "po"), (js.Weibull(), "aft")],
    ids=str,
)
def test_conventions(family, effect):
    data, rng = every_kind(300, seed=1), np.random.default_rng(2)
    data["n"] = rng.integers(0, 4, len(data))
    model = js.fit(data, TRUNCATED, family, "x + group", effect, weights="n")
    new, terms = data[:2], ["x", "group"]
    expected = model.predict("survival", [1, 3], new)[["estimate", "se"]].to_numpy()

    # Copies for weights, shuffled, with one label throughout, in days, and x as a calendar year.
    def disguised(frame):
        times = {name: frame[name] * 365 for name in ("left", "right", "entry", "cutoff")}
        return frame.assign(**times, x=2000 + 10 * frame["x"]).set_axis([7] * len(frame))

    copies = disguised(data.loc[data.index.repeat(data["n"])].sample(frac=1, random_state=0))
    other = js.fit(copies, TRUNCATED, family, "x + group", effect)
    exact = (copies["left"] == copies["right"]).sum()
    assert other.loglik + exact * np.log(365) == pytest.approx(model.loglik, abs=1e-7)
    assert (other.params[terms] * [10, 1]).tolist() == pytest.approx(model.params[terms], rel=1e-7)
    assert (other.se[terms] * [10, 1]).tolist() == pytest.approx(model.se[terms], rel=1e-6)
    found = other.predict("survival", [365, 3 * 365], disguised(new))
    assert found[["estimate", "se"]].to_numpy() == pytest.approx(expected, rel=1e-6)
    assert np.sign(model.params["x"]) == (1 if effect == "aft" else -1)


def test_every_spelling_of_an_open_end_is_the_same(bcdeter):
    expected = js.fit(bcdeter, INTERVALS, js.Weibull()).loglik
    for left, right in [(np.nan, np.inf), (-np.inf, np.nan), ("", "Inf"), (None, " ")]:
        data = bcdeter.astype(object)
        data.loc[bcdeter["left"] == 0, "left"] = left
        data.loc[bcdeter["right"].isna(), "right"] = right
        outcome = js.IntervalCensored("left", "right", entry=0, cutoff=np.inf)
        assert js.fit(data, outcome, js.Weibull()).loglik == pytest.approx(expected, abs=1e-10)
    blank = pd.concat([bcdeter, pd.DataFrame({"left": [0], "right": [np.inf]})])
    assert js.fit(blank, INTERVALS, js.Weibull()).loglik == pytest.approx(expected, abs=1e-10)


def rises_nowhere(model, times, **options):
    return (np.diff(model.predict("survival", times, **options)["estimate"]) <= 0).all()


def test_age_as_the_time_scale():
    rng = np.random.default_rng(0)
    entry = rng.uniform(45, 75, 3000)
    death = np.log(np.exp(0.1 * entry) + 0.1 * rng.exponential(size=3000) / 2e-5) / 0.1
    data = pd.DataFrame({"entry": entry, "time": np.minimum(death, entry + 20)})
    data["event"] = death < entry + 20
    truth = np.exp(-2e-4 * (np.exp(0.1 * np.array([70, 80, 90])) - np.exp(6)))
    for family in (js.Spline(5), js.Gompertz(), js.Weibull()):
        model = quietly(js.fit, data, js.RightCensored("time", "event", "entry"), family)
        assert model.families == family
        found = model.predict("survival", [70, 80, 90], start=60)
        assert (np.abs(found["estimate"] - truth) < 3 * found["se"] + 0.01).all()


@pytest.mark.parametrize("name", ["weibull", "lognormal", "gamma", "gompertz", "saturated"])
def test_inspections_far_apart(name):
    data = pd.DataFrame(
        {
            "left": [0, 2, 30, 500, 8000],
            "right": [2, 30, 500, 8000, np.inf],
            "n": [6, 9, 20, 35, 130],
        }
    )
    model = js.fit(data, INTERVALS, FAMILIES.get(name, js.Spline(3)), weights="n")
    if name == "saturated":
        assert model.loglik == pytest.approx(data["n"] @ np.log(data["n"] / 200), abs=1e-8)
        return

    def loglik(z):
        p = model.params + np.linalg.cholesky(model.cov) @ z
        return pointwise(lambda t: survival(name, p, t), data) @ data["n"]

    best = optimize.minimize(lambda z: -loglik(z), [0.3, -0.3], method="Nelder-Mead")
    assert -best.fun - 1e-8 < model.loglik < -best.fun + 1e-6


@pytest.mark.parametrize("scale", ["hazard", "odds", "normal"])
def test_survival_never_rises_across_a_gap(scale):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"time": np.r_[rng.uniform(2, 8, 270), rng.uniform(200, 400, 30)], "event": 1}
    )
    for df in (3, 5):
        model = quietly(js.fit, data, FOLLOWED, js.Spline(df, scale=scale))
        assert len(model.knots) == df + 1
        assert rises_nowhere(model, np.geomspace(0.5, 1000, 500))


def test_a_left_censored_row_is_cut_to_its_entry():
    data = pd.DataFrame({"left": [0, 0, 2, 3], "right": [3, 3, 3, np.inf], "entry": 2})
    model = js.fit(data, js.IntervalCensored("left", "right", "entry"), js.Exponential())
    assert np.exp(-np.exp(model.params["log_rate"])) == pytest.approx(1 / 4)


@pytest.mark.filterwarnings("ignore:.*So the answer at")
def test_a_falling_gompertz_hazard_leaves_some_who_never_fail():
    with np.errstate(invalid="ignore"):
        time = -2 * np.log(1 - np.random.default_rng(0).exponential(size=2000))
    left = np.where(time < 12, np.floor(time), 12)
    data = pd.DataFrame({"left": left, "right": np.where(time < 12, left + 1, np.nan)})
    model = js.fit(data, INTERVALS, js.Gompertz())
    assert (np.abs(model.params - [np.log(0.5), -0.5]) < 3 * model.se).all()
    cured = np.exp(np.exp(model.params["log_rate"]) / model.params["shape"])
    assert model.predict("survival", 1e6)["estimate"][0] == pytest.approx(cured)
    assert model.predict("mean")["estimate"][0] == np.inf
    quantiles = model.predict("quantile", [0.99 - cured, 1.01 - cured])
    assert np.isfinite(quantiles[["estimate", "se"]]).to_numpy().tolist() == [[1, 1], [0, 0]]


@pytest.mark.parametrize("name", ["weibull", "lognormal", "loglogistic"])
def test_no_finite_maximum_is_reported(bcdeter, name):
    family = FAMILIES[name]
    spared = bcdeter.assign(rare=bcdeter["right"].isna() & (np.arange(95) % 9 == 0))
    with pytest.raises(js.ConvergenceError, match="'rare' has no finite"):
        js.fit(spared, INTERVALS, family, "rare")
    rng = np.random.default_rng(0)
    x = rng.normal(size=60)
    line = pd.DataFrame(
        {"x": x, "left": np.exp(x - rng.random(60)), "right": np.exp(x + rng.random(60))}
    )
    with pytest.raises(js.ConvergenceError, match="no finite"):
        js.fit(line, INTERVALS, family, "x", "aft")
    with pytest.raises(js.ConvergenceError, match=r"no finite.*lies in every interval"):
        js.fit(line.assign(left=line["left"].clip(upper=0.1)), INTERVALS, family)
    with pytest.raises(js.ConvergenceError, match="no finite"):
        js.fit(line.assign(left=0), INTERVALS, family)
    with pytest.raises(js.ConvergenceError, match="no finite"):
        js.fit(pd.DataFrame({"time": [3.0] * 9, "event": 1}), FOLLOWED, family)


def test_one_eventless_subject_among_many_is_separation_too():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"time": rng.exponential(size=40_000), "event": 1, "lone": 0})
    data.loc[5, ["event", "lone"]] = 0, 1
    for family in (js.Weibull(), js.LogNormal()):
        with pytest.raises(js.ConvergenceError, match="'lone' has no finite"):
            js.fit(data, FOLLOWED, family, "lone")


@pytest.mark.parametrize(
    ("family", "options"),
    [
        (js.Weibull(), {"shape": "group"}),
        (js.Gompertz(), {"shape": "group"}),
        (js.LogNormal(), {"shape": {"log_sigma": "group"}}),
        (js.Weibull(), {"time_varying": "group"}),
        (FAMILIES["normal"], {"time_varying": "group"}),
    ],
    ids=str,
)
def test_a_group_on_every_parameter_is_a_fit_of_each_group(family, options):
    data = every_kind()
    model = js.fit(data, TRUNCATED, family, "group", **options)
    apart = [js.fit(part, TRUNCATED, family) for _, part in data.groupby("group")]
    assert model.loglik == pytest.approx(sum(each.loglik for each in apart), abs=1e-8)
    found = model.predict("hazard", [0.5, 3], pd.DataFrame({"group": [0, 1]})).drop(columns="row")
    expected = pd.concat([each.predict("hazard", [0.5, 3]) for each in apart])
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-6)
    if not model.notes:
        a, b = apart
        assert model.params.tolist() == pytest.approx([*a.params, *(b.params - a.params)], abs=1e-7)
        assert model.se.tolist() == pytest.approx([*a.se, *np.hypot(a.se, b.se)], rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*So the answer at")
def test_time_varying_effects_are_as_reported_and_keep_every_hazard_positive():
    data = every_kind(80, seed=3)
    model = quietly(js.fit, data, TRUNCATED, js.Spline(2), "group + x", time_varying="x + group")
    p = model.params

    def log_cumulative(t):
        gammas = [p["gamma0"] + p["x"] * data["x"] + p["group"] * data["group"]] + [
            p[g] + p[f"{g}(x)"] * data["x"] + p[f"{g}(group)"] * data["group"]
            for g in ("gamma1", "gamma2")
        ]
        return spline(gammas, model.knots, t).to_numpy()

    def s(t):
        safe = np.where((t > 0) & (t < np.inf), t, 1)
        return np.select([t == 0, t == np.inf], [1, 0], np.exp(-np.exp(log_cumulative(safe))))

    assert model.loglik == pytest.approx(pointwise(s, data).sum(), abs=1e-6)
    assert (model.predict("hazard", np.geomspace(0.01, 50, 60), data)["estimate"] > 0).all()
    assert model.summary()["hazard_ratio"].isna().all()
    with pytest.raises(js.DataError, match="hazard is negative"):
        model.predict("survival", 5, pd.DataFrame({"x": [-300, 300], "group": 0}))


def test_robust_errors_by_algebra():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"time": rng.weibull(2, 200), "event": rng.integers(0, 2, 200)})
    data = data.assign(
        w=rng.uniform(1, 90, 200), n=rng.integers(1, 4, 200), site=np.arange(200) // 5
    )
    rate = (data["w"] * data["n"]) @ data["event"] / ((data["w"] * data["n"]) @ data["time"])
    score = data["w"] * (data["event"] - rate * data["time"])
    information = (data["w"] * data["n"]) @ data["event"]
    options = {"weights": "n", "sampling_weights": "w"}
    model = js.fit(data, FOLLOWED, js.Exponential(), **options)
    assert model.params["log_rate"] == pytest.approx(np.log(rate))
    assert model.se["log_rate"] == pytest.approx(np.sqrt(data["n"] @ score**2) / information)
    assert model.loglik == pytest.approx(information * (np.log(rate) - 1))
    assert np.isnan(model.aic)
    clustered = js.fit(data, FOLLOWED, js.Exponential(), cluster="site", **options)
    sums = (data["n"] * score).groupby(data["site"]).sum()
    assert clustered.se["log_rate"] == pytest.approx(np.sqrt(sums @ sums) / information)


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        (js.Weibull(), {"effect": "probit"}, "Unknown effect"),
        (js.Weibull, {}, "A family must be"),
        ({"01": js.Weibull()}, {}, "one hazard"),
        (js.Exponential(), {"shape": "chemo"}, "no shape"),
        (js.Gamma(), {"shape": {"q": "chemo"}}, "log_shape; got q"),
        (js.Spline(), {"shape": "chemo"}, "time_varying"),
        (js.Gamma(), {"time_varying": "chemo"}, "shape= alone"),
        (js.Spline(), {"time_varying": "treat"}, "main formula"),
        (js.Spline(), {"time_varying": "chemo", "effect": "aft"}, "own scale"),
        (js.PiecewiseExponential([20]), {"effect": "aft"}, "jump"),
        (js.Weibull(), {"cluster": "treat", "robust": False}, "need True"),
        (js.Weibull(), {"steps": 5}, "for an optimizer"),
    ],
)
def test_options_that_cannot_act_are_refused(bcdeter, family, options, message):
    with pytest.raises(js.DataError, match=message):
        js.fit(bcdeter, INTERVALS, family, "chemo", **options)
