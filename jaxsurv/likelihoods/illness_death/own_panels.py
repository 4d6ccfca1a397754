"""Choose each row's own panels for its onset integral, to be accurate near given parameters.

A rule that cannot reach the tolerance is left as it is. The kernels report its error.
"""

import functools
import math
from collections.abc import Callable, Iterator

import jax
import numpy as np

from jaxsurv.families.hazards import Hazards
from jaxsurv.likelihoods.illness_death.likelihood import Onsets, Rows, onset_integral
from jaxsurv.likelihoods.illness_death.onset_rules import OWN_COST, OwnPanels
from jaxsurv.likelihoods.illness_death.shared_grid import TOLERANCE, dealt_rows
from jaxsurv.numerics.arrays import Array, Bools, Floats, Ints, pad, snug
from jaxsurv.numerics.devices import accelerated
from jaxsurv.numerics.kernels import compiled
from jaxsurv.numerics.layout import Layout
from jaxsurv.numerics.quadrature import TAIL_DEPTHS, Panels, cut
from jaxsurv.numerics.threads import parallel_map

# Every block has room for this many rows and panels, so that one kernel serves all data.
BLOCK_ROWS, BLOCK_PANELS = 384, 1024
MAX_PANELS_PER_ROW = 64
# A tail near the parameters starts from fewer panels, and stops where what is left is this share
# of the tolerance.
_FEWER_DEPTHS, _NEGLIGIBLE = np.array([4096.0, 1024, 256, 64, 16, 4, 0]), 1e-4
_BATCH_ROWS, _BATCH_PANELS = 2048, 4096

# measure(rows, panels) gives [2, panels]: each one's error and share, relative to its integral.
Measure = Callable[[Rows, Panels], Floats]


def choose_panels(
    params: Floats,
    hazards: Hazards,
    rows: Rows,
    onsets: Onsets,
    wide: bool,
    tolerance: float = TOLERANCE,
    measure: Measure | None = None,
) -> Panels:
    """Cut each row's interval at the breaks, and bisect its panels until they are accurate.

    If they are for a `wide` region around `params`, their tails keep their full depth. Without
    a `measure`, a compiled kernel judges them.
    """
    measure = measure or functools.partial(_measured, params, hazards)
    size = Layout.of(len(rows.ill)).size if accelerated() else _BATCH_ROWS

    def of_batch(first: int) -> Panels:
        some = slice(first, first + size)
        part = jax.tree.map(lambda leaf: pad(leaf[..., some], size, axis=-1), rows)
        panels = _refined(
            measure, hazards, part, Onsets(*(end[some] for end in onsets)), wide, tolerance
        )
        return panels._replace(owner=(panels.owner + first).astype(np.int32))

    parts = parallel_map(of_batch, range(0, len(rows.ill), size))
    return Panels(*map(np.concatenate, zip(*parts, strict=True)))


