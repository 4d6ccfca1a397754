"""Observed less expected deaths: Figure 2 of Støvring and Kristiansen (2011)."""

from typing import TYPE_CHECKING

import numpy as np

from jaxsurv.data.table import Table, describe
from jaxsurv.estimators.binned.goodness import GoodnessOfFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_goodness(test: GoodnessOfFit, ax: "Axes") -> None:
    """A point in the middle of each merged bin; an open one is drawn as wide as the one before."""
    table = test.table
    labels, group = Table(table).labelled(test._groups)
    ax.axhline(0, color="0.5", linewidth=0.8)
    for k, label in enumerate(describe(labels)):
        part = table[group == k]
        width = (part["stop"] - part["start"]).replace(np.inf, np.nan).ffill().fillna(0)
        ax.plot(part["start"] + width / 2, part["observed"] - part["expected"], "o-", label=label)
    ax.set(xlabel="Time", ylabel="Observed - expected deaths", title=test._summary())
    if test._groups:
        ax.legend(frameon=False)
