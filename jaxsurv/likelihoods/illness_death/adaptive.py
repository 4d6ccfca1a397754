"""Choose the panels of the onset integrals, to be accurate near given parameters."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.hazards import Hazards
from jaxsurv.likelihoods.illness_death.likelihood import (
    Onsets,
    Rows,
    onset_integral,
    onset_integrand,
)
from jaxsurv.likelihoods.illness_death.onset_rules import (
    SHARED,
    TAIL_PANELS,
    OwnPanels,
    Rule,
    SharedGrid,
    grid_error,
)
from jaxsurv.numerics.arrays import Array, Floats, bucket, pad
from jaxsurv.numerics.objective import Layout
from jaxsurv.numerics.quadrature import TAIL_DEPTHS, Panels, cut
from jaxsurv.numerics.threads import parallel_map

# The estimated relative error to aim for: a tenth of what Newton's method accepts at a maximum.
TOLERANCE = 1e-8
# Past this many panels, a shared grid costs more than giving each row its own.
MAX_SHARED_PANELS = 64
MAX_PANELS_PER_ROW = 64


def blocks(
    params: Floats,
    hazards: Hazards,
    rows: Rows,
    onsets: Onsets,
    layout: Layout,
    edges: Floats | None,
) -> Iterator[tuple[Rows, Rule]]:
    """Deal the rows into blocks, each with its rule: a grid of shared `edges`, or own panels.

    A rule that cannot reach the tolerance is returned as it is. The kernels report its error.
    """

    def deal(b: int) -> tuple[Rows, Onsets]:
        present = layout.deal(onsets.present, b, False)
        part, ends = jax.tree.map(lambda leaf: layout.deal(leaf, b), (rows, onsets))
        return part._replace(has_onset=present), ends._replace(present=present)

    dealt = map(deal, range(layout.blocks))
    if edges is None:
        return _with_own_panels(params, hazards, list(dealt))
    return ((part, _on_grid(edges, ends)) for part, ends in dealt)


@jax.jit
def _grid_error(params: Array, hazards: Hazards, edges: Array, tail_used: Array) -> Array:
    at_nodes = hazards.at(params, (np.zeros(0),) * 3)
    factor, exponent = onset_integrand(at_nodes, SHARED.on(edges[:-1], edges[1:]))
    return grid_error(edges, factor * jnp.exp(exponent - exponent.max()), tail_used)


def shared_edges(params: Floats, hazards: Hazards, onsets: Onsets) -> Floats | None:
    """Bisect a grid over all the intervals until it is accurate.

    None if there are covariates, or if the grid grows too large.
    """
    if hazards.has_covariates:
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


@jax.jit
def _panel_error(params: Array, hazards: Hazards, rows: Rows, rule: OwnPanels) -> Array:
    return onset_integral(params, hazards, rows, rule).panel_error


def _padded(panels: Panels, size: int, rows: Rows) -> OwnPanels:
    somewhere = rows.log_time[0]
    return OwnPanels(
        Panels(
            pad(panels.lower, size, somewhere),
            pad(panels.upper, size, somewhere),
            pad(panels.owner.astype(np.int32), size, len(rows.log_time)),
        )
    )


def _with_own_panels(
    params: Floats, hazards: Hazards, dealt: list[tuple[Rows, Onsets]]
) -> Iterator[tuple[Rows, Rule]]:
    """Cut each row's interval at the breaks, and bisect its panels until they are accurate."""
    breaks = hazards.breaks()

    def refine(block: tuple[Rows, Onsets]) -> Panels:
        rows, onsets = block
        owners = np.flatnonzero(onsets.present)
        panels = cut(onsets.lower[owners], onsets.upper[owners], breaks)
        panels = panels._replace(owner=owners[panels.owner])
        for _ in range(30):
            count = len(panels.owner)
            # A generous size, so that one compiled kernel serves all rounds and blocks.
            size = len(rows.log_time) * 4
            while size < count:
                size *= 4
            error = np.asarray(_panel_error(params, hazards, rows, _padded(panels, size, rows)))
            crowded = np.bincount(panels.owner)[panels.owner] >= MAX_PANELS_PER_ROW
            rough = (error[:count] > TOLERANCE) & ~crowded
            if not rough.any():
                break
            panels = panels.split(1 + rough)
        return panels

    refined = list(parallel_map(refine, dealt))
    size = bucket(max(len(panels.owner) for panels in refined), 256)
    return (
        (rows, _padded(panels, size, rows))
        for panels, (rows, _) in zip(refined, dealt, strict=True)
    )
