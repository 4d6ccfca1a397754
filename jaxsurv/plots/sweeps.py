"""A measure of a simulation study against a setting."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator
from matplotlib.transforms import ScaledTranslation

from jaxsurv.arguments import choose, is_number
from jaxsurv.data.labels import label_of
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Floats
from jaxsurv.plots import style
from jaxsurv.plots.legends import Key, add_legend
from jaxsurv.plots.room import finish, name_places, set_limits, size
from jaxsurv.plots.style import DASHES, GREY, MARKERS, literal, marker
from jaxsurv.sweeps.results import Sweep

_MEASURES = {
    "coverage": "Coverage (%)",
    "bias": "Bias",
    "median_bias": "Median bias",
    "empirical_se": "Empirical standard error",
    "model_se": "Model standard error",
    "mean_se": "Mean standard error",
    "rmse": "Root mean squared error",
    "mean_estimate": "Mean estimate",
    "se_inflation": "Inflation of the standard error (%)",
    "valid": "Share of usable replications",
}
_MOST_BLOCKS, _Z = 6, 1.96


def draw_sweep(
    frame: pd.DataFrame,
    ax: Axes,
    what: str = "coverage",
    x: str | None = None,
    level: float | None = None,
) -> None:
    """A line for each method and term. Other settings that vary get blocks, side by side.

    The frame's `attrs` may give `labels` for measures, and a setting to draw the `largest_only` of.
    """
    table, nominal = _summary(frame)
    choose(what, [name for name in _MEASURES if name in table], "measure")
    if level is not None and what != "coverage":
        raise DataError('level= is the nominal coverage; leave it out, or give what="coverage".')
    if (crowded := frame.attrs.get("largest_only")) in table and x != crowded:
        table = table[table[crowded] == table[crowded].max()]
    if not np.isfinite(table[what].to_numpy(float)).any():
        raise DataError(
            f"No row has a {what}; give the sweep its truth=, and look at its failures."
        )
    settings = list(table.columns[: table.columns.get_loc("method")])
    keys = [*settings, *(name for name in ("method", "term") if name in table)]
    if table.duplicated(keys).any():
        raise DataError(f"Some rows have the same {', '.join(map(str, keys))}; keep one of each.")
    varying = [name for name in keys if table[name].nunique(dropna=False) > 1]
    if x is None:
        x = ([name for name in varying if name in settings] or varying or ["method"])[-1]
    choose(x, keys, "setting")
    by = [name for name in varying if name not in settings and name != x]
    blocks = [name for name in varying if name in settings and name != x]
    (block, titles), (line, _) = _codes(table, blocks), _codes(table, by)
    if len(titles) > _MOST_BLOCKS:
        raise DataError(
            f"Beside {x!r}, the settings {blocks} take {len(titles)} values. Choose rows of the "
            f"table that leave at most {_MOST_BLOCKS}, and give each choice its axes."
        )
    (colour, methods), (shape, terms) = _codes(table, by[:1], False), _codes(table, by[1:], False)
    if len(terms) > len(MARKERS):
        raise DataError(f"There are {len(terms)} terms; choose the rows of {len(MARKERS)} at most.")

    places, ordered = _axis(ax, table[x], block, titles)
    colours, count = style.colours(ax, len(methods)), line.max() + 1
    step = min(7, 0.45 * size(ax)[0] / len(np.unique(places)) / count)
    values, errors, published = (
        table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)
        for name in (what, f"{what}_mcse", f"published_{what}")
    )
    bars = _bars(table, what, values, errors)
    for k in range(count):
        # Lines stand a few points apart on the page, and their coordinates stay true.
        shift = ScaledTranslation((k - (count - 1) / 2) * step / 72, 0, ax.figure.dpi_scale_trans)
        for own in np.unique(block[line == k]):
            rows = np.flatnonzero((line == k) & (block == own))
            rows = rows[np.argsort(places[rows])]
            c, s, at = colour[rows[0]], shape[rows[0]], places[rows]
            look: dict[str, Any] = {"color": colours[c], "transform": ax.transData + shift}
            ax.vlines(at, *bars[:, rows], lw=0.9, gid="error", **look)
            look["marker"] = marker(s if len(by) > 1 else c)
            dashes = DASHES[s % len(DASHES)] if ordered else ""
            label = literal(", ".join(filter(None, [methods[c], terms[s], titles[own]])))
            ax.plot(at, values[rows], ls=dashes, lw=1, ms=4, label=label, gid="estimate", **look)
            if not np.isnan(published[rows]).all():
                ax.plot(at, published[rows], ls="", ms=7, mfc="none", gid="published", **look)

    legend: list[Key] = [
        (Line2D([], [], color=colours[c], marker="" if len(by) > 1 else marker(c), ms=4), name)
        for c, name in enumerate(methods)
    ]
    for s, name in enumerate(terms):
        dashes = DASHES[s % len(DASHES)] if ordered else ""
        legend.append((Line2D([], [], color=GREY, marker=marker(s), ms=4, ls=dashes, lw=1), name))
    if not np.isnan(published).all():
        legend.append((Line2D([], [], color=GREY, marker="o", ls="", mfc="none"), "Published"))
    if not np.isnan(bars).all():
        bar = Line2D([], [], color=GREY, marker="|", ls="", ms=10)
        legend.append((bar, "95% Monte\nCarlo interval"))
    reference = {"coverage": 100 * (level or nominal), "bias": 0, "median_bias": 0}.get(what)
    if reference is not None:
        rule = ax.axhline(reference, color="0.5", linewidth=0.8, zorder=0.5, gid="reference")
        legend.append((rule, f"Nominal {reference:g}%" * (what == "coverage")))
    if "valid" in table and what != "valid" and (lost := 1 - table["valid"].min()) > 0:
        legend.append((Line2D([], [], ls=""), f"Up to {100 * lost:.3g}% of\nreplications failed"))

    heights = np.r_[values, *bars, published, [reference] * (reference is not None)]
    low, high = np.sort(heights[np.isfinite(heights)])[[0, -1]]
    pad = 0.05 * ((high - low) or abs(high) or 1)
    set_limits(ax, "y", low - pad, high + pad * (3 if blocks else 1))
    if what == "coverage":
        ax.yaxis.set_major_formatter(_coverage_tick)
    ax.set(xlabel=literal(x), ylabel=(_MEASURES | frame.attrs.get("labels", {}))[what])
    fixed = [name for name in settings if name not in varying and name != x]
    if fixed:
        ax.set_title(literal(style.row_names(table[fixed].iloc[:1])[0]), fontsize="medium")
    add_legend(ax, legend, outside=True)
    finish(ax)


def _coverage_tick(y: float, _: float) -> str:
    return f"{y:g}" if 0 <= y <= 100 else ""


def _bars(table: pd.DataFrame, what: str, values: Floats, errors: Floats) -> Floats:
    """[2, rows]. Coverage has Wilson's interval, which neither passes 100 nor vanishes there."""
    if what != "coverage":
        return values + _Z * np.outer([-1, 1], errors)
    n = (table["replications"] * table.get("valid", 1)).where(lambda n: n > 0).to_numpy(float)
    share, pull = values / 100, _Z**2 / n
    margin = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return 100 * (share + pull / 2 + np.outer([-1, 1], margin)) / (1 + pull)


