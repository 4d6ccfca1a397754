"""A weighted sum over rows, evaluated block by block on every core and device."""

import functools
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics.arrays import Array, Floats, Ints, bucket, in_float64, pad
from jaxsurv.numerics.newton import Evaluation

BLOCK_ROWS = 1024

S = TypeVar("S")
T = TypeVar("T")


class Rowwise(NamedTuple):
    """Each row's own, unweighted, term and its gradient."""

    value: Array  # [rows]
    score: Array  # [params, rows]


# derivatives(params, weights, common, block): `common` is what all blocks share.
Derivatives = Callable[[Array, Array, Any, Any], tuple[Evaluation, Rowwise]]


class Layout(NamedTuple):
    """Rows dealt to equal blocks like cards, so that each block gets its share of costly ones."""

    rows: int
    blocks: int
    size: int

    @classmethod
    def of(cls, rows: int) -> "Layout":
        """The layout for a number of rows."""
        blocks = -(-rows // BLOCK_ROWS)
        return cls(rows, blocks, bucket(-(-rows // blocks), 256))

    def deal(self, array: np.ndarray, block: int, fill: float | None = None) -> np.ndarray:
        """One block's part of `array` [..., rows], padded to the block size."""
        return pad(array[..., block :: self.blocks], self.size, fill, axis=-1)

    def gather(self, parts: Sequence[Array]) -> np.ndarray:
        """The inverse of `deal`, from every block's part [..., size]."""
        stacked = np.stack(parts, axis=-1)
        return stacked.reshape(*stacked.shape[:-2], -1)[..., : self.rows]


def workers() -> int:
    """How many tasks to keep running: one for each core or device."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(cores or 1, jax.local_device_count())


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """This process's threads; those of a parent do not survive a fork."""
    return ThreadPoolExecutor(workers(), thread_name_prefix="jaxsurv")


def parallel_map(function: Callable[[S], T], tasks: Iterable[S]) -> list[T]:
    """Run tasks on all cores, in 64-bit mode. Results keep their order. Tasks must not nest."""
    tasks = list(tasks)
    scoped = in_float64(function)
    if len(tasks) == 1 or workers() == 1:
        return [scoped(task) for task in tasks]
    return list(_pool(os.getpid()).map(scoped, tasks))


@functools.partial(jax.jit, static_argnums=0)
def kernel(
    derivatives: Derivatives, params: Array, without: Array, weights: Array, common: Any, block: Any
) -> tuple[Evaluation, Rowwise]:
    """One block at a batch of `params`, each with one unit of weight taken from row `without`."""

    def one(params: Array, without: Array) -> tuple[Evaluation, Rowwise]:
        left_out = (jnp.arange(len(weights)) == without).astype(weights.dtype)
        return derivatives(params, weights - left_out, common, block)

    return jax.vmap(one)(params, without)


class Objective:
    """The sum over rows of weight times log-likelihood, with its first two derivatives.

    Working memory is that of one block times `width` parameter vectors for each worker. Sums are
    taken in a fixed order, so results do not depend on the number of workers.
    """

    def __init__(
        self,
        derivatives: Derivatives,
        layout: Layout,
        weights: Floats,
        common: Any,
        blocks: Iterable[Any],
    ) -> None:
        self.derivatives, self.layout, self.weights = derivatives, layout, weights
        devices = jax.local_devices()
        self.width = 8 if devices[0].platform == "cpu" else 256
        # With fewer blocks than devices, each device holds them all and takes its own parameters.
        self._copies = len(devices) if layout.blocks < len(devices) else 1
        commons = [jax.device_put(common, device) for device in devices]
        self._placed = [
            [
                (
                    jax.device_put(layout.deal(weights, b, 0.0), devices[d]),
                    commons[d],
                    jax.device_put(block, devices[d]),
                )
                for d in ((b + copy) % len(devices) for copy in range(self._copies))
            ]
            for b, block in enumerate(blocks)
        ]

    def __call__(self, params: Floats, without: Ints | None = None) -> Evaluation:
        """Evaluate at `params` [batch, params]; item k lacks one copy of row `without[k]`."""
        width = self._width(len(params))
        rows = np.full(len(params), -1) if without is None else without

        def task(where: tuple[int, int]) -> list[np.ndarray]:
            start, b = where
            chunk = slice(start, start + width)
            slot, block = np.divmod(rows[chunk], self.layout.blocks)
            total, _ = self._run(params[chunk], np.where(block == b, slot, -1), b, width, start)
            return [np.asarray(part) for part in total]

        starts = range(0, len(params), width)
        parts = parallel_map(task, [(s, b) for s in starts for b in range(self.layout.blocks)])
        value, gradient, hessian, error = (
            np.stack(part).reshape(len(starts), self.layout.blocks, *part[0].shape)
            for part in zip(*parts, strict=True)
        )
        with np.errstate(invalid="ignore", over="ignore"):
            sums = value.sum(1), gradient.sum(1), hessian.sum(1), error.max(1)
        return Evaluation(*(np.concatenate(part)[: len(params)] for part in sums))

    def rowwise(self, params: Floats) -> Rowwise:
        """Every row's term and score at one parameter vector."""

        def task(b: int) -> list[np.ndarray]:
            _, rows = self._run(params[None], np.array([-1]), b, self._width(1), 0)
            return [np.asarray(part)[0] for part in rows]

        parts = parallel_map(task, range(self.layout.blocks))
        return Rowwise(*(self.layout.gather(part) for part in zip(*parts, strict=True)))

    def _width(self, batch: int) -> int:
        # On one block, idle lanes cost less than compiling a second kernel.
        return 1 if batch == 1 and self.layout.blocks > 1 else self.width

    def _run(
        self, params: Floats, slots: Ints, block: int, width: int, start: int
    ) -> tuple[Evaluation, Rowwise]:
        placed = self._placed[block][start // width % self._copies]
        return kernel(self.derivatives, pad(params, width), pad(slots, width), *placed)
