import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jaxsurv as js
from tests.cases import OUTCOME, load, reference_fit

FORMULA = "donor_age + female"
GEEPACK = dict(list(load("geepack").groupby(["link", "working", "id"])))
LINKS = {"identity": "Identity", "log": "Log", "logit": "Logit", "cloglog": "CLogLog"}


@pytest.fixture
def values():
    return load("cav_pseudo").rename(columns=float)


@pytest.mark.parametrize(("link", "working", "unit"), GEEPACK)
def test_geepack(cav, values, link, working, unit):
    cav["centre"] = cav.index // 7
    fitted = js.gee(
        values, cav, FORMULA, link, working, cluster="centre" if unit == "centre" else None
    )
    expected = GEEPACK[link, working, unit]
    assert fitted.params.to_numpy() == pytest.approx(expected["estimate"], abs=1e-7)
    assert fitted.se.to_numpy() == pytest.approx(expected["se"], abs=1e-7)
    assert (fitted.correlation or np.nan) == pytest.approx(expected["alpha"].iloc[0], nan_ok=True)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("working", ["independence", "exchangeable", "ar1"])
@pytest.mark.parametrize("times", [[5.0], [2.0, 5.0, 10.0]])
def test_statsmodels(cav, values, link, working, times):
    fitted = js.gee(values[times], cav, FORMULA, link, working)

    class Given(sm.cov_struct.CovStruct):
        """The packages estimate the correlation differently, so statsmodels is told ours."""

        def update(self, params):
            pass

        def covariance_matrix(self, expected, index):
            lags = np.abs(np.subtract.outer(*[np.arange(len(times))] * 2))
            return (fitted.correlation or 0.0) ** (lags if working == "ar1" else lags > 0), True

    subject = np.arange(622).repeat(len(times))
    design = np.hstack(
        [np.tile(np.eye(len(times)), (622, 1)), cav[["donor_age", "female"]].to_numpy()[subject]]
    )
    family = sm.families.Gaussian(getattr(sm.families.links, LINKS[link])(), check_link=False)
    peer = sm.GEE(
        values[times].to_numpy().ravel(), design, subject, family=family, cov_struct=Given()
    )
    peer = peer.fit(start_params=0.9 * fitted.params.to_numpy(), ctol=1e-9, maxiter=100)
    assert fitted.params.to_numpy() == pytest.approx(peer.params, abs=1e-7)
    assert fitted.cov.to_numpy() == pytest.approx(peer.cov_params(), abs=1e-8)


def test_a_two_by_two_table_gives_the_textbook_measures():
    data = pd.DataFrame({"y": [1, 0, 1, 0], "treated": [1, 1, 0, 0], "count": [30, 70, 10, 90]})
    expected = {
        "identity": ("risk difference", 0.2, np.sqrt(0.3 * 0.7 / 100 + 0.1 * 0.9 / 100)),
        "log": ("relative risk", 3.0, np.sqrt(1 / 30 - 1 / 100 + 1 / 10 - 1 / 100)),
        "logit": ("odds ratio", 27 / 7, np.sqrt(1 / 30 + 1 / 70 + 1 / 10 + 1 / 90)),
    }
    for link, (measure, effect, se) in expected.items():
        fitted = js.gee(data["y"], data, "treated", link, weights="count")
        summary = fitted.summary()
        assert summary["measure"].tolist() == ["baseline risk", measure]
        assert summary["effect"].tolist() == pytest.approx([0.1, effect])
        assert summary["se"]["treated"] == pytest.approx(se)
        treated = fitted.predict("cif", "y", data.head(1)).iloc[0]
        assert [treated["estimate"], treated["se"]] == pytest.approx([0.3, np.sqrt(0.0021)])


