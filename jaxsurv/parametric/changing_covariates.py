"""Accelerated time with a covariate that changes during a subject's follow-up.

Each row gets the hazard of H0(t exp(-eta)) for its own eta, so at a change the subject's clock
jumps to where it would be had the new value always held. In the usual model (Cox and Oakes 1984)
only the clock's speed changes: H0 of the integral of exp(-eta(u)) up to t. The two agree only for
a constant hazard.
"""

from collections.abc import Sequence

import numpy as np

from jaxsurv.data.cohort import Cohort
from jaxsurv.families.exponential import Exponential
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.numerics.arrays import Bools, Floats, Ints
from jaxsurv.parametric.specification import HazardSpec

# Rows without identifiers are taken for start-stop rows if at this share of their late entry
# times, and at so many, just as many rows end without an event as begin.
_MOSTLY, _FEWEST_JOINS = 0.8, 10


def jumping_clocks(
    cohort: Cohort, specs: Sequence[HazardSpec], subject: Ints | None = None
) -> list[str]:
    """The remark on such terms, if there are any. `subject` is that of each row of the data."""
    changing: list[str] = []
    for spec in specs:
        if spec.effect == "aft" and not isinstance(spec.family, Exponential):
            names = np.array(cohort.designs[spec.formula].names, str)
            changing += names[_changes(cohort, cohort.in_spells[0][spec.formula], subject)].tolist()
    if not (changing := list(dict.fromkeys(changing))):
        return []
    named = subject is not None or cohort.panel is not None
    return [
        f"Term{'s' * (len(changing) > 1)} {' and '.join(map(repr, changing[:3]))} "
        f"{'changed' if named else 'seemed to change'} during the follow-up of some subjects. "
        'Under effect="aft" the hazard then jumps to that of someone who always had the new value. '
        "That is not the usual model, in which only the remaining time is stretched, so this time "
        'ratio is biased for that one. Use effect="ph", or Exponential(), for which the two agree.'
    ]


def _changes(cohort: Cohort, matrix: Floats, subject: Ints | None) -> Bools:
    """[terms]: whether it differs between two rows of a subject."""
    seen, used = cohort.seen, cohort.distinct >= 0
    if isinstance(seen, Visits):
        return _within(matrix, seen.owner)
    if subject is not None:
        return _within(matrix[:, cohort.distinct[used]], subject[used])
    if isinstance(seen, Intervals) and cohort.sampling.id is None and seen.entry.any():
        return _at_joins(matrix, seen, cohort.subjects)
    return np.zeros(len(matrix), bool)


def _within(matrix: Floats, subject: Ints) -> Bools:
    _, first, which = np.unique(subject, return_index=True, return_inverse=True)
    return (matrix != matrix[:, first[which]]).any(axis=1)


def _at_joins(matrix: Floats, seen: Intervals, counts: Floats) -> Bools:
    """Whether the rows that begin at a time differ from those that end then."""
    times, place = np.unique(np.r_[seen.entry, seen.left], return_inverse=True)
    begins, ends = place.reshape(2, -1)
    late, censored = counts * (seen.entry > seen.entry.min()), counts * np.isinf(seen.right)

    def gained(values: Floats | float) -> Floats:
        size = len(times)
        return np.bincount(begins, late * values, size) - np.bincount(ends, censored * values, size)

    entries = np.bincount(begins, late, len(times)) > 0
    joins = entries & (gained(1.0) == 0)
    if joins.sum() < max(_FEWEST_JOINS, _MOSTLY * entries.sum()):
        return np.zeros(len(matrix), bool)
    # Where some rows only end by chance as others begin, every term differs now and then.
    differs = [np.abs(gained(x)[joins]) > 1e-9 * np.abs(x).max() for x in matrix]
    return np.array([each.sum() > (entries & ~joins).sum() for each in differs], bool)
