"""The nonparametric maximum-likelihood estimate, alone and as the baseline of a regression."""

from typing import NamedTuple

import numpy as np

from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.nonparametric.kernels.increments import Increments, RangeTerm
from jaxsurv.nonparametric.kernels.innermost import Innermost
from jaxsurv.nonparametric.kernels.ranges import coverage, sums
from jaxsurv.nonparametric.kernels.ranked import Ranked
from jaxsurv.nonparametric.kernels.steps import Steps
from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.numerics.maximise.newton import Evaluation
from jaxsurv.numerics.rows import members


class Estimate(NamedTuple):
    """Turnbull's estimate."""

    inner: Innermost
    jumps: Floats  # [intervals], of the cumulative hazard
    loglik: float
    # An interval across which truncation leaves the two sides of the curve unrelated.
    gap: tuple[float, float] | None

    @property
    def steps(self) -> Steps:
        """The intervals that have a jump."""
        return _steps(self.inner, self.jumps)


def npmle(seen: Ranked) -> Estimate:
    """In the hazard's jumps the log-likelihood is concave, unless both sides are truncated."""
    inner = Innermost.of(seen)
    reverse = inner.truncates_right and not inner.entry.any()
    solved, size = inner.mirrored() if reverse else inner, len(inner.left)
    rows = np.zeros(len(seen.weights), int)
    problem = Increments(solved.terms("ph", seen.weights, rows), size, np.ones(1))
    point, converged = problem.maximise()
    if not converged:
        raise ConvergenceError(
            "The estimate did not meet its optimality conditions. With truncation on both sides "
            "there may be no maximum, if too few windows overlap; use a parametric fit."
        )
    jumps = np.where(solved.certain(), np.inf, point.increments)
    if solved.truncates_right:
        windows = sums(point.increments, solved.entry, solved.cutoff)[solved.cutoff < size]
        unlinked = coverage(solved.entry, solved.cutoff - 1, rows + 1.0, size) < 0.5
        # A jump may run to infinity, which does no harm if nobody enters after it.
        jumps[(jumps > 15) & solved.unsurvived()] = np.inf
        cut_off = (jumps[: solved.entry.max()] > 15).any()
        if unlinked[:-1].any() or cut_off or windows.min() < 1e-7:
            raise ConvergenceError(
                "The truncation windows overlap too little to identify the curve: all the mass "
                "runs to one part of it. Use a parametric fit."
            )
    gaps = np.flatnonzero(solved.unsurvived()[:-1] & (not solved.truncates_right))
    gap = sorted([solved.left[gaps[0]], solved.right[gaps[0]]]) if len(gaps) else None
    if reverse:
        masses = Steps(solved.left, solved.right, jumps).masses[::-1]
        with np.errstate(divide="ignore", invalid="ignore"):
            jumps = np.nan_to_num(-np.log1p(-masses / np.cumsum(masses[::-1])[::-1]), posinf=np.inf)
    return Estimate(inner, jumps, point.value, (gap[0], gap[1]) if gap else None)


def _steps(inner: Innermost, jumps: Floats) -> Steps:
    return Steps(*(column[jumps > 0] for column in (inner.left, inner.right, jumps)))


class Profile:
    """The log-likelihood of coefficients, with each stratum's baseline at its best for them."""

    def __init__(self, seen: Ranked, design: Floats, strata: Ints, effect: str) -> None:
        self.design, self.inners, parts, self.size = design, [], [], 0
        for rows in members(strata):
            inner = Innermost.of(seen.take(rows))
            if effect == "po" and (first := seen.times[seen.entry[rows].min()]) > 0:
                raise DataError(
                    f"Nobody enters before time {first:g}, so the odds of an event by then, on "
                    'which an odds ratio depends, are unknown. Use effect="ph", or fit a family.'
                )
            if effect == "po" and inner.certain()[:-1].any():
                raise DataError(
                    f"All those at risk have the event by {inner.right[inner.certain()][0]:g}, "
                    'before others enter, so the odds are infinite; use effect="ph".'
                )
            parts.append(inner.terms(effect, seen.weights[rows], rows, self.size))
            self.inners.append(inner)
            self.size += len(inner.left)
        self.terms = [
            RangeTerm(
                each[0].function, *(np.concatenate([t[k] for t in each]) for k in range(1, 5))
            )
            for each in zip(*parts, strict=True)
        ]
        # The last coefficients, their jumps, and the derivatives of the log jumps by them.
        self._last: tuple[Floats, Floats, Floats] | None = None

    def baselines(self) -> list[Steps]:
        """For each stratum, the jumps of the cumulative hazard or the odds at the last call."""
        assert self._last is not None
        edges = np.cumsum([len(inner.left) for inner in self.inners])[:-1]
        pairs = zip(self.inners, np.split(self._last[1], edges), strict=True)
        return [_steps(inner, np.where(inner.certain(), np.inf, own)) for inner, own in pairs]

    def __call__(self, batch: Floats, _: object = None) -> Evaluation:
        """At a batch of one. The Hessian is that with the baseline's support held."""
        (coefficients,), count = batch, len(self.design)
        with np.errstate(all="ignore"):
            risks, start = np.exp(np.einsum("p,pn->n", coefficients, self.design)), None
            if self._last is not None:
                before, jumps, response = self._last
                start = jumps * np.exp(np.clip(response @ (coefficients - before), -5, 5))
            problem = Increments(self.terms, self.size, risks)
            point, converged = problem.maximise(start)
        undefined = Evaluation(*(np.full((1,) + (count,) * k, np.nan) for k in (0, 1, 2, 0)))
        if not converged:
            return undefined

        support = point.increments > 0
        place, size = np.r_[0, np.cumsum(support)], int(support.sum())
        first, second, mixed = np.zeros(len(risks)), np.zeros(len(risks)), np.zeros((count, size))
        for function, low, high, weights, rows in self.terms:
            x = risks[rows] * problem.sums(point.increments, low, high)
            slope, bend = (1.0, 0.0) if function is None else function(x)[1:]
            cross = weights * (bend * x + slope)
            first += np.bincount(rows, weights * slope * x, len(risks))
            second += np.bincount(rows, cross * x, len(risks))
            cross, low, high = cross * risks[rows], place[low], place[high]
            for k, covariate in enumerate(self.design):
                mixed[k] += problem.coverage(low, high, cross * covariate[rows], size)
        try:
            response = problem.form(point, support).solve(mixed.T)
        except np.linalg.LinAlgError:
            return undefined
        relative = np.zeros((self.size, count))
        relative[support] = response / point.increments[support, None]
        self._last = coefficients, point.increments, relative
        gradient = self.design @ first + (point.gain - point.loss)[support] @ response
        hessian = np.einsum("in,jn->ij", self.design * second, self.design) + mixed @ response
        return Evaluation(np.array([point.value]), gradient[None], hessian[None], np.zeros(1))
