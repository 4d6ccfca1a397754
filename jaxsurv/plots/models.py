"""A model's predicted curves, which may lie over a nonparametric estimate."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxsurv.arguments import check_start, choose
from jaxsurv.bayesian.posterior import Posterior
from jaxsurv.data.frames import spellings
from jaxsurv.data.labels import describe
from jaxsurv.data.table import Table
from jaxsurv.data.transitions import MEANINGS
from jaxsurv.errors import DataError
from jaxsurv.nonparametric.curves import Curve
from jaxsurv.plots import style
from jaxsurv.plots.at_risk import draw_at_risk, read_at_risk
from jaxsurv.plots.curves import TITLES, band_level, estimands, require_bands
from jaxsurv.plots.legends import add_legend
from jaxsurv.plots.pen import Pen, mark_end, shading
from jaxsurv.plots.room import finish
from jaxsurv.plots.style import GREY
from jaxsurv.plots.traces import Trace, curve_traces, model_traces, of_cause, read_rows, read_times
from jaxsurv.results.outline import Outline

_OF_ILLNESS = TITLES | {
    "cif": "Cumulative incidence of illness",
    "event_free": "Probability alive and healthy",
    "ill": "Probability alive and ill",
    "dead": "Probability of death",
}
_TRANSITIONS = {key: words.capitalize() for key, words in MEANINGS.items()}
_MOST_CURVES = 20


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
    form, times = model.outline, read_times(times)
    what = what or model.outline.usual
    titles = _OF_ILLNESS if form.kind == "transition" else TITLES
    choose(what, [*titles, "states", "forest"], "plot")
    check_start(start)
    if what == "hazard" and start is not None:
        raise DataError("A hazard does not depend on start; leave it out, or give times.")
    beneath: list[Trace] = []
    if over is not None:
        twin = _twin(form, what, over, start, cause)
        if start is None and min(over.outline.origins(None)) < form.earliest:
            start = form.earliest
        beneath = of_cause(curve_traces(over, twin, times, start, None), cause)
        groups = over.outline.labels
        if newdata is None and not average and form.variables and _has(groups, form.variables):
            newdata = groups
    elif at_risk is not None and at_risk is not False:
        raise DataError("Numbers at risk come from a curve; give one as over=.")
    newdata, average = read_rows(model, newdata, average)
    names = row_names(form, newdata, average, over)
    origins = [form.earliest if start is None else start] * len(names)
    places: list[int] = []
    if over is not None:
        places, origins, others = _pair(over, None if average else newdata, len(names), start)
        names += others
        beneath = [trace._replace(row=places[trace.row]) for trace in beneath]
    if len(names) > _MOST_CURVES:
        raise DataError(f"That is {len(names)} curves; give at most {_MOST_CURVES}, or average.")

    traces = model_traces(model, what, newdata, average, origins, times, band_level(level, bands))
    if form.kind == "transition" and what == "cif" and beneath:  # the cause is the curve's
        beneath = [trace._replace(part="") for trace in beneath]
    else:
        traces = of_cause(traces, cause)
    require_bands(traces, level, bands)
    names, every = style.renamed(names, labels), [*traces, *beneath]
    words = _TRANSITIONS | ({"12": "Ill to dead, since the onset"} if form.from_onset else {})
    part_name = words.__getitem__ if form.kind == "transition" else style.cause_name
    pen = Pen(ax, every, names, colors, part_name, conditional=what != "hazard")
    at = read_at_risk(at_risk, min(trace.time[0] for trace in every))

    for trace in beneath:
        pen.draw(trace, faint=True)
    for trace in traces:
        pen.draw(trace)
    title = titles[what]
    if cause is not None and traces[0].part:
        title += f" ({part_name(traces[0].part)})"
    pen.frame(what, title, at)
    keys = pen.keys()
    if over is not None:
        colour, name = GREY, "Model"
        if len(names) == 1 and not pen.by_part:  # its own key would only repeat these
            colour, name, keys = pen.colours[0], name + f": {names[0]}" * bool(names[0]), []
        keys += [(Line2D([], [], color=colour, linewidth=1.6), name)]
        keys += [(Line2D([], [], color=colour, linewidth=0.9, alpha=0.8), over.outline.name)]
        if at is not None or at_risk is None or at_risk:
            counted = style.row_names(over.outline.labels)
            if labels is not None and len(places) > 1:
                counted = [names[k] for k in places]
            own = counted, [pen.of_rows[k] for k in places]
            draw_at_risk(ax, over.outline.groups, over.outline.origins(start), *own, at)
    keys += shading(every, level, "CrI" if isinstance(model, Posterior) else "CI")
    add_legend(ax, [*keys, *mark_end(ax, traces, form.end)])
    finish(ax)


def _twin(form: Outline, what: str, over: Any, start: float | None, cause: Hashable) -> str:
    """What the curve calls the model's `what`. One that estimates something else is refused."""
    if not isinstance(over, Curve):
        raise DataError("over must be the result of kaplan_meier, aalen_johansen or turnbull.")
    if min(last for _, last in over.outline.windows) < np.inf:
        raise DataError(
            "Under right truncation the curve is for those with an event by the cutoff, and the "
            "model's is for everyone, so they cannot be compared; draw them apart."
        )
    causes = over.outline.causes
    if form.kind != "transition":
        if what not in estimands(over):
            raise DataError(f"A {over.outline.name} curve has no {what}; leave over= out.")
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
        if (start or 0) > min(over.outline.origins(None)):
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


def _has(frame: pd.DataFrame, names: list[str]) -> bool:
    return all(map(Table(frame).has, names))


def row_names(
    form: Outline, newdata: pd.DataFrame | None, average: bool, over: Curve | None = None
) -> list[str]:
    """Those of the curves, by the covariates and by any groups of the curve beneath."""
    if average or newdata is None:
        return ["Standardised" * average]
    for name in form.variables:
        Table(newdata).column(name)
    shown = {*form.variables, *([] if over is None else over.outline.labels)}
    spelled = {each for name in shown for each in spellings(name, newdata.columns)}
    columns = [name for name in newdata if name in spelled]
    if not columns:
        return [f"Row {k}" for k in range(len(newdata))]
    return style.row_names(newdata[columns])


def _pair(
    over: Curve, newdata: pd.DataFrame | None, rows: int, start: float | None
) -> tuple[list[int], list[float], list[str]]:
    """The row that each group shares a colour with, each row's origin, and the other groups."""
    groups, origins = over.outline.labels, over.outline.origins(start)
    theirs, ours = describe(groups), [""] * rows
    if newdata is not None and len(groups.columns) and _has(newdata, list(groups)):
        ours = describe(Table(newdata).columns(list(groups)))
    places: list[int] = []
    others: list[str] = []
    for text, name in zip(theirs, style.row_names(groups), strict=True):
        if ours.count(text) == 1:
            places.append(ours.index(text))
        else:
            places.append(rows + len(others))
            others.append(f"{name or 'All'} (observed)")
    by_group = dict(zip(theirs, origins, strict=True))
    return places, [by_group.get(text, min(origins)) for text in ours], others
