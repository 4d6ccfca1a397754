"""Groups without events, whose values hardly vary, so that a sandwich finds no error in them."""

from collections.abc import Iterator

import numpy as np

from jaxsurv.data.formula import Design
from jaxsurv.likelihoods.blocks import Seen
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.numerics.arrays import Bools, Floats
from jaxsurv.numerics.rows import distinct_rows, members
from jaxsurv.results.leverage import listed_terms

# An event moves a probability's value by about 1. In a group without, they span less than this.
_SPAN = 0.2


def possible_events(seen: Seen, estimand: str, cause: int, time: float) -> Bools:
    """Whether each row had an event that bears on the estimand, and may have had it by `time`."""
    time = time * (1 + 1e-9)
    if isinstance(seen, Visits):  # any move may have passed through the state
        before, after = seen.known
        moved = ((before != after) | (after < 0)) & (seen.spells.begin <= time)
        if cause >= seen.graph.transient:
            moved &= seen.spells.possible >> cause & 1 > 0
        return np.bincount(seen.owner, moved, len(seen.entry)) > 0
    if isinstance(seen, Intervals):
        counted = (seen.cause == cause) | (estimand not in ("cif", "rmtl"))
        return np.isfinite(seen.right) & (seen.left <= time) & counted
    ill, died = seen.ill & (seen.left <= time), seen.died & (seen.time <= time)
    if estimand in ("cif", "ill", "rmst_ill"):
        return ill
    return ill | died if estimand.endswith("event_free") else died


def eventless(
    design: Design,
    matrix: Floats,
    varying: tuple[int, ...],
    values: Floats,
    events: Bools | None,
    probability: bool,
) -> list[str]:
    """The remark on them, from `values` and any `events`, both [times, rows]."""
    spans = np.ptp(values, axis=1)

    def lacks(rows: np.ndarray | slice) -> Bools:
        least, most = values[:, rows].min(axis=1), values[:, rows].max(axis=1)
        level = most - least <= _SPAN * np.minimum(spans, 1) * probability
        if probability:
            level &= (np.abs(least) < _SPAN / 2) | (np.abs(most - 1) < _SPAN / 2)
        return level if events is None else level | ~events[:, rows].any(axis=1)

    found = ["Intercept"] * bool(lacks(slice(None)).any())
    for name, rows, places in _groups(design, matrix):
        # A coefficient that the times share has those of all the times to go on.
        if (np.any if set(places) & set(varying) else np.all)(lacks(rows)):
            found.append(name)
    if not found:
        return []
    return [
        f"In the group of {listed_terms([*dict.fromkeys(found)])}, nobody has the event by a time "
        "that is asked for, or everybody has. The sandwich then has nothing to go on, and the "
        "errors and p-values are too small. Merge groups, or use a later time or an exact test."
    ]


def _groups(design: Design, matrix: Floats) -> Iterator[tuple[str, np.ndarray, list[int]]]:
    """The levels of each term that has a coefficient for all but one of them."""
    for term, places in design.terms():
        columns = matrix[places]
        if len(np.unique(columns[:, :200], axis=1).T) > len(places) + 1:
            continue
        first, group = distinct_rows(list(columns))
        if len(first) > len(places) + 1:
            continue
        for row, rows in zip(first, members(group), strict=True):
            (own,) = np.nonzero(level := columns[:, row])
            if len(own) == 1 and level[own[0]] == 1 and (columns[own[0], first] != 0).sum() == 1:
                yield design.names[places[own[0]]], rows, places
            else:
                yield (
                    f"{term} at {'its reference' if not len(own) else level[own[0]].round(6)}",
                    rows,
                    places,
                )
