"""Compiled functions: made as cheaply as XLA allows, and let go of when they hold a user's own."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jaxlib

from jaxsurv.numerics.arrays import is_tracing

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


def in_turn(function: Callable[..., Any], wanted: bool) -> Callable[..., Any]:
    """If that is `wanted`, `vmap` makes a loop of the function.

    One large problem then stays in a processor's cache, and waits for no other's iterations.
    """

    def in_turn(*arguments: Any) -> Any:  # a sweep knows it by this name
        return jax.custom_batching.sequential_vmap(function)(*arguments)

    return jax.jit(in_turn) if wanted else function


def forget_kernels() -> None:
    """JAX keeps them for good otherwise. Those that are needed again are compiled again."""
    for each in _COMPILED:
        each.clear_cache()
