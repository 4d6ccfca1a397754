"""The likelihood of one event time against SciPy, for every family and effect."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from tests.distributions import FAMILIES, TRUNCATED, every_kind, pointwise, survival

CASES = [(name, effect) for name, family in FAMILIES.items() for effect in family.effects]
# These share all their code with other cases, and are slow to compile.
CASES = [(name, effect) for name, effect in CASES if "gamma" not in name or effect == "aft"]


@pytest.mark.parametrize(("name", "effect"), CASES)
def test_the_fit_is_the_maximum_of_scipys_likelihood(name, effect):
    data = every_kind(exact=(name, effect) != ("piecewise", "aft"))
    if (name, effect) == ("piecewise", "aft"):
        data = data.assign(x=data["x"].round())
    model = js.fit(data, TRUNCATED, FAMILIES[name], "x + group", effect)
    covariates = data[["x", "group"]]
    if any("at their means" in note for note in model.notes):
        covariates = covariates - covariates.mean()

    def loglik(values):
        p = pd.Series(values, model.params.index)
        eta = (covariates @ p[["x", "group"]]).to_numpy()
        return pointwise(lambda t: survival(name, p, t, effect, eta), data).sum()

    assert model.loglik == pytest.approx(loglik(model.params), abs=1e-6)
    # Along each column of the covariance's root the slope is 0 and the curvature -1.
    step = 0.02 if name != "piecewise" else 1e-3
    for column in np.linalg.cholesky(model.cov).T * step:
        up, down = (loglik(model.params.to_numpy() + side * column) for side in (1, -1))
        assert (up - down) / (2 * step) == pytest.approx(0, abs=1e-3)
        assert (up + down - 2 * loglik(model.params)) / step**2 == pytest.approx(-1, abs=5e-3)


@pytest.mark.parametrize(("name", "effect"), [("hazard", "ph"), ("odds", "aft")])
def test_tuned_derivatives_equal_plain_autodiff(x64, name, effect):
    lik = js.likelihood(every_kind(100), TRUNCATED, FAMILIES[name], "x", effect)
    at = lik.init + 0.01 * np.arange(len(lik.init))
    for transform in (lambda f: f, jax.grad, jax.hessian):
        plain = jax.jit(transform(lambda params: lik.pointwise(params).sum()))(at)
        assert np.asarray(transform(lik.loglik)(at)) == pytest.approx(np.asarray(plain), rel=1e-9)


def test_intervals_far_in_either_tail_keep_their_digits(x64):
    data = pd.DataFrame(
        {
            "left": [0, 1e-300, 1, 1, 1, 900, 0.5],
            "right": [1e-200, 2e-300, 1 + 1e-12, 1 + 1e-6, 2, 901, 1],
        }
    ).assign(n=[1, 1, 1, 1, 10**6, 1, 10**6])
    lik = js.likelihood(data, js.IntervalCensored("left", "right"), js.Exponential(), weights="n")
    rate = float(np.exp(lik.report(lik.init + 1)[0]))
    expected = -rate * data["left"] + np.log(-np.expm1(-rate * (data["right"] - data["left"])))
    assert np.asarray(lik.pointwise(lik.init + 1)) == pytest.approx(expected, rel=1e-9)


def test_an_exponential_by_algebra():
    data = pd.DataFrame({"t": [2, 3, 3, 5, 7, 4], "d": [1, 0, 1, 1, 0, 0], "e": [0, 0, 1, 2, 3, 4]})
    model = js.fit(data, js.RightCensored("t", "d", "e"), js.Exponential())
    assert model.params["log_rate"] == pytest.approx(np.log(3 / 14), abs=1e-12)
    assert model.se["log_rate"] == pytest.approx(3**-0.5)
    assert model.loglik == pytest.approx(3 * np.log(3 / 14) - 3)
    assert model.bic == pytest.approx(np.log(6) - 2 * model.loglik)


def test_an_event_at_a_break_is_in_the_piece_that_ends_there():
    data = pd.DataFrame({"t": [1, 2, 2, 3, 5, 6], "d": [1, 1, 1, 0, 1, 1]})
    model = js.fit(data, js.RightCensored("t", "d"), js.PiecewiseExponential([2]))
    assert np.exp(model.params).tolist() == pytest.approx([3 / 11, 2 / 8])
    assert model.predict("hazard", [2, 2.01])["estimate"].tolist() == pytest.approx([3 / 11, 2 / 8])
