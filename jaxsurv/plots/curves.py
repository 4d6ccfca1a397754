"""Curves against time: a nonparametric estimate, or a model's, which may lie over one."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxsurv.data.table import Table, choose, describe
from jaxsurv.errors import DataError
from jaxsurv.estimators.nonparametric.curves import Curve
from jaxsurv.estimators.nonparametric.turnbull import Turnbull
from jaxsurv.estimators.posterior import Posterior
from jaxsurv.numerics.arrays import Floats
from jaxsurv.plots import style
from jaxsurv.plots.at_risk import draw_at_risk, read_at_risk
from jaxsurv.plots.room import finish
from jaxsurv.plots.style import DASHES, GREY, Key, literal
from jaxsurv.plots.traces import (
    Form,
    Trace,
    curve_traces,
    groups_of,
    model_traces,
    of_cause,
    origins_of,
    read_rows,
    read_start,
    read_times,
)

_RATES = {"cumulative_hazard": "Cumulative hazard", "hazard": "Hazard"}
_OF_EVENTS = {"survival": "Survival probability", "cif": "Cumulative incidence", **_RATES}
_OF_ILLNESS = _OF_EVENTS | {
    "cif": "Cumulative incidence of illness",
    "event_free": "Probability alive and healthy",
    "ill": "Probability alive and ill",
    "dead": "Probability of death",
}
_TRANSITIONS = {"01": "Healthy to ill", "02": "Healthy to dead", "12": "Ill to dead"}
_MOST_CURVES, _HATCH = 20, "//////"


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
    what = what or ("cif" if curve._records.causes else "survival")
    choose(what, _known(curve), "plot")
    times = read_times(times)
    traces = of_cause(curve_traces(curve, what, times, start, _level(level, bands)), cause)
    _require_bands(traces, level, bands)
    names = style.renamed(style.row_names(curve._records.labels), labels)
    pen = _Pen(ax, traces, names, colors, lambda part: f"Cause {part}")
    at = read_at_risk(at_risk, min(trace.time[0] for trace in traces))

    for trace in traces:
        pen.draw(trace)
    title = _OF_EVENTS[what] + f", cause {traces[0].part}" * (cause is not None)
    cutoffs = {last for _, last in curve._windows}
    if min(cutoffs) < np.inf:
        which = f"{min(cutoffs):g}" if len(cutoffs) == 1 else "the group's last cutoff"
        title += f"\namong those with an event by {which}"
    _frame(ax, what, title + pen.condition, traces, at)
    if at is not None or at_risk:
        draw_at_risk(ax, groups_of(curve), origins_of(curve, start), names, pen.of_rows, at)
    style.legend(ax, [*pen.keys(), *_shading(traces, level, "confidence")])
    finish(ax)


def draw_model(
    model: Any,
    ax: Axes,
    what: str | None = None,
    newdata: Any = None,
    average: bool | None = None,
    times: Any = None,
    start: float | None = None,
    cause: Hashable = None,
    over: Curve | None = None,
    level: float | None = None,
    bands: bool | None = None,
    at_risk: Any = None,
    labels: Any = None,
    colors: Any = None,
) -> None:
    """The prediction for each row with its band, and any nonparametric curve beneath."""
    form, times = Form.of(model), read_times(times)
    what = what or ("survival" if form.kind == "event" else "cif")
    titles = _OF_ILLNESS if form.kind == "transition" else _OF_EVENTS
    choose(what, [*titles, "states", "forest"], "plot")
    read_start(start)
    if what == "hazard" and start is not None:
        raise DataError("A hazard does not depend on start; leave it out, or give times.")
    beneath: list[Trace] = []
    if over is not None:
        twin = _twin(form, what, over, start, cause)
        if start is None and min(origins_of(over, None)) < form.earliest:
            start = form.earliest
        beneath = of_cause(curve_traces(over, twin, times, start, None), cause)
        groups = over._records.labels
        if newdata is None and not average and form.variables and {*form.variables} <= {*groups}:
            newdata = groups
    elif at_risk is not None and at_risk is not False:
        raise DataError("Numbers at risk come from a curve; give one as over=.")
    newdata, average = read_rows(model, newdata, average)
    names = _row_names(form, newdata, average, over)
    origins = [form.earliest if start is None else start] * len(names)
    places: list[int] = []
    if over is not None:
        places, origins, others = _pair(over, None if average else newdata, len(names), start)
        names += others
        beneath = [trace._replace(row=places[trace.row]) for trace in beneath]
    if len(names) > _MOST_CURVES:
        raise DataError(f"That is {len(names)} curves; give at most {_MOST_CURVES}, or average.")

    traces = model_traces(model, what, newdata, average, origins, times, _level(level, bands))
    if form.kind == "transition" and what == "cif" and beneath:  # the cause is the curve's
        beneath = [trace._replace(part="") for trace in beneath]
    else:
        traces = of_cause(traces, cause)
    _require_bands(traces, level, bands)
    names, every = style.renamed(names, labels), [*traces, *beneath]
    part_name = _TRANSITIONS.__getitem__ if form.kind == "transition" else "Cause {}".format
    pen = _Pen(ax, every, names, colors, part_name, conditional=what != "hazard")
    at = read_at_risk(at_risk, min(trace.time[0] for trace in every))

    for trace in beneath:
        pen.draw(trace, faint=True)
    for trace in traces:
        pen.draw(trace)
    title = titles[what]
    if cause is not None and traces[0].part:
        title += f", {part_name(traces[0].part).lower()[:1]}{part_name(traces[0].part)[1:]}"
    _frame(ax, what, title + pen.condition, every, at)
    keys = pen.keys()
    if over is not None:
        keys += [(Line2D([], [], color=GREY, linewidth=1.8), "Model")]
        keys += [(Line2D([], [], color=GREY, linewidth=0.9, alpha=0.8), _estimator(over))]
        if at is not None or at_risk is None or at_risk:
            own = [names[k] for k in places], [pen.of_rows[k] for k in places]
            draw_at_risk(ax, groups_of(over), origins_of(over, start), *own, at)
    keys += _shading(every, level, "credible" if isinstance(model, Posterior) else "confidence")
    style.legend(ax, [*keys, *mark_end(ax, traces, form.end)])
    finish(ax)


def mark_end(ax: Axes, traces: Sequence[Trace], end: float) -> list[Key]:
    """A line where a model's curves turn into extrapolation, if they do."""
    if max(trace.time[-1] for trace in traces) <= end * (1 + 1e-9):
        return []
    return [(ax.axvline(end, color=GREY, linewidth=0.9, linestyle=":"), "End of follow-up")]


