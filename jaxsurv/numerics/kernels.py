"""The compiled functions that may hold a user's own, so that they can be let go of."""

from collections.abc import Callable
from typing import Any

import jax

_COMPILED: list[Any] = []


def compiled(*static: int) -> Callable[[Callable[..., Any]], Any]:
    """`jax.jit`, with the arguments at these places static."""

    def decorate(function: Callable[..., Any]) -> Any:
        _COMPILED.append(jax.jit(function, static_argnums=static))
        return _COMPILED[-1]

    return decorate


def forget_kernels() -> None:
    """JAX keeps them for good otherwise. Those that are needed again are compiled again."""
    for each in _COMPILED:
        each.clear_cache()
