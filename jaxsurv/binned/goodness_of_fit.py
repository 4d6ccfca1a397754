"""The chi-square test of fit of Støvring and Kristiansen (2011)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError
from jaxsurv.likelihoods.binned.likelihood import Bins
from jaxsurv.likelihoods.binned.within_bin import Spread
from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.results.base import Result
from jaxsurv.results.inference import chi_square_tail

_LEAST_EXPECTED = 5
_MOST_DRAWS = 10**7

# In standard errors.
_STEP = 1e-3

# cumulative(step, rows, times): H at each time, for the covariates of that row of the bins, with
# the estimate moved by `step` in coordinates in which its covariance is the identity.
Cumulative = Callable[[Floats, Ints, Floats], Floats]


class GoodnessOfFit(Result):
    """Observed against expected deaths. `jaxsurv.plot` draws their difference."""

    def __init__(self, table: pd.DataFrame, df: float, nominal: int) -> None:
        self._frame, self._df, self._nominal = table, df, nominal

    @property
    def table(self) -> pd.DataFrame:
        """`start`, `stop`, `observed` and `expected` for the merged bins of each group."""
        return self._frame.copy()

    @property
    def statistic(self) -> float:
        """Pearson's chi-square."""
        observed, expected = self._frame["observed"], self._frame["expected"]
        return float(((observed - expected) ** 2 / expected).sum())

    @property
    def nominal_df(self) -> int:
        """The paper's: the merged bins, less one for each group and one for each parameter."""
        return self._nominal

    @property
    def df(self) -> float:
        """That of the p-value, in which a parameter counts only as far as these counts fix it.

        They are scaled to the observed deaths. So when many survive, they hold little of the
        information on the hazard's level, and `nominal_df` would reject a true model too often.
        """
        return self._df

    @property
    def p_value(self) -> float:
        """The upper tail of the chi-square distribution."""
        return chi_square_tail(self.statistic, self.df)

    @property
    def notes(self) -> tuple[str, ...]:
        return ()

    @property
    def verdict(self) -> str:
        """The statistic, its degrees of freedom and its p-value, in one line."""
        return f"chi-square {self.statistic:.1f} on {self.df:.1f} df, p = {self.p_value:.3g}"

    def _heading(self) -> list[str]:
        return [f"Goodness of fit: {self.verdict}"]

    def _table(self, level: float = 0.95) -> pd.DataFrame:
        return self._frame


class _Spans(NamedTuple):
    """Each table's time from its entry on, with no gaps."""

    row: Ints  # one of its table's bins
    table: Ints
    start: Floats
    stop: Floats
    events: Floats  # within it
    censored: Floats
    at_risk: Floats  # at its start
    events_at_stop: Floats  # at a known time
    censored_at_stop: Floats


def goodness_of_fit(
    bins: Bins,
    labels: pd.DataFrame,
    cumulative: Cumulative,
    spread: Spread,
    parameters: int,
    imputations: int,
    seed: int,
) -> GoodnessOfFit:
    """The test, summed over the life tables."""
    spans = _spans(bins)
    drawn = (spans.events + spans.censored)[spans.censored > 0].sum()
    if drawn > _MOST_DRAWS:
        raise DataError(f"The test would impute {drawn:,.0f} times; the limit is {_MOST_DRAWS:,}.")
    observed, rng = spans.events + spans.events_at_stop, np.random.default_rng(seed)
    first = np.searchsorted(spans.table, spans.table)

    def risks(step: Floats) -> tuple[Floats, Floats, Floats]:
        """H at each span's start, the risk within it, and that for someone at the entry."""
        at_start, at_stop = (cumulative(step, spans.row, t) for t in (spans.start, spans.stop))
        risk = -np.expm1(at_start - at_stop)
        return at_start, risk, risk * np.exp(at_start[first] - at_start)

    def share_of_risk(span: Ints, z: Floats) -> Floats:
        times = spans.start[span] + z * (spans.stop - spans.start)[span]
        return -np.expm1(at_start[span] - cumulative(zero, spans.row[span], times)) / risk[span]

    def scaled(shares: Floats) -> Floats:
        totals, deaths = (np.bincount(spans.table, x) for x in (shares, observed))
        return shares * (deaths / np.maximum(totals, 1e-300))[spans.table]

    zero = np.zeros(parameters)
    at_start, risk, chance = risks(zero)
    seen = [_uncensored(spans, share_of_risk, spread, rng) for _ in range(imputations)]
    expected = np.mean([scaled(chance * each) for each in seen], axis=0)
    merged = np.unique(_merged(spans.table, expected), return_inverse=True)[1]
    frame = pd.DataFrame(spans._asdict()).assign(observed=observed.astype(int), expected=expected)
    sums = {"table": "first", "start": "min", "stop": "max", "observed": "sum", "expected": "sum"}
    frame = frame.groupby(merged).agg(sums).query("expected > 0")

    # How much of each parameter's information these counts hold, summed: a trace.
    centre, *moved = (
        np.bincount(merged, scaled(risks(step)[2] * np.mean(seen, axis=0)))[frame.index]
        for step in (zero, *(_STEP * np.eye(parameters)))
    )
    spent = np.fmin(
        sum(((each - centre) ** 2 / centre).sum() for each in moved) / _STEP**2, parameters
    )
    free = len(frame) - frame["table"].nunique()
    if free - spent < 0.9:
        raise DataError(
            f"Only {len(frame)} bins have {_LEAST_EXPECTED} expected deaths, too few to test a "
            f"model with {parameters} parameters. It takes finer bins or more subjects."
        )
    groups = labels.iloc[frame.pop("table")].reset_index(drop=True)
    table = pd.concat([groups, frame.reset_index(drop=True)], axis=1)
    return GoodnessOfFit(table, float(free - spent), free - parameters)