def condition(origin: float) -> str:
    """The second line of the label of an estimate that starts after 0."""
    return f"\ngiven no event by {origin:g}" * bool(origin)


class _Pen:
    """Rows differ by colour and parts by dashes. The parts of a lone row differ by both."""

    def __init__(
        self,
        ax: Axes,
        traces: Sequence[Trace],
        names: Sequence[str],
        colors: Any,
        part_name: Any,
        conditional: bool = True,
    ) -> None:
        self.ax, self.part_name = ax, part_name
        self.parts = list(dict.fromkeys(trace.part for trace in traces))
        self.by_part = len(names) == 1 and len(self.parts) > 1
        if not self.by_part and len(self.parts) > len(DASHES):
            raise DataError("There are too many causes to draw by group; choose one with cause=.")
        self.colours = style.colours(ax, len(self.parts if self.by_part else names), colors)
        self.of_rows = [GREY] if self.by_part else self.colours
        origins = {trace.row: trace.origin * conditional for trace in traces}
        common = len(set(origins.values())) == 1
        self.condition = condition(origins[0]) if common else "\ngiven no event by the first entry"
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
            linewidth=0.9 if faint else 1.8 if not trace.stepped else 1.5,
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


def _frame(ax: Axes, what: str, title: str, traces: Sequence[Trace], at: Floats | None) -> None:
    """Labels, and limits that hold whatever else is on the axes."""
    first, last = ax.dataLim.intervalx
    last = last if at is None else max(last, at[-1])
    ax.set(xlabel="Time", ylabel=literal(title), xlim=(first, last + 0.02 * (last - first)))
    top = ax.dataLim.y1
    if what in _RATES:  # a band can be vast where few are at risk
        highest = max(np.nanmax(line.get_ydata()) for line in ax.lines if line.get_gid())
        top = min(top, 2 * highest)
    top = 1 if what in ("survival", "event_free") or not 0 < top < np.inf else top
    ax.set_ylim(-0.01 * top, 1.03 * top)


