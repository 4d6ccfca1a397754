"""Newton's method as one JAX loop, for the many small fits of a batch under `vmap`.

It takes the steps and meets the tolerances of `newton.maximise`, but cannot move along a floor.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsurv.numerics.arrays import Array
from jaxsurv.numerics.maximise.newton import DECREMENT, FINAL_ERROR, Evaluation, Status
from jaxsurv.numerics.maximise.step import NO_CURVATURE

_MOST_ITERATIONS = 100


class Maximum(NamedTuple):
    """Where one maximisation ended."""

    params: Array
    value: Array
    cov: Array  # the inverse of the observed information
    status: Array


class _State(NamedTuple):
    found: Maximum
    origin: Array  # of the step to `found.params`
    here: Evaluation  # at the origin
    gain: Array  # that the quadratic model predicts for the step
    radius: Array
    idle: Array  # steps in a row that gained nothing
    count: Array


def maximise(evaluate: Callable[[Array], Evaluation], start: Array) -> Maximum:
    """From `start`, which is scaled so that a change of 1 is large but not absurd."""
    zeros, zero = jnp.zeros((len(start),) * 2), jnp.zeros(())
    nowhere = Evaluation(zero - jnp.inf, zeros[0], zeros, zero)
    found, none = Maximum(start, zero, zeros, jnp.asarray(Status.RUNNING, int)), jnp.zeros((), int)
    return jax.lax.while_loop(
        lambda state: state.found.status == Status.RUNNING,
        lambda state: _advanced(state, evaluate(state.found.params)),
        _State(found, start, nowhere, zero, zero + 1, none, none),
    ).found


def _advanced(state: _State, there: Evaluation) -> _State:
    """Accept or refuse the step that led `there`, and propose the next."""
    finite = jnp.isfinite(jnp.concatenate([part.ravel() for part in there])).all()
    rounding = 1e-12 * (1 + jnp.abs(there.value))
    rise = jnp.where(finite, there.value - state.here.value + rounding, -jnp.inf)
    length = jnp.abs(state.found.params - state.origin).max()
    radius = jnp.select(
        [rise < 0.1 * state.gain, rise > 0.6 * state.gain],
        [jnp.minimum(length, state.radius) / 3, jnp.clip(2 * length, state.radius, 8)],
        state.radius,
    )
    origin, here = jax.tree.map(
        lambda new, old: jnp.where(rise >= 1e-4 * state.gain, new, old),
        (state.found.params, there),
        (state.origin, state.here),
    )

    values, vectors = jnp.linalg.eigh(-here.hessian)
    slopes, least = here.gradient @ vectors, jnp.maximum(NO_CURVATURE, 1e-13 * values[-1])
    safe = jnp.maximum(jnp.maximum(jnp.abs(values), least), jnp.abs(slopes) / radius)
    moves = slopes / safe
    step, gain = vectors @ moves, (slopes - values * moves / 2) @ moves

    level = slopes @ moves < DECREMENT
    # Where the maximum is at infinity the decrement vanishes too, but the steps stay long.
    done = level & (safe == values).all() & (jnp.abs(step).max() < 1e-5)
    idle = jnp.where(level, state.idle + 1, 0)
    endings = {
        Status.UNDEFINED: jnp.isinf(here.value),
        Status.INACCURATE: level & (here.error > FINAL_ERROR),
        Status.CONVERGED: done,
        Status.STALLED: radius < 1e-8,
        Status.FLAT: (idle > 3) & (radius > 1e-3),
        Status.EXHAUSTED: state.count >= _MOST_ITERATIONS,
    }
    status = jnp.select(list(endings.values()), list(map(int, endings)), int(Status.RUNNING))
    cov = vectors / safe[None] @ vectors.T
    found = Maximum(origin + step, here.value + gain, cov, status)
    return _State(found, origin, here, gain, radius, idle, state.count + 1)
