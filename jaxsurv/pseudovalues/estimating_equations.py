"""Generalised estimating equations for a mean g^-1(u . alpha[t] + x . beta), of constant variance.

Here u is 1 and any terms that have a coefficient at each time. The equations are the sum over
subjects of D' R^-1 (y - mean) = 0, where D is the derivative of the mean and R the working
correlation. A few passes over the rows solve them, so this is NumPy: compiling would take longer
than solving. D is never formed, and memory follows the input.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsurv.errors import ConvergenceError
from jaxsurv.numerics.arrays import Floats, Ints, namespace


class Link(NamedTuple):
    """A link function, and its inverse with two derivatives."""

    link: Callable[[Floats], Floats]
    inverse: Callable[[Floats], tuple[Floats, Floats, Floats]]


def _identity(eta: Floats) -> tuple[Floats, Floats, Floats]:
    return eta, namespace(eta).ones_like(eta), namespace(eta).zeros_like(eta)


def _logistic(eta: Floats) -> tuple[Floats, Floats, Floats]:
    mean = 1 / (1 + namespace(eta).exp(-eta))
    slope = mean * (1 - mean)
    return mean, slope, slope * (1 - 2 * mean)


def _extreme_value(eta: Floats) -> tuple[Floats, Floats, Floats]:
    xp = namespace(eta)
    rate = xp.exp(eta)
    slope = xp.exp(eta - rate)
    return -xp.expm1(-rate), slope, slope * (1 - rate)


def _log(x: Floats) -> Floats:
    return namespace(x).log(x)


LINKS = {
    "identity": Link(lambda mean: mean, _identity),
    "log": Link(_log, lambda eta: (mean := namespace(eta).exp(eta), mean, mean)),
    "logit": Link(lambda mean: _log(mean / (1 - mean)), _logistic),
    "cloglog": Link(lambda mean: _log(-namespace(mean).log1p(-mean)), _extreme_value),
}
WORKING = ("independence", "exchangeable", "ar1")


class Sample(NamedTuple):
    """The data of a regression. Subjects are on the last axis."""

    response: Floats  # [times, rows], in order of time
    by_time: Floats  # [1 + terms, rows]: ones, and then terms that are centred and scaled
    design: Floats  # [terms, rows], likewise
    counts: Floats  # subjects in each row
    cluster: Ints | None  # numbered from 0; None if every subject is a cluster

    def cluster_sums(self, values: Floats) -> tuple[Floats, Floats]:
        """Sums of `values` [k, rows] over each kind of cluster, and how many there are of it."""
        if self.cluster is None:
            return values, self.counts
        sums = np.stack([np.bincount(self.cluster, row * self.counts) for row in values])
        return sums, np.ones(sums.shape[1])

    def by_parameter(self, by_predictor: Floats) -> Floats:
        """Chain rule for each row, from the predictors [times, rows] to [params, rows]."""
        return np.concatenate([self.at_each_time(by_predictor), self.design * by_predictor.sum(0)])

    def at_each_time(self, values: Floats) -> Floats:
        """The products of `values` [times, rows] with each of `by_time` in turn."""
        return (self.by_time[:, None] * values).reshape(-1, values.shape[1])

    def predictors(self, params: Floats) -> Floats:
        """[times, rows]"""
        own, shared = np.split(params, [len(self.by_time) * len(self.response)])
        return own.reshape(len(self.by_time), -1).T @ self.by_time + shared @ self.design


class _Precision(NamedTuple):
    """R^-1, up to a factor: `within` each subject, less `shared` times all ones in a cluster."""

    within: Floats  # [times, times]
    shared: Floats | None  # [clusters]

    def __call__(self, sample: Sample, values: Floats) -> Floats:
        if self.shared is None or sample.cluster is None:
            return self.within @ values
        totals = sample.cluster_sums(values.sum(axis=0)[None])[0][0]
        return values - (self.shared * totals)[sample.cluster]


class Root(NamedTuple):
    """A solution: the coefficients at each time, intercepts first, and then the shared ones."""

    params: Floats
    correlation: float | None  # None if the working correlation has no parameter
    bread: Floats  # [params, params]
    scores: Floats  # [params, rows], each subject's term of the equations
    sample: Sample
    slope: Floats  # [times, rows], of the means by their predictors
    precision: _Precision

    def loading(self, k: int) -> Floats:
        """[times, rows]: how far one subject's values move the parameter `k`."""
        return self.precision(self.sample, self.slope * self.sample.predictors(self.bread[k]))


