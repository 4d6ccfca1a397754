"""The grid of a sweep."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxsurv.data.frames import as_frame, is_frame
from jaxsurv.errors import DataError
from jaxsurv.sweeps.results import RESERVED

Setting = dict[str, Any]


def read_grid(grid: Any) -> list[Setting]:
    """Every combination of a dict's values; or the rows of a frame, or of a list of dicts."""
    if grid is None or isinstance(grid, Mapping):
        axes = {name: _axis(values) for name, values in (grid or {}).items()}
        rows = [dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values())]
    elif is_frame(grid):
        grid = as_frame(grid)
        rows = grid.astype(object).where(grid.notna(), None).to_dict("records")
    else:
        rows = _axis(grid)
    if not rows or not all(isinstance(r, Mapping) and set(r) == set(rows[0]) for r in rows):
        raise DataError(
            'grid must be a dict of values to combine, as in {"n": [100, 500]}, or a frame or a '
            "list of dicts with a value of every setting in each row."
        )
    for name in rows[0]:
        if not isinstance(name, str) or name in (*RESERVED, "key"):
            hint = " For several methods, give a dict of analyses." * (name == "method")
            raise DataError(f"A setting cannot be called {name!r}; rename it.{hint}")
    settings = [{name: _scalar(name, row[name]) for name in rows[0]} for row in rows]
    if len({tuple(setting.values()) for setting in settings}) < len(settings):
        raise DataError("The grid holds a setting twice; for more data sets, raise replications.")
    return settings


def canonical(setting: Setting) -> str:
    """As text that is the same for equal settings, such as 1 and 1.0."""
    whole = {k: int(v) for k, v in setting.items() if isinstance(v, float) and v.is_integer()}
    return json.dumps(setting | whole, sort_keys=True)


def key_data(seed: int, setting: Setting) -> np.ndarray:
    """A random key that depends on the setting itself, and not on its place in the grid."""
    digest = hashlib.sha256(f"{seed} {canonical(setting)}".encode()).digest()
    return np.frombuffer(digest[:8], "<u4").astype(np.uint32)


def _axis(values: Any) -> list[Any]:
    several = isinstance(values, Iterable) and not isinstance(values, str | Mapping | set)
    return list(values) if several else [values]


def _scalar(name: str, value: Any) -> Any:
    value = value.item() if getattr(value, "shape", None) == () else value
    if not isinstance(value, str | int | float | None) or (
        isinstance(value, float) and math.isnan(value)
    ):
        raise DataError(
            f"Setting {name!r} has the value {value!r}. Values are numbers, text or None; for a "
            "family or the like, give a name and look it up in your function."
        )
    return value
