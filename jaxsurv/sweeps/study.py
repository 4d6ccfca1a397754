"""A simulator with its analyses, and one batch of their replications."""

import functools
import itertools
import operator
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Array, Ints
from jaxsurv.numerics.devices import devices
from jaxsurv.numerics.maximise.newton import Status
from jaxsurv.process import is_fault_of_machine
from jaxsurv.remarks import collecting
from jaxsurv.simulate.keys import spending_once
from jaxsurv.sweeps.answers import read_answer
from jaxsurv.sweeps.callers import Caller
from jaxsurv.sweeps.rows import Rows
from jaxsurv.sweeps.settings import Setting, key_data
from jaxsurv.sweeps.stages import Compiled, Stage, form_of

# What a data set can do to an analysis. Any other exception is a mistake, and stops the sweep.
_FAILURES = ArithmeticError, RuntimeError, ValueError


class Route(NamedTuple):
    """How a setting is run: which of each function's `Stage.attempts`, or None for plainly."""

    simulator: int | None
    analyses: tuple[int | None, ...]
    form: Any  # of the data
    size: int  # of its batches


class Batch(NamedTuple):
    """Replications from `first` on. All are computed if they are compiled, and `wanted` kept."""

    setting: int
    route: Route
    first: int
    wanted: Ints
    turn: int = 0  # which picks its device


class Work(NamedTuple):
    """A batch under way."""

    batch: Batch
    keys: Array  # for the analyses
    stacked: Any  # these two are as `Study.data` gives them
    each: dict[int, Any]
    rows: list[Rows]
    left: list[tuple[int, int]]  # each method and lane that is plain, or that a kernel has flagged


