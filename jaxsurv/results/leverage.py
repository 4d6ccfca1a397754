"""Terms for which a sandwich has too few residuals to go on."""

from collections.abc import Sequence

import numpy as np

from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.numerics.rows import whitening

# Between a level of three subjects and one of four.
_FEWEST = 3.5


def thin_terms(
    names: Sequence[str],
    matrix: Floats,
    counts: Floats,
    clusters: Ints | None,
    copies: Floats | None = None,
) -> list[str]:
    """The remark on coefficients that hang on a few subjects or clusters, if there are any.

    Their effective number is the inverse sum of squares of their shares of the coefficient's
    variance under least squares. For a rare level, that is the number of those who have it.
    Each cluster stands for so many `copies` of itself.
    """
    if not len(matrix):
        return []
    centre, whitener = whitening(matrix, counts)
    shares = (whitener.T @ whitener @ (matrix - centre[:, None])) ** 2
    if clusters is not None:
        shares = np.stack([np.bincount(clusters, each * counts) for each in shares])
        counts = np.ones(shares.shape[1]) if copies is None else copies
        shares = shares / counts
    effective = (shares @ counts) ** 2 / (shares**2 @ counts)
    thin = np.flatnonzero(effective < min(_FEWEST, counts.sum() / 3)).tolist()
    if not len(thin):
        return []
    number, unit = round(effective[thin].min()), "subject" if clusters is None else "cluster"
    return [
        f"The coefficient of {listed_terms([names[k] for k in thin])} rests on about {number} "
        f"{unit}{'s' * (number > 1)}, so its sandwich error is too small and its p-value is not "
        "valid. Merge rare levels, or transform extreme values."
    ]


def listed_terms(names: Sequence[str]) -> str:
    """The first few, for a message."""
    return ", ".join(map(repr, names[:5])) + f" and {len(names) - 5} more" * (len(names) > 5)
