"""Every leave-one-out estimate from one Taylor expansion, in time linear in the rows.

In the coordinates z of a `Chart`, the full-sample score is -z + T[z, z] / 2 + U[z, z, z] / 6,
and a row's own score is s + J z + K[z, z] / 2. Without the row, their difference is zero at
z = z1 + z2 + z3, where each term is smaller than the last by a factor of the order 1 / n:

    z1 = -s
    z2 = T[z1, z1] / 2 - J z1
    z3 = T[z1, z2] + U[z1, z1, z1] / 6 - J z2 - K[z1, z1] / 2

The estimand is expanded to match. All the tensors are differences of exact Hessians and gradients
at probes near the maximum. One scan of the data, at about p^2 / 6 probes for p parameters, gives
T, U and every row's z2. Rows that need z3 are scanned again alone, at about p^2 / 2 probes.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics.arrays import Array, Bools, Floats
from jaxsurv.numerics.jackknife.chart import Chart
from jaxsurv.numerics.objective import Objective, Rowwise
from jaxsurv.numerics.threads import Mapper, parallel_map

Advance = Callable[[int], object]


class Stencil(NamedTuple):
    """Probes, and the weights that turn a function's values there into its derivatives at 0."""

    probes: Array  # [probes, free]; the first is 0
    first: Array  # [free, probes]
    second: Array  # [free, free, probes]; 0 for a pair of axes that is not probed

    @classmethod
    def of(cls, pairs: Bools, step: float) -> "Stencil":
        """Central differences along each axis, and forward ones for the `pairs` [free, free]."""
        free = len(pairs)
        axes, (j, k) = np.eye(free), np.nonzero(np.triu(pairs, 1))
        probes = np.vstack([np.zeros(free), axes, -axes, axes[j] + axes[k]])
        centre, up, down, corner = np.split(np.eye(len(probes)), [1, 1 + free, 1 + 2 * free])
        second = axes[:, :, None] * (up + down - 2 * centre)
        second[j, k] = second[k, j] = corner - up[j] - up[k] + centre
        return cls(probes * step, (up - down) / (2 * step), second / step**2)


class Shifts(NamedTuple):
    """What leaving out each row does."""

    coordinates: Floats  # [rows, free], of the maximum
    change: Floats  # [rows, estimands]
    error: Floats  # [rows], of the change, estimated; infinite where the expansion is void


class _Own(NamedTuple):
    """What is kept of a block's scores at the probes. Vectors are [free, rows]."""

    score: Array  # [params, rows], at the maximum
    z1: Array
    j_z1: Array
    j_norm: Array  # [rows]
    k_norm: Array  # [rows], of the diagonal K[j, j]
    third: tuple[Array, ...]  # J z2 and K[z1, z1], or nothing at second order


class _Tensors(NamedTuple):
    t: Array  # [free] * 3
    u: Array  # [free] * 4
    g1: Array  # [estimands, free]: the estimand's first three derivatives
    g2: Array  # [estimands, free, free]
    g3: Array  # [estimands, free, free, free]


def expand(
    objective: Objective,
    chart: Chart,
    gradient: Callable[[Floats], Floats],
    advance: Advance,
    spread: Mapper | None = None,
) -> tuple[Shifts, Callable[[Objective, Advance], Shifts]]:
    """Every row's shifts up to z2, and a function that takes some of the rows on to z3.

    `gradient` gives the estimands' gradients [batch, estimands, params], and `advance` is told of
    each block that is done.
    """
    free = chart.basis.shape[1]
    # Probes no farther than a typical row moves the fit add no error of their own.
    step = min(0.02, np.sqrt(free / objective.weights.sum()))
    # U is symmetric, and of any four axes two are equal modulo 3, so those pairs reveal it all.
    paired = np.equal.outer(*[np.arange(free) % 3] * 2)
    some, every = Stencil.of(paired, step), Stencil.of(np.ones_like(paired), step)

    def scan(
        rows: Objective, stencil: Stencil, t: Floats | None, advance: Advance
    ) -> tuple[Floats, list[_Own]]:
        params = chart.params(stencil.probes)
        keep = jax.block_until_ready if spread is None else jax.device_get
        digest = functools.partial(_digest, keep, chart.jacobian(params), stencil, t)
        totals, owns = rows.scan(params, digest, advance, spread)
        return chart.hessian(params, totals.gradient, totals.hessian), owns

    hessians, owns = scan(objective, some, None, advance)
    probes = chart.params(every.probes)
    gradients = gradient(probes) @ chart.jacobian(probes)
    tensors = _Tensors(
        np.tensordot(some.first, hessians, 1),
        _symmetric(np.tensordot(some.second, hessians, 1), paired),
        gradients[0],
        np.einsum("jq,qek->ejk", every.first, gradients),
        np.einsum("jkq,qel->ejkl", every.second, gradients),
    )

    def finish(own: _Own) -> tuple[Floats, Floats, Floats]:
        z, change, error = map(np.asarray, _solve(own, tensors))
        with np.errstate(invalid="ignore", over="ignore"):
            sound = chart.covers(z.T, np.asarray(own.score).T) & np.isfinite(error)
        return z, change, np.where(sound, error, np.inf)

    def shifts(rows: Objective, owns: list[_Own]) -> Shifts:
        parts = zip(*parallel_map(finish, owns), strict=True)
        return Shifts(*(rows.layout.gather(part).T for part in parts))

    def further(rows: Objective, advance: Advance) -> Shifts:
        return shifts(rows, scan(rows, every, tensors.t, advance)[1])

    return shifts(objective, owns), further


