"""One Newton step for a batch of problems: made uphill, kept short, and held above a floor."""

from typing import NamedTuple

import numpy as np

from jaxsurv.numerics.arrays import Bools, Floats, namespace
from jaxsurv.numerics.floor import Floor
from jaxsurv.numerics.linalg import eigh
from jaxsurv.numerics.maximise.projection import above_floor

# Curvature below this, a standard error of 1,000 in scaled parameters, counts as none.
NO_CURVATURE = 1e-6
_TOUCHING = 1e-7


class Step(NamedTuple):
    """A proposed step for each problem."""

    change: Floats  # [batch, params]
    decrement: Floats  # squared
    gain: Floats  # the rise that the quadratic model predicts
    plain: Bools  # the true Newton step of a locally concave problem, with no safeguard acting
    curved: Bools  # whether a vertex is on the floor
    multipliers: Floats  # [batch, limits]


def newton_step(
    params: Floats,
    gradient: Floats,
    hessian: Floats,
    floor: Floor,
    multipliers: Floats,
    radius: Floats,
) -> Step:
    """Maximise the quadratic model over the linearised floor (sequential quadratic programming).

    Along each eigenvector the curvature is made negative, and large enough to keep the step
    within `radius`. `multipliers` are those of the previous step. JAX can trace it.
    """
    xp, limits = namespace(params, gradient, hessian), floor.limits(params)

    def some(mask: Bools) -> bool:
        return bool(mask.size and (xp is not np or mask.any()))

    held = (multipliers > 0) & (limits.slack < _TOUCHING)
    information = -hessian
    if some(multipliers > 0):
        information = information + _gram(limits.bend, multipliers)
    model = information
    if some(held):
        # A maximum on the floor need only be concave along it. Stiffening the directions that
        # leave the floor changes no step that stays on it, and makes the model definite.
        stiffness = 100 * abs(hessian).max(axis=(1, 2))[:, None] / (limits.normal**2).sum(axis=2)
        model = information + _gram(limits.normal, held * stiffness)

    values, vectors = eigh(model)
    slopes = (gradient[:, None] @ vectors)[:, 0]
    least = xp.maximum(NO_CURVATURE, 1e-13 * values[:, -1:])
    safe = xp.maximum(xp.maximum(abs(values), least), abs(slopes) / radius[:, None])
    root = vectors / xp.sqrt(safe)[:, None]  # root root' inverts the model
    whitened = slopes / xp.sqrt(safe)
    change = (root @ whitened[..., None])[..., 0]

    multipliers = xp.zeros_like(multipliers)
    if len(floor.pieces) and some(below := xp.any(floor.clearance(params + change) < 0, axis=1)):
        whitened, multipliers = above_floor(below, params, whitened, root, floor, limits)
        change = (root @ whitened[..., None])[..., 0]

    gain = ((gradient - 0.5 * (information @ change[..., None])[..., 0]) * change).sum(axis=1)
    stays = ~held | (limits.slack + (limits.normal @ change[..., None])[..., 0] < 1e-12)
    plain = (safe == values).all(axis=1) & stays.all(axis=1)
    curved = (multipliers * abs(limits.bend).sum(axis=2)).sum(axis=1) > 0
    return Step(change, (whitened**2).sum(axis=1), gain, plain, curved, multipliers)


def _gram(vectors: Floats, weights: Floats) -> Floats:
    return (vectors * weights[..., None]).transpose(0, 2, 1) @ vectors
