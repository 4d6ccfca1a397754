"""The baseline of a Cox model, and what its standard errors need."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsurv.data.ties import before, passed
from jaxsurv.nonparametric.kernels.clusters import Clusters, HazardInfluence
from jaxsurv.nonparametric.kernels.partial_likelihood import Partial
from jaxsurv.nonparametric.kernels.ranges import coverage
from jaxsurv.nonparametric.kernels.ranked import Ranked
from jaxsurv.nonparametric.records import Records
from jaxsurv.numerics.arrays import Floats
from jaxsurv.numerics.rows import members
from jaxsurv.results.document import Stored, store_array


class Breslow(NamedTuple):
    """One stratum's baseline. The fields that have defaults are of a fit with clusters."""

    times: Floats
    jumps: Floats  # [2 + terms, times]: the hazard, variance and slope of `partial.Jumps`
    gaps: Floats  # [gaps, 2]: the stretches within follow-up in which nobody is at risk
    clusters: float = 0  # how many the stratum has
    covariances: Floats = np.zeros((0, 0))  # [terms, times], of the jumps with the coefficients
    # [starts, times + 1]: row j has the variances of the sums of the jumps from the j-th on.
    variances: Floats = np.zeros((0, 0))
    # With the data at hand, this gives any such row.
    variances_from: Callable[[int], Floats] | None = None

    def totals(self, jumps: Floats, start: float, at: Floats) -> Floats:
        """The sums in (start, at] of some `jumps` [any, times]."""
        later = slice(before(self.times, start), None)
        sums = np.c_[np.zeros(len(jumps)), np.cumsum(jumps[:, later], axis=1)]
        return sums[:, passed(self.times[later], at)]

    def interruptions(self, start: float, at: Floats) -> Floats:
        """The `gaps` between the start and the last of the times."""
        return self.gaps[(self.gaps[:, 1] > start) & (self.gaps[:, 0] < at.max())]

    def robust_variance(self, start: float, at: Floats) -> Floats | None:
        """Of the hazard in (start, at], with the coefficients taken as known; None if unknown."""
        first = before(self.times, start)
        if self.variances_from is not None:
            return self.variances_from(first)[np.maximum(passed(self.times, at) - first, 0)]
        if first < len(self.variances):
            return self.variances[first, passed(self.times, at)]
        return None

    def merged(self, at: Floats) -> "Breslow":
        """With the jumps between these sorted times added up."""
        at = at if self.times[:1].all() else np.r_[0, at]  # day 0 is no part of the first

        def between(jumps: Floats) -> Floats:
            return np.diff(self.totals(jumps, 0, at), prepend=0)

        plain, rows = Breslow(at, between(self.jumps), self.gaps, self.clusters), []
        for start in np.r_[0, at]:
            if (row := self.robust_variance(start, at)) is None:
                break
            rows.append(np.r_[0, row])
        if not rows:
            return plain
        return plain._replace(covariances=between(self.covariances), variances=np.array(rows))

    def stored(self) -> Stored:
        """A whole baseline keeps its robust variances from time 0 alone."""
        fields = self._asdict()
        if (variances_from := fields.pop("variances_from")) is not None:
            fields["variances"] = variances_from(0)[None]
        if not self.clusters:
            return {name: store_array(fields[name]) for name in ("times", "jumps", "gaps")}
        return {name: store_array(value) for name, value in fields.items()}


def baselines_of(
    records: Records, partial: Partial, params: Floats, influences: Floats | None
) -> list[Breslow]:
    """Of each stratum. `influences` [terms, clusters] are those of any clusters on `params`."""
    jumps = partial.jumps(params)
    terms = np.vstack([jumps.hazard, jumps.variance, jumps.slope])
    edges = np.searchsorted(jumps.stratum, np.arange(len(records.labels) + 1))
    times = [*map(slice, edges[:-1], edges[1:])]
    baselines = [
        Breslow(jumps.time[own], terms[:, own], _gaps(records.seen.take(rows)))
        for own, rows in zip(times, records.members(), strict=True)
    ]
    if (clusters := records.independent) is None or influences is None:
        return baselines
    influence = partial.hazard_influence(params)

    def robust(baseline: Breslow, own: slice, inside: Clusters) -> Breslow:
        if (number := inside.number) == 1:  # whose influences add up to 0
            return baseline._replace(clusters=1)
        return baseline._replace(
            clusters=number,
            covariances=influence.covariances(inside, influences, own),
            variances_from=functools.partial(_variances, influence, inside, own),
        )

    parts = map(clusters.take, members(records.group[clusters.row]))
    return [*map(robust, baselines, times, parts)]


def _variances(influence: HazardInfluence, clusters: Clusters, times: slice, first: int) -> Floats:
    return influence.variances(clusters, slice(times.start + first, times.stop))


def _gaps(seen: Ranked) -> Floats:
    first, end = seen.entry.min(), seen.left.max()
    at_risk = coverage(seen.entry, seen.left, np.ones(len(seen.left)), len(seen.times) - 1)
    changes = np.diff(np.r_[False, at_risk[first:end] < 0.5, False])
    return seen.times[first + np.flatnonzero(changes)].reshape(-1, 2)
