"""Small least-squares problems: making one curve match another."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics.arrays import Array, Floats

_STAGES = 32


def least_squares(
    residuals: Callable[[Floats], tuple[Floats, Floats]],
    candidates: Sequence[Floats],
    good_enough: float,
) -> Floats | None:
    """Lower the root mean square residual until it is `good_enough`, or will go no lower.

    `residuals` gives them with their Jacobian. The search begins at the first candidate if that
    is good enough, and else at the best one. None if none of them is finite.
    """
    from scipy import optimize  # slow to import

    def size(values: Floats) -> float:
        found, jacobian = residuals(values)
        finite = np.isfinite(found).all() and np.isfinite(jacobian).all()
        return float(np.sqrt(np.mean(found**2))) if finite else np.inf

    class Reached(Exception):
        pass

    def objective(values: Floats) -> Floats:
        if (reached := size(values)) < good_enough:
            raise Reached(values.copy())
        return residuals(values)[0] * (1 if reached < np.inf else np.nan)

    start = candidates[0] if size(candidates[0]) < good_enough else min(candidates, key=size)
    if size(start) == np.inf:
        return None
    try:
        return optimize.least_squares(
            objective, start, lambda x: residuals(x)[1], x_scale="jac", gtol=1e-14, max_nfev=300
        ).x
    except Reached as reached:
        return reached.args[0]


def whitener(jacobian: Floats) -> Floats:
    """A basis in which each parameter moves the curve by about 1, and in a way of its own."""
    scale = np.sqrt(np.mean(jacobian**2, axis=0))
    scale = np.where(scale > 1e-12, scale, 1.0)  # no influence at these values says nothing
    values, vectors = np.linalg.eigh((jacobian / scale).T @ (jacobian / scale) / len(jacobian))
    return (vectors / np.sqrt(np.where(values > 1e-12, values, 1.0))) @ vectors.T / scale[:, None]


def follow(gap: Callable[[Array, Array], Array], start: Array, tolerance: float) -> Array:
    """The root of `gap(values, 1)`, followed from `start`, which is that of `gap(values, 0)`.

    NaN if there is none. It is differentiable, by Gauss-Newton steps that JAX can trace.
    """

    def step(values: Array, share: Array) -> tuple[Array, None]:
        jacobian = jax.lax.stop_gradient(jax.jacfwd(gap)(values, share))
        norms = jnp.linalg.norm(jacobian, axis=0) + 1e-300
        return values - jnp.linalg.pinv(jacobian / norms[None]) @ gap(values, share) / norms, None

    shares = np.append(np.linspace(0, 1, _STAGES + 1)[1:].repeat(3) ** 2, np.ones(4))
    values, _ = jax.lax.scan(step, start, shares)
    return jnp.where(jnp.abs(gap(values, 1.0)).max() < tolerance, values, jnp.nan)
