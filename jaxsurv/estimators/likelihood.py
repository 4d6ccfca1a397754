"""The log-likelihood as pure JAX functions, for a user's own optimiser or sampler."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxsurv.data.cohort import read_cohort
from jaxsurv.data.outcomes import IllnessDeath
from jaxsurv.errors import FitWarning
from jaxsurv.estimators.problem import Problem, carried, read_families, simplified
from jaxsurv.families.protocol import Family
from jaxsurv.likelihoods import adaptive, illness_death, louis
from jaxsurv.likelihoods.crude import event_samples
from jaxsurv.likelihoods.onset import OWN_COST
from jaxsurv.numerics.arrays import Array, Floats, in_float64
from jaxsurv.numerics.derivatives import with_derivatives
from jaxsurv.numerics.objective import Layout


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
    outcome: IllnessDeath,
    family: Family | Mapping[str, Family],
    formula: str | Mapping[str, str] = "1",
    *,
    weights: str | None = None,
    missing: str = "error",
    near: Array | None = None,
) -> Likelihood:
    """The log-likelihood that `fit` maximises, for use under jit, grad, hessian and vmap.

    The arguments are those of `fit`. No slope floor is imposed, but parameters that make a hazard
    negative at any time have log-likelihood -inf. The quadrature is fixed, and accurate in a wide
    region around `near`, by default `.init`; `.quadrature_error(params)` checks any other place.

    >>> import jax, jaxsurv as js
    >>> outcome = js.IllnessDeath("left", "right", "ill", "time", "died")
    >>> lik = js.likelihood(js.datasets.load("cav"), outcome, js.Weibull())
    >>> with jax.enable_x64():
    ...     jax.grad(lik.loglik)(lik.init).shape
    (6,)
    """
    asked = read_families(family, None)
    cohort = read_cohort(data, outcome, formula, weights, missing)
    samples = event_samples(cohort.seen, cohort.counts)
    used, reasons = carried(asked, samples)
    for note in simplified(asked, used, reasons):
        warnings.warn(note, FitWarning, stacklevel=3)

    problem = Problem(cohort, used, samples)
    hazards, init = problem.hazards, problem.task.start
    layout = Layout.of(len(cohort.counts), OWN_COST)
    # Each row's own nodes have positive weights, so they stay sound far from where they were made.
    centre = init if near is None else np.asarray(_as_params(near, len(init)))
    dealt = adaptive.blocks(centre, hazards, problem.rows, problem.onsets, layout, edges=None)
    blocks = jax.tree.map(lambda *leaves: np.stack(leaves), *dealt)
    counts = np.stack([layout.deal(cohort.counts, b, 0.0) for b in range(layout.blocks)])
    slot, block = np.divmod(cohort.distinct, layout.blocks)

    def over_blocks(function: Callable[[Array, Any], Any]) -> Any:
        return jax.lax.map(lambda each: function(*each), (counts, blocks))

    def total(params: Array, *fields: str) -> list[Array]:
        parts = over_blocks(lambda w, each: louis.derivatives(params, w, hazards, each)[0])
        return [getattr(parts, field).sum(axis=0) for field in fields]

    summed = with_derivatives(lambda params: total(params, "value", "gradient", "hessian"))

    def if_positive(function: Callable[[Array], Array], params: Array) -> Array:
        """-inf for a negative hazard; evaluating elsewhere then keeps the gradient finite."""
        negative = problem.task.floor.lowest(jax.lax.stop_gradient(params)) <= 0
        return jnp.where(negative, -jnp.inf, function(jnp.where(negative, init, params)))

    def by_row(params: Array) -> Array:
        values = over_blocks(lambda _, each: illness_death.pointwise(params, hazards, each))
        return values[block, slot]

    def pointwise(params: Array) -> Array:
        return jnp.where(cohort.distinct >= 0, if_positive(by_row, params), 0)

    def quadrature_error(params: Array) -> Array:
        return over_blocks(
            lambda _, each: illness_death.onset_integral(params, hazards, *each).panel_error.max()
        ).max()

    def checked(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        compiled = jax.jit(function)

        def call(params: Array) -> Array:
            return compiled(_as_params(params, len(init)))

        return call

    return Likelihood(
        init=init.copy(),
        names=problem.names,
        dropped=cohort.dropped,
        loglik=checked(lambda params: if_positive(summed, params)),
        pointwise=checked(pointwise),
        report=checked(problem.scaling.report),
        quadrature_error=checked(quadrature_error),
    )


def _as_params(params: Array, size: int) -> Array:
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise RuntimeError(
            "jaxsurv's likelihoods need JAX's 64-bit mode, which is off. Call them inside "
            "`with jax.enable_x64():`, or set jax.config.update('jax_enable_x64', True) first."
        )
    params = jnp.asarray(params, float)
    if params.shape != (size,):
        raise ValueError(f"Expected {size} parameters, like `.init`; got the shape {params.shape}.")
    return params
