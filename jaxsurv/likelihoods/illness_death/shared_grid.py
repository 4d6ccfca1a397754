"""Choose a grid that all the onset integrals share, to be accurate near given parameters."""

import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.hazards import Hazards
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
from jaxsurv.numerics.arrays import Array, Floats, bucket, pad
from jaxsurv.numerics.kernels import compiled
from jaxsurv.numerics.objective import Layout
from jaxsurv.numerics.quadrature import TAIL_DEPTHS

# The estimated relative error to aim for: a tenth of what Newton's method accepts at a maximum.
TOLERANCE = 1e-8
# Past this many panels, a shared grid costs more than giving each row its own.
MAX_SHARED_PANELS = 64


def on_grid(
    rows: Rows, onsets: Onsets, layout: Layout, edges: Floats
) -> Iterator[tuple[Rows, Rule]]:
    """Deal the rows into blocks, each with its weights on a grid of shared `edges`."""
    for block in range(layout.blocks):
        ends = jax.tree.map(functools.partial(layout.deal, block=block), onsets)
        part = dealt_rows(rows, layout, block)
        yield part, _on_grid(edges, ends._replace(present=part.has_onset))


def dealt_rows(rows: Rows, layout: Layout, block: int) -> Rows:
    """One block of them. Its padding has no onset."""
    part = jax.tree.map(functools.partial(layout.deal, block=block), rows)
    return part._replace(has_onset=layout.deal(rows.has_onset, block, False))


@compiled()
def _grid_error(params: Array, hazards: Hazards, edges: Array, tail_used: Array) -> Array:
    at_nodes = hazards.at(params, (np.zeros(0),) * 3)
    factor, exponent = onset_integrand(at_nodes, SHARED.on(edges[:-1], edges[1:]))
    return grid_error(edges, factor * jnp.exp(exponent - exponent.max()), tail_used)


def shared_edges(params: Floats, hazards: Hazards, onsets: Onsets) -> Floats | None:
    """Bisect a grid over all the intervals until it is accurate.

    None if rows differ in their integrands, or if the grid grows too large.
    """
    if hazards.has_covariates or hazards.from_onset or not onsets.present.any():
        return None
    lower, upper = onsets.lower[onsets.present], onsets.upper[onsets.present]
    tail_used = np.isinf(lower).any()
    breaks = hazards.breaks()
    start = min(np.where(np.isinf(lower), upper, lower).min(), upper.max() - 1e-3)
    if tail_used:
        start = breaks.min(initial=start)
    if not all(law.baseline.continuous for law in hazards.laws):
        start -= 1  # an exact onset at a jump needs a panel before it
    edges = np.unique([start, *breaks[(breaks > start) & (breaks < upper.max())], upper.max()])

    def with_tail(edges: Floats) -> Floats:
        return np.concatenate([edges[0] - TAIL_DEPTHS[:-1] * tail_used, edges])

    size = None
    while (panels := len(edges) - 1) <= MAX_SHARED_PANELS:
        padded = with_tail(pad(edges, MAX_SHARED_PANELS + 1))
        error = np.asarray(_grid_error(params, hazards, padded, tail_used))
        tail, body = error[:TAIL_PANELS], error[TAIL_PANELS : TAIL_PANELS + panels]
        split = np.flatnonzero(body > TOLERANCE)
        if tail.max() > TOLERANCE:
            edges = np.concatenate([[edges[0] - 1], edges])
            split += 1
        elif not len(split):
            # Padding would be idle, so spend it on the roughest panels, as a margin for refits.
            size = size or bucket(panels, 16 if len(breaks) else 8)
            if panels >= size:
                return with_tail(edges)
            split = np.array([body.argmax()])
        edges = np.sort(np.concatenate([edges, (edges[split] + edges[split + 1]) / 2]))
    return None


def _on_grid(edges: Floats, onsets: Onsets) -> SharedGrid:
    """Each row's weights on the panels that hold its two ends."""
    body, widths = edges[TAIL_PANELS:], np.diff(edges[TAIL_PANELS:])
    lower, upper = (np.where(onsets.present, end, body[0]) for end in onsets[:2])
    first, last = (
        np.minimum(np.searchsorted(body, x, "right"), len(widths)) - 1 for x in (lower, upper)
    )
    point = lower == upper
    first = np.where(point, np.maximum(np.searchsorted(body, lower, "left") - 1, 0), first)
    last = np.where(point, first, last)
    from_lower = np.maximum(lower - body[first], 0) / widths[first]
    before = SHARED.integral_weights(from_lower)
    whole = SHARED.weights[:, None] * (first < last)
    return SharedGrid(
        edges,
        first.astype(np.int32),
        last.astype(np.int32),
        np.where(point, SHARED.value_weights(from_lower), (whole - before) * widths[first]),
        SHARED.integral_weights((upper - body[last]) / widths[last]) * widths[last] * ~point,
    )
