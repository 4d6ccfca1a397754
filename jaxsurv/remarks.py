"""Remarks on a result: given as warnings, or collected as notes."""

import contextlib
import contextvars
import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from jaxsurv.errors import ConvergenceError, FitWarning

_COLLECTED: contextvars.ContextVar[list[str]] = contextvars.ContextVar("notes")


def warn(notes: Iterable[str]) -> None:
    """Give each remark as a `FitWarning`, from the line that called the library."""
    if (collected := _COLLECTED.get(None)) is not None:
        collected.extend([note for note in dict.fromkeys(notes) if note not in collected])
        return
    package, frame, level = str(Path(__file__).parent) + os.sep, inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith((package, contextlib.__file__)):
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=level)


@contextlib.contextmanager
def collecting(notes: list[str]) -> Iterator[None]:
    """Add each of this thread's remarks to `notes`, in place of warning of it."""
    token = _COLLECTED.set(notes)
    try:
        yield
    finally:
        _COLLECTED.reset(token)


def quietly(row: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """A row of a table of fits, with any warnings or a failure to converge as its `note`."""
    notes: list[str] = []
    try:
        with collecting(notes):
            cells = row()
    except ConvergenceError as error:
        return {"note": str(error)}
    return cells | {"note": " ".join(notes)}


def few_clusters_note(clusters: int) -> list[str]:
    """The remark on robust errors from few clusters, if they are few."""
    note = f"With only {clusters} clusters, sandwich errors tend to be too small."
    return [note] * (clusters < 20)


def dropped_note(rows: int) -> tuple[str, ...]:
    """The remark on rows left out for missing values, if there are any."""
    return (f"{rows} row{'s' * (rows > 1)} with missing values dropped.",) if rows else ()
