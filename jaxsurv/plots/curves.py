"""Kaplan-Meier, Aalen-Johansen and Turnbull curves."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxsurv.arguments import choose
from jaxsurv.errors import DataError
from jaxsurv.nonparametric.curves import Curve
from jaxsurv.nonparametric.turnbull import Turnbull
from jaxsurv.plots import style
from jaxsurv.plots.at_risk import draw_at_risk, read_at_risk
from jaxsurv.plots.legends import add_legend
from jaxsurv.plots.pen import Pen, shading
from jaxsurv.plots.room import finish
from jaxsurv.plots.traces import Trace, curve_traces, of_cause, read_times

TITLES = {
    "survival": "Survival probability",
    "cif": "Cumulative incidence",
    "cumulative_hazard": "Cumulative hazard",
    "hazard": "Hazard",
}


def draw_curve(
    curve: Curve,
    ax: Axes,
    what: str | None = None,
    times: Any = None,
    start: float | None = None,
    cause: Hashable = None,
    level: float | None = None,
    bands: bool | None = None,
    at_risk: Any = True,
    labels: Any = None,
    colors: Any = None,
) -> None:
    """Each group's steps, with bands and the numbers at risk."""
    what = what or curve.outline.usual
    choose(what, estimands(curve), "plot")
    times = read_times(times)
    traces = of_cause(curve_traces(curve, what, times, start, band_level(level, bands)), cause)
    require_bands(traces, level, bands)
    names = style.renamed(style.row_names(curve.outline.labels), labels)
    pen = Pen(ax, traces, names, colors, style.cause_name)
    at = read_at_risk(at_risk, min(trace.time[0] for trace in traces))

    for trace in traces:
        pen.draw(trace)
    title = TITLES[what] + f" ({style.cause_name(traces[0].part)})" * (cause is not None)
    cutoffs = {last for _, last in curve.outline.windows}
    if min(cutoffs) < np.inf:
        which = f"{min(cutoffs):g}" if len(cutoffs) == 1 else "the group's last cutoff"
        title += f"\namong those with an event by {which}"
    pen.frame(what, title, at)
    if at is not None or at_risk:
        draw_at_risk(ax, curve.outline.groups, curve.outline.origins(start), names, pen.of_rows, at)
    add_legend(ax, [*pen.keys(), *shading(traces, level, "CI")])
    finish(ax)


def band_level(level: float | None, bands: bool | None) -> float | None:
    """That of the bands, or None for no bands."""
    if bands is False and level is not None:
        raise DataError("level= is that of the bands; leave it out, or bands=False.")
    return None if bands is False else level or 0.95


def require_bands(traces: Sequence[Trace], level: float | None, bands: bool | None) -> None:
    """Refuse options for bands that cannot be drawn."""
    if (bands or level) and all(trace.band is None for trace in traces):
        raise DataError(
            "This estimate has no bands, as after bootstrap=0; leave out bands= and level=."
        )


def estimands(curve: Curve) -> list[str]:
    """What can be drawn of it."""
    hazard = ["cumulative_hazard"] * (not isinstance(curve, Turnbull))
    return ["survival", "cif", *hazard, *["states"] * bool(curve.outline.causes)]
