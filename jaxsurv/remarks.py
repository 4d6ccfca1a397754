"""Remarks on a result: given as warnings, or collected as notes."""

import contextlib
import contextvars
import inspect
import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Literal

from jaxsurv.errors import ConvergenceError, FitWarning

_COLLECTED: contextvars.ContextVar[list[str]] = contextvars.ContextVar("notes")
_FILTERS = threading.Lock()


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


@contextlib.contextmanager
def filtering(
    action: Literal["ignore", "error"], category: type, message: str = ""
) -> Iterator[None]:
    """Filter another library's warnings, in this thread alone.

    `warnings.catch_warnings` acts on all threads, and when two overlap it leaves a filter for good.
    """
    active = {threading.get_ident()}

    class OfThisThread(type):
        def __subclasscheck__(cls, other: type) -> bool:
            return threading.get_ident() in active and issubclass(other, category)

    own: Any = OfThisThread("Filtered", (Warning,), {})
    with _FILTERS:
        warnings.filterwarnings(action, message, own)
        lists: list[Any] = [warnings.filters]
    try:
        yield
    finally:
        active.clear()
        with _FILTERS:
            lists.append(warnings.filters)  # another thread may have swapped it
            for filters in lists:
                for each in [each for each in filters if each[2] is own]:
                    filters.remove(each)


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
