"""Paths through any graph of states, and the visits that see them."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.arguments import listed, whole_number
from jaxsurv.data.panel.states import read_graph
from jaxsurv.data.transitions import Transitions
from jaxsurv.errors import DataError
from jaxsurv.families.graph import Graph
from jaxsurv.families.protocol import Family
from jaxsurv.numerics.arrays import Array, as_floats, is_traced, traceable
from jaxsurv.numerics.kernels import compiled
from jaxsurv.simulate.checks import for_each, unless
from jaxsurv.simulate.keys import Key, spend
from jaxsurv.simulate.sampler import Sampler, by_transition, checked


@traceable
def multi_state(
    key: Key,
    family: Family | Mapping[Any, Family],
    params: Mapping[Any, Any],
    n: int,
    end: Any,
    *,
    predictor: Mapping[Any, Any] | None = None,
    effect: Mapping[Any, str] | None = None,
    covariates: Mapping[Any, Any] | None = None,
    entry: Any = 0.0,
    from_state: Any = None,
    moves: int = 50,
) -> dict[str, Array]:
    """Markov paths until `end`: each `state` [n, moves + 1], and the `time` of entering it.

    After a path's last move its times are inf, and its state stays.

    Args:
        params: a dict by transition, as in "1-2", which says what the transitions are. States are
            whole numbers. Its values, and those of the next three, are as in `events`.
            Or else the parameters of a fit, named as in "1-2:log_rate".
        entry: when each path begins.
        from_state: where it does, for all or for each; by default the first that `params` names.
        moves: the most that a path may need.

    >>> import jaxsurv as js
    >>> rates = {"1-2": {"log_rate": 0.0}, "2-1": {"log_rate": 0.0}}
    >>> js.simulate.multi_state(0, js.Exponential(), rates, 3, end=2)["state"].shape
    (3, 51)
    """
    n, params = whole_number(n, "n", 1), by_transition(params)
    graph = read_graph(list(params) if isinstance(params, Mapping) else [])
    if not all(isinstance(each, int) for each in graph.values):
        raise DataError('The states of a simulation are whole numbers, as in "1-2".')
    each, values = Transitions.along(graph).each, np.array(graph.values, float)
    given = {"predictor": predictor, "effect": effect, "covariates": covariates}
    options = zip(*(each(value, name, None) for name, value in given.items()), strict=True)
    parts = zip(each(family, "family"), each(params, "params"), options, strict=True)
    samplers = [Sampler.of(own, numbers, n, *more) for own, numbers, more in parts]
    first = (
        for_each(values[0] if from_state is None else from_state, n, "from_state")[:, None]
        == values[None]
    )
    entry = unless(
        first.any(axis=1), for_each(entry, n, "entry"), "from_state must be one of the states."
    )
    end = for_each(end, n, "end")
    entry = unless(end >= 0, entry, "end must be a time of 0 or more.")

    limit = whole_number(moves, "moves", 1)
    time, state, sound, accurate = _paths(
        graph, limit, spend(key), samplers, entry, first.argmax(axis=1), end
    )
    time = checked(family, time, sound[:, None], accurate[:, None])
    time = unless(time[:, -1:] == jnp.inf, time, f"A path has over {moves} moves; raise moves=.")
    return {"time": time[:, :-1], "state": jnp.asarray(values, int)[state[:, :-1]]}


@compiled(0, 1)
def _paths(
    graph: Graph,
    moves: int,
    key: Key,
    samplers: list[Sampler],
    entry: Array,
    first: Array,
    end: Array,
) -> tuple[Array, Array, Array, Array]:
    """With one move more than is allowed; and whether each path's draws were sound and exact."""

    def move(so_far: tuple[Array, ...]) -> tuple[Array, ...]:
        k, times, states, *verdicts = so_far
        now = times[k]
        state = states[k]
        keys = jax.random.split(jax.random.fold_in(key, k), len(samplers))
        going = now < jnp.inf
        draws = [
            x.draw(own, jnp.where(going, now, entry), None)
            for x, own in zip(samplers, keys, strict=True)
        ]
        latent, *fine = map(jnp.stack, zip(*draws, strict=True))
        leaving = (graph.sources[:, None] == state[None]) & going[None]
        latent = jnp.where(leaving & (latent <= end[None]), latent, jnp.inf)
        state = jnp.where(
            latent.min(axis=0) < jnp.inf, jnp.asarray(graph.targets)[latent.argmin(axis=0)], state
        )
        states = jnp.where(np.arange(moves + 2)[:, None] > k, state[None], states)
        verdicts = [a & (b | ~leaving).all(axis=0) for a, b in zip(verdicts, fine, strict=True)]
        return k + 1, times.at[k + 1].set(latent.min(axis=0)), states, *verdicts

    def unfinished(so_far: tuple[Array, ...]) -> Array:
        return (so_far[0] <= moves) & (so_far[1][so_far[0]] < jnp.inf).any()

    times = jnp.full((moves + 2, len(entry)), jnp.inf).at[0].set(entry)
    begun = (
        0,
        times,
        jnp.tile(first, (moves + 2, 1)),
        jnp.isfinite(entry),
        jnp.ones(len(entry), bool),
    )
    _, times, states, sound, accurate = jax.lax.while_loop(unfinished, move, begun)
    return times.T, states.T, sound, accurate


