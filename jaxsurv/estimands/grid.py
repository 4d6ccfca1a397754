"""Panels in log time, on which estimands are integrated from a start to the times of interest."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics.arrays import Array, Floats, bucket, namespace, pad
from jaxsurv.numerics.quadrature import TAIL_DEPTHS, cut, gauss

RULE = gauss(10)

# Estimands, each with the transition or cause that it is of; 0 where that says nothing.
Names = tuple[tuple[str, int], ...]


class Grid(NamedTuple):
    """Panels in log time from the start to the last time of interest."""

    edges: Array  # [panels + 1]
    stops: Array  # [times], the edge at each time of interest
    # [times, panels + 1]: for a hazard on the time since the onset u, panels from the start s to
    # each time t, in log((u - s) / (t - u)).
    splits: Array = None

    @property
    def panels(self) -> int:
        """The most in any one integral."""
        return max(len(self.edges), 0 if self.splits is None else self.splits.shape[1]) - 1

    def padded(self, size: int) -> tuple["Grid", int]:
        """With so many panels in each integral; and how many that makes."""
        edges = pad(self.edges, size + 1)
        if self.splits is None:
            return Grid(edges, self.stops), size
        splits = pad(self.splits, size + 1, axis=1)
        return Grid(edges, self.stops, splits), size * (1 + len(splits))

    def trimmed(self, snugly: bool) -> tuple["Grid", int]:
        """The same, with little padding, or `snugly` with none."""
        edges = self.edges[: np.searchsorted(self.edges, self.edges[-1]) + 1]
        used = 0 if self.splits is None else (self.splits < self.splits[:, -1:]).sum(axis=1).max()
        splits = None if self.splits is None else self.splits[:, : used + 1]
        grid = Grid(edges, self.stops, splits)
        return grid.padded(max(grid.panels, 1) if snugly else bucket(grid.panels, 16))

    def following(self, moved: list[Array]) -> "Grid":
        """For each item, with its own breaks [breaks, items] too: its edges are [edges, items]."""
        xp, edges, stops = namespace(self.edges, *moved), self.edges[:, None], self.stops[:, None]
        if not sum(map(len, moved)):
            return Grid(edges, stops, self.splits)
        extra = xp.clip(xp.concatenate(moved), self.edges[0], self.edges[-1])
        earlier = (extra[None] < self.edges[self.stops][:, None, None]).sum(axis=1)
        edges = xp.concatenate([xp.broadcast_to(edges, (len(edges), extra.shape[1])), extra])
        return Grid(xp.sort(edges, axis=0), stops + earlier, self.splits)


def make_grid(
    breaks: Floats, start: float, times: Floats, level: int, since_onset: Floats | None = None
) -> Grid:
    """Panels cut at the breaks and the times, each then bisected `level` times.

    `since_onset` are the breaks of a hazard on the time since the onset, if one is needed.
    """
    with np.errstate(divide="ignore"):
        origin, log_times = np.log([start]), np.log(times)
    later = log_times[times > start]
    if not len(later):
        return Grid(np.zeros(2), np.zeros(len(times), int))
    panels = cut(origin, later.max(keepdims=True), np.union1d(breaks, later), _depths(level))
    in_tail = panels.upper <= min(later.min(), breaks.min(initial=np.inf))
    pieces = np.where(in_tail & (start == 0), 1, np.ceil((panels.upper - panels.lower) / 2))
    panels = panels.split(pieces.astype(int) << level)
    edges = np.concatenate([panels.lower[:1], panels.upper])
    grid = Grid(edges, np.searchsorted(edges, log_times))
    if since_onset is None:
        return grid
    each = [_splits(np.exp(breaks) - start, np.exp(since_onset), t - start, level) for t in times]
    return grid._replace(splits=np.stack([pad(x, max(map(len, each))) for x in each]))


def fixed_grid(breaks: Array, start: Array, times: tuple[float, ...]) -> Grid:
    """One of a fixed size, for breaks and a start that may be traced."""
    log_start, log_times = jnp.log(start), np.log(times)
    last = log_times.max()
    first = jnp.where(start > 0, log_start, jnp.append(breaks, log_times.min() - 1).min())
    inner = [breaks, log_times, jnp.linspace(first, last, 10), last - 1.5 ** np.arange(-4.0, 4)]
    edges = jnp.concatenate(
        [first - TAIL_DEPTHS[:-1], jnp.clip(jnp.concatenate(inner), first, last)]
    )
    edges = jnp.sort(jnp.maximum(edges, log_start))
    return Grid(edges, jnp.searchsorted(edges, log_times, method="compare_all"))


def _depths(level: int) -> Floats:
    """A grid that has to be this fine may be for a very flat hazard, so its tails go deeper."""
    return np.r_[TAIL_DEPTHS[0] * 3.0 ** np.arange(9 * (level > 1), 0, -1), TAIL_DEPTHS]


def _splits(from_start: Floats, to_end: Floats, length: float, level: int) -> Floats:
    """The edges for a span of this `length`, with breaks so far from its start and from its end."""
    near, far = (x[(x > 0) & (x < length)] for x in (from_start, to_end))
    breaks = np.unique(np.r_[0, np.log(near / (length - near)), np.log((length - far) / far)])
    panels = cut(np.array([-np.inf]), np.array([np.inf]), breaks, _depths(level))
    inside = (panels.lower >= breaks[0]) & (panels.upper <= breaks[-1])
    pieces = np.where(inside, np.ceil((panels.upper - panels.lower) / 2), 1)
    panels = panels.split(pieces.astype(int) << level)
    return np.concatenate([panels.lower[:1], panels.upper])
