"""The log-likelihood as pure JAX functions, for a user's own optimiser or sampler."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxsurv.data.cohort import Sampling, read_cohort
from jaxsurv.data.outcomes import Outcome
from jaxsurv.numerics.arrays import (
    Array,
    Floats,
    in_float64,
    is_traced,
    is_tracing,
    require_float64,
)
from jaxsurv.numerics.derivatives import with_derivatives
from jaxsurv.numerics.kernels import compiled, never_kept
from jaxsurv.numerics.layout import Layout
from jaxsurv.numerics.penalty import penalty_at
from jaxsurv.parametric.cohort_likelihood import MANY_PARAMETERS, CohortLikelihood, FitPlan
from jaxsurv.parametric.maximum_likelihood import chosen_precision
from jaxsurv.parametric.parameterisation import report
from jaxsurv.parametric.specification import Families, Formulas, ModelSpec, Shared
from jaxsurv.remarks import warn


def _on_data(function: Callable[[Any, Array], Array]) -> Callable[[Any, Array], Array]:
    """Compile `function(data, params)`, so that no kernel which is kept on disk holds the data."""
    kernel = in_float64(compiled()(function))

    @functools.wraps(function)
    def call(data: Any, params: Array) -> Array:
        closed_over = is_tracing() and not is_traced(data)
        return kernel(data, never_kept(params) if closed_over else params)

    return call


@jax.tree_util.register_pytree_node_class
class TraceableLikelihood:
    """A likelihood with its quadrature fixed, so that JAX can trace it; accurate around `near`.

    Its functions take scaled parameters, and are -inf where a spline's slope is `least` or less.
    It is a pytree of all that comes from the data, to be given to a kernel as an argument.
    """

    _ARRAYS = "hazards", "counts", "blocks", "floor", "start"
    _STATIC = "rows", "least", "_derivatives", "_pointwise", "_error"

    def __init__(
        self,
        problem: CohortLikelihood,
        near: Floats,
        least: float = 0.0,
        layout: Layout | None = None,
    ) -> None:
        observed, self.problem, self.hazards = problem.observed, problem, problem.hazards
        layout = layout or observed.fixed_layout(self.hazards)
        self.blocks = observed.fixed(near, self.hazards, layout)
        self.counts = np.stack([layout.deal(problem.counts, b, 0.0) for b in range(layout.blocks)])
        self.floor, self.start = problem.task.floor, problem.task.start
        self.rows, self.least = layout.rows, least
        self._derivatives, self._pointwise = observed.derivatives, observed.pointwise
        self._error = observed.error

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        """The `problem` stays on the host."""
        return attrgetter(*self._ARRAYS)(self), attrgetter(*self._STATIC)(self)

    @classmethod
    def tree_unflatten(cls, static: Any, arrays: Any) -> "TraceableLikelihood":
        """As a kernel sees it."""
        made = object.__new__(cls)
        vars(made).update(zip(cls._ARRAYS + cls._STATIC, (*arrays, *static), strict=True))
        return made

    @_on_data
    def loglik(self, params: Array) -> Array:
        """The weighted sum."""
        # Ours carry a derivative for each parameter, so with many, reverse mode is quicker.
        # For visits, it is the one whose matrix exponential is exact for any parameters.
        many = len(params) > MANY_PARAMETERS or self.hazards.graph is not None
        return self._if_positive(_total if many else with_derivatives(_to_second_order), params)

    @_on_data
    def pointwise(self, params: Array) -> Array:
        """For one subject of each distinct row."""
        return self._if_positive(_by_row, params)

    @_on_data
    def error(self, params: Array) -> Array:
        """The largest estimated relative error of any integral."""
        hazards = self.hazards

        def error(_: Array, block: Any) -> Array:
            found = self._error(params, hazards, block)
            if not hazards.tolerance:
                return found
            now, finer = (self._pointwise(params, h, block) for h in (hazards, hazards.refined()))
            return jnp.maximum(found, jnp.abs(now - finer).max())

        return self._map(error).max()

    def _map(self, function: Callable[[Array, Any], Any]) -> Any:
        return jax.lax.map(lambda each: function(*each), (self.counts, self.blocks))

    def _if_positive(self, function: Callable[[Array, Any], Array], params: Array) -> Array:
        """-inf for a negative hazard; evaluating elsewhere then keeps the gradient finite."""
        negative = (self.floor.lowest(jax.lax.stop_gradient(params)) <= self.least).any()
        values = function(jnp.where(negative, self.start, params), self)
        return jnp.where(negative, -jnp.inf, values)


def _total(params: Array, data: TraceableLikelihood) -> Array:
    return data._map(lambda w, block: w @ data._pointwise(params, data.hazards, block)).sum()


def _to_second_order(params: Array, data: TraceableLikelihood) -> list[Array]:
    parts = data._map(lambda w, block: data._derivatives(params, w, data.hazards, block)[0])
    return [part.sum(axis=0) for part in parts[:3]]


def _by_row(params: Array, data: TraceableLikelihood) -> Array:
    values = data._map(lambda _, block: data._pointwise(params, data.hazards, block))
    return values.T.ravel()[: data.rows]


@_on_data
def _by_subject(data: tuple[TraceableLikelihood, Array], params: Array) -> Array:
    fixed, distinct = data
    return jnp.where(distinct >= 0, fixed.pointwise(params)[distinct], 0)


_report = _on_data(report)
_penalty = _on_data(lambda precision, params: penalty_at(params, precision))


@dataclasses.dataclass(frozen=True, eq=False)
class Likelihood:
    """The result of `likelihood`. Its functions take one vector, in JAX's 64-bit mode.

    The vector is centred and scaled for optimisers, and `report` turns it into the estimates
    that `fit` would show under `names`.
    """

    init: Floats
    names: tuple[str, ...]
    dropped: int  # rows left out for missing values
    loglik: Callable[[Array], Array]  # the weighted sum of `pointwise`
    # For one subject of each row, or each subject of a Panel by identifier; 0 if it is not used.
    pointwise: Callable[[Array], Array]
    report: Callable[[Array], Array]
    quadrature_error: Callable[[Array], Array]  # estimated, relative, the largest of any panel
    penalty: Callable[[Array], Array]  # what `fit` takes from `loglik` for a Smooth; otherwise 0

    def __repr__(self) -> str:
        return f"Likelihood of the parameters {', '.join(self.names)}"


@in_float64
def likelihood(
    data: pd.DataFrame,
    outcome: Outcome,
    family: Families,
    formula: Formulas = "1",
    effect: str | Mapping[Any, str] | None = None,
    *,
    shape: Formulas | None = None,
    time_varying: Formulas | None = None,
    clock: str = "origin",
    shared: Shared = None,
    weights: str | None = None,
    missing: str = "error",
    near: Array | None = None,
) -> Likelihood:
    """The log-likelihood that `fit` maximises, for use under jit, grad, hessian and vmap.

    The arguments are those of `fit`. No slope floor is imposed, but parameters that make a spline's
    hazard negative at any time have log-likelihood -inf. Any quadrature is fixed, and accurate in a
    wide region around `near`, by default `.init`; `.quadrature_error(params)` checks other places.

    >>> import jax, jaxsurv as js
    >>> outcome = js.IllnessDeath("left", "right", "ill", "time", "died")
    >>> lik = js.likelihood(js.datasets.load("cav"), outcome, js.Weibull())
    >>> with jax.enable_x64():
    ...     jax.grad(lik.loglik)(lik.init).shape
    (6,)
    """
    request = ModelSpec(family, formula, effect, shape, time_varying, clock, shared)
    cohort = read_cohort(data, outcome, request.formulas(), Sampling(weights), missing)
    problem, notes = CohortLikelihood.at_face_value(FitPlan.of(cohort, request))
    warn(notes)
    init = problem.task.start
    centre = init if near is None else np.asarray(_as_params(near, len(init)))
    fixed = TraceableLikelihood(problem.accurate_at(centre), centre)

    @functools.cache
    def precision() -> Floats | None:
        """It takes a fit, so only when it is asked for, and even under a transformation."""
        with jax.core.eval_context():
            return in_float64(chosen_precision)(problem, request)

    def checked(function: Callable[..., Array], *data: Any) -> Callable[[Array], Array]:
        return lambda params: function(*data, _as_params(params, len(init)))

    return Likelihood(
        init=init.copy(),
        names=problem.structure.names,
        dropped=cohort.dropped,
        loglik=checked(fixed.loglik),
        pointwise=checked(_by_subject, (fixed, cohort.distinct)),
        report=checked(_report, problem.structure.settled(centre).scalings),
        quadrature_error=checked(fixed.error),
        penalty=checked(lambda params: _penalty(precision(), params)),
    )


def _as_params(params: Array, size: int) -> Array:
    require_float64()
    params = jnp.asarray(params, float)
    if params.shape != (size,):
        raise ValueError(f"Expected {size} parameters, like `.init`; got the shape {params.shape}.")
    return params
