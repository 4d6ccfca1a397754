"""A user's function for one replication, compiled for a batch of them if it is pure JAX."""

import pickle
import random
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from jaxsurv.numerics.arrays import Array
from jaxsurv.sweeps.settings import Setting

# function(key, data, setting). A simulator's data are None.
Function = Callable[[Array, Any, Setting], Any]

_TRACING = threading.RLock()


class Compiled(NamedTuple):
    """A function over a batch of keys and data sets."""

    kernel: Callable[[Array, Any, Setting], Any]
    varying: tuple[str, ...]  # the settings that are its arguments; it has the others built in

    def __call__(self, keys: Array, data: Any, setting: Setting) -> Any:
        return self.kernel(keys, data, {name: setting[name] for name in self.varying})


class Stage:
    """One function, with what each process has found out about it."""

    def __init__(self, function: Function) -> None:
        self.function = function
        self._found: dict[Any, Compiled | str] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Stage, (self.function,)

    def compiled(self, key: Array, data: Any, setting: Setting) -> Compiled | str:
        """The kernel for data like these, or why there is none.

        Settings that are floats are its arguments if they can be, so that it serves them all.
        """
        if (form := form_of(data)) is None:
            return "its data are not a dict of numeric arrays"
        floats = tuple(name for name, value in setting.items() if isinstance(value, float))
        for varying in dict.fromkeys([floats, ()]):
            fixed = tuple((k, v, type(v)) for k, v in setting.items() if k not in varying)
            with _TRACING:
                if (form, fixed) not in self._found:
                    self._found[form, fixed] = self._traced(key, data, setting, varying)
            if isinstance(found := self._found[form, fixed], Compiled):
                break
        return found

    def _traced(
        self, key: Array, data: Any, setting: Setting, varying: tuple[str, ...]
    ) -> Compiled | str:
        def fresh() -> Any:
            return jax.jit(lambda key, data, own: self.function(key, data, setting | own))

        arguments, before = (key, data, {name: setting[name] for name in varying}), _global_state()
        try:
            traces = [(single := fresh()).trace(*arguments).jaxpr for _ in range(2)]
        except Exception as error:  # a true mistake shows again when it is called plainly
            return f"{type(error).__name__}: {(str(error).strip().splitlines() or [''])[0]}"
        # Compiled, a draw from NumPy or a reading of the clock would be frozen.
        constants = ([*trace.consts, *_literals(trace.jaxpr)] for trace in traces)
        if not alike(*constants) or _global_state() != before:
            return "it does not give the same result twice"
        return Compiled(jax.jit(jax.vmap(single, (0, 0, None))), varying)


def form_of(data: Any) -> Any:
    """The structure, shapes and types of a pytree of arrays; None for anything else."""
    leaves, structure = jax.tree.flatten(data)
    kinds = np.ndarray, np.generic, jax.Array, jax.ShapeDtypeStruct
    if not all(
        isinstance(x, kinds) and getattr(x.dtype, "kind", "") in set("biuf") for x in leaves
    ):
        return None
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


def alike(first: Any, second: Any) -> bool:
    """Whether two pytrees hold the same numbers. Objects that are not arrays or frames pass."""

    def same(a: Any, b: Any) -> bool:
        if a is b or hasattr(a, "equals"):
            return a is b or a.equals(b)
        if isinstance(a, jax.Array) and jax.dtypes.issubdtype(a.dtype, jax.dtypes.prng_key):
            return bool((a == b).all())
        a, b = np.asarray(a), np.asarray(b)
        return a.dtype == object or np.array_equal(a, b, equal_nan=a.dtype.kind == "f")

    first, second = jax.tree.leaves(first), jax.tree.leaves(second)
    return len(first) == len(second) and all(map(same, first, second))


def _global_state() -> bytes:
    """That of Python's and NumPy's own random numbers."""
    return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002


def _literals(jaxpr: core.Jaxpr) -> Iterator[Any]:
    variables = [*(v for equation in jaxpr.eqns for v in equation.invars), *jaxpr.outvars]
    yield from (v.val for v in variables if isinstance(v, core.Literal))
    for equation in jaxpr.eqns:
        for inner in core.jaxprs_in_params(equation.params):
            yield from _literals(inner)
