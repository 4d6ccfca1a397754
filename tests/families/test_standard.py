"""Special functions and their first two derivatives against mpmath, far into both tails."""

import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

from jaxsurv.families import standard
from jaxsurv.numerics import special

pytestmark = pytest.mark.usefixtures("x64")


def _log_cumulative(lower, upper):
    return mp.log(-mp.log1p(-lower) if lower < 0.5 else -mp.log(upper))


def _normal(w):
    return _log_cumulative(mp.ncdf(w), mp.ncdf(-w))


def _log_gamma(w, q):
    a = 1 / q**2
    z = a * mp.exp(q * w)
    if z < a:
        below = mp.gammainc(a, 0, z, regularized=True)
        above = 1 - below
    else:
        above = mp.gammainc(a, z, mp.inf, regularized=True)
        below = 1 - above
    return _log_cumulative(*((below, above) if q > 0 else (above, below)))


WIDE = [-600, -45, -20.01, -19.99, -5.01, -4.99, -0.5, -1e-9, 0.3, 0.51, 4.99, 5.01, 6.4, 40, 300]
ONE_ARGUMENT = {
    "normal": (lambda w: standard.normal(w).log_cumulative, _normal, [*WIDE, 0, 1e4]),
    "logistic": (
        lambda w: standard.logistic(w).log_cumulative,
        lambda w: mp.log(mp.log1p(mp.exp(w))),
        WIDE,
    ),
    "log1m_exp_exp": (special.log1m_exp_exp, lambda u: mp.log(-mp.expm1(-mp.exp(u))), WIDE[:-1]),
    "log_expm1_exp": (special.log_expm1_exp, lambda u: mp.log(mp.expm1(mp.exp(u))), WIDE[:-1]),
    "log_exprel": (special.log_exprel, lambda y: mp.log(mp.expm1(y) / y), WIDE),
    "exp_remainder": (special.exp_remainder, lambda y: (mp.expm1(y) - y) / y**2, WIDE),
    "cloglog": (special.cloglog, lambda x: mp.log(-mp.log1p(-mp.exp(x))), WIDE[:7]),
}


@pytest.mark.parametrize("name", ONE_ARGUMENT)
def test_functions_of_one_argument(name):
    ours, theirs, points = ONE_ARGUMENT[name]
    for order, function in enumerate([ours, jax.grad(ours), jax.grad(jax.grad(ours))]):
        with mp.workdps(60):
            expected = [float(mp.diff(theirs, mp.mpf(x), order)) for x in points]
        found = np.asarray(jax.jit(jax.vmap(function))(np.array(points, float)))
        assert found == pytest.approx(expected, rel=1e-10, abs=1e-12)


def test_the_incomplete_gamma_function_in_both_arguments():
    qs, ws = [-6, -1.5, -0.26, -0.03, 0.03, 0.24, 1, 3, 10], [-60, -9, -1, -1e-3, 0.4, 3, 9, 30]
    points = np.array([(w, q) for q, w in itertools.product(qs, ws) if q * w < 95])

    def ours(x):
        return standard.log_gamma(x[0], x[1]).log_cumulative

    def all_orders(x):
        slope = standard.log_gamma(x[0], x[1]).slope
        return jnp.r_[
            ours(x),
            slope,
            jax.jacfwd(ours)(x),
            jax.hessian(ours)(x).ravel()[1:],
            jax.hessian(ours)(x)[0, 0],
        ]

    orders = [(0, 0), (1, 0), (1, 0), (0, 1), (1, 1), (1, 1), (0, 2), (2, 0)]
    for point, found in zip(points, np.asarray(jax.jit(jax.vmap(all_orders))(points)), strict=True):
        with mp.workdps(30):
            expected = {n: float(mp.diff(_log_gamma, tuple(point), n)) for n in set(orders)}
        assert found == pytest.approx([expected[n] for n in orders], rel=1e-8, abs=1e-9), point


def test_the_generalized_gamma_is_smooth_through_the_normal():
    """S(w) = 1 - Phi(w) - q phi(w) (w^2 + 2) / 6 + O(q^2)."""
    w = np.array([-8.0, -1, 0, 2, 8])

    def tail(q):
        return jnp.exp(standard.log_gamma(w, q).log_cumulative)

    value, slope = map(np.asarray, jax.jvp(tail, (0.0,), (1.0,)))
    assert value == pytest.approx([float(mp.exp(_normal(mp.mpf(x)))) for x in w], rel=1e-12)
    expected = [float(mp.npdf(x) * (x * x + 2) / 6 / mp.ncdf(-x)) for x in w]
    assert slope == pytest.approx(expected, rel=1e-10)
