"""The random keys that simulators draw from."""

import contextlib
import contextvars
import numbers
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxsurv.data.table import whole_number
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Array, in_float64

Key = Array  # a JAX random key, or a whole number as a seed

_SPENT: contextvars.ContextVar[list[Key]] = contextvars.ContextVar("spent")


@in_float64
def split(key: Key, count: int = 2) -> list[Key]:
    """So many independent keys. Each draw needs its own, or the draws are not independent."""
    return list(jax.random.split(spend(key), whole_number(count, "count", 1)))


@in_float64
def generator(key: Key) -> np.random.Generator:
    """A NumPy generator, for a simulator that is not written in JAX."""
    return np.random.default_rng(np.asarray(jax.random.key_data(spend(key))))


def spend(key: Any) -> Key:
    """The key for one draw."""
    spent = _SPENT.get(None)
    if isinstance(key, numbers.Integral) and spent is None:
        return jax.random.key(whole_number(key, "A seed"))
    if isinstance(key, numbers.Integral):
        raise DataError("A fixed seed gives every replication the same draws; pass on the key.")
    if not isinstance(key, jax.Array):
        raise DataError(f"The first argument must be a random key or a seed; got {key!r}.")
    if spent is not None:
        if any(key is each for each in spent):
            raise DataError(
                "One key is used for two draws, which makes them dependent. Give each its own, as "
                "in `first, second = jaxsurv.simulate.split(key)`."
            )
        spent.append(key)
    return key


@contextlib.contextmanager
def spending_once() -> Iterator[None]:
    """Within one replication, refuse a key that is used twice, and a fixed seed."""
    token = _SPENT.set([])
    try:
        yield
    finally:
        _SPENT.reset(token)
