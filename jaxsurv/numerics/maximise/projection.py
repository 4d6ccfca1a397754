"""The feasible point nearest a whitened Newton step.

A vertex moves with the step, so the linearised floor is missed by a second-order amount, which the
caller lifts away. A larger miss (a nearly flat piece) adds the new vertex as a cut. On the host
SciPy solves that, for thousands of limits; traced, an active set of a fixed size does.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics.arrays import Array, Bools, Floats, namespace
from jaxsurv.numerics.floor import Floor, Limits
from jaxsurv.numerics.linalg import inverse

_MOST_CHANGES = 60


def above_floor(
    below: Bools, params: Floats, free: Floats, root: Floats, floor: Floor, limits: Limits
) -> tuple[Floats, Floats]:
    """For a batch of steps `root @ free`, of which some go `below`: those, and the multipliers."""
    problems = params, free, root, floor, limits.slack, limits.normal
    if namespace(free) is not np:
        return jax.vmap(_traced, (0, 0, 0, 0, None, 0, 0))(below, *problems)
    whitened, multipliers = free.copy(), np.zeros_like(limits.slack)
    for k in np.flatnonzero(below):
        own = params[k], free[k], root[k], floor, limits.slack[k], limits.normal[k]
        whitened[k], multipliers[k] = _on_host(*own)
    return whitened, multipliers


def _missed(slack: Array, change: Array) -> Array:
    """The vertices that a step would leave too far below the floor."""
    allowed = namespace(change).clip(10 * change @ change, 1e-13, 1e-3)
    return (slack < -allowed) & (np.arange(len(slack)) >= len(slack) * 2 // 3)


def _on_host(
    params: Floats, free: Floats, root: Floats, floor: Floor, slack: Floats, normal: Floats
) -> tuple[Floats, Floats]:
    count = len(slack)
    source = np.arange(count)
    for _ in range(40):
        rows = normal @ root
        pressure = _least_distance(rows, -slack - rows @ free)
        whitened = free + pressure @ rows
        change = root @ whitened
        ahead = floor.limits((params + change)[None])
        missed = np.flatnonzero(_missed(ahead.slack[0], change))
        if not len(missed):
            break
        source = np.concatenate([source, missed])
        normal = np.concatenate([normal, ahead.normal[0, missed]])
        slack = np.concatenate([slack, (ahead.slack[0] - ahead.normal[0] @ change)[missed]])
    return whitened, np.bincount(source[: len(pressure)], pressure, count)


def _least_distance(rows: Floats, bounds: Floats) -> Floats:
    """Multipliers of min |y|^2 / 2 subject to rows y >= bounds; then y = rows' multipliers.

    Solved as a non-negative least-squares problem.
    """
    from scipy.optimize import nnls  # slow to import, and most fits never meet the floor

    norms = np.linalg.norm(rows, axis=1)
    scale = (bounds / norms).max()
    if scale <= 0:
        return np.zeros(len(bounds))
    # A bound this slack cannot bind; capping it keeps the system well scaled.
    bounds = np.maximum(bounds / norms / scale, -1e6)
    system = np.vstack([rows.T / norms, bounds])
    solution, _ = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(bounds))
    return solution / (1 - bounds @ solution) * scale / norms


class _Active(NamedTuple):
    """Limits rows . y >= bounds on the change y of the whitened step, each in a slot."""

    used: Array
    rows: Array  # of length 1
    bounds: Array
    norms: Array
    source: Array  # its place among the limits
    pressure: Array
    settled: Array  # whether that is the best for those in use
    count: Array  # of changes; -1 once the step is feasible


def _traced(
    below: Array, params: Array, free: Array, root: Array, floor: Floor, slack: Array, normal: Array
) -> tuple[Array, Array]:
    """Lawson and Hanson's method. A step that it cannot finish is NaN, and so is refused."""
    slots, count = np.arange(len(params) + 1), len(slack)

    def joined(at: _Active) -> tuple[_Active, Array]:
        """With the limit that is broken most, or else a cut; and whether there is either."""
        moved = at.pressure @ at.rows
        change = root @ (free + moved)
        ahead = jax.tree.map(lambda part: part[0], floor.limits((params + change)[None]))
        linear = slack + normal @ change
        broken = linear < -1e-13
        cuts = _missed(ahead.slack, change) & ~broken.any()
        rows, gaps = jnp.vstack([normal, ahead.normal]) @ root, jnp.append(linear, ahead.slack)
        norms = jnp.linalg.norm(rows, axis=1)
        k = jnp.argmin(worth := jnp.where(jnp.append(broken, cuts), gaps / norms, 0))
        row, wanted = rows[k] / norms[k], at.settled & (worth[k] < 0)
        new: tuple[Array, ...] = True, row, row @ moved - worth[k], norms[k], k % count
        into = wanted & (slots == jnp.argmin(at.used))
        parts = (
            jnp.where(into, x, old) if old.ndim == 1 else jnp.where(into[:, None], x[None], old)
            for x, old in zip(new, at, strict=False)
        )
        return _Active._make([*parts, *at[5:]]), wanted

    def changed(at: _Active) -> _Active:
        at, wanted = joined(at)
        pairs, unit = at.used[:, None] & at.used[None], np.eye(len(slots))
        gram = jnp.where(pairs, at.rows @ at.rows.T + 1e-15 * unit, unit)
        best = inverse(gram) @ (at.bounds * at.used)
        shares = jnp.where(at.used & (best < 0), at.pressure / (at.pressure - best), 1)
        used = at.used & ((shares > shares.min()) | (shares == 1))
        pressure = (at.pressure + shares.min() * (best - at.pressure)) * used
        count = jnp.where(at.settled & ~wanted, -1, at.count + 1)
        return at._replace(used=used, pressure=pressure, settled=shares.min() == 1, count=count)

    zero = jnp.zeros(len(slots))
    none = zero > 0, jnp.zeros((len(slots), len(params))), zero, zero + 1, zero.astype(int), zero
    found = jax.lax.while_loop(
        lambda at: (at.count >= 0) & (at.count < _MOST_CHANGES),
        changed,
        _Active(*none, jnp.array(True), jnp.where(below, 0, -1)),
    )
    whitened = jnp.where(found.count < 0, free + found.pressure @ found.rows, jnp.nan)
    return whitened, (found.pressure / found.norms) @ (
        found.source[:, None] == np.arange(count)[None]
    )
