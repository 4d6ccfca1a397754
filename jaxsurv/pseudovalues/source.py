"""What `pseudo` needs of a model or a curve."""

import abc
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import pandas as pd

from jaxsurv.arguments import check_start
from jaxsurv.data.outcomes import Outcome
from jaxsurv.data.ties import TIED
from jaxsurv.data.transitions import Transitions
from jaxsurv.errors import DataError
from jaxsurv.likelihoods.blocks import Seen
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.numerics.jackknife import Budget, Progress
from jaxsurv.numerics.threads import Mapper
from jaxsurv.pseudovalues.shared_fit import SharedFit


class Asked(NamedTuple):
    """The checked arguments of `pseudo`."""

    names: tuple[str, ...]
    cause: int  # or the place of a state
    start: float
    at: Floats
    method: str
    tol: float | Budget
    stage: Progress
    spread: Mapper | None
    from_state: int = 0


class Part(NamedTuple):
    """The pseudo-values of one stratum. Its columns run through the times for each name."""

    estimate: Floats
    values: Floats  # [rows, columns]
    errors: Floats  # [rows]
    refits: pd.DataFrame  # by position in the data
    notes: list[str]
    shared: SharedFit


class Jackknifable(abc.ABC):
    """An estimate that can be jackknifed."""

    data: pd.DataFrame
    outcome: Outcome
    transitions: Transitions
    weights: Floats  # of each row of the data; 0 if it is not used
    seen: Seen  # of the rows in use, each once or more
    rows: Ints  # for each row of the data, its place in `seen`; -1 if it is not used
    adjusted: Sequence[str] = ()  # the columns that every hazard carries
    variables: Sequence[str] = ()  # those that any hazard carries
    groups: Sequence[Hashable] = ()  # columns that are strata already
    notes: Sequence[str] = ()
    cluster: str | None = None  # the column by which the fit's errors were robust
    first_state: int | None = None  # of a graph, if everyone is first seen in it

    @abc.abstractmethod
    def jackknife(self, asked: Asked, positions: Ints | None) -> Part:
        """Of all the rows in use, or of an estimate made anew from those at `positions`."""


def read_start(source: Jackknifable, start: float | None) -> tuple[float, bool]:
    """When the estimands begin, and whether they hold only for covariates that the fit carries."""
    start = check_start(start)
    first, last = source.seen.entry.min(), source.seen.entry.max()
    if last <= first * (1 + TIED) and (start is None or abs(start - first) <= TIED * first):
        return float(first), False
    if start is not None:
        refuse_unseen(start, first)
    if start is None or not source.adjusted:
        problem = "delayed entry at differing times" if first < last else "entry before the start"
        raise DataError(
            f"The outcome has {problem}, under which regression on pseudo-values is biased "
            "(Parner, Andersen and Overgaard 2023) unless the hazards carry the covariates. Use "
            "risk_regression; or fit a model with them, and give pseudo its start."
        )
    return float(start), True


def starts_elsewhere(source: Jackknifable, from_state: int) -> bool:
    """Whether some subjects are first seen in another state, which is like delayed entry."""
    if not isinstance(source.seen, Visits) or (source.seen.first == from_state).all():
        return False
    if not source.adjusted:
        raise DataError(
            f"Not everyone is first seen in state {source.seen.graph.states[from_state]}, so "
            "regression on pseudo-values is biased unless the hazards carry the covariates. Use "
            "risk_regression; or fit a model with them."
        )
    return True


def refuse_unseen(start: float, first: float) -> float:
    """The `start`, unless it comes before the `first` entry."""
    if start < first * (1 - TIED):
        raise DataError(
            f"Nobody entered before time {first:g}, so the risk from {start:g} would rest on "
            f"extrapolated hazards. Give start={first:g} or later."
        )
    return start
