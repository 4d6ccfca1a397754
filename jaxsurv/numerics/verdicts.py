"""Failures in traced code, which cannot raise, passed out to whoever batches it."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jax.extend.core import get_opaque_trace_state

from jaxsurv.numerics.arrays import Array
from jaxsurv.numerics.maximise.newton import Status

_HEARD: contextvars.ContextVar[tuple[Any, list[Array]]] = contextvars.ContextVar("verdicts")


def announce(status: Array) -> None:
    """Tell any listener. A value within a further `vmap` or loop cannot leave it, and stays."""
    trace, heard = _HEARD.get((None, []))
    if trace is not None and trace == get_opaque_trace_state():
        heard.append(status)


@contextlib.contextmanager
def listening() -> Iterator[list[Array]]:
    """Collect the statuses that are announced."""
    heard: list[Array] = []
    token = _HEARD.set((get_opaque_trace_state(), heard))
    try:
        yield heard
    finally:
        _HEARD.reset(token)


def worst(statuses: list[Array]) -> Array:
    """A failure if there is one."""
    return jnp.array([int(Status.CONVERGED), *statuses]).max()
