"""A weighted sum over rows, evaluated block by block on every core and device."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics.arrays import Array, Floats, Ints, bucket, in_float64, pad
from jaxsurv.numerics.kernels import compiled
from jaxsurv.numerics.maximise.newton import Evaluation
from jaxsurv.numerics.threads import Mapper, T, parallel_map

BLOCK_ROWS = 2048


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
    def of(cls, rows: int, cost: float = 1) -> "Layout":
        """The layout for rows that each need `cost` times the usual working memory."""
        blocks = math.ceil(rows * cost / BLOCK_ROWS)
        return cls(rows, blocks, bucket(-(-rows // blocks), 256))

    def part(self, rows: int) -> "Layout":
        """The layout for fewer rows in blocks of the same size, which need no new kernel."""
        return Layout(rows, -(-rows // self.size), self.size)

    def deal(self, array: np.ndarray, block: int, fill: float | None = None) -> np.ndarray:
        """One block's part of `array` [..., rows], padded to the block size."""
        return pad(array[..., block :: self.blocks], self.size, fill, axis=-1)

    def gather(self, parts: Sequence[Array]) -> np.ndarray:
        """The inverse of `deal`, from every block's part [..., size]."""
        stacked = np.stack(parts, axis=-1)
        whole = stacked.reshape(*stacked.shape[:-2], stacked.shape[-2] * self.blocks)
        return whole[..., : self.rows]


@compiled(0)
def kernel(
    derivatives: Derivatives, params: Array, without: Array, common: Any, weights: Array, block: Any
) -> tuple[Evaluation, Rowwise]:
    """One block at a batch of `params`, each with one unit of weight taken from row `without`."""

    def one(params: Array, without: Array) -> tuple[Evaluation, Rowwise]:
        left_out = (jnp.arange(len(weights)) == without).astype(weights.dtype)
        return derivatives(params, weights - left_out, common, block)

    return jax.vmap(one)(params, without)


@compiled(0)
def totals_kernel(derivatives: Derivatives, *arguments: Any) -> tuple[Evaluation, None]:
    """The same, without the work of writing out each row's terms."""
    return kernel(derivatives, *arguments)[0], None


