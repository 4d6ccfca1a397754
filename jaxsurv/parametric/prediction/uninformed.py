"""The remarks on a prediction that rests on times at which the data say nothing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.data.cohort import Cohort
from jaxsurv.data.support.gaps import Gap, find_gaps, remarks
from jaxsurv.data.support.groups import groups_of
from jaxsurv.data.support.watch import Question
from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.parametric.parameterisation import ModelStructure
from jaxsurv.parametric.prediction.question import Prediction, is_timeless

# Without the data, a time may pass the end of follow-up by this share of its span.
_SLIGHT = 0.05
# Where rows differ in their starts or their quantiles, so many at each extreme are checked.
_EXTREMES = 3


class Records(NamedTuple):
    """What a model was fitted to."""

    cohort: Cohort
    data: pd.DataFrame | None  # its own rows; without them, groups are not told apart


def uninformed(
    support: Records | float,
    structure: ModelStructure,
    prediction: Prediction,
    estimate: Floats,
    among: pd.DataFrame | None,
) -> list[str]:
    """`estimate` is [rows, names, times], and `among` has its covariates, if it has any.

    The `support` is the data, or else only the end of their follow-up.
    """
    gaps: dict[tuple[str, tuple[str, ...]], Gap] = {}
    # A start of 0, before anyone entered, has a warning of its own unless the user confirmed it.
    from_zero = structure.earliest > 0 and prediction.what != "hazard" and prediction.starts is None
    for question, kinds, rows in _questions(structure, prediction, estimate):
        if isinstance(support, Records):
            own = among if among is None or rows is None or len(among) == 1 else among.iloc[rows]
            found = _of_records(support, question, own)
        else:
            found = _past_the_end(support, question)
        for gap in found:
            said = from_zero and gap.kind == "entry" and not gap.group and not question.start
            if gap.kind in kinds and not said:
                gaps.setdefault((gap.kind, gap.group), gap)
    return list(remarks(list(gaps.values())).values())


def _questions(
    structure: ModelStructure, prediction: Prediction, estimate: Floats
) -> Iterator[tuple[Question, tuple[str, ...], Ints | None]]:
    """Each with the kinds of gap that bear on it, and the rows that ask it, unless all do."""
    what, query, starts = prediction.what, prediction.query, prediction.starts
    followed = "entry", "break", "end"
    if what == "mean":  # it extrapolates by its nature
        return
    if (graph := structure.transitions.graph) and query.from_state >= graph.transient:
        return
    if what in ("quantile", "median"):
        times = np.where(np.isfinite(estimate[:, 0]), estimate[:, 0], 0)
        for row in _extreme(times.max(axis=1)):
            start = query.start if starts is None else starts[row % len(starts)]
            question = Question("cif", start, times[row])
            yield question, followed, np.array([row]) if len(estimate) > 1 else None
    elif what in ("hazard", "density"):
        first = structure.earliest
        yield Question("states", first, query.at), ("end",), None
        if not (is_timeless(structure) or structure.hazards.from_onset):
            yield Question("states", 0.0, query.at[query.at < first]), ("entry",), None
    elif starts is not None:
        distinct = np.unique(starts)
        for start in distinct[_extreme(distinct)]:
            question = Question(what, start, query.at, None, query.from_state)
            yield question, (*followed, "visits"), np.flatnonzero(starts == start)
    elif not query.start and is_timeless(structure):  # the times count from any start
        first, kinds = structure.earliest, ("end",) if structure.earliest else ("end", "visits")
        yield Question(what, first, first + query.at, None, query.from_state), kinds, None
    else:
        question = Question(what, query.start, query.at, None, query.from_state)
        yield question, (*followed, "visits"), None


def _extreme(values: Floats) -> Ints:
    order = np.unique(values, return_index=True)[1]
    return np.unique(np.r_[order[:_EXTREMES], order[-_EXTREMES:]])


def _of_records(records: Records, question: Question, among: pd.DataFrame | None) -> list[Gap]:
    cohort, data = records
    groups = () if data is None else groups_of(cohort.designs.values(), data, cohort.weights, among)
    return find_gaps(cohort.seen, cohort.distinct, cohort.weights, question, groups)


def _past_the_end(end: float, question: Question) -> list[Gap]:
    times = np.unique(question.times[question.times > question.start])
    shares = (times - end) / (times - question.start)
    late = shares > _SLIGHT
    return [Gap("end", (), times[late], end, np.inf, shares.max())] if late.any() else []
