"""What follows a Cox fit. tests/test_against_r.py has the same against R."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import jaxsurv as js
from tests.cases import FOLLOWED, trial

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