@pytest.mark.parametrize("working", ["exchangeable", "ar1"])
@pytest.mark.parametrize("cluster", [None, "centre"])
def test_weights_and_the_order_of_rows_and_times(cav, values, working, cluster):
    rng = np.random.default_rng(0)
    cav = cav.assign(centre=rng.integers(0, 60, 622), count=rng.integers(0, 3, 622))
    order = rng.permutation(cav.index.repeat(cav["count"]))
    weighted = js.gee(values, cav, FORMULA, "log", working, cluster=cluster, weights="count")
    copies = js.gee(
        values.loc[order, [5, 10, 2]], cav.loc[order], FORMULA, "log", working, cluster=cluster
    )
    pd.testing.assert_frame_equal(weighted.summary(), copies.summary())
    assert weighted.params.index[:3].tolist() == ["Intercept[2]", "Intercept[5]", "Intercept[10]"]


def test_the_summary_names_what_was_estimated(sim250):
    values = js.pseudo(reference_fit("sim250 weibull"), 3, ["cif", "rmst"])
    fitted = js.gee(values, sim250, "exposed", estimand="rmst")
    means = values["rmst"].values[3].groupby(sim250["exposed"]).mean()
    assert fitted.summary()["measure"].tolist() == ["baseline mean time", "mean time difference"]
    assert fitted.params["exposed"] == pytest.approx(means[1] - means[0])
    assert "relative risk" in repr(js.gee(values["cif"], sim250, "exposed", "log"))
    with pytest.raises(js.DataError, match="choose one"):
        js.gee(values, sim250, "exposed")
    with pytest.raises(js.DataError, match="for probabilities"):
        js.gee(values["rmst"], sim250, "exposed", "logit")


def test_a_bare_frame_keeps_its_estimand_and_asks_for_its_weights(sim250):
    sim250["count"] = 1 + sim250["ill"]
    values = js.pseudo(js.fit(sim250, OUTCOME, js.Weibull(), weights="count"), 3, "rmst")
    with pytest.raises(js.DataError, match="fit with weights"):
        js.gee(values.values, sim250, "exposed")
    bare = js.gee(values.values[3], sim250, "exposed", weights="count")
    pd.testing.assert_frame_equal(bare.summary(), js.gee(values, sim250, "exposed").summary())


def test_columns_from_a_file_are_put_in_order_of_time(cav, values):
    named = load("cav_pseudo")[["5", "2", "10"]].add_prefix("pseudo_")
    found, expected = (js.gee(v, cav, FORMULA, "log", "ar1").params for v in (named, values))
    assert found.to_numpy() == pytest.approx(expected.to_numpy())


def test_missing_values(cav, values):
    with pytest.raises(js.DataError, match=r"'ihd' is missing in rows .* and 3 more"):
        js.gee(values, cav, "ihd")
    complete = cav["ihd"].notna() & (cav.index != 3)
    values.iloc[3, 1] = np.nan
    fitted = js.gee(values, cav, "ihd", missing="drop")
    pd.testing.assert_frame_equal(
        fitted.summary(), js.gee(values[complete], cav[complete], "ihd").summary()
    )
    assert fitted.dropped == 9


def test_rows_are_matched_by_position(cav, values):
    expected = js.gee(values, cav, FORMULA).params
    assert js.gee(values, cav.set_axis(["a"] * 622), FORMULA).params.equals(expected)
    with pytest.warns(js.FitWarning, match="matched by position"):
        assert js.gee(values, cav.set_axis(cav.index[::-1]), FORMULA).params.equals(expected)
    with pytest.raises(js.DataError, match="622 rows of values but 621"):
        js.gee(values, cav.iloc[1:], FORMULA)


@pytest.mark.parametrize("link", ["log", "logit", "cloglog"])
@pytest.mark.parametrize("risk", [0.0, -0.01])
def test_a_group_with_no_risk_has_no_ratio(cav, values, link, risk):
    with pytest.raises(js.ConvergenceError, match="no finite solution"):
        js.gee(values[5].mask(cav["female"] == 1, risk), cav, "female", link)
    with pytest.raises(js.DataError, match="outside the range"):
        js.gee(np.full(622, risk), cav, "female", link)


def test_few_clusters(cav, values):
    with pytest.raises(js.DataError, match="Too few clusters"):
        js.gee(values, cav, FORMULA, cluster="female")
    with pytest.warns(js.FitWarning, match="only 8 clusters"):
        js.gee(values, cav.assign(centre=cav.index % 8), FORMULA, cluster="centre")
