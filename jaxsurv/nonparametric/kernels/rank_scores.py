"""Rank scores of censored times, and the sums of them by group.

With S the pooled survival and A its discrete cumulative hazard, an event in (L, R] scores

    sun           (S_R A_R - S_L A_L) / (S_L - S_R)
    finkelstein   (S_L log S_L - S_R log S_R) / (S_L - S_R)
    wilcoxon      S_L + S_R - 1
"""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from jaxsurv.errors import DataError
from jaxsurv.nonparametric.kernels.npmle import npmle
from jaxsurv.nonparametric.kernels.product_limit import ProductLimit
from jaxsurv.nonparametric.kernels.ranges import coverage, sums
from jaxsurv.nonparametric.kernels.ranked import Ranked
from jaxsurv.numerics.arrays import Floats, Ints

SCORES = ("sun", "finkelstein", "wilcoxon")
_AT_ONCE = 2**21


class Stratum(NamedTuple):
    """Subjects who are compared with one another."""

    scores: Floats  # [rows]; they add up to 0
    weights: Floats
    sizes: Floats  # [groups]
    sums: Floats  # [groups]
    hypergeometric: Floats | None  # [groups, groups], for exact times

    @classmethod
    def of(cls, seen: Ranked, group: Ints, groups: int, kind: str, ordinary: bool) -> "Stratum":
        """Score the rows. For an `ordinary` test every event time must be exact."""
        scores, covariance = (
            _ordinary(seen, group, groups, kind) if ordinary else (_scores(seen, kind), None)
        )
        sizes, totals = (np.bincount(group, seen.weights * x, groups) for x in (1, scores))
        return cls(
            scores, seen.weights, sizes, totals - sizes * totals.sum() / sizes.sum(), covariance
        )

    @property
    def covariance(self) -> Floats:
        """Of the `sums`, if the groups are alike."""
        return self.permutation_covariance() if self.hypergeometric is None else self.hypergeometric

    def permutation_covariance(self) -> Floats:
        """Of the `sums`, over all the ways to deal the scores to the groups."""
        n = self.sizes.sum()
        spread = self.weights @ (self.scores - self.weights @ self.scores / n) ** 2 / max(n - 1, 1)
        return spread * (np.diag(self.sizes) - np.outer(self.sizes, self.sizes) / n)


def permuted_sums(stratum: Stratum, count: int, rng: np.random.Generator) -> Floats:
    """[count, groups]: the sums under random permutations."""
    scores = np.sort(stratum.scores.repeat(stratum.weights.astype(int)))
    ends, step = np.r_[0, np.cumsum(stratum.sizes)].astype(int), max(_AT_ONCE // len(scores), 1)
    parts = []
    for first in range(0, count, step):
        shuffled = np.tile(np.r_[0, scores - scores.mean()], (min(step, count - first), 1))
        rng.permuted(shuffled[:, 1:], axis=1, out=shuffled[:, 1:])
        parts.append(np.diff(np.cumsum(shuffled, axis=1)[:, ends], axis=1))
    return np.concatenate(parts)


def _scores(seen: Ranked, kind: str) -> Floats:
    inner, jumps, *_ = npmle(seen)
    survival = np.exp(-np.cumsum(np.r_[0, jumps]))
    left, right = survival[inner.low], survival[inner.high]
    if kind == "wilcoxon":
        return left + right - 1
    hazard = np.cumsum(np.r_[0, -np.expm1(-jumps)])
    primitive = survival * hazard if kind == "sun" else -xlogy(survival, survival)
    return (primitive[inner.high] - primitive[inner.low]) / (left - right)


def _ordinary(seen: Ranked, group: Ints, groups: int, kind: str) -> tuple[Floats, Floats]:
    """The same scores as sums over the risk sets, and the hypergeometric covariance."""
    curve = ProductLimit(seen)
    n, d = curve.at_risk, curve.deaths
    if kind == "wilcoxon" and not curve.survival[:-1].all():
        raise DataError(
            f"All those at risk have the event at {curve.times[(n == d).argmax()]:g}, before "
            'others enter, so Wilcoxon scores give all that follows no weight. Use scores="sun".'
        )
    if kind == "finkelstein":  # where all have the event, the time adds nothing at any weight
        weight = -np.log1p(-d / n * (n > d)) * n / d
    else:
        weight = np.ones(len(n)) if kind == "sun" else curve.survival[:-1]
    scores = curve.event * np.r_[0, weight][curve.high] - sums(
        weight * d / n, curve.low, curve.high
    )
    shares = np.array(
        [
            coverage(curve.low, curve.high, seen.weights * (group == k), len(n)) / n
            for k in range(groups)
        ]
    )
    spread = weight**2 * d * (n - d) / np.maximum(n - 1, 1)
    return scores, np.diag(shares @ spread) - shares * spread @ shares.T
