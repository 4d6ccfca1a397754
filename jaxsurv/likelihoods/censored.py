"""The likelihood of one event time that may be censored and truncated, and of competing risks.

A row is known to have had its event in (left, right], and would not have been seen with one
outside (entry, cutoff]. It contributes P(left, right) / P(entry, cutoff), where

    P(a, b) = S(a) - S(b) = exp(-H(a)) (1 - exp(H(a) - H(b)))

S(0) = 1 and S(inf) = 0, so "right-censored" includes those who never fail. For an exact time P
is the density, h(a) S(a). Competing causes multiply, each censored by the others.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.likelihoods.hazards import Hazard, Hazards, Law
from jaxsurv.numerics.arrays import Array, Floats, Ints
from jaxsurv.numerics.gradients import gram
from jaxsurv.numerics.newton import Evaluation
from jaxsurv.numerics.objective import Rowwise
from jaxsurv.numerics.special import log1m_exp_exp


class Intervals(NamedTuple):
    """What was seen of each subject, validated, with entry <= left <= right <= cutoff."""

    entry: Floats
    left: Floats
    right: Floats  # infinite if no event was seen
    cutoff: Floats
    cause: Ints  # 0 where there is only one

    @property
    def end(self) -> float:
        """Of all follow-up."""
        return float(np.where(np.isfinite(self.right), self.right, self.left).max())


class Window(NamedTuple):
    """An interval (a, b] for each row, as the kernels read it. None stands for "in no row"."""

    log_first: Array  # log a; or log b if a is 0
    survived: Array  # a > 0
    from_zero: Array | None  # a = 0 and b is finite
    bounded: Array | None  # 0 < a < b < inf
    log_second: Array | None  # log b there
    exact: Array | None
    log_measure: Array | None  # there, turns H * slope into a density, or a probability


class Rows(NamedTuple):
    """Subjects are on the last axis."""

    designs: tuple[Array, ...]  # [terms, rows] for each cause
    seen: tuple[Window, ...]  # for each cause
    truncation: Window | None


def prepare(seen: Intervals, designs: tuple[Floats, ...]) -> Rows:
    """Move intervals to log time."""
    events = np.isfinite(seen.right)
    # It stands in wherever a time is not used, to keep logarithms finite.
    typical = np.median(seen.right[events][:1000])
    windows = tuple(
        _window(seen.left, np.where(seen.cause == k, seen.right, np.inf), typical)
        for k in range(len(designs))
    )
    truncated = (seen.entry > 0).any() or np.isfinite(seen.cutoff).any()
    return Rows(designs, windows, _window(seen.entry, seen.cutoff, typical) if truncated else None)


def _window(a: Floats, b: Floats, typical: float) -> Window:
    survived, closed, width = a > 0, np.isfinite(b), b - a
    # Logarithms cannot resolve an interval this short, and its midpoint is exact to rounding.
    exact = width < 1e-7 * a
    bounded, from_zero = survived & closed & ~exact, closed & ~survived
    first = np.select([exact, survived, closed], [a + width / 2, a, b], typical)
    measure = np.where(exact & (width > 0), width, 1) / first
    return Window(
        np.log(first),
        survived,
        from_zero if from_zero.any() else None,
        *((bounded, np.log(np.where(bounded, b, typical))) if bounded.any() else (None, None)),
        *((exact, np.log(measure)) if exact.any() else (None, None)),
    )


def _points(hazard: Hazard, window: Window) -> dict[str, Array]:
    """All that a row's probability takes from the hazard."""
    if window.log_second is None:
        points = {"first": hazard.log_cumulative(window.log_first)}
    else:
        first, second = hazard.log_cumulative(jnp.stack([window.log_first, window.log_second]))
        # The difference is differentiated as such, so a short interval loses half as many digits.
        points = {"first": first, "rise": second - first}
    if window.exact is not None:
        points["slope"] = hazard.slope(window.log_first)
    return points