def deal(
    rows: Rows, onsets: Onsets, panels: Panels, layout: Layout | None = None, padded: bool = True
) -> tuple[Layout, Iterator[tuple[Rows, OwnPanels]]]:
    """The rows in blocks with their panels; by default as few as have room for them."""
    count, size = len(rows.ill), BLOCK_PANELS

    def fullest(blocks: int) -> int:
        return int(np.bincount(panels.owner % blocks).max(initial=0))

    if layout is None and accelerated():
        layout = Layout.of(count, OWN_COST / 2)
        size = snug(fullest(layout.blocks))
    elif layout is None:
        blocks = math.ceil(max(count / BLOCK_ROWS, len(panels.owner) / size))
        while fullest(blocks) > size and blocks < count:
            blocks += 1 + blocks // 40
        layout = Layout(count, min(blocks, count), BLOCK_ROWS)
    size = max(-(-fullest(layout.blocks) // 128) * 128, size)
    place, home = np.divmod(panels.owner, layout.blocks)
    order, open_end = np.argsort(home, kind="stable"), _open_ends(panels, onsets)
    ends = np.searchsorted(home[order], np.arange(layout.blocks + 1))

    def block(b: int) -> tuple[Rows, OwnPanels]:
        own, part = order[ends[b] : ends[b + 1]], dealt_rows(rows, layout, b)
        some = Panels(panels.lower[own], panels.upper[own], place[own])
        return part, _padded(some, open_end[own], size, part) if padded else OwnPanels(
            some, open_end[own]
        )

    return layout, map(block, range(layout.blocks))


def _refined(
    measure: Measure, hazards: Hazards, rows: Rows, onsets: Onsets, wide: bool, tolerance: float
) -> Panels:
    owners = np.flatnonzero(onsets.present)
    breaks = _breaks(hazards, rows.log_time[owners])
    depths = TAIL_DEPTHS if wide else _FEWER_DEPTHS
    panels = cut(onsets.lower[owners], onsets.upper[owners], breaks, depths)
    panels, settled = panels._replace(owner=owners[panels.owner]), []
    for turn in range(30):
        error, share = measure(rows, panels)
        if not wide and not turn:
            kept = ~_negligible(panels, onsets, share < _NEGLIGIBLE * tolerance)
            panels, error = _some(panels, kept), error[kept]
        crowded = np.bincount(panels.owner)[panels.owner] >= MAX_PANELS_PER_ROW
        rough = (error > tolerance) & ~crowded
        going = np.bincount(panels.owner, rough)[panels.owner] > 0
        settled.append(_some(panels, ~going))
        panels = _some(panels, going).split(1 + rough[going])
        if not going.any():
            break
    panels = Panels(*map(np.concatenate, zip(*settled, panels, strict=True)))
    return _some(panels, np.argsort(panels.owner, kind="stable"))


def _breaks(hazards: Hazards, log_time: Floats) -> Floats:
    """In the variable of integration. From the onset they differ between rows."""
    if not hazards.from_onset:
        return hazards.breaks()

    def places(log_times: Floats) -> Floats:
        share = np.minimum(log_times[None] - log_time[:, None], 0)
        with np.errstate(divide="ignore"):
            return share - np.log(-np.expm1(share))

    found = np.hstack([places(hazards.breaks()), -places(hazards.laws[2].baseline.breaks())])
    # An interval that is infinite both ways needs a break, and the middle will do.
    middle = np.where(np.isfinite(found).any(axis=1), np.inf, 0)
    return np.sort(np.column_stack([found, middle]), axis=1)


def _measured(params: Floats, hazards: Hazards, rows: Rows, panels: Panels) -> Floats:
    """A `Measure`, with no row divided between two calls."""
    parts, first, room = [np.zeros((2, 0))], 0, _BATCH_PANELS
    if accelerated():  # a few sizes serve the ever fewer panels of later turns
        room *= 4 ** max(math.ceil(math.log(max(len(panels.owner), 1) / room, 4)), 0)
    while first < len(panels.owner):
        stop = first + room
        if stop < len(panels.owner):
            stop = int(np.searchsorted(panels.owner, panels.owner[stop]))
        some = _some(panels, slice(first, stop))
        rule = _padded(some, np.zeros(len(some.owner)), room, rows)
        parts.append(np.asarray(_panel_error(params, hazards, rows, rule))[:, : len(some.owner)])
        first = stop
    return np.hstack(parts)


@compiled()
def _panel_error(params: Array, hazards: Hazards, rows: Rows, rule: OwnPanels) -> Array:
    integral = onset_integral(params, hazards, rows, rule)
    return jax.numpy.stack([integral.panel_error, integral.panel_share])


def _negligible(panels: Panels, onsets: Onsets, slight: Bools) -> Bools:
    """The panels at an infinite end that hold next to nothing, with all that lies beyond them."""
    counted = np.r_[0, np.cumsum(~slight)]
    first, last = (np.searchsorted(panels.owner, panels.owner, side) for side in ("left", "right"))
    early = (counted[1:] == counted[first]) & np.isinf(onsets.lower)[panels.owner]
    late = (counted[:-1] == counted[last]) & np.isinf(onsets.upper)[panels.owner]
    return early | late


def _open_ends(panels: Panels, onsets: Onsets) -> Ints:
    first = (np.diff(panels.owner, prepend=-1) != 0) & np.isinf(onsets.lower)[panels.owner]
    last = (np.diff(panels.owner, append=-1) != 0) & np.isinf(onsets.upper)[panels.owner]
    return last.astype(np.int8) - first


def _some(panels: Panels, chosen: Bools | Ints | slice) -> Panels:
    return Panels(*(column[chosen] for column in panels))


def _padded(panels: Panels, open_end: Ints, size: int, rows: Rows) -> OwnPanels:
    somewhere, nobody = rows.log_time[0], len(rows.log_time)
    lower, upper = (pad(end, size, somewhere) for end in panels[:2])
    owner = pad(panels.owner.astype(np.int32), size, nobody)
    return OwnPanels(Panels(lower, upper, owner), pad(open_end.astype(np.int8), size, 0))
