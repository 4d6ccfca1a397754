"""Multiple imputation of the censoring times: one batch of fits, and the rules that pool them."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxsurv.arguments import whole_number
from jaxsurv.binned.table_likelihood import Scheme, TableLikelihood
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.likelihoods.binned import likelihood as binned
from jaxsurv.numerics.arrays import Floats, Ints, pad
from jaxsurv.numerics.maximise.newton import Evaluation, Status, maximise
from jaxsurv.numerics.objective import less_penalty
from jaxsurv.numerics.threads import in_chunks
from jaxsurv.parametric.likelihood_ratio import LikelihoodRatio
from jaxsurv.parametric.maximum_likelihood import MaximumFit

_MOST_DRAWS = 10**9
# A batch holds up to this many panels times imputations.
_BATCH = 2**16
MOST_IMPUTATIONS = 10_000


def read_imputations(imputations: int | None, least: int = 2) -> int:
    """Their number: by default 10."""
    count = 10 if imputations is None else whole_number(imputations, "imputations", least)
    if count > MOST_IMPUTATIONS:
        raise DataError(f"imputations must be at most {MOST_IMPUTATIONS:,}; got {count:,}.")
    return count


class Pooled(NamedTuple):
    """Rubin's rules."""

    estimate: Floats
    cov: Floats
    df: Floats
    missing_information: Floats

    @classmethod
    def of(cls, estimates: Floats, covariances: Floats) -> "Pooled":
        """From the `estimates` [imputations, params] and their `covariances`.

        >>> pooled = Pooled.of(np.array([[1.0], [2], [3]]), np.array([[[3.0]], [[4]], [[5]]]))
        >>> [round(float(part.item()), 4) for part in pooled]
        [2.0, 5.3333, 32.0, 0.2929]
        """
        m, estimate = len(estimates), estimates.mean(axis=0)
        within, apart = covariances.mean(axis=0), estimates - estimate[None]
        between = (1 + 1 / m) * apart.T @ apart / (m - 1)
        increase = between.diagonal() / within.diagonal()
        with np.errstate(divide="ignore", over="ignore"):
            df = (m - 1) * (1 + 1 / increase) ** 2
        return cls(estimate, within + between, df, (increase + 2 / (df + 3)) / (increase + 1))


class Imputed(NamedTuple):
    """The fit of each completed data set, in scaled parameters."""

    params: Floats  # [imputations, params]
    covariances: Floats
    logliks: Floats  # each at its own maximum
    at_pooled: Callable[[], Floats]  # each at the pooled estimate


def impute(expected: MaximumFit, scheme: Scheme) -> Imputed:
    """Fit every imputation, from the maximum of their `expected` log-likelihood."""
    problem, m = expected.problem, scheme.imputations
    if not isinstance(problem, TableLikelihood):  # every time of censoring is known
        parts = expected.params, expected.covariance(robust=False), expected.loglik
        params, covariances, logliks = (np.repeat([part], m, axis=0) for part in parts)
        return Imputed(params, covariances, logliks, logliks.copy)
    if m * scheme.stream.total > _MOST_DRAWS:
        raise DataError(
            f"{m} imputations of {scheme.stream.total:,} censorings are over the limit of "
            f'{_MOST_DRAWS:,} draws. Use method="integrate" or "joint", whose cost is fixed.'
        )
    plain, every = _completed(problem, expected.params), np.arange(m)
    precision = expected.task.precision  # every imputation has the same smoothing

    def evaluate(params: Floats, items: Ints) -> Evaluation:
        return less_penalty(plain(params, items), params, precision)

    found = maximise(evaluate, np.tile(expected.params, (m, 1)), problem.task.floor)
    if len(failed := np.flatnonzero(found.status != Status.CONVERGED)):
        raise ConvergenceError(
            f"{len(failed)} of {m} imputations could not be fitted: "
            f'{Status(found.status[failed[0]]).reason}. Try method="integrate".'
        )
    hessians = found.hessian if found.settled else evaluate(found.params, every).hessian
    values, vectors = np.linalg.eigh(-hessians)
    roots = vectors / np.sqrt(np.where(values[:, :1] > 0, values, np.nan))[:, None]
    pooled = np.tile(found.params.mean(axis=0), (m, 1))
    covariances = roots @ roots.transpose(0, 2, 1)
    logliks = found.value if precision is None else plain(found.params, every).value
    return Imputed(
        found.params, covariances, logliks, functools.partial(_values_at, expected, pooled)
    )


def _values_at(expected: MaximumFit, params: Floats) -> Floats:
    """Of each completed data set. They are drawn again, so that a model holds plain arrays only."""
    assert isinstance(expected.problem, TableLikelihood)
    return _completed(expected.problem, expected.params)(params, np.arange(len(params))).value


def _completed(problem: TableLikelihood, near: Floats) -> Callable[[Floats, Ints], Evaluation]:
    """The log-likelihoods of the completed data sets, as `maximise` takes them."""
    scheme, (_, mesh, block) = problem.scheme, problem.meshed(near)
    draws = scheme.stream.draws(problem.tables.bins, scheme.spread, scheme.imputations, scheme.seed)
    panels = len(block[1].owner)
    counts = pad(mesh.imputed(draws, scheme.imputations), panels, 0.0, axis=2)
    width = min(-(-scheme.imputations // 10) * 10, max(_BATCH // panels // problem.hazards.cost, 1))
    common = jax.device_put((problem.layout.deal(problem.counts, 0, 0.0), problem.hazards, block))

    def evaluate(params: Floats, items: Ints) -> Evaluation:
        def task(some: Ints) -> list[Floats]:
            return list(
                map(np.asarray, binned.imputations(params[some], counts[items[some]], *common))
            )

        parts = zip(*in_chunks(task, len(items), width), strict=True)
        return Evaluation(*(np.concatenate(part)[: len(items)] for part in parts))

    return evaluate


def pooled_ratio(small: Imputed, large: list[Imputed], df: int) -> LikelihoodRatio:
    """Meng and Rubin's (1992) test, for the same imputations. `large` may be in separate parts."""
    from scipy.special import fdtrc

    m = len(small.logliks)
    own = np.mean(sum(part.logliks for part in large) - small.logliks)
    at_pooled = np.mean(sum(part.at_pooled() for part in large) - small.at_pooled())
    increase, t = (m + 1) / (df * (m - 1)) * 2 * (own - at_pooled), df * (m - 1)
    if increase < 1e-9:
        return LikelihoodRatio.of(float(at_pooled), df)
    statistic = LikelihoodRatio.of(float(at_pooled / (1 + increase)), df).statistic
    if t > 4:
        denominator = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
    else:
        denominator = t * (1 + 1 / df) * (1 + 1 / increase) ** 2 / 2
    return LikelihoodRatio(statistic, df, float(fdtrc(df, denominator, statistic / df)))
