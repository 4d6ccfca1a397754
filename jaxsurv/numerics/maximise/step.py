"""One Newton step for a batch of problems: made uphill, kept short, and held above a floor."""

from typing import NamedTuple

import numpy as np

from jaxsurv.numerics.arrays import Bools, Floats
from jaxsurv.numerics.floor import Floor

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
    within `radius`. `multipliers` are those of the previous step.
    """
    limits = floor.limits(params)
    held = (multipliers > 0) & (limits.slack < _TOUCHING)
    information = -hessian
    if multipliers.any():
        information = information + _gram(limits.bend, multipliers)
    model = information
    if held.any():
        # A maximum on the floor need only be concave along it. Stiffening the directions that
        # leave the floor changes no step that stays on it, and makes the model definite.
        stiffness = 100 * np.abs(hessian).max(axis=(1, 2))[:, None] / (limits.normal**2).sum(axis=2)
        model = information + _gram(limits.normal, held * stiffness)

    values, vectors = np.linalg.eigh(model)
    slopes = (gradient[:, None] @ vectors)[:, 0]
    least = np.maximum(NO_CURVATURE, 1e-13 * values[:, -1:])
    safe = np.maximum(np.maximum(np.abs(values), least), np.abs(slopes) / radius[:, None])
    root = vectors / np.sqrt(safe)[:, None]  # root root' inverts the model
    whitened = slopes / np.sqrt(safe)
    change = (root @ whitened[..., None])[..., 0]

    multipliers = np.zeros_like(multipliers)
    for k in np.flatnonzero((floor.clearance(params + change) < 0).any(axis=1)):
        whitened[k], multipliers[k] = _above_floor(
            params[k], whitened[k], root[k], floor, limits.slack[k], limits.normal[k]
        )
        change[k] = root[k] @ whitened[k]

    gain = ((gradient - 0.5 * (information @ change[..., None])[..., 0]) * change).sum(axis=1)
    stays = ~held | (limits.slack + (limits.normal @ change[..., None])[..., 0] < 1e-12)
    plain = (safe == values).all(axis=1) & stays.all(axis=1)
    curved = (multipliers * np.abs(limits.bend).sum(axis=2)).sum(axis=1) > 0
    return Step(change, (whitened**2).sum(axis=1), gain, plain, curved, multipliers)


def _gram(vectors: Floats, weights: Floats) -> Floats:
    return (vectors * weights[..., None]).transpose(0, 2, 1) @ vectors


def _above_floor(
    params: Floats, free: Floats, root: Floats, floor: Floor, slack: Floats, normal: Floats
) -> tuple[Floats, Floats]:
    """The feasible point nearest the whitened step `free`, and the limits' multipliers.

    A vertex moves with the step, so the linearised floor is missed by a second-order amount,
    which the caller lifts away. A larger miss (a nearly flat piece) adds the new vertex as a cut.
    """
    count = len(slack)
    source = np.arange(count)
    for _ in range(40):
        rows = normal @ root
        pressure = _least_distance(rows, -slack - rows @ free)
        whitened = free + pressure @ rows
        change = root @ whitened
        ahead = floor.limits((params + change)[None])
        missed = np.flatnonzero(ahead.slack[0] < -np.clip(10 * change @ change, 1e-13, 1e-3))
        missed = missed[missed >= count * 2 // 3]
        if not len(missed):
            break
        source = np.concatenate([source, missed])
        normal = np.concatenate([normal, ahead.normal[0, missed]])
        slack = np.concatenate([slack, (ahead.slack[0] - ahead.normal[0] @ change)[missed]])
    return whitened, np.bincount(source[: len(pressure)], pressure, count)


def _least_distance(rows: Floats, bounds: Floats) -> Floats:
    """Multipliers of min |y|^2 / 2 subject to rows y >= bounds; then y = rows' multipliers.

    Solved as a non-negative least-squares problem.
    """
    from scipy.optimize import nnls  # slow to import, and most fits never meet the floor

    norms = np.linalg.norm(rows, axis=1)
    scale = (bounds / norms).max()
    if scale <= 0:
        return np.zeros(len(bounds))
    # A bound this slack cannot bind; capping it keeps the system well scaled.
    bounds = np.maximum(bounds / norms / scale, -1e6)
    system = np.vstack([rows.T / norms, bounds])
    solution, _ = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(bounds))
    return solution / (1 - bounds @ solution) * scale / norms
