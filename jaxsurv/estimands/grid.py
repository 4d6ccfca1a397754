"""Panels in log time, on which estimands are integrated from a start to the times of interest."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxsurv.families.hazards import Hazard
from jaxsurv.numerics.arrays import Array, Floats
from jaxsurv.numerics.quadrature import cut, gauss

RULE = gauss(10)

# Estimands, each with the transition or cause that it is of; 0 where that says nothing.
Names = tuple[tuple[str, int], ...]


class Grid(NamedTuple):
    """Panels in log time from the start to the last time of interest."""

    edges: Array  # [panels + 1]
    stops: Array  # [times], the edge at each time of interest

    def following(self, hazards: list[Hazard]) -> "Grid":
        """The grid, cut also at any breaks that one row's covariates have moved."""
        moved = [hazard.breaks() for hazard in hazards if hazard.effect == "aft"]
        if not sum(map(len, moved)):
            return self
        extra = jnp.clip(jnp.concatenate(moved), self.edges[0], self.edges[-1])
        earlier = (extra[None] < self.edges[self.stops][:, None]).sum(axis=1)
        return Grid(jnp.sort(jnp.concatenate([self.edges, extra])), self.stops + earlier)


def make_grid(breaks: Floats, start: float, times: Floats, level: int) -> Grid:
    """Panels cut at the breaks and the times, each then bisected `level` times."""
    with np.errstate(divide="ignore"):
        origin, log_times = np.log([start]), np.log(times)
    later = log_times[times > start]
    if not len(later):
        return Grid(np.zeros(2), np.zeros(len(times), int))
    panels = cut(origin, later.max(keepdims=True), np.union1d(breaks, later))
    in_tail = panels.upper <= min(later.min(), breaks.min(initial=np.inf))
    pieces = np.where(in_tail & (start == 0), 1, np.ceil((panels.upper - panels.lower) / 2))
    panels = panels.split(pieces.astype(int) << level)
    edges = np.concatenate([panels.lower[:1], panels.upper])
    return Grid(edges, np.searchsorted(edges, log_times))


def integrate(values: Array, lower: Array, upper: Array) -> Array:
    """The integrals over panels, from the `values` at their nodes."""
    return jnp.tensordot(RULE.weights, values, 1) * (upper - lower)


def accumulate(pieces: Array) -> Array:
    """The integrals up to each edge, from those over the panels."""
    return jnp.concatenate([jnp.zeros(1), jnp.cumsum(pieces)])
