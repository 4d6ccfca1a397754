"""Random event times, by inverting the cumulative hazard at exponential variables."""

import jax.numpy as jnp

from jaxsurv.families.hazards import Hazard
from jaxsurv.numerics.arrays import Array
from jaxsurv.numerics.roots import crossing
from jaxsurv.numerics.special import LARGEST_LOG


def log_event_times(hazard: Hazard, exponentials: Array, log_start: Array, typical: Array) -> Array:
    """[rows] log times for those at risk at `log_start`, which may be -inf; inf for never."""
    started = jnp.isfinite(log_start)
    near = jnp.where(started, log_start, typical)
    before = jnp.where(started, hazard.log_cumulative(near), -jnp.inf)
    target = jnp.logaddexp(before, jnp.log(exponentials))
    if hazard.baseline.power_law and hazard.effect != "po":
        level, slope = hazard.curve(near)
        return jnp.maximum(near + (target - level) / slope, log_start)
    return jnp.maximum(crossing(hazard.log_cumulative, target, near, LARGEST_LOG), log_start)


def first_event(
    hazards: list[Hazard],
    exponentials: Array,
    log_start: Array,
    typical: Array,
    at_risk: Array = True,
) -> tuple[Array, Array]:
    """The log time and the cause of the first event. `exponentials` is [causes, rows]."""
    pairs = zip(hazards, exponentials, strict=True)
    latent = jnp.stack([log_event_times(h, each, log_start, typical) for h, each in pairs])
    latent = jnp.where(at_risk, latent, jnp.inf)
    return latent.min(axis=0), latent.argmin(axis=0)


def illness_death_path(
    hazards: list[Hazard], exponentials: Array, log_start: Array, typical: Array
) -> tuple[Array, Array]:
    """The log times of onset, inf for those who never fall ill, and of death."""
    leaves, cause = first_event(hazards[:2], exponentials[:2], log_start, typical)
    ill = (cause == 0) & jnp.isfinite(leaves)
    onset, last = jnp.where(ill, leaves, typical), hazards[2]
    if last.from_onset:
        death = jnp.logaddexp(
            onset, log_event_times(last, exponentials[2], onset - jnp.inf, typical)
        )
    else:
        death = log_event_times(last, exponentials[2], onset, typical)
    return jnp.where(ill, leaves, jnp.inf), jnp.where(ill, death, leaves)
