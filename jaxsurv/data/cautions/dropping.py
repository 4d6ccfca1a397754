"""Blank cells that go with the outcome, so that leaving out their rows would bias a result."""

import numpy as np
import pandas as pd

from jaxsurv.data.labels import label_of
from jaxsurv.numerics.arrays import Bools, Ints

# Blanks go with the outcome if chance hardly explains them, and their odds differ by this factor.
_P_VALUE, _ODDS_RATIO = 0.001, 2.0


def uneven_blanks(blank: Bools, ending: pd.Series, subject: Ints) -> str:
    """The remark if rows with some value of `ending` are blank far more or less often than others.

    A subject's rows with one value count as one row, since they tend to be blank together.
    """
    from scipy.special import betainc

    kind, values = pd.factorize(ending)
    blank, subject, kind = (each[kind >= 0] for each in (blank, subject, kind))
    if len(values) < 2 or not blank.any():
        return ""
    _, cell, rows = np.unique(subject * len(values) + kind, return_inverse=True, return_counts=True)
    size, lost = (np.bincount(kind, weights / rows[cell]) for weights in (1, blank))
    kept, share = size - lost, size / size.sum()
    others_lost, others_kept = np.maximum(lost.sum() - lost, 0), kept.sum() - kept
    # The binomial tails of each value's share of the blanks, and of the cells that are filled.
    tails = [
        betainc(np.maximum(own, 1e-300), np.maximum(other, 0) + 1, share)
        for own, other in [(lost, others_lost), (kept, others_kept)]
    ]
    more, fewer = lost * others_kept, kept * others_lost
    p_values = np.minimum(
        np.where(more > _ODDS_RATIO * fewer, tails[0], 1),
        np.where(fewer > _ODDS_RATIO * more, tails[1], 1),
    )
    if p_values.min() * len(values) > _P_VALUE:
        return ""
    own = kind == (k := p_values.argmin())
    return (
        f"That is {blank[own].sum()} of the {own.sum()} rows in which {ending.name!r} is "
        f"{label_of(values[k])}, and {blank[~own].sum()} of the {(~own).sum()} others, so leaving "
        "them out can bias the result."
    )