def batches_of(setting: int, route: Route, wanted: Ints) -> list[Batch]:
    """A replication always has the same place in its batch, whatever else is wanted."""
    parts = np.split(wanted, np.flatnonzero(np.diff(wanted // route.size)) + 1)
    return [Batch(setting, route, int(x[0] - x[0] % route.size), x) for x in parts if len(x)]


class Study:
    """All that a worker needs."""

    def __init__(
        self,
        simulator: Caller,
        analyses: Mapping[str, Caller],
        settings: list[Setting],
        seed: int,
        level: float,
    ) -> None:
        self.simulator, self.analyses, self.settings = simulator, analyses, settings
        self.seed, self.level = seed, level
        self.simulating = Stage(functools.partial(_simulated, simulator))
        self.analysing = [Stage(functools.partial(_answer, c, level)) for c in analyses.values()]

    def __reduce__(self) -> tuple[Any, ...]:
        """Kernels stay behind."""
        return Study, (self.simulator, self.analyses, self.settings, self.seed, self.level)

    def keys(self, k: int, first: int, size: int, turn: int = 0) -> tuple[Array, Array]:
        """For the simulator and the analyses. Settings of the analyses alone do not change them."""
        root, homes = key_data(self.seed, self.simulator.own(self.settings[k])), devices()
        return jax.device_put(_keys(root, first, size), homes[turn % len(homes)])

    def run(self, batch: Batch, only: int | None = None) -> Rows:
        """Simulate, and analyse by every method or `only` one."""
        return self.finished(self.by_kernels(self.drawn(batch), only))

    def drawn(self, batch: Batch) -> Work:
        """Its data sets."""
        data_keys, keys = self.keys(batch.setting, batch.first, batch.route.size, batch.turn)
        return Work(batch, keys, *self.data(batch, data_keys), [], [])

    def by_kernels(self, work: Work, only: int | None = None) -> Work:
        """With what the compiled analyses give. None of the user's Python runs."""
        batch, rows, left = work.batch, [], []
        lanes = batch.wanted - batch.first
        for method, caller in enumerate(self.analyses.values()):
            own, attempt = caller.own(self.settings[batch.setting]), batch.route.analyses[method]
            if only not in (None, method):
                continue
            if attempt is None or work.stacked is None:
                left += [(method, k) for k in lanes]
                continue
            found = _kernel(self.analysing[method], attempt, work.keys, work.stacked, own)
            terms, status = jax.tree.map(lambda x: np.asarray(x)[lanes], found)
            flagged = np.any(
                [x == Status.FLAGGED for x in (status, *(t.status for t in terms.values()))], 0
            )
            left += [(method, k) for k in lanes[flagged]]
            for place, (name, term) in enumerate(terms.items()):
                where = (batch.setting, batch.wanted, method, place)
                worst = np.maximum(term.status, status)
                rows.append(
                    Rows.of(where, name, term._replace(status=worst), self.level).take(~flagged)
                )
        return (
            work._replace(rows=rows, left=left) if left else Work(batch, None, None, {}, rows, [])
        )

    def finished(self, work: Work) -> Rows:
        """With the analyses that are left, each called on its own data set."""
        batch, rows, callers = work.batch, list(work.rows), list(self.analyses.values())
        host = None if work.each else jax.device_get(work.stacked)
        for method, k in work.left:
            caller, at = callers[method], (batch.setting, np.array([batch.first + k]), method)
            data = work.each[k] if work.each else jax.tree.map(operator.itemgetter(k), host)
            key = work.keys[k] if "key" in caller.names else None
            rows += self._plainly(at, caller, key, data, caller.own(self.settings[batch.setting]))
        return Rows.joined(rows)

    def data(self, batch: Batch, keys: Array) -> tuple[Any, dict[int, Any]]:
        """Its data sets: stacked, if they can be and that is of use, or else each by its lane."""
        route, own = batch.route, self.simulator.own(self.settings[batch.setting])
        lanes = batch.wanted - batch.first
        if route.simulator is not None:
            stacked, status = _kernel(self.simulating, route.simulator, keys, None, own)
            if len(bad := lanes[np.asarray(status)[lanes] != Status.CONVERGED]):
                self.simulating.function(keys[bad[0]], None, own)  # which says what is wrong
                raise DataError(
                    f"The simulator has a value that is missing or impossible at {own}."
                )
            return stacked, {}
        each = {k: self.simulating.function(keys[k], None, own) for k in lanes}
        if set(route.analyses) == {None} or any(form_of(x) != route.form for x in each.values()):
            return None, each
        filled = (each.get(k, each[lanes[0]]) for k in range(route.size))
        return jax.tree.map(lambda *leaves: np.stack(leaves), *filled), each

    def _plainly(
        self, at: tuple[int, Ints, int], caller: Caller, key: Array, data: Any, own: Setting
    ) -> Iterator[Rows]:
        # Each analysis gets a copy, which it may change.
        data = jax.tree.map(lambda leaf: leaf.copy() if hasattr(leaf, "copy") else leaf, data)
        notes: list[str] = []
        try:
            with collecting(notes):
                answer = _analysed(caller, key, data, own)
        except _FAILURES as error:
            if is_fault_of_machine(reason := f"{type(error).__name__}: {error}"):
                raise
            yield Rows.failed((*at, 0), reason)
            return
        for place, (name, term) in enumerate(read_answer(answer, self.level).items()):
            yield Rows.of((*at, place), name, term, self.level, " ".join(notes))


def _kernel(stage: Stage, attempt: int, keys: Array, data: Any, own: Setting) -> tuple[Any, Array]:
    key, one = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), (keys, data))
    found = next(itertools.islice(stage.attempts(key, one, own), attempt, None))
    if not isinstance(found, Compiled):
        raise DataError(f"A function that compiled at first no longer does. {found}")
    return found(keys, data, own)


@functools.partial(jax.jit, static_argnums=2)
def _keys(data: Array, first: Array, size: int) -> tuple[Array, Array]:
    root = jax.random.wrap_key_data(data, impl="threefry2x32")
    pairs = jax.vmap(lambda k: jax.random.split(jax.random.fold_in(root, k)))
    keys = pairs(first + np.arange(size))
    return keys[:, 0], keys[:, 1]


def _simulated(caller: Caller, key: Array, _: None, setting: Setting) -> Any:
    with spending_once():
        return caller.function(key, **setting)


def _analysed(caller: Caller, key: Array, data: Any, setting: Setting) -> Any:
    return caller.function(data, **setting, **({"key": key} if "key" in caller.names else {}))


def _answer(caller: Caller, level: float, key: Array, data: Any, setting: Setting) -> Any:
    return read_answer(_analysed(caller, key, data, setting), level)
