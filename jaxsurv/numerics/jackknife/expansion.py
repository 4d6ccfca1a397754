"""Every leave-one-out estimate from one Taylor expansion, in time linear in the rows.

In the coordinates z of a `Chart`, the full-sample score is -z + T[z, z] / 2 + U[z, z, z] / 6,
and a row's own score is s + J z + K[z, z] / 2. Without the row, their difference is zero at
z = z1 + z2 + z3, where each term is smaller than the last by a factor of the order 1 / n:

    z1 = -s
    z2 = T[z1, z1] / 2 - J z1
    z3 = T[z1, z2] + U[z1, z1, z1] / 6 - J z2 - K[z1, z1] / 2

The last term that is kept matters only along the estimands' gradients, which the first few axes
span. So z2 needs only T[a] and J a for those axes a: differences of the exact Hessian and scores
at one probe each, however many parameters there are. `third_order` has z3.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.numerics.jackknife.chart import Chart
from jaxsurv.numerics.objective import Objective, Rowwise
from jaxsurv.numerics.threads import Mapper, parallel_map

Advance = Callable[[int], object]

# In standard errors. The derivatives that are differenced are exact, so it can be this short.
_STEP = 1e-4
# The most numbers of an array that is worked on in parts.
_HELD = 2**22


class Estimand(Protocol):
    """A vector of estimands, as a function of a batch of parameters.

    One that is an average over many rows may also have `sketch(size)`, which gives the same of
    about so many rows, and its relative error. Only its curvature is then taken from that.
    """

    def values(self, params: Floats) -> Floats:
        """[batch, estimands]"""

    def gradients(self, params: Floats) -> Floats:
        """[batch, estimands, params]"""


class Effort(NamedTuple):
    """How much work goes into the small terms."""

    directions: int  # random ones, which show the size of T and J
    sketch: int  # rows for the curvature of an estimand
    sample: int  # rows for T and U
    strict: bool = True  # whether an error is void wherever the series may diverge


class Shifts(NamedTuple):
    """What leaving out each of some rows does."""

    coordinates: Floats  # [free, rows], of the maximum
    change: Floats  # [estimands, rows]
    error: Floats  # [estimands, rows], of the change, estimated; inf where the expansion is void


class Solved(NamedTuple):
    """The same for every row, with only the coordinates that the second order has changed."""

    along: Floats  # [axes, rows]
    change: Floats
    error: Floats
    rate: Floats  # [rows]: the ratio of each term to the last, estimated from above


class Own(NamedTuple):
    """Each row's own terms. The large ones are in single precision, being only corrections."""

    z1: Floats  # [free, rows]
    j_axes: Floats  # [axes, free, rows]
    j_norm: Floats  # [rows], estimated
    first: Floats  # [axes, rows]: z1 along the axes
    j_z1: Floats  # [axes, rows]
    pressure: Floats  # [binding, rows]

    def take(self, rows: Ints | slice) -> "Own":
        """Some of the rows, with z1 in double precision."""
        return Own(self.z1[:, rows].astype(float), *(part[..., rows] for part in self[1:]))


