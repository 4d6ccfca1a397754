"""Every leave-one-out refit of a traced problem, and the pseudo-values from those."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.batched.maximum import LAYOUTS, Maximum
from jaxsurv.batched.problem import Kinds, Problem, Recipe, Records
from jaxsurv.estimands.grid import Names, fixed_grid
from jaxsurv.estimands.occupancy import Occupancy
from jaxsurv.numerics.arrays import Array
from jaxsurv.numerics.kernels import compiled, in_turn
from jaxsurv.numerics.maximise.compiled_newton import maximise_each
from jaxsurv.numerics.maximise.newton import Evaluation, Search, Status, Stopping, chosen

# The squared decrement of a refit's last step, which leaves some 1e-6 in a value.
_STOPPING = Stopping(max_iterations=60, tolerance=1e-6)
# The most by which an estimand's rule may miss the integrals that it should know.
_DEFECT = 1e-7
# Rows times refits side by side: in a processor's cache, and on an accelerator.
_NARROW, _WIDE = 3000, 32_768


class Wanted(NamedTuple):
    """The estimand, as a kernel's static argument."""

    names: Names
    times: tuple[float, ...]


@compiled(0, 1, 2)
def jackknife(
    kinds: Kinds,
    wanted: Wanted,
    singly: bool,
    recipes: tuple[Recipe, ...],
    records: Records,
    full: Maximum,
    fitted: Array,
) -> tuple[Array, Array, Array]:
    """The estimate [times], the values [rows, times], and whether it vouches for them."""

    def one(
        recipes: tuple[Recipe, ...], records: Records, full: Maximum, fitted: Array
    ) -> tuple[Array, ...]:
        problem = Problem(kinds, recipes, records, full.nominals)
        entry, weights = problem.seen.entry, problem.weights
        fitted &= (entry == entry[0]).all() & (entry[0] < min(wanted.times))
        lanes = min(max((_NARROW if singly else _WIDE) // len(weights), 1), len(weights))
        params, status = _refits(problem, full, fitted & (weights > 0), lanes)
        status = jax.vmap(problem.verdict)(params, status)
        every = jnp.vstack([full.solution.params[None], params])
        found, defect = _estimands(problem, wanted, every)
        values = found[:1] + (weights.sum() - 1) * (found[:1] - found[1:])
        sound = (
            (status == Status.CONVERGED) & (defect[1:] < _DEFECT) & jnp.isfinite(values).all(axis=1)
        )
        sound = fitted & (sound | (weights == 0)).all() & (defect[0] < _DEFECT)
        return found[0], jnp.where(weights[:, None] > 0, values, jnp.nan), sound

    return in_turn(one, singly)(recipes, records, full, fitted)


def _refits(problem: Problem, full: Maximum, wanted: Array, lanes: int) -> tuple[Array, Array]:
    """The parameters and the status without one copy of each row that is `wanted`."""
    origin, weights = full.solution.params, problem.weights
    floor, rows = problem.floor._replace(level=full.level), jnp.arange(len(weights))

    def begun(start: Array) -> Search:
        return Search.begun(start, floor, 1.0, full.solution.multipliers[None])

    def first_step(value: Array, gradient: Array) -> Search:
        """A refit's value and gradient at the full fit are known without a pass of its own."""
        found = full.solution
        there = Evaluation(
            (found.value - value)[None], gradient[None], found.hessian[None], jnp.zeros(1)
        )
        search = begun(origin[None]).judged(there, exact=False).proposed(floor, _STOPPING)
        return jax.tree.map(lambda part: part[0], search)

    def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
        """Those that went too far for the quadrature go on with one that is laid out for them."""
        params, status, turn = state
        pending = status == Status.INACCURATE
        kernel = problem.objective(params[pending.argmax()])
        (own,), (scores,) = kernel(origin[None], weights[None])[1]
        fresh = jax.vmap(first_step, (0, 1))(own, (scores @ weights)[:, None] - scores)
        searches = chosen(jnp.full(len(rows), turn == 0), fresh, begun(params))
        searches = searches._replace(status=jnp.where(pending, searches.status, status))

        def evaluate(params: Array, items: Array) -> Evaluation:
            return kernel(params, weights[None] - (rows[None] == items[:, None]))[0]

        return *maximise_each(evaluate, searches, floor, _STOPPING, lanes), turn + 1

    def goes_on(state: tuple[Array, ...]) -> Array:
        return (state[1] == Status.INACCURATE).any() & (
            state[2] < (LAYOUTS if problem.illness_death else 1)
        )

    status = jnp.where(wanted, Status.INACCURATE, Status.INVALID).astype(int)
    first = jnp.tile(origin, (len(rows), 1)), status, jnp.zeros((), int)
    return jax.lax.while_loop(goes_on, attempt, first)[:2]


def _estimands(problem: Problem, wanted: Wanted, params: Array) -> tuple[Array, Array]:
    """At the full fit and then at each refit: [1 + rows, times], and the defects.

    With covariates it is the average prediction, of all but the subject who is left out.
    """
    hazards, weights = problem.hazards, problem.weights
    breaks = jnp.concatenate([law.baseline.breaks() for law in hazards.laws])
    grid = fixed_grid(breaks, problem.seen.entry[0], wanted.times)
    occupancy, everyone = Occupancy(problem.illness_death), problem.designs
    if not hazards.has_covariates:
        nothing = (np.zeros((0, len(params))),) * len(everyone)
        values, defect, _ = occupancy(params.T, nothing, hazards, grid, wanted.names)
        return values[:, 0], defect

    def average(refit: tuple[Array, Array]) -> tuple[Array, Array]:
        values, defect, _ = occupancy(refit[0][:, None], everyone, hazards, grid, wanted.names)
        counts = weights - (jnp.arange(len(weights)) == refit[1])
        return counts @ values[:, 0] / counts.sum(), defect.max()

    return jax.lax.map(average, (params, jnp.arange(-1, len(weights))))
