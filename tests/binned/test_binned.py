"""Binned counts against published values, quadrature, and fits of the records they stand for."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import integrate, optimize, special, stats

import jaxsurv as js
from jaxsurv.binned.imputation import Pooled
from jaxsurv.studies.designs import MONTH, STOVRING, stovring_edges
from tests.cases import quietly
from tests.designs import stovring_data
from tests.distributions import CUSTOM_WEIBULL, FAMILIES, survival

COLUMNS = ["start", "stop", "events", "censored"]
TRUNCATED, WHOLE = js.Binned(*COLUMNS, entry=0.25), js.Binned(*COLUMNS)
FOLLOWED = js.RightCensored("time", "event")
NORWAY = js.datasets.load("norway")
RECENT = NORWAY[NORWAY["period"] == "2002-2005"]
# From zero, with a gap, an empty bin, a known time and an open end.
AWKWARD = pd.DataFrame(
    [
        (0, 0.4, 300, 40),
        (0.4, 2, 150, 400),
        (2.2, 3, 30, 0),
        (3, 3.5, 0, 0),
        (3.5, 3.5, 2, 25),
        (3.5, 6, 20, 9),
        (6, np.inf, 5, 11),
    ],
    columns=COLUMNS,
)


def quad(function, a, b):
    return integrate.quad(function, a, b, epsabs=0, epsrel=1e-11, limit=200, full_output=1)[0]


def loglik(s, data, entry, in_bin):
    """`in_bin(row, survivors)` gives the terms of a closed bin, with S(start) taken as 1."""
    total, counts = 0.0, data["events"] + data["censored"]
    for row, survivors in zip(data.itertuples(), counts.sum() - counts.cumsum(), strict=True):
        total += (row.events + row.censored) * np.log(s(row.start) / s(entry))
        if row.start == row.stop:
            total += row.events * np.log(np.log(s(row.start - 1e-5) / s(row.start + 1e-5)) / 2e-5)
        elif row.stop < np.inf and not row.censored:
            total += row.events * np.log(1 - s(row.stop) / s(row.start))
        elif row.stop < np.inf:
            total += in_bin(row, survivors)
    return total


def is_the_maximum(model, function, tolerance=1e-6):
    """The value; and along each column of the covariance's root, slope 0 and curvature -1."""
    at = function(model.params)
    assert model.loglik == pytest.approx(at, abs=tolerance)
    for column in np.linalg.cholesky(model.cov).T * 0.02:
        up, down = function(model.params + column), function(model.params - column)
        assert [(up - down) / 0.04, (up + down - 2 * at) / 4e-4] == pytest.approx([0, -1], abs=2e-3)


def test_midpoint_fits_of_table_1():
    expected = [(0.437881, 0.427162), (0.026578, 0.548717), (-0.573828, 0.908060)]
    for (_, table), values in zip(NORWAY.groupby("period"), expected, strict=True):
        model = js.fit_binned(table, TRUNCATED, js.Weibull(), "midpoint")
        assert model.params.tolist() == pytest.approx(values, abs=1e-6)
    totals = NORWAY.groupby("period")[["events", "censored"]].sum()
    assert totals.to_numpy().tolist() == [[1242, 57], [1107, 122], [775, 326]]


def kinked(z):
    return np.interp(z, [0, 0.3, 0.8, 1], [0, 0.6, 0.6, 1])


@pytest.mark.parametrize(
    ("name", "censoring", "quantile"),
    [
        ("weibull", "uniform", lambda u: u),
        ("weibull", "rising", np.sqrt),
        ("weibull", "falling", lambda u: 1 - np.sqrt(1 - u)),
        ("weibull", "early", np.square),
        ("weibull", "late", lambda u: 1 - (1 - u) ** 2),
        ("weibull", kinked, lambda u: u / 2 if u < 0.6 else u / 2 + 0.5),
        ("weibull", lambda z: float(z >= 0.5), lambda u: 0.5),
        ("piecewise", "uniform", lambda u: u),
    ],
)
def test_integrate_matches_adaptive_quadrature(name, censoring, quantile):
    model = js.fit_binned(AWKWARD, WHOLE, FAMILIES[name], "integrate", censoring=censoring)

    def function(p):
        def s(t):
            return survival(name, p, t)

        def in_bin(row, _):
            def at(u):
                return s(row.start + (row.stop - row.start) * quantile(u)) / s(row.start)

            mean = sum(quad(at, *ends) for ends in itertools.pairwise([0, 0.375, 0.6, 1]))
            return row.events * np.log(1 - s(row.stop) / s(row.start)) + row.censored * np.log(mean)

        return loglik(s, AWKWARD, 0, in_bin)

    is_the_maximum(model, function)


