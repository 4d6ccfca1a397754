"""A weighted sum over rows, evaluated block by block on every core and device."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics.arrays import Array, Floats, Ints, in_float64, namespace, pad
from jaxsurv.numerics.devices import accelerated, devices
from jaxsurv.numerics.kernels import compiled
from jaxsurv.numerics.layout import BLOCK_ROWS, Layout
from jaxsurv.numerics.maximise.newton import Evaluation
from jaxsurv.numerics.threads import Mapper, T, parallel_map

# Rows times parameter vectors on an accelerator: enough to fill it, and the most that are held.
_FILLED, _HELD = 2**16, 2**21
# The parameter vectors of one call on an accelerator, which it loops over.
_LOOPED = 256


class Rowwise(NamedTuple):
    """Each row's own, unweighted, term and its gradient."""

    value: Array  # [rows]
    score: Array  # [params, rows]


# derivatives(params, weights, common, block): `common` is what all blocks share.
Derivatives = Callable[[Array, Array, Any, Any], tuple[Evaluation, Rowwise]]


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


@compiled(0, 1)
def looped_kernel(
    derivatives: Derivatives,
    width: int,
    count: Array,
    so_far: Evaluation,
    params: Array,
    without: Array,
    *placed: Any,
) -> Evaluation:
    """Add one block to the totals `so_far` of the first `count` vectors, `width` at a time."""

    def step(k: Array, totals: Evaluation) -> Evaluation:
        some = functools.partial(
            jax.lax.dynamic_slice_in_dim, start_index=k * width, slice_size=width
        )
        found = kernel(derivatives, some(params), some(without), *placed)[0]
        added = add(jax.tree.map(some, totals), found)
        put = functools.partial(jax.lax.dynamic_update_slice_in_dim, start_index=k * width, axis=0)
        return jax.tree.map(put, totals, added)

    return jax.lax.fori_loop(0, -(-count // width), step, so_far)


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
        self.width, self._looped, self._devices = width, accelerated(), self._homes()
        # With fewer blocks than devices, each device holds them all and takes its own parameters.
        count = len(self._devices)
        self._copies = count if layout.blocks < count else 1
        commons = [self._put(common, d) for d in range(count)]
        self._placed = [
            [
                (commons[d], *self._put((layout.deal(weights, b, 0.0), block), d))
                for d in ((b + copy) % count for copy in range(self._copies))
            ]
            for b, block in enumerate(blocks)
        ]

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process places the blocks on its own devices."""
        common, blocks = self._placed[0][0][0], [copies[0][2] for copies in self._placed]
        held = self.derivatives, self.layout, self.weights, *jax.device_get((common, blocks))
        return type(self), (*held, self.width, self.precision)

    def penalised(self, precision: Floats | None) -> "Objective":
        """The same sum, less params' precision params / 2 in place of any other penalty."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), precision=precision)
        return other

    def reweighted(self, weights: Floats) -> "Objective":
        """The same rows with other weights."""
        other, count = self.penalised(self.precision), len(self._devices)
        other.weights, other._last = weights, {}
        other._placed = [
            [
                (common, self._put(self.layout.deal(weights, b, 0.0), (b + copy) % count), block)
                for copy, (common, _, block) in enumerate(copies)
            ]
            for b, copies in enumerate(self._placed)
        ]
        return other

    def __call__(self, params: Floats, without: Ints | None = None) -> Evaluation:
        """Evaluate at `params` [batch, params]; item k lacks one copy of row `without[k]`."""
        found = self._last.get(params.tobytes()) if without is None else None
        if found is None:
            nowhere = (np.full(len(params), -1),) * 2
            slots, homes = nowhere if without is None else self.layout.find(without)
            left_out = np.where(homes == np.arange(self.layout.blocks)[:, None], slots, -1)
            found = (self._sum_on_devices if self._looped else self._sum)(params, left_out)
            self._remember(params, found, without is None)
        return less_penalty(found, params, self.precision)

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

        self._remember(params, found := functools.reduce(add, totals()), True)
        return less_penalty(found, params, self.precision), digests

    def rowwise(self, params: Floats) -> Rowwise:
        """Every row's term and score at one parameter vector."""
        _, parts = self.scan(params[None], lambda rows: [part[0] for part in rows])
        return Rowwise(*(self.layout.gather(part) for part in zip(*parts, strict=True)))

    def _homes(self) -> list[Any]:
        return devices()

    def _put(self, arrays: Any, device: int) -> Any:
        return jax.device_put(arrays, self._devices[device])

    def _remember(self, params: Floats, found: Evaluation, whole: bool) -> None:
        """Choosing a penalty asks for the same point again."""
        if whole and len(params) == 1 and self.precision is not None:
            self._last.clear()
            self._last[params.tobytes()] = found

    def _sum(self, params: Floats, left_out: Ints) -> Evaluation:
        chunks, blocks = self._chunks(*params.shape), range(self.layout.blocks)
        run = totals_kernel if chunks[0].stop < self.width else kernel

        def task(where: tuple[int, int]) -> Evaluation:
            c, b = where
            return _on_host(self._run(params, chunks[c], left_out[b, chunks[c]], b, c, run)[0])

        parts = parallel_map(task, itertools.product(range(len(chunks)), blocks))
        sums = [functools.reduce(add, itertools.islice(parts, len(blocks))) for _ in chunks]
        return _joined(sums, len(params))

    def _sum_on_devices(self, params: Floats, left_out: Ints) -> Evaluation:
        """Each device adds up its own blocks, and is read once."""
        (batch, size), count, started = params.shape, len(self._devices), []
        width = 1 << (max(min(_FILLED // self.layout.size, batch // 8, 32), 1).bit_length() - 1)
        room = _LOOPED if batch > 1 else 1
        nothing = Evaluation(*(np.zeros((room, *[size] * rank)) for rank in (0, 1, 2, 0)))
        for c, first in enumerate(range(0, batch, room)):
            some, totals = slice(first, first + room), dict[int, Evaluation]()
            for b, copies in enumerate(self._placed):
                d = (b + c % self._copies) % count
                arguments = pad(params[some], room), pad(left_out[b, some], room)
                so_far = np.int64(len(params[some])), totals.get(d) or self._put(nothing, d)
                totals[d] = looped_kernel(
                    self.derivatives, width, *so_far, *arguments, *copies[c % self._copies]
                )
            started.append(list(totals.values()))
        return _joined([functools.reduce(add, each) for each in jax.device_get(started)], batch)

    def _scanned(
        self, params: Floats, digest: Callable[[Rowwise], T], block: int
    ) -> tuple[Evaluation, T]:
        runs = [self._run(params, c, np.array([-1]), block) for c in self._chunks(*params.shape)]
        totals, rows = zip(*runs, strict=True)
        filled = -(-self.layout.rows // self.layout.blocks)
        parts = ([np.asarray(x)[..., :filled] for x in part] for part in zip(*rows, strict=True))
        terms = Rowwise(*(np.concatenate(part)[: len(params)] for part in parts))
        return _joined(list(map(_on_host, totals)), len(params)), digest(terms)

    def _chunks(self, batch: int, size: int) -> list[slice]:
        # On few rows, idle lanes cost less than compiling a second kernel.
        few = self.layout.blocks == 1 and self.layout.size <= BLOCK_ROWS
        width = 1 if batch == 1 and not few else self.width
        if self._looped:
            most = max(_HELD * self.width // (8 * self.layout.size), 1)
            width = math.ceil(batch / math.ceil(batch / most))
        return [slice(start, start + width) for start in range(0, batch, width)]

    def _run(
        self,
        params: Floats,
        chunk: slice,
        without: Ints,
        block: int,
        copy: int = 0,
        run: Any = None,
    ) -> tuple[Evaluation, Rowwise]:
        width, placed = chunk.stop - chunk.start, self._placed[block][copy % self._copies]
        arguments = pad(params[chunk], width), pad(without, width), *placed
        return (run or kernel)(self.derivatives, *arguments)


def less_penalty(found: Evaluation, params: Floats, precision: Floats | None) -> Evaluation:
    """A batch of evaluations at `params`, each less params' precision params / 2."""
    if precision is None:
        return found
    pull = params @ precision
    value = found.value - (pull * params).sum(axis=1) / 2
    return Evaluation(value, found.gradient - pull, found.hessian - precision, found.error)


def _on_host(total: Evaluation) -> Evaluation:
    return Evaluation(*map(np.asarray, total))


def add(a: Evaluation, b: Evaluation) -> Evaluation:
    """Of two sets of rows."""
    with np.errstate(invalid="ignore", over="ignore"):
        sums = a.value + b.value, a.gradient + b.gradient, a.hessian + b.hessian
    return Evaluation(*sums, namespace(a.error).maximum(a.error, b.error))


def _joined(chunks: list[Evaluation], batch: int) -> Evaluation:
    return Evaluation(*(np.concatenate(part)[:batch] for part in zip(*chunks, strict=True)))
