"""Linear algebra for batches of small matrices, in NumPy or traced.

On a processor, jaxlib hands a large batch to its pool of threads, and waits for them in one of
those threads. Computations that run side by side can then wait for each other for ever. So a
batch, however `vmap` makes it, goes in pieces that are too small to be handed over.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics.arrays import Array, namespace
from jaxsurv.numerics.devices import accelerated

# Matrices times the cube of their size. jaxlib hands over about 200,000 operations or more.
_PIECE = 12_000


def eigh(matrices: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of symmetric `matrices` [batch, n, n]."""
    if namespace(matrices) is np:
        return np.linalg.eigh(matrices)
    return _in_pieces(lambda each: tuple(jnp.linalg.eigh(each)))(matrices)


def inverse(matrix: Array) -> Array:
    """Of one traced matrix."""
    return _in_pieces(jnp.linalg.inv)(matrix[None])[0]


def _in_pieces(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    if accelerated():
        return function

    @jax.custom_batching.custom_vmap
    def call(matrices: Array) -> Any:
        count, size = len(matrices), matrices.shape[-1]
        if (pieces := -(-count // max(_PIECE // size**3, 1))) == 1:
            return function(matrices)
        places = np.minimum(np.arange(pieces * -(-count // pieces)), count - 1)
        found = jax.lax.map(function, matrices[places].reshape(pieces, -1, size, size))
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], found)

    @call.def_vmap
    def _(batch: int, batched: Any, matrices: Array) -> tuple[Any, Any]:
        found = call(matrices.reshape(-1, *matrices.shape[2:]))
        found = jax.tree.map(lambda x: x.reshape(batch, -1, *x.shape[1:]), found)
        return found, jax.tree.map(lambda _: True, found)

    return call
