"""`fit_arrays`: a parametric fit as a pure JAX function."""

import collections
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsurv.arguments import choose
from jaxsurv.batched import fits
from jaxsurv.batched.columns import Columns, read_bins
from jaxsurv.batched.problem import Recipe, is_built_in
from jaxsurv.batched.source import HazardRequest, Source
from jaxsurv.binned.imputation import read_imputations
from jaxsurv.binned.table_likelihood import METHODS
from jaxsurv.data.outcomes import Binned, Outcome, Panel
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.numerics.arrays import Array, is_traced, is_tracing, traceable
from jaxsurv.numerics.maximise.newton import Status
from jaxsurv.numerics.verdicts import announce
from jaxsurv.parametric.specification import Families

# Why an item of a batch has no estimate.
REASONS = {status: status.reason for status in Status} | {
    Status.CONVERGED: "",
    Status.INVALID: "there is no event, or a value is missing, impossible or out of order",
    Status.INFEASIBLE: "the hazard is not positive at all times",
    Status.FLAGGED: "the array route cannot vouch for it; call it on this data set alone",
}


class _Estimates(NamedTuple):
    params: Mapping[str, Array]
    se: Mapping[str, Array]
    df: Mapping[str, Array]  # of the t distribution for an interval; inf, except after imputation
    cov: Array  # in the order of `params`
    loglik: Array
    status: Array


@jax.tree_util.register_pytree_node_class
class ArrayFit(_Estimates):
    """A pytree of estimates. In a batch, those that failed or are flagged are all NaN."""

    _given: Source | None = None  # for `pseudo_arrays`

    @classmethod
    def of(
        cls, terms: Sequence[str], found: fits.Reported, source: Source | None = None
    ) -> "ArrayFit":
        """With its numbers by name."""
        params, se, df = (
            collections.OrderedDict(zip(terms, values, strict=True))  # JAX would sort a plain dict
            for values in (found.params, found.cov.diagonal() ** 0.5, found.df)
        )
        return cls.tree_unflatten(
            None, (params, se, df, found.cov, found.loglik, found.status, source)
        )

    @property
    def converged(self) -> Array:
        """Whether there is an estimate."""
        return self.status == Status.CONVERGED

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        """For JAX."""
        return (*self, self._given), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: Any) -> "ArrayFit":
        """For JAX."""
        made = cls(*parts[:-1])
        made._given = parts[-1]
        return made

    def __reduce__(self) -> tuple[Any, ...]:
        """The data stay behind if the model holds a user's function, which may not be picklable."""
        hazards = self._given.request.hazards if self._given else ()
        own = not all(is_built_in(each.family) for each in hazards)
        return self.tree_unflatten, (None, (*self, None if own else self._given))


@traceable
def fit_arrays(
    data: Mapping[str, Any],
    outcome: Outcome | Binned,
    family: Families,
    covariates: str | Sequence[str] | Mapping[Any, str | Sequence[str]] = (),
    effect: str | Mapping[Any, str] | None = None,
    *,
    weights: str | None = None,
    causes: Sequence[float] | None = None,
    method: str | None = None,
    imputations: int | None = None,
    key: Any = None,
) -> ArrayFit:
    """The estimates of `fit` or `fit_binned`, computed so that `jit`, `vmap` and `sweep` take it.

    The baseline is always for covariates at zero, and a custom hazard starts from its own values.
    Traced, it flags a data set that it cannot vouch for; called on that alone, as a sweep then
    does, it takes the ordinary route. With several hazards, `family`, `covariates` and `effect`
    may be dicts, as in `fit`.

    Args:
        data: a dict of arrays. For `Binned`, one life table, in order of time.
        outcome: the columns that hold what was observed.
        family: the baseline hazard.
        covariates: columns of numbers; there are no formulas.
        effect: "ph", "po" or "aft"; by default the family's usual one.
        weights: a column of frequencies. Rows with 0 may hold anything.
        causes: the codes of competing risks; by default the keys of `family`, or those in the
            data, or if the data are traced, 1 and 2.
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
    if method != "impute" and (imputations is not None or key is not None):
        raise DataError("imputations and key are for method='impute'; leave them out.")
    if isinstance(outcome, Binned):
        request = HazardRequest.of(family, covariates, effect)  # type: ignore[arg-type]
        if request.covariates or causes is not None:
            raise DataError("fit_arrays takes one life table; for covariates, use fit_binned.")
        if request.family.needs_data:
            raise DataError(f"{family} would take its knots from data; give it knots=.")
        recipe = request.recipe()
        found = _of_bins(data, outcome, recipe, weights, method or "joint", imputations, key)
        return _checked(ArrayFit.of(request.terms(recipe), found))
    if isinstance(outcome, Panel):
        raise DataError("fit_arrays takes one row for each subject, and no Panel; use jaxsurv.fit.")
    if not isinstance(outcome, Outcome):
        raise DataError(f"The outcome must be one such as RightCensored, not {outcome!r}.")
    if method is not None:
        raise DataError("method is for a Binned outcome; leave it out.")

    source = Source.of(data, outcome, (family, covariates, effect), weights, causes)
    each = enumerate(zip(source.request.hazards, source.recipes(), strict=True))
    prefix = source.request.transitions.prefix
    terms = [prefix(k) + name for k, (hazard, recipe) in each for name in hazard.terms(recipe)]
    # For one data set, `fit` ends sooner than such a kernel compiles.
    if source.request.elaborate and not is_tracing() and (ordinary := _by_fit(source)):
        return ordinary
    found, source = source.traced_fit()
    flagged = not is_traced(found) and found.status == Status.FLAGGED
    redone = _by_fit(source) if flagged and not source.request.elaborate else None
    return redone or _checked(ArrayFit.of(terms, found, source))


def _by_fit(source: Source) -> ArrayFit | None:
    """None if `fit` cannot give the baselines for covariates at zero."""
    model = source.ordinary_fit()
    if model._settled.centred_notes():
        return None
    numbers = model.params.to_numpy(), model.cov.to_numpy(), np.full(len(model.params), np.inf)
    found = fits.Reported(*numbers, np.array(model.loglik), np.array(int(Status.CONVERGED)))
    return ArrayFit.of(list(model.params.index), found, dataclasses.replace(source, maximum=None))


def _checked(found: ArrayFit) -> ArrayFit:
    if not is_traced(found.status) and (status := Status(int(found.status))) != Status.CONVERGED:
        error = DataError if status == Status.INVALID else ConvergenceError
        reason = "the kernel did not reach one" if status == Status.FLAGGED else REASONS[status]
        raise error(f"There is no estimate: {reason}. `fit` or `fit_binned` says more.")
    announce(found.status)
    return found


def _of_bins(
    data: Mapping[str, Any],
    outcome: Binned,
    recipe: Recipe,
    weights: str | None,
    method: str,
    imputations: int | None,
    key: Any,
) -> fits.Reported:
    choose(method, METHODS, "method")
    columns, keys = Columns(data, outcome.start), None
    bins, valid = read_bins(columns, outcome, columns.either(weights, 1.0))
    if method == "impute":
        if not isinstance(key, jax.Array):
            raise DataError("method='impute' needs key=, such as jax.random.key(0) or a sweep's.")
        keys = jax.random.split(key, read_imputations(imputations))
    return fits.fit_bins(method, outcome.entry is not None, recipe, bins, keys, valid)
