"""The numbers at risk under a curve."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.text import Annotation
from matplotlib.ticker import MaxNLocator

from jaxsurv.arguments import as_times
from jaxsurv.data.ties import TIED
from jaxsurv.errors import DataError
from jaxsurv.nonparametric.kernels.ranked import Ranked
from jaxsurv.numerics.arrays import Floats
from jaxsurv.plots.room import size
from jaxsurv.plots.style import literal

_GID = "at risk"


def read_at_risk(at_risk: Any, first: float) -> Floats | None:
    """The times that the caller chose, if any."""
    if at_risk is None or isinstance(at_risk, bool | np.bool_):
        return None
    try:
        at = np.unique(as_times(at_risk))
    except DataError:
        raise DataError(f"at_risk must be True, False or some times; got {at_risk!r}.") from None
    if at[0] < first:
        raise DataError(f"at_risk has the time {at[0]:g}, before the plot starts at {first:g}.")
    return at


def draw_at_risk(
    ax: Axes,
    groups: Sequence[Ranked],
    origins: Sequence[float],
    names: Sequence[str],
    colours: Sequence[Any],
    at: Floats | None,
) -> None:
    """A row for each group, under the axis's label and under any earlier table."""
    font = FontProperties(size="small").get_size_in_points()
    digit, line = 0.64 * font, 1.35 * font
    earlier = [text for text in ax.texts if isinstance(text, Annotation) and text.get_gid() == _GID]
    sharing = ax.get_shared_x_axes().get_siblings(ax)
    if at is None and any(text.get_gid() == _GID for each in sharing for text in each.texts):
        at = np.asarray(ax.get_xticks())  # another table stands under these
    if at is None:
        widest = digit * (len(f"{max(seen.weights.sum() for seen in groups):,.0f}") + 2)
        at = _ticks(*ax.get_xlim(), int(np.clip(0.75 * size(ax)[0] / widest, 2, 9)))
        first = ax.get_xlim()[0]
        if set(origins) == {first} and len(at) > 1:  # a reader wants the number at the start
            at = np.r_[first, at[at > first + 0.6 * (at[1] - at[0])]]
    ax.set_xticks(at)
    ax.xaxis.set_major_formatter("{x:g}")
    rows = [
        [f"{seen.at_risk(time, origin):,}" for time in at]
        for seen, origin in zip(groups, origins, strict=True)
    ]

    def write(text: str, y: float, time: float | None = None, x: float = 0, **style: Any) -> None:
        anchor = ax.transAxes if time is None else ax.get_xaxis_transform()
        made = ax.annotate(
            text, (time or 0, 0), (x, y), anchor, "offset points", va="top", size=font, **style
        )
        made.set(gid=_GID, annotation_clip=time is not None)  # it goes if the axis is cut short

    tick: Any = ax.xaxis.get_major_ticks()[0]
    y = -(tick.label1.get_fontsize() + ax.xaxis.label.get_fontsize() + 18)
    y = min([y, *(text.xyann[1] - line for text in earlier)])
    exact = all(((seen.left == seen.right) | ~seen.event).all() for seen in groups)
    indent = -digit * max(len(row[0]) for row in rows) / 2
    heading = "Number at risk" if exact else "Number known to be event-free"
    if heading not in [text.get_text() for text in earlier]:
        write(heading, y, x=indent, weight="bold")
        y -= line
    # A long name goes above its numbers, and not beside them.
    wide = digit * max(map(len, names)) > max(0.3 * size(ax)[0], 12 * digit)
    for row, name, colour in zip(rows, names, colours, strict=True):
        if name and wide:
            write(literal(name), y, x=indent, color=colour)
            y -= line
        elif name:
            write(literal(name), y, x=indent - font, ha="right", color=colour)
        for time, count in zip(at, row, strict=True):
            write(count, y, time, ha="center", color=colour if len(rows) > 1 or earlier else None)
        y -= line


def _ticks(first: float, last: float, most: int) -> Floats:
    at = np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(first, last))
    return at[(at >= first * (1 - TIED)) & (at <= last * (1 + TIED))]
