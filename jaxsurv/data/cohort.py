"""A data frame turned into arrays, once: validated, with identical rows merged."""

import dataclasses
from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from jaxsurv.data.formula import Design, Formula
from jaxsurv.data.outcomes import IllnessDeath, read_histories, require_events
from jaxsurv.data.table import Table, distinct_rows
from jaxsurv.errors import DataError
from jaxsurv.likelihoods.hazards import TRANSITIONS
from jaxsurv.likelihoods.illness_death import Histories
from jaxsurv.numerics.arrays import Floats, Ints

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Cohort:
    """The distinct rows of a data set."""

    outcome: IllnessDeath
    seen: Histories
    counts: Floats  # subjects in each distinct row
    designs: tuple[Design, ...]
    matrices: tuple[Floats, ...]  # [terms, distinct rows] for each transition
    distinct: Ints  # for each row of the data, its distinct row; -1 if it is not used
    weights: Floats  # for each row of the data; 0 if it is not used
    dropped: int  # rows left out for missing values

    def subset(self, positions: Ints) -> "Cohort":
        """The cohort of some used rows of the data."""
        kept, distinct = np.unique(self.distinct[positions], return_inverse=True)
        seen = Histories(*(column[kept] for column in self.seen))
        require_events(self.outcome, seen)
        weights = self.weights[positions]
        return dataclasses.replace(
            self,
            seen=seen,
            counts=np.bincount(distinct, weights),
            matrices=tuple(matrix[:, kept] for matrix in self.matrices),
            distinct=distinct,
            weights=weights,
            dropped=0,
        )


def per_transition(value: T | Mapping[str, T], what: str, default: T | None = None) -> list[T]:
    """One value for each transition, from one for all or a dict keyed "01", "02" and "12"."""
    if not isinstance(value, Mapping):
        return [value] * len(TRANSITIONS)
    complete = (dict.fromkeys(TRANSITIONS, default) if default else {}) | dict(value)
    if set(complete) != set(TRANSITIONS):
        raise DataError(f"{what} must be keyed '01', '02' and '12'; got {list(value)}.")
    return [complete[transition] for transition in TRANSITIONS]


def read_cohort(
    data: pd.DataFrame,
    outcome: IllnessDeath,
    formula: str | Mapping[str, str],
    weights: str | None,
    missing: str,
) -> Cohort:
    """Validate everything that a fit will read."""
    table = Table(data, missing)
    if not isinstance(outcome, IllnessDeath):
        raise DataError(f"The outcome must be a jaxsurv.IllnessDeath, not {outcome!r}.")
    formulas = [Formula(text) for text in per_transition(formula, "formula", default="1")]
    frequencies = table.frequencies(weights)
    for each in formulas:
        each.require(table)
    columns = read_histories(outcome, table)
    seen = Histories(*(column[table.used] for column in columns))
    require_events(outcome, seen)

    fitted = {text: f.fit(table) for text, f in {f.text: f for f in formulas}.items()}
    first, group = distinct_rows(
        [*seen, *(term for _, matrix in fitted.values() for term in matrix)]
    )
    distinct = np.full(len(data), -1)
    distinct[table.used] = group
    return Cohort(
        outcome=outcome,
        seen=Histories(*(column[first] for column in seen)),
        counts=np.bincount(group, frequencies[table.used]),
        designs=tuple(fitted[f.text][0] for f in formulas),
        matrices=tuple(fitted[f.text][1][:, first] for f in formulas),
        distinct=distinct,
        weights=np.where(table.used, frequencies, 0),
        dropped=table.dropped,
    )
