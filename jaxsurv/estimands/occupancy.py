"""Estimands of an illness-death model, for someone healthy at a starting time."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxsurv.estimands.grid import RULE, Grid, Names, accumulate, integrate
from jaxsurv.families.hazards import Hazard
from jaxsurv.likelihoods.illness_death.likelihood import split_at
from jaxsurv.numerics.arrays import Array

# The estimands in which the hazard of death after illness has no part.
BEFORE_ILLNESS = ("event_free", "cif", "rmst_event_free")


def occupancy(hazards: list[Hazard], grid: Grid, names: Names) -> tuple[Array, Array]:
    """The named estimands [names, times], and how far the rule misses integrals it should know.

        event_free(t) = S(t) = exp(-H01(t) - H02(t))
        cif(t) = integral of S(u) h01(u) du
        ill(t) = integral of S(u) h01(u) exp(H12(u) - H12(t)) du
        survival(t) = event_free(t) + ill(t) = 1 - dead(t)

    Each restricted mean is the integral of its probability. If h12 runs on the time since the
    onset, exp(-H12(t - u)) stands for the last factor of ill(t).
    """
    h01, h02, h12 = hazards
    grid, wanted = grid.following(hazards), {name for name, _ in names}
    lower, upper = grid.edges[:-1], grid.edges[1:]
    # XLA vectorises an exponential only along a long last axis.
    nodes = (by_panel := RULE.on(lower, upper)).ravel()

    def over_panels(values: Array) -> Array:
        return integrate(values.reshape(by_panel.shape), lower, upper)

    def at_nodes(values: Array) -> Array:
        return jnp.tile(values, len(by_panel))

    def exposure(x: Array) -> Array:
        return h01.cumulative(x) + h02.cumulative(x)

    at_edges = exposure(grid.edges)

    def event_free(x: Array) -> Array:
        return jnp.exp(at_edges[0] - exposure(x))

    def survives_illness(x: Array, until: Array) -> Array:
        return jnp.exp(h12.cumulative(x) - h12.cumulative(until))

    onsets = event_free(nodes) * h01.per_log_time(nodes)
    result = {
        "event_free": jnp.exp(at_edges[0] - at_edges),
        "cif": accumulate(over_panels(onsets)),
        "rmst_event_free": accumulate(over_panels(event_free(nodes) * jnp.exp(nodes))),
    }
    died_healthy = accumulate(over_panels(event_free(nodes) * h02.per_log_time(nodes)))
    defect = jnp.abs(result["event_free"] + result["cif"] + died_healthy - 1).max()
    defect += grid.missed(at_edges[0])

    if h12.from_onset and not wanted <= set(result):
        result = {name: values[grid.stops] for name, values in result.items()}
        ill, time_ill, missed = 0 * result["cif"], 0 * result["cif"], 0 * result["cif"]
        if grid.splits is not None:  # otherwise every time is the start

            def density(x: Array) -> Array:
                return event_free(x) * h01.per_log_time(x)

            spell = functools.partial(_since_onset, density, h12, grid.edges[0], wanted)
            fallen, ill, time_ill = jax.vmap(spell)(grid.edges[grid.stops], grid.splits)
            missed = fallen - result["cif"]
        result |= {"ill": ill, "survival": result["event_free"] + ill, "rmst_ill": time_ill}
        result["dead"] = died_healthy[grid.stops] + (result["cif"] - ill)
        result["rmst"] = result["rmst_event_free"] + time_ill
        return jnp.stack([result[name] for name, _ in names]), defect + jnp.abs(missed).max()

    if not wanted <= set(result):
        to_end = jnp.exp(h12.cumulative(nodes) - at_nodes(h12.cumulative(upper)))
        across = survives_illness(lower, upper)

        def carry(ill: Array, panel: tuple[Array, Array]) -> tuple[Array, Array]:
            return (ill * panel[0] + panel[1],) * 2

        _, ill = jax.lax.scan(carry, jnp.zeros(()), (across, over_panels(onsets * to_end)))
        result["ill"] = jnp.concatenate([jnp.zeros(1), ill])
        result["survival"] = result["event_free"] + result["ill"]
        result["dead"] = died_healthy + (result["cif"] - result["ill"])
        missed = over_panels(h12.per_log_time(nodes) * to_end) + across - 1
        defect += jnp.abs(missed) @ over_panels(onsets)

    if not wanted <= set(result):
        inner = RULE.on(at_nodes(lower), nodes)
        fresh = event_free(inner) * h01.per_log_time(inner) * survives_illness(inner, nodes[None])
        earlier = at_nodes(result["ill"][:-1]) * survives_illness(at_nodes(lower), nodes)
        ill_at_nodes = earlier + integrate(fresh, at_nodes(lower), nodes)
        result["rmst_ill"] = accumulate(over_panels(ill_at_nodes * jnp.exp(nodes)))
        result["rmst"] = result["rmst_event_free"] + result["rmst_ill"]

    return jnp.stack([result[name][grid.stops] for name, _ in names]), defect


def _since_onset(
    density: Callable[[Array], Array],
    h12: Hazard,
    log_start: Array,
    wanted: set[str],
    log_end: Array,
    edges: Array,
) -> tuple[Array, Array, Array]:
    """cif, ill and any rmst_ill at one time, from the `density` of the onsets in log time.

    The last is the integral of cif(u) exp(-H12(t - u)) du.
    """
    empty = log_end <= log_start
    log_span = log_end + jnp.log(-jnp.expm1(jnp.where(empty, -1, log_start - log_end)))

    def at(y: Array) -> tuple[Array, Array, Array]:
        """The density of the onsets in y, du / dy, and log(t - u)."""
        before, since = split_at(y, log_span)
        log_u, log_jacobian = jnp.logaddexp(log_start, before), before + since - log_span
        return density(log_u) * jnp.exp(log_jacobian - log_u), jnp.exp(log_jacobian), since

    lower, upper = edges[:-1], edges[1:]
    onsets, jacobian, since = at(nodes := RULE.on(lower, upper))
    alive, cif = jnp.exp(-h12.cumulative(since)), accumulate(integrate(onsets, lower, upper))
    time_ill = jnp.zeros(())
    if wanted & {"rmst", "rmst_ill"}:
        inner = at(RULE.on(jnp.broadcast_to(lower, nodes.shape), nodes))[0]
        so_far = cif[None, :-1] + integrate(inner, lower[None], nodes)
        time_ill = integrate(so_far * alive * jacobian, lower, upper).sum()
    ill = integrate(onsets * alive, lower, upper).sum()
    return cif[-1] * ~empty, ill * ~empty, time_ill * ~empty