def solve(sample: Sample, link: Link, working: str) -> Root:
    """Solve under independence, then alternate Newton steps with the correlation's estimate."""
    times, counts = len(sample.response), sample.counts
    start = link.link(sample.response @ counts / counts.sum())
    params = np.concatenate(
        [start, np.zeros((len(sample.by_time) - 1) * times + len(sample.design))]
    )
    precision, correlation = _Precision(np.eye(times), None), None

    def means(params: Floats) -> tuple[Floats, Floats, Floats]:
        return link.inverse(sample.predictors(params))

    def misfit(mean: Floats) -> tuple[float, Floats]:
        whitened = precision(sample, residual := sample.response - mean)
        return (residual * whitened).sum(axis=0) @ counts, whitened

    with np.errstate(over="ignore", invalid="ignore"):
        mean, slope, bend = means(params)
        for structure in dict.fromkeys(["independence", working]):
            for _ in range(200):
                if structure != "independence":
                    precision, correlation = _working(sample, sample.response - mean, structure)
                before, whitened = misfit(mean)
                expected = _information(sample, slope, precision)
                observed = expected - _outer(sample, bend, np.eye(times), whitened)
                values = np.linalg.eigvalsh(expected)
                if not values[0] > 1e-13 * values[-1]:
                    raise _no_solution()
                curvature = observed if np.linalg.eigvalsh(observed)[0] > 0 else expected
                scores = sample.by_parameter(slope * whitened)
                step = np.linalg.solve(curvature, scores @ counts)
                if np.abs(step).max() <= 1e-10 * np.abs(params).max(initial=1e-3):
                    break
                for _ in range(40):
                    mean, slope, bend = means(params + step)
                    if misfit(mean)[0] <= before * (1 + 1e-12) + 1e-300:
                        break
                    step /= 2
                else:
                    raise _no_solution()
                params = params + step
            else:
                raise _no_solution()

    bread = np.linalg.inv(expected)
    return Root(params + step, correlation, bread, scores, sample, slope, precision)


def _no_solution() -> ConvergenceError:
    return ConvergenceError(
        "The regression has no finite solution with this link, as when a group's mean "
        "pseudo-value is outside the link's range. Use the identity link, or merge groups."
    )


def _outer(sample: Sample, left: Floats, within: Floats, right: Floats) -> Floats:
    """The sum of Z' diag(left) within diag(right) Z, for each row's design Z [times, params]."""
    weighted, terms = left * sample.counts, len(sample.by_time)
    products = sample.at_each_time(weighted) @ sample.at_each_time(right).T
    margins = weighted * (within @ right)
    edge = sample.at_each_time(margins) @ sample.design.T
    shared = sample.design * margins.sum(axis=0) @ sample.design.T
    return np.block([[np.tile(within, (terms, terms)) * products, edge], [edge.T, shared]])


def _information(sample: Sample, slope: Floats, precision: _Precision) -> Floats:
    """The sum of D' R^-1 D."""
    total = _outer(sample, slope, precision.within, slope)
    if precision.shared is not None:
        sums, _ = sample.cluster_sums(sample.by_parameter(slope))
        total -= sums * precision.shared @ sums.T
    return total


def _working(sample: Sample, residual: Floats, structure: str) -> tuple[_Precision, float | None]:
    """The working correlation that best fits all products of pairs of scaled residuals."""
    times, counts = len(residual), sample.counts
    products = residual * counts @ residual.T / counts.sum()
    variance = np.trace(products) / times
    lags = np.abs(np.subtract.outer(np.arange(times), np.arange(times)))
    (sizes, totals), multiplicity = sample.cluster_sums(
        np.stack([np.full(len(counts), times), residual.sum(axis=0)])
    )
    largest = times if structure == "ar1" else sizes.max()
    if largest == 1 or variance == 0:
        return _Precision(np.eye(times), None), None

    if structure == "ar1":
        # The squared distance between alpha^lag and the correlations is a polynomial in alpha.
        loss = np.bincount(2 * lags.ravel()).astype(float)
        loss[:times] -= 2 * np.bincount(lags.ravel(), products.ravel() / variance)
        polynomial = np.polynomial.Polynomial(loss)
        candidates = np.clip(polynomial.deriv().roots().real, -1, 1)
        alpha, least = float(candidates[polynomial(candidates).argmin()]), -1.0
    else:
        paired = totals**2 @ multiplicity - variance * times * counts.sum()
        alpha = float(paired / (sizes * (sizes - 1) @ multiplicity) / variance)
        least = -1 / (largest - 1)
    if not least + 1e-9 < alpha < 1 - 1e-9:
        raise ConvergenceError(
            f"The estimated {structure} correlation, {alpha:.4g}, is not a valid one; "
            "use the working correlation 'independence'."
        )
    if structure == "exchangeable" and sample.cluster is not None:
        return _Precision(np.eye(times), alpha / (1 + (sizes - 1) * alpha)), alpha
    exponents = lags if structure == "ar1" else lags > 0
    return _Precision(np.linalg.inv(alpha**exponents), None), alpha
