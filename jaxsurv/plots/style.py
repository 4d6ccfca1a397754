"""Colours, shapes, and the words for a user's labels."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like, to_hex

from jaxsurv.data.labels import describe
from jaxsurv.errors import DataError

# Okabe and Ito's colours, which the colour-blind can tell apart, without the faint yellow.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
DASHES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (9, 3)))
MARKERS = "osD^vP*X<>"
GREY = "0.35"


def literal(text: object) -> str:
    """Text that matplotlib shows as it is, and does not take for mathematics."""
    return str(text).replace("$", r"\$") if matplotlib.rcParams["text.parse_math"] else str(text)


def percent(level: float) -> str:
    """0.95 as "95%"."""
    return f"{100 * level:g}%"


def cause_name(label: str, noun: str = "Cause") -> str:
    """A word as it is, and a code as in "Cause 1"."""
    return label if any(letter.isalpha() for letter in label) else f"{noun} {label}"


def marker(k: int) -> str:
    """The k-th shape."""
    return MARKERS[k % len(MARKERS)]


def row_names(rows: pd.DataFrame) -> list[str]:
    """Each row as in "sex=1, age=61.3333"."""
    return describe(rows.map(lambda x: f"{x:.6g}" if isinstance(x, float) and x % 1 else x))


def renamed(names: Sequence[str], labels: Any) -> list[str]:
    """The caller's `labels` in place of `names`, if there are any."""
    if labels is None:
        return list(names)
    given = [labels] if isinstance(labels, str) or not np.iterable(labels) else list(labels)
    if len(given) != len(names) or isinstance(labels, dict | set):
        which = f": {'; '.join(names)}" * any(names)
        raise DataError(f"labels must be a list of {len(names)}, in order{which}.")
    return [str(label) for label in given]


def colours(ax: Axes, count: int, given: Any = None) -> list[Any]:
    """The caller's, or else the first that no line on the axes has yet."""
    if given is not None:
        chosen = [given] if is_color_like(given) or not np.iterable(given) else list(given)
        if len(chosen) != count or not all(map(is_color_like, chosen)):
            raise DataError(f"colors must be a list of {count} matplotlib colours; got {given!r}.")
        return chosen
    used = {to_hex(line.get_color()) for line in ax.lines}
    if count <= len(free := [colour for colour in PALETTE if colour not in used]):
        return free[:count]
    return [to_hex(each) for each in matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count))]