@traceable
def panel_records(
    paths: Mapping[str, Any],
    visits: Any,
    end: Any,
    exact: Any = (),
    final: Any = (),
    unknown: int | None = None,
    entries: bool = False,
) -> dict[str, Array]:
    """The columns `id`, `time` and `state` of a `Panel`. Everyone is seen when the path begins.

    Under `jit` the number of rows is fixed, and those left over repeat a subject's first, which a
    fit counts once.

    Args:
        paths: from `multi_state`.
        visits: their times, for all [count] or for each subject [n, count]; inf for one missed.
        end: of follow-up, which is no later than that of the paths.
        exact: the states whose entry is seen when it happens.
        final: the states after whose first row there are no more, such as death.
        unknown: a code for a last row at `end`, for those who are then in no final state.
        entries: add the column `entered`, which marks the rows of exact entries, for repeated
            episodes.
    """
    if not hasattr(paths, "keys") or not {"time", "state"} <= set(paths):
        raise DataError("Give the paths of multi_state: a dict with 'time' and 'state'.")
    entered = as_floats(paths["time"], "time")
    states = jnp.asarray(paths["state"])
    visits = as_floats(visits, "visits")
    n, exact, final = len(entered), *(np.array(listed(x), int) for x in (exact, final))
    if visits.ndim not in (1, 2) or (visits.ndim == 2 and len(visits) != n):
        raise DataError(f"visits must be [count] or [{n}, count]; their shape is {visits.shape}.")
    end, visits = for_each(end, n, "end")[:, None], jnp.broadcast_to(visits, (n, visits.shape[-1]))
    later = [jnp.where(jnp.isin(states, exact), entered, jnp.inf)[:, 1:], visits]
    later += [] if unknown is None else [end]
    time = jnp.hstack(later)
    time = jnp.hstack(
        [entered[:, :1], jnp.where((time > entered[:, :1]) & (time <= end), time, jnp.inf)]
    )
    place = jax.vmap(lambda a, b: jnp.searchsorted(a, b, side="right"))(entered, time) - 1
    state = jnp.take_along_axis(states, place, axis=1)
    ended = jnp.where(jnp.isin(state, final), time, jnp.inf).min(axis=1, keepdims=True)
    used = (time <= ended) & (time < jnp.inf)
    if unknown is not None:  # unless a visit shows the state at that very time
        used = used.at[:, -1].set(used[:, -1] & ~(time[:, :-1] == end).any(axis=1))
        state = state.at[:, -1].set(jnp.where(jnp.isin(state[:, -1], final), state[:, -1], unknown))
    time = unless(
        (end >= 0) & (visits >= 0).all(axis=1, keepdims=True), time, "Times must be 0 or more."
    )
    order = jnp.argsort(jnp.where(used, time, jnp.inf), axis=1)
    used, time, state = (jnp.take_along_axis(x, order, axis=1) for x in (used, time, state))
    columns: dict[str, Array] = {
        "id": np.arange(n)[:, None] + 0 * state,
        "time": time,
        "state": state,
    }
    if entries:  # they follow the first row, before the rows are put in order
        columns["entered"] = (order > 0) & (order < entered.shape[1])
    if is_traced(used):
        return {name: jnp.where(used, x, x[:, :1]).ravel() for name, x in columns.items()}
    return {name: np.asarray(x)[np.asarray(used)] for name, x in columns.items()}
