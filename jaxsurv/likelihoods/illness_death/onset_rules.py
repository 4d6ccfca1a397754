"""Two rules for the integral over each subject's unseen onset time, in x = log t.

`OwnPanels` gives every row nodes of its own and always applies. Where covariates only multiply the
hazards, the rows can share the nodes of a `SharedGrid`, and the hazards are tabulated once for all.

Under either, a row whose interval has no width gets the integrand's value there.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics.arrays import Array, namespace, stored
from jaxsurv.numerics.quadrature import TAIL_DEPTHS, Panels, gauss

if TYPE_CHECKING:
    from jaxtyping import Float, Int

OWN = gauss(8)
SHARED = gauss(12)
# Rows with panels of their own go in blocks this much smaller, to stay in the cache.
OWN_COST = 8
TAIL_PANELS = len(TAIL_DEPTHS) - 1
# The panels of a grid that a compiled kernel takes in one step. Their number is a multiple of it.
STEP = 2
_ORDER = len(SHARED.nodes)


class OwnPanels(NamedTuple):
    """Gauss-Legendre panels, each belonging to one row."""

    panels: Panels  # in the order of the rows; padding has the owner `rows`
    open_end: Int[Array, " panels"]  # -1 or 1 where the interval goes on to infinity past that end

    def nodes(self) -> Float[Array, "order panels"]:
        """In log time."""
        return OWN.on(self.panels.lower, self.panels.upper)

    def at_nodes(self, values: Float[Array, "... rows"]) -> Float[Array, "... panels"]:
        """The values of each panel's row."""
        return namespace(values, self.open_end).take(values, self.panels.owner, -1, mode="clip")

    def per_row(self, values: Float[Array, "... panels"], rows: int) -> Float[Array, "... rows"]:
        """The sums over each row's panels."""
        return self._reduced(np.add, jax.ops.segment_sum, values, rows)

    def peaks(self, values: Float[Array, "... panels"], rows: int) -> Float[Array, "... rows"]:
        """The greatest of each row's values, as a constant; 0 if it has none."""
        peaks = self._reduced(np.maximum, jax.ops.segment_max, values, rows)
        if namespace(peaks) is np:
            return peaks
        return jax.lax.stop_gradient(jnp.where(peaks == -np.inf, 0, peaks))

    @property
    def widths(self) -> Float[Array, " panels"]:
        """1 for a point."""
        lower, upper, _ = self.panels
        return namespace(lower).where(upper > lower, upper - lower, 1.0)

    def missed(self, values: Float[Array, "batch order panels"]) -> Float[Array, "batch panels"]:
        """The estimated error of the mean of the values."""
        # The last panel of a tail must have left nothing beyond it.
        xp, open_end = namespace(values), self.open_end[None]
        outermost = xp.where(open_end < 0, values[:, 0], values[:, -1]) * (open_end != 0)
        return OWN.mean_error(values) + outermost * xp.maximum(8 / self.widths, 1)[None]

    def _reduced(self, on_host: np.ufunc, traced: Any, values: Array, rows: int) -> Array:
        owner = self.panels.owner
        if namespace(values, owner) is not np:
            by_panel = stored(values.reshape(-1, len(owner)), self.panels.lower).T
            return traced(by_panel, owner, rows, indices_are_sorted=True).T.reshape(
                *values.shape[:-1], rows
            )
        starts, by_row = (
            np.flatnonzero(np.diff(owner, prepend=-1)),
            np.zeros((*values.shape[:-1], rows + 1)),
        )
        by_row[..., owner[starts]] = on_host.reduceat(values, starts, axis=-1)
        return by_row[..., :rows]


class SharedGrid(NamedTuple):
    """One grid for all rows, each of which integrates the interpolant over its own interval.

    A row's integral is a sum over whole panels plus parts of its first and last, so it is linear
    in the values at the nodes, and no difference of cumulative integrals loses digits.
    """

    edges: Float[Array, " panels+1"]  # no row has an end inside the first TAIL_PANELS panels
    first: Int[Array, " rows"]  # the panel of each row's lower end; -1 for -inf
    last: Int[Array, " rows"]  # that of its upper end
    first_weights: Float[Array, "order rows"]
    last_weights: Float[Array, "order rows"]
    # The first and last panel that any row uses, if rows are sorted so that those are near.
    reach: Int[Array, " 2"] | None = None
    # The weights of the window of those panels, if NumPy is to use them again and again.
    kept: Float[Array, "nodes rows"] | None = None

    def nodes(self) -> Float[Array, " nodes"]:
        """In log time, through one panel after another."""
        return nodes_of(self.edges)

    @property
    def within(self) -> Int[Array, " rows"]:
        """A node in or beside each row's interval."""
        return self.last * _ORDER


