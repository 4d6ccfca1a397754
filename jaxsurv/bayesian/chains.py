"""Markov chains in short compiled runs, between which a bar moves and Ctrl-C is heard."""

import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics.arrays import Array, Bools, Floats

# The most steps in a run, and the seconds that one should take. The draws depend on neither.
_MOST_STEPS, _SECONDS = 256, 0.2


def run_chains(
    kernel: Any,
    key: Array,
    starts: Floats,
    warmup: int,
    draws: int,
    advance: Callable[[int], object],
) -> tuple[Floats, Bools]:
    """A NumPyro kernel's draws [chains, draws, parameters], and which of them diverged."""
    begin = jax.jit(lambda key, start: kernel.init(key, warmup, start))

    @jax.jit
    def run(state: Any, steps: Array) -> tuple[Any, Array]:
        def step(k: Array, carried: tuple[Any, Array]) -> tuple[Any, Array]:
            state = kernel.sample(carried[0], (), {})
            return state, carried[1].at[k].set(jnp.append(state.z, state.diverging))

        return jax.lax.fori_loop(
            0, steps, step, (state, jnp.zeros((_MOST_STEPS, len(state.z) + 1)))
        )

    found = np.empty((len(starts), warmup + draws, starts.shape[1] + 1))
    keys = jax.random.split(key, len(starts)) if len(starts) > 1 else [key]
    for chain, own, start in zip(found, keys, starts, strict=True):
        # Plain arrays have no weak types, for which the first run would be compiled apart.
        state, done, steps = jax.tree.map(_strong, begin(own, start)), 0, 1
        while steps := min(steps, len(chain) - done):
            began = time.perf_counter()
            state, some = run(state, steps)
            chain[done : done + steps] = np.asarray(some)[:steps]
            done, pace = done + steps, steps / (time.perf_counter() - began)
            advance(steps)
            steps = int(np.clip(pace * _SECONDS, 1, min(2 * steps, _MOST_STEPS)))
    return found[:, warmup:, :-1], found[:, warmup:, -1] > 0


def _strong(leaf: Array) -> Array:
    return np.asarray(leaf) if getattr(leaf, "weak_type", False) else leaf
