"""Rules of a fixed size for the onset integrals, for rows that are known only when a kernel runs.

They cannot grow until they are accurate. The kernels report their error.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.hazards import Hazards
from jaxsurv.likelihoods.illness_death.likelihood import Onsets
from jaxsurv.likelihoods.illness_death.onset_rules import TAIL_PANELS, OwnPanels
from jaxsurv.likelihoods.illness_death.shared_grid import coarsest, relative_errors, with_tail
from jaxsurv.likelihoods.tables import embedding
from jaxsurv.numerics.arrays import Array, rank
from jaxsurv.numerics.quadrature import Panels

# The panels of a grid beyond those that the breaks make: if rows interpolate on it, and if they cut
# their own from it. And the room for those, for each row.
_TO_SHARE, _TO_CUT, _PER_ROW = 10, 5, 6
# Their rule is of a lower order, and needs a finer tail.
_DEPTHS = 2.0 ** np.arange(11, -1, -1)


def fixed_edges(params: Array, hazards: Hazards, onsets: Onsets) -> Array:
    """A grid whose roughest panel is bisected until it is full."""
    edges, tail_used = coarsest(hazards, onsets)
    spare = max(_TO_CUT if hazards.has_covariates else _TO_SHARE, 2 * _TO_CUT + 4 - len(edges))
    # A repeated edge goes to the end, where it is room for another.
    edges = jnp.where(jnp.diff(edges, prepend=-jnp.inf) > 0, edges, edges[-1])
    edges = jnp.sort(jnp.pad(edges, (0, spare), "edge"))
    baselines = (embedding(hazards, len(params)) @ params)[None], np.ones((1, 3, 1))

    def bisected(state: tuple[Array, Array]) -> tuple[Array, Array]:
        edges, count = state
        error = relative_errors(*baselines, hazards, with_tail(edges, tail_used), tail_used)
        body = jnp.where(jnp.diff(edges) > 0, error[TAIL_PANELS:], -1)
        middle = ((edges[1:] + edges[:-1]) / 2)[body.argmax()]
        new = jnp.where(
            error[:TAIL_PANELS].max() > jnp.maximum(body.max(), 1e-8), edges[0] - 1, middle
        )
        return jnp.sort(edges.at[-1].set(new)), count - 1

    room = (edges[:-1] == edges[-1]).sum()
    edges = jax.lax.while_loop(lambda state: state[1] > 0, bisected, (edges, room))[0]
    return with_tail(edges, tail_used)


def cut_at(edges: Array, onsets: Onsets) -> tuple[OwnPanels, Array]:
    """Each row's interval cut at the `edges`; and whether there was room for all the panels."""
    edges = jnp.append(edges[TAIL_PANELS] - _DEPTHS, edges[TAIL_PANELS:])
    rows, inner = len(onsets.present), edges[1:-1]
    first = rank(inner, onsets.lower, "right")
    last = rank(inner, onsets.upper)
    counts = (jnp.maximum(last - first, 0) + 1) * onsets.present
    ends, slots = jnp.cumsum(counts), jnp.arange(_PER_ROW * rows + 4 * len(edges))
    owner = jnp.searchsorted(ends, slots, "right")  # `rows` for the padding
    row, real = jnp.minimum(owner, rows - 1), owner < rows
    position = slots - (ends - counts)[row]
    lower, upper = (
        jnp.where(
            real,
            jnp.clip(edges[first[row] + position + k], onsets.lower[row], onsets.upper[row]),
            edges[-1],
        )
        for k in (0, 1)
    )
    open_end = -1 * (real & (position == 0) & jnp.isinf(onsets.lower[row]))
    return OwnPanels(Panels(lower, upper, owner), open_end), ends[-1] <= len(slots)
