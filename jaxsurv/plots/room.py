"""Getting along with a caller's other axes: shared scales, and room for what stands outside."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from jaxsurv.errors import DataError

_PAD, _TITLE = 4, 20  # points


def size(ax: Axes) -> tuple[float, float]:
    """The width and height of the axes, in points."""
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def set_limits(ax: Axes, axis: str, first: float, last: float) -> None:
    """Of the "x" or "y" axis, widened so as to cut nothing from axes that share it."""
    limits = [first, last]
    if _in_use_beside(ax, axis):
        limits += getattr(ax, f"get_{axis}lim")()
    ax.set(**{f"{axis}lim": (min(limits), max(limits))[:: 1 if first < last else -1]})


def name_places(ax: Axes, axis: str, names: list[str]) -> None:
    """Label 0, 1, 2 and so on, unless that would rename what is already drawn there."""
    own = getattr(ax, f"{axis}axis")
    present = own.get_major_formatter().format_ticks(own.get_majorticklocs())
    if (ax.has_data() or _in_use_beside(ax, axis)) and present != names:
        raise DataError(f"The {axis} axis already stands for something else; give axes of its own.")
    own.set_ticks(range(len(names)), names)


def _in_use_beside(ax: Axes, axis: str) -> bool:
    siblings = getattr(ax, f"get_shared_{axis}_axes")().get_siblings(ax)
    return any(other.has_data() for other in siblings if other is not ax)


def finish(ax: Axes) -> None:
    """Open the frame, and keep what stands around the axes clear of the neighbours."""
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_axes_locator() is None:
        ax.set_axes_locator(_Inset(ax))


class _Inset:
    """Shrinks the axes within their own place as they are drawn, if no layout engine is at work."""

    def __init__(self, ax: Axes) -> None:
        self.ax = ax

    def get_subplotspec(self) -> Any:
        """`tight_layout` asks a locator for this."""
        return self.ax.get_subplotspec()

    def __call__(self, ax: Any, renderer: Any) -> Bbox:
        place, figure = ax.get_position(original=True), ax.figure
        if figure.figure.get_layout_engine() is not None:
            return place
        parts = [ax.xaxis, ax.yaxis, *ax.texts, ax.get_legend()]
        boxes = [part.get_tightbbox(renderer) for part in parts if part and part.get_visible()]
        whole = Bbox.union([ax.bbox, *(box for box in boxes if box and box.width > 1)])
        own, inwards = place.transformed(figure.transSubfigure), np.array([1, 1, -1, -1])
        needed = (ax.bbox.extents - whole.extents) * inwards + _PAD * figure.dpi / 72
        inset = np.maximum(needed - _free(ax, own), 0)
        # Axes that share a scale with those in their column or row must stay in line with them.
        for k, group in enumerate([ax.get_shared_x_axes(), ax.get_shared_y_axes()]):
            others = [each for each in group.get_siblings(ax) if each is not ax]
            boxes = [each.get_position(original=True) for each in others]
            if any(box.bounds == place.bounds for box in boxes):
                return place
            if any(box.p0[k] == place.p0[k] for box in boxes):
                inset[k::2] = 0
        inset *= np.tile(np.minimum(0.75 * own.size / np.maximum(inset[:2] + inset[2:], 1), 1), 2)
        inner = Bbox.from_extents(*(own.extents + inset * inwards))
        return inner.transformed(figure.transSubfigure.inverted())


def _free(ax: Any, own: Any) -> np.ndarray:
    """The pixels to the left, below, to the right and above that these axes may write in."""
    figure = ax.figure
    free = np.abs(own.extents - figure.bbox.extents)
    for other in figure.axes:
        box = other.get_position(original=True).transformed(figure.transSubfigure)
        if box.y0 < own.y1 and box.y1 > own.y0:
            if box.x1 <= own.x0:
                free[0] = min(free[0], own.x0 - box.x1)
            if box.x0 >= own.x1:  # that gap is for the neighbour's own labels
                free[2] = _PAD * figure.dpi / 72
        elif box.x0 < own.x1 and box.x1 > own.x0 and box.y1 <= own.y0:
            free[1] = min(free[1], max(own.y0 - box.y1 - _TITLE * figure.dpi / 72, 0))
    return free