def _digest(
    keep: Callable[[_Own], _Own],
    jacobian: Floats,
    stencil: Stencil,
    t: Floats | None,
    chunks: list[Rowwise],
) -> _Own:
    return keep(_own([chunk.score for chunk in chunks], jacobian, stencil, t))


def _symmetric(partial: Floats, known: Bools) -> Floats:
    """A symmetric tensor of four axes, from its entries whose first two are a `known` pair."""
    mask = np.broadcast_to(known[:, :, None, None], partial.shape)
    places = list(itertools.combinations(range(4), 2))
    total, count = (
        np.sum([np.moveaxis(x, (0, 1), to) for to in places], axis=0) for x in (partial, mask)
    )
    return total / count


def _outer(a: Array, b: Array) -> Array:
    """Each row's outer product, flat: [free * free, rows]."""
    return (a[:, None] * b[None]).reshape(-1, a.shape[-1])


def _apply(tensor: Array, outer: Array) -> Array:
    """Contract the last two axes of `tensor` with each row's outer product."""
    return tensor.reshape(*tensor.shape[:-2], -1) @ outer


def _norm(array: Array) -> Array:
    return jnp.sqrt((array**2).reshape(-1, array.shape[-1]).sum(axis=0))


@jax.jit
def _own(chunks: list[Array], jacobian: Array, stencil: Stencil, t: Array | None) -> _Own:
    raw = jnp.concatenate(chunks)[: len(jacobian)]
    on_axes = len(jacobian) if t is not None else 1 + 2 * len(stencil.first)
    scores = jacobian[:on_axes].transpose(0, 2, 1) @ raw[:on_axes]  # [probes, free, rows]
    first, second = stencil.first[:, :on_axes], stencil.second[..., :on_axes]
    z1, j = -scores[0], jnp.tensordot(first, scores, 1)
    j_z1 = (j * z1[:, None]).sum(axis=0)
    k_diagonal = jnp.tensordot(jnp.einsum("jjq->jq", second), scores, 1)
    own = _Own(raw[0], z1, j_z1, _norm(j), _norm(k_diagonal), ())
    if t is None:
        return own
    square = _outer(z1, z1)
    j_z2 = (j * (_apply(t, square) / 2 - j_z1)[:, None]).sum(axis=0)
    k_z1_z1 = (scores * _apply(second.transpose(2, 0, 1), square)[:, None]).sum(axis=0)
    return own._replace(third=(j_z2, k_z1_z1))


@jax.jit
def _solve(own: _Own, tensors: _Tensors) -> tuple[Array, Array, Array]:
    """Each row's coordinates, change of the estimands, and largest estimated error of those.

    The error is the size of the last terms kept times the rate at which terms shrink. Sizes are
    sums of norms, so that no cancellation makes them small by chance.
    """
    t, u, g1, g2, g3 = tensors
    z1, square = own.z1, _outer(own.z1, own.z1)
    t_z1 = t @ z1
    second = [(t_z1 * z1[None]).sum(axis=1) / 2, -own.j_z1]
    z2 = second[0] + second[1]
    length = _norm(z1)
    u_z1_z1 = _apply(u.transpose(2, 3, 0, 1), square)
    rate = _norm(t_z1) + own.j_norm + jnp.sqrt(_norm(u_z1_z1) + own.k_norm * length)
    g_size = jnp.stack([_norm(g.T) for g in (g1, g2, g3)], axis=1)

    z, change = z1 + z2, g1 @ (z1 + z2) + _apply(g2, square) / 2
    size2 = sum(map(_norm, second))
    if not own.third:
        size3 = size2 * rate + length * (_norm(u_z1_z1) / 6 + own.k_norm * length / 2)
        missed = [size3, length * size2, length**3 / 6]
    else:
        third = [
            (t_z1 * z2[None]).sum(axis=1),
            (u_z1_z1 * z1[None]).sum(axis=1) / 6,
            -own.third[0],
            -own.third[1] / 2,
        ]
        z += sum(third)
        change += g1 @ sum(third) + _apply(g2, _outer(z1, z2))
        change += (_apply(g3, square) * z1[None]).sum(axis=1) / 6
        size3 = sum(map(_norm, third))
        missed = [size3 * rate, length * size3 + size2**2 / 2, length**3 * rate / 2]
    error = (g_size @ jnp.stack(missed)).max(axis=0)
    return z, change, jnp.where(rate < 0.5, error / (1 - rate), jnp.inf)
