"""What the readers share in their remarks and refusals."""

import contextlib
import importlib
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError
from jaxsurv.remarks import filtering


class Caution(str):
    """A remark on something that could change a result, of which `read` also warns."""


def place(index: pd.Index, where: np.ndarray) -> str:
    """The first line or row `where` something holds, and how many others there are."""
    found = index[where]
    return f"{index.name} {found[0]}" + f" and {len(found) - 1} more" * (len(found) > 1)


def library(name: str, purpose: str) -> ModuleType:
    """A module of the `files` extra."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise DataError(
            f'{purpose} needs the package {name.partition(".")[0]}: pip install "jaxsurv[files]".'
        ) from None


@contextlib.contextmanager
def reading(path: Path, form: str) -> Iterator[None]:
    """Around another library's parser, which may raise anything at all on a damaged file."""
    try:
        with filtering("ignore", UserWarning):  # of styles and the like
            yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:150] or type(error).__name__
        raise DataError(
            f"Cannot read {path} as {form} ({cause}). It may be cut short, damaged or locked "
            "with a password; save or copy it again."
        ) from None
