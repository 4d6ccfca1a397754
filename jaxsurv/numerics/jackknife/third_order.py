"""The next term of `expansion`, for the rows that need it.

It takes all of T, and U along the estimands' axes: with p parameters, about p probes for T and p
for each axis. They are scanned on those rows and an importance sample of the others, whose size
does not grow with the data.
"""

import functools
from typing import NamedTuple

import numpy as np

from jaxsurv.numerics.arrays import Bools, Floats, Ints
from jaxsurv.numerics.jackknife.expansion import (
    Advance,
    Expansion,
    Shifts,
    curvature,
    norm,
    sketch_of,
)
from jaxsurv.numerics.objective import Objective, Rowwise
from jaxsurv.numerics.threads import Mapper, parallel_map

_STEP = 0.005
_CHUNK = 512
# The rows of a sketch for what an estimand has beyond its curvature.
_SKETCH = 24


class Sample(NamedTuple):
    """Some rows, each with its chance of being among them."""

    rows: Ints
    chances: Floats

    @classmethod
    def of(cls, wanted: Bools, sizes: Floats, count: int) -> "Sample":
        """The `wanted` rows, and about `count` more, systematically in proportion to `sizes`."""
        sizes = np.nan_to_num(sizes, nan=1.0, posinf=1.0) * ~wanted
        chances = np.minimum(count * (sizes / max(sizes.sum(), 1e-300) + 1 / len(sizes)) / 2, 1)
        chances[wanted | (len(sizes) <= 1.5 * count + wanted.sum())] = 1
        order = np.argsort(sizes, kind="stable")
        passed = np.floor(0.5 + np.cumsum(chances[order] % 1))
        rows = np.sort(order[(np.diff(passed, prepend=0) > 0) | (chances[order] == 1)])
        return cls(rows, chances[rows])


class _Own(NamedTuple):
    j_z1: Floats  # [free, rows]
    j_norm: Floats  # [rows]
    k_z1_z1: Floats  # [axes, rows]
    k_z1_norm: Floats  # [axes, rows]


def probes(expansion: Expansion) -> int:
    """How many parameter vectors it evaluates."""
    return 1 + expansion.own.z1.shape[0] + len(_pairs(expansion)[0])


def third_order(
    expansion: Expansion,
    some: Objective,
    sample: Sample,
    places: Ints,
    advance: Advance,
    spread: Mapper | None,
) -> Shifts:
    """Of the rows at these `places` of the `sample`, whose objective is `some`."""
    chart, axes, (a, j) = expansion.chart, expansion.axes, _pairs(expansion)
    units = np.eye(free := chart.basis.shape[1])
    params = chart.params(_STEP * np.vstack([np.zeros(free), units, units[a] + units[j]]))
    digest = functools.partial(_own, chart.jacobian(params), axes, (a, j))
    some = some.reweighted(some.weights / sample.chances)
    totals, owns = some.scan(params, digest, advance, spread)
    t, u = _differences(chart.hessian(params, totals.gradient, totals.hessian), axes, (a, j))
    further = _Own(*map(some.layout.gather, zip(*owns, strict=True)))
    uncertain = (sample.chances < 1).sum()
    sampling_error = uncertain**-0.5 if uncertain else 0.0
    g1, g2 = expansion.g1, expansion.g2

    def task(first: int) -> tuple[Floats, ...]:
        chunk = places[first : first + _CHUNK]
        own, more = expansion.own.take(sample.rows[chunk]), _Own(*(x[..., chunk] for x in further))
        z1, length = own.z1, norm(own.z1)
        square = (z1[:, None] * z1).reshape(free**2, -1)
        t_z1_z1 = t.reshape(free, -1) @ square
        u_z1_z1 = u.reshape(axes, free, -1) @ square
        z = z1 + t_z1_z1 / 2 - more.j_z1
        z[:axes] = expansion.coordinates(own)[:axes]
        t_z1, z2 = expansion.t @ z1, z - z1
        third = ((t_z1 - own.j_axes) * z2 + u_z1_z1 * z1 / 6).sum(axis=1) - more.k_z1_z1 / 2
        z[:axes] += third

        t_norm = np.sqrt((np.einsum("ajk,ajl->kl", t, t, optimize=True) @ z1 * z1).sum(axis=0))
        fourth = np.sqrt(free / axes) * norm(norm(u_z1_z1) + more.k_z1_norm)
        rate = t_norm + more.j_norm + np.sqrt(fourth)
        size2 = norm(t_z1_z1) / 2 + norm(more.j_z1)
        size3 = (norm(t_z1) + norm(own.j_axes)) * size2
        size3 += (norm(u_z1_z1) / 6 + more.k_z1_norm / 2) * length
        g2_z = g2 @ z
        missed = (np.abs(g1) @ size3 + norm(g2_z) * size2) * (rate + sampling_error)
        missed += norm(g1, 1)[:, None] * size2 * rate**2 / free
        missed += norm(g2_z) * length * expansion.sketch_error
        change = g1 @ z[:axes] + (g2_z * z).sum(axis=1) / 2
        return expansion.checked(own, Shifts(z, change, missed), rate)

    parts = parallel_map(task, range(0, len(places), _CHUNK))
    return _beyond_curvature(expansion, Shifts(*map(np.hstack, zip(*parts, strict=True))))


def _beyond_curvature(expansion: Expansion, shifts: Shifts) -> Shifts:
    """Add what the estimands have beyond their quadratic, by evaluating them at each shift."""
    chart, (sketch, inexact) = expansion.chart, sketch_of(expansion.estimand, _SKETCH)
    sound = np.isfinite(shifts.error).all(axis=0)
    z, (g1, g2) = shifts.coordinates[:, sound], curvature(sketch, chart)
    # One call, so that the difference is not that of two quadratures.
    found = sketch.values(np.vstack([chart.origin, chart.params(z.T)]))
    rest = (found[1:] - found[0]).T - g1 @ z - (g2 @ z * z).sum(axis=1) / 2
    shifts.change[:, sound] += rest
    shifts.error[:, sound] += 4 * inexact * np.abs(rest)
    return shifts


def _pairs(expansion: Expansion) -> tuple[Ints, Ints]:
    """Each of the estimands' axes with itself and each later axis."""
    a, j = np.triu_indices(expansion.axes, 0, expansion.own.z1.shape[0])
    return a, j


def _differences(values: Floats, axes: int, pairs: tuple[Ints, Ints]) -> tuple[Floats, Floats]:
    """From values at the probes, their derivatives [free, ...] and [axes, free, ...]."""
    a, j = pairs
    rises, both = np.split(values[1:] - values[0], [len(values) - 1 - len(a)])
    second = np.zeros((axes, *rises.shape))
    second[a, j] = (both - rises[a] - rises[j]) / _STEP**2
    second[j[j < axes], a[j < axes]] = second[a[j < axes], j[j < axes]]
    return rises / _STEP, second


def _own(jacobian: Floats, axes: int, pairs: tuple[Ints, Ints], rows: Rowwise) -> _Own:
    scores = jacobian.transpose(0, 2, 1) @ rows.score  # [probes, free, rows]
    z1, (j, k) = -scores[0], _differences(scores, axes, pairs)
    k_z1 = np.einsum("ajkn,kn->ajn", k, z1)
    j_z1, j_norm = np.einsum("jkn,kn->jn", j, z1), np.sqrt(np.einsum("jkn,jkn->n", j, j))
    return _Own(j_z1, j_norm, (k_z1 * z1).sum(axis=1), norm(k_z1))
