"""A simulator with its analyses: how each setting can be run, and one batch of it."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsurv.errors import DataError
from jaxsurv.estimators.results import collecting
from jaxsurv.numerics.arrays import Array, Ints
from jaxsurv.simulate.keys import spending_once
from jaxsurv.sweeps.answers import read_answer
from jaxsurv.sweeps.rows import Rows
from jaxsurv.sweeps.settings import Caller, Setting, key_data
from jaxsurv.sweeps.stages import Compiled, Stage, alike, form_of

# What a data set can do to an analysis. Any other exception is a mistake, and stops the sweep.
_FAILURES = ArithmeticError, RuntimeError, ValueError
# Replications in a batch: for plain tasks, on a processor, and on an accelerator.
_PLAIN, _NARROW, _WIDE = 4, 32, 2048
_MOST_NUMBERS = 2**22


class Batch(NamedTuple):
    """Replications from `first` on. All are computed if they are compiled, and `wanted` kept."""

    setting: int
    first: int
    size: int
    wanted: Ints
    turn: int  # which picks its device


class Route(NamedTuple):
    """How one setting is run. A function that has no kernel is called for each replication."""

    simulator: Compiled | None
    analyses: list[Compiled | None]
    form: Any  # of the data
    size: int  # a good one for its batches

    @property
    def compiled(self) -> bool:
        """Whether none of the user's Python runs."""
        return self.simulator is not None and None not in self.analyses


class Study:
    """All that a worker needs."""

    def __init__(
        self,
        simulator: Caller,
        analyses: Mapping[str, Caller],
        settings: list[Setting],
        seed: int,
        level: float,
        batched: bool | None,
    ) -> None:
        self.simulator, self.analyses, self.settings = simulator, analyses, settings
        self.seed, self.level, self.batched = seed, level, batched
        self._simulating = Stage(functools.partial(_simulated, simulator))
        self._analysing = [Stage(functools.partial(_answer, c, level)) for c in analyses.values()]
        self._routes: dict[int, Route] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self.simulator, self.analyses, self.settings, self.seed, self.level, self.batched
        return Study, parts

    def route(self, k: int) -> Route:
        """That of a setting, by its place."""
        if k not in self._routes:
            self._routes[k] = self._route(k)
        return self._routes[k]

    def run(self, batch: Batch) -> Rows:
        """Simulate and analyse."""
        devices = jax.local_devices()
        device = devices[batch.turn % len(devices)]
        keys = jax.device_put(self._keys(batch.setting, batch.first, batch.size), device)
        return Rows.joined(self._rows(batch, *keys))

    def _keys(self, k: int, first: int, size: int) -> tuple[Array, Array]:
        """Settings that differ only for the analyses get the same data."""
        return _keys(key_data(self.seed, self.simulator.own(self.settings[k])), first, size)

    def _route(self, k: int) -> Route:
        setting, (keys, _) = self.settings[k], self._keys(k, 0, 1)

        def compiled(stage: Stage, caller: Caller, data: Any, what: str) -> Compiled | None:
            if self.batched is False:
                return None
            found = stage.compiled(keys[0], data, caller.own(setting))
            if isinstance(found, str) and self.batched:
                raise DataError(f"{what} cannot run in batches, as it is not pure JAX. {found}")
            return None if isinstance(found, str) else found

        own = self.simulator.own(setting)
        if simulator := compiled(self._simulating, self.simulator, None, "The simulator"):
            shapes = jax.eval_shape(lambda keys: simulator(keys, None, own), keys)
            data = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), shapes)
        else:
            data, again = (self._simulating.function(keys[0], None, own) for _ in range(2))
            if not alike(data, again):
                raise DataError(
                    "The simulator gave two data sets for one key, so the seed would mean nothing. "
                    "Draw from the key alone; for NumPy, `rng = jaxsurv.simulate.generator(key)`."
                )
        analyses = [
            compiled(stage, caller, data, f"The analysis {name!r}")
            for stage, (name, caller) in zip(self._analysing, self.analyses.items(), strict=True)
        ]
        route = Route(simulator, analyses, form_of(data), _PLAIN)
        if None in analyses:
            return route
        numbers = max(sum(leaf.size for leaf in jax.tree.leaves(data)), 1)
        most = _NARROW if jax.default_backend() == "cpu" else _WIDE
        return route._replace(size=int(np.clip(_MOST_NUMBERS // numbers, 1, most)))

    def _rows(self, batch: Batch, data_keys: Array, keys: Array) -> Iterator[Rows]:
        route, setting = self.route(batch.setting), self.settings[batch.setting]
        lanes, own = batch.wanted - batch.first, self.simulator.own(setting)
        each: dict[int, Any] = {}
        stacked = None
        if route.simulator:
            stacked = route.simulator(data_keys, None, own)
        else:
            each = {k: self._simulating.function(data_keys[k], None, own) for k in lanes}
            if any(route.analyses) and all(form_of(x) == route.form for x in each.values()):
                filled = (each.get(k, each[lanes[0]]) for k in range(batch.size))
                stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *filled)

        for method, caller in enumerate(self.analyses.values()):
            if (kernel := route.analyses[method]) and stacked is not None:
                terms = jax.device_get(kernel(keys, stacked, caller.own(setting)))
                for place, (name, term) in enumerate(terms.items()):
                    kept = term._make(None if part is None else part[lanes] for part in term)
                    where = batch.setting, batch.wanted, method, place
                    yield Rows.of(where, name, kept, self.level)
                continue
            if not each:
                host = jax.device_get(stacked)
                each = {k: jax.tree.map(lambda leaf, k=k: leaf[k], host) for k in lanes}
            for k in lanes:
                at = batch.setting, np.array([batch.first + k]), method
                yield from self._plainly(
                    at, caller, keys[k] if "key" in caller.names else None, each[k]
                )

    def _plainly(
        self, at: tuple[int, Ints, int], caller: Caller, key: Array, data: Any
    ) -> Iterator[Rows]:
        # Each analysis gets a copy, which it may change.
        data = jax.tree.map(lambda leaf: leaf.copy() if hasattr(leaf, "copy") else leaf, data)
        notes: list[str] = []
        try:
            with collecting(notes):
                answer = _analysed(caller, key, data, caller.own(self.settings[at[0]]))
        except _FAILURES as error:
            yield Rows.failed((*at, 0), f"{type(error).__name__}: {error}")
            return
        for place, (name, term) in enumerate(read_answer(answer, self.level).items()):
            yield Rows.of((*at, place), name, term, self.level, " ".join(notes))


@functools.partial(jax.jit, static_argnums=2)
def _keys(data: Array, first: Array, size: int) -> tuple[Array, Array]:
    """For the simulator and for the analyses, in each of some replications."""
    root = jax.random.wrap_key_data(data, impl="threefry2x32")
    keys = jax.vmap(lambda k: jax.random.split(jax.random.fold_in(root, first + k)))(
        np.arange(size)
    )
    return keys[:, 0], keys[:, 1]


def _simulated(caller: Caller, key: Array, _: None, setting: Setting) -> Any:
    with spending_once():
        return caller.function(key, **setting)


def _analysed(caller: Caller, key: Array, data: Any, setting: Setting) -> Any:
    return caller.function(data, **setting, **({"key": key} if "key" in caller.names else {}))


def _answer(caller: Caller, level: float, key: Array, data: Any, setting: Setting) -> Any:
    return read_answer(_analysed(caller, key, data, setting), level)
