"""Every leave-one-out estimate from one Taylor expansion, in time linear in the rows.

In the coordinates z of a `Chart`, the full-sample score is -z + T[z, z] / 2 + U[z, z, z] / 6,
and a row's own score is s + J z + K[z, z] / 2. Without the row, their difference is zero at
z = z1 + z2 + z3, where each term is smaller than the last by a factor of the order 1 / n:

    z1 = -s
    z2 = T[z1, z1] / 2 - J z1
    z3 = T[z1, z2] + U[z1, z1, z1] / 6 - J z2 - K[z1, z1] / 2

The estimand is expanded to match. T, U, J, K and the estimand's tensors are differences of exact
Hessians and gradients at a few probes: 2p + 1 of them up to z2, and p (p - 1) / 2 more for z3.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics.arrays import Array, Floats
from jaxsurv.numerics.chart import Chart
from jaxsurv.numerics.objective import Objective, Rowwise, parallel_map


class Stencil(NamedTuple):
    """Probes, and the weights that turn a function's values there into its derivatives at 0."""

    probes: Array  # [probes, free]; the first is 0
    first: Array  # [free, probes]
    second: Array  # [free, free, probes]; the diagonal only, unless pairs are probed

    @classmethod
    def of(cls, free: int, step: float, pairs: bool) -> "Stencil":
        """Central differences along each axis, and forward ones for each pair of axes."""
        j, k = np.triu_indices(free if pairs else 0, 1)
        axes = np.eye(free)
        probes = np.vstack([np.zeros(free), axes, -axes, axes[j] + axes[k]])
        centre, up, down, corner = np.split(np.eye(len(probes)), [1, 1 + free, 1 + 2 * free])
        second = axes[:, :, None] * (up + down - 2 * centre)
        second[j, k] = second[k, j] = corner - up[j] - up[k] + centre
        return cls(probes * step, (up - down) / (2 * step), second / step**2)


def probe_count(free: int, order: int) -> int:
    """How many passes over the data the expansion of this order takes."""
    return len(Stencil.of(free, 1.0, order == 3).probes)


class Shifts(NamedTuple):
    """For each row, the estimand without it, less the full-sample estimand."""

    change: Floats  # [rows, estimands]
    error: Floats  # [rows], estimated; infinite where the floor makes the expansion void


class _Own(NamedTuple):
    """What is kept of a block's scores at the probes. Vectors are [free, rows]."""

    score: Array  # [params, rows], at the maximum
    z1: Array
    j_z1: Array
    j_z2: Array
    k_z1_z1: Array
    j_norm: Array  # [rows]
    k_norm: Array  # [rows], of the diagonal K[j, j]


class _Tensors(NamedTuple):
    t: Array  # [free] * 3
    u: Array  # [free] * 4
    g1: Array  # [estimands, free]: the estimand's first three derivatives
    g2: Array  # [estimands, free, free]
    g3: Array  # [estimands, free, free, free]


class Expansion:
    """The expansion around one maximum. Ask for order 2 before order 3, which builds on it."""

    def __init__(
        self, objective: Objective, chart: Chart, gradient: Callable[[Floats], Floats]
    ) -> None:
        """`gradient` gives the estimands' gradients [batch, estimands, params]."""
        self._objective, self._chart, self._gradient = objective, chart, gradient
        self._t = np.zeros((chart.basis.shape[1],) * 3)

    def shifts(self, order: int, advance: Callable[[int], object]) -> Shifts:
        """The shifts up to z2 or z3. `advance` is told of each block that is done."""
        objective, chart, free = self._objective, self._chart, len(self._t)
        # Probes no farther than a typical row moves the fit add no error of their own.
        step = min(0.02, np.sqrt(free / objective.weights.sum()))
        stencil = Stencil.of(free, step, pairs=order == 3)
        params = chart.params(stencil.probes)
        jacobian = chart.jacobian(params)

        def digest(chunks: list[Rowwise]) -> _Own:
            return jax.block_until_ready(
                _own([c.score for c in chunks], jacobian, stencil, self._t)
            )

        totals, owns = objective.scan(params, digest, advance)
        hessians = chart.hessian(params, totals.gradient, totals.hessian)
        gradients = self._gradient(params) @ jacobian
        self._t = np.tensordot(stencil.first, hessians, 1)
        tensors = _Tensors(
            self._t,
            np.tensordot(stencil.second, hessians, 1),
            gradients[0],
            np.einsum("jq,qek->ejk", stencil.first, gradients),
            np.einsum("jkq,qel->ejkl", stencil.second, gradients),
        )

        def finish(own: _Own) -> tuple[Floats, Floats]:
            z, change, error = map(np.asarray, _solve(own, tensors, order))
            with np.errstate(invalid="ignore", over="ignore"):
                sound = chart.covers(z.T, np.asarray(own.score).T) & np.isfinite(error)
            return change, np.where(sound, error, np.inf)

        change, error = map(objective.layout.gather, zip(*parallel_map(finish, owns), strict=True))
        return Shifts(change.T, error)


def _outer(a: Array, b: Array) -> Array:
    """Each row's outer product, flat: [free * free, rows]."""
    return (a[:, None] * b[None]).reshape(-1, a.shape[-1])


def _apply(tensor: Array, outer: Array) -> Array:
    """Contract the last two axes of `tensor` with each row's outer product."""
    return tensor.reshape(*tensor.shape[:-2], -1) @ outer


def _norm(array: Array) -> Array:
    return jnp.sqrt((array**2).reshape(-1, array.shape[-1]).sum(axis=0))


@jax.jit
def _own(chunks: list[Array], jacobian: Array, stencil: Stencil, t: Array) -> _Own:
    raw = jnp.concatenate(chunks)[: len(jacobian)]
    scores = jacobian.transpose(0, 2, 1) @ raw  # [probes, free, rows]
    z1 = -scores[0]
    square = _outer(z1, z1)
    j = jnp.tensordot(stencil.first, scores, 1)
    j_z1 = (j * z1[:, None]).sum(axis=0)
    j_z2 = (j * (_apply(t, square) / 2 - j_z1)[:, None]).sum(axis=0)
    k_z1_z1 = (scores * _apply(stencil.second.transpose(2, 0, 1), square)[:, None]).sum(axis=0)
    k_diagonal = jnp.tensordot(jnp.einsum("jjq->jq", stencil.second), scores, 1)
    return _Own(raw[0], z1, j_z1, j_z2, k_z1_z1, _norm(j), _norm(k_diagonal))


@functools.partial(jax.jit, static_argnums=2)
def _solve(own: _Own, tensors: _Tensors, order: int) -> tuple[Array, Array, Array]:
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
    if order == 2:
        size3 = size2 * rate + length * (_norm(u_z1_z1) / 6 + own.k_norm * length / 2)
        missed = [size3, length * size2, length**3 / 6]
    else:
        third = [
            (t_z1 * z2[None]).sum(axis=1),
            (u_z1_z1 * z1[None]).sum(axis=1) / 6,
            -own.j_z2,
            -own.k_z1_z1 / 2,
        ]
        z += sum(third)
        change += g1 @ sum(third) + _apply(g2, _outer(z1, z2))
        change += (_apply(g3, square) * z1[None]).sum(axis=1) / 6
        size3 = sum(map(_norm, third))
        missed = [size3 * rate, length * size3 + size2**2 / 2, length**3 * rate / 2]
    error = (g_size @ jnp.stack(missed)).max(axis=0)
    return z, change, jnp.where(rate < 0.5, error / (1 - rate), jnp.inf)
