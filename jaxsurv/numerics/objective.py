"""A weighted sum over rows, evaluated block by block on every core and device."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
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
# The most scores that are kept from one pass for the next.
_KEPT = 2**24
# The fewest rows whose scores' outer products are taken for a Hessian.
SCORED = 1500


class Rowwise(NamedTuple):
    """Each row's own, unweighted, term and its gradient."""

    value: Array  # [rows]
    score: Array  # [params, rows]


# derivatives(params, weights, common, block): `common` is what all blocks share.
Derivatives = Callable[[Array, Array, Any, Any], tuple[Evaluation, Rowwise]]


class Staged(NamedTuple):
    """Derivatives that compile their own stages, and that NumPy can run if a job is small.

    The `function` takes a batch of parameters, a batch of weights or one row of them, what all
    blocks share, a block, whether the rows' terms are wanted, and whether the Hessian is exact.
    """

    function: Callable[..., tuple[Evaluation, Any]]
    on_host: bool = False
    any_batch: bool = False  # whether no stage is compiled, for a size of batch or at all

    def __call__(self, *arguments: Any) -> tuple[Evaluation, Any]:
        """For a batch."""
        with np.errstate(all="ignore"):
            return self.function(*arguments)

    def singly(self, params: Array, weights: Array, *rest: Any) -> tuple[Evaluation, Rowwise]:
        """As `Derivatives`."""
        return jax.tree.map(lambda x: x[0], self(params[None], weights[None], *rest))


@compiled(0)
def kernel(
    derivatives: Derivatives, params: Array, without: Array, common: Any, weights: Array, block: Any
) -> tuple[Evaluation, Rowwise]:
    """One block at a batch of `params`, each with one unit of weight taken from row `without`."""
    each = (
        derivatives
        if isinstance(derivatives, Staged)
        else jax.vmap(derivatives, (0, 0, None, None))
    )
    return each(params, _less(weights, without), common, block)


