"""Estimands of an illness-death model, for someone healthy at a starting time."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.errors import ConvergenceError
from jaxsurv.likelihoods.hazards import Hazard, Hazards
from jaxsurv.numerics.arrays import Array, Floats, pad
from jaxsurv.numerics.objective import parallel_map
from jaxsurv.numerics.quadrature import cut, gauss

PROBABILITIES = ("cif", "event_free", "ill", "dead", "survival")
DURATIONS = ("rmst", "rmst_event_free", "rmst_ill")
ESTIMANDS = PROBABILITIES + DURATIONS

_RULE = gauss(10)
_TOLERANCE = 1e-10
_MAX_PANELS = 20_000


class Grid(NamedTuple):
    """Panels in log time from the start to the last time of interest."""

    edges: Array  # [panels + 1]
    stops: Array  # [times], the edge at each time of interest


def occupancy(hazards: list[Hazard], grid: Grid, names: Sequence[str]) -> tuple[Array, Array]:
    """The named estimands [names, times], and how far the rule misses integrals it should know.

        event_free(t) = S(t) = exp(-H01(t) - H02(t))
        cif(t) = integral of S(u) h01(u) du
        ill(t) = integral of S(u) h01(u) exp(H12(u) - H12(t)) du
        survival(t) = event_free(t) + ill(t) = 1 - dead(t)

    Each restricted mean is the integral of its probability.
    """
    h01, h02, h12 = hazards
    lower, upper = grid.edges[:-1], grid.edges[1:]
    nodes = _RULE.on(lower, upper)

    def integrate(values: Array, lower: Array = lower, upper: Array = upper) -> Array:
        return jnp.tensordot(_RULE.weights, values, 1) * (upper - lower)

    def accumulate(pieces: Array) -> Array:
        return jnp.concatenate([jnp.zeros(1), jnp.cumsum(pieces)])

    def exposure(x: Array) -> Array:
        return h01.cumulative(x) + h02.cumulative(x)

    at_edges = exposure(grid.edges)

    def event_free(x: Array) -> Array:
        return jnp.exp(at_edges[0] - exposure(x))

    def per_log_time(hazard: Hazard, x: Array) -> Array:
        return hazard.cumulative(x) * hazard.slope(x)

    def survives_illness(x: Array, until: Array) -> Array:
        return jnp.exp(h12.cumulative(x) - h12.cumulative(until))

    onsets = event_free(nodes) * per_log_time(h01, nodes)
    result = {
        "event_free": jnp.exp(at_edges[0] - at_edges),
        "cif": accumulate(integrate(onsets)),
        "rmst_event_free": accumulate(integrate(event_free(nodes) * jnp.exp(nodes))),
    }
    died_healthy = accumulate(integrate(event_free(nodes) * per_log_time(h02, nodes)))
    defect = jnp.abs(result["event_free"] + result["cif"] + died_healthy - 1).max()

    if not set(names) <= set(result):
        to_end, across = survives_illness(nodes, upper[None]), survives_illness(lower, upper)

        def carry(ill: Array, panel: tuple[Array, Array]) -> tuple[Array, Array]:
            return (ill * panel[0] + panel[1],) * 2

        _, ill = jax.lax.scan(carry, jnp.zeros(()), (across, integrate(onsets * to_end)))
        result["ill"] = jnp.concatenate([jnp.zeros(1), ill])
        result["survival"] = result["event_free"] + result["ill"]
        result["dead"] = died_healthy + (result["cif"] - result["ill"])
        missed = integrate(per_log_time(h12, nodes) * to_end) + across - 1
        defect += jnp.abs(missed) @ integrate(onsets)

    if not set(names) <= set(result):
        inner = _RULE.on(jnp.broadcast_to(lower, nodes.shape), nodes)
        fresh = event_free(inner) * per_log_time(h01, inner) * survives_illness(inner, nodes[None])
        earlier = result["ill"][None, :-1] * survives_illness(lower[None], nodes)
        ill_at_nodes = earlier + integrate(fresh, lower[None], nodes)
        result["rmst_ill"] = accumulate(integrate(ill_at_nodes * jnp.exp(nodes)))
        result["rmst"] = result["rmst_event_free"] + result["rmst_ill"]

    return jnp.stack([result[name][grid.stops] for name in names]), defect


def make_grid(hazards: Hazards, start: float, times: Floats, level: int) -> Grid:
    """Panels cut at the breaks and the times, each then bisected `level` times."""
    with np.errstate(divide="ignore"):
        origin, log_times = np.log([start]), np.log(times)
    later = log_times[times > start]
    if not len(later):
        return Grid(np.zeros(2), np.zeros(len(times), int))
    panels = cut(origin, later.max(keepdims=True), np.union1d(hazards.breaks(), later))
    in_tail = panels.upper <= min(later.min(), hazards.breaks().min(initial=np.inf))
    pieces = np.where(in_tail & (start == 0), 1, np.ceil((panels.upper - panels.lower) / 2))
    panels = panels.split(pieces.astype(int) << level)
    edges = np.concatenate([panels.lower[:1], panels.upper])
    return Grid(edges, np.searchsorted(edges, log_times))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _kernel(
    names: tuple[str, ...],
    gradient: bool,
    params: Array,
    designs: tuple[Array, ...],
    hazards: Hazards,
    grid: Grid,
) -> tuple[Array, Array, Array]:
    def one(params: Array, designs: tuple[Array, ...]) -> tuple[Array, Array, Array]:
        def values(params: Array) -> tuple[Array, tuple[Array, Array]]:
            result = occupancy(hazards.at(params, designs), grid, names)
            return result[0], result

        if not gradient:
            return *values(params)[1], jnp.zeros(0)
        jacobian, result = jax.jacfwd(values, has_aux=True)(params)
        return *result, jacobian

    return jax.vmap(one, (0, 1))(params, designs)


def estimands(
    hazards: Hazards,
    params: Floats,
    designs: tuple[Floats, ...],
    names: tuple[str, ...],
    start: float,
    times: Floats,
    gradient: bool = False,
) -> tuple[Floats, Floats]:
    """Values [batch, names, times], and if asked their gradients [batch, names, times, params].

    Item k has `params[k]` and the covariates `design[:, k]`. All items share one grid, which is
    bisected until that changes no value.
    """
    is_duration = np.array([name in DURATIONS for name in names])[:, None]
    scale = np.where(is_duration, times - start, 1.0)

    def run(grid: Grid, size: int) -> list[Floats]:
        grid = Grid(pad(grid.edges, size + 1), grid.stops)
        width = max((512 if gradient else 2048) // size, 1)

        def task(first: int) -> list[Floats]:
            chunk = slice(first, first + width)
            covariates = tuple(pad(design[:, chunk], width, axis=1) for design in designs)
            return [
                np.asarray(x)
                for x in _kernel(
                    names, gradient, pad(params[chunk], width), covariates, hazards, grid
                )
            ]

        parts = parallel_map(task, range(0, len(params), width))
        return [np.concatenate(part)[: len(params)] for part in zip(*parts, strict=True)]

    coarse, level = None, 1
    while len((grid := make_grid(hazards, start, times, level)).edges) <= _MAX_PANELS:
        size = max(64, 1 << (len(grid.edges) - 2).bit_length())
        if coarse is None:
            coarse = run(make_grid(hazards, start, times, 0), size)[0]
        values, defect, jacobian = run(grid, size)
        with np.errstate(invalid="ignore"):
            settled = np.abs(values - coarse) <= _TOLERANCE * scale
        if settled.all() and (defect <= 10 * _TOLERANCE).all():
            return values, jacobian
        coarse, level = values, level + 2  # each size is compiled anew, so stride
    raise ConvergenceError(
        f"The fitted hazards are too steep to integrate accurately up to time {times.max():g}. "
        "Ask for times within the follow-up and covariates within the data."
    )


class Marginal(NamedTuple):
    """The estimands of a model with no covariates, as a flat vector for the jackknife."""

    hazards: Hazards
    names: tuple[str, ...]
    start: float
    times: Floats

    def values(self, params: Floats) -> Floats:
        """[batch, names * times]"""
        return self._at(params, gradient=False)[0].reshape(len(params), -1)

    def gradients(self, params: Floats) -> Floats:
        """[batch, names * times, params]"""
        return self._at(params, gradient=True)[1].reshape(len(params), -1, params.shape[1])

    def _at(self, params: Floats, gradient: bool) -> tuple[Floats, Floats]:
        designs = (np.zeros((0, len(params))),) * 3
        return estimands(
            self.hazards, params, designs, self.names, self.start, self.times, gradient
        )
