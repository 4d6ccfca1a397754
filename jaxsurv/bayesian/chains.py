"""Markov chains in short compiled runs, between which a bar moves and Ctrl-C is heard."""

import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics.arrays import Array, Bools, Floats

# The most steps in a run, and the seconds that one should take. The draws depend on neither.
_MOST_STEPS, _SECONDS = 256, 0.2


class Settings(NamedTuple):
    """Of the No-U-Turn sampler."""

    warmup: int
    draws: int
    target_accept: float
    max_tree_depth: int


class Draws(NamedTuple):
    """Those after the warm-up."""

    points: Floats  # [chains, draws, parameters]
    diverged: Bools  # [chains, draws]
    cut_short: Bools  # whether the path took all the steps that the tree's depth allows


def run_chains(
    potential: Callable[[Any, Array], Array],
    data: Any,
    key: Array,
    starts: Floats,
    settings: Settings,
    advance: Callable[[int], object],
) -> Draws:
    """Sample the density exp(-potential(data, z)). The pytree `data` is the kernels' argument."""
    from numpyro.infer.hmc import hmc

    warmup, draws, target_accept, depth = settings
    initial, sample = hmc(potential_fn_gen=lambda data: functools.partial(potential, data))

    @jax.jit
    def begin(data: Any, key: Array, start: Array) -> Any:
        return initial(
            start,
            warmup,
            target_accept_prob=target_accept,
            max_tree_depth=depth,
            trajectory_length=None,
            model_args=(data,),
            rng_key=jax.random.split(key)[0],  # as NumPyro's own NUTS does
        )

    @jax.jit
    def run(data: Any, state: Any, steps: Array) -> tuple[Any, Array]:
        def step(k: Array, carried: tuple[Any, Array]) -> tuple[Any, Array]:
            state = sample(carried[0], (data,))
            flags = jnp.stack([state.diverging, state.num_steps >= 2**depth - 1])
            return state, carried[1].at[k].set(jnp.append(state.z, flags))

        return jax.lax.fori_loop(
            0, steps, step, (state, jnp.zeros((_MOST_STEPS, len(state.z) + 2)))
        )

    found = np.empty((len(starts), warmup + draws, starts.shape[1] + 2))
    keys = jax.random.split(key, len(starts)) if len(starts) > 1 else [key]
    for chain, own, start in zip(found, keys, starts, strict=True):
        # Plain arrays have no weak types, for which the first run would be compiled apart.
        state, done, steps = jax.tree.map(_strong, begin(data, own, start)), 0, 1
        while steps := min(steps, len(chain) - done):
            began = time.perf_counter()
            state, some = run(data, state, steps)
            chain[done : done + steps] = np.asarray(some)[:steps]
            done, pace = done + steps, steps / (time.perf_counter() - began)
            advance(steps)
            steps = int(np.clip(pace * _SECONDS, 1, min(2 * steps, _MOST_STEPS)))
    kept = found[:, warmup:]
    return Draws(kept[..., :-2], kept[..., -2] > 0, kept[..., -1] > 0)


def _strong(leaf: Array) -> Array:
    return np.asarray(leaf) if getattr(leaf, "weak_type", False) else leaf
