"""Sums over independent clusters of rows, for sandwich variances (Lin and Wei 1989)."""

from typing import NamedTuple

import numpy as np

from jaxsurv.data.spells import copies_of
from jaxsurv.nonparametric.kernels.ranges import exact_coverage, exact_sums
from jaxsurv.numerics.arrays import Bools, Floats, Ints


class Clusters(NamedTuple):
    """Which rows each cluster has. A variance is the sum of the squares of their `totals`."""

    cluster: Ints  # [members]
    row: Ints
    weight: Floats
    copies: Floats  # [clusters]: how many alike each stands for

    @classmethod
    def of(cls, codes: Ints, frequencies: Floats, subjects: bool) -> "Clusters":
        """The copies of a row are in its cluster, unless the clusters are the `subjects`."""
        if not subjects:
            return cls(codes, np.arange(len(codes)), frequencies, np.ones(codes.max() + 1))
        cluster, row, copies = copies_of(codes, frequencies)
        return cls(cluster, row, np.sqrt(copies)[cluster], copies)

    @property
    def number(self) -> int:
        """Of those that have a member."""
        return int(self.copies[np.unique(self.cluster)].sum())

    def take(self, members: Ints | Bools) -> "Clusters":
        """With some of the members."""
        return Clusters(self.cluster[members], self.row[members], self.weight[members], self.copies)

    def totals(self, values: Floats) -> Floats:
        """[terms, clusters] from the `values` [terms, rows] of one copy of each row."""
        size = len(self.copies)
        totals = [np.bincount(self.cluster, self.weight * x[self.row], size) for x in values]
        return np.reshape(totals, (-1, size))


class HazardInfluence(NamedTuple):
    """Each row's influence on Breslow's baseline, with the coefficients taken as known.

    It is the integral of dM / S, for the row's martingale M and the risk set's total risk S. So at
    each event time in [low, high) it falls by the row's risk times dN / S^2, which is `rate`. At
    the last of them it also rises by `leap`, which is 1 / S for an event without ties.
    """

    low: Ints  # [rows]
    high: Ints
    risk: Floats
    leap: Floats
    rate: Floats  # [times]

    def covariances(self, clusters: Clusters, others: Floats, times: slice) -> Floats:
        """[terms, times]: of each jump with estimates whose clusters' totals are `others`."""
        low, high, risk, leap = self._of_members(clusters, times)
        rate, found = self.rate[times], []
        for other in others[:, clusters.cluster]:
            falls = rate * exact_coverage(low, high, risk * other, len(rate))
            found.append(np.bincount(high, leap * other, len(rate) + 1)[1:] - falls)
        return np.reshape(found, (len(others), len(rate)))

    def variances(self, clusters: Clusters, times: slice) -> Floats:
        """[times + 1]: of the sum of none of these jumps, of the first, of two, and so on.

        Between the entries and exits of its rows, a cluster's total is a - b G, where G is the sum
        of the rates so far. The squares of all clusters add up to a quadratic in G.
        """
        low, high, risk, leap = self._of_members(clusters, times)
        if not len(rate := self.rate[times]):
            return np.zeros(1)
        # G may count from anywhere. From the largest risk set, the quadratic's terms are least.
        middle = rate.argmin()
        g = np.r_[-np.cumsum(rate[:middle][::-1])[::-1], 0, np.cumsum(rate[middle:])]
        cluster, begin = np.tile(clusters.cluster, 2), np.r_[low, high]
        order = np.argsort(cluster * len(g) + begin, kind="stable")
        cluster, begin = cluster[order], begin[order]
        end = np.where(np.diff(cluster, append=-1), len(g), np.roll(begin, -1))
        first, through = np.searchsorted(cluster, cluster), np.arange(len(order)) + 1
        a, b = (
            exact_sums(changes[order], first, through)
            for changes in (np.r_[risk * g[low], leap - risk * g[high]], np.r_[risk, -risk])
        )
        aa, ab, bb = (exact_coverage(begin, end, x, len(g)) for x in (a * a, a * b, b * b))
        return np.r_[0, np.maximum(aa - 2 * g * ab + g**2 * bb, 0)[1:]]

    def _of_members(self, clusters: Clusters, times: slice) -> tuple[Ints, Ints, Floats, Floats]:
        """Within the `times`, which run to the end of the members' stratum."""
        row = clusters.row
        low, high = (np.maximum(x[row] - times.start, 0) for x in (self.low, self.high))
        weight = clusters.weight * (low < high)
        return low, high, weight * self.risk[row], weight * self.leap[row]
