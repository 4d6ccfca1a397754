"""Whether dropout, or the gaps between visits, depend on the covariates."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.data.formula import Design, variables_of
from jaxsurv.data.frames import folded
from jaxsurv.likelihoods.blocks import Seen
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.likelihoods.illness_death.likelihood import Histories
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.nonparametric.kernels.partial_likelihood import Partial
from jaxsurv.nonparametric.kernels.product_limit import ProductLimit
from jaxsurv.nonparametric.kernels.ranked import Ranked
from jaxsurv.numerics.arrays import Bools, Floats, Ints
from jaxsurv.pseudovalues.checks.clusters import Clusters

SIGNIFICANT = 1e-3
# A dependence that this many rows do not show is too slight to matter.
_MOST_ROWS = 50_000
# Below this relative change for one standard deviation, a dependence may be one of the test's own.
_SLIGHT = 0.05


class Dependence(NamedTuple):
    """Of one part of follow-up, on the covariates."""

    name: str  # "dropout" or "visits"
    p_value: float
    imbalance: float  # roughly, the share of the information that the ignored covariates move
    columns: str  # those on which it depends, in words; empty if there are none
    ignored: str  # the same, of those that the fit does not carry

    @property
    def subject(self) -> str:
        """How a sentence on it begins."""
        return "Dropout depends" if self.name == "dropout" else "The gaps between visits depend"

    def matters(self, effects: Floats) -> bool:
        """Whether it could bias coefficients that are so many standard errors from 0."""
        return self.imbalance * effects.max(initial=2) > 0.5


class _Scores(NamedTuple):
    """Of a regression of some part of follow-up on the covariates, at no effect."""

    score: Floats
    information: Floats
    variance: Floats  # of the score
    stake: float  # the imbalance for a unit of relative change
    terms: Callable[[], Floats]  # [terms, rows that are `counted`]: each subject's, of the score
    counted: Bools


class FollowUp(NamedTuple):
    """What was seen of the rows of a fit."""

    seen: Seen
    rows: Ints  # for each row of the data, its place in `seen`
    weights: Floats
    start: float
    carried: Sequence[Hashable]  # the columns that the fit allows for

    def tests(
        self, design: Design, matrix: Floats, used: Any, times: Any, codes: Ints | None
    ) -> list[Dependence]:
        """Score tests on the terms `matrix` of the rows that are `used`, up to the last time.

        `codes` are those of any clusters.
        """
        rows, weights = self.rows[used], self.weights[used]
        if len(rows) > _MOST_ROWS:
            some = np.random.default_rng(0).choice(len(rows), _MOST_ROWS, replace=False)
            rows, weights, matrix = rows[some], weights[some], matrix[:, some]
            codes = None if codes is None else codes[some]
        if not len(matrix):
            return []
        seen = self.seen.as_histories() if isinstance(self.seen, Visits) else self.seen
        seen, horizon = type(seen)(*(column[rows] for column in seen)), max(times)
        matrix = matrix - np.average(matrix, axis=1, weights=weights)[:, None]
        spread = np.sqrt(np.average(matrix**2, axis=1, weights=weights))
        matrix = matrix / np.where(spread > 0, spread, 1)[:, None]
        found = {
            "dropout": _dropout(seen, matrix, weights, horizon),
            "visits": _visits(seen, matrix, weights, horizon - self.start),
        }
        correlation = matrix * weights @ matrix.T / weights.sum()
        return [
            self._verdict(name, at, design, correlation, Clusters(codes, weights))
            for name, at in found.items()
            if at is not None
        ]

    def _verdict(
        self, name: str, at: _Scores, design: Design, correlation: Floats, clusters: Clusters
    ) -> Dependence:
        inverse = np.linalg.pinv(at.information, 1e-10, hermitian=True)
        effects, cov = inverse @ at.score, inverse @ at.variance @ inverse
        if clusters:
            own = np.zeros((len(effects), len(at.counted)))
            own[:, at.counted] = inverse @ at.terms()
            factors = np.sqrt(clusters.design_effects(own))
            cov = cov * np.outer(factors, factors)

        def test(places: list[int]) -> tuple[float, float]:
            own, square = effects[places], np.ix_(places, places)
            statistic = float(own @ np.linalg.pinv(cov[square], 1e-10, hermitian=True) @ own)
            size = float(np.sqrt(own @ correlation[square] @ own))
            return clusters.tail(statistic, len(places)), size

        terms, carried = design.terms(), {folded(column) for column in self.carried}
        p_value, size = test(list(range(len(effects))))
        if not (p_value < SIGNIFICANT and size > _SLIGHT):
            return Dependence(name, p_value, 0.0, "", "")
        each = [test(places)[0] for _, places in terms]
        shown = [term for term, p in zip(terms, each, strict=True) if p <= max(min(each), 0.01)]
        columns = variables_of([term for term, _ in shown])
        left_out = [(t, k) for t, k in shown if {*map(folded, variables_of([t]))} - carried]
        ignored = [column for column in columns if folded(column) not in carried]
        size = test([k for _, places in left_out for k in places])[1] if left_out else 0.0
        return Dependence(name, p_value, size * at.stake, *map(" and ".join, (columns, ignored)))


def _one_examination(seen: Histories | Intervals) -> bool:
    if not isinstance(seen, Intervals):
        return False
    return bool(((seen.left == seen.entry) | np.isinf(seen.right)).all())


def _dropout(
    seen: Histories | Intervals, x: Floats, weights: Floats, horizon: float
) -> _Scores | None:
    """Cox's model of the censorings before the horizon."""
    if isinstance(seen, Histories):
        time, censored = seen.time, ~seen.died
    else:
        time, censored = seen.left, np.isinf(seen.right)
    censored, followed = censored & (time < horizon), time > seen.entry * (1 + 1e-9)
    if weights @ (censored & followed) < 5 or _one_examination(seen):
        return None
    never = np.full(len(time), np.inf)
    spells = seen.entry, time, np.where(censored, time, never), never, np.zeros(len(time), int)
    ranked = Ranked.of(Intervals(*(column[followed] for column in spells)), weights[followed])
    partial = Partial(ranked, x[:, followed], ranked.cause, efron=False)
    at, terms = partial(np.zeros((1, len(x)))), lambda: partial.scores(np.zeros(len(x)))
    accrued = ProductLimit(ranked).nelson_aalen(None, np.array([horizon]))[0][0]
    return _Scores(
        at.gradient[0], -at.hessian[0], -at.hessian[0], min(accrued, 1.0), terms, followed
    )


