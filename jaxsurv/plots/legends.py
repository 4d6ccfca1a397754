"""Legends that hide nothing, and show each label as it is."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox, ScaledTranslation

from jaxsurv.plots.style import literal

Key = tuple[Artist, str]
_CORNERS = {
    "upper right": (1, 1),
    "upper left": (0, 1),
    "lower left": (0, 0),
    "lower right": (1, 0),
}


def add_legend(ax: Axes, keys: Sequence[Key], outside: bool = False) -> None:
    """Add to the axes' legend. It goes in a corner that is clear, or else outside them."""
    earlier: dict[str, Any] = {}
    if (old := ax.get_legend()) is not None:
        earlier = dict(
            zip((t.get_text() for t in old.get_texts()), old.legend_handles, strict=True)
        )
    pairs = [(literal(text), key) for key, text in keys if text and literal(text) not in earlier]
    if not (pairs := [*earlier.items(), *pairs]):
        return
    # Texts are set afterwards, since a label that begins with an underscore would be left out.
    handles, blanks = [key for _, key in pairs], ["-"] * len(pairs)
    legend = ax.legend(handles, blanks, fontsize="small", frameon=False, loc="upper left")
    for text, (label, _) in zip(legend.get_texts(), pairs, strict=True):
        text.set_text(label)
    size = np.divide(legend.get_window_extent().size, ax.bbox.size)
    if not outside and (corner := _clear_corner(ax, size)):
        legend.set_loc(corner)
    elif size[0] < 0.6:
        legend.set_bbox_to_anchor((1, 1))
    else:  # to the right, it would squeeze the axes flat
        depth = min([-22, *(text.xyann[1] for text in ax.texts if isinstance(text, Annotation))])
        below = ScaledTranslation(0, (depth - 12) / 72, ax.figure.dpi_scale_trans)
        legend.set_bbox_to_anchor((0, 0), ax.transAxes + below)


def _clear_corner(ax: Any, size: Any) -> Any:
    """One free of lines, and if possible of bands too, for a legend of this share of the axes."""
    ax.autoscale_view()
    lines: list[Any] = []
    bands: list[Any] = []
    for artist in [*ax.lines, *ax.collections]:
        paths = artist.get_paths() if artist in ax.collections else [artist.get_path()]
        move = artist.get_transform() - ax.transAxes
        for path in paths:
            own = bands if artist.get_gid() == "band" else lines
            own.append((move.transform_path(path), own is bands))
    # A layout may yet shrink the axes, to make room for what stands outside them.
    for slack, paths in [(1.35, lines + bands), (1.35, lines), (1.15, lines + bands)]:
        room = slack * size + 0.02
        for name, corner in _CORNERS.items() if room.max() < 1 else ():
            x, y = corner * (1 - room)
            box = Bbox.from_bounds(x, y, *room)
            if not any(path.intersects_bbox(box, filled) for path, filled in paths):
                return name
    return None