class Objective:
    """The sum over rows of weight times log-likelihood, with its first two derivatives.

    Working memory is that of one block times `width` parameter vectors for each worker. Sums are
    taken in a fixed order, so results do not depend on the number of workers.
    """

    @in_float64  # a copy, or a pickle, is made outside any call of ours
    def __init__(
        self,
        derivatives: Derivatives,
        layout: Layout,
        weights: Floats,
        common: Any,
        blocks: Iterable[Any],
        width: int,
        precision: Floats | None = None,
    ) -> None:
        self.precision = precision
        # The last evaluation at one vector, which the copies with other penalties share.
        self._last: dict[bytes, Evaluation] = {}
        self.derivatives, self.layout, self.weights = derivatives, layout, weights
        devices, self._width = jax.local_devices(), width
        # A processor's cache holds a few parameter vectors' worth; an accelerator wants many.
        self.width = width if devices[0].platform == "cpu" or width == 1 else 16 * width
        # With fewer blocks than devices, each device holds them all and takes its own parameters.
        self._copies = len(devices) if layout.blocks < len(devices) else 1
        commons = [jax.device_put(common, device) for device in devices]
        self._placed = [
            [
                (commons[d], *jax.device_put((layout.deal(weights, b, 0.0), block), devices[d]))
                for d in ((b + copy) % len(devices) for copy in range(self._copies))
            ]
            for b, block in enumerate(blocks)
        ]

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process places the blocks on its own devices."""
        common, blocks = self._placed[0][0][0], [copies[0][2] for copies in self._placed]
        held = jax.device_get((common, blocks))
        return Objective, (
            self.derivatives,
            self.layout,
            self.weights,
            *held,
            self._width,
            self.precision,
        )

    def penalised(self, precision: Floats | None) -> "Objective":
        """The same sum, less params' precision params / 2 in place of any other penalty."""
        other = object.__new__(Objective)
        vars(other).update(vars(self), precision=precision)
        return other

    def reweighted(self, weights: Floats) -> "Objective":
        """The same rows with other weights."""
        other = self.penalised(self.precision)
        other.weights, other._last = weights, {}
        other._placed = [
            [
                (c, jax.device_put(self.layout.deal(weights, b, 0.0), w.device), x)
                for c, w, x in each
            ]
            for b, each in enumerate(self._placed)
        ]
        return other

    def __call__(self, params: Floats, without: Ints | None = None) -> Evaluation:
        """Evaluate at `params` [batch, params]; item k lacks one copy of row `without[k]`."""
        found = self._last.get(params.tobytes()) if without is None else None
        if found is None:
            found = self._sum(params, without)
            self._remember(params, found, without is None)
        return less_penalty(found, params, self.precision)

    def _remember(self, params: Floats, found: Evaluation, whole: bool) -> None:
        """Choosing a penalty asks for the same point again."""
        if whole and len(params) == 1 and self.precision is not None:
            self._last.clear()
            self._last[params.tobytes()] = found

    def _sum(self, params: Floats, without: Ints | None) -> Evaluation:
        chunks = self._chunks(len(params))
        slots, homes = np.divmod(
            np.full(len(params), -1) if without is None else without, self.layout.blocks
        )

        run = totals_kernel if chunks[0].stop < self.width else kernel

        def task(where: tuple[int, int]) -> Evaluation:
            c, b = where
            left_out = np.where(homes[chunks[c]] == b, slots[chunks[c]], -1)
            return _on_host(self._run(params, chunks[c], left_out, b, c, run)[0])

        blocks = range(self.layout.blocks)
        parts = parallel_map(task, itertools.product(range(len(chunks)), blocks))
        sums = [functools.reduce(_add, itertools.islice(parts, len(blocks))) for _ in chunks]
        return _joined(sums, len(params))

    def scan(
        self,
        params: Floats,
        digest: Callable[[Rowwise], T],
        advance: Callable[[int], object] = lambda blocks: None,
        spread: Mapper | None = None,
    ) -> tuple[Evaluation, list[T]]:
        """Evaluate at `params`, and keep a `digest` of each block's rows.

        `digest` gets the rows' terms, with `params` along a first axis.
        """
        task, digests = functools.partial(self._scanned, params, digest), []

        def totals() -> Iterator[Evaluation]:
            for total, kept in (spread or parallel_map)(task, range(self.layout.blocks)):
                digests.append(kept)
                advance(1)
                yield total

        self._remember(params, found := functools.reduce(_add, totals()), True)
        return less_penalty(found, params, self.precision), digests

    def rowwise(self, params: Floats) -> Rowwise:
        """Every row's term and score at one parameter vector."""
        _, parts = self.scan(params[None], lambda rows: [part[0] for part in rows])
        return Rowwise(*(self.layout.gather(part) for part in zip(*parts, strict=True)))

    def _scanned(
        self, params: Floats, digest: Callable[[Rowwise], T], block: int
    ) -> tuple[Evaluation, T]:
        runs = (self._run(params, c, np.array([-1]), block) for c in self._chunks(len(params)))
        totals, rows = zip(*runs, strict=True)
        filled = -(-self.layout.rows // self.layout.blocks)
        parts = ([np.asarray(x)[..., :filled] for x in part] for part in zip(*rows, strict=True))
        terms = Rowwise(*(np.concatenate(part)[: len(params)] for part in parts))
        return _joined(list(map(_on_host, totals)), len(params)), digest(terms)

    def _chunks(self, batch: int) -> list[slice]:
        # On few rows, idle lanes cost less than compiling a second kernel.
        few = self.layout.blocks == 1 and self.layout.size <= BLOCK_ROWS
        width = 1 if batch == 1 and not few else self.width
        return [slice(start, start + width) for start in range(0, batch, width)]

    def _run(
        self,
        params: Floats,
        chunk: slice,
        without: Ints,
        block: int,
        copy: int = 0,
        run: Any = kernel,
    ) -> tuple[Evaluation, Rowwise]:
        width, placed = chunk.stop - chunk.start, self._placed[block][copy % self._copies]
        return run(self.derivatives, pad(params[chunk], width), pad(without, width), *placed)


def less_penalty(found: Evaluation, params: Floats, precision: Floats | None) -> Evaluation:
    """A batch of evaluations at `params`, each less params' precision params / 2."""
    if precision is None:
        return found
    pull = params @ precision
    value = found.value - (pull * params).sum(axis=1) / 2
    return Evaluation(value, found.gradient - pull, found.hessian - precision, found.error)


def _on_host(total: Evaluation) -> Evaluation:
    return Evaluation(*map(np.asarray, total))


def _add(a: Evaluation, b: Evaluation) -> Evaluation:
    with np.errstate(invalid="ignore", over="ignore"):
        sums = a.value + b.value, a.gradient + b.gradient, a.hessian + b.hessian
    return Evaluation(*sums, np.maximum(a.error, b.error))


def _joined(chunks: list[Evaluation], batch: int) -> Evaluation:
    return Evaluation(*(np.concatenate(part)[:batch] for part in zip(*chunks, strict=True)))