def _summary(frame: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """The summary, and the level of the intervals, which is 0.95 unless they show another."""
    if "method" not in frame or not {"replication", "replications"} & {*frame} or frame.empty:
        raise DataError(
            "This frame is not a sweep, its summary or a study's table, or it has no rows. To draw "
            "the follow-up of subjects, give outcome=."
        )
    if "replication" not in frame:
        return frame, 0.95
    z = ((frame["upper"] - frame["lower"]) / (2 * frame["se"])).dropna()
    implied = 2 * NormalDist().cdf(z.median()) - 1 if len(z) else np.nan
    wald = abs(implied - round(implied, 3)) < 1e-7 and 0 < round(implied, 3) < 1
    return Sweep(frame).summary(), round(implied, 3) if wald else 0.95


def _codes(table: pd.DataFrame, names: list[str], named: bool = True) -> tuple[Any, list[str]]:
    """A number for each row's values of these columns, in order of appearance, and their words."""
    if not names:
        return np.zeros(len(table), int), [""]
    codes = table.groupby(names, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    first = table[names].iloc[np.unique(codes, return_index=True)[1]]
    return codes, style.row_names(first) if named else [str(each) for each in first.iloc[:, 0]]


def _axis(ax: Axes, values: pd.Series, block: Any, titles: list[str]) -> tuple[Floats, bool]:
    """Set up the horizontal axis. Gives each row's place, and whether the values are in order."""
    ordered = all(is_number(each) and not np.isnan(each) for each in values)
    codes, levels = pd.factorize(values, sort=ordered, use_na_sentinel=False)
    texts = [f"{each:g}" if isinstance(each, float) else label_of(each) for each in levels]
    texts = [literal(text if ordered else text.replace(" ", "\n", 1)) for text in texts]
    if ordered and len(titles) == 1 and len(levels) > 1 and np.isfinite(levels.astype(float)).all():
        at = np.asarray(levels, float)
        log = at[0] > 0 and np.diff(at).min() < np.ptp(at) / 12 and at[-1] >= 10 * at[0]
        ax.set_xscale("log" if log else "linear")
        ends = np.log(at[[0, -1]]) if log else at[[0, -1]]
        ends = ends + np.ptp(ends) * np.array([-0.4, 0.4]) / len(at)
        if len(at) <= 8:
            ax.set_xticks(at, texts)
            ax.xaxis.set_minor_locator(NullLocator())
        set_limits(ax, "x", *(np.exp(ends) if log else ends))
        return at[codes], True
    width = len(levels)
    name_places(ax, "x", texts * len(titles))
    ax.set_xlim(-0.5, width * len(titles) - 0.5)
    for k, title in enumerate(titles if len(titles) > 1 else []):
        place = ((k + 0.5) / len(titles), 1)
        text = literal(title.replace(", ", "\n").replace("=", "\n" if ", " not in title else "="))
        ax.annotate(text, place, xycoords="axes fraction", ha="center", va="top", size="small")
        if k:
            ax.axvline(k * width - 0.5, color="0.8", linewidth=0.8)
    return (codes + width * block).astype(float), ordered
