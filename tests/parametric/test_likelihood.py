import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import jaxsurv as js
from tests import oracle
from tests.cases import DELAYED, OUTCOME, REFERENCE, every_trajectory, splines

KNOTS = {"01": (0.2, 0.8, 2.0, 4.0), "02": (0.05, 2.0, 5.0), "12": ()}
FORMULA = {"01": "exposed", "12": "exposed"}


@pytest.fixture(scope="module")
def case():
    data = every_trajectory()
    data["count"] = np.random.default_rng(0).integers(1, 4, len(data))
    lik = js.likelihood(data, DELAYED, splines(KNOTS), FORMULA, weights="count")
    return data, lik, lik.init + np.random.default_rng(1).normal(size=len(lik.init)) / 20


def test_every_trajectory_matches_adaptive_quadrature(x64, case):
    data, lik, params = case
    reported = pd.Series(np.asarray(lik.report(params)), lik.names)
    expected = oracle.pointwise(reported, KNOTS, data)
    # The oracle's logarithms resolve the interval of width 1e-11 to five digits only.
    tolerance = np.where((data["right"] - data["left"]).between(1e-12, 1e-10), 1e-4, 1e-8)
    found = np.asarray(lik.pointwise(params))
    assert (np.abs(found - expected) < tolerance).all()
    assert float(lik.loglik(params)) == pytest.approx(found @ data["count"], abs=1e-9)
    assert lik.quadrature_error(params) < 1e-6


def test_tuned_derivatives_equal_plain_autodiff(x64, case):
    data, lik, params = case

    def plain(params):
        return lik.pointwise(params) @ data["count"].to_numpy(float)

    for transform in (jax.grad, jax.hessian):
        tuned, expected = (np.asarray(jax.jit(transform(f))(params)) for f in (lik.loglik, plain))
        assert tuned == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_vmap_gives_what_a_loop_gives(x64, case):
    _, lik, params = case
    batch = np.stack([params, lik.init])
    expected = [float(lik.loglik(each)) for each in batch]
    assert np.asarray(jax.jit(jax.vmap(lik.loglik))(batch)) == pytest.approx(expected, abs=1e-9)


def test_a_negative_hazard_has_no_likelihood(x64, case):
    _, lik, params = case
    assert lik.loglik(-params) == -np.inf
    assert (np.asarray(lik.pointwise(-params)) == -np.inf).all()
    assert np.isfinite(jax.grad(lik.loglik)(-params)).all()


def test_an_outside_optimiser_finds_the_reference_fit(x64, cav):
    lik, expected = js.likelihood(cav, OUTCOME, js.Weibull()), REFERENCE["cav weibull"]
    best = minimize(jax.jit(jax.value_and_grad(lambda x: -lik.loglik(x))), lik.init, jac=True)
    assert -best.fun == pytest.approx(expected["loglik"], abs=1e-6)
    reported = dict(zip(lik.names, np.asarray(lik.report(best.x)), strict=True))
    assert reported["12:shape"] == pytest.approx(expected["shape"]["12"], abs=1e-4)


def test_misuse_is_explained(case):
    _, lik, params = case
    with pytest.raises(RuntimeError, match="64-bit"):
        lik.loglik(params)
    with jax.enable_x64(True), pytest.raises(ValueError, match="Expected 11 parameters"):
        lik.loglik(params[:-1])


def test_importing_changes_no_setting_of_jax():
    program = (
        "import jax; before = dict(jax.config.values); from jaxsurv import *; "
        "print(before == jax.config.values)"
    )
    assert subprocess.check_output([sys.executable, "-c", program]).strip() == b"True"
