"""The next term of `expansion`, for the rows that need it.

It takes all of T, and U along the estimands' axes: with p parameters, about p probes for T and p
for each axis. They are scanned on those rows and an importance sample of the others, whose size
does not grow with the data. Each slice of T and U is used and dropped, so memory grows as p^2.
"""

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
# The most scores of a block, and the most entries of Hessians, in one scan.
_HELD = 2**23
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


class _Terms(NamedTuple):
    """What some directions j add to each row's products with z1."""

    t_z1_z1: Floats  # [free, rows]
    t_squares: Floats  # [rows], of the entries of T[z1]
    u_z1_z1_z1: Floats  # [axes, rows]
    u_squares: Floats  # [axes, rows], of those of U[a, z1, z1]
    j_z1: Floats  # [free, rows]
    k_z1_z1: Floats  # [axes, rows]
    k_squares: Floats  # [axes, rows], of those of K[a, z1]


def probes(expansion: Expansion) -> int:
    """About how many parameter vectors it evaluates."""
    return (1 + expansion.axes) * (1 + expansion.own.z1.shape[0])


def third_order(
    expansion: Expansion,
    some: Objective,
    sample: Sample,
    places: Ints,
    advance: Advance,
    spread: Mapper | None,
) -> Shifts:
    """Of the rows at these `places` of the `sample`, whose objective is `some`."""
    some, axes = some.reweighted(some.weights / sample.chances), expansion.axes
    z1, free = expansion.own.z1[:, sample.rows[places]].astype(float), len(expansion.own.z1)
    count = max(_HELD // (free * max(free, some.layout.filled) * (1 + axes)) - 1, 1)
    scans, terms = np.array_split(np.arange(free), -(-free // count)), None
    for k, directions in enumerate(scans):
        shown = advance if k == len(scans) - 1 else lambda blocks: None
        part = _scanned(expansion, some, directions, places, z1, shown, spread)
        terms = part if terms is None else _Terms(*map(np.add, terms, part))
    assert terms is not None
    uncertain = (sample.chances < 1).sum()
    sampling_error = uncertain**-0.5 if uncertain else 0.0
    g1, g2 = expansion.g1, expansion.g2

    def task(first: int) -> tuple[Floats, ...]:
        chunk = slice(first, first + _CHUNK)
        own, more = (
            expansion.own.take(sample.rows[places[chunk]]),
            _Terms(*(x[..., chunk] for x in terms)),
        )
        z1, length = own.z1, norm(own.z1)
        z = z1 + more.t_z1_z1 / 2 - more.j_z1
        z[:axes] = expansion.coordinates(sample.rows[places[chunk]])[:axes]
        t_z1, z2 = expansion.t @ z1, z - z1
        z[:axes] += ((t_z1 - own.j_axes) * z2).sum(axis=1) + more.u_z1_z1_z1 / 6 - more.k_z1_z1 / 2

        u_norm, k_norm = np.sqrt(more.u_squares), np.sqrt(more.k_squares)
        fourth = np.sqrt(free / axes) * norm(u_norm + k_norm)
        rate = (
            np.sqrt(more.t_squares)
            + np.maximum(own.j_norm, norm(more.j_z1) / (length + 1e-300))
            + np.sqrt(fourth)
        )
        size2 = norm(more.t_z1_z1) / 2 + norm(more.j_z1)
        size3 = (norm(t_z1) + norm(own.j_axes)) * size2 + (u_norm / 6 + k_norm / 2) * length
        g2_z = g2 @ z
        missed = (np.abs(g1) @ size3 + norm(g2_z) * size2) * (rate + sampling_error)
        missed += norm(g1.T)[:, None] * size2 * rate**2 / free
        missed += norm(g2_z) * length * expansion.sketch_error
        change = g1 @ z[:axes] + (g2_z * z).sum(axis=1) / 2
        return expansion.checked(own, Shifts(z, change, missed), rate)

    parts = parallel_map(task, range(0, len(places), _CHUNK))
    return _beyond_curvature(expansion, Shifts(*map(np.hstack, zip(*parts, strict=True))))


def _scanned(
    expansion: Expansion,
    some: Objective,
    directions: Ints,
    places: Ints,
    z1: Floats,
    advance: Advance,
    spread: Mapper | None,
) -> _Terms:
    """From probes along each of the estimands' axes, each of these `directions`, and each sum."""
    chart, axes, units = expansion.chart, expansion.axes, np.eye(len(z1))
    starts, steps = (
        np.vstack([0 * units[0], units[:axes]]),
        np.vstack([0 * units[0], units[directions]]),
    )
    params = chart.params(_STEP * (starts[:, None] + steps).reshape(-1, len(z1)))

    def differences(values: Floats) -> tuple[Floats, Floats]:
        """By each direction [directions, ...], and by each axis too [axes, directions, ...]."""
        values = values.reshape(len(starts), len(steps), *values.shape[1:])
        first = (values[:, 1:] - values[:, :1]) / _STEP
        return first[0], (first[1:] - first[0]) / _STEP

    def digest(rows: Rowwise) -> tuple[Floats, ...]:
        """Off the floor the chart is linear, so the scores are summed before they are turned."""
        scores, turn = (
            (rows.score, jacobian[0]) if len(jacobian) == 1 else (jacobian.mT @ rows.score, units)
        )
        own = -turn.T @ scores[0]
        k_z1 = differences(np.einsum("jkn,kn->jn", scores, turn @ own))[1]
        along = np.vstack([-own[directions].sum(axis=0), own[directions]]) / _STEP
        j_z1 = turn.T @ np.einsum("jkn,jn->kn", scores[: len(steps)], along)
        return j_z1, (k_z1 * own[directions]).sum(axis=1), (k_z1 * k_z1).sum(axis=1)

    jacobian = chart.jacobian(params)
    totals, digests = some.scan(params, digest, advance, spread)
    t, u = differences(chart.hessian(params, totals.gradient, totals.hessian))
    # These are only corrections, so single precision will do.
    slices, step = (
        np.concatenate([t[None], u]).astype(np.float32),
        max(_HELD // u.size * len(z1), 1),
    )

    def of_totals(first: int) -> tuple[Floats, ...]:
        own = z1[:, first : first + step].astype(np.float32)
        once = np.dot(slices.reshape(-1, len(own)), own).reshape(*slices.shape[:3], -1)
        twice, t_z1_z1 = np.einsum("ajkn,kn->ajn", once, own), np.zeros(own.shape)
        t_z1_z1[directions] = twice[0]
        of_u = (twice[1:] * own[directions]).sum(axis=1), (twice[1:] * twice[1:]).sum(axis=1)
        return t_z1_z1, np.einsum("jkn,jkn->n", once[0], once[0]), *of_u

    parts = zip(*parallel_map(of_totals, range(0, max(len(places), 1), step)), strict=True)
    own = (part[..., places] for part in digests)
    return _Terms(*(np.concatenate(part, axis=-1) for part in parts), *own)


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