class Window:
    """A run of `count` panels of a grid."""

    def __init__(self, grid: SharedGrid, first: Array, count: int) -> None:
        self.grid, self.first, self.count = grid, first, count

    def of(self, by_node: Float[Array, "... nodes"], each: int = _ORDER) -> Array:
        """Its part of a table that has so many entries for `each` panel."""
        if isinstance(self.first, int):
            return by_node[..., self.first * each : (self.first + self.count) * each]
        return jax.lax.dynamic_slice_in_dim(by_node, self.first * each, self.count * each, -1)

    @functools.cached_property
    def weights(self) -> Float[Array, "nodes rows"]:
        """Those of each row's integral."""
        if self.grid.kept is not None:
            return self.grid.kept
        by_panel = self._by_panel(self.grid.first_weights, self.grid.last_weights, SHARED.weights)
        return by_panel.reshape(self.count * _ORDER, -1)

    @property
    def lengths(self) -> Float[Array, "panels rows"]:
        """Their sums in each panel."""
        first, last = self.grid.first_weights, self.grid.last_weights
        return self._by_panel(first.sum(axis=0)[None], last.sum(axis=0)[None], np.ones(1))[:, 0]

    def _by_panel(self, of_first: Array, of_last: Array, of_whole: Array) -> Array:
        (edges, first, last, *_), xp = self.grid, namespace(self.grid.edges)
        panel = (self.first + np.arange(self.count))[:, None, None]
        widths = self.of(xp.diff(edges), 1)[:, None, None]
        first, last = first[None, None], last[None, None]
        whole = ((panel > first) & (panel < last)) * widths * of_whole[None, :, None]
        if xp is not np:
            return whole + (panel == first) * of_first[None] + (panel == last) * of_last[None]
        rows, last, first = np.arange(first.size), last[0, 0] - self.first, first[0, 0] - self.first
        whole[last, :, rows] = of_last.T
        whole[first.clip(0), :, rows] += (of_first * (first >= 0)).T
        return whole


class Windows:
    """The panels that some rows use: all at once, or in a compiled loop that suits any number."""

    def __init__(self, grid: SharedGrid) -> None:
        self.grid, self.panels, self.only = grid, len(grid.edges) - 1, None
        if grid.reach is None:
            self.only = Window(grid, 0, self.panels)
        elif namespace(grid.reach) is np:
            first, last = grid.reach.tolist()
            self.only = Window(grid, first, last + 1 - first)

    def summed(self, part: Callable[[Window], Any]) -> Any:
        """The sum of the parts."""
        if self.only is not None:
            return part(self.only)
        shapes = jax.eval_shape(lambda: part(Window(self.grid, 0, STEP)))
        return self._folded(
            lambda total, window: jax.tree.map(jnp.add, total, part(window)),
            jax.tree.map(jnp.zeros_like, shapes),
        )

    def joined(self, part: Callable[[Window], Array]) -> Float[Array, "batch columns nodes"]:
        """The parts side by side, with zeros at the nodes that no row uses."""
        if (only := self.only) is not None:
            margins = only.first * _ORDER, (self.panels - only.first - only.count) * _ORDER
            return namespace(own := part(only)).pad(own, [(0, 0), (0, 0), margins])
        shape = jax.eval_shape(lambda: part(Window(self.grid, 0, STEP))).shape[:-1]
        return self._folded(
            lambda total, x: jax.lax.dynamic_update_slice_in_dim(
                total, part(x), x.first * _ORDER, 2
            ),
            jnp.zeros((*shape, self.panels * _ORDER)),
        )

    def _folded(self, step: Callable[[Any, Window], Any], start: Any) -> Any:
        first, last = self.grid.reach  # type: ignore[misc]
        steps = (last - first) // STEP + 1
        first = jnp.minimum(first, self.panels - steps * STEP)
        return jax.lax.fori_loop(
            0, steps, lambda k, total: step(total, Window(self.grid, first + k * STEP, STEP)), start
        )


def nodes_of(edges: Float[Array, " panels+1"]) -> Float[Array, " nodes"]:
    """Those of a grid, through one panel after another."""
    return SHARED.on(edges[:-1], edges[1:]).T.ravel()


def panel_errors(
    values: Float[Array, "batch nodes columns"], first: Array
) -> Float[Array, "batch panels columns"]:
    """From the `first` panel of a grid on: the estimated error of the integrand's mean in the tail,
    and elsewhere of its interpolant."""
    xp, by_panel = namespace(values), values.reshape(len(values), -1, _ORDER, values.shape[2])
    panel = (first + np.arange(by_panel.shape[1]))[None, :, None]
    terms = SHARED.last_terms(by_panel)
    in_tail = SHARED.extrapolated(terms) + (panel == 0) * by_panel[:, :, 0]
    return xp.where(panel < TAIL_PANELS, in_tail, terms[1])


Rule = OwnPanels | SharedGrid
