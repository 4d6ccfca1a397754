"""A multi-state model's curves, and its prevalence beside that which was observed."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxsurv.arguments import check_start, choose
from jaxsurv.bayesian.posterior import Posterior
from jaxsurv.data.labels import label_of
from jaxsurv.data.transitions import key_of
from jaxsurv.errors import DataError
from jaxsurv.plots import style
from jaxsurv.plots.curves import TITLES, band_level, require_bands
from jaxsurv.plots.legends import add_legend
from jaxsurv.plots.models import row_names
from jaxsurv.plots.pen import Pen, mark_end, shading
from jaxsurv.plots.room import finish
from jaxsurv.plots.states import stack
from jaxsurv.plots.traces import Trace, model_traces, read_rows, read_times

_TITLES = {
    "states": "Probability of being in the state",
    "cif": "Probability of having reached the state",
    "time_in_state": "Mean time in the state",
    "survival": TITLES["survival"],
    "hazard": TITLES["hazard"],
    "cumulative_hazard": TITLES["cumulative_hazard"],
}
_POINTS = 128


def draw_panel(
    model: Any,
    ax: Axes,
    what: str = "states",
    newdata: Any = None,
    average: bool | None = None,
    times: Any = None,
    start: float | None = None,
    from_state: Any = None,
    state: Any = None,
    transition: Any = None,
    level: float | None = None,
    bands: bool | None = None,
    labels: Any = None,
    colors: Any = None,
) -> None:
    """The states of one row are stacked, unless bands or a single state are asked for."""
    form, rate = model.outline, what.endswith("hazard")
    choose(what, [*_TITLES, "prevalence", "forest"], "plot")
    if check_start(start) is not None and what == "hazard":
        raise DataError("A hazard does not depend on start; leave it out, or give times.")
    newdata, average = read_rows(model, newdata, average)
    if rate and average:
        raise DataError(f"A hazard is of one row; give newdata with the columns {form.variables}.")
    names, origin = row_names(form, newdata, average), form.earliest if start is None else start
    stacked = what == "states" and len(names) == 1 and (state, level, bands) == (None,) * 3
    asked = [origin] * len(names), read_times(times), None if stacked else band_level(level, bands)
    traces = model_traces(model, what, newdata, average, *asked, from_state=from_state)
    traces = _only(traces, state, "state", not rate and what != "survival")
    traces = _only(traces, transition, "transition", rate)
    first = style.cause_name(
        label_of(form.first_state if from_state is None else from_state), "state"
    )
    given = "" if rate else f"\nfrom {first}" + f" at {origin:g}" * bool(origin)
    if stacked:
        traces = traces[::-1]
        layers = [each.estimate for each in traces], [state_name(each.part) for each in traces]
        own = style.renamed(layers[1][::-1], labels), style.colours(ax, len(traces), colors)
        stack(ax, traces, *layers, names[0], given, form.end, own[0][::-1], own[1][::-1])
        return

    require_bands(traces, level, bands)
    if len(names) > 1 and len({each.part for each in traces}) > len(style.DASHES):
        raise DataError(
            f"That is too many curves; choose with {'transition' if rate else 'state'}=."
        )
    pen = Pen(ax, traces, style.renamed(names, labels), colors, str if rate else state_name)
    for trace in traces:
        pen.draw(trace)
    pen.condition = given or f"\nsince {origin:g}" * bool(origin and what != "hazard")
    part = f" ({pen.part_name(traces[0].part)})" * (state is not None or transition is not None)
    pen.frame(what, _TITLES[what] + part, None)
    keys = pen.keys() + shading(traces, level, "CrI" if isinstance(model, Posterior) else "CI")
    add_legend(ax, [*keys, *mark_end(ax, traces, form.end)])
    finish(ax)


def draw_prevalence(
    model: Any,
    ax: Axes,
    times: Any = None,
    start: float | None = None,
    state: Any = None,
    colors: Any = None,
) -> None:
    """Each state's expected share, over its observed one."""
    if not hasattr(model, "prevalence"):
        raise DataError("Prevalence is of a fit, with its data; use jaxsurv.fit.")
    form, times = model.outline, read_times(times)
    origin = form.earliest if check_start(start) is None else start
    first, last = (origin or 0.0, form.end) if times is None else times[[0, -1]]
    at = np.linspace(first, last, _POINTS)
    table = model.prevalence(at, start=origin)
    expected, observed = (
        _only(
            [
                Trace(0, part, at[0], at, values, name == "observed", None)
                for part, values in zip(
                    form.states, table[name].to_numpy().reshape(-1, len(at)), strict=True
                )
            ],
            state,
            "state",
            True,
        )
        for name in ("expected", "observed")
    )
    pen = Pen(ax, expected, [""], colors, state_name, conditional=False)
    for seen, trace in zip(observed, expected, strict=True):
        pen.draw(seen, faint=True)
        pen.draw(trace)
    pen.frame(
        "prevalence",
        "Prevalence" + f" ({state_name(expected[0].part)})" * (state is not None),
        None,
    )
    widths = {"Expected": 1.6, "Observed": 0.9}
    kinds = [(Line2D([], [], color=style.GREY, linewidth=x), name) for name, x in widths.items()]
    add_legend(ax, [*pen.keys(), *kinds])
    finish(ax)


def state_name(label: str) -> str:
    """A word as it is, and a code as in "State 1"."""
    return style.cause_name(label, "State")


def _only(traces: list[Trace], part: Any, option: str, applies: bool) -> list[Trace]:
    if part is None:
        return traces
    if not applies:
        raise DataError(f"This estimate does not come by {option}; leave {option}= out.")
    choose(key_of(part), dict.fromkeys(trace.part for trace in traces), option)
    return [trace for trace in traces if trace.part == key_of(part)]
