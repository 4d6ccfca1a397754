"""State probabilities, stacked."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxsurv.arguments import check_start
from jaxsurv.data.table import Table
from jaxsurv.errors import DataError
from jaxsurv.nonparametric.curves import Curve
from jaxsurv.numerics.arrays import Floats
from jaxsurv.plots import style
from jaxsurv.plots.legends import Key, add_legend
from jaxsurv.plots.pen import condition, mark_end
from jaxsurv.plots.room import finish, set_limits
from jaxsurv.plots.traces import Trace, curve_traces, model_traces, read_rows, read_times

_STATES = {"dead": "Dead", "ill": "Alive and ill", "event_free": "Alive and healthy"}
_NO_STATES = 'States are for competing risks or illness and death; use what="survival".'


def draw_states(
    result: Any,
    ax: Axes,
    newdata: Any = None,
    average: bool | None = None,
    times: Any = None,
    start: float | None = None,
    labels: Any = None,
    colors: Any = None,
) -> None:
    """From the bottom: each cause, or dead and then ill; and those free of events on top."""
    check_start(start)
    if isinstance(result, Curve):
        if newdata is not None or average is not None:
            raise DataError("A curve has no covariates; leave out newdata= and average=.")
        traces, whose = _of_curve(result, read_times(times), start)
    else:
        traces, whose = _of_model(result, newdata, average, read_times(times), start)
    names, layers = [style.cause_name(t.part) for t in traces], [t.estimate for t in traces]
    if isinstance(result, Curve) or result.outline.kind == "cause":
        names, layers = [*names, "Event-free"], [*layers, 1 - np.sum(layers, axis=0)]
    else:
        names = [_STATES[trace.part] for trace in traces]
    end = np.inf if isinstance(result, Curve) else result.outline.end
    stack(ax, traces, layers, names, whose, condition(traces[0].origin), end, labels, colors)


def stack(
    ax: Axes,
    traces: list[Trace],
    layers: list[Floats],
    names: list[str],
    whose: str,
    given: str,
    end: float,
    labels: Any,
    colors: Any,
) -> None:
    """The `layers` from the bottom, at the times of the traces. `given` ends the label."""
    names = style.renamed(names, labels)
    if colors is None:
        colors = [*style.colours(ax, len(layers) - 1), "0.9"]
    colours, first = style.colours(ax, len(layers), colors), traces[0]

    areas = ax.stackplot(
        first.time,
        layers,
        labels=[style.literal(name) for name in names],
        colors=colours,
        step="post" if first.stepped else None,
        linewidth=0,
    )
    ax.set(xlabel="Time", ylim=(0, 1))
    set_limits(ax, "x", first.time[0], first.time[-1])
    ax.set_ylabel("Probability, stacked" + style.literal(given))
    if whose:
        ax.set_title(style.literal(whose), fontsize="medium")
    keys: list[Key] = [*zip(areas[::-1], names[::-1], strict=True)]
    keys += mark_end(ax, traces, end)
    add_legend(ax, keys, outside=True)
    finish(ax)


def _of_curve(curve: Curve, times: Any, start: float | None) -> tuple[list[Trace], str]:
    if not curve.outline.causes:
        raise DataError(_NO_STATES)
    if len(curve.outline.labels) > 1:
        raise DataError("A stack shows one group; make a curve of each, and give each its axes.")
    return curve_traces(curve, "cif", times, start, None), style.row_names(curve.outline.labels)[0]


def _of_model(
    model: Any, newdata: Any, average: bool | None, times: Any, start: float | None
) -> tuple[list[Trace], str]:
    form = model.outline
    if form.kind == "event":
        raise DataError(_NO_STATES)
    newdata, average = read_rows(model, newdata, average)
    if newdata is not None and len(newdata) > 1 and not average:
        raise DataError("A stack shows one row of newdata; give each its axes, or average=True.")
    what, origin = "cif" if form.causes else "states", form.earliest if start is None else start
    traces = model_traces(model, what, newdata, average, [origin], times, None)
    if average or newdata is None:
        whose = "Standardised" * average
    else:
        whose = style.row_names(Table(newdata).columns(form.variables))[0]
    return traces if form.causes else traces[::-1], whose