def _visits(seen: Histories | Intervals, x: Floats, weights: Floats, span: float) -> _Scores | None:
    """Least squares of the gaps that are known, given when each began and how it ended.

    Those are the intervals of the events, and for someone alive and never seen ill, the time since
    the last visit. With one examination each, it is the time of that.
    """
    event = seen.ill if isinstance(seen, Histories) else np.isfinite(seen.right)
    known = event | ~seen.died if isinstance(seen, Histories) else event
    gaps, began = seen.right - seen.left, seen.left - seen.entry
    given = [event, ~event, event * began, ~event * began, began == 0]
    if _one_examination(seen):
        gaps, known, given = np.where(event, gaps, began), began >= 0, [np.ones(len(gaps))]
    if (gaps[known] > 0).sum() < 10 + len(x):
        return None
    root, mean = np.sqrt(weights[known]), np.average(gaps[known], weights=weights[known])
    others = np.array(given, float)[:, known] * root
    columns = np.vstack([gaps / mean, x])[:, known] * root
    columns -= np.linalg.lstsq(others.T, columns.T)[0].T @ others
    residuals, x = columns[0], columns[1:]
    if np.abs(residuals / root).max() < 1e-8:
        return None
    variance, stake = x * (residuals / root) ** 2 @ x.T, 3 * mean / span
    return _Scores(x @ residuals, x @ x.T, variance, stake, lambda: x * residuals / root**2, known)
