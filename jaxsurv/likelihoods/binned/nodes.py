"""Where the binned likelihood is evaluated within the bins, and with what weights."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from jaxsurv.likelihoods.binned.likelihood import RULE, Bins, Nodes
from jaxsurv.likelihoods.binned.within_bin import Spread
from jaxsurv.numerics.arrays import Bools, Floats, Ints, bucket, pad
from jaxsurv.numerics.quadrature import cut, gauss

# Towards the start of a bin, panels end at z = exp(-depth), for as far as the integrand is steep.
DEPTHS = np.array([48, 36, 27, 20, 15, 11, 8, 6, 4.5, 3, 2, 1, 0])
_FINE = gauss(16)
_DRAWS_AT_ONCE = 2**18


class Cells(NamedTuple):
    """The bins whose censoring hazard is estimated, and which of them share one."""

    cell: Ints  # [bins]; -1 if the hazard is 0 or infinite, so that there is nothing to add
    survivors: Floats  # [cells]

    @classmethod
    def of(cls, bins: Bins, shared: bool) -> "Cells":
        """One hazard for each bin, or one for each span of time, `shared` by all the tables."""
        counts, closed = bins.events + bins.censored, bins.closed
        if shared:
            spans = np.stack([bins.start, bins.stop])
            (start, stop), cell = np.unique(spans, axis=1, return_inverse=True)
            later, unseen = _sum_from(bins.start, counts, stop), _sum_from(bins.entry, counts, stop)
            survivors = later - np.where(stop > start, unseen, 0)
        else:
            cell, so_far = np.arange(len(counts)), np.cumsum(counts)
            survivors = so_far[np.searchsorted(bins.table, bins.table, side="right") - 1] - so_far
        events, censored = (np.bincount(cell, closed * x) for x in (bins.events, bins.censored))
        # Where all those at risk are censored the best hazard is infinite: they leave at the start.
        free = (censored > 0) & (events + survivors > 0)
        number = np.where(free, np.cumsum(free) - 1, -1)[cell]
        return cls(np.where(counts > 0, number, -1), survivors[free])

    @classmethod
    def none(cls, bins: Bins) -> "Cells":
        """For the methods that estimate no censoring hazard: just the bins with censorings."""
        chosen = bins.closed & (bins.censored > 0)
        return cls(np.where(chosen, np.cumsum(chosen) - 1, -1), np.zeros(chosen.sum()))


def _sum_from(times: Floats, counts: Floats, at: Floats) -> Floats:
    """The sum of the counts whose time is `at` or later."""
    order = np.argsort(times)
    return np.r_[np.cumsum(counts[order][::-1])[::-1], 0][np.searchsorted(times[order], at)]


class Mesh:
    """Gauss-Legendre panels in log time, cut at the `breaks` and then bisected `level` times."""

    def __init__(self, bins: Bins, cells: Cells, breaks: Floats, level: int) -> None:
        self.rows = np.flatnonzero(cells.cell >= 0)
        self.bins, self.cells = Bins(*(column[self.rows] for column in bins)), cells
        start, width = self.bins.start[:, None], (self.bins.stop - self.bins.start)[:, None]
        staying = self.bins.events + cells.survivors[cells.cell[self.rows]]
        scale = np.minimum(start / width, ((staying + 1) / (self.bins.censored + 1))[:, None])
        z = np.tile(np.exp(-DEPTHS), (len(self.rows), 1))
        z = np.c_[np.where(start > 0, 0, z[:, :1]), np.where((2 * z > scale) | (z == 1), z, 0)]
        edges = np.log(start + width * z)
        owner, place = np.nonzero(np.diff(edges) > 0)
        panels = cut(edges[owner, place], edges[owner, place + 1], breaks)
        self.panels = panels._replace(owner=owner[panels.owner]).split(
            np.full(len(panels.owner), 2**level)
        )

    def z(self, log_times: Floats) -> Floats:
        """The share of its bin that has passed, for log times [..., panels]."""
        start, stop = (x[self.panels.owner] for x in (self.bins.start, self.bins.stop))
        return np.clip((np.exp(log_times) - start) / (stop - start), 0, 1)

    def lengths(self) -> Floats:
        """[order, panels]: the weights of dz."""
        lower, upper, owner = self.panels
        width = (self.bins.stop - self.bins.start)[owner]
        return RULE.weights[:, None] * np.exp(RULE.on(lower, upper)) * (upper - lower) / width

    def probabilities(self, spread: Spread) -> Floats:
        """[order, panels]: the weights of dG, which integrate the interpolant on each panel."""
        lower, _, owner = self.panels
        first = np.r_[True, np.diff(owner) > 0]
        low = np.where(first & (self.bins.start[owner] > 0), 0, spread.cdf(self.z(lower)))
        high = np.where(np.roll(first, -1), 1, np.roll(low, -1))
        some = np.flatnonzero(high > low)
        pieces = cut(low[some], high[some], spread.breaks)
        z = spread.quantile(_FINE.on(pieces.lower, pieces.upper)).ravel()
        mass = np.outer(_FINE.weights, pieces.upper - pieces.lower).ravel()
        panel = np.tile(some[pieces.owner], len(_FINE.nodes))
        return self._projected(z, panel, panel, len(owner), mass)

    def imputed(self, draws: Iterator[tuple[Ints, Ints, Floats]], imputations: int) -> Floats:
        """[imputations, order, panels], from parts of `draws`: their imputation, row and z."""
        lower, _, owner = self.panels
        count = len(owner)
        keys, places = 2 * owner + self.z(lower), np.arange(len(self.rows))
        first = np.searchsorted(owner, places)
        weights = np.zeros((imputations, len(RULE.nodes), count))
        for imputation, row, z in draws:
            own = np.searchsorted(self.rows, row)
            panel = np.maximum(np.searchsorted(keys, 2 * own + z, side="right") - 1, first[own])
            low, high = imputation[0], imputation[-1] + 1
            found = self._projected(
                z, panel, (imputation - low) * count + panel, (high - low) * count
            )
            weights[low:high] += found.reshape(-1, high - low, count).transpose(1, 0, 2)
        return weights

    def nodes(self, design: Floats, weights: Floats) -> Nodes:
        """What the kernels read, padded; `design` is that of all the bins."""
        (lower, upper, owner), bins = self.panels, self.bins
        started, log_times = bins.start[owner] > 0, RULE.on(lower, upper)
        ends = np.log([np.where(started, bins.start[owner], bins.stop[owner]), bins.stop[owner]])
        panels, size = bucket(len(owner), 32), bucket(len(self.rows) + 1, 32)
        return Nodes(
            pad(np.vstack([log_times, ends]), panels, axis=1),
            pad(started, panels),
            pad(design[:, self.rows[owner]], panels, axis=1),
            pad(owner, panels, size - 1),
            pad(self.z(log_times), panels, axis=1),
            pad(weights, panels, 0.0, axis=1),
            pad(bins.events, size, 0.0),
            pad(bins.censored, size, 0.0),
            pad(np.maximum(1 - np.bincount(owner, weights.sum(axis=0)), 0), size, 1.0),
            pad(self.cells.cell[self.rows], size, size - 1),
            pad(self.cells.survivors, size, 0.0),
        )

    def _projected(
        self, z: Floats, panel: Ints, slot: Ints, slots: int, mass: Floats | float = 1.0
    ) -> Floats:
        """[order, slots]: weights at the nodes that sum a polynomial as these points would."""
        lower, upper, owner = (column[panel] for column in self.panels)
        start, stop = self.bins.start[owner], self.bins.stop[owner]
        log_times = np.log(np.maximum(start + z * (stop - start), 1e-300))
        position = np.clip((log_times - lower) / (upper - lower), 0, 1)
        basis = legendre.legvander(2 * position - 1, len(RULE.nodes) - 1).T
        return RULE.to_legendre.T @ np.stack([np.bincount(slot, p * mass, slots) for p in basis])


class Stream(NamedTuple):
    """Random numbers dealt to the bins, so that some of the tables alone get the same ones."""

    offsets: Ints  # [bins], the place of each bin's first among those of one imputation
    total: int

    @classmethod
    def of(cls, bins: Bins) -> "Stream":
        """One number for each censoring whose time is unknown."""
        counts = (bins.closed * bins.censored).astype(int)
        return cls(np.cumsum(counts) - counts, int(counts.sum()))

    def subset(self, rows: Bools) -> "Stream":
        """That of some of the bins."""
        return self._replace(offsets=self.offsets[rows])

    def draws(
        self, bins: Bins, spread: Spread, imputations: int, seed: int
    ) -> Iterator[tuple[Ints, Ints, Floats]]:
        """The imputed censorings, a part at a time: their imputation, their bin and their z."""
        rows = np.flatnonzero(bins.closed & (bins.censored > 0))
        rng = np.random.default_rng(seed)
        offsets = self.offsets[rows]
        every = imputations * self.total
        for first in range(0, every, _DRAWS_AT_ONCE):
            numbers = np.arange(first, min(first + _DRAWS_AT_ONCE, every))
            (imputation, place), u = np.divmod(numbers, self.total), rng.random(len(numbers))
            own = np.searchsorted(offsets, place, side="right") - 1
            if (kept := (own >= 0) & (place - offsets[own] < bins.censored[rows[own]])).any():
                yield imputation[kept], rows[own[kept]], spread.quantile(u[kept])