def _log_probability(points: dict[str, Array], window: Window) -> Array:
    """[rows] log P(a, b)."""
    first = points["first"]
    total = -jnp.exp(jnp.where(window.survived, first, -jnp.inf))
    if window.exact is not None:
        slope = jnp.where(window.exact, points["slope"], 1.0)
        total += jnp.where(window.exact, first + jnp.log(slope) + window.log_measure, 0)
    if closed := [mask for mask in (window.from_zero, window.bounded) if mask is not None]:
        log_accrued = first  # of H(b) - H(a)
        if window.bounded is not None:
            rise = jnp.where(window.bounded, points["rise"], 1.0)
            log_accrued += jnp.where(window.bounded, rise + jnp.log(-jnp.expm1(-rise)), 0)
        total += jnp.where(closed[0] | closed[-1], log1m_exp_exp(log_accrued), 0)
    return total


def _factors(rows: Rows, cause: int) -> list[tuple[float, Window]]:
    truncation = [] if rows.truncation is None else [(-1.0, rows.truncation)]
    return [(1.0, rows.seen[cause]), *truncation]


def pointwise(params: Array, hazards: Hazards, rows: Rows) -> Array:
    """[rows] log-likelihoods."""
    return sum(
        sign * _log_probability(_points(hazard, window), window)
        for cause, hazard in enumerate(hazards.at(params, rows.designs))
        for sign, window in _factors(rows, cause)
    )


def derivatives(
    params: Array, weights: Array, hazards: Hazards, rows: Rows
) -> tuple[Evaluation, Rowwise]:
    """The weighted log-likelihood of a block with two derivatives, and its rows' scores."""
    value, scores, hessians = 0.0, [], []
    for cause, (law, own) in enumerate(zip(hazards.laws, hazards.split(params), strict=True)):
        factors = [
            [sign * part for part in _factor(law, own, rows.designs[cause], window, weights)]
            for sign, window in _factors(rows, cause)
        ]
        term, score, hessian = (sum(parts) for parts in zip(*factors, strict=True))
        value += term
        scores.append(score)
        hessians.append(hessian)
    score, hessian = jnp.concatenate(scores), jax.scipy.linalg.block_diag(*hessians)
    total = Evaluation(value @ weights, score @ weights, hessian, jnp.zeros(()))
    return total, Rowwise(value, score)


def _factor(
    law: Law, params: Array, design: Array, window: Window, weights: Array
) -> tuple[Array, Array, Array]:
    """Values [rows], scores [params, rows] and the weighted Hessian of one log probability.

    It is the chain rule through `_points`, which needs no second derivatives if they are linear.
    """

    def points(params: Array) -> dict[str, Array]:
        return _points(law.at(params, design), window)

    def terms(points: dict[str, Array]) -> Array:
        return _log_probability(points, window)

    at, jacobian = jax.vmap(lambda unit: jax.jvp(points, (params,), (unit,)), out_axes=(None, 0))(
        np.eye(len(params))
    )
    # A row that is left out must not bring in an infinity.
    at = {key: jnp.where(weights > 0, value, 1.0) for key, value in at.items()}
    first, second = jax.linearize(jax.grad(lambda points: terms(points).sum()), at)
    hessian = jnp.zeros((len(params),) * 2)
    for key in at:
        bend = second({other: jnp.full_like(at[key], other == key) for other in at})
        if key == "slope":  # it is in no cross term
            hessian += gram(jacobian[key], weights * bend[key])
        else:
            mixed = sum(jacobian[k] * (weights * bend[k])[None] for k in at if k != "slope")
            hessian += jnp.einsum("in,jn->ij", mixed, jacobian[key])
    if not law.linear:
        hessian += jax.hessian(
            lambda params: sum(value @ (weights * first[k]) for k, value in points(params).items())
        )(params)
    score = sum(jacobian[key] * first[key][None] for key in at)
    return terms(at), score, (hessian + hessian.T) / 2