def _spans(bins: Bins) -> _Spans:
    """The bins and the gaps between them, and the time after the last unless that bin is open."""
    count, last = len(bins.table), np.r_[np.diff(bins.table) > 0, True]
    before = np.where(np.roll(last, 1), bins.entry, np.roll(bins.stop, 1))
    so_far, none = np.cumsum(bins.events + bins.censored), np.zeros(count)
    later = so_far[np.searchsorted(bins.table, bins.table, side="right") - 1] - so_far
    at_risk, point = later + bins.events + bins.censored, bins.start == bins.stop
    known = bins.events * point, bins.censored * point
    kinds = [
        (before, bins.start, none, none, at_risk, *known),
        (bins.start, bins.stop, bins.events, bins.censored, at_risk, none, none),
        (bins.stop, none + np.inf, none, none, none, none, none),
    ]
    row = np.arange(count).repeat(3)
    columns = [np.stack(each, axis=1).ravel() for each in zip(*kinds, strict=True)]
    spans = _Spans(row, bins.table[row], *columns)
    wanted = np.c_[point | (before < bins.start), bins.closed, last & np.isfinite(bins.stop)]
    return _Spans(*(column[wanted.ravel()] for column in spans))


def _uncensored(
    spans: _Spans,
    share_of_risk: Callable[[Ints, Floats], Floats],
    spread: Spread,
    rng: np.random.Generator,
) -> Floats:
    """For one imputation, the mean over each span's deaths of the Kaplan-Meier curve of censoring.

    Within a span, time is measured by the share of its fitted risk, on which deaths are uniform.
    """
    size = len(spans.row)
    leaving = np.arange(size).repeat(spans.censored.astype(int))
    dying = np.arange(size).repeat((spans.events * (spans.censored > 0)).astype(int))
    places = np.r_[
        share_of_risk(leaving, spread.quantile(rng.random(len(leaving)))), rng.random(len(dying))
    ]
    span = np.r_[leaving, dying]
    order = np.argsort(2 * span + places)
    span, places, is_censoring = span[order], places[order], order < len(leaving)
    at_risk = spans.at_risk[span] - (np.arange(len(span)) - np.searchsorted(span, span))
    factors = 1 - is_censoring / at_risk
    curve = pd.Series(factors).groupby(span).cumprod().to_numpy()
    before = np.where(np.diff(span, prepend=-1) > 0, 1, np.roll(curve, 1))
    within = 1 - np.bincount(span, (before - curve) * (1 - places), size)
    across = 1.0 - np.bincount(span, before - curve, size)
    across *= 1 - spans.censored_at_stop / np.maximum(spans.at_risk - spans.events_at_stop, 1)
    by_table = pd.Series(np.maximum(across, 0)).groupby(spans.table).cumprod().groupby(spans.table)
    return by_table.shift(fill_value=1.0).to_numpy() * within


def _merged(table: Ints, expected: Floats) -> Ints:
    """A label for each span: from the last down, one joins its lower neighbour until it has enough.

    Whatever is left at the start of a table joins the bin above.
    """
    labels, label, total, top = np.zeros(len(table), int), len(table), 0.0, len(table) - 1
    for k in reversed(range(len(table))):
        total += expected[k]
        labels[k], first = label, k == 0 or table[k - 1] != table[k]
        if (
            first
            and total < _LEAST_EXPECTED
            and top + 1 < len(table)
            and table[top + 1] == table[k]
        ):
            labels[k : top + 1] = labels[top + 1]
        if first or total >= _LEAST_EXPECTED:
            label, total, top = label - 1, 0.0, k - 1
    return labels
