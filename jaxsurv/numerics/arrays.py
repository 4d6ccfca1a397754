"""Array types, precision and padding."""

import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, ParamSpec, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state
from numpy.typing import NDArray

from jaxsurv.errors import DataError
from jaxsurv.process import inherited_jax, unless_stuck

# These three tell the reader the dtype. NumPy's stubs infer it too loosely to check it.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
# A leaf of a pytree: NumPy on the host, a JAX array or tracer inside a kernel.
Array: TypeAlias = Any

P = ParamSpec("P")
T = TypeVar("T")

with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


def is_tracing() -> bool:
    """Whether this is within a `jit`, a `vmap` or the like."""
    return get_opaque_trace_state() != _UNTRACED


def in_float64(function: Callable[P, T]) -> Callable[P, T]:
    """Run `function` in JAX's 64-bit mode, which is per thread, and leave the global one alone.

    All the work that may reach JAX passes here, so here a forked process is kept from hanging.
    """

    @functools.wraps(function)
    def scoped(*args: P.args, **kwargs: P.kwargs) -> T:
        def call() -> T:
            with jax.enable_x64(True):
                return function(*args, **kwargs)

        return unless_stuck(call) if inherited_jax() and not is_tracing() else call()

    return scoped


def traceable(function: Callable[P, T]) -> Callable[P, T]:
    """For a public function that may be called under `jit` or `vmap`, as well as on its own.

    On its own it computes in 64 bits and gives NumPy arrays, which keep them.
    """

    @functools.wraps(function)
    def scoped(*args: P.args, **kwargs: P.kwargs) -> T:
        if is_traced((args, tuple(kwargs.values()))):
            require_float64()
        result = in_float64(function)(*args, **kwargs)
        return result if is_traced(result) else jax.device_get(result)

    return scoped


def is_traced(tree: Any) -> bool:
    """Whether any array in `tree` is still unknown."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def namespace(*arrays: Array) -> Any:
    """`jax.numpy` if work on any of them is traced; otherwise NumPy, which compiles nothing."""
    return jnp if any(isinstance(each, jax.Array) for each in arrays) and is_tracing() else np


def rank(ordered: Array, values: Array, side: Any = "left") -> Array:
    """`searchsorted` where either array is short, which JAX then does without a loop."""
    if namespace(ordered, values) is np:
        return np.searchsorted(ordered, values, side)
    return jnp.searchsorted(ordered, values, side, method="compare_all")


def require_float64() -> None:
    """For pure functions, which cannot change the mode of the computation that they are part of."""
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise RuntimeError(
            "jaxsurv's pure functions need JAX's 64-bit mode, which is off. Call them inside "
            "`with jax.enable_x64():`, or set jax.config.update('jax_enable_x64', True) first."
        )


def bucket(size: int, smallest: int) -> int:
    """Round up to 2^k or 1.5 * 2^k, so that many sizes share one compiled kernel."""
    size = max(size, smallest)
    power = 1 << (size - 1).bit_length()
    return power * 3 // 4 if size <= power * 3 // 4 else power


def snug(size: int) -> int:
    """Round up by less than an eighth, where idle lanes cost more than another kernel would."""
    step = 1 << max(size.bit_length() - 4, 0)
    return -(-size // step) * step


def pad(array: NDArray[Any], size: int, fill: float | None = None, axis: int = 0) -> NDArray[Any]:
    """Lengthen `axis` to `size`, with `fill` or else with copies of the last entry."""
    length = array.shape[axis]
    if length == size:
        return array
    if fill is None:
        return array.take(np.minimum(np.arange(size), length - 1), axis=axis)
    shape = list(array.shape)
    shape[axis] = size - length
    return np.concatenate([array, np.full(shape, fill, array.dtype)], axis=axis)


def log_grid(first: Array, last: Array, count: int, xp: ModuleType = np) -> Array:
    """Logarithms from `first` to `last`: `count` evenly spaced, and as many even in their exp."""
    evenly = xp.log(xp.linspace(xp.exp(first - last), 1, count)) + last
    return xp.concatenate([xp.linspace(first, last, count), evenly])


def as_floats(value: Any, name: str) -> Array:
    """A JAX array, from anything that holds numbers."""
    try:
        return jnp.asarray(value if is_traced(value) else np.asarray(value, float), float)
    except (TypeError, ValueError):
        raise DataError(f"{name} must hold numbers; got {value!r:.60}.") from None


def contract(subscripts: str, a: Array, b: Array) -> Array:
    """`einsum` over one short axis, written out as a sum. XLA would store every product."""
    if namespace(a, b) is np:
        return np.einsum(subscripts, a, b)
    inputs, output = subscripts.split("->")
    (index,) = set(inputs) - {*output, ","}

    def aligned(array: Array, own: str) -> Array:
        array = array.transpose([own.index(axis) for axis in index + output if axis in own])
        return array[tuple(slice(None) if axis in own else None for axis in index + output)]

    a, b = map(aligned, (a, b), inputs.split(","))
    return sum(a[k] * b[k] for k in range(len(a)))


def combined(vectors: Array, weights: Array) -> Array:
    """[batch, n, columns]: the sums over k of vectors [batch, k, n, columns] times weights [batch,
    k, columns]. The batch or the columns of either may have the length 1."""
    if weights.shape[2] == 1:
        flat = matmul(weights.mT, vectors.reshape(*vectors.shape[:2], math.prod(vectors.shape[2:])))
        return flat.reshape(len(flat), *vectors.shape[2:])
    if vectors.shape[3] == 1:
        return matmul(vectors[..., 0].mT, weights)
    return contract("bknc,bkc->bnc", vectors, weights)


def products(left: Array, right: Array) -> Array:
    """[batch, i, j]: left [batch, i, ...] times right [batch, j, ...], summed over later axes."""
    xp, rest = namespace(left, right), np.broadcast_shapes(left.shape[2:], right.shape[2:])
    left, right = (
        (x if x.shape[2:] == rest else xp.broadcast_to(x, (*x.shape[:2], *rest))).reshape(
            *x.shape[:2], math.prod(rest)
        )
        for x in (left, right)
    )
    if xp is not np and len(left) == len(right):  # with no transpose, which XLA would carry out
        return jnp.einsum("bin,bjn->bij", left, right)
    return matmul(right, left.mT).mT if len(left) < len(right) else matmul(left, right.mT)


def matmul(left: Array, right: Array) -> Array:
    """Of two batches. One matrix on the right makes it a single product, which is far quicker.

    NumPy's `@` also keeps other threads waiting if its result is small, and `dot` never does.
    """
    if len(right) > 1:
        return left @ right
    flat = namespace(left, right).dot(
        left.reshape(len(left) * left.shape[1], left.shape[2]), right[0]
    )
    return flat.reshape(*left.shape[:2], right.shape[2])


def stored(arrays: T, known: Array) -> T:
    """The same values, which XLA then works out once, and not afresh for each use of them.

    It drops JAX's own barrier too early. But it must store what it hands to a switch, and cannot
    tell from the first entry of an array that is `known` already which branch this one takes.
    """
    if namespace(*jax.tree.leaves(arrays)) is np:
        return arrays
    first, never = known.ravel()[0], functools.partial(jax.tree.map, jnp.zeros_like)
    return jax.lax.switch(
        ((first > 1) & (first < 0)).astype(np.int32), [lambda x: x, never, never], arrays
    )
