"""What follows a Cox fit. tests/test_against_r.py has the same against R."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import jaxsurv as js
from tests.cases import FOLLOWED, quietly, trial

TIED = trial(120).assign(
    t=lambda d: np.ceil(d["t"]), id=lambda d: d.index, k=lambda d: d["site"] % 3
)
SPELLS = js.RightCensored("t", "d", "e")


def split(data):
    """A row for each whole unit of time."""
    rows = data.loc[data.index.repeat(data["t"].astype(int))]
    entry = rows.groupby("id").cumcount()
    return rows.assign(e=entry, d=rows["d"] * (rows["t"] == entry + 1), t=entry + 1)


def test_robust_errors_are_the_jackknife_of_the_clusters_weights():
    copies = 10**5

    def coefficients(extra):
        data = TIED.assign(w=copies + extra)
        return js.cox(data, FOLLOWED, "arm + x", ties="breslow", weights="w", strata="a").params

    moves = [
        copies * (coefficients(TIED["site"] == k) - coefficients(0)) for k in TIED["site"].unique()
    ]
    model = js.cox(TIED, FOLLOWED, "arm + x", ties="breslow", strata="a", cluster="site")
    np.testing.assert_allclose(model.cov, np.transpose(moves) @ np.array(moves), 1e-3)


def test_start_stop_rows_give_the_fit_of_their_subjects(tmp_path):
    found = js.cox(split(TIED), SPELLS, "arm + x", id="id", cluster="site")
    expected = js.cox(TIED, FOLLOWED, "arm + x", cluster="site")
    assert found.n == len(TIED)
    pd.testing.assert_frame_equal(found.summary(), expected.summary())
    pd.testing.assert_frame_equal(found.proportionality(), expected.proportionality())
    found.save(tmp_path / "cox.json", times=[2])
    loaded = js.load(tmp_path / "cox.json")
    assert repr(loaded) == repr(found)
    with pytest.raises(js.DataError, match="needs the data"):
        loaded.proportionality()


def test_recurrent_events_make_the_subject_a_cluster():
    rows = split(TIED).assign(d=lambda d: d["d"] | (d["e"] == 0) & (d["b"] == 1))
    found, expected = (js.cox(rows, SPELLS, "arm", **{key: "id"}) for key in ("id", "cluster"))
    assert found.se["arm"] == expected.se["arm"] != js.cox(rows, SPELLS, "arm").se["arm"]


def test_proportionality_is_the_score_test_of_a_product_with_time():
    model, rows = js.cox(TIED, FOLLOWED, "x + C(k)"), split(TIED)
    larger = js.cox(rows, SPELLS, "x + C(k) + I(x * t)")._fit
    at = np.linalg.solve(larger.coefficients.scaled.whitener.T, np.r_[model.params, 0])
    _, (score,), (hessian,), _ = larger.partial(at[None])
    table = model.proportionality("identity")
    assert table["df"].to_dict() == {"x": 1, "C(k)": 2, "GLOBAL": 3}
    assert table.loc["x", "chi_square"] == pytest.approx(-score @ np.linalg.solve(hessian, score))
    assert table["p_value"].to_numpy() == pytest.approx(chi2.sf(table["chi_square"], table["df"]))


def test_the_likelihood_ratio_needs_nested_models_of_the_same_rows():
    null, small, large, other = (
        js.cox(TIED, FOLLOWED, f) for f in ("1", "arm", "arm + x", "a + b")
    )
    assert small.likelihood_ratio(large)[:2] == (
        pytest.approx(2 * (large.loglik - small.loglik)),
        1,
    )
    assert large.likelihood_ratio() == pytest.approx(large.likelihood_ratio(null))
    for bad, message in [
        (other, "not nested"),
        (js.cox(TIED[1:], FOLLOWED, "arm + x"), "same rows"),
        (js.cox(TIED, FOLLOWED, "arm + x", ties="breslow"), "same rows"),
        (js.cox(TIED, FOLLOWED, "arm + x", cluster="site"), "clusters"),
    ]:
        with pytest.raises(js.DataError, match=message):
            small.likelihood_ratio(bad)


@pytest.mark.parametrize("formula", ["C(arm):C(k)", "C(k):C(arm)", "C(k) * arm", "arm:C(k)"])
@pytest.mark.parametrize("estimator", [js.cox, js.semiparametric])
def test_a_factor_by_the_strata_is_a_fit_in_each(estimator, formula, tmp_path):
    options = {"bootstrap": 0} if estimator is js.semiparametric else {}
    model = estimator(TIED, FOLLOWED, formula, strata="k", **options)
    apart = [estimator(rows, FOLLOWED, "arm", **options) for _, rows in TIED.groupby("k")]
    assert len(model.params) == 3
    assert model.loglik == pytest.approx(sum(each.loglik for each in apart))
    model.save(tmp_path / "model.json", **({} if options else {"times": 3}))
    for each in (model, js.load(tmp_path / "model.json")):
        assert bool(each.notes) == (formula != "arm:C(k)")
        for k, own in enumerate(apart):
            rows = pd.DataFrame({"arm": [0, 1], "k": k})
            found, expected = (x.predict("cif", 3, rows)["estimate"] for x in (each, own))
            np.testing.assert_allclose(found, expected, 1e-5)


def test_an_effect_may_vary_with_a_trait_of_the_strata():
    data = TIED.assign(size=TIED["k"] ** 2)
    found, expected = (
        js.cox(data, FOLLOWED, formula, strata="k", cluster="site")
        for formula in ("size * arm", "arm + size:arm")
    )
    pd.testing.assert_frame_equal(found.summary(), expected.summary())
    pd.testing.assert_frame_equal(found.proportionality(), expected.proportionality())
    for formula in ("arm + size", "x + I(x + size)", "size:k"):
        with pytest.raises(js.ConvergenceError, match="within each stratum"):
            js.cox(data, FOLLOWED, formula, strata="k")


def test_a_strong_effect_under_delayed_entry_has_a_semiparametric_fit():
    rng = np.random.default_rng(1)
    x, entry = rng.normal(size=1500), rng.uniform(0, 5, 1500)
    wait, end = rng.exponential(np.exp(-4 * x)) + 1e-5, rng.uniform(0, 5, 1500)
    data = pd.DataFrame({"x": x, "e": entry, "t": entry + np.minimum(wait, end), "d": wait < end})
    data["k"] = rng.integers(0, 15, 1500)
    found, mirrored = (
        quietly(js.semiparametric, data.assign(k=k), SPELLS, "x", strata="k").params["x"]
        for k in (data["k"], -data["k"])
    )
    assert found == pytest.approx(mirrored, 1e-6)


def test_a_baseline_for_each_of_many_small_strata_is_warned_of():
    with pytest.warns(js.FitWarning, match="biases the coefficients away from 0"):
        js.semiparametric(trial(), FOLLOWED, "arm", strata="site")


def test_strata_from_a_summary_are_not_made_again_from_new_rows():
    model = js.cox(TIED, FOLLOWED, "arm", strata="x > median(x)")
    with pytest.raises(js.DataError, match="would be taken from the new rows"):
        model.predict("cif", 3, TIED[:1])


def test_risk_sets_are_exact_after_far_greater_risks_have_left():
    rng = np.random.default_rng(3)
    x, entry = rng.normal(size=400), rng.uniform(0, 3, 400)
    wait = rng.exponential(np.exp(-2 * x))
    data = pd.DataFrame({"x": x, "e": entry, "t": entry + np.minimum(wait, 2), "d": wait < 2})
    partial = js.cox(data, SPELLS, "x")._fit.partial
    x, events = partial.design[0], data["t"][data["d"]].to_numpy()[:, None]
    risks = np.exp(12 * x) * ((entry < events) & (events <= data["t"].to_numpy()))
    value, (score,), _ = partial.weighted(np.array([12.0]), np.ones(len(events)))
    assert value == pytest.approx(12 * x[data["d"]].sum() - np.log(risks.sum(axis=1)).sum(), 1e-10)
    assert score == pytest.approx(x[data["d"]].sum() - (risks @ x / risks.sum(axis=1)).sum(), 1e-9)
