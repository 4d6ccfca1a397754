import numpy as np
import pytest

from jaxsurv.numerics.quadrature import cut, gauss


def test_partial_weights_are_exact_for_polynomials():
    rule, rng = gauss(12), np.random.default_rng(0)
    polynomial, position = np.polynomial.Polynomial(rng.normal(size=12)), rng.random(20)
    values = polynomial(rule.nodes)
    assert values @ rule.value_weights(position) == pytest.approx(polynomial(position), abs=1e-12)
    integral = polynomial.integ()(position)
    assert values @ rule.integral_weights(position) == pytest.approx(integral, abs=1e-12)


@pytest.mark.parametrize("rate", [0.01, 0.05, 0.4, 1.0, 3.0])
def test_the_tail_panels_integrate_any_power_law(rate):
    panels, rule = cut(np.array([-np.inf]), np.array([1.0]), np.array([0.5])), gauss(12)
    means = rule.weights @ np.exp(rate * rule.on(panels.lower, panels.upper))
    assert means @ (panels.upper - panels.lower) == pytest.approx(np.exp(rate) / rate, rel=1e-10)


def test_cut_and_split_tile_each_interval():
    rng = np.random.default_rng(1)
    lower, upper = np.sort(rng.integers(0, 8, (2, 60)).astype(float), axis=0)
    breaks = np.array([2.0, 3.5, 6.0])
    panels = cut(lower, upper, breaks)
    panels = panels.split(rng.integers(1, 4, len(panels.owner)))
    assert np.bincount(panels.owner, panels.upper - panels.lower) == pytest.approx(upper - lower)
    assert not ((panels.lower[:, None] < breaks) & (breaks < panels.upper[:, None])).any()


@pytest.mark.parametrize("rate", [4.0, 8.0, 20.0, 60.0])
def test_the_error_estimate_is_not_below_the_error(x64, rate):
    rule = gauss(8)
    values = np.exp(rate * rule.nodes)[:, None]
    error = abs(rule.weights @ values[:, 0] - np.expm1(rate) / rate)
    assert error <= rule.mean_error(values)[0]
