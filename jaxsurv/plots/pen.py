"""How traces are drawn: lines, bands and boxes, their keys, and the frame around them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Floats
from jaxsurv.plots import style
from jaxsurv.plots.legends import Key
from jaxsurv.plots.room import set_limits
from jaxsurv.plots.style import DASHES, GREY, literal
from jaxsurv.plots.traces import Trace

_HATCH = "//////"


def mark_end(ax: Axes, traces: Sequence[Trace], end: float) -> list[Key]:
    """A line where a model's curves turn into extrapolation, if they do."""
    if max(trace.time[-1] for trace in traces) <= end * (1 + 1e-9):
        return []
    return [(ax.axvline(end, color=GREY, linewidth=0.9, linestyle=":"), "End of follow-up")]


def condition(origin: float) -> str:
    """The second line of the label of an estimate that starts after 0."""
    return f"\ngiven no event by {origin:g}" * bool(origin)


class Pen:
    """Rows differ by colour and parts by dashes. The parts of a lone row differ by both."""

    def __init__(
        self,
        ax: Axes,
        traces: Sequence[Trace],
        names: Sequence[str],
        colors: Any,
        part_name: Callable[[str], str],
        conditional: bool = True,
    ) -> None:
        self.ax, self.part_name = ax, part_name
        self.earlier = ax.get_ylabel() if any(line.get_gid() for line in ax.lines) else ""
        self.parts = list(dict.fromkeys(trace.part for trace in traces))
        self.by_part = len(names) == 1 and len(self.parts) > 1
        if not self.by_part and len(self.parts) > len(DASHES):
            raise DataError("There are too many causes to draw by group; choose one with cause=.")
        self.colours = style.colours(ax, len(self.parts if self.by_part else names), colors)
        self.of_rows = [GREY] if self.by_part else self.colours
        origins = {trace.row: trace.origin * conditional for trace in traces}
        common = len(set(origins.values())) == 1
        self.condition = condition(origins[0]) if common else "\ngiven no event at the start"
        self.names = [
            name if common else f"{name} (from {origins[k]:g})" for k, name in enumerate(names)
        ]

    def draw(self, trace: Trace, faint: bool = False) -> None:
        """A `faint` trace lies beneath the others, and has a thin line."""
        ax, k = self.ax, self.parts.index(trace.part)
        colour = self.colours[k if self.by_part else trace.row]
        if trace.band is not None:
            ax.fill_between(*trace.band, color=colour, alpha=0.15, linewidth=0, gid="band")
        if len(trace.boxes):
            corners = trace.boxes[:, [[0, 2], [1, 2], [1, 3], [0, 3]]]
            edge = to_rgba(colour, 0.55 if faint else 1)
            boxes = PolyCollection(list(corners), facecolors="none", edgecolors=edge, hatch=_HATCH)
            boxes.set(linewidth=0.7, gid="undetermined", zorder=1.5)
            ax.add_collection(boxes)
        part = [self.part_name(trace.part)] if trace.part else []
        ax.plot(
            trace.time,
            trace.estimate,
            color=colour,
            linestyle=DASHES[k % len(DASHES)],
            linewidth=0.9 if faint else 1.6,
            alpha=0.8 if faint else None,
            drawstyle="steps-post" if trace.stepped else "default",
            label="" if faint else literal(", ".join(filter(None, [self.names[trace.row], *part]))),
            gid="beneath" if faint else "estimate",
        )

    def keys(self) -> list[Key]:
        """For the legend."""
        rows = zip(self.of_rows, self.names, strict=True)
        keys: list[Key] = [
            (Line2D([], [], color=colour, linestyle="" if self.by_part else "-"), name)
            for colour, name in rows
        ]
        for k, part in enumerate(self.parts if len(self.parts) > 1 else []):
            colour, dashes = self.colours[k] if self.by_part else GREY, DASHES[k % len(DASHES)]
            keys.append((Line2D([], [], color=colour, linestyle=dashes), self.part_name(part)))
        return keys

    def frame(self, what: str, title: str, at: Floats | None) -> None:
        """Labels, and limits that hold whatever else is on the axes."""
        ax, title = self.ax, literal(title + self.condition)
        if self.earlier:  # curves that are there already keep their meaning
            title = (
                self.earlier if title in self.earlier.split(";\n") else f"{self.earlier};\n{title}"
            )
        first, last = ax.dataLim.intervalx
        last = last if at is None else max(last, at[-1])
        ax.set(xlabel="Time", ylabel=title)
        set_limits(ax, "x", first, last + 0.02 * (last - first))
        top = ax.dataLim.y1
        if what.endswith("hazard"):  # a band can be vast where few are at risk
            heights = np.hstack([line.get_ydata() for line in ax.lines if line.get_gid()])
            top = min(top, 2 * heights[np.isfinite(heights)].max(initial=0))
        top = 1 if what in ("survival", "event_free") or not 0 < top < np.inf else top
        set_limits(ax, "y", -0.01 * top, 1.03 * top)


def shading(traces: Sequence[Trace], level: float | None, kind: str) -> list[Key]:
    """The keys of any bands, which are of this `kind` of interval, and of any boxes."""
    keys: list[Key] = []
    if any(trace.band is not None for trace in traces):
        text = f"{style.percent(level or 0.95)} pointwise {kind}"
        keys.append((Patch(color=GREY, alpha=0.2, linewidth=0), text))
    if any(len(trace.boxes) for trace in traces):
        box = Patch(facecolor="none", edgecolor=GREY, hatch=_HATCH, linewidth=0.7)
        keys.append((box, "Undetermined"))
    return keys
