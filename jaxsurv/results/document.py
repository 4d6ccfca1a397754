"""The file of a saved model: its version, its checksum, and how numbers and labels are written."""

import datetime
import hashlib
import importlib.metadata
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError
from jaxsurv.files import replacing
from jaxsurv.numerics.arrays import Floats

FORMAT = "jaxsurv model"
# A change to what any part stores, or to what a stored number means, needs a new version, and a
# step in `read` that brings the older ones up to it. Versions 2 and 3 only add to version 1.
VERSION = 3
# A part that version 1 cannot hold says under this key which one can. Other files are of version 1.
VERSIONED = "least_version"
MOST_BYTES = 2**30

Stored = dict[str, Any]


def write(model: Stored, path: str | os.PathLike[str]) -> None:
    """Whole, or not at all."""
    document = {
        "format": FORMAT,
        "version": _least_version(model),
        "jaxsurv": importlib.metadata.version("jaxsurv"),
        "sha256": checksum(model),
    }
    parts = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in document.items()]
    lines = [f"  {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in model.items()]
    parts.append(' "model": {\n' + ",\n".join(lines) + "\n }")
    with replacing(_as_path(path)) as scratch:
        scratch.write_text("{\n" + ",\n".join(parts) + "\n}\n", "ascii")


def _least_version(part: Any) -> int:
    """That which the part, or any within it, asks for."""
    if isinstance(part, dict):
        return max([part.get(VERSIONED, 1), *map(_least_version, part.values())])
    nested = isinstance(part, list) and part and isinstance(part[0], dict)
    return max(map(_least_version, part)) if nested else 1


def read(path: str | os.PathLike[str]) -> Stored:
    """The model in a file, once that is known to be as it was written."""
    try:
        if (path := _as_path(path)).stat().st_size > MOST_BYTES:
            raise DataError(f"{path} is over the limit of 1 GiB for a saved model.")
        raw = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        document = json.loads(raw)
        whole = document.get("sha256") == checksum(document.get("model"))
    except (AttributeError, ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(
            f"{path} is not a saved model, or is cut short. Give a file that model.save wrote; "
            "for data, use jaxsurv.read."
        )
    if (version := document.get("version")) not in range(1, VERSION + 1):
        raise DataError(
            f"{path} has format version {version!r}, and this jaxsurv reads up to {VERSION}. "
            "Upgrade jaxsurv."
        )
    model = document.get("model")
    if not isinstance(model, dict) or not whole:
        raise DataError(f"{path} was changed or damaged after it was saved. Save the model again.")
    return model


def checksum(model: Stored) -> str:
    """Of the content, however it is laid out, and whether one is written 1 or 1.0."""
    plain = json.loads(json.dumps(model), parse_int=float)
    text = json.dumps(plain, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not Path(path).name:
        raise DataError(f"Give the name of a file, not {path!r}.")
    return Path(path).expanduser()


def store_array(values: Any) -> Any:
    """Nested lists, with "inf", "-inf" and "nan" as text. An empty array keeps its shape."""
    array = np.asarray(values, float)
    if not array.size:
        return {"empty": list(array.shape)}
    if np.isfinite(array).all():
        return array.tolist()
    return np.where(np.isfinite(array), array.astype(object), array.astype(str)).tolist()


def restore_array(stored: Any) -> Floats:
    """The inverse of `store_array`."""
    if isinstance(stored, dict):
        return np.zeros(0).reshape(stored["empty"])
    return np.array(stored, float)


def store_arrays(record: Any) -> Stored:
    """A named tuple of arrays."""
    return {key: store_array(value) for key, value in record._asdict().items()}


def restore_arrays(stored: Stored) -> dict[str, Floats]:
    """Its fields again."""
    return {key: restore_array(value) for key, value in stored.items()}


def store_value(value: Any) -> Any:
    """A level, a label or the state of a transform. What JSON lacks is a dict of one key."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    match value.item() if isinstance(value, np.generic) else value:
        case float(number) if not math.isfinite(number):
            return {"float": str(number)}
        case None | bool() | int() | float() | str() as plain:
            return plain
        case list(parts):
            return [store_value(part) for part in parts]
        case tuple(parts):
            return {"tuple": store_value([*parts])}
        case dict(mapping):
            return {"dict": store_value([[*pair] for pair in mapping.items()])}
        case np.ndarray() if value.dtype.kind in "biuf":
            return {"array": store_array(value)}
        case pd.Interval(left=left, right=right, closed=closed):
            return {"interval": store_value([left, right, closed])}
        case datetime.datetime():
            return {"timestamp": value.isoformat()}
        case datetime.date():
            return {"date": value.isoformat()}
    raise DataError(
        f"A {type(value).__name__} such as {value!r} cannot be saved; recode it as text or numbers."
    )


def restore_value(stored: Any) -> Any:
    """The inverse of `store_value`."""
    if isinstance(stored, list):
        return [restore_value(part) for part in stored]
    if not isinstance(stored, dict):
        return stored
    ((kind, content),) = stored.items()
    if kind == "array":
        return restore_array(content)
    kinds: dict[str, Any] = {
        "float": float,
        "tuple": tuple,
        "dict": dict,
        "interval": lambda parts: pd.Interval(*parts),
        "timestamp": pd.Timestamp,
        "date": datetime.date.fromisoformat,
    }
    return kinds[kind](restore_value(content))


def store_frame(frame: pd.DataFrame) -> Stored:
    """A small table of labels."""
    columns = [[name, column.tolist()] for name, column in frame.items()]
    return {"rows": len(frame), "columns": store_value(columns)}


def restore_frame(stored: Stored) -> pd.DataFrame:
    """The inverse of `store_frame`."""
    columns, rows = dict(restore_value(stored["columns"])), stored["rows"]
    if rows > max(map(len, columns.values()), default=1):
        raise ValueError("a table has more rows than values")
    return pd.DataFrame(columns, index=range(rows))
