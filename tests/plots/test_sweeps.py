from importlib import resources

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binomtest, norm

import jaxsurv as js
from jaxsurv.studies.published import beside_published
from jaxsurv.sweeps.results import Sweep
from tests.plots.drawn import artists, legend, plot


@pytest.fixture(scope="module")
def sweep():
    """Of 90% intervals, with the settings out of order."""
    levels = {"n": [400, 50, 100], "replication": range(40), "method": ["a", "b"], "term": ["x"]}
    frame = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    estimate, z = np.random.default_rng(0).normal(size=len(frame)), norm.ppf(0.95)
    failure = np.where(frame.index < 4, "no maximum", "")
    frame = frame.assign(estimate=estimate, se=1.0, lower=estimate - z, upper=estimate + z)
    return Sweep(frame.assign(truth=0.0, failure=failure, note=""))


def bars(ax):
    return np.array([each.get_segments() for each in artists(ax, "error")])[..., 1]


def test_bias_with_its_monte_carlo_error(sweep):
    ax = plot(sweep.summary(), what="bias", x="n")
    groups = sweep.summary().sort_values("n").groupby("method")
    for (_, own), line, bar in zip(groups, artists(ax, "estimate"), bars(ax), strict=True):
        assert_allclose(line.get_xydata(), own[["n", "bias"]])
        assert_allclose(bar.mean(axis=1), own["bias"])
        assert_allclose(np.diff(bar)[:, 0], 2 * 1.96 * own["bias_mcse"])
    assert artists(ax, "reference")[0].get_ydata()[0] == 0
    assert legend(ax)[:2] == ["a", "b"]
    assert "Up to 5% of" in legend(ax)[-1]


def test_coverage_has_wilsons_interval_and_the_sweeps_own_level(sweep):
    ax = plot(sweep)
    own = sweep.query("n == 400 and method == 'a' and failure == ''")
    test = binomtest(int(((own["lower"] < 0) & (own["upper"] > 0)).sum()), len(own))
    assert artists(ax, "estimate")[0].get_ydata()[-1] == pytest.approx(100 * test.statistic)
    assert_allclose(bars(ax)[0, -1] / 100, test.proportion_ci(method="wilson"), atol=1e-5)
    assert "Nominal 90%" in legend(ax)
    assert artists(plot(sweep.summary(), level=0.8), "reference")[0].get_ydata()[0] == 80


@pytest.mark.parametrize(
    ("study", "x", "shown", "label"),
    [
        ("hsu", "early", "early > 0", "Bias"),
        ("johansen", "term", "n == 250", "Median bias"),
        ("stovring", "months", "n == 10000", "Median bias (\N{PER MILLE SIGN} of the true value)"),
    ],
)
def test_a_study_has_the_published_figures_beside_ours(study, x, shown, label):
    theirs = pd.read_csv(resources.files("jaxsurv.studies") / f"{study}.csv", comment="#")
    ours = theirs.assign(bias=theirs["bias"] + 1, bias_mcse=0.1, valid=1.0, replications=100)
    table = beside_published(ours, study, list(theirs.loc[:, :"bias"])[:-1], 100)
    ax = plot(table, what="bias")
    found, published = (
        np.vstack([line.get_xydata() for line in artists(ax, gid)])
        for gid in ("estimate", "published")
    )
    assert_allclose(found - published, np.tile([0, 1], (len(found), 1)))
    assert_allclose(np.sort(published[:, 1]), np.sort(theirs.query(shown)["bias"]))
    assert (ax.get_xlabel(), ax.get_ylabel()) == (x, label)
    assert ax.get_title() == ("" if study == "hsu" else shown.replace(" == ", "="))
    assert "Nominal 95%" in legend(plot(table))


def test_other_settings_get_labelled_blocks(sweep):
    one = sweep.summary()
    table = pd.concat([one.assign(gap=1), one.assign(gap=2, bias=one["bias"] + 5)])
    ax = plot(table[["gap", *one]], what="bias")
    first, second = (line.get_xydata() for line in artists(ax, "estimate")[:2])
    assert_allclose(second - first, [[3, 5]] * 3)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["50", "100", "400"] * 2
    assert [text.get_text() for text in ax.texts] == ["gap\n1", "gap\n2"]


def test_refusals(sweep):
    for frame, options, message in [
        (sweep, {"what": "survival"}, "Unknown measure"),
        (sweep, {"x": "gap"}, "Unknown setting"),
        (sweep, {"what": "bias", "level": 0.9}, "nominal coverage"),
        (sweep.assign(truth=np.nan), {}, "truth="),
        (sweep.summary().drop(columns="n"), {}, "the same method"),
    ]:
        with pytest.raises(js.DataError, match=message):
            plot(frame, **options)