def _shading(traces: Sequence[Trace], level: float | None, kind: str) -> list[Key]:
    keys: list[Key] = []
    if any(trace.band is not None for trace in traces):
        text = f"{style.percent(level or 0.95)} pointwise {'CI' if kind == 'confidence' else 'CrI'}"
        keys.append((Patch(color=GREY, alpha=0.2, linewidth=0), text))
    if any(len(trace.boxes) for trace in traces):
        box = Patch(facecolor="none", edgecolor=GREY, hatch=_HATCH, linewidth=0.7)
        keys.append((box, "Undetermined"))
    return keys


def _level(level: float | None, bands: bool | None) -> float | None:
    if bands is False and level is not None:
        raise DataError("level= is that of the bands; leave it out, or bands=False.")
    return None if bands is False else level or 0.95


def _require_bands(traces: Sequence[Trace], level: float | None, bands: bool | None) -> None:
    if (bands or level) and all(trace.band is None for trace in traces):
        raise DataError(
            "This estimate has no bands, as after bootstrap=0; leave out bands= and level=."
        )


def _known(curve: Curve) -> list[str]:
    hazard = ["cumulative_hazard"] * (not isinstance(curve, Turnbull))
    return ["survival", "cif", *hazard, *["states"] * bool(curve._records.causes)]


def _estimator(curve: Curve) -> str:
    if isinstance(curve, Turnbull):
        return "Turnbull"
    return "Aalen-Johansen" if curve._records.causes else "Kaplan-Meier"


def _twin(form: Form, what: str, over: Any, start: float | None, cause: Hashable) -> str:
    """What the curve calls the model's `what`. One that estimates something else is refused."""
    if not isinstance(over, Curve):
        raise DataError("over must be the result of kaplan_meier, aalen_johansen or turnbull.")
    if min(last for _, last in over._windows) < np.inf:
        raise DataError(
            "Under right truncation the curve is for those with an event by the cutoff, and the "
            "model's is for everyone, so they cannot be compared; draw them apart."
        )
    causes = over._records.causes
    if form.kind != "transition":
        if what not in _known(over):
            raise DataError(f"A {_estimator(over)} curve has no {what}; leave over= out.")
        if causes != form.causes and (what != "survival" or causes):
            ours, theirs = (", ".join(each) or "none" for each in (form.causes, causes))
            raise DataError(
                f"The model's competing causes ({ours}) are not the curve's ({theirs}); make both "
                "from the same outcome."
            )
        return what
    if what == "event_free" or (what == "cif" and causes and cause is not None):
        return "survival" if what == "event_free" else "cif"
    if what in ("survival", "dead") and not causes:
        if (start or 0) > min(origins_of(over, None)):
            raise DataError(
                "From a later start the model is for those healthy then, and the curve for those "
                "alive, so they cannot be compared; leave start= out."
            )
        return "survival" if what == "survival" else "cif"
    raise DataError(
        f'This curve does not estimate an illness-death model\'s {what!r}. Draw "cif" over an '
        'Aalen-Johansen curve, with cause= naming the illness; "survival" or "dead" over a curve '
        'of deaths; or "event_free" over one of first events.'
    )


def _row_names(
    form: Form, newdata: pd.DataFrame | None, average: bool, over: Curve | None
) -> list[str]:
    if average or newdata is None:
        return ["Standardised" * average]
    for name in form.variables:
        Table(newdata).require(name)
    shown = {*form.variables, *([] if over is None else over._records.labels)}
    columns = [name for name in newdata if name in shown]
    if not columns:
        return [f"Row {k}" for k in range(len(newdata))]
    return style.row_names(newdata[columns])


def _pair(
    over: Curve, newdata: pd.DataFrame | None, rows: int, start: float | None
) -> tuple[list[int], list[float], list[str]]:
    """The row that each group shares a colour with, each row's origin, and the other groups."""
    groups, origins = over._records.labels, origins_of(over, start)
    theirs, ours = describe(groups), [""] * rows
    if newdata is not None and len(groups.columns) and {*groups} <= {*newdata}:
        ours = describe(newdata[list(groups)])
    places, others = [], []
    for text, name in zip(theirs, style.row_names(groups), strict=True):
        if ours.count(text) == 1:
            places.append(ours.index(text))
        else:
            places.append(rows + len(others))
            others.append(f"{name or 'All'} (observed)")
    by_group = dict(zip(theirs, origins, strict=True))
    return places, [by_group.get(text, min(origins)) for text in ours], others
