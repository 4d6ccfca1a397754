"""The jackknife on likelihoods that have nothing to do with survival."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxsurv.numerics import jackknife
from jaxsurv.numerics.derivatives import by_autodiff
from jaxsurv.numerics.floor import Floor
from jaxsurv.numerics.jackknife import expansion, leave_one_out, third_order
from jaxsurv.numerics.objective import Layout, Objective
from jaxsurv.numerics.solve import Task, solve

pytestmark = pytest.mark.usefixtures("x64")


@by_autodiff
def normal(params, _, y):
    return -params[1] - (y - params[0]) ** 2 / 2 * jnp.exp(-2 * params[1])


@by_autodiff
def poisson(params, _, block):
    predictor = params @ block[1:]
    return block[0] * predictor - jnp.exp(predictor)


def task_of(derivatives, data, size, floor=None, weights=None):
    rows = data.shape[-1]
    weights = np.ones(rows) if weights is None else weights

    def build(_, which):
        which = np.arange(rows) if which is None else which
        layout = Layout.of(rows).part(len(which))
        blocks = (layout.deal(data[..., which], b) for b in range(layout.blocks))
        return Objective(derivatives, layout, weights[which], None, blocks, 8)

    return Task(build, rows, floor or Floor.none(size), np.full(size, 0.1), np.zeros(size, bool))


class Exponentials:
    """exp(rows . params)"""

    def __init__(self, rows):
        self.rows = np.array(rows, float)

    def values(self, params):
        return np.exp(params @ self.rows.T)

    def gradients(self, params):
        return self.values(params)[..., None] * self.rows


def run(task, estimand, method, tol=1e-4):
    return jackknife.jackknife(task, solve(task), estimand, method, tol, lambda *_: lambda k: None)


@pytest.mark.parametrize(("method", "tol"), [("exact", 1e-8), ("auto", 1e-4), ("auto", 1e-7)])
def test_the_variance_has_its_known_pseudo_values(method, tol):
    rng = np.random.default_rng(0)
    y, weights = rng.standard_t(3, 2500), rng.integers(1, 4, 2500).astype(float)
    found = run(task_of(normal, y, 2, weights=weights), Exponentials([[0, 2]]), method, tol)
    n = weights.sum()
    expected = n / (n - 1) * (y - weights @ y / n) ** 2
    assert np.abs(found.values[:, 0] - expected).max() < tol
    assert found.error.max() <= tol
    assert len(found.refitted) == 2500 if method == "exact" else len(found.refitted) < 500


def test_the_infinitesimal_jackknife_is_the_influence_function():
    y = np.random.default_rng(0).normal(size=300)
    found = run(task_of(normal, y, 2), Exponentials([[0, 2]]), "infinitesimal")
    assert found.values[:, 0] == pytest.approx((y - y.mean()) ** 2, abs=1e-9)
    assert np.isnan(found.error).all()


def counts(rows, coefficients, seed):
    rng = np.random.default_rng(seed)
    x = rng.random(rows)
    design = np.vstack([x**0, x, x**2, rng.standard_t(4, (2, rows)) / 3])
    return np.vstack([rng.poisson(np.exp(coefficients @ design)), design])


@pytest.mark.parametrize(
    ("truth", "level", "binds"),
    [
        ([0.5, 1, -1, 0.3, 0], -5.0, False),
        ([0.5, 1, 0, 0.3, 0], 0.62, True),  # at an end
        ([1.0, -3, 3, 0.3, 0], 0.31, True),  # at the vertex, where the floor is curved
    ],
)
def test_auto_is_exact_on_and_off_the_floor(truth, level, binds):
    floor = Floor.under(np.eye(3, 5)[None], level, np.eye(5)[0])
    task = task_of(poisson, counts(1500, np.array(truth), 3), 5, floor)
    assert solve(task).solution.multipliers.any() == binds
    estimand = Exponentials([[1, 0.9, 0.81, 0, 0], [0, 0, 0, 1, -1]])
    auto, exact = run(task, estimand, "auto"), run(task, estimand, "exact")
    assert (np.abs(auto.values - exact.values).max(axis=1) <= auto.error + 1e-7).all()
    assert auto.error.max() <= 1e-4
    assert len(auto.refitted) < 500


def test_refits_that_reach_the_floor_are_held_to_it():
    data, estimand = counts(1500, np.array([0.5, 1, 0, 0.3, 0]), 3), Exponentials([[1, 0, 0, 0, 0]])
    free = solve(task_of(poisson, data, 5)).solution.params
    task = task_of(poisson, data, 5, Floor.under(np.eye(3, 5)[None], free[0] - 0.003, np.eye(5)[0]))
    auto, exact = run(task, estimand, "auto"), run(task, estimand, "exact")
    assert 0 < exact.refits.floor_binds.sum() == auto.refits.floor_binds.sum()
    assert auto.values == pytest.approx(exact.values, abs=1e-4)


def test_the_checks_catch_an_error_estimate_that_is_too_small(monkeypatch):
    honest = expansion._solve

    def boastful(*arguments):
        found = honest(*arguments)
        return found._replace(error=found.error / 1000)

    monkeypatch.setattr(expansion, "_solve", boastful)
    y = np.random.default_rng(0).normal(size=1500)
    found = run(task_of(normal, y, 2), Exponentials([[0, 2]]), "auto", 1e-6)
    assert found.values[:, 0] == pytest.approx(1500 / 1499 * (y - y.mean()) ** 2, abs=1e-6)


def test_a_refit_with_no_maximum_gives_a_value_only_if_the_estimand_has_a_limit():
    """Only the first subject of the second group has a count."""
    data = np.array([[1, 2, 3, 1, 0, 0], [1] * 6, [0, 0, 0, 1, 1, 1]], float)
    found = run(task_of(poisson, data, 2), Exponentials([[1, 1]]), "exact")
    assert found.values[:, 0] == pytest.approx([1 / 3] * 3 + [2, -0.5, -0.5], abs=1e-6)
    assert found.refits.retried.tolist() == [False, False, False, True, False, False]
    found = run(task_of(poisson, data, 2), Exponentials([[0, -0.1]]), "exact")
    assert np.isnan(found.values[:, 0]).tolist() == [False, False, False, True, False, False]


def test_the_third_order_in_slices_and_on_all_the_rows_gives_true_refits(monkeypatch):
    task = task_of(poisson, counts(1500, np.array([0.5, 1, -1, 0.3, 0]), 4), 5)
    estimand, sizes, further = Exponentials([[1, 0.9, 0.81, 0, 1]]), [], leave_one_out.third_order
    exact = run(task, estimand, "exact")
    monkeypatch.setattr(third_order, "_HELD", 1)  # one direction in each scan
    monkeypatch.setattr(third_order.Sample, "of", few_or_all(third_order.Sample.of))
    monkeypatch.setattr(
        leave_one_out, "third_order", lambda *x: sizes.append(len(x[2].rows)) or further(*x)
    )
    auto = run(task, estimand, "auto", 1e-4)
    assert sizes[0] < sizes[1] == 1500
    assert np.abs(auto.values - exact.values).max() < 1e-4


def few_or_all(sample):
    calls = []

    def of(wanted, sizes, count):
        calls.append(count)
        return sample(wanted, sizes, 10 if len(calls) == 1 else count)

    return of


def test_a_budget_is_that_of_its_fullest_account():
    prices = np.array([[1.0, 2, 0, 0], [0, 0, 4, 1]])[..., None]
    errors = np.array([[1.0], [1], [0.25], [1]])
    assert jackknife.Budget(prices).costs(errors) == pytest.approx(np.array([1, 2, 1, 1]) * 3 / 5)
    errors[0] = np.inf
    assert jackknife.Budget(prices).costs(errors) == pytest.approx([np.inf, 1, 0.5, 0.5])
    assert jackknife.Budget(prices[1]).costs(errors)[2:] == pytest.approx([1, 1])
