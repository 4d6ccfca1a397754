"""How rows are divided into blocks."""

import math
from typing import NamedTuple

import numpy as np

from jaxsurv.numerics.arrays import Ints, bucket, pad, snug
from jaxsurv.numerics.devices import accelerated

# A block fits in a processor's cache. An accelerator's are this many times as large.
BLOCK_ROWS, ACCELERATED = 2048, 64


class Layout(NamedTuple):
    """Rows dealt to equal blocks like cards, so that each block gets its share of costly ones."""

    rows: int
    blocks: int
    size: int
    order: Ints | None = None  # in which the rows are dealt, if not their own; -1 leaves a gap

    @classmethod
    def of(cls, rows: int, cost: float = 1) -> "Layout":
        """The layout for rows that each need `cost` times the usual working memory."""
        if accelerated():
            blocks = math.ceil(rows * cost / (ACCELERATED * BLOCK_ROWS))
            return cls(rows, blocks, snug(-(-rows // blocks)))
        blocks = math.ceil(rows * cost / BLOCK_ROWS)
        return cls(rows, blocks, bucket(-(-rows // blocks), 256))

    @classmethod
    def in_runs(cls, groups: list[Ints], size: int) -> "Layout":
        """The layout in which each block has a run of the rows of one group, in their order."""
        runs = [run for rows in groups for run in np.array_split(rows, -(-len(rows) // size))]
        order = np.stack([pad(run, size, -1) for run in runs], axis=1).ravel()
        return cls(sum(map(len, groups)), len(runs), size, order)

    @property
    def filled(self) -> int:
        """The slots of a block that may hold rows."""
        return -(-self.rows // self.blocks) if self.order is None else self.size

    def part(self, rows: int) -> "Layout":
        """The layout for fewer rows. Blocks of the same size need no new kernel."""
        if accelerated() and rows < self.size:
            return Layout(rows, 1, snug(rows))
        return Layout(rows, -(-rows // self.size), self.size)

    def rows_of(self, block: int) -> Ints:
        """Those in its first slots. The others are padding."""
        if self.order is None:
            return np.arange(block, self.rows, self.blocks)
        return (rows := self.order[block :: self.blocks])[rows >= 0]

    def deal(self, array: np.ndarray, block: int, fill: float | None = None) -> np.ndarray:
        """One block's part of `array` [..., rows], padded to the block size."""
        if self.order is None:
            return pad(array[..., block :: self.blocks], self.size, fill, axis=-1)
        return pad(array.take(self.rows_of(block), axis=-1), self.size, fill, axis=-1)

    def find(self, rows: Ints) -> tuple[Ints, Ints]:
        """The slot of each of these rows in its block, and that block."""
        return np.divmod(rows if self.order is None else self._places()[rows], self.blocks)

    def _places(self) -> Ints:
        assert self.order is not None
        places = np.empty(self.rows + 1, int)
        places[self.order] = np.arange(len(self.order))
        return places[:-1]
