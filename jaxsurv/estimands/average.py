"""Estimands averaged over a population, and each member's own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxsurv.estimands.query import Found, Query
from jaxsurv.numerics.arrays import Floats

# The most items, and the most numbers of their gradients, that are held at once.
_ITEMS, _NUMBERS = 2**17, 2**22
_WORTH_A_KERNEL = 4096


class Average(NamedTuple):
    """The estimands averaged over a population, as a flat vector for each of many parameters."""

    query: Query
    designs: tuple[Floats, ...]  # [terms, rows]
    shares: Floats  # [rows], summing to 1

    def values(self, params: Floats) -> Floats:
        """[batch, names * times]"""
        return self._at(params, gradient=False)

    def gradients(self, params: Floats) -> Floats:
        """[batch, names * times, params]"""
        return self._at(params, gradient=True).reshape(len(params), -1, params.shape[1])

    def each(self, params: Floats, gradient: bool = False) -> Iterator[tuple[slice, Found]]:
        """Some rows at a time: their values and any gradients, each [batch, rows, numbers]."""
        step = max(self._most(params, gradient) // len(params), 1)
        step = -(-len(self.shares) // -(-len(self.shares) // step))  # in equal parts
        for first in range(0, len(self.shares), step):
            rows = slice(first, first + step)
            count = len(self.shares[rows])
            designs = tuple(np.tile(design[:, rows], len(params)) for design in self.designs)
            shared = len(params) == 1 and self._apart
            found = self.query(params[0] if shared else params.repeat(count, 0), designs, gradient)
            yield rows, Found(*(x.reshape(len(params), count, x[0].size) for x in found))

    def sketch(self, size: int) -> tuple["Average", float]:
        """The same over about so many rows, and a rough relative error of its curvature.

        They are a systematic sample, weighted to have the population's means and mean squares.
        """
        if len(self.shares) <= size:
            return self, 0.0
        order = np.argsort(sum(design.sum(axis=0) for design in self.designs), kind="stable")
        places = np.searchsorted(np.cumsum(self.shares[order]), (np.arange(size) + 0.5) / size)
        rows, counts = np.unique(order[places], return_counts=True)
        shares, designs = counts / size, tuple(design[:, rows] for design in self.designs)
        terms = np.concatenate(designs)
        powers = (1, 2)[: size // (4 * len(np.unique(terms, axis=0)) + 4)]
        features = np.vstack([np.ones(len(rows)), *(terms**k for k in powers)])
        target = np.array(
            [1, *(x**k @ self.shares for k in powers for each in self.designs for x in each)]
        )
        shares += np.linalg.lstsq(features, target - features @ shares, 1e-6)[0]
        return Average(self.query, designs, shares), 0.3 / np.sqrt(size)

    @property
    def _apart(self) -> bool:
        """Whether to take each parameter vector alone, so that all rows share its baselines."""
        return len(self.shares) > (1 if self.query.hazards.cost > 1 else _WORTH_A_KERNEL)

    def _at(self, params: Floats, gradient: bool) -> Floats:
        step = 1 if self._apart else max(self._most(params, gradient) // len(self.shares), 1)
        batches = (params[first : first + step] for first in range(0, len(params), step))
        return np.concatenate(
            [
                np.sum(
                    [
                        self.shares[rows] @ found[gradient]
                        for rows, found in self.each(some, gradient)
                    ],
                    0,
                )
                for some in batches
            ]
        )

    def _most(self, params: Floats, gradient: bool) -> int:
        numbers = params.shape[1] * (len(self.query.names) * len(self.query.at) if gradient else 1)
        return min(_ITEMS, _NUMBERS // numbers)
