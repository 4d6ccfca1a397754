"""Each subject's follow-up as a line, after Figure 2 of Johansen et al. (2021)."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from jaxsurv.data.histories import read_histories
from jaxsurv.data.intervals import read_intervals
from jaxsurv.data.outcomes import CompetingRisks, IllnessDeath, IntervalCensored, RightCensored
from jaxsurv.data.table import Table
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Bools, Floats
from jaxsurv.plots import style
from jaxsurv.plots.legends import Key, add_legend
from jaxsurv.plots.room import finish, set_limits, size
from jaxsurv.plots.style import PALETTE

# More lines than this cannot be told apart in print.
MOST_SUBJECTS = 1000
_FREE, _UNKNOWN = "0.6", "0.87"


class _Layer(NamedTuple):
    """Stretches of time, or points if there is a `marker`, for the rows `where` they apply."""

    name: str
    where: Bools
    first: Floats
    last: Floats
    colour: str
    marker: str = ""


def draw_follow_up(
    data: Any, ax: Axes, outcome: Any, weights: str | None = None, missing: str = "error"
) -> None:
    """In order of the end of follow-up. Of very many, those at evenly spaced ranks are drawn."""
    table = Table(data, missing)
    counts = table.frequencies(weights)
    if isinstance(outcome, IllnessDeath):
        layers, keys = _of_histories(outcome, table)
    elif isinstance(outcome, RightCensored | IntervalCensored | CompetingRisks):
        layers, keys = _of_intervals(outcome, table, ax)
    else:
        raise DataError(
            "Follow-up is drawn for a jaxsurv.RightCensored, IntervalCensored, CompetingRisks or "
            f"IllnessDeath outcome, not {outcome!r}."
        )
    used = np.flatnonzero(table.used)
    order = used[np.lexsort([key[used] for key in keys[::-1]])]
    n = int(counts[order].sum())
    ranks = np.linspace(1, n, min(n, MOST_SUBJECTS)).round()
    rows = order[np.searchsorted(np.cumsum(counts[order]), ranks)]

    # Lines never overlap, or the colour that is drawn last would seem the commonest.
    pitch = size(ax)[1] / len(rows)
    width, dot = pitch if pitch < 1 else min(0.65 * pitch, 3), np.clip(1.1 * pitch, 1.6, 5.5)
    legend: list[Key] = []
    for name, where, first, last, colour, marker in layers:
        drawn = where[rows] & (bool(marker) | (last[rows] > first[rows]))
        # Among many lines, marks of censoring would hide the events.
        if not drawn.any() or (name == "Censored" and len(rows) > 100):
            continue
        y, own, text = ranks[drawn], rows[drawn], style.literal(name)
        if marker:
            look: dict[str, Any] = {"color": colour, "marker": marker, "linestyle": ""}
            look |= {"markerfacecolor": "white"} if name == "Censored" else {"markeredgewidth": 0}
            ax.plot(last[own], y, markersize=dot, label=text, clip_on=False, zorder=3, **look)
            legend.append((Line2D([], [], markersize=5, **look), name))
        else:
            ax.hlines(y, first[own], last[own], colour, linewidth=width, label=text, snap=False)
            legend.append((Line2D([], [], color=colour, linewidth=2.5), name))
    notes = [f"{len(rows):,} of {n:,} drawn"] * (len(rows) < n)
    notes += [f"{table.dropped:,} incomplete dropped"] * bool(table.dropped)
    ax.set_ylabel("Subjects, by end of follow-up" + f"\n({'; '.join(notes)})" * bool(notes))
    ax.set_xlabel("Time")
    set_limits(ax, "y", 1.01 * n + 0.6, 0.4 - 0.01 * n)
    begin, end = layers[0].first[used].min(), keys[0][used].max()
    set_limits(ax, "x", begin, end + 0.02 * ((end - begin) or 1))
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter("{x:,.0f}")
    add_legend(ax, legend, outside=True)
    finish(ax)


def _of_histories(outcome: IllnessDeath, table: Table) -> tuple[list[_Layer], list[Any]]:
    """The layers, and the keys to sort by."""
    entry, left, right, ill, time, died = read_histories(outcome, table)
    layers = [
        _Layer("Seen healthy", table.used, entry, left, _FREE),
        _Layer("Not examined", ~ill, left, time, _UNKNOWN),
        _Layer("Onset interval", ill, left, right, PALETTE[1]),
        _Layer("Ill", ill, right, time, PALETTE[5]),
        _Layer("Exact onset", ill & (left == right), right, right, PALETTE[1], "D"),
        _Layer("Death", died, time, time, "black", "o"),
        _Layer("Censored", ~died, time, time, style.GREY, "o"),
    ]
    return layers, [time, died, ill, right, left, entry]


def _of_intervals(outcome: Any, table: Table, ax: Axes) -> tuple[list[_Layer], list[Any]]:
    (entry, left, right, _, cause), causes = read_intervals(outcome, table)
    event = np.isfinite(right)
    names = [style.cause_name(each) for each in causes]
    names = names or ["Exact event" if isinstance(outcome, IntervalCensored) else "Event"]
    colours = style.colours(ax, len(causes)) if causes else [PALETTE[1]]
    layers = [
        _Layer("Event-free", table.used, entry, left, _FREE),
        _Layer("Event interval", event, left, right, PALETTE[1]),
    ]
    for k, (name, colour) in enumerate(zip(names, colours, strict=True)):
        where = (left == right) & (cause == k)
        layers.append(_Layer(name, where, left, left, colour, style.marker(k)))
    layers.append(_Layer("Censored", ~event, left, left, style.GREY, "o"))
    return layers, [np.where(event, right, left), event, cause, left, entry]
