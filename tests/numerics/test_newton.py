import jax
import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess

from jaxsurv.families.spline import SplineBaseline
from jaxsurv.numerics import linalg
from jaxsurv.numerics.floor import Floor
from jaxsurv.numerics.maximise.newton import Evaluation, Status, maximise
from jaxsurv.numerics.maximise.step import newton_step


def batched(function):
    def evaluate(params, items):
        columns = zip(*(function(x, k) for x, k in zip(params, items, strict=True)), strict=True)
        return Evaluation(*map(np.array, columns), np.zeros(len(params)))

    return evaluate


def test_a_batch_climbs_a_curved_ridge():
    starts = np.random.default_rng(0).normal(size=(20, 2))
    evaluate = batched(lambda x, _: (-rosen(x), -rosen_der(x), -rosen_hess(x)))
    solution = maximise(evaluate, starts, Floor.none(2))
    assert (solution.status == Status.CONVERGED).all()
    assert solution.params == pytest.approx(np.ones((20, 2)), abs=1e-8)


def test_failure_is_a_status_of_each_item():
    def function(x, item):
        tail = np.exp(-x[0])
        return [
            (-(x[0] ** 2), -2 * x, [[-2.0]]),
            (-tail, [tail], [[-tail]]),  # rises for ever, ever more slowly
            (x[0], [1.0], [[0.0]]),
            (np.nan, [0.0], [[-1.0]]),
            (-abs(x[0] - 1), [1.0], [[-1.0]]),  # a gradient that misleads
        ][item]

    solution = maximise(batched(function), np.ones((5, 1)), Floor.none(1))
    expected = ["CONVERGED", "FLAT", "EXHAUSTED", "UNDEFINED", "STALLED"]
    assert [Status(status).name for status in solution.status] == expected


def test_a_quadratic_stays_above_the_floor_everywhere():
    """The nearest parabola above a floor touches it at an end, at its vertex, or all along."""
    floor = Floor.under(np.eye(3)[None], 0.1, np.array([1.0, 0, 0]))
    targets = np.random.default_rng(2).normal(size=(80, 3))
    grid = np.vander(np.linspace(0, 1, 2001), 3, increasing=True)
    metric = 20 * grid.T @ grid / len(grid) + 0.05 * np.eye(3)

    def function(x, item):
        return (
            -(x - targets[item]) @ metric @ (x - targets[item]) / 2,
            metric @ (targets[item] - x),
            -metric,
        )

    solution = maximise(batched(function), np.tile([1.0, 0, 0], (80, 1)), floor)
    assert (solution.status == Status.CONVERGED).all()
    assert (solution.params @ grid.T).min() >= 0.1 - 1e-12
    assert set((solution.multipliers > 0).argmax(axis=1)) == {0, 1, 2}
    for item, found in enumerate(solution.params):
        brute = minimize(
            lambda x, item=item: -function(x, item)[0],
            [1.0, 0, 0],
            jac=lambda x, item=item: -function(x, item)[1],
            constraints={"type": "ineq", "fun": lambda x: grid @ x - 0.1, "jac": lambda x: grid},
            options={"ftol": 1e-14},
        )
        assert function(found, item)[0] == pytest.approx(-brute.fun, abs=1e-5)


def test_traced_steps_along_the_floor_are_those_of_the_host(x64):
    rng, floor = np.random.default_rng(0), SplineBaseline.on(np.array([0.0, 1, 1.5, 3])).floor()
    params = floor.lift(rng.normal(size=(60, 4)))
    roots = rng.normal(size=(60, 4, 6))
    problem = params, 3 * rng.normal(size=(60, 4)), -roots @ roots.transpose(0, 2, 1)
    rest = floor, np.zeros((60, 9)), np.ones(60)
    expected, found = newton_step(*problem, *rest), jax.jit(newton_step)(*problem, *rest)
    assert (expected.multipliers > 0).any(axis=1).sum() > 20
    assert (floor.clearance(params + np.asarray(found.change)) > -1.1e-3).all()
    # Each may choose its own cuts, which only approach a curved floor.
    straight = ~expected.curved
    np.testing.assert_allclose(
        np.asarray(found.change)[straight], expected.change[straight], atol=1e-9
    )
    np.testing.assert_allclose(found.change, expected.change, atol=0.1)


def test_a_large_batch_goes_to_lapack_in_pieces(x64):
    matrices = np.random.default_rng(0).normal(size=(7, 33, 9, 9))
    matrices += matrices.swapaxes(-1, -2)
    batched = jax.jit(jax.vmap(linalg.eigh))
    np.testing.assert_allclose(batched(matrices)[0], np.linalg.eigvalsh(matrices), atol=1e-12)
    (call,) = [x for x in batched.lower(matrices).as_text().splitlines() if "@lapack" in x]
    assert "tensor<16x9x9xf64>" in call
