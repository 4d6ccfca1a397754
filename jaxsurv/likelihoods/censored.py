"""The likelihood of one event time that may be censored and truncated, and of competing risks.

A row is known to have had its event in (left, right], and would not have been seen with one
outside (entry, cutoff]. It contributes P(left, right) / P(entry, cutoff), where

    P(a, b) = S(a) - S(b) = exp(-H(a)) (1 - exp(H(a) - H(b)))

S(0) = 1 and S(inf) = 0, so "right-censored" includes those who never fail. For an exact time P
is the density, h(a) S(a). Competing causes multiply, each censored by the others.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.hazards import Hazard, Hazards, Law
from jaxsurv.numerics.arrays import Array, Floats, namespace
from jaxsurv.numerics.maximise.newton import Evaluation
from jaxsurv.numerics.objective import Rowwise
from jaxsurv.numerics.special import log1m_exp_exp, log_expm1


class Intervals(NamedTuple):
    """What was seen of each subject, validated, with entry <= left <= right <= cutoff."""

    entry: Array
    left: Array
    right: Array  # infinite if no event was seen
    cutoff: Array
    cause: Array  # 0 where there is only one

    @property
    def end(self) -> float:
        """Of all follow-up."""
        xp = namespace(*self)
        last = xp.where(xp.isfinite(self.right), self.right, self.left).max()
        return float(last) if xp is np else last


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
        window(seen.left, np.where(seen.cause == k, seen.right, np.inf), typical)
        for k in range(len(designs))
    )
    truncated = (seen.entry > 0).any() or np.isfinite(seen.cutoff).any()
    return Rows(designs, windows, window(seen.entry, seen.cutoff, typical) if truncated else None)


def window(a: Array, b: Array, typical: Array, xp: ModuleType = np) -> Window:
    """Under `xp=jax.numpy` the rows are not known yet, so it allows for every kind."""

    def some(mask: Array) -> bool:
        return xp is not np or mask.any()

    survived, closed, width = a > 0, xp.isfinite(b), b - a
    # Logarithms cannot resolve an interval this short, and its midpoint is exact to rounding.
    exact = width < 1e-7 * a
    bounded, from_zero = survived & closed & ~exact, closed & ~survived
    first = xp.where(exact, a + width / 2, xp.where(survived, a, xp.where(closed, b, typical)))
    measure = xp.where(exact & (width > 0), width, 1) / first
    return Window(
        xp.log(first),
        survived,
        from_zero if some(from_zero) else None,
        *((bounded, xp.log(xp.where(bounded, b, typical))) if some(bounded) else (None, None)),
        *((exact, xp.log(measure)) if some(exact) else (None, None)),
    )


Points = dict[str, Array]


def _points(hazard: Hazard, windows: list[Window]) -> list[Points]:
    """All that each window's probability takes from the hazard."""
    ends = [end for w in windows for end in (w.log_first, w.log_second) if end is not None]
    # Stacking the ends takes time, but then a costly hazard is compiled only once.
    if hazard.baseline.linear and hazard.effect == "ph":
        levels, slopes = zip(*map(hazard.curve, ends), strict=True)
    elif any(window.exact is not None for window in windows):
        levels, slopes = hazard.curve(jnp.stack(ends))
    else:
        levels = slopes = hazard.log_cumulative(jnp.stack(ends))
    found, k = [], 0
    for window in windows:
        points = {"first": levels[k]}
        if window.exact is not None:
            points["slope"] = slopes[k]
        if window.log_second is not None:
            # It is differentiated as a difference, so a short interval loses half as many digits.
            points["rise"] = levels[k + 1] - levels[k]
        found.append(points)
        k += 1 + ("rise" in points)
    return found


def _log_probability(points: Points, window: Window) -> Array:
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
            log_accrued += jnp.where(window.bounded, log_expm1(rise), 0)
        total += jnp.where(closed[0] | closed[-1], log1m_exp_exp(log_accrued), 0)
    return total


def _windows(rows: Rows, cause: int) -> list[Window]:
    return [rows.seen[cause], *([] if rows.truncation is None else [rows.truncation])]


def _terms(points: list[Points], windows: list[Window]) -> Array:
    """[rows] log-likelihoods of one cause."""
    seen, *truncation = map(_log_probability, points, windows)
    return seen - truncation[0] if truncation else seen


def pointwise(params: Array, hazards: Hazards, rows: Rows) -> Array:
    """[rows] log-likelihoods."""
    return sum(
        _terms(_points(hazard, _windows(rows, cause)), _windows(rows, cause))
        for cause, hazard in enumerate(hazards.at(params, rows.designs))
    )


