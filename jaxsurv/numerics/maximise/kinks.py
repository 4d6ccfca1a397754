"""The end of a climb whose maximum lies on a kink, where no gradient is zero.

Near a kink the objective is the least of a few smooth pieces. Each point that has been tried gives
the quadratic of its piece, and the next step d maximises the least of those:

    min over j of (gap_j + g_j . d) - d' A d / 2

Here g_j is the piece's gradient at the best point so far, gap_j is how far the piece is from the
objective there, and A is the information (the bundle-Newton method of Luksan and Vlcek). At a
maximum some average of the gradients of the pieces that meet there is zero.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsurv.numerics.arrays import Floats
from jaxsurv.numerics.floor import Floor
from jaxsurv.numerics.maximise.newton import FINAL_ERROR, Evaluation, Solution, Status
from jaxsurv.numerics.maximise.step import NO_CURVATURE

_MOST_STEPS = 100
# The predicted gain at which it ends, and the rounding of a value relative to its size.
_GAIN, _ROUNDING = 1e-9, 1e-12
# Towards a maximum at infinity the gain vanishes too, but the steps stay longer than this.
_SHORT = 1e-3
# A piece that was seen at a distance of s standard errors counts as at least this times s^2 off.
_DOUBT = 0.01
# Steps are shortened by the factor `damping`. Past this one, they have stalled for another reason.
_MOST_DAMPING = 1e6


class _Piece(NamedTuple):
    params: Floats
    at: Evaluation  # with no batch axis


def on_kink(
    evaluate: Callable[[Floats], Evaluation], stalled: Solution, floor: Floor
) -> Solution | None:
    """The maximum near where Newton's method `stalled`, or None if there is none off the floor.

    Its Hessian is that of the least informative piece, so that no standard error rests on the kink.
    """

    def piece_at(params: Floats) -> _Piece | None:
        at = Evaluation(*(np.asarray(part)[0] for part in evaluate(params[None])))
        return _Piece(params, at) if all(np.isfinite(part).all() for part in at) else None

    if stalled.multipliers.any() or (best := piece_at(stalled.params)) is None:
        return None
    pieces, information, damping = [best], -best.at.hessian, 1.0
    for turn in range(_MOST_STEPS):
        values, vectors = np.linalg.eigh(information)
        root = vectors / np.sqrt(np.maximum(abs(values), NO_CURVATURE))  # root root' inverts it
        gaps, gradients = _seen_from(best, pieces, np.linalg.inv(root))
        shares, step, gain = _step(gaps, gradients, root)
        if gain < _GAIN + _ROUNDING * abs(best.at.value):
            if values[0] < NO_CURVATURE or abs(step).max() > _SHORT:
                return None
            meeting = [x.at.hessian for x, share in zip(pieces, shares, strict=True) if share]
            return stalled._replace(
                params=best.params,
                value=best.at.value,
                status=np.array(
                    Status.INACCURATE if best.at.error > FINAL_ERROR else Status.CONVERGED
                ),
                iterations=stalled.iterations + turn,
                decrement=np.array(gain),
                step=0 * step,
                hessian=min(meeting, key=lambda hessian: np.linalg.det(root.T @ -hessian @ root)),
            )
        information = -np.tensordot(shares, [x.at.hessian for x in pieces], 1)
        _, step, gain = _step(gaps, gradients, root / np.sqrt(damping))
        target = best.params + step / max(abs(step).max(), 1)
        if (floor.clearance(target[None]) < 0).any() or damping > _MOST_DAMPING:
            return None
        if (tried := piece_at(target)) is not None:
            pieces.append(tried)
        if tried is not None and tried.at.value - best.at.value > 0.1 * gain:
            best, damping = tried, max(damping / 4, 1)
        else:
            damping *= 2
    return None


def _seen_from(best: _Piece, pieces: list[_Piece], scale: Floats) -> tuple[Floats, Floats]:
    """The pieces' gaps and gradients there. `scale` turns a move into standard errors."""
    gaps, gradients = [], []
    for params, (value, gradient, hessian, _) in pieces:
        move = best.params - params
        gap = value + (gradient + hessian @ move / 2) @ move - best.at.value
        gaps.append(max(abs(gap), _DOUBT * ((scale @ move) ** 2).sum()))
        gradients.append(gradient + hessian @ move)
    return np.array(gaps), np.array(gradients)


def _step(gaps: Floats, gradients: Floats, root: Floats) -> tuple[Floats, Floats, float]:
    """The pieces' shares, the step, and its predicted gain, by the dual of the problem above.

    That minimises |root' sum of share_j g_j|^2 / 2 + sum of share_j gap_j over shares that sum to
    1. For small gaps it is a nonnegative least-squares problem, up to the scale of its solution.
    """
    from scipy.optimize import nnls  # slow to import

    white = gradients @ root
    unit = max(np.abs(white).max(), np.sqrt(gaps.max()), 1e-150) * 10
    system = np.vstack([white.T / unit, np.ones(len(gaps)), 1 - gaps / unit**2])
    shares = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(gaps))[0]
    shares /= shares.sum()
    average = shares @ white
    return shares, root @ average, float(average @ average / 2 + shares @ gaps)
