"""Choose a grid that all the onset integrals share, to be accurate near given parameters."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxsurv.families.hazards import Hazards
from jaxsurv.likelihoods.illness_death.likelihood import Onsets
from jaxsurv.likelihoods.illness_death.moments import SIGNS
from jaxsurv.likelihoods.illness_death.onset_rules import (
    SHARED,
    TAIL_PANELS,
    SharedGrid,
    nodes_of,
    panel_errors,
)
from jaxsurv.likelihoods.tables import by_hazard, tabulate
from jaxsurv.numerics.arrays import Array, Floats, namespace, pad, rank
from jaxsurv.numerics.quadrature import TAIL_DEPTHS

if TYPE_CHECKING:
    from jaxtyping import Float

# The estimated relative error to aim for: a tenth of what Newton's method accepts at a maximum.
TOLERANCE = 1e-8
# Past this many panels and two for each break, a grid costs more than giving each row its own.
MAX_SHARED_PANELS = 64
# What is a slight share of an integrand.
_SLIGHT = 1e-3
# Compiled code takes grids with a multiple of this many panels.
_PADDED = 32


def relative_errors(
    coordinates: Float[Array, "batch coordinates"],
    ratios: Float[Array, "batch 3 corners"],
    hazards: Hazards,
    edges: Array,
    tail_used: Array,
    slight_before: float = -np.inf,
) -> Float[Array, " panels"]:
    """The most of any integral that uses each panel, for baselines times these hazard `ratios`.

    What is a slight part of the integrand before the log time `slight_before` is let pass.
    """
    xp, nodes, widths = namespace(coordinates, edges), nodes_of(edges), edges[1:] - edges[:-1]
    tables = [
        tabulate(law, own, np.zeros((sum(law.terms), 1)), nodes[None])
        for law, own in zip(hazards.laws, by_hazard(hazards, coordinates), strict=True)
    ]
    exposures = [sign * xp.exp(table.level) for sign, table in zip(SIGNS, tables, strict=True)]
    exponent = xp.concatenate(exposures, axis=1).mT @ ratios + tables[0].level.mT
    values = tables[0].slope.mT * xp.exp(exponent - exponent.max(axis=1, keepdims=True))
    by_panel = values.reshape(len(values), len(widths), -1, values.shape[2])
    in_tail, widths = (np.arange(len(widths)) < TAIL_PANELS)[None, :, None], widths[None, :, None]
    means = (by_panel * SHARED.weights[None, None, :, None]).sum(axis=2)
    tail = (means * widths * in_tail).sum(axis=1, keepdims=True)
    early = (nodes < slight_before)[None, :, None]
    slight = _SLIGHT * (values * early).max(axis=1, keepdims=True) * early[:, :: by_panel.shape[2]]
    sizes = xp.maximum(xp.where(in_tail, tail, by_panel.min(axis=2)), slight)
    errors = panel_errors(values, 0) * xp.where(in_tail, widths, 1) / sizes
    errors = xp.where(in_tail & ~tail_used, 0, errors)
    return xp.where(xp.isnan(errors), np.inf, errors).max(axis=(0, 2))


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


def padded(edges: Floats) -> Floats:
    """With panels of no width after them, so that many grids share their compiled code."""
    return pad(edges, -(-(len(edges) - 1) // _PADDED) * _PADDED + 1)


def shared_edges(
    coordinates: Floats, ratios: Floats, hazards: Hazards, onsets: Onsets, slight_before: float
) -> Floats | None:
    """Bisect a grid over all the intervals until it is accurate, as `relative_errors` judges.

    None if it grows too large.
    """
    (edges, tail_used), breaks = coarsest(hazards, onsets), len(hazards.breaks())
    edges, size, most = np.unique(edges), None, MAX_SHARED_PANELS + 2 * breaks
    while (panels := len(edges) - 1) <= most:
        whole = with_tail(edges, tail_used)
        tried = whole if all(law.on_basis for law in hazards.laws) else padded(whole)
        with np.errstate(all="ignore"):
            error = relative_errors(coordinates, ratios, hazards, tried, tail_used, slight_before)
        tail, body = error[:TAIL_PANELS], error[TAIL_PANELS : TAIL_PANELS + panels]
        split = np.flatnonzero(body > TOLERANCE)
        # No rule reaches the end of so flat a tail, so the kernel is left to report that.
        if tail.max() > TOLERANCE and not np.inf > tail[0] > TOLERANCE:
            edges = np.concatenate([[edges[0] - 1], edges])
            split += 1
        elif not len(split):
            # The roughest panels are bisected once more, as a margin for refits.
            size = size or min(max(panels + 2, 16 if breaks else 8), most)
            if panels >= size:
                return whole
            split = np.sort(np.argsort(-body)[: -(-(size - panels) // 2)])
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
    to_end = SHARED.weights[:, None] * (first < last)[None] - SHARED.integral_weights(from_lower)
    first_weights = to_end * widths[first][None]
    if xp is not np or point.any():
        first_weights = xp.where(point[None], SHARED.value_weights(from_lower), first_weights)
    to_upper = SHARED.integral_weights((upper - body[last]) / widths[last])
    return SharedGrid(
        edges,
        xp.where(first < 0, -1, first + TAIL_PANELS).astype(np.int32),
        (last + TAIL_PANELS).astype(np.int32),
        first_weights * (first >= 0)[None],
        to_upper * (widths[last] * ~point)[None],
    )
