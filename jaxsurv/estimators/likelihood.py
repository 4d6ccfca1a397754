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
from jaxsurv.estimators.fixed import Fixed
from jaxsurv.estimators.problem import Plan, Problem
from jaxsurv.estimators.request import Families, Formulas, Request
from jaxsurv.estimators.scaling import report
from jaxsurv.numerics.arrays import Array, Floats, in_float64, require_float64
from jaxsurv.remarks import warn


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
    pointwise: Callable[[Array], Array]  # for one subject of each row; 0 for a row not used
    report: Callable[[Array], Array]
    quadrature_error: Callable[[Array], Array]  # estimated, relative, the largest of any panel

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
    request = Request(family, formula, effect, shape, time_varying)
    cohort = read_cohort(data, outcome, request.formulas(), Sampling(weights), missing)
    problem, notes = Problem.at_face_value(Plan.of(cohort, request))
    warn(notes)
    init = problem.task.start
    centre = init if near is None else np.asarray(_as_params(near, len(init)))
    fixed = Fixed(problem.accurate_at(centre), centre)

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
    )


def _as_params(params: Array, size: int) -> Array:
    require_float64()
    params = jnp.asarray(params, float)
    if params.shape != (size,):
        raise ValueError(f"Expected {size} parameters, like `.init`; got the shape {params.shape}.")
    return params
