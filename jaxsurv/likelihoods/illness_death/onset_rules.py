"""Two rules for the integral over each subject's unseen onset time, in x = log t.

`OwnPanels` gives every row nodes of its own and always applies. Without covariates all rows have
the same integrand, and `SharedGrid` evaluates it once for all of them.

Both take the integrand as factor * exp(exponent) at their nodes and return an `Integral`. A row
whose interval has no width gets the integrand's value there, and a row with no interval gets 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics.arrays import Array, namespace
from jaxsurv.numerics.quadrature import TAIL_DEPTHS, Panels, gauss

OWN = gauss(8)
SHARED = gauss(12)
# Rows with panels of their own go in blocks this much smaller, to stay in the cache.
OWN_COST = 8
TAIL_PANELS = len(TAIL_DEPTHS) - 1


class Integral(NamedTuple):
    """Each row's integral, and the distribution of its onset time that goes with it."""

    log_value: Array  # [rows]
    mean: Array  # [k, rows], of the `features` [k, order, panels] over the onset time
    spread: Callable[[Array], Array]  # the transpose of that mean: row weights to node weights
    panel_error: Array  # [panels], estimated, relative to the integrals that use the panel
    panel_share: Array = None  # [panels], of its row's integral, where it has a row


class OwnPanels(NamedTuple):
    """Gauss-Legendre panels, each belonging to one row."""

    panels: Panels  # padding has the owner `rows`
    open_end: Array  # [panels]: -1 or 1 where the interval goes on to infinity past that end

    def nodes(self) -> Array:
        """[order, panels] log times."""
        return OWN.on(self.panels.lower, self.panels.upper)

    def at_nodes(self, design: Array) -> Array:
        """Covariates [k, rows] for each panel."""
        return design.take(self.panels.owner, axis=1, mode="clip")

    def per_row(self, values: Array, rows: int) -> Array:
        """The sums of `values` [panels, ...]."""
        return jax.ops.segment_sum(values, self.panels.owner, rows, indices_are_sorted=True)

    def per_panel(self, values: Array) -> Array:
        """The `values` of their rows, and 0 for the padding."""
        return values.take(self.panels.owner, mode="fill", fill_value=0)

    @property
    def widths(self) -> Array:
        """1 for a point."""
        lower, upper, _ = self.panels
        return namespace(lower).where(upper > lower, upper - lower, 1.0)

    def missed(self, values: Array) -> Array:
        """[panels]: the estimated error of the mean of `values` [order, panels]."""
        # The last panel of a tail must have left nothing beyond it.
        xp = namespace(values)
        outermost = xp.where(self.open_end < 0, values[0], values[-1])
        beyond = xp.where(self.open_end != 0, outermost * xp.maximum(8 / self.widths, 1), 0)
        return OWN.mean_error(values) + beyond

    def integrate(self, factor: Array, exponent: Array, features: Array, used: Array) -> Integral:
        """Integrate for the rows that are `used`."""
        owner, width, rows, per_panel = self.panels.owner, self.widths, len(used), self.per_panel
        peak = jax.lax.stop_gradient(exponent).max(axis=0)
        peak = jnp.where(used, jax.ops.segment_max(peak, owner, rows, indices_are_sorted=True), 0)
        live = per_panel(used)[None]
        values = factor * jnp.exp(jnp.where(live, exponent - per_panel(peak)[None], -jnp.inf))
        total = jnp.where(used, self.per_row(OWN.weights @ values * width, rows), 1.0)
        scale = width * per_panel(1 / total)
        share = values * (OWN.weights[:, None] * scale[None])
        return Integral(
            jnp.log(total) + peak,
            self.per_row((features * share[None]).sum(axis=1).T, rows).T,
            lambda weights: share * per_panel(weights)[None],
            self.missed(values) * scale,
            share.sum(axis=0),
        )


