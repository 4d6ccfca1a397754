"""Compiled functions: made as cheaply as XLA allows, and let go of when they hold a user's own."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jaxlib
import numpy as np

from jaxsurv.numerics.arrays import Array, is_traced, is_tracing

# This version has two generators of code. The older takes a third less time, for code as fast.
_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jaxlib.__version__.startswith("0.10.") else {}
_COMPILED: list[Any] = []


def jit(function: Callable[..., Any], *static: int) -> Any:
    """`jax.jit` with our options, for a function that is never called within another."""
    return jax.jit(function, static_argnums=static, compiler_options=_OPTIONS or None)


def compiled(*static: int) -> Callable[[Callable[..., Any]], Any]:
    """`jax.jit`, with the arguments at these places static."""

    def decorate(function: Callable[..., Any]) -> Any:
        # Only the outermost function of a computation may have options.
        alone, within = jit(function, *static), jax.jit(function, static_argnums=static)
        _COMPILED.extend([alone, within])

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            return (within if is_tracing() else alone)(*arguments)

        return call

    return decorate


def portable(*static: int) -> Callable[[Callable[..., Any]], Any]:
    """The same, for a function that takes its module from `namespace`. If none of its arguments
    is on a device, NumPy runs it as it stands, and nothing is compiled."""

    def decorate(function: Callable[..., Any]) -> Any:
        kernel = compiled(*static)(function)

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            placed = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(arguments))
            return (kernel if placed else function)(*arguments)

        return call

    return decorate


def like(model: Any, arrays: Any) -> Any:
    """These `arrays` on the host, if the `model` is there and they are known."""
    if isinstance(model, jax.Array) or is_traced(arrays):
        return arrays
    return jax.tree.map(np.asarray, arrays)


def in_turn(function: Callable[..., Any], wanted: bool) -> Callable[..., Any]:
    """If that is `wanted`, `vmap` makes a loop of the function.

    One large problem then stays in a processor's cache, and waits for no other's iterations.
    """

    def in_turn(*arguments: Any) -> Any:  # a sweep knows it by this name
        return jax.custom_batching.sequential_vmap(function)(*arguments)

    return jax.jit(in_turn) if wanted else function


def never_kept(array: Array) -> Array:
    """The same array. Whatever is compiled around it stays out of JAX's persistent cache.

    That is for data that become constants of a caller's own `jit`. JAX keeps no program that could
    call back to Python, so this adds a call that is never made, and that XLA then removes.
    """
    if not jax.config.values["jax_compilation_cache_dir"]:
        return array
    return array + jax.lax.cond(False, _zero_from_python, _zero)


def _zero() -> Array:
    return np.zeros(())


def _zero_from_python() -> Array:
    return jax.pure_callback(_zero, jax.ShapeDtypeStruct((), np.float64))


def forget_kernels() -> None:
    """JAX keeps them for good otherwise. Those that are needed again are compiled again."""
    for each in _COMPILED:
        each.clear_cache()
