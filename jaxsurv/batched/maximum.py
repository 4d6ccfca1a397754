"""The route of `fit` to a maximum, as one JAX loop: a nested model, detours, and a lower floor.

Every leg is a turn of that loop, so the likelihood is compiled once.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsurv.batched.problem import Evaluate, Problem
from jaxsurv.numerics.arrays import Array
from jaxsurv.numerics.floor import Floor
from jaxsurv.numerics.maximise.compiled_newton import maximise
from jaxsurv.numerics.maximise.newton import Evaluation, Search, Solution, Status, Stopping, holding
from jaxsurv.numerics.solve import ROUGH, promising
from jaxsurv.parametric.maximum_likelihood import BARELY

# How often the quadrature may be laid out for one maximisation.
LAYOUTS = 4
_NESTED, _MAIN, _DETOUR, _LOWERED = range(4)


class Maximum(NamedTuple):
    """Where it ended, with no batch axis."""

    solution: Solution
    level: Array  # [pieces], of the floor there
    nominals: Any = None  # those of the problem


class _Leg(NamedTuple):
    kind: Array
    wanted: Array
    start: Array
    lowered: Array  # [pieces], those of the floor that it lowers


def maximum(problem: Problem, objective: Callable[[Array], Evaluate], start: Array) -> Maximum:
    """Of the `objective` that is accurate near given parameters."""
    floor = problem.floor

    def legs(best: Maximum) -> list[_Leg]:
        at, found = best.solution.params, best.solution.status == Status.CONVERGED
        none = jnp.zeros(len(floor.level), bool)
        binds = floor._replace(level=best.level).clearance(at[None])[0] < 1e-9
        return [
            *[_Leg(_NESTED, True, at, none)] * bool(problem.held.any()),
            _Leg(_MAIN, True, at, none),
            *(_Leg(_DETOUR, found, other, none) for other in problem.detours(at)),
            *(_Leg(_LOWERED, found & binds[k], at, own) for k, own in enumerate(floor.curve)),
        ]

    def advanced(best: Maximum, k: Array) -> tuple[Maximum, None]:
        leg = jax.tree.map(lambda *each: jnp.stack(each)[k], *legs(best))
        level: Array = jnp.where(leg.lowered, BARELY, best.level)
        own = floor._replace(level=level)
        found = _climbed(problem, objective, own, leg, best.solution)
        converged, gain = found.status == Status.CONVERGED, found.value - best.solution.value
        slack = own.slack(found.params[None]).reshape(3, len(floor.level))
        least = jnp.where(leg.lowered[None], slack, jnp.inf).min(initial=jnp.inf)
        # A detour that cannot be followed to its end might have led higher, which spoils the fit.
        lost = (found.status == Status.INACCURATE) & (gain > -1)
        keeps = [converged, True, (converged & (gain > 1e-6)) | lost, converged & (least >= 1e-9)]
        new = Maximum(found, jnp.where(leg.lowered, (least + BARELY) / 2, best.level))
        keep = leg.wanted & jnp.array(keeps)[leg.kind]
        return jax.tree.map(lambda a, b: jnp.where(keep, a, b), new, best), None

    best = Maximum(_alone(Search.begun(start[None], floor, 1.0)), jnp.asarray(floor.level))
    best, _ = jax.lax.scan(advanced, best, jnp.arange(len(legs(best))))
    return best._replace(nominals=problem.nominals)


def _climbed(
    problem: Problem,
    objective: Callable[[Array], Evaluate],
    floor: Floor,
    leg: _Leg,
    home: Solution,
) -> Solution:
    """As `solve.climb` does. A detour is scouted with the quadrature of `home`."""
    detour = leg.kind == _DETOUR
    stopping = Stopping(jnp.array([100, 100, 100, 40])[leg.kind])

    def hopeless(search: Search) -> Array:
        scouted = search.decrement < ROUGH
        return detour & jnp.where(
            scouted, ~promising(_alone(search), home, 1), search.iterations >= 40
        )

    def attempt(state: tuple[Search, Array]) -> tuple[Search, Array]:
        (start,), turn = state[0].params, state[1]
        kernel = objective(jnp.where(detour & (turn == 0), home.params, start))

        def evaluate(params: Array) -> Evaluation:
            found, held = kernel(params, problem.weights[None])[0], problem.held
            return holding(found, held & (leg.kind == _NESTED)) if held.any() else found

        search = Search.begun(start[None], floor, 1.0)
        # Under `vmap` this runs for all if any wants it, so those that do not must end at once.
        search = search._replace(status=jnp.where(goes_on(state), search.status, Status.STALLED))
        return maximise(evaluate, search, floor, stopping, hopeless), turn + 1

    def goes_on(state: tuple[Search, Array]) -> Array:
        search, turn = state
        again = (search.status[0] == Status.INACCURATE) & (turn < LAYOUTS * problem.illness_death)
        return leg.wanted & ((turn == 0) | again)

    first = Search.begun(leg.start[None], floor, 1.0), jnp.zeros((), int)
    return _alone(jax.lax.while_loop(goes_on, attempt, first)[0])


def _alone(search: Search) -> Solution:
    return jax.tree.map(operator.itemgetter(0), search.solution)
