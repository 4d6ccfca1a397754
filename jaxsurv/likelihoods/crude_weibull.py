"""A rough view of each transition, with censored events at their midpoints."""

import numpy as np

from jaxsurv.families.protocol import EventSample
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.likelihoods.illness_death.likelihood import Histories
from jaxsurv.numerics.arrays import Bools, Floats

_SHAPES = np.geomspace(0.1, 40, 41)


def event_samples(
    seen: Histories | Intervals, weights: Floats, hazards: int, from_onset: bool = False
) -> list[EventSample]:
    """One sample for each of so many transitions or causes."""
    if isinstance(seen, Intervals):
        event = np.isfinite(seen.right)
        leaves = np.where(event, (seen.left + seen.right) / 2, seen.left)
        parts = [(seen.entry, leaves, event & (seen.cause == k), weights) for k in range(hazards)]
    else:
        leaves = np.where(seen.ill, (seen.left + seen.right) / 2, seen.time)
        ill, healthy = seen.ill, ~seen.prevalent
        ill_spell = np.maximum(leaves, seen.entry)[ill], seen.time[ill]
        if from_onset:
            lengths = np.maximum(seen.time - leaves, seen.shortest_illness / 2)[ill]
            ill_spell = np.maximum(seen.entry - leaves, 0)[ill], lengths
        parts = [
            *(
                (seen.entry[healthy], leaves[healthy], event[healthy], weights[healthy])
                for event in (ill, seen.died & ~ill)
            ),
            (*ill_spell, seen.died[ill], weights[ill]),
        ]
    samples = [_sample(*part, end=seen.end) for part in parts]
    if isinstance(seen, Intervals) or not (seen.left < seen.right)[healthy].any():
        return samples
    # Each knot cuts the onset integrals, so hazards on one clock share theirs.
    sharing = len(samples) - from_onset
    pooled = _pooled(samples[:sharing])
    return [each._replace(pooled=pooled) for each in samples[:sharing]] + samples[sharing:]


def _pooled(samples: list[EventSample]) -> tuple[Floats, Floats]:
    """All their events, with each of the first transition's counted twice."""
    log_times, which = np.unique(
        np.concatenate([s.log_times for s in samples]), return_inverse=True
    )
    counts = np.concatenate([each.counts * (1 + (k == 0)) for k, each in enumerate(samples)])
    return log_times, np.bincount(which, counts)


def _sample(entry: Floats, exit: Floats, event: Bools, weights: Floats, end: float) -> EventSample:
    """The events, and the best Weibull on a grid of shapes, shrunk a little towards shape 1."""
    if not event.any():
        return EventSample(np.zeros(0), np.zeros(0), -np.inf, 1.0, np.log(end))
    log_times, which = np.unique(np.log(exit[event]), return_inverse=True)
    counts = np.bincount(which, weights[event])
    events, unit = counts.sum(), exit.max()

    # Time at risk needs no more than a few thousand rows.
    some = slice(None, None, -(-len(exit) // 4000))
    with np.errstate(divide="ignore"):
        at_risk = np.exp(np.outer(_SHAPES, np.log(exit[some] / unit)))
        if entry.any():
            at_risk -= np.exp(np.outer(_SHAPES, np.log(entry[some] / unit)))
    exposure = np.maximum(at_risk @ weights[some] * weights.sum() / weights[some].sum(), 1e-12)
    log_rates = np.log(events / exposure)
    profile = events * (log_rates + np.log(_SHAPES)) + _SHAPES * (
        counts @ (log_times - np.log(unit))
    )
    best = np.argmax(profile - np.log(_SHAPES) ** 2)
    shape = _SHAPES[best]
    return EventSample(
        log_times, counts, log_rates[best] - shape * np.log(unit), shape, np.log(end)
    )
