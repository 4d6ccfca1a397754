"""Observed less expected deaths: Figure 2 of Støvring and Kristiansen (2011)."""

import numpy as np
from matplotlib.axes import Axes

from jaxsurv.binned.goodness_of_fit import GoodnessOfFit
from jaxsurv.data.labels import describe
from jaxsurv.data.table import Table
from jaxsurv.plots import style
from jaxsurv.plots.legends import add_legend
from jaxsurv.plots.room import finish


def draw_goodness(test: GoodnessOfFit, ax: Axes) -> None:
    """A point in the middle of each merged bin; an open one is drawn as wide as the one before."""
    table = test.table
    labels, group = Table(table).labelled(list(table.columns[:-4]))
    colours, keys = style.colours(ax, len(labels)), []
    ax.axhline(0, color="0.5", linewidth=0.8)
    for k, label in enumerate(describe(labels)):
        part = table[group == k]
        width = (part["stop"] - part["start"]).replace(np.inf, np.nan).ffill().fillna(0)
        (line,) = ax.plot(part["start"] + width / 2, part["observed"] - part["expected"])
        line.set(color=colours[k], marker=style.marker(k), markersize=5, label=style.literal(label))
        keys.append((line, label))
    ax.set(xlabel="Time", ylabel="Observed - expected deaths")
    ax.set_title(test.verdict, fontsize="medium")
    add_legend(ax, keys)
    finish(ax)
