"""A rough view of each transition, with censored events at their midpoints."""

import numpy as np

from jaxsurv.families.protocol import EventSample
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.likelihoods.illness_death.likelihood import Histories
from jaxsurv.numerics.arrays import Bools, Floats

_SHAPES = np.geomspace(0.1, 40, 41)


def event_samples(seen: Histories | Intervals, weights: Floats) -> list[EventSample]:
    """One sample for each transition or cause, all of which must have an event."""
    if isinstance(seen, Intervals):
        event = np.isfinite(seen.right)
        leaves = np.where(event, (seen.left + seen.right) / 2, seen.left)
        causes = range(seen.cause.max() + 1)
        parts = [(seen.entry, leaves, event & (seen.cause == k), weights) for k in causes]
    else:
        leaves = np.where(seen.ill, (seen.left + seen.right) / 2, seen.time)
        ill = seen.ill
        parts = [
            (seen.entry, leaves, ill, weights),
            (seen.entry, leaves, seen.died & ~ill, weights),
            (leaves[ill], seen.time[ill], seen.died[ill], weights[ill]),
        ]
    return [_sample(*part, end=seen.end) for part in parts]


def _sample(entry: Floats, exit: Floats, event: Bools, weights: Floats, end: float) -> EventSample:
    """The events, and the best Weibull on a grid of shapes, shrunk a little towards shape 1."""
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
