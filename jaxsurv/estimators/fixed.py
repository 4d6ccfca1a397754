"""A problem's log-likelihood with its quadrature fixed, so that JAX can trace all of it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.estimators.problem import MANY_PARAMETERS, Problem
from jaxsurv.numerics.arrays import Array, Floats
from jaxsurv.numerics.derivatives import with_derivatives
from jaxsurv.numerics.objective import Layout


class Fixed:
    """Pure functions of the scaled parameters, accurate in a wide region around `near`.

    They are -inf where the slope of a spline is at or below `least`.
    """

    def __init__(
        self, problem: Problem, near: Floats, least: float = 0.0, layout: Layout | None = None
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
        many = len(params) > MANY_PARAMETERS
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
