"""A user's function for one replication, compiled for a batch of them if it is pure JAX."""

import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from jaxsurv.numerics.arrays import Array
from jaxsurv.numerics.kernels import jit
from jaxsurv.numerics.verdicts import listening, worst
from jaxsurv.sweeps.settings import Setting

# function(key, data, setting). A simulator's data are None.
Function = Callable[[Array, Any, Setting], Any]

_TRACING = threading.RLock()


class Compiled(NamedTuple):
    """A function over a batch of keys and data sets. It also gives the `Status` of each."""

    kernel: Callable[[Array, Any, Setting], tuple[Any, Array]]
    varying: tuple[str, ...]  # the settings that are its arguments; it has the others built in
    in_turn: bool  # whether it takes the data sets one by one, so that a wide batch gains nothing

    def __call__(self, keys: Array, data: Any, setting: Setting) -> tuple[Any, Array]:
        return self.kernel(keys, data, {name: setting[name] for name in self.varying})


class Stage:
    """One function, with the kernels that this process has made of it."""

    def __init__(self, function: Function) -> None:
        self.function = function
        self._found: dict[Any, Compiled | str] = {}

    def attempts(self, key: Array, data: Any, setting: Setting) -> Iterator[Compiled | str]:
        """Kernels for data like these, or why there is none.

        The first takes the settings that are floats as arguments, and so serves them all.
        """
        if (form := form_of(data)) is None:
            yield "Its data are not a dict of numeric arrays."
            return
        floats = tuple(name for name, value in setting.items() if isinstance(value, float))
        for varying in dict.fromkeys([floats, ()]):
            fixed = tuple((k, v, type(v)) for k, v in setting.items() if k not in varying)
            with _TRACING:
                if (form, fixed) not in self._found:
                    self._found[form, fixed] = self._traced(key, data, setting, varying)
            yield self._found[form, fixed]

    def _traced(
        self, key: Array, data: Any, setting: Setting, varying: tuple[str, ...]
    ) -> Compiled | str:
        def judged(key: Array, data: Any, own: Setting) -> tuple[Any, Array]:
            with listening() as heard:
                return self.function(key, data, setting | own), worst(heard)

        arguments, traces = (key, data, {name: setting[name] for name in varying}), []
        try:
            for _ in range(2):
                single = jax.jit(lambda *arguments: judged(*arguments))  # a new one is traced anew
                traces.append((traced := single.trace(*arguments)).jaxpr)
        except Exception as error:  # a true mistake shows again when it is called plainly
            return f"{type(error).__name__}: {(str(error).strip().splitlines() or [''])[0]}"
        # Compiled, a draw from NumPy or a reading of the clock would be frozen.
        first, second = ([*trace.consts, *_literals(trace.jaxpr)] for trace in traces)
        if not alike(first, second):
            return "It does not give the same result twice."
        in_turn = any(x.params.get("name") == "in_turn" for x in _equations(traces[0].jaxpr))
        return Compiled(_batched(traces[-1], jax.tree.structure(traced.out_info)), varying, in_turn)


def _batched(program: core.ClosedJaxpr, form: Any) -> Callable[[Array, Any, Setting], Any]:
    """The arrays that it closes over, such as a cohort to resample, become the kernel's arguments.

    They would otherwise be written into the persistent cache.
    """

    def replication(constants: list[Array], *arguments: Any) -> Any:
        results = jax.core.eval_jaxpr(program.jaxpr, constants, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(form, results)

    kernel = jit(jax.vmap(replication, (None, 0, 0, None)))
    return functools.partial(kernel, jax.device_get(program.consts))


def form_of(data: Any) -> Any:
    """The structure, shapes and types of a pytree of arrays; None for anything else."""
    leaves, structure = jax.tree.flatten(data)
    kinds = np.ndarray, np.generic, jax.Array, jax.ShapeDtypeStruct
    if all(isinstance(x, kinds) and getattr(x.dtype, "kind", "") in set("biuf") for x in leaves):
        return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    return None


def alike(first: Any, second: Any, rounding: float = 0.0) -> bool:
    """Whether two pytrees hold the same numbers. Objects that are not arrays or frames pass."""

    def same(a: Any, b: Any) -> bool:
        if a is b or hasattr(a, "equals"):
            return a is b or a.equals(b)
        if isinstance(a, jax.Array) and jax.dtypes.issubdtype(a.dtype, jax.dtypes.prng_key):
            return bool((a == b).all())
        a, b = np.asarray(a), np.asarray(b)
        if a.dtype.kind == b.dtype.kind == "f" and a.shape == b.shape:
            return np.allclose(a, b, rounding, rounding / 1e4, equal_nan=True)
        return a.dtype == object or np.array_equal(a, b)

    first, second = jax.tree.leaves(first), jax.tree.leaves(second)
    return len(first) == len(second) and all(map(same, first, second))


def _equations(jaxpr: core.Jaxpr) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield equation
        for inner in core.jaxprs_in_params(equation.params):
            yield from _equations(inner)


def _literals(jaxpr: core.Jaxpr) -> Iterator[Any]:
    variables = [*(v for equation in jaxpr.eqns for v in equation.invars), *jaxpr.outvars]
    yield from (v.val for v in variables if isinstance(v, core.Literal))
    for equation in jaxpr.eqns:
        for inner in core.jaxprs_in_params(equation.params):
            yield from _literals(inner)
