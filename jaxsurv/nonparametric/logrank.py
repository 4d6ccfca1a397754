"""Rank tests of whether groups share one survival curve."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtrc

from jaxsurv.arguments import choose, is_number, listed, whole_number
from jaxsurv.data.labels import describe
from jaxsurv.data.outcomes import IntervalCensored, RightCensored
from jaxsurv.data.table import Table
from jaxsurv.errors import DataError
from jaxsurv.nonparametric.kernels.rank_scores import SCORES, Stratum, permuted_sums
from jaxsurv.nonparametric.records import read_records
from jaxsurv.numerics.arrays import Floats
from jaxsurv.remarks import dropped_note, warn
from jaxsurv.results.base import Result

_MOST_SHUFFLED = 10**10
_NO_VARIANCE = 1e-11  # as a share of the largest, this is only rounding
_NAMES = {"sun": "Sun's", "finkelstein": "Finkelstein's", "wilcoxon": "Wilcoxon"}


def logrank(
    data: pd.DataFrame,
    outcome: IntervalCensored | RightCensored,
    by: str | Sequence[str],
    scores: str = "sun",
    *,
    trend: bool | Mapping[Any, float] = False,
    strata: str | Sequence[str] | None = None,
    permutations: int | None = None,
    seed: int = 0,
    weights: str | None = None,
    missing: str = "error",
) -> "RankTest":
    """Test whether the groups of `by` have the same survival.

    Each subject gets a score from the pooled Turnbull estimate, and the variance is that of
    permuting the groups, which assumes like visits in all of them. If every event time is exact,
    it is the ordinary log-rank test, with its hypergeometric variance and any delayed entry.

    Args:
        data: one row for each subject.
        outcome: the columns that hold what was observed.
        by: the columns of the groups.
        scores: "sun" (log-rank), "finkelstein" (proportional hazards) or "wilcoxon" (proportional
            odds, which weights early differences more; the Peto-Peto test).
        trend: test for a trend in the numbers of `by`, in the order of its categories, or in the
            numbers that a dict gives its values.
        strata: columns within whose groups subjects are scored and compared.
        permutations: take the p-value from this many random permutations.
        seed: for those.
        weights: a column of frequencies.
        missing: "drop" leaves out the rows that lack a value that is needed.

    >>> import jaxsurv as js
    >>> outcome = js.IntervalCensored("lower", "upper")
    >>> test = js.logrank(js.datasets.load("bcdeter"), outcome, "treat")
    >>> round(test.statistic, 4), round(test.p_value, 5)
    (-2.8993, 0.00374)
    """
    choose(scores, SCORES, "scores")
    columns, layers = listed(by), listed(strata)
    if not columns or set(columns) & set(layers):
        raise DataError("by must name the groups' column, and strata other columns.")
    kinds = IntervalCensored, RightCensored
    records = read_records(data, outcome, kinds, [*columns, *layers], weights, missing)
    (labels, group), (_, layer) = (Table(records.labels).labelled(x) for x in (columns, layers))
    group, layer, seen = group[records.group], layer[records.group], records.seen
    if len(labels) < 2:
        raise DataError(f"Column {columns[0]!r} has one group only, so there is nothing to test.")
    ordinary = seen.right_censored
    if (np.ptp(seen.entry) or np.ptp(seen.cutoff)) and not (ordinary and permutations is None):
        raise DataError(
            "With truncation at differing times, subjects cannot be permuted between groups. Only "
            "the ordinary test of exact times allows delayed entry; otherwise use semiparametric."
        )

    doses = _doses(trend, labels)
    contrasts = np.eye(len(labels))[:-1] if doses is None else doses[None] - doses.mean()
    parts = [
        Stratum.of(seen.take(layer == k), group[layer == k], len(labels), scores, ordinary)
        for k in range(layer.max() + 1)
    ]
    sums = np.sum([part.sums for part in parts], axis=0)
    covariance = np.sum([part.covariance for part in parts], axis=0)
    root = _inverse_root(contrasts @ covariance @ contrasts.T) @ contrasts
    chi_square, df = float(((root @ sums) ** 2).sum()), len(root)
    p_value = float(chdtrc(df, chi_square))
    if permutations is not None:
        count = whole_number(permutations, "permutations", 99)
        if count * records.n > _MOST_SHUFFLED:
            raise DataError("That is too many permutations of so many subjects; leave them out.")
        p_value = _permutation_p(parts, contrasts, count, whole_number(seed, "seed"))
    z = float(np.sign(contrasts[0] @ sums) * np.sqrt(chi_square)) if len(contrasts) == 1 else None
    table = pd.DataFrame({"n": np.bincount(group, seen.weights).astype(int), "score": sums})
    table = table.set_index(
        pd.MultiIndex.from_frame(labels) if len(columns) > 1 else labels[columns[0]]
    )
    kind = (
        "Log-rank test"
        if ordinary and scores == "sun"
        else f"Rank test with {_NAMES[scores]} scores"
    )
    title = kind + " for trend" * (doses is not None)
    title += "" if permutations is None else f", by {permutations} permutations"
    warn(notes := [*records.notes, *_never_compared(covariance, labels)])
    return RankTest(_Figures(z, chi_square, df, p_value), table, title, records.dropped, notes)


class _Figures(NamedTuple):
    z: float | None
    chi_square: float
    df: int
    p_value: float


class RankTest(Result):
    """The result of `logrank`."""

    def __init__(
        self, figures: _Figures, table: pd.DataFrame, title: str, dropped: int, notes: list[str]
    ) -> None:
        self._figures, self._frame, self._title, self._dropped = figures, table, title, dropped
        self._notes = notes

    @property
    def statistic(self) -> float:
        """Z for two groups or a trend, and else the chi-square.

        Z is positive if events come early in the first group, or in the groups with high numbers.
        """
        return self.chi_square if self._figures.z is None else self._figures.z

    @property
    def chi_square(self) -> float:
        """On `df` degrees of freedom."""
        return self._figures.chi_square

    @property
    def df(self) -> int:
        """One less than the groups that can be compared, or 1 for a trend."""
        return self._figures.df

    @property
    def p_value(self) -> float:
        """Two-sided."""
        return self._figures.p_value

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self._dropped

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self._notes, *dropped_note(self.dropped))

    def summary(self) -> pd.DataFrame:
        """By group, its `n` and its `score`, which is like observed less expected events."""
        return self._frame.copy()

    def _heading(self) -> list[str]:
        found = f"chi-square {self.chi_square:.4g} on {self.df} df"
        found = found if self._figures.z is None else f"Z = {self.statistic:.4f}"
        return [f"{self._title}: {found}, p = {self.p_value:.3g}"]

    def _table(self, level: float = 0.95) -> pd.DataFrame:
        return self._frame


def _doses(trend: Any, labels: pd.DataFrame) -> Floats | None:
    """The number of each group."""
    if trend is False:
        return None
    column = labels.iloc[:, 0]
    if isinstance(trend, Mapping):
        values: list[Any] = [trend.get(label) for label in column]
    else:
        ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
        values = (column.cat.codes if ordered else column).tolist() if trend is True else [None]
    if len(labels.columns) > 1 or not all(is_number(x) and np.isfinite(x) for x in values):
        raise DataError(
            "A trend needs one column of numbers or of ordered categories, with trend=True, or a "
            "dict with a number for each of its values."
        )
    return np.array(values, float)


def _never_compared(covariance: Floats, labels: pd.DataFrame) -> list[str]:
    """The remark on groups that no event links to the rest, even through other groups."""
    linked = np.abs(covariance) > _NO_VARIANCE * covariance.max()
    count, part = connected_components(linked, directed=False)
    if count == 1:
        return []
    largest = np.bincount(part, np.diag(covariance)).argmax()
    apart = "; ".join(np.array(describe(labels))[part != largest][:5])
    return [
        f"The test does not compare the group {apart} with the rest, since at no event are both "
        "at risk in one stratum. Its p-value says nothing of that difference."
    ]


def _inverse_root(covariance: Floats) -> Floats:
    """[rank, size], which whitens. Groups that are never compared lower the rank."""
    values, vectors = np.linalg.eigh(covariance)
    if not values[-1] > 1e-20:
        raise DataError("The data cannot tell the groups apart: no event is compared between them.")
    kept = values > _NO_VARIANCE * values[-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T


def _permutation_p(parts: list[Stratum], contrasts: Floats, count: int, seed: int) -> float:
    """The share of permutations, counting the data's own, with a statistic at least as large."""
    covariance = np.sum([part.permutation_covariance() for part in parts], axis=0)
    root = _inverse_root(contrasts @ covariance @ contrasts.T) @ contrasts
    rng = np.random.default_rng(seed)
    observed = ((root @ np.sum([part.sums for part in parts], axis=0)) ** 2).sum()
    shuffled = sum(permuted_sums(part, count, rng) for part in parts)
    return float(
        (1 + (((shuffled @ root.T) ** 2).sum(axis=1) >= observed * (1 - 1e-9) - 1e-12).sum())
        / (1 + count)
    )
