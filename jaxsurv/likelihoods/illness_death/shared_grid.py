"""Choose a grid that all the onset integrals share, to be accurate near given parameters."""

import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.hazards import Hazards
from jaxsurv.likelihoods.illness_death import closed_form
from jaxsurv.likelihoods.illness_death.closed_form.common import integrand
from jaxsurv.likelihoods.illness_death.closed_form.terms import Nodes
from jaxsurv.likelihoods.illness_death.likelihood import (
    Onsets,
    Rows,
    onset_integrand,
)
from jaxsurv.likelihoods.illness_death.onset_rules import (
    SHARED,
    TAIL_PANELS,
    Rule,
    SharedGrid,
    grid_error,
)
from jaxsurv.numerics.arrays import Array, Floats, bucket, namespace, pad, rank
from jaxsurv.numerics.kernels import compiled
from jaxsurv.numerics.layout import Layout
from jaxsurv.numerics.quadrature import TAIL_DEPTHS

# The estimated relative error to aim for: a tenth of what Newton's method accepts at a maximum.
TOLERANCE = 1e-8
# Past this many panels, a shared grid costs more than giving each row its own.
MAX_SHARED_PANELS = 64
# What is a slight share of an integrand.
_SLIGHT = 1e-3


def on_grid(
    rows: Rows, onsets: Onsets, layout: Layout, edges: Floats
) -> Iterator[tuple[Rows, Rule]]:
    """Deal the rows into blocks, each with its weights on a grid of shared `edges`."""
    for block in range(layout.blocks):
        ends = jax.tree.map(functools.partial(layout.deal, block=block), onsets)
        part = dealt_rows(rows, layout, block)
        yield part, weights_on(edges, ends._replace(present=part.has_onset))


def dealt_rows(rows: Rows, layout: Layout, block: int) -> Rows:
    """One block of them. Its padding has no onset."""
    part = jax.tree.map(functools.partial(layout.deal, block=block), rows)
    return part._replace(has_onset=layout.deal(rows.has_onset, block, False))


def panel_errors(
    params: Array, hazards: Hazards, edges: Array, tail_used: Array, slight_before: float = -np.inf
) -> Array:
    """[panels]: those of `grid_error`. In closed form, NumPy can take them.

    There, what is a slight part of the integrand before the log time `slight_before` is let pass,
    and `params` may be several vectors [batch, parameters] of baselines.
    """
    if not closed_form.is_common(hazards):
        return _grid_error(params, hazards, edges, tail_used)
    nodes, early = Nodes.of(hazards, edges), SHARED.on(edges[:-1], edges[1:]) < slight_before
    with np.errstate(all="ignore"):
        integrands = [integrand(each, nodes) for each in params.reshape(-1, params.shape[-1])]
        errors = [
            grid_error(edges, x, tail_used, _SLIGHT * (x * early).max() * early[0])
            for x in integrands
        ]
    return functools.reduce(namespace(*errors).maximum, errors)


@compiled()
def _grid_error(params: Array, hazards: Hazards, edges: Array, tail_used: Array) -> Array:
    at_nodes = hazards.at(params, tuple(np.zeros(sum(law.terms)) for law in hazards.laws))
    factor, exponent = onset_integrand(at_nodes, SHARED.on(edges[:-1], edges[1:]))
    return grid_error(edges, factor * jnp.exp(exponent - exponent.max()), tail_used)


def coarsest(hazards: Hazards, onsets: Onsets) -> tuple[Array, Array]:
    """Edges over all the intervals, at the breaks, with repeats; and whether any runs from 0."""
    xp, present = namespace(*onsets), onsets.present
    breaks = xp.concatenate([law.baseline.breaks() for law in hazards.laws])
    from_zero = present & xp.isinf(onsets.lower)
    top = xp.where(present, onsets.upper, -np.inf).max()
    first = xp.where(present & ~from_zero, onsets.lower, xp.where(present, onsets.upper, top)).min()
    start = xp.minimum(first, top - 1e-3)
    start = xp.where(from_zero.any(), xp.append(breaks, start).min(), start)
    if not all(law.baseline.continuous for law in hazards.laws):
        start -= 1  # an exact onset at a jump needs a panel before it
    return xp.sort(xp.append(xp.clip(breaks, start, top), xp.stack([start, top]))), from_zero.any()


def with_tail(edges: Array, used: Array) -> Array:
    """With the panels of a tail before them, which have no width unless it is `used`."""
    return namespace(edges).concatenate([edges[0] - TAIL_DEPTHS[:-1] * used, edges])


def shared_edges(
    params: Floats, hazards: Hazards, onsets: Onsets, closed: bool, slight_before: float = -np.inf
) -> Floats | None:
    """Bisect a grid over all the intervals until it is accurate, as `panel_errors` judges.

    None if rows differ in their integrands, or if the grid grows too large, which is later for one
    that is used in `closed` form.
    """
    if hazards.has_covariates or hazards.from_onset or not onsets.present.any():
        return None
    (edges, tail_used), breaks = coarsest(hazards, onsets), len(hazards.breaks())
    edges, size, most = np.unique(edges), None, MAX_SHARED_PANELS + 2 * breaks * closed
    while (panels := len(edges) - 1) <= most:
        padded = with_tail(
            edges if closed_form.is_common(hazards) else pad(edges, most + 1), tail_used
        )
        error = np.asarray(panel_errors(params, hazards, padded, tail_used, slight_before))
        tail, body = error[:TAIL_PANELS], error[TAIL_PANELS : TAIL_PANELS + panels]
        split = np.flatnonzero(body > TOLERANCE)
        # No rule reaches the end of so flat a tail, so the kernel is left to report that.
        if tail.max() > TOLERANCE and not (closed and np.inf > tail[0] > TOLERANCE):
            edges = np.concatenate([[edges[0] - 1], edges])
            split += 1
        elif not len(split):
            # Spend any padding on the roughest panels, as a margin for refits.
            least = 16 if breaks else 8
            size = size or (max(panels + 2, least) if closed else bucket(panels, least))
            if panels >= min(size, most):
                return with_tail(edges, tail_used)
            split = np.array([body.argmax()])
        edges = np.sort(np.concatenate([edges, (edges[split] + edges[split + 1]) / 2]))
    return None


def weights_on(edges: Array, onsets: Onsets) -> SharedGrid:
    """Each row's weights on the panels that hold its two ends."""
    xp = namespace(edges, onsets.lower)
    body, widths = edges[TAIL_PANELS:], xp.diff(edges[TAIL_PANELS:])
    # A row with no interval takes a point of another's, so that it needs no panel of its own.
    somewhere = xp.where(onsets.present, onsets.upper, body[0]).max()
    lower, upper = (xp.where(onsets.present, end, somewhere) for end in onsets[:2])
    first, last = (xp.minimum(rank(body, x, "right"), len(widths)) - 1 for x in (lower, upper))
    point = lower == upper
    first = xp.where(point, xp.maximum(rank(body, lower, "left") - 1, 0), first)
    last = xp.where(point, first, last)
    from_lower = xp.maximum(lower - body[first], 0) / widths[first]
    before = SHARED.integral_weights(from_lower)
    whole = SHARED.weights[:, None] * (first < last)[None]
    at_point, to_end = SHARED.value_weights(from_lower), (whole - before) * widths[first][None]
    to_upper = SHARED.integral_weights((upper - body[last]) / widths[last])
    return SharedGrid(
        edges,
        first.astype(np.int32),
        last.astype(np.int32),
        xp.where(point[None], at_point, to_end),
        to_upper * (widths[last] * ~point)[None],
    )