def derivatives(
    params: Array, weights: Array, hazards: Hazards, rows: Rows
) -> tuple[Evaluation, Rowwise]:
    """The weighted log-likelihood of a block with two derivatives, and its rows' scores."""
    parts = [
        _of_cause(law, own, rows.designs[cause], _windows(rows, cause), weights)
        for cause, (law, own) in enumerate(zip(hazards.laws, hazards.split(params), strict=True))
    ]
    values, scores, gradients, hessians = zip(*parts, strict=True)
    value, hessian = sum(values), jax.scipy.linalg.block_diag(*hessians)
    total = Evaluation(value @ weights, jnp.concatenate(gradients), hessian, jnp.zeros(()))
    return total, Rowwise(value, jnp.concatenate(scores))


def _of_cause(
    law: Law, params: Array, design: Array, windows: list[Window], weights: Array
) -> tuple[Array, Array, Array, Array]:
    """Values [rows] and scores [params, rows], and the weighted gradient and Hessian.

    However many covariates there are, they act through one predictor. So the derivatives are taken
    by the other parameters and by each row's predictor, and the covariates are multiplied in last.
    """
    if not len(params):  # a hazard of zero, in rows that have no such event
        return 0 * weights, jnp.zeros((0, len(weights))), params, jnp.zeros((0, 0))
    first, count = law.sizes[0], 0 if law.effect == "probit" else law.sizes[1]
    main, covariates = slice(first, first + count), design[:count]

    def points(others: Array, predictor: Array) -> list[Points]:
        hazard = law.at(jnp.concatenate([others[:first], params[main], others[first:]]), design)
        found = _points(hazard._replace(predictor=predictor) if count else hazard, windows)
        # A row that is left out must not bring in an infinity.
        return jax.tree.map(lambda value: jnp.where(weights > 0, value, 1.0), found)

    others = jnp.concatenate([params[:first], params[main.stop :]])
    value, score, corner, mixed = _local_derivatives(
        points, others, params[main] @ covariates, bool(count), windows, weights, law.linear
    )
    if not count:
        return value, score, score @ weights, corner
    # Long arrays are slow to join, so sums over rows come first.
    edge, inner = (jnp.einsum("in,jn->ij", x, covariates) for x in (mixed, mixed[-1:] * covariates))
    hessian = jnp.block([[corner, edge[:-1]], [edge[:-1].T, inner]])
    gradient = jnp.concatenate([(score @ weights)[:-1], covariates @ (weights * score[-1])])
    scores = jnp.concatenate([score[:first], score[-1:] * covariates, score[first:-1]])
    order = np.r_[:first, len(others) : len(params), first : len(others)]
    return value, scores, gradient[order], hessian[order][:, order]


def _local_derivatives(
    points: Callable[[Array, Array], list[Points]],
    params: Array,
    predictor: Array,
    has_predictor: bool,
    windows: list[Window],
    weights: Array,
    linear: bool,
) -> tuple[Array, Array, Array, Array]:
    """The chain rule through `points`, which needs no second derivatives if they are `linear`.

    Returns:
        Values [rows]; scores [directions, rows] along `params` and then any predictor; the weighted
        Hessian in `params`; and the weighted derivatives of the scores by the predictor.
    """

    def by_points(at: list[Points]) -> list[Points]:
        return jax.grad(lambda at: _terms(at, windows).sum())(at)

    def with_pullback(*local: Array) -> tuple[list[Points], tuple[Array, ...]]:
        if linear:
            return points(*local), tuple(map(jnp.zeros_like, local))
        at, pullback = jax.vjp(points, *local)
        first = by_points(jax.lax.stop_gradient(at))
        return at, pullback(jax.tree.map(lambda each: weights * each, first))

    def along(unit: Array) -> Any:
        tangents = unit[: len(params)], jnp.full_like(predictor, unit[-1])
        return jax.jvp(with_pullback, (params, predictor), tangents)

    size, units = len(params), np.eye(len(params) + 1)[: len(params) + has_predictor]
    (at, _), (jacobians, (corner, mixed)) = jax.vmap(along, out_axes=(None, 0))(units)
    firsts, second = jax.linearize(by_points, at)
    score, corner = jnp.zeros_like(mixed), corner[:size]
    for key in ("first", "rise", "slope"):
        if not any(key in each for each in at):
            continue
        # Windows share no cross term, so one pass gives this key's for them all.
        bends = second([{k: jnp.full_like(v, k == key) for k, v in each.items()} for each in at])
        for jacobian, first, bend in zip(jacobians, firsts, bends, strict=True):
            if key in jacobian:
                partners = [k for k in jacobian if (k == "slope") == (key == "slope")]
                bent = sum(jacobian[k] * (weights * bend[k])[None] for k in partners)
                corner += jnp.einsum("in,jn->ij", jacobian[key][:size], jnp.asarray(bent)[:size])
                mixed += bent * jacobian[key][-1:]
                score += jacobian[key] * first[key][None]
    return _terms(at, windows), score, (corner + corner.T) / 2, mixed
