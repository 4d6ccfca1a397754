"""Errors that allow for the one fit from which all the pseudo-values come.

A coefficient is, to first order, the sum over subjects of A v, for its loadings A and the values v.
The plain sandwich counts each subject's own term. But a subject's case weight also moves the fit,
and so every other value (Overgaard, Parner and Pedersen 2017). That derivative is added here.
"""

import abc
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.data.table import Table
from jaxsurv.nonparametric.kernels.product_limit import ProductLimit, Target
from jaxsurv.nonparametric.kernels.ranked import Ranked
from jaxsurv.numerics.arrays import Floats, Ints, in_float64
from jaxsurv.numerics.jackknife.chart import Chart
from jaxsurv.numerics.jackknife.expansion import Effort, Expansion
from jaxsurv.numerics.threads import parallel_map
from jaxsurv.pseudovalues.estimating_equations import Root
from jaxsurv.pseudovalues.members import Members

VARIANCES = ("sandwich", "corrected")
_ROWS = 2**13
# In small simulated cohorts, a sound correction changed a standard error by under half as much.
_MOST_CHANGE = 1.5


class SharedFit(abc.ABC):
    """How the values of one stratum depend on each other."""

    @abc.abstractmethod
    def derivative(self, columns: Ints, loadings: Floats) -> Floats:
        """That of the sum of `loadings` [columns, rows] times values, by each row's case weight."""

    @property
    def rough(self) -> bool:
        """Whether some subject moves the fit further than its derivatives can follow."""
        return False


class SharedModel(SharedFit):
    """In coordinates where the information is 1, a value is v = F(x) + n g . s, with the subject's
    prediction F and score s, and the gradient g of the average prediction. Then

        d sum(A v) / d weight = s . (sum(A D) + n (G + T[g]) a) + a . D

    where a = sum(A s), D = dF + n J g, G is the Hessian of the average, and J and T are the
    derivatives of the subject's score and of the total Hessian.
    """

    def __init__(self, members: Members, expansion: Expansion | None) -> None:
        self.members, self._given = members, expansion

    @functools.cached_property
    def expansion(self) -> Expansion:
        """That of the jackknife, if it made one."""
        if self._given is not None:
            return self._given
        fitted = self.members.fitted
        assert fitted.optimum is not None
        chart, effort = Chart(fitted.optimum, fitted.task.floor), Effort(0, 512, 0)
        return Expansion(fitted.optimum.objective, chart, self.members, effort)

    @property
    def rough(self) -> bool:
        return bool(self.expansion.solved.rate.max() > 1)

    @in_float64
    def derivative(self, columns: Ints, loadings: Floats) -> Floats:
        members, gradients, e = self.members, self.members.own.gradients, self.expansion
        own, n, basis, g1 = e.own, members.counts.sum(), e.chart.basis, e.g1[columns]
        weights = np.stack([np.bincount(members.distinct, each) for each in loadings])
        chunks = [slice(first, first + _ROWS) for first in range(0, len(members.counts), _ROWS)]

        def sums(rows: slice) -> tuple[Floats, Floats]:
            """Of A s [columns, free], and of A D [free]."""
            loads, direct = weights[:, rows], gradients[members.group[rows]][:, columns]
            along = (n * g1.T @ loads).astype(np.float32)[..., None]
            pull = np.tensordot(loads.T.astype(np.float32), direct, 2) @ basis
            pull += (own.j_axes[..., rows] @ along).sum(axis=(0, 2))
            return -loads @ own.z1[:, rows].T, pull

        a, pull = (np.sum(part, axis=0) for part in zip(*parallel_map(sums, chunks), strict=True))
        pull += n * np.einsum("efg,eg->f", e.g2[columns] + np.tensordot(g1, e.t, 1), a)
        by_direct, by_axes = (x.astype(np.float32) for x in (a @ basis.T, n * g1.T @ a))

        def moved(rows: slice) -> Floats:
            direct = np.tensordot(gradients[members.group[rows]][:, columns], by_direct, 2)
            through_score = (by_axes[:, None] @ own.j_axes[..., rows]).sum(axis=(0, 1))
            return direct + through_score - pull @ own.z1[:, rows]

        return np.concatenate(list(parallel_map(moved, chunks)))[members.distinct]


class SharedCurve(SharedFit):
    """A value is v = estimate + n f, for the subject's influence f. The derivatives of the
    influences along the loadings are differences of exact ones."""

    def __init__(self, seen: Ranked, targets: Sequence[tuple[Target, int]]) -> None:
        self.seen, self.targets = seen, targets  # with the sign of each in its column

    def derivative(self, columns: Ints, loadings: Floats) -> Floats:
        weights, total = self.seen.weights, np.zeros(len(self.seen.weights))

        def influence(target: Target, change: Floats | float) -> Floats:
            # On this scale no risk set comes near one subject, where the formula has a corner.
            return 1e6 * ProductLimit(
                self.seen._replace(weights=1e6 * (weights + change))
            ).influence(target)

        for column, along in zip(columns, loadings, strict=True):
            (target, sign), step = self.targets[column], 1e-4 / (np.abs(along / weights).max() or 1)
            own = influence(target, 0.0)
            bend = (influence(target, step * along) - influence(target, -step * along)) / (2 * step)
            total += sign * (along.sum() * own + along @ own + weights.sum() * bend)
        return total


class Stratum(NamedTuple):
    """The rows that share one fit."""

    positions: Ints  # in the data
    fit: SharedFit
    columns: Ints  # those of its values that are regressed


def corrected_covariance(
    root: Root, strata: Sequence[Stratum], table: Table, counts: Floats, cluster: str | None
) -> Floats:
    """A row that was fitted counts even if the regression, on the rows in use, left it out."""
    used, counts = table.used, np.nan_to_num(counts)
    terms = np.zeros((len(root.params), len(used)))
    terms[:, used] = root.bread @ root.scores
    for k, term in enumerate(terms):
        loadings = np.zeros((len(root.slope), len(used)))
        loadings[:, used] = root.loading(k) * counts[used]
        for rows, fit, columns in strata:
            moved = fit.derivative(columns, loadings[:, rows])
            term[rows] += moved - np.average(moved, weights=counts[rows])
    if cluster is None:
        return terms * counts @ terms.T
    codes = pd.factorize(table.column(cluster))[0]
    sums = np.stack([np.bincount(codes + 1, term * counts)[1:] for term in terms])
    return sums @ sums.T + terms * (counts * (codes < 0)) @ terms.T


def failed_correction(corrected: Floats, sandwich: Floats, strata: Sequence[Stratum]) -> str:
    """The remark if the correction is large only because a fit is far from quadratic."""
    with np.errstate(all="ignore"):
        ratios = np.sqrt(corrected.diagonal() / sandwich.diagonal())
        ratio = ratios[np.nan_to_num(np.abs(np.log(ratios))).argmax()]
    if not (ratio > _MOST_CHANGE or ratio < 1 / _MOST_CHANGE):
        return ""
    if not any(each.fit.rough for each in strata):
        return ""
    return (
        "Single subjects move the fit too far for the standard errors to be corrected for it: that "
        f"would multiply one by {ratio:.2g}. They are the plain sandwich's, and may be too small. "
        "Check the result with a simpler family, such as Weibull()."
    )
