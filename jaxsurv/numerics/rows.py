"""Rows that are alike, rows in groups, and covariates on a common scale."""

import numpy as np

from jaxsurv.numerics.arrays import Floats, Ints

_MIXER = np.uint64(0x9E3779B97F4A7C15)


def distinct_rows(columns: list[np.ndarray]) -> tuple[Ints, Ints]:
    """A position for each distinct row, in an order free of the input's, and each row's group."""
    key = np.zeros(len(columns[0]), np.uint64)
    varying = [column for column in columns if (column != column[0]).any()]
    for column in varying:
        key = (key ^ (column + 0.0).astype(float, copy=False).view(np.uint64)) * _MIXER
        key ^= key >> np.uint64(32)
    order = np.argsort(key)
    new = np.r_[True, np.diff(key[order]) != 0]
    tied = np.flatnonzero(~new)
    for column in varying:  # the hash only brings equal rows together
        new[tied] |= column[order[tied]] != column[order[tied - 1]]
    group = np.empty(len(order), int)
    group[order] = np.cumsum(new) - 1
    return order[new], group


def whitening(matrix: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The centre c and the triangular W for which W (x - c) has unit second moments.

    Fitting on those columns makes a covariate's location, scale and correlations harmless.
    """
    mean = matrix @ weights / weights.sum()
    if not len(matrix):
        return mean, np.zeros((0, 0))
    scaled = (matrix - mean[:, None]) * np.sqrt(weights / weights.sum())
    # Collinear terms have been refused, and any W will do that leaves the columns roughly white.
    products = scaled @ scaled.T
    spread = np.sqrt(np.diag(products))
    spread[spread == 0] = 1  # within a stratum; the fit then finds no maximum
    lower = np.linalg.cholesky(products / spread / spread[:, None] + 1e-14 * np.eye(len(spread)))
    return mean, np.linalg.inv(lower) / spread


def members(group: Ints) -> list[Ints]:
    """The rows of each group that has any, in order."""
    order = np.argsort(group, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
