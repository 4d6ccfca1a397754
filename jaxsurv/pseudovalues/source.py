"""What `pseudo` needs of a model or a curve."""

import abc
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.data.transitions import Transitions
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.numerics.jackknife import Progress
from jaxsurv.numerics.threads import Mapper


class Asked(NamedTuple):
    """The checked arguments of `pseudo`."""

    names: tuple[str, ...]
    cause: int
    at: Floats
    method: str
    tol: float
    stage: Progress
    spread: Mapper | None


class Part(NamedTuple):
    """The pseudo-values of one stratum. Its columns run through the times for each name."""

    estimate: Floats
    values: Floats  # [rows, columns]
    errors: Floats  # [rows]
    refits: pd.DataFrame  # by position in the data
    notes: list[str]


class Jackknifable(abc.ABC):
    """An estimate that can be jackknifed."""

    data: pd.DataFrame
    transitions: Transitions
    weights: Floats  # of each row of the data; 0 if it is not used
    start: float  # everyone's entry
    groups: Sequence[Hashable] = ()  # columns that are strata already
    notes: Sequence[str] = ()

    @abc.abstractmethod
    def jackknife(self, asked: Asked, positions: Ints | None) -> Part:
        """Of all the rows in use, or of an estimate made anew from those at `positions`."""


def common_entry(entries: Floats) -> float:
    """The time at which everyone entered."""
    if np.ptp(entries) > 0:
        raise DataError(
            "The outcome has delayed entry at differing times, under which regression on "
            "pseudo-values is biased (Parner, Andersen and Overgaard 2023). Count time from each "
            "subject's entry, or keep those at risk at one common time."
        )
    return float(entries[0])
