"""How rows are divided into blocks."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsurv.numerics.arrays import Array, Ints, bucket, pad, snug
from jaxsurv.numerics.devices import accelerated

# A block fits in a processor's cache. An accelerator's are this many times as large.
BLOCK_ROWS, ACCELERATED = 2048, 64


class Layout(NamedTuple):
    """Rows dealt to equal blocks like cards, so that each block gets its share of costly ones."""

    rows: int
    blocks: int
    size: int
    order: Ints | None = None  # in which the rows are dealt, if not their own

    @classmethod
    def of(cls, rows: int, cost: float = 1) -> "Layout":
        """The layout for rows that each need `cost` times the usual working memory."""
        if accelerated():
            blocks = math.ceil(rows * cost / (ACCELERATED * BLOCK_ROWS))
            return cls(rows, blocks, snug(-(-rows // blocks)))
        blocks = math.ceil(rows * cost / BLOCK_ROWS)
        return cls(rows, blocks, bucket(-(-rows // blocks), 256))

    @classmethod
    def in_runs(cls, ranked: Ints, most: int) -> "Layout":
        """The layout in which each block has a run of at `most` so many of the `ranked` rows."""
        rows, order = len(ranked), np.empty_like(ranked)
        blocks = -(-rows // most)
        order[np.concatenate([np.arange(b, rows, blocks) for b in range(blocks)])] = ranked
        return cls(rows, blocks, -(-rows // blocks), order)

    def part(self, rows: int) -> "Layout":
        """The layout for fewer rows. Blocks of the same size need no new kernel."""
        if accelerated() and rows < self.size:
            return Layout(rows, 1, snug(rows))
        return Layout(rows, -(-rows // self.size), self.size)

    def deal(self, array: np.ndarray, block: int, fill: float | None = None) -> np.ndarray:
        """One block's part of `array` [..., rows], padded to the block size."""
        own = slice(block, None, self.blocks)
        part = array[..., own] if self.order is None else array.take(self.order[own], axis=-1)
        return pad(part, self.size, fill, axis=-1)

    def gather(self, parts: Sequence[Array]) -> np.ndarray:
        """The inverse of `deal`, from every block's part [..., size]."""
        stacked = np.stack(parts, axis=-1)
        whole = stacked.reshape(*stacked.shape[:-2], stacked.shape[-2] * self.blocks)
        return whole[..., : self.rows] if self.order is None else whole.take(self._places(), -1)

    def find(self, rows: Ints) -> tuple[Ints, Ints]:
        """The slot of each of these rows in its block, and that block."""
        return np.divmod(rows if self.order is None else self._places()[rows], self.blocks)

    def _places(self) -> Ints:
        places = np.empty(self.rows, int)
        places[self.order] = np.arange(self.rows)
        return places
