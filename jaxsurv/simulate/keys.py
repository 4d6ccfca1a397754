"""The random keys that simulators draw from."""

import contextlib
import contextvars
import numbers
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxsurv.arguments import whole_number
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Array, in_float64, is_traced

Key = Array  # a JAX random key, or a whole number as a seed

_OURS = 0x7A3D_91C5  # any number that no `split` reaches
_SPENT: contextvars.ContextVar[list[Key]] = contextvars.ContextVar("spent")


@in_float64
def split(key: Key, count: int = 2) -> list[Key]:
    """So many independent keys. Each draw needs its own, or the draws are not independent."""
    return list(jax.random.split(spend(key), whole_number(count, "count", 1)))


@in_float64
def generator(key: Key) -> np.random.Generator:
    """A NumPy generator, for a simulator that is not written in JAX."""
    return np.random.default_rng(np.asarray(jax.random.key_data(_once(key))))


def seed_of(key: Key) -> int:
    """For a function that takes a seed."""
    return int(generator(key).integers(2**63))


def spend(key: Any) -> Key:
    """The key for one draw, which is independent of the caller's own draws from `key`."""
    return jax.random.fold_in(_once(key), _OURS)


def _once(key: Any) -> Key:
    spent = _SPENT.get(None)
    if isinstance(key, numbers.Integral) and spent is None:
        return jax.random.key(whole_number(key, "A seed"))
    if isinstance(key, numbers.Integral):
        raise DataError("A fixed seed gives every replication the same draws; pass on the key.")
    if not isinstance(key, jax.Array):
        raise DataError(f"The first argument must be a random key or a seed; got {key!r}.")
    if spent is not None:
        if any(_same(key, each) for each in spent):
            raise DataError(
                "One key is used for two draws, which makes them dependent. Give each its own, as "
                "in `first, second = jaxsurv.simulate.split(key)`."
            )
        spent.append(key)
    return key


def _same(first: Key, second: Key) -> bool:
    if is_traced(data := [jax.random.key_data(key) for key in (first, second)]):
        return first is second
    return np.array_equal(data[0], data[1])


@contextlib.contextmanager
def spending_once() -> Iterator[None]:
    """Within one replication, refuse a key that is used twice, and a fixed seed."""
    token = _SPENT.set([])
    try:
        yield
    finally:
        _SPENT.reset(token)
