"""What a model offers to plots and commands, beside its predictions and its summary."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.data.formula import Design
from jaxsurv.numerics.arrays import Floats


class Outline(NamedTuple):
    """None of it rests on the data being kept."""

    usual: str  # the prediction to show, unless another is asked for
    designs: list[Design]
    variables: list[str]  # the columns that a prediction reads
    roles: Sequence[str]  # of each term: "baseline", or how it acts, such as "ph" or a link
    earliest: float = 0.0  # entry
    end: float = np.inf  # of follow-up
    kind: str = "event"  # or "cause" or "transition"
    causes: tuple[str, ...] = ()
    breaks: Floats = np.zeros(0)  # the times at which a hazard may jump
    from_onset: bool = False  # whether the last hazard runs on the time since the onset
    # For a baseline in steps: a row of new data to its entry, its end and the times of the steps.
    steps: Callable[[Any], tuple[float, float, Floats]] | None = None
    states: tuple[str, ...] = ()  # of a Panel
    first_state: str | None = None  # if everyone is first seen in one
