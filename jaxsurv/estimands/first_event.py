"""Estimands of the time to the first of one or several causes, for someone at risk at a start.

Each function takes one row's hazards, and gives the named estimands [names, times] with a defect:
how far its own numerical method is known to have missed.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from jaxsurv.estimands.grid import RULE, Names
from jaxsurv.families.hazards import Hazard
from jaxsurv.numerics.arrays import Array
from jaxsurv.numerics.roots import crossing, differentiable
from jaxsurv.numerics.special import LARGEST_LOG

# The cumulative hazards at which the integral for a mean is cut. At the last, the square of
# S is still a number, as the derivatives of a user's formula may need.
_LEVELS = np.concatenate([[1e-17, 1e-12, 1e-8, 1e-5], np.geomspace(1e-3, 300, 20)])


class Points(NamedTuple):
    """Where to evaluate."""

    at: Array  # log times; or for quantiles the cumulative hazards, -log(1 - probability)
    log_start: Array | None
    typical: Array  # a log time within the data


def _accrued(hazard: Hazard, x: Array, log_start: Array | None) -> Array:
    """H(t) - H(start)."""
    if log_start is None or hazard.from_onset:
        return hazard.cumulative(x)
    rise = hazard.log_cumulative(x) - hazard.log_cumulative(jnp.broadcast_to(log_start, x.shape))
    return jnp.where(x == log_start, 0, hazard.cumulative(x) * -jnp.expm1(-rise))


def _exposure(hazards: list[Hazard], log_start: Array | None, x: Array) -> Array:
    """-log S(t | start)."""
    return sum(_accrued(hazard, x, log_start) for hazard in hazards)


def closed_forms(hazards: list[Hazard], points: Points, names: Names) -> tuple[Array, Array]:
    """What needs no integral: "cif" only if there is one cause."""
    x, log_start = points.at, points.log_start
    exposure = functools.cache(lambda: _exposure(hazards, log_start, x))
    forms = {
        "survival": lambda _: jnp.exp(-exposure()),
        "cif": lambda _: -jnp.expm1(-exposure()),
        "hazard": lambda h: h.slope(x) * jnp.exp(h.log_cumulative(x) - x),
        "density": lambda h: h.slope(x) * jnp.exp(h.log_cumulative(x) - x - exposure()),
        "cumulative_hazard": lambda h: _accrued(h, x, log_start),
        "log_cumulative_hazard": lambda h: h.log_cumulative(x),
        "slope": lambda h: h.slope(x),
    }
    return jnp.stack([forms[name](hazards[k]) for name, k in names]), jnp.zeros(())


def log_quantiles(hazards: list[Hazard], points: Points) -> Array:
    """The log times by which these cumulative hazards have accrued; inf if they never do."""
    exposure = functools.partial(_exposure, hazards, points.log_start)
    near = points.typical if points.log_start is None else points.log_start
    return crossing(exposure, points.at, near, LARGEST_LOG)


def quantiles(hazards: list[Hazard], points: Points, names: Names) -> tuple[Array, Array]:
    """The times by which the risk reaches given values."""
    found = log_quantiles(hazards, points)
    finite = jnp.isfinite(found)

    def gap(x: Array) -> Array:
        return _exposure(hazards, points.log_start, x) - points.at

    root = jnp.where(finite, found, points.typical)
    defect = jnp.where(finite, jnp.abs(gap(root)) / (1 + points.at), 0).max() * 1e-3
    return jnp.where(finite, jnp.exp(differentiable(gap, root)), jnp.inf)[None], defect


def closed_mean(hazards: list[Hazard], nothing: None, names: Names) -> tuple[Array, Array]:
    """The mean of one hazard whose law has a `closed_mean`."""
    ((baseline, params, effect, predictor, _),) = hazards
    reported = baseline.report(params)
    if baseline.absorbs(effect):  # otherwise there are no covariates
        reported = baseline.moved(reported, effect, predictor)
    return jnp.exp(baseline.log_mean(reported))[None, None], jnp.zeros(())


def mean(hazards: list[Hazard], points: Points, names: Names) -> tuple[Array, Array]:
    """The integral of S from the start on. `points.at` divides each panel, from 0 to 1.

    Panels end at quantiles, so they fit any distribution. Past the last, S is continued as the
    power t^-a with a = t h(t), and the mean is infinite if a <= 1.
    """
    cuts = log_quantiles(hazards, points._replace(at=_LEVELS))
    # Where some never fail, cut where H has long been level.
    cuts = jnp.where(jnp.isfinite(cuts), cuts, jnp.minimum(points.typical + 300, LARGEST_LOG))
    first = cuts[0] if points.log_start is None else points.log_start
    last = cuts.max()
    breaks = jax.lax.stop_gradient(jnp.concatenate([h.breaks() for h in hazards]))
    # Before the first cut S is 1; far before the median, the integrand t S is negligible anyway.
    doubling = last - 2.0 ** np.arange(10)
    inner = jnp.clip(jnp.concatenate([cuts, breaks, doubling]), first, last)
    edges = jnp.sort(jnp.append(inner, first))
    fine = edges[:-1, None] + jnp.diff(edges)[:, None] * points.at[None]
    lower, upper = fine[:, :-1].ravel(), fine[:, 1:].ravel()

    def log_integrand(x: Array) -> Array:
        return x - _exposure(hazards, points.log_start, x)

    values = log_integrand(RULE.on(lower, upper))
    body = jnp.exp(logsumexp(values, b=RULE.weights[:, None] * (upper - lower)[None]))
    ends = jnp.stack([last, last - 1])
    power, earlier = jnp.stack([hazard.per_log_time(ends) for hazard in hazards]).sum(axis=0)
    finite = power > 1
    excess = jnp.where(finite, power - 1, 1.0)
    tail = jnp.exp(log_integrand(ends)[0]) / excess
    total = body + tail + (jnp.exp(first) if points.log_start is None else 0)
    defect = jnp.where(finite, tail / total * jnp.abs(power - earlier) / excess * 1e-3, 0)
    return jnp.where(power <= 1, jnp.inf, total)[None, None], defect
