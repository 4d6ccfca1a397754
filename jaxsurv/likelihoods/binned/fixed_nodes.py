"""The nodes of `bin_nodes` for one life table whose counts are known only when the kernel runs.

Shapes are fixed: a panel for each bin, more towards the start of the first, and one more for each
break. Panels that are not needed have no width.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.likelihoods.binned.likelihood import RULE, Bins, Nodes
from jaxsurv.likelihoods.binned.nodes import DEPTHS
from jaxsurv.numerics.arrays import Array

_DRAWS_AT_ONCE = 128


class FixedMesh(NamedTuple):
    """Gauss-Legendre panels in log time."""

    bins: Bins
    cuts: Array  # [panels], the times at which they begin, sorted
    owner: Array
    ends: Array  # [2, panels], those of the bin
    lower: Array
    upper: Array

    @classmethod
    def of(cls, bins: Bins, log_breaks: Array) -> "FixedMesh":
        """For bins in order of time."""
        start, stop = (x[bins.closed.argmax()] for x in (bins.start, bins.stop))
        graded = start + (stop - start) * np.exp(-DEPTHS[1:-1])
        cuts = jnp.sort(jnp.concatenate([bins.start, graded, jnp.exp(log_breaks)]))
        owner = jnp.maximum(jnp.searchsorted(bins.start, cuts, side="right") - 1, 0)
        # The first closed bin stands in for a known time or an open bin, to keep all finite.
        closed = bins.closed[owner]
        first = jnp.where(closed, bins.start[owner], start)
        last = jnp.where(closed, bins.stop[owner], stop)
        least = jnp.where(first > 0, first, last * np.exp(-DEPTHS[0]))
        lower, upper = (
            jnp.log(jnp.where(closed, jnp.clip(x, least, last), last))
            for x in (cuts, jnp.append(cuts[1:], jnp.inf))
        )
        return cls(bins, cuts, owner, jnp.stack([first, last]), lower, upper)

    def nodes(self, method: str) -> Nodes:
        """For censoring that is uniform within each bin; `imputed` has an imputation's weights."""
        bins, (first, last) = self.bins, self.ends
        size, log_times = len(bins.start), RULE.on(self.lower, self.upper)
        times, width = jnp.exp(log_times), (last - first)[None]
        weights = RULE.weights[:, None] * times * (self.upper - self.lower)[None] / width
        counts = bins.events + bins.censored
        survivors = counts.sum() - jnp.cumsum(counts)
        used = bins.closed & (bins.censored > 0)
        if method == "joint":  # where all those at risk are censored, they leave at the start
            used &= bins.events + survivors > 0
        return Nodes(
            jnp.concatenate([log_times, jnp.log(jnp.where(self.ends > 0, self.ends, last[None]))]),
            first > 0,
            jnp.zeros((0, len(first))),
            self.owner,
            jnp.clip((times - first[None]) / width, 0, 1),
            weights * used[self.owner][None],
            bins.events * used,
            bins.censored * used,
            1.0 - used,
            jnp.arange(size),
            survivors * used,
        )

    def imputed(self, key: Array) -> Array:
        """[order, panels]: weights that sum a polynomial as one imputation's censorings would."""
        bins, order = self.bins, len(RULE.nodes)
        passed = jnp.cumsum(bins.censored * bins.closed)

        def add(state: tuple[Array, Array]) -> tuple[Array, Array]:
            part, sums = state
            numbers = part * _DRAWS_AT_ONCE + jnp.arange(_DRAWS_AT_ONCE)
            row = jnp.searchsorted(passed, numbers, side="right", method="scan_unrolled")
            wanted, row = row < len(passed), jnp.minimum(row, len(passed) - 1)
            z = jax.random.uniform(jax.random.fold_in(key, part), numbers.shape)
            time = bins.start[row] + z * (bins.stop - bins.start)[row]
            panel = jnp.searchsorted(self.cuts, time, side="right", method="scan_unrolled") - 1
            place = (jnp.log(time) - self.lower[panel]) / (self.upper - self.lower)[panel]
            x = 2 * jnp.clip(jnp.nan_to_num(place), 0, 1) - 1
            legendre = [1.0 * wanted, x * wanted]
            for k in range(1, order - 1):
                legendre.append(((2 * k + 1) * x * legendre[k] - k * legendre[k - 1]) / (k + 1))
            return part + 1, sums.at[panel].add(jnp.stack(legendre, axis=1))

        empty = jnp.zeros((), int), jnp.zeros((len(self.cuts), order))
        _, sums = jax.lax.while_loop(lambda s: s[0] * _DRAWS_AT_ONCE < passed[-1], add, empty)
        return (sums @ RULE.to_legendre).T
