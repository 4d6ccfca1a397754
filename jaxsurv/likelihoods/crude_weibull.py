"""A rough view of each transition, with censored events at their midpoints."""

import numpy as np

from jaxsurv.families.protocol import EventSample
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.likelihoods.illness_death.likelihood import Histories
from jaxsurv.numerics.arrays import Bools, Floats, namespace

SHAPES = np.geomspace(0.1, 40, 41)


def event_samples(
    seen: Histories | Intervals,
    weights: Floats,
    hazards: int,
    from_onset: bool = False,
    shapes: Floats = SHAPES,
) -> list[EventSample]:
    """One sample for each of so many transitions or causes. JAX can trace it."""
    xp = namespace(weights, *seen)

    def only(rows: Bools, *columns: Floats) -> tuple[Floats, ...]:
        return (
            (*columns, weights * rows)
            if xp is not np
            else tuple(x[rows] for x in (*columns, weights))
        )

    parts: list[tuple[Floats, ...]]
    if isinstance(seen, Intervals):
        event = xp.isfinite(seen.right)
        leaves = xp.where(event, (seen.left + seen.right) / 2, seen.left)
        parts = [(seen.entry, leaves, event & (seen.cause == k), weights) for k in range(hazards)]
    else:
        leaves = xp.where(seen.ill, (seen.left + seen.right) / 2, seen.time)
        ill, healthy = seen.ill, ~seen.prevalent
        ill_spell = xp.maximum(leaves, seen.entry), seen.time
        if from_onset:
            lengths = np.maximum(seen.time - leaves, seen.shortest_illness / 2)
            ill_spell = np.maximum(seen.entry - leaves, 0), lengths
        parts = [only(healthy, seen.entry, leaves, event) for event in (ill, seen.died & ~ill)]
        parts.append(only(ill, *ill_spell, seen.died))
    samples = [crude_sample(seen.end, shapes, *part) for part in parts]
    if xp is not np or isinstance(seen, Intervals) or not (seen.left < seen.right)[healthy].any():
        return samples
    # Each knot cuts the onset integrals, so hazards on one clock share theirs.
    sharing = len(samples) - from_onset
    pooled = pooled_events(samples[:sharing])
    return [each._replace(pooled=pooled) for each in samples[:sharing]] + samples[sharing:]


def pooled_events(samples: list[EventSample]) -> tuple[Floats, Floats]:
    """All their events, with each of the first transition's counted twice."""
    log_times, which = np.unique(
        np.concatenate([s.log_times for s in samples]), return_inverse=True
    )
    counts = np.concatenate([each.counts * (1 + (k == 0)) for k, each in enumerate(samples)])
    return log_times, np.bincount(which, counts)


def crude_sample(
    end: float, shapes: Floats, entry: Floats, exit: Floats, event: Bools, weights: Floats
) -> EventSample:
    """The events, and the best Weibull among the `shapes`, shrunk a little towards shape 1."""
    if (xp := namespace(exit, weights)) is not np:
        counts, some = weights * event, slice(None)
        log_times = xp.log(xp.where(counts > 0, exit, end))
    elif not event.any():
        return EventSample(np.zeros(0), np.zeros(0), -np.inf, 1.0, np.log(end))
    else:
        log_times, which = np.unique(np.log(exit[event]), return_inverse=True)
        # Time at risk needs no more than a few thousand rows.
        counts, some = np.bincount(which, weights[event]), slice(None, None, -(-len(exit) // 4000))
    events, unit = counts.sum(), exit.max()

    def power(times: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            share = times[None, some] / unit
            return share if (shapes == 1).all() else xp.exp(shapes[:, None] * xp.log(share))

    at_risk = power(exit) - (power(entry) if xp is not np or entry.any() else 0)
    exposure = xp.maximum(at_risk @ weights[some] * weights.sum() / weights[some].sum(), 1e-12)
    log_rates, total = xp.log(events / exposure), counts @ (log_times - xp.log(unit))
    best = xp.argmax(events * (log_rates + np.log(shapes)) + shapes * total - np.log(shapes) ** 2)
    shape = xp.asarray(shapes)[best]
    return EventSample(
        log_times, counts, log_rates[best] - shape * xp.log(unit), shape, xp.log(end)
    )
