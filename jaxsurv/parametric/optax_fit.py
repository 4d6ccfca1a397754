"""Fits by a user's optax optimiser, for hazards with too many parameters for Newton's method."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxsurv.arguments import whole_number
from jaxsurv.data.cohort import Cohort
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.families.custom import CustomBaseline
from jaxsurv.families.hazards import Hazards
from jaxsurv.numerics.arrays import Array, Floats
from jaxsurv.numerics.floor import Floor
from jaxsurv.numerics.kernels import compiled
from jaxsurv.numerics.layout import Layout
from jaxsurv.numerics.maximise.optax_steps import begin, stepper
from jaxsurv.numerics.solve import Optimum, near_maximum
from jaxsurv.parametric.cohort_likelihood import CohortLikelihood, FitPlan
from jaxsurv.parametric.likelihood import TraceableLikelihood
from jaxsurv.parametric.maximum_likelihood import MOST_FOR_NEWTON, FitOptions, MaximumFit

_STEPS = 1000
# Integrals are checked, and made anew if need be, this often.
_ROUNDS = 10
_QUADRATURE_ERROR = 1e-6


def fit_by_optimiser(
    cohort: Cohort, search: FitOptions, optimizer: Any, steps: int | None, batch_size: int | None
) -> MaximumFit:
    """Minimise the mean negative log-likelihood, from a custom hazard's own values."""
    optimizer = _read_optimizer(optimizer, batch_size, search)
    steps = _STEPS if steps is None else whole_number(steps, "steps", 1)
    problem, notes = CohortLikelihood.at_face_value(
        FitPlan.of(cohort, search.request), keep_values=True
    )
    if problem.penalties:
        raise DataError("Choosing the smoothing takes Newton's method; leave optimizer out.")
    params, floor, rows = problem.task.start, problem.task.floor, len(problem.counts)
    layout = problem.observed.fixed_layout(problem.hazards)
    if batch_size is not None:
        blocks = -(-rows // whole_number(batch_size, "batch_size", 1))
        layout = Layout(rows, blocks, -(-rows // blocks))
    to_tree, to_vector = _presentation(problem.hazards)
    scale, pointwise = layout.blocks / problem.counts.sum(), problem.observed.pointwise

    def feasible(tree: Any, floor: Floor) -> Array:
        vector = to_vector(tree)
        return vector + floor.shortfall(vector) @ floor.lifts

    def loss(tree: Any, common: tuple[Hazards, Floor], block: tuple[Array, Any]) -> Array:
        hazards, floor = common  # as arguments, so that no kernel holds numbers from the data
        return -scale * (block[0] @ pointwise(feasible(tree, floor), hazards, block[1]))

    run = stepper(optimizer, loss, minibatches=batch_size is not None)
    descent, fixed = begin(optimizer, to_tree(jnp.asarray(params))), None
    for order in _orders(steps, layout.blocks, search.seed):
        problem = problem.accurate_at(params)
        if fixed is None or fixed.problem is not problem or _stale(fixed, params):
            fixed = TraceableLikelihood(problem, params, layout=layout)
            placed = jax.device_put((fixed.counts, fixed.blocks))
        descent = run(descent, (problem.hazards, floor), placed, order)
        if not np.isfinite(params := np.asarray(feasible(descent.params, floor))).all():
            raise ConvergenceError(
                "The optimiser reached parameters at which the likelihood is not finite. Lower its "
                "learning rate, standardise the covariates, or start from other values."
            )

    problem = problem.accurate_at(params)
    loglik = float(TraceableLikelihood(problem, params).pointwise(params) @ problem.counts)
    if not np.isfinite(loglik):
        raise ConvergenceError("The likelihood is not finite where the optimiser ended.")
    optimum: Optimum | None = None
    if len(params) <= MOST_FOR_NEWTON:
        optimum = near_maximum(problem.task, params)
    if optimum is None:
        notes.append(
            "The optimiser is not known to have reached a unique maximum, so there are no "
            "standard errors or intervals. A network has none; otherwise take more steps."
        )
    return MaximumFit(problem, params, loglik, optimum, None, tuple(notes)).checked()


def _read_optimizer(optimizer: Any, batch_size: int | None, search: FitOptions) -> Any:
    if search.restarts:
        raise DataError("restarts is for Newton's method; leave it out with an optimizer.")
    if isinstance(optimizer, str) and optimizer == "lbfgs":
        if batch_size is not None:
            raise DataError("L-BFGS needs all the rows in each step; leave batch_size out.")
        return optax.lbfgs()
    if not isinstance(optimizer, optax.GradientTransformation):
        raise DataError(
            f'optimizer must be "lbfgs" or one such as optax.adam(0.01), not {optimizer!r}.'
        )
    return optimizer


def _presentation(hazards: Hazards) -> tuple[Callable[[Array], Any], Callable[[Any], Array]]:
    """To and from what the optimiser sees: the user's own pytree, if that is all there is."""
    law = hazards.laws[0]
    baseline = law.baseline
    if len(hazards.laws) > 1 or any(law.sizes[1:]) or not isinstance(baseline, CustomBaseline):
        return (lambda vector: vector), (lambda vector: vector)
    return (
        lambda vector: baseline.pytree(vector + baseline.origin),
        lambda tree: baseline.vector(tree) - baseline.origin,
    )


def _orders(steps: int, blocks: int, seed: int) -> Floats:
    """[rounds, steps]: the blocks, shuffled anew for each pass, and -1 to fill the last round."""
    rng = np.random.default_rng(seed)
    passes = rng.permuted(np.tile(np.arange(blocks), (-(-steps // blocks), 1)), axis=1)
    order = np.full(_ROUNDS * -(-steps // _ROUNDS), -1)
    order[:steps] = passes.ravel()[:steps]
    return order.reshape(_ROUNDS, -1)


def _stale(fixed: TraceableLikelihood, params: Floats) -> bool:
    if fixed.problem.cohort.transitions.kind != "transition":
        return False
    errors = _errors(fixed.problem.observed.error, params, fixed.hazards, fixed.blocks)
    return not errors.max() < _QUADRATURE_ERROR


@compiled(0)
def _errors(error: Callable[..., Array], params: Array, hazards: Hazards, blocks: Any) -> Array:
    return jax.lax.map(lambda block: error(params, hazards, block), blocks)