class SharedGrid(NamedTuple):
    """One grid for all rows, each of which integrates the interpolant over its own interval.

    A row's integral is a sum over whole panels plus parts of its first and last, so it is linear
    in the values at the nodes, and no difference of cumulative integrals loses digits.
    """

    edges: Array  # [panels + 1]; no row has an end inside the first TAIL_PANELS panels
    first: Array  # [rows], the panel of each row's lower end, counted after the tail; -1 for -inf
    last: Array  # [rows], the panel of its upper end
    first_weights: Array  # [order, rows]
    last_weights: Array  # [order, rows]

    def nodes(self) -> Array:
        """[order, panels] log times."""
        return SHARED.on(self.edges[:-1], self.edges[1:])

    def at_nodes(self, design: Array) -> Array:
        """No covariates."""
        return np.zeros((0, len(self.edges) - 1))

    def integrate(self, factor: Array, exponent: Array, features: Array, used: Array) -> Integral:
        """Integrate for the rows that are `used`."""
        peak = jax.lax.stop_gradient(exponent).max()
        values = factor * jnp.exp(exponent - peak)
        widths = jnp.diff(self.edges)
        whole = SHARED.weights[:, None] * widths[None]

        panel = jnp.arange(len(widths) - TAIL_PANELS)[None, :, None]
        first, last = self.first[None, None], self.last[None, None]
        matrix = (
            jnp.where(panel == first, self.first_weights[:, None], 0)
            + jnp.where(panel == last, self.last_weights[:, None], 0)
            + jnp.where((panel > first) & (panel < last), whole[:, TAIL_PANELS:, None], 0)
        ).reshape(-1, len(used))
        from_zero = (self.first < 0).astype(values.dtype)

        integrands = jnp.concatenate([values[None], features * values[None]])
        tail = (integrands * whole[None])[..., :TAIL_PANELS].sum(axis=(1, 2))
        body = integrands[..., TAIL_PANELS:].reshape(len(integrands), -1)
        integrals = body @ matrix + tail[:, None] * from_zero[None]
        total = jnp.where(used, integrals[0], 1.0)
        inverse = jnp.where(used, 1 / total, 0)

        def spread(weights: Array) -> Array:
            weights = weights * inverse
            body = (matrix @ weights).reshape(len(values), -1)
            tail = whole[:, :TAIL_PANELS] * (from_zero @ weights)
            return values * jnp.concatenate([tail, body], axis=1)

        return Integral(
            jnp.log(total) + peak,
            integrals[1:] * inverse[None],
            spread,
            grid_error(self.edges, values, from_zero.max() > 0),
        )


def absolute_error(values: Array) -> Array:
    """[..., panels]: that of the integrand's mean in a tail, or of its interpolant; estimated."""
    xp, tail = namespace(values), values[..., :TAIL_PANELS]
    outermost = np.arange(TAIL_PANELS).reshape(*[1] * (values.ndim - 2), -1) == 0
    missed = SHARED.mean_error(tail) + xp.where(outermost, tail[..., 0, :], 0)
    return xp.concatenate([missed, SHARED.interpolation_error(values[..., TAIL_PANELS:])], axis=-1)


def grid_error(edges: Array, values: Array, tail_used: Array, least: Array = 0.0) -> Array:
    """[panels]: estimated relative error of any integral that uses a panel of the grid.

    It is relative to the `least` of each panel, where the integrand is below that.
    """
    xp, error, widths = namespace(values), absolute_error(values), edges[1:] - edges[:-1]
    in_tail = np.arange(len(widths)) < TAIL_PANELS
    whole = (SHARED.weights @ values * widths)[:TAIL_PANELS].sum()
    sizes = xp.maximum(xp.where(in_tail, whole, values.min(axis=0)), least)
    found = xp.where(in_tail & ~tail_used, 0, error * xp.where(in_tail, widths, 1) / sizes)
    return xp.where(xp.isnan(found), np.inf, found)


Rule = OwnPanels | SharedGrid
