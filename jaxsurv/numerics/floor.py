"""The constraint that piecewise quadratic curves, linear in the parameters, stay above a floor."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics.arrays import Array, Bools, Floats, namespace

# A vertex this near an end of its piece is as good as that end.
_END = 1e-7
# A piece with less curvature is straight; its vertex would be rounding error.
_STRAIGHT = 1e-11


class Limits(NamedTuple):
    """Constraints `slack >= 0` at a batch of parameters: both ends and the vertex of each piece."""

    slack: Floats  # [batch, limits]
    normal: Floats  # [batch, limits, params], the gradient of the slack
    bend: Floats  # [batch, limits, params]; the Hessian of the slack is -bend bend'


class Floor(NamedTuple):
    """For each piece, (c0 + c1 s + c2 s^2) . params >= level at all s in [0, 1].

    The feasible set is convex. A piece is lowest at an end or at its vertex, so three
    constraints for each piece state the condition exactly. JAX can trace all of it.
    """

    pieces: Floats  # [pieces, 3, params]
    level: Floats  # [pieces]
    curve: Bools  # [curves, pieces], which pieces make up each curve
    lifts: Floats  # [curves, params], the change of parameters that raises one curve by 1

    @classmethod
    def none(cls, size: int) -> "Floor":
        """No constraint on `size` parameters."""
        return cls(np.zeros((0, 3, size)), np.zeros(0), np.zeros((0, 0), bool), np.zeros((0, size)))

    @classmethod
    def under(cls, pieces: Floats, level: float, lift: Floats) -> "Floor":
        """A floor under one curve."""
        return cls(pieces, np.full(len(pieces), level), np.ones((1, len(pieces)), bool), lift[None])

    @classmethod
    def joined(cls, floors: Sequence["Floor"]) -> "Floor":
        """The floors of consecutive groups of parameters, as one."""
        xp = namespace(*(part for floor in floors for part in floor))
        return cls(
            xp.stack([_diagonal([f.pieces[:, k] for f in floors]) for k in range(3)], axis=1),
            xp.concatenate([f.level for f in floors]),
            _diagonal([f.curve for f in floors]),
            _diagonal([f.lifts for f in floors]),
        )

    def limits(self, params: Floats) -> Limits:
        """The constraints near `params` [batch, params]."""
        xp, (slack, vertex, curvature) = namespace(params), self._candidates(params)
        c0, c1, c2 = self.pieces.transpose(1, 0, 2)[:, None]
        s = vertex[..., None]
        at_vertex = c0 + s * (c1 + s * c2)
        ends = [xp.broadcast_to(end, at_vertex.shape) for end in (c0, c0 + c1 + c2)]
        bend = (c1 + 2 * s * c2) / xp.sqrt(2 * curvature)[..., None]
        return Limits(
            slack.reshape(len(params), 3 * len(self.pieces)),
            xp.concatenate([*ends, at_vertex], axis=1),
            xp.concatenate([0 * bend, 0 * bend, bend], axis=1),
        )

    def slack(self, params: Floats) -> Floats:
        """The slack of `limits` alone."""
        return self._candidates(params)[0].reshape(len(params), 3 * len(self.pieces))

    def clearance(self, params: Floats) -> Floats:
        """[batch, curves]: how far the lowest point of each curve lies above the floor."""
        xp, lowest = namespace(params), self._candidates(params)[0].min(axis=1)
        return xp.where(self.curve[None], lowest[:, None], np.inf).min(axis=2, initial=np.inf)

    def lift(self, params: Floats) -> Floats:
        """Raise every curve that dips below the floor until it touches it."""
        return params + namespace(params).maximum(-self.clearance(params), 0) @ self.lifts

    def lowest(self, params: Array) -> Array:
        """[curves]: the lowest value of each, at one parameter vector, to be differentiated."""
        c0, c1, c2 = jnp.moveaxis(self.pieces @ params, 1, 0)
        vertex = jnp.where(c2 > 0, jnp.clip(-c1 / (2 * c2), 0, 1), 1)
        vertex = jax.lax.stop_gradient(vertex)  # a minimum moves only with its own value
        values = jnp.minimum(c0, c0 + vertex * (c1 + vertex * c2))
        return jnp.where(self.curve, values[None], jnp.inf).min(axis=1, initial=jnp.inf)

    def shortfall(self, params: Array) -> Array:
        """[curves]: how far each dips below the floor, or 0."""
        levels = jnp.where(self.curve, self.level[None], 0).max(axis=1, initial=0)
        return jnp.maximum(levels - self.lowest(params), 0)

    def _candidates(self, params: Floats) -> tuple[Floats, Floats, Floats]:
        """Slack [batch, 3, pieces] at start, end and vertex; the vertex; and c2 there.

        A piece with no minimum inside gets its midpoint as a vertex, which does not bend.
        """
        xp = namespace(params)
        c0, c1, c2 = params @ self.pieces.transpose(1, 2, 0)
        inside = (-c1 > 2 * c2 * _END) & (-c1 < 2 * c2 * (1 - _END)) & (c2 > _STRAIGHT)
        curvature = xp.where(inside, c2, np.inf)
        vertex = xp.where(inside, -c1 / (2 * curvature), 0.5)
        values = xp.stack([c0, c0 + c1 + c2, c0 + vertex * (c1 + vertex * c2)], axis=1)
        return values - self.level[None, None], vertex, curvature


def extreme_points(points: Floats) -> Floats:
    """Of `points` [coordinates, many], the few whose convex hull holds them all."""
    from scipy.spatial import ConvexHull  # slow to import

    if len(points) == 1:
        return np.array([[points.min(), points.max()]])
    points = np.unique(points, axis=1)
    if points.shape[1] > 64 and len(points) <= 6:
        points = points[:, ConvexHull(points.T, qhull_options="QJ").vertices]
    return points


def _diagonal(blocks: Sequence[np.ndarray]) -> np.ndarray:
    """A block-diagonal matrix; its blocks may be empty."""
    return namespace(*blocks).block(
        [
            [a if i == j else np.zeros((len(a), b.shape[1]), a.dtype) for j, b in enumerate(blocks)]
            for i, a in enumerate(blocks)
        ]
    )
