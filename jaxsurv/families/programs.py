"""What a user's functions compute, by which compiled kernels are shared, and let go of."""

import hashlib
import threading
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from jaxsurv.numerics.arrays import is_traced
from jaxsurv.numerics.kernels import forget_kernels

# The kernels of one hazard take some 16 MB and 300 memory maps, of which Linux allows 65,530.
_MOST_PROGRAMS = 16
_SEEN: set[bytes] = set()
_LOCK = threading.Lock()


def fingerprint(traced: list[ClosedJaxpr]) -> bytes:
    """A digest of some programs. Past so many new ones, all kernels are dropped."""
    digest = hashlib.sha256()
    for program in traced:
        digest.update((text := str(program)).encode())
        constants = list(_constants(program))
        if "callback" in text or is_traced(constants):  # these hide what they compute
            digest.update(np.random.default_rng().bytes(16))
            continue
        for each in constants:
            keyed = jax.dtypes.issubdtype(getattr(each, "dtype", float), jax.dtypes.prng_key)
            digest.update(np.asarray(jax.random.key_data(each) if keyed else each).tobytes())
    with _LOCK:
        if digest.digest() not in _SEEN and len(_SEEN) >= _MOST_PROGRAMS:
            _SEEN.clear()
            forget_kernels()
        _SEEN.add(digest.digest())
    return digest.digest()


def _constants(part: Any) -> Iterator[Any]:
    """All those in a program, and in the programs within it, whose text does not show them."""
    if isinstance(part, ClosedJaxpr):
        yield from part.consts
    if isinstance(part, ClosedJaxpr | Jaxpr):
        for equation in part.eqns:
            yield from (each.val for each in equation.invars if isinstance(each, Literal))
            yield from _constants([*equation.params.values()])
    elif isinstance(part, list | tuple):
        for each in part:
            yield from _constants(each)
