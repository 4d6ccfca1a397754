"""Estimates with intervals, one to a row, and their figures beside them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from jaxsurv.arguments import choose, listed
from jaxsurv.bayesian.posterior import Posterior
from jaxsurv.data.labels import time_label
from jaxsurv.errors import DataError
from jaxsurv.nonparametric.weighted_km import WeightedKM
from jaxsurv.numerics.arrays import Floats
from jaxsurv.plots import style
from jaxsurv.plots.room import finish, name_places, set_limits, size
from jaxsurv.pseudovalues.gee_result import Regression
from jaxsurv.results.base import RATIOS

_LIMITS = ["estimate", "lower", "upper"]


def draw_forest(
    model: Any, ax: Axes, level: float = 0.95, terms: Any = None, labels: Any = None
) -> None:
    """Ratios on a log axis. If any term is not a ratio, all are coefficients on a linear one."""
    table = _of_gee(model, level) if isinstance(model, Regression) else _of_hazards(model, level)
    if table.empty:
        raise DataError("This model has no coefficients of covariates; plot its curves instead.")
    if terms is not None:
        for term in listed(terms) or [terms]:
            choose(term, table.index, "term")
        table = table.loc[listed(terms)]
    ratios, measures = table["ratio"].all(), table["measure"]
    values = table[_LIMITS].to_numpy(float)
    if ratios:
        with np.errstate(over="ignore"):
            values = np.exp(values)
    else:
        measures = measures.mask(table["ratio"], "log " + measures)
    names, title = style.renamed(list(table.index), labels), measures.iloc[0]
    if measures.nunique() > 1:
        title = "ratio" if ratios else "coefficient"
        pairs = zip(names, measures, strict=True)
        names = [name + f" ({measure})" * (measure != title) for name, measure in pairs]
    null = 1 if ratios else None if table["baseline"].all() else 0
    interval = f"{style.percent(level)} {'CrI' if isinstance(model, Posterior) else 'CI'}"
    _rows(ax, names, values, title[0].upper() + title[1:], interval, null)


def draw_risks(result: WeightedKM, ax: Axes, level: float = 0.95, labels: Any = None) -> None:
    """Each arm's risk by the horizon."""
    table = result.summary(level)
    names = [name or "All" for name in style.row_names(table.iloc[:, :-4])]
    title, interval = f"Risk by time {result.horizon:g}", f"{style.percent(level)} CI"
    _rows(ax, style.renamed(names, labels), table[_LIMITS].to_numpy(), title, interval, None)


def _of_hazards(model: Any, level: float) -> pd.DataFrame:
    table, roles = model.summary(level), model.outline.roles
    return table[_LIMITS].assign(
        measure=[RATIOS.get(role, "coefficient").replace("_", " ") for role in roles],
        ratio=[role in RATIOS for role in roles],
        baseline=False,
    )[np.array([role != "baseline" for role in roles], bool)]


def _of_gee(model: Regression, level: float) -> pd.DataFrame:
    table, times = model.summary(level), model.times
    if len(table) > len(times):
        table = table.iloc[len(times) :]
        return table.assign(ratio=model.outline.roles[-1] != "identity", baseline=False)
    effects = table[["effect", "effect_lower", "effect_upper"]].to_numpy()
    names = [f"Time {time_label(time)}" for time in times]
    measure = table["measure"].iloc[0].removeprefix("baseline ")
    return pd.DataFrame(effects, names, _LIMITS).assign(measure=measure, ratio=False, baseline=True)


def _rows(
    ax: Axes, names: list[str], values: Floats, title: str, interval: str, null: int | None
) -> None:
    """`values` [rows, 3] on an axis that is logarithmic if the `null` value is 1."""
    log, y = null == 1, np.arange(len(names))
    with np.errstate(divide="ignore"):
        scaled = np.log(values) if log else values
    shown = np.r_[scaled[np.abs(scaled) < (200 if log else np.inf)], 0]
    margin = 0.06 * (np.ptp(shown) or 1)
    limits = np.array([shown.min() - margin * (null is not None), shown.max() + margin])
    limits = np.exp(limits) if log else limits
    name_places(ax, "y", [style.literal(name) for name in names])
    if null is not None:
        ax.axvline(null, color="0.5", linewidth=0.8, gid="null")
    # A limit that overflows runs to the edge.
    ax.hlines(y, *np.clip(values[:, 1:], *limits).T, color=style.PALETTE[0], gid="interval")
    ax.plot(values[:, 0], y, "s", color=style.PALETTE[0], markersize=5, gid="estimate")
    ticks = int(np.clip(size(ax)[0] / 50, 3, 7))
    ax.set(xscale="log" if log else "linear", ylim=(len(y) - 0.5, -0.5))
    set_limits(ax, "x", *limits)
    ax.xaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
    if log:
        decades = np.log10(limits[1] / limits[0])
        if decades > 0.7:
            subs = (1, 2, 5) if decades < ticks / 3 else (1, 3) if decades < ticks / 2 else (1,)
            ax.xaxis.set_major_locator(LogLocator(subs=subs, numticks=ticks + 2))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_locator(NullLocator())
    ax.set_xlabel(style.literal(title) + " (log scale)" * log)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    beside: dict[str, Any] = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points"}
    beside |= {"xytext": (8, 0), "fontsize": "small"}
    alike = max(_decimals(row, null) for row in values)  # for risks, which share a unit
    ax.annotate(f"Estimate ({interval})", (1, -0.5), weight="bold", va="bottom", **beside)
    for k, row in enumerate(values):
        text = _figures(row, null, _decimals(row, null) if null is not None else alike)
        ax.annotate(text, (1, k), va="center", gid="figures", **beside)
    finish(ax)


def _decimals(row: Floats, null: int | None) -> int:
    """Enough for the interval's width, and for the side of `null` that each limit is on."""
    width = row[2] - row[1] if np.isfinite(row).all() else abs(row[0] - (null or 0))
    decimals = int(np.clip(1 - np.floor(np.log10(width)), 2, 12)) if 0 < width < np.inf else 2
    for _ in range(2):
        decimals += any(x != null and round(x, decimals) == null for x in row[1:])
    return decimals


def _figures(row: Floats, null: int | None, decimals: int) -> str:
    def text(x: float) -> str:
        extreme = abs(x) >= 1e5 or (null == 1 and x < 0.1 and decimals == 2)
        return (f"{x:.2g}" if extreme else f"{x:.{decimals}f}").replace("-", "\N{MINUS SIGN}")

    return text(row[0]) + ("" if np.isnan(row[1]) else f" ({text(row[1])} to {text(row[2])})")