class Expansion:
    """To second order, from one scan of the data.

    Attributes:
        axes: how many of the chart's span the estimands' gradients.
        g1: [estimands, axes], those gradients.
        g2: [estimands, free, free], the estimands' Hessians.
        t: [axes, free, free], T along those axes.
    """

    def __init__(
        self,
        objective: Objective,
        chart: Chart,
        estimand: Estimand,
        effort: Effort,
        advance: Advance = lambda blocks: None,
        spread: Mapper | None = None,
    ) -> None:
        self.chart, self.estimand, self.effort = chart, estimand, effort
        gradients = estimand.gradients(chart.origin[None])[0]
        self.axes = axes = chart.align(gradients)
        self.g1, free = (gradients @ chart.basis)[:, :axes], chart.basis.shape[1]
        sketch, self.sketch_error = sketch_of(estimand, effort.sketch)
        self.g2 = curvature(sketch, chart)[1]

        others = np.linalg.qr(np.random.default_rng(0).normal(size=(free - axes,) * 2))[0]
        others = np.pad(others[: effort.directions], ((0, 0), (axes, 0)))
        # Each random direction stands for its share of all the others.
        self._shares = np.r_[np.ones(axes), [(free - axes) / max(len(others), 1)] * len(others)]
        self._shares *= free / self._shares.sum()
        params = chart.params(_STEP * np.vstack([np.zeros(free), np.eye(axes, free), others]))
        params = np.vstack([chart.known, params[1:] + (chart.known - params[0])])
        digest = functools.partial(_own, chart, chart.jacobian(params), axes, self._shares)
        totals, owns = objective.scan(params, digest, advance, spread)
        hessians = chart.hessian(params, totals.gradient, totals.hessian)
        self._t_probed = (hessians[1:] - hessians[0]) / _STEP
        self.t = self._t_probed[:axes]
        self.own = Own(*owns)

    def coordinates(self, rows: Ints | slice) -> Floats:
        """[free, rows]: z1, and z2 along the axes."""
        return np.vstack([self.solved.along[:, rows], self.own.z1[self.axes :, rows]])

    @functools.cached_property
    def solved(self) -> Solved:
        """For every row."""
        step = min(_HELD // (len(self.own.z1) * max(len(self._t_probed), len(self.g2))) + 1, 4096)

        def task(first: int) -> Solved:
            own = self.own.take(slice(first, first + step))
            t_z1 = self._t_probed @ own.z1
            along = own.first + np.einsum("ajn,jn->an", t_z1[: self.axes], own.z1) / 2 - own.j_z1
            rate = np.sqrt(self._shares @ norm(t_z1) ** 2) + own.j_norm + norm(own.z1) ** 2
            shifts = _solve(self, own, np.vstack([along, own.z1[self.axes :]]), rate)
            return Solved(along, shifts.change, shifts.error, rate)

        parts = parallel_map(task, range(0, len(self.own.j_norm), step))
        return Solved(*map(np.hstack, zip(*parts, strict=True)))

    def checked(self, own: Own, shifts: Shifts, rate: Floats) -> Shifts:
        """With the rest of the series in the error, which is void if the floor may change."""
        with np.errstate(all="ignore"):
            sound = self.chart.covers(shifts.coordinates.T, own.pressure)
            sound &= rate < 0.9 if self.effort.strict else norm(own.z1) < 1
            error = shifts.error / np.maximum(1 - rate, 0.1 if self.effort.strict else 0.5)
        return shifts._replace(error=np.where(sound & np.isfinite(error), error, np.inf))


def sketch_of(estimand: Estimand, size: int) -> tuple[Estimand, float]:
    """A cheap likeness of it, if it offers one, and the relative error of that."""
    return estimand.sketch(size) if hasattr(estimand, "sketch") else (estimand, 0.0)


def curvature(estimand: Estimand, chart: Chart) -> tuple[Floats, Floats]:
    """Its gradients [estimands, free] and Hessians [estimands, free, free] in the coordinates."""
    free = chart.basis.shape[1]
    params = chart.params(_STEP * np.eye(free + 1, free, -1))
    parts = np.array_split(params, -(-(free**3) // _HELD))
    gradients = np.concatenate([estimand.gradients(x) @ chart.jacobian(x) for x in parts if len(x)])
    second = (gradients[1:] - gradients[0]).transpose(1, 0, 2) / _STEP
    return gradients[0], (second + second.transpose(0, 2, 1)) / 2


def norm(array: Floats) -> Floats:
    """Of each row's vector, in an array [..., entries, rows]."""
    return np.sqrt(np.einsum("...jn,...jn->...n", array, array))


def _own(chart: Chart, jacobian: Floats, axes: int, shares: Floats, rows: Rowwise) -> Own:
    scores = jacobian.transpose(0, 2, 1) @ rows.score  # [probes, free, rows]
    z1, j = -scores[0], (scores[1:] - scores[0]) / _STEP
    large = z1.astype(np.float32), j[:axes].astype(np.float32)
    j_norm, j_z1 = np.sqrt(shares @ norm(j) ** 2), np.einsum("ajn,jn->an", j[:axes], z1)
    return Own(*large, j_norm, z1[:axes].copy(), j_z1, chart.pressure(rows.score[0]))


def _solve(expansion: Expansion, own: Own, z: Floats, rate: Floats) -> Shifts:
    """Sizes are products of norms, so that no cancellation makes an error small by chance."""
    g1, g2 = expansion.g1, expansion.g2
    g2_z, length, g1_size = g2 @ z, norm(own.z1), norm(g1.T)[:, None]
    change = g1 @ z[: expansion.axes] + np.einsum("ejn,jn->en", g2_z, z) / 2
    # The estimand's third derivative is taken to be to its second as that is to its first.
    g3_size = (g2 * g2).sum(axis=(1, 2))[:, None] / np.maximum(g1_size, 1e-300)
    missed = g1_size * rate**2 + norm(g2_z) * rate + g3_size * length**2
    # Such bounds hold for vectors that point alike, which in many dimensions they do not.
    missed = missed / np.sqrt(len(z)) + norm(g2_z) * expansion.sketch_error
    return expansion.checked(own, Shifts(z, change, length * missed), rate)
