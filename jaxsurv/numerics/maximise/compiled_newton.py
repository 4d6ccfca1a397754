"""The loops of Newton's method as JAX computations, for the many small fits of a batch."""

import operator
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxsurv.numerics.arrays import Array
from jaxsurv.numerics.floor import Floor
from jaxsurv.numerics.maximise.newton import Evaluation, Search, Status, Stopping, chosen


def maximise(
    evaluate: Callable[[Array], Evaluation],
    search: Search,
    floor: Floor,
    stopping: Stopping,
    hopeless: Callable[[Search], Array] | None = None,
) -> Search:
    """One problem, as a batch of one. It is given up as stalled once it is `hopeless`."""

    def advanced(search: Search) -> Search:
        search = search.judged(evaluate(search.target)).proposed(floor, stopping)
        if hopeless is None:
            return search
        return search._replace(status=jnp.where(hopeless(search), Status.STALLED, search.status))

    return jax.lax.while_loop(lambda search: search.status[0] == Status.RUNNING, advanced, search)


def maximise_each(
    evaluate: Callable[[Array, Array], Evaluation],
    searches: Search,
    floor: Floor,
    stopping: Stopping,
    lanes: int,
) -> tuple[Array, Array]:
    """The parameters and the status at which each of the `searches` that is running ends.

    So many `lanes` run side by side, and one that finishes takes the next search, so that none
    waits for the slowest. `evaluate(params, items)` gives objective `items[k]` at `params[k]`.
    """
    size, running = len(searches.status), searches.status == Status.RUNNING
    # The longest go first. An idle lane holds the item `size`, which is never written.
    queue = jnp.argsort(jnp.where(running, -searches.decrement, jnp.inf))
    queue = jnp.append(jnp.where(running[queue], queue, size), size)

    def taken(places: Array) -> tuple[Array, Search]:
        items = queue[jnp.minimum(places, size)]
        return items, jax.tree.map(operator.itemgetter(jnp.minimum(items, size - 1)), searches)

    def advanced(state: tuple[Array, ...]) -> tuple[Array, ...]:
        (items, search), begun, params, status = state
        search = search.judged(evaluate(search.target, items)).proposed(floor, stopping)
        ended = search.status != Status.RUNNING
        into = jnp.where(ended, items, size)
        return (
            chosen(ended, taken(begun + jnp.cumsum(ended) - 1), (items, search)),
            begun + ended.sum(),
            params.at[into].set(search.params, mode="drop"),
            status.at[into].set(search.status, mode="drop"),
        )

    first = taken(jnp.arange(lanes)), jnp.asarray(lanes), searches.params, searches.status
    return jax.lax.while_loop(lambda state: (state[0][0] < size).any(), advanced, first)[2:]