def _less(weights: Array, without: Array) -> Array:
    return weights[None] - (np.arange(len(weights))[None] == without[:, None])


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
        derivatives: Derivatives | Staged,
        layout: Layout,
        weights: Floats,
        common: Any,
        blocks: Iterable[Any],
        width: int,
        precision: Floats | None = None,
    ) -> None:
        self.precision, self.exact = precision, True
        # The last pass at one vector, which the copies with other penalties share: its total, and
        # any blocks' own results. Choosing a penalty, and the jackknife, ask for that point again.
        self._last: dict[bytes, tuple[Evaluation, list[Any]]] = {}
        self.derivatives, self.layout, self.weights = derivatives, layout, weights
        self._on_host = isinstance(derivatives, Staged) and derivatives.on_host
        self._any_batch = isinstance(derivatives, Staged) and derivatives.any_batch
        self.width, self._looped = width, accelerated() and not self._on_host
        self._singly = (width == 1 or self._on_host) and not self._looped  # at no further compiling
        self._devices = [None] if self._on_host else devices()
        # glibc maps each large temporary afresh, which doubles the time of a pass, until it has
        # once freed a larger one.
        np.empty(30_000_000, np.uint8)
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

    @property
    def by_scoring(self) -> "Objective":
        """The same, for the way to a maximum: the scores' outer products may stand for the Hessian.

        That is so only where they are far cheaper, and the rows are enough to make them like it.
        """
        staged = isinstance(self.derivatives, Staged) and not self._looped
        if not (staged and self.exact) or self.layout.rows < SCORED:
            return self
        other = self.penalised(self.precision)
        other.exact, other._last = False, {}
        return other

    @property
    def exactly(self) -> "Objective":
        """The inverse of `by_scoring`."""
        other = self.penalised(self.precision)
        other.exact, other._last = True, self._last if self.exact else {}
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
        if without is None and (last := self._last.get(params.tobytes())):
            return less_penalty(last[0], params, self.precision)
        nowhere = (np.full(len(params), -1),) * 2
        slots, homes = nowhere if without is None else self.layout.find(without)
        left_out = np.where(homes == np.arange(self.layout.blocks)[:, None], slots, -1)
        if alone := without is None and len(params) == 1:
            self._last.clear()
        runs = []
        if alone and self._singly and self.exact and self.layout.rows * params.size <= _KEPT:
            runs = list(
                parallel_map(functools.partial(self._whole, params), range(self.layout.blocks))
            )
            found = functools.reduce(add, (total for total, _ in runs))
        else:
            found = (self._sum_on_devices if self._looped else self._sum)(params, left_out)
        if alone:
            self._last[params.tobytes()] = found, runs
        return less_penalty(found, params, self.precision)

    @property
    def last_point(self) -> Floats | None:
        """The parameters of the last pass at one vector."""
        return next(map(np.frombuffer, list(self._last)), None)

    def scan(
        self,
        params: Floats,
        digest: Callable[[Rowwise], Sequence[Floats]],
        advance: Callable[[int], object] = lambda blocks: None,
        spread: Mapper | None = None,
    ) -> tuple[Evaluation, list[Floats]]:
        """Evaluate at `params`, and keep a `digest` of the rows: some arrays [..., rows].

        `digest` gets a block's terms, with `params` along a first axis.
        """
        known = self._last.get(params[0].tobytes(), (None, []))[1] if spread is None else []
        task, kept = functools.partial(self._scanned, params, digest, known), list[Floats]()

        def totals() -> Iterator[Evaluation]:
            blocks = range(self.layout.blocks)
            for block, (total, parts) in enumerate((spread or parallel_map)(task, blocks)):
                # With the rows first, a block's are put in place quickly.
                kept[:] = kept or [
                    np.empty((self.layout.rows, *x.shape[:-1]), x.dtype) for x in parts
                ]
                rows = self.layout.rows_of(block)
                for whole, part in zip(kept, parts, strict=True):
                    whole[rows] = np.moveaxis(part[..., : len(rows)], -1, 0)
                advance(1)
                yield total

        found = functools.reduce(add, totals())
        if len(params) > 1 or not known:  # the rows' terms are not asked for after the probes
            self._last.clear()
            self._last[params[0].tobytes()] = Evaluation(*(x[:1] for x in found)), []
        return less_penalty(found, params, self.precision), [np.moveaxis(x, 0, -1) for x in kept]

    def rowwise(self, params: Floats) -> Rowwise:
        """Every row's term and score at one parameter vector."""
        return Rowwise(*self.scan(params[None], lambda rows: [part[0] for part in rows])[1])

    def _put(self, arrays: Any, device: int) -> Any:
        return arrays if self._on_host else jax.device_put(arrays, self._devices[device])

    def _whole(self, params: Floats, block: int) -> tuple[Evaluation, Rowwise]:
        total, rows = self._run(params, slice(0, 1), np.array([-1]), block)
        return _on_host(total), rows

    def _sum(self, params: Floats, left_out: Ints) -> Evaluation:
        chunks, blocks = self._chunks(*params.shape), range(self.layout.blocks)

        def task(where: tuple[int, int]) -> Evaluation:
            c, b = where
            return _on_host(self._run(params, chunks[c], left_out[b, chunks[c]], b, c, False)[0])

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
        self, params: Floats, digest: Callable[[Rowwise], T], known: list[Any], block: int
    ) -> tuple[Evaluation, T]:
        # The first vector goes alone even if it is not known, so that its rounding is the same.
        first = [known[block] if known else self._whole(params, block)] if self._singly else []
        # With a single block, the cores share its batch.
        run = functools.partial(
            self._run, rest := params[len(first) :], without=np.array([-1]), block=block
        )
        runs = [*first, *parallel_map(run, self._chunks(*rest.shape))]
        totals, rows = zip(*runs, strict=True)
        each = zip(*rows, strict=True)
        parts = ([np.asarray(x)[..., : self.layout.filled] for x in part] for part in each)
        terms = Rowwise(
            *((np.concatenate(x) if len(x) > 1 else x[0])[: len(params)] for x in parts)
        )
        return _joined(list(map(_on_host, totals)), len(params)), digest(terms)

    def _chunks(self, batch: int, size: int) -> list[slice]:
        # On few rows, idle lanes cost less than compiling a second kernel.
        few = self.layout.blocks == 1 and self.layout.size <= BLOCK_ROWS
        width = 1 if batch == 1 and not few else self.width
        if self._any_batch:
            # Few blocks leave the cores to share the batch, in parts that do not depend on them.
            width = min(self.width, max(-(-batch // 4), 16))
        elif self._on_host and batch == 1:
            width = 1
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
        by_row: bool = True,
    ) -> tuple[Evaluation, Rowwise]:
        width, placed = chunk.stop - chunk.start, self._placed[block][copy % self._copies]
        if isinstance(self.derivatives, Staged) and not self._looped:
            (common, weights, rows), some = placed, params[chunk]
            if not self._any_batch:
                some, without = pad(some, width), pad(without, width)
            weights = np.asarray(weights)
            weights = _less(weights, without) if without.max() >= 0 else weights[None]
            return self.derivatives(some, weights, common, rows, by_row, self.exact)
        run = kernel if by_row or width >= self.width else totals_kernel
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


def add(a: Evaluation, b: Evaluation) -> Evaluation:
    """Of two sets of rows."""
    with np.errstate(invalid="ignore", over="ignore"):
        sums = a.value + b.value, a.gradient + b.gradient, a.hessian + b.hessian
    return Evaluation(*sums, namespace(a.error).maximum(a.error, b.error))


def _joined(chunks: list[Evaluation], batch: int) -> Evaluation:
    return Evaluation(*(np.concatenate(part)[:batch] for part in zip(*chunks, strict=True)))