@pytest.mark.parametrize(("data", "outcome"), [(RECENT, TRUNCATED), (AWKWARD, WHOLE)])
def test_joint_is_the_profile_likelihood(data, outcome):
    def function(p):
        law = stats.weibull_min(p["shape"], scale=np.exp(-p["log_rate"] / p["shape"]))
        rate, shape = np.exp(p["log_rate"]), p["shape"]

        def in_bin(row, survivors):
            a, b = row.start, row.stop

            def terms(log_r):
                def s(t):
                    return np.exp(rate * (a**shape - t**shape) - np.exp(log_r) * (t - a))

                dying = quad(
                    lambda h: s((h / rate) ** (1 / shape)), rate * a**shape, rate * b**shape
                )
                leaving = np.log(quad(s, a, b)) + log_r
                stay = survivors * np.exp(log_r) * (b - a)
                return stay - row.events * np.log(dying) - row.censored * leaving

            return -optimize.minimize_scalar(terms, (-3, 0), tol=1e-6).fun

        return loglik(law.sf, data, outcome.entry or 0, in_bin)

    is_the_maximum(js.fit_binned(data, outcome, js.Weibull()), function)


def test_large_sample_biases():
    """On the paper's design with expected counts; the figures are per mille of log_rate."""
    rate, shape, lost = np.exp(STOVRING["log_rate"]), STOVRING["shape"], -np.log(0.91)

    def followed(t):
        return np.exp(-rate * t**shape - lost * t)

    edges = np.arange(11.0)
    censored = np.array([lost * quad(followed, a, a + 1) for a in edges[:-1]])
    counts = np.c_[-np.diff(followed(edges)) - censored, censored]
    rows = [
        *np.c_[edges[:-1], edges[1:], (1e9 * counts).round()],
        (10, 10, 0, 1e9 * followed(10) // 1),
    ]
    data = pd.DataFrame(rows, columns=COLUMNS)
    joint, midpoint = (js.fit_binned(data, WHOLE, js.Weibull(), m) for m in ("joint", "midpoint"))
    assert joint.params.to_dict() == pytest.approx(STOVRING, abs=1e-7)
    assert 1000 * (midpoint.params["log_rate"] / -0.5902 - 1) == pytest.approx(46, abs=1)


def records(data, times):
    """The deaths between their bins' ends, and the censored at `times`."""
    dead = data.loc[data.index.repeat(data["events"])]
    ends = {"left": np.r_[dead["start"], times], "right": np.r_[dead["stop"], times + np.inf]}
    return pd.DataFrame(ends)


def test_each_imputation_is_a_fit_of_its_completed_data():
    data = AWKWARD.iloc[[0, 1, 2, 5]]
    model = js.fit_binned(
        data, WHOLE, js.Weibull(), "impute", imputations=3, censoring="early", seed=4
    )
    lost = data.loc[data.index.repeat(data["censored"])]
    shares = np.random.default_rng(4).random((3, len(lost))) ** 2
    fits = [
        js.fit(records(data, times), js.IntervalCensored("left", "right"), js.Weibull())
        for times in lost["start"].to_numpy() + shares * (lost["stop"] - lost["start"]).to_numpy()
    ]
    expected = np.concatenate([np.c_[each.params, each.se] for each in fits])
    assert model.imputations.to_numpy() == pytest.approx(expected, abs=1e-8)
    shapes, row = expected[1::2], model.summary().loc["shape"]
    within, between = np.mean(shapes[:, 1] ** 2), 4 / 3 * shapes[:, 0].var(ddof=1)
    assert [row["estimate"], row["se"] ** 2] == pytest.approx(
        [shapes[:, 0].mean(), within + between]
    )
    assert row["df"] == pytest.approx(2 * (1 + within / between) ** 2, rel=1e-4)
    assert row["upper"] == pytest.approx(stats.t.ppf(0.975, row["df"], row["estimate"], row["se"]))


def test_rubins_rules_by_hand():
    # W = 4 and B = 1, so T = 4 + 4/3, r = 1/3, df = 2 * 4^2, and fmi = (1/3 + 2/35) / (4/3).
    pooled = Pooled.of(np.array([[1.0], [2], [3]]), np.array([[[3.0]], [[4]], [[5]]]))
    assert [part.item() for part in pooled] == pytest.approx([2, 16 / 3, 32, 41 / 140])


@pytest.mark.parametrize("method", ["joint", "impute", "all-midpoints"])
def test_known_times_are_ordinary_records(method):
    data = stovring_data(50, 0.2, seed=0)
    bins = data.assign(start=data.time, stop=data.time, events=data.event, censored=1 - data.event)
    own, plain = (
        js.fit_binned(bins, js.Binned(*COLUMNS, 0), js.Weibull(), method),
        js.fit(data, FOLLOWED, js.Weibull()),
    )
    assert [own.loglik, *own.se] == pytest.approx([plain.loglik, *plain.se])


@pytest.mark.parametrize("method", ["joint", "impute"])
def test_conventions(method):
    model = js.fit_binned(RECENT, TRUNCATED, js.Weibull(), method)
    halves = RECENT.assign(events=RECENT["events"] // 2, censored=RECENT["censored"] // 2, n=2)
    rest = RECENT.assign(events=RECENT["events"] % 2, censored=RECENT["censored"] % 2, n=1)
    days = pd.concat([halves, rest]).sample(frac=1, random_state=0)
    days = days.assign(start=days["start"] * 365.1, stop=days["stop"] * 3651 / 10, entry=91.275)
    other = js.fit_binned(days, js.Binned(*COLUMNS, "entry"), js.Weibull(), method, weights="n")
    assert [other.loglik, other.se["shape"]] == pytest.approx([model.loglik, model.se["shape"]])


def test_a_custom_hazard_is_its_built_in_twin():
    own, built_in = (js.fit_binned(RECENT, TRUNCATED, f) for f in (CUSTOM_WEIBULL, js.Weibull()))
    assert [*own.params, *own.se] == pytest.approx([*built_in.params, *built_in.se])


@pytest.mark.parametrize("method", ["joint", "impute"])
def test_homogeneity_is_the_test_of_a_group_on_every_parameter(method):
    pooled = js.fit_binned(NORWAY, TRUNCATED, js.Weibull(), method)
    full = js.fit_binned(NORWAY, TRUNCATED, js.Weibull(), method, "period", time_varying="period")
    test = pooled.homogeneity("period")
    assert test == pytest.approx(full.likelihood_ratio(pooled), rel=1e-6)
    if method == "joint":
        apart = [
            js.fit_binned(part, TRUNCATED, js.Weibull()) for _, part in NORWAY.groupby("period")
        ]
        together = js.fit_binned(NORWAY, TRUNCATED, js.Weibull(), tables="period")
        assert test[:2] == pytest.approx((2 * (sum(m.loglik for m in apart) - together.loglik), 4))
        means = full.mean_survival(horizon=4).set_index("period")
        assert means.loc["2002-2005", "rmst"] == pytest.approx(
            apart[2].mean_survival(horizon=4).rmst[0]
        )


def test_shared_censoring_pools_the_groups():
    twice = pd.concat([RECENT, RECENT.assign(period="again")])
    own, shared = (
        js.fit_binned(twice, TRUNCATED, js.Weibull(), tables="period", shared_censoring=each)
        for each in (False, True)
    )
    assert shared.loglik == pytest.approx(own.loglik)
    shared = js.fit_binned(NORWAY, TRUNCATED, js.Weibull(), tables="period", shared_censoring=True)
    assert shared.loglik == pytest.approx(js.fit_binned(NORWAY, TRUNCATED, js.Weibull()).loglik)


def monthly(n, seed):
    data = js.bin_records(stovring_data(n, 0.09, seed), FOLLOWED, stovring_edges(1, 3 * MONTH))
    return data, js.Binned(*COLUMNS, entry=3 * MONTH)


def test_monthly_counts_give_back_the_papers_mean():
    model = js.fit_binned(*monthly(200_000, 0), js.Weibull())
    found = model.mean_survival(level=0.9).iloc[0]
    assert found["mean"] == pytest.approx(1.93, abs=0.02)
    log_rate, shape = np.random.default_rng(1).multivariate_normal(model.params, model.cov, 10**5).T
    means = special.gamma(1 + 1 / shape) * np.exp(-log_rate / shape)
    expected = np.quantile(means, [0.5, 0.05, 0.95])
    assert found[["mean", "lower", "upper"]].tolist() == pytest.approx(expected, abs=5e-4)


def test_families_are_compared_with_infinite_means_and_boundaries_flagged():
    families = [js.Weibull(), js.Gompertz(), js.Gamma()]
    table = js.compare(NORWAY[:16], TRUNCATED, families, method="midpoint")
    assert table.index.tolist() == ["Gompertz", "Weibull", "Gamma"]
    assert table.loc["Gompertz", ["mean", "infinite"]].tolist() == [np.inf, 1]
    assert np.isfinite(table.loc["Gompertz", "rmst"])
    assert table.loc["Gamma", ["loglik", "mean"]].isna().all()
    assert (
        "'log_shape' of Gamma(), with 1242 events seen, runs to its bound" in table["note"].iloc[2]
    )


def test_a_weibull_shape_at_its_floor_is_no_estimate():
    data = pd.DataFrame([(1, 2, 500, 0), (2, 50, 20, 0), (50, 50, 0, 480)], columns=COLUMNS)
    with pytest.raises(js.ConvergenceError, match=r"'shape'.*boundary"):
        js.fit_binned(data, js.Binned(*COLUMNS, entry=1), js.Weibull())


def test_the_tables_of_shapes_and_methods():
    model = js.fit_binned(RECENT, TRUNCATED, js.Weibull())
    shapes, methods = model.sensitivity(), model.compare_methods(horizon=2)
    assert methods.loc["joint", "rmst"] == model.mean_survival(horizon=2)["rmst"][0]
    # Later censoring means more time at risk.
    assert shapes["mean"].sort_values().index.tolist()[2] == "uniform"
    assert shapes.loc["rising", "mean"] > shapes.loc["falling", "mean"]
    assert shapes.loc["uniform", "shape_se"] == methods.loc["integrate", "shape_se"]
    assert methods.loc["midpoint", "shape"] == pytest.approx(0.908060, abs=1e-6)
    with pytest.warns(js.FitWarning, match="ignores any truncation"):
        ignoring = js.fit_binned(RECENT, WHOLE, js.Weibull(), "impute")
    assert methods.loc["ignoring truncation", "shape"] == pytest.approx(ignoring.params["shape"])


def test_expected_deaths_by_algebra():
    """Without censoring within the bins they are multinomial; the last bin merges downwards."""
    rows = [
        (0, 1, 40, 0),
        (1, 1, 0, 30),
        (1, 2, 12, 0),
        (2, 3, 6, 0),
        (3, 3.2, 1, 0),
        (3.2, 3.2, 0, 11),
    ]
    model = js.fit_binned(pd.DataFrame(rows, columns=COLUMNS), WHOLE, js.Exponential())
    risks = -np.diff(np.exp(-np.exp(model.params.iloc[0]) * np.array([0, 1, 2, 3.2]))) * [
        1,
        0.5,
        0.5,
    ]
    test = model.goodness_of_fit()
    assert test.table["expected"].tolist() == pytest.approx(59 * risks / risks.sum())
    assert test.statistic == pytest.approx(stats.chisquare([40, 12, 7], test.table["expected"])[0])
    assert test.nominal_df == 1 < test.df < 2


def test_the_test_of_fit_keeps_its_level_when_most_survive():
    rng, tests = np.random.default_rng(0), []
    chances = np.append(-np.diff(np.exp(-((np.arange(6) / 12) ** 1.2))), 0)
    for counts in rng.multinomial(2000, chances, 150):
        rows = [*((k, k + 1, counts[k], 0) for k in range(5)), (5, 5, 0, counts[5])]
        model = js.fit_binned(pd.DataFrame(rows, columns=COLUMNS), WHOLE, js.Weibull())
        tests.append(model.goodness_of_fit(imputations=1))
    assert (tests[0].nominal_df, tests[0].df) == pytest.approx((2, 3), abs=0.05)
    assert np.mean([test.statistic for test in tests]) == pytest.approx(3, abs=0.5)


def test_where_all_die_the_degrees_of_freedom_are_the_papers():
    times = pd.DataFrame({"time": np.random.default_rng(0).weibull(1.2, 5000), "event": 1})
    data = js.bin_records(times, FOLLOWED, np.arange(0, 20, 0.25))
    test = js.fit_binned(data, WHOLE, js.Weibull()).goodness_of_fit()
    assert test.df == pytest.approx(test.nominal_df, abs=0.15)


def test_likely_slips_are_warned_of():
    late = pd.concat([AWKWARD.assign(g=0), AWKWARD[1:].assign(g=1)])
    with pytest.warns(js.FitWarning, match="starts at 0.4.*a column"):
        js.fit_binned(late, WHOLE, js.Weibull(), tables="g")
    inclusive = pd.DataFrame([(0, 4, 39, 0), (5, 9, 24, 0), (10, 14, 15, 0)], columns=COLUMNS)
    with pytest.warns(js.FitWarning, match="gap of 1"):
        js.fit_binned(inclusive, WHOLE, js.Weibull())
    model = js.fit_binned(NORWAY, TRUNCATED, js.Weibull(), formula="period", time_varying="period")
    with pytest.warns(js.FitWarning, match="include each group's censoring"):
        assert model.aic == 12 - 2 * model.loglik


def test_rows_of_totals_are_warned_of():
    by_bin = NORWAY.groupby(["start", "stop"], as_index=False)[["events", "censored"]].sum()
    for totals in (NORWAY[COLUMNS].sum().to_frame().T, by_bin):
        with pytest.warns(js.FitWarning, match="If they are totals"):
            js.fit_binned(pd.concat([NORWAY, totals]), TRUNCATED, js.Weibull(), "midpoint")


def test_a_time_on_a_rounded_edge_is_in_the_bin_that_starts_there():
    data = pd.DataFrame({"time": np.arange(1, 10) / 10, "event": 1})
    assert (
        js.bin_records(data, FOLLOWED, np.arange(0, 1.01, 0.1))["events"].tolist() == [0] + [1] * 9
    )


def test_the_test_of_fit_accepts_the_truth_and_rejects_a_wrong_family():
    data, outcome = monthly(20_000, 1)
    right, wrong = (js.fit_binned(data, outcome, f) for f in (js.Weibull(), js.LogLogistic()))
    test = right.goodness_of_fit()
    assert test.p_value > 0.05 > 1e-6 > wrong.goodness_of_fit().p_value
    assert test.table["expected"].min() >= 5
    assert test.table["observed"].sum() == data["events"].sum()
    drawn = js.plot(test, Figure().subplots()).lines[-1].get_ydata()
    assert drawn == pytest.approx(test.table.eval("observed - expected").to_numpy())


def test_binning_loses_nobody():
    data = stovring_data(500, 0.3, 0).assign(arm=np.arange(500) % 2, n=np.arange(500) % 3)
    bins = js.bin_records(data, FOLLOWED, [0.5, 1, 3], by="arm", weights="n")
    assert bins[["events", "censored"]].sum().sum() + bins.attrs["excluded"] == data["n"].sum()
    own = data.query("arm == 1 and 1 <= time < 3 and event == 1")["n"].sum()
    assert bins.query("arm == 1 and start == 1")["events"].item() == own
    assert js.bin_records(data, FOLLOWED, [0, 1, np.inf])["events"].sum() == data["event"].sum()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"events": -1}, {}, "'events' is not a count in row 27"),
        ({"censored": np.nan}, {}, "'censored' is missing in row 27"),
        ({"events": 0.5}, {}, "not a count in row 27"),
        ({"stop": 2.5}, {}, "overlap in rows 27, 28"),
        ({"stop": np.nan}, {}, "overlap in rows 27, 28"),
        ({"stop": 0.5}, {}, "reversed.*row 27"),
        ({"start": 0, "stop": 0.25}, {}, "counts before the entry at 0.25 in row 27"),
        ({}, {"formula": "start"}, "describes the bins"),
        ({}, {"method": "exact"}, "Unknown method"),
        ({}, {"censoring": "early"}, "is for method"),
        ({}, {"method": "impute", "imputations": 1}, "2 or more"),
        ({}, {"method": "impute", "censoring": lambda z: 2 * z}, "not a density"),
    ],
)
def test_bad_input_is_named(change, options, message):
    data = RECENT.astype(dict.fromkeys(COLUMNS, float))
    data.loc[27, list(change)] = list(change.values())
    with pytest.raises(js.DataError, match=message):
        quietly(js.fit_binned, data, TRUNCATED, js.Weibull(), **options)


def test_a_seed_does_not_keep_apart_fits_that_draw_nothing():
    data, outcome = (
        js.datasets.load("norway"),
        js.Binned("start", "stop", "events", "censored", 0.25),
    )
    large = js.fit_binned(data, outcome, js.Weibull(), "midpoint", "period")
    a, b = (js.fit_binned(data, outcome, js.Weibull(), "midpoint", seed=seed) for seed in (0, 1))
    assert large.likelihood_ratio(a) == large.likelihood_ratio(b)
