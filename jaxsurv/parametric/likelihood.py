"""The log-likelihood as pure JAX functions, for a user's own optimiser or sampler."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxsurv.data.cohort import Sampling, read_cohort
from jaxsurv.data.outcomes import Outcome
from jaxsurv.numerics.arrays import Array, Floats, in_float64, require_float64
from jaxsurv.numerics.derivatives import with_derivatives
from jaxsurv.numerics.layout import Layout
from jaxsurv.numerics.penalty import penalty_at
from jaxsurv.parametric.cohort_likelihood import MANY_PARAMETERS, CohortLikelihood, FitPlan
from jaxsurv.parametric.maximum_likelihood import chosen_precision
from jaxsurv.parametric.parameterisation import report
from jaxsurv.parametric.specification import Families, Formulas, ModelSpec, Shared
from jaxsurv.remarks import warn


class TraceableLikelihood:
    """A likelihood with its quadrature fixed, so that JAX can trace it; accurate around `near`.

    Its functions take scaled parameters, and are -inf where a spline's slope is `least` or less.
    """

    def __init__(
        self,
        problem: CohortLikelihood,
        near: Floats,
        least: float = 0.0,
        layout: Layout | None = None,
    ) -> None:
        self.problem, self.least, self.hazards = problem, least, problem.hazards
        self.layout = layout = layout or problem.observed.fixed_layout(self.hazards)
        self.blocks = problem.observed.fixed(near, self.hazards, layout)
        self.counts = np.stack([layout.deal(problem.counts, b, 0.0) for b in range(layout.blocks)])

    def loglik(self, params: Array) -> Array:
        """The weighted sum."""
        observed, hazards = self.problem.observed, self.hazards

        def evaluate(params: Array) -> list[Array]:
            parts = self._map(lambda w, block: observed.derivatives(params, w, hazards, block)[0])
            return [part.sum(axis=0) for part in parts[:3]]

        def plain(params: Array) -> Array:
            return self._map(lambda w, block: w @ observed.pointwise(params, hazards, block)).sum()

        # Ours carry a derivative for each parameter, so with many, reverse mode is quicker.
        # For visits, it is the one whose matrix exponential is exact for any parameters.
        many = len(params) > MANY_PARAMETERS or hazards.graph is not None
        return self._if_positive(plain if many else with_derivatives(evaluate), params)

    def pointwise(self, params: Array) -> Array:
        """For one subject of each distinct row."""

        def by_row(params: Array) -> Array:
            pointwise = self.problem.observed.pointwise
            values = self._map(lambda _, block: pointwise(params, self.hazards, block))
            return values.T.ravel()[: self.layout.rows]

        return self._if_positive(by_row, params)

    def error(self, params: Array) -> Array:
        """The largest estimated relative error of any integral."""
        observed, hazards = self.problem.observed, self.hazards

        def error(_: Array, block: Any) -> Array:
            found = observed.error(params, hazards, block)
            if not hazards.tolerance:
                return found
            now, finer = (
                observed.pointwise(params, h, block) for h in (hazards, hazards.refined())
            )
            return jnp.maximum(found, jnp.abs(now - finer).max())

        return self._map(error).max()

    def _map(self, function: Callable[[Array, Any], Any]) -> Any:
        return jax.lax.map(lambda each: function(*each), (self.counts, self.blocks))

    def _if_positive(self, function: Callable[[Array], Array], params: Array) -> Array:
        """-inf for a negative hazard; evaluating elsewhere then keeps the gradient finite."""
        task = self.problem.task
        negative = (task.floor.lowest(jax.lax.stop_gradient(params)) <= self.least).any()
        return jnp.where(negative, -jnp.inf, function(jnp.where(negative, task.start, params)))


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

    def penalty(params: Array) -> Array:
        return penalty_at(params, precision())

    def pointwise(params: Array) -> Array:
        return jnp.where(cohort.distinct >= 0, fixed.pointwise(params)[cohort.distinct], 0)

    def checked(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        compiled = jax.jit(function)

        def call(params: Array) -> Array:
            return compiled(_as_params(params, len(init)))

        return call

    return Likelihood(
        init=init.copy(),
        names=problem.structure.names,
        dropped=cohort.dropped,
        loglik=checked(fixed.loglik),
        pointwise=checked(pointwise),
        report=checked(functools.partial(report, problem.structure.settled(centre).scalings)),
        quadrature_error=checked(fixed.error),
        penalty=checked(penalty),
    )


def _as_params(params: Array, size: int) -> Array:
    require_float64()
    params = jnp.asarray(params, float)
    if params.shape != (size,):
        raise ValueError(f"Expected {size} parameters, like `.init`; got the shape {params.shape}.")
    return params
