"""`fit_arrays`: a parametric fit as a pure JAX function."""

import collections
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsurv.arguments import choose, listed
from jaxsurv.batched import kernels
from jaxsurv.batched.columns import Columns, read_bins, read_records, whole
from jaxsurv.binned.imputation import read_imputations
from jaxsurv.binned.table_likelihood import METHODS
from jaxsurv.data.outcomes import Binned, IntervalCensored, RightCensored
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.families.nominal import Nominal
from jaxsurv.families.protocol import Family
from jaxsurv.numerics.arrays import Array, is_traced, traceable
from jaxsurv.numerics.maximise.newton import Status
from jaxsurv.numerics.verdicts import announce
from jaxsurv.parametric.specification import read_effect

# Why an item of a batch has no estimate.
REASONS = {status: status.reason for status in Status} | {
    Status.CONVERGED: "",
    Status.INVALID: "there is no event, or a value is missing, impossible or out of order",
    Status.INFEASIBLE: "the hazard is not positive at all times",
}


class ArrayFit(NamedTuple):
    """A pytree of estimates. In a batch, a fit that failed has NaN for every number."""

    params: Mapping[str, Array]
    se: Mapping[str, Array]
    df: Mapping[str, Array]  # of the t distribution for an interval; inf, except after imputation
    cov: Array  # in the order of `params`
    loglik: Array
    status: Array

    @property
    def converged(self) -> Array:
        """Whether there is an estimate."""
        return self.status == Status.CONVERGED


@traceable
def fit_arrays(
    data: Mapping[str, Any],
    outcome: RightCensored | IntervalCensored | Binned,
    family: Family,
    covariates: str | Sequence[str] = (),
    effect: str | None = None,
    *,
    weights: str | None = None,
    method: str | None = None,
    imputations: int | None = None,
    key: Any = None,
) -> ArrayFit:
    """The estimates of `fit` or `fit_binned`, computed so that `jit`, `vmap` and `sweep` take it.

    The baseline is always for covariates at zero. A spline needs its knots, and fails where `fit`
    would hold its slope at the floor. A custom hazard starts from its own values.

    Args:
        data: a dict of arrays. For `Binned`, one life table, in order of time.
        outcome: the columns that hold what was observed.
        family: the baseline hazard.
        covariates: columns of numbers; there are no formulas.
        effect: "ph", "po" or "aft"; by default the family's usual one.
        weights: a column of frequencies. Rows with 0 may hold anything.
        method: for `Binned`, as in `fit_binned`, with uniform censoring within a bin.
        imputations: for "impute"; by default 10.
        key: for "impute", a random key.

    Raises:
        DataError, ConvergenceError: on its own, as `fit` does. In a batch, see `.converged`.

    >>> import jaxsurv as js
    >>> data = {"time": [1, 2, 3, 4], "died": [1, 1, 0, 0]}
    >>> fitted = js.fit_arrays(data, js.RightCensored("time", "died"), js.Exponential())
    >>> round(float(fitted.params["log_rate"]), 6)  # log(2 / 10)
    -1.609438
    """
    names, acts = listed(covariates), read_effect(family, effect)
    nominal = Nominal.of(family, acts, len(names))
    baseline = nominal.law.baseline
    if baseline.penalties():
        raise DataError(
            f"fit_arrays cannot choose the smoothing of {family}; use fit, or a Spline."
        )
    if clash := set(names * (acts != "own")) & set(baseline.names):
        raise DataError(f"Column {clash.pop()!r} has the name of a baseline parameter; rename it.")
    if acts == "aft" and names and not baseline.continuous:
        raise DataError(f'With effect="aft" the jumps of {family} move; use "ph", "po" or fit.')
    if method != "impute" and (imputations is not None or key is not None):
        raise DataError("imputations and key are for method='impute'; leave them out.")

    if isinstance(outcome, Binned):
        if names:
            raise DataError("fit_arrays takes one life table; for covariates, use fit_binned.")
        found = _of_bins(data, outcome, nominal, weights, method or "joint", imputations, key)
    elif not isinstance(outcome, RightCensored | IntervalCensored):
        raise DataError(f"fit_arrays takes one kind of event, not {outcome!r}; use fit.")
    elif method is not None:
        raise DataError("method is for a Binned outcome; leave it out.")
    else:
        found = _of_records(data, outcome, nominal, weights, names)

    if not is_traced(found) and (status := Status(int(found.status))) != Status.CONVERGED:
        error = DataError if status == Status.INVALID else ConvergenceError
        raise error(f"There is no estimate: {REASONS[status]}. `fit` or `fit_binned` says more.")
    announce(found.status)
    terms = [*baseline.names, *(names if acts != "own" else ())]
    params, se, df = (
        collections.OrderedDict(zip(terms, values, strict=True))  # JAX would sort a plain dict
        for values in (found.params, jnp.sqrt(found.cov.diagonal()), found.df)
    )
    return ArrayFit(params, se, df, found.cov, found.loglik, found.status)


def _of_records(
    data: Mapping[str, Any],
    outcome: RightCensored | IntervalCensored,
    nominal: Nominal,
    weights: str | None,
    names: list[str],
) -> kernels.Reported:
    intervals = isinstance(outcome, IntervalCensored)
    columns = Columns(data, getattr(outcome, "left" if intervals else "time"))
    (seen, valid), counts = read_records(columns, outcome), columns.either(weights, 1.0)
    x = jnp.array([columns[name] for name in names]).reshape(len(names), len(counts))
    valid = (counts == 0) | (valid & whole(counts) & jnp.isfinite(x).all(axis=0))
    truncation = outcome.entry is not None or getattr(outcome, "cutoff", None) is not None
    kinds = kernels.Kinds(intervals, truncation)
    return kernels.fit_records(kinds, nominal, seen, counts, x, valid.all())


def _of_bins(
    data: Mapping[str, Any],
    outcome: Binned,
    nominal: Nominal,
    weights: str | None,
    method: str,
    imputations: int | None,
    key: Any,
) -> kernels.Reported:
    choose(method, METHODS, "method")
    columns, keys = Columns(data, outcome.start), None
    bins, valid = read_bins(columns, outcome, columns.either(weights, 1.0))
    if method == "impute":
        if not isinstance(key, jax.Array):
            raise DataError("method='impute' needs key=, such as jax.random.key(0) or a sweep's.")
        keys = jax.random.split(key, read_imputations(imputations))
    return kernels.fit_bins(method, outcome.entry is not None, nominal, bins, keys, valid)
