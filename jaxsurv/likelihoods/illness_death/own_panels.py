"""Choose each row's own panels for its onset integral, to be accurate near given parameters.

A rule that cannot reach the tolerance is left as it is. The kernels report its error.
"""

import functools
import math
from collections.abc import Callable, Iterator

import jax
import numpy as np

from jaxsurv.families.hazards import Hazards
from jaxsurv.likelihoods.illness_death.likelihood import Onsets, Rows
from jaxsurv.likelihoods.illness_death.moments import Points, onset_points, own_integrand
from jaxsurv.likelihoods.illness_death.onset_rules import OWN, OWN_COST, OwnPanels
from jaxsurv.likelihoods.illness_death.shared_grid import TOLERANCE
from jaxsurv.likelihoods.tables import Table, by_hazard, embedding, tabulate
from jaxsurv.numerics.arrays import Array, Bools, Floats, Ints, bucket, namespace, pad, snug
from jaxsurv.numerics.devices import accelerated
from jaxsurv.numerics.kernels import portable
from jaxsurv.numerics.layout import Layout
from jaxsurv.numerics.quadrature import TAIL_DEPTHS, Panels, cut
from jaxsurv.numerics.threads import parallel_map

# Every block has room for this many panels, so that a few kernels serve all data.
BLOCK_PANELS = 2200
MAX_PANELS_PER_ROW = 64
# A tail near the parameters starts from fewer panels, and stops where what is left is this share
# of the tolerance.
_FEWER_DEPTHS, _NEGLIGIBLE = np.array([4096.0, 512, 96, 40, 18, 8, 3, 0]), 1e-4
_BATCH_ROWS, _BATCH_PANELS = 2000, 4400

# measure(rows, panels) gives [2, panels]: each one's error and share, relative to its integral.
Measure = Callable[[Rows, Panels], Floats]


def choose_panels(
    params: Floats,
    hazards: Hazards,
    rows: Rows,
    onsets: Onsets,
    wide: bool,
    tolerance: float = TOLERANCE,
    on_host: bool = False,
) -> Panels:
    """Cut each row's interval at the breaks, and bisect its panels until they are accurate.

    If they are for a `wide` region around `params`, their tails keep their full depth. A compiled
    kernel judges them, unless the job is so small that it stays `on_host`.
    """
    coordinates = by_hazard(hazards, (embedding(hazards, len(params)) @ params)[None])
    measure = functools.partial(_measured, coordinates, hazards, on_host)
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


def dealt_rows(rows: Rows, layout: Layout, block: int) -> Rows:
    """One block of them. Its padding has no onset."""
    part = jax.tree.map(functools.partial(layout.deal, block=block), rows)
    return part._replace(has_onset=layout.deal(rows.has_onset, block, False))


def deal(
    rows: Rows, onsets: Onsets, panels: Panels, layout: Layout | None = None, snugly: bool = False
) -> tuple[Layout, Iterator[tuple[Rows, OwnPanels]]]:
    """The rows in blocks with their panels; by default as few as have room for them.

    Blocks that no compiled code will see may be dealt `snugly`, with no room to spare.
    """
    count, size = len(rows.ill), BLOCK_PANELS

    def fullest(blocks: int) -> int:
        return int(np.bincount(panels.owner % blocks).max(initial=1))

    if layout is None and accelerated():
        layout = Layout.of(count, OWN_COST / 2)
        size = snug(fullest(layout.blocks))
    elif layout is None:
        blocks = math.ceil(max(count, len(panels.owner)) / size)
        while fullest(blocks) > size and blocks < count and not snugly:
            blocks += 1 + blocks // 40
        blocks = min(blocks, count)
        filled = -(-count // blocks)
        layout = Layout(count, blocks, filled if snugly else bucket(filled, 128))
    size = fullest(layout.blocks) if snugly else max(-(-fullest(layout.blocks) // 200) * 200, size)
    place, home = np.divmod(panels.owner, layout.blocks)
    order, open_end = np.argsort(home, kind="stable"), _open_ends(panels, onsets)
    ends = np.searchsorted(home[order], np.arange(layout.blocks + 1))

    def block(b: int) -> tuple[Rows, OwnPanels]:
        own, part = order[ends[b] : ends[b + 1]], dealt_rows(rows, layout, b)
        some = Panels(panels.lower[own], panels.upper[own], place[own])
        return part, _padded(some, open_end[own], size, part)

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


def _measured(
    coordinates: list[Floats], hazards: Hazards, on_host: bool, rows: Rows, panels: Panels
) -> Floats:
    """A `Measure`, with no row divided between two calls."""
    parts, first, room = [np.zeros((2, 0))], 0, _BATCH_PANELS if hazards.on_basis else BLOCK_PANELS
    if accelerated():  # a few sizes serve the ever fewer panels of later turns
        room *= 4 ** max(math.ceil(math.log(max(len(panels.owner), 1) / room, 4)), 0)
    placed = rows if on_host else jax.device_put(rows)
    while first < len(panels.owner):
        stop = first + room
        if stop < len(panels.owner):
            stop = int(np.searchsorted(panels.owner, panels.owner[stop]))
        some = _some(panels, slice(first, stop))
        size = len(some.owner) if on_host and hazards.on_basis else room
        rule = _padded(some, np.zeros(len(some.owner)), size, rows)
        with np.errstate(all="ignore"):
            points = _points(hazards.from_onset, placed, rule)
            each = zip(hazards.laws, coordinates, points, strict=True)
            tables = [
                tabulate(law, own, at.design, at.log_time, in_spans=True) for law, own, at in each
            ]
            judged = _judged(hazards.from_onset, placed, rule, points, tables)
        parts.append(np.asarray(judged)[:, : len(some.owner)])
        first = stop
    return np.hstack(parts)


_points = portable(0)(onset_points)


@portable(0)
def _judged(
    from_onset: bool, rows: Rows, rule: OwnPanels, points: list[Points], tables: list[Table]
) -> Array:
    values = own_integrand(from_onset, rows, rule, points, tables)[1]
    error, share = rule.missed(values)[0] * rule.widths, OWN.weights @ values[0] * rule.widths
    totals = rule.at_nodes(rule.per_row(share, len(rows.ill)))
    return namespace(values).stack([error / totals, share / totals])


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
