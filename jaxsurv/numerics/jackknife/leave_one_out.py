"""Jackknife pseudo-values of any differentiable estimand of a maximum-likelihood fit."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsurv.numerics.arrays import Bools, Floats, Ints
from jaxsurv.numerics.jackknife.chart import Chart
from jaxsurv.numerics.jackknife.expansion import Effort, Estimand, Expansion
from jaxsurv.numerics.jackknife.refits import Refits, refit
from jaxsurv.numerics.jackknife.third_order import Sample, probes, third_order
from jaxsurv.numerics.maximise.newton import DECREMENT, PASSING_ERROR, Status
from jaxsurv.numerics.solve import Optimum, Task
from jaxsurv.numerics.threads import Mapper

METHODS = ("auto", "exact", "infinitesimal")
# Up to this many distinct rows, refitting them all is about as quick as the expansion.
SMALL = 1000
# How many of the rows that the expansion vouches for are refitted all the same, to check it: where
# a pass over the data is cheap, and where it is costly or over many rows.
_CHECKS, _COSTLY_CHECKS, _MANY = 10, 4, 32_768
# The first refits that calibrate the errors, of the worst rows and again of the others; fewer will
# do where all the rows stood in for a sample. The margin on what they show, and the most that they
# may lower the errors.
_CALIBRATING, _FEW_CALIBRATING, _SAFETY, _MOST_CALIBRATED = 32, 4, 8, 50
# Refits times rows that are made with no such shortcut.
_AFFORDABLE = 600_000
# For errors that must each be small, and for those that need only add up to little.
EACH, IN_SUM = Effort(3, 4096, 8192), Effort(0, 256, 256, strict=False)
# Under a budget: the rows taken to third order at first, and the margin on a measured error.
_WORST, _MARGIN = 64, 2.0
# The estimated errors are bounds, and a sum of them is some hundred times the sum of the true ones.
_SLACK = 25
# The first refits under a budget, the squared step in standard errors that ends one, and the most
# by which they may lower the other rows' errors.
_FIRST_REFITS, _LAST_STEP, _MOST_LOWERED = 6, 1e-5, 10
# A last step leaves an error in a value of some ten times its square in standard errors.
_STEP_FOR_TOL = 1e-3
# A refit without a maximum is at its limit below this squared decrement and this curvature.
_LEVEL, _FLAT = 1e-7, 1e-4

# progress(description, total) starts a stage, and returns the function that advances it.
Progress = Callable[[str, int], Callable[[int], object]]


class Budget(NamedTuple):
    """In place of a limit on each error: their costs may add up to 1, in each of some accounts."""

    prices: Floats  # [accounts, rows, estimands], or one account's: the cost of an error of 1

    def costs(self, errors: Floats) -> Floats:
        """[rows]: each at its highest price, scaled so that they add up to the fullest account."""
        prices, finite = (
            self.prices.reshape(-1, *errors.shape),
            np.where(errors < np.inf, errors, 0),
        )
        highest, fullest = self.highest, np.tensordot(prices, finite.astype(prices.dtype), 2).max()
        return (highest * errors).sum(axis=1) * (fullest / ((highest * finite).sum() or 1) or 1)

    @property
    def highest(self) -> Floats:
        """[rows, estimands]"""
        return self.prices.reshape(-1, *self.prices.shape[-2:]).max(axis=0).astype(float) + 1e-300


class Jackknife(NamedTuple):
    """Pseudo-values for each distinct row."""

    estimate: Floats  # [estimands]
    values: Floats  # [rows, estimands]; NaN where a refit failed
    error: Floats  # [rows], estimated distance from a true refit's value; NaN if unknown
    # [rows, params] without each row, or each of a slice; the full fit's if infinitesimal
    params: Callable[..., Floats]
    refitted: Ints  # the rows that were truly refitted
    refits: Refits  # their records
    expansion: Expansion | None = None  # if one was made


def jackknife(
    task: Task,
    full: Optimum,
    estimand: Estimand,
    method: str,
    tol: float | Budget,
    progress: Progress,
    spread: Mapper | None = None,
) -> Jackknife:
    """n * estimate - (n - 1) * estimate without one copy of the row, for every row.

    "exact" refits for every row. "auto" takes the Taylor expansion wherever its estimated error
    is within `tol`, and refits for the rest; a `Budget` in place of `tol` bounds a weighted sum of
    the errors. "infinitesimal" keeps the linear term alone. The blocks of the expansion and the
    batches of refits go to `spread`, if it is given.
    """
    work = _Work(
        task, full.loosely if isinstance(tol, Budget) else full, estimand, progress, spread
    )
    if method == "infinitesimal":
        work.infinitesimal()
    elif method == "auto" and isinstance(tol, Budget):
        work.within_budget(tol)
    elif method == "auto" and not isinstance(tol, Budget) and work.rows * task.cost > SMALL:
        work.within(tol)
    else:
        work.refit(np.arange(work.rows))
    return work.result()


class _Work:
    """The values so far, and ever costlier ways to better those of some rows."""

    def __init__(
        self,
        task: Task,
        full: Optimum,
        estimand: Estimand,
        progress: Progress,
        spread: Mapper | None,
    ) -> None:
        self.task, self.full, self.estimand = task, full, estimand
        self.progress, self.spread, self.origin = progress, spread, full.solution.params
        self.rows, self.n = full.objective.layout.rows, full.objective.weights.sum()
        self.estimate = estimand.values(self.origin[None])[0]
        self.values = np.full((self.rows, len(self.estimate)), np.nan)
        self.error = np.full(self.values.shape, np.inf)
        self.order = np.zeros(self.rows, int)  # of each row's expansion; 4 once it is refitted
        self.records = [(np.zeros(0, int), Refits.none(len(self.origin)))]
        self.better: list[tuple[Ints, Floats]] = []  # some rows' parameters, the best last
        self.expansion: Expansion | None = None

    def infinitesimal(self) -> None:
        basis = Chart(self.full, self.task.floor).basis
        sensitivity = self.estimand.gradients(self.origin[None])[0] @ basis @ basis.T
        scores = self.full.objective.rowwise(self.origin).score
        self.values, self.error[:] = self.estimate + self.n * (sensitivity @ scores).T, np.nan

    def within(self, tol: float) -> None:
        """Bring every value within `tol`."""
        self.expand(EACH)
        sampled = (
            self.further(self._beyond(tol), slight=tol / 10 * (self.rows > _MANY)).chances.min() < 1
        )
        checks, last_step = _CHECKS, DECREMENT
        if self.full.objective.width == 1 or self.rows > _MANY:
            checks, last_step = _COSTLY_CHECKS, min(max(_STEP_FOR_TOL * tol, DECREMENT), _LAST_STEP)
        for turn in itertools.count():
            # Then a sample's errors cost more refits than the third order of all the rows would.
            assert self.expansion is not None
            if exact := sampled and self._beyond(tol).sum() > probes(self.expansion):
                self.further(self._beyond(tol), always=True, slight=tol / 10, size=self.rows)
                sampled = False
            if exact or not turn:
                self.calibrate(tol, last_step, _FEW_CALIBRATING if exact else _CALIBRATING)
            if not len(
                which := _doubtful_and_checks(self.error.max(1), self.order == 4, tol, checks)
            ):
                break
            guess, claimed = self.values[which], self.error[which].max(axis=1)
            self.refit(which, last_step)
            # If any refit shows an error beyond its estimate, raise all the estimates to match.
            seen = np.abs(self.values[which] - guess).max(axis=1)
            telling = (seen > tol / 100) & (claimed < 10 * tol)
            shortfall = (seen[telling] / np.maximum(claimed[telling], 1e-30)).max(initial=0)
            if shortfall <= 1:
                break
            self.error *= 2 * shortfall

    def _beyond(self, tol: float) -> Bools:
        return np.isfinite(worst := self.error.max(axis=1)) & (worst > tol)

    def calibrate(self, tol: float, last_step: float, first: int) -> None:
        """While many rows are beyond `tol`, refit the worst and a spread of the others.

        With many parameters the estimated errors are far above the true ones, and would send
        thousands of rows to be refitted. Those that all these refits bear out are lowered to `tol`.
        """
        scale, shown, count = 1.0, 0.0, first
        while True:
            claimed = self.error.max(axis=1)
            void, beyond = np.isinf(claimed).sum(), (scale * claimed > tol).sum()
            if beyond - void <= max(2 * first, _AFFORDABLE // (self.rows * self.task.cost)):
                break
            worst = min(void + count, beyond)
            others = np.geomspace(worst, (claimed > tol).sum(), first).astype(int) - 1
            which = np.argsort(-claimed, kind="stable")[np.union1d(np.arange(worst), others)]
            guess = self.values[which]
            self.refit(which, last_step)
            seen = np.abs(self.values[which] - guess).max(axis=1) - tol / 20  # less a refit's own
            ratios = np.nan_to_num(seen / claimed[which], nan=1.0)
            shown = ratios.max(where=np.isfinite(claimed[which]), initial=shown)
            scale, count = float(np.clip(_SAFETY * shown, 1 / _MOST_CALIBRATED, 1)), 2 * count
        self.error[scale * claimed <= tol] = self.error[scale * claimed <= tol].clip(max=tol)

    def within_budget(self, budget: Budget) -> None:
        """Better the costliest rows until the rest cost at most 1.

        The errors are scaled to those that the third order shows in a sample, and then to those
        that the refits show.
        """
        self.expand(IN_SUM)
        prices = budget.highest
        if budget.costs(self.error).sum() > 1:
            claimed = (prices * self.error).sum(axis=1)
            guess, worst = self.values.copy(), np.zeros(self.rows, bool)
            worst[np.argsort(-claimed)[: _WORST + np.isinf(claimed).sum()]] = True
            rows, chances = self.further(worst, always=True)
            seen = (prices * np.abs(self.values - guess)).sum(axis=1)
            rows, chances = rows[chances < 1], chances[chances < 1]
            if len(rows):
                ratio = (seen[rows] / chances).sum() / (claimed[rows] / chances).sum()
                self.error[self.order == 2] *= _MARGIN * ratio + 1e-300
            self.further(
                _dearest(budget.costs(np.where(self.order[:, None] == 2, self.error, 0)), 0.5)
            )

        count, shown, expected, scale = _FIRST_REFITS, 0.0, 0.0, 1.0
        while True:
            claimed = (prices * self.error).sum(axis=1)
            scaled = budget.costs(self.error * np.where(self.order == 3, scale, 1)[:, None])
            which = np.flatnonzero(_dearest(scaled, 1.0))
            which = which[np.argsort(-scaled[which])[: count + np.isinf(claimed).sum()]]
            if not len(which):
                break
            guess, bounded = self.values[which], np.isfinite(claimed[which])
            self.refit(which, _LAST_STEP)
            moved = (prices[which] * np.abs(self.values[which] - guess)).sum(axis=1)
            shown, expected = shown + moved[bounded].sum(), expected + claimed[which][bounded].sum()
            scale = max(2 * _MARGIN * shown / expected, 1 / _MOST_LOWERED) if expected else 1.0
            count *= 2
        self.error[self.order == 3] *= scale

    def expand(self, effort: Effort) -> None:
        objective, chart = self.full.objective, Chart(self.full, self.task.floor)
        advance = self.progress("Expanding", objective.layout.blocks)
        self.expansion = Expansion(objective, chart, self.estimand, effort, advance, self.spread)
        _, change, error, self.rates = self.expansion.solved
        self._keep(slice(None), change, error, 2)

    def further(
        self, wanted: Bools, always: bool = False, slight: float = 0.0, size: int = 0
    ) -> Sample:
        """Take these rows to third order, with a sample of others, unless refits are cheaper.

        Of that sample, those whose errors are `slight` already are left as they are.
        """
        assert self.expansion is not None
        objective, effort = self.full.objective, self.expansion.effort
        # Where many rows want it the fit is far from quadratic, and sampling errors would tell.
        size = max(size, effort.sample, 10 * wanted.sum() * effort.strict)
        sample = Sample.of(wanted, self.rates * objective.weights, size)
        if always or 2 * wanted.sum() * self.rows > probes(self.expansion) * len(sample.rows):
            task = self.task if effort.strict else self.task.roughly
            whole = len(sample.rows) == self.rows and task is self.task
            some = objective if whole else task.objective(self.origin, sample.rows)
            advance = self.progress("Expanding further", some.layout.blocks)
            places = np.flatnonzero(self.error[sample.rows].max(axis=1) >= slight)
            found = third_order(self.expansion, some, sample, places, advance, self.spread)
            self._keep(rows := sample.rows[places], found.change, found.error, 3)
            sound = np.isfinite(found.error).all(axis=0)
            self.better.append(
                (rows[sound], self.expansion.chart.params(found.coordinates.T[sound]))
            )
        return sample

    def refit(self, which: Ints, tolerance: float = DECREMENT) -> None:
        starts = None
        if self.expansion is not None:
            sound = np.isfinite(self.error[which]).all(axis=1, keepdims=True)
            starts = np.where(sound, self.params(which), self.origin)
        advance = self.progress("Refitting", len(which))
        refits = refit(self.task, self.full, which, advance, starts, self.spread, tolerance)
        for k in np.flatnonzero(refits.status != Status.CONVERGED):
            if refits.decrement[k] < _LEVEL and self._settled(which[k], refits.params[k]):
                refits.status[k] = Status.LIMIT
        converged = np.isin(refits.status, (Status.CONVERGED, Status.LIMIT))
        # One call, so that the difference is not that of two quadratures.
        found = self.estimand.values(np.vstack([self.origin, refits.params[converged]]))
        self.values[which], self.error[which], self.order[which] = np.nan, 0.0, 4
        self.values[which[converged]] = found[0] + (self.n - 1) * (found[0] - found[1:])
        self.records.append((which, refits))
        self.better.append((which, refits.params))

    def _settled(self, row: int, params: Floats) -> bool:
        """Whether the estimands are the same along every direction in which a refit is flat.

        So it is when a transition's only event is left out, and its hazard runs to zero.
        """
        at = self.task.objective(params)(params[None], np.array([row]))
        if not (at.error[0] < PASSING_ERROR and np.isfinite(at.hessian).all()):
            return False
        values, vectors = np.linalg.eigh(-at.hessian[0])
        flat = vectors[:, values < _FLAT]
        slopes = np.abs(self.estimand.gradients(params[None])[0] @ flat).sum(axis=1)
        return flat.size > 0 and bool(
            (self.n * slopes < 1e-5 * np.maximum(np.abs(self.estimate), 1)).all()
        )

    def params(self, chosen: Ints | slice = slice(None)) -> Floats:
        rows = np.arange(self.rows)[chosen]
        if (expansion := self.expansion) is None:
            found = np.tile(self.origin, (len(rows), 1))
        else:
            coordinates = expansion.coordinates(chosen)
            coordinates[:, ~np.isfinite(self.error[rows]).all(axis=1) | (self.order[rows] != 2)] = 0
            found = expansion.chart.params(coordinates.T)
        place = np.full(self.rows, -1, np.int32)
        place[rows] = np.arange(len(rows))
        for some, params in self.better:
            found[place[some][place[some] >= 0]] = params[place[some] >= 0]
        return found

    def result(self) -> Jackknife:
        refitted, refits = zip(*self.records, strict=True)
        found = self.estimate, self.values, self.error.max(axis=1), self.params
        return Jackknife(*found, np.concatenate(refitted), Refits.joined(refits), self.expansion)

    def _keep(self, rows: Ints | slice, change: Floats, error: Floats, order: int) -> None:
        assert self.expansion is not None
        slack = 1 if self.expansion.effort.strict else _SLACK
        self.values[rows] = self.estimate - (self.n - 1) * change.T
        self.error[rows], self.order[rows] = (self.n - 1) / slack * error.T, order


def _dearest(costs: Floats, allowed: float) -> Bools:
    """The fewest rows without which the costs add up to what is `allowed`."""
    order, chosen = np.argsort(costs), np.zeros(len(costs), bool)
    chosen[order] = np.cumsum(costs[order]) > allowed
    return chosen


def _doubtful_and_checks(error: Floats, done: Bools, tol: float, checks: int) -> Ints:
    """The rows beyond `tol`; and of the others, the nearest to it and two from lower down."""
    ranked = np.flatnonzero(~done)[np.argsort(-error[~done], kind="stable")]
    doubtful = (error[ranked] > tol).sum()
    rest = ranked[doubtful + checks - 2 :]
    lower = rest[np.unique([len(rest) // 100, len(rest) // 2])] if len(rest) else rest
    return np.concatenate([ranked[: doubtful + checks - 2], lower])
