"""A rough view of each move, from the shortest path between each visit and the next."""

import numpy as np

from jaxsurv.families.protocol import EventSample
from jaxsurv.likelihoods.crude_weibull import SHAPES, crude_sample, pooled_events
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.numerics.arrays import Floats, Ints

# A move that no such path takes may have been made all the same. It starts from so many events.
UNSEEN = 0.5


def move_samples(visits: Visits, weights: Floats) -> list[EventSample]:
    """One for each move. They share their knots, since each knot cuts every spell."""
    graph, (state, entry, exit, move, spell) = visits.graph, _sojourns(visits)
    weights, samples = weights[visits.owner][spell], []
    for k, source in enumerate(graph.sources):
        own = (state == source) & (exit > entry)
        parts = entry[own], exit[own], move[own] == k, weights[own]
        samples.append(crude_sample(visits.end, SHAPES, *parts))
    pooled = pooled_events(samples)
    for k in [k for k, each in enumerate(samples) if not len(each.counts)]:
        own = (state == graph.sources[k]) | (graph.sources[k] not in state)
        log_rate = np.log(UNSEEN / (weights @ ((exit - entry) * own)))
        samples[k] = EventSample(
            pooled[0], UNSEEN * pooled[1] / pooled[1].sum(), log_rate, 1.0, np.log(visits.end)
        )
    return [each._replace(pooled=pooled) for each in samples]


def _sojourns(visits: Visits) -> tuple[Ints, Floats, Floats, Ints, Ints]:
    """Each one's state, entry and exit, the move that ends it or -1, and its spell.

    The moves of a spell are evenly spaced, and an entry that is seen is the last of them.
    """
    graph, spells, (state, _) = visits.graph, visits.spells, visits.carried
    distances, known = graph.distances(), visits.known[1]
    # Of several states that were entered, any will do.
    target = np.where(
        spells.entered, np.frexp(spells.possible)[1] - 1, np.where(known < 0, state, known)
    )
    # [states, states]: the first move of a shortest path.
    leaves = np.where(np.arange(len(distances))[:, None] == graph.sources, 0, np.inf)
    first_move = (leaves[..., None] + distances[graph.targets]).argmin(axis=1)
    # A new episode in the same state takes the shortest way out and back.
    by_first_move = 1 + distances[graph.targets[first_move[state, target]], target]
    moves = np.where(spells.entered, by_first_move, distances[state, target])
    moves = np.nan_to_num(moves, posinf=0).astype(int)
    gap = (spells.finish - spells.begin) / np.maximum(moves + ~spells.entered, 1)
    parts = []
    for turn in range(moves.max() + 1):
        (some,) = np.nonzero((turn < moves) | ((turn == moves) & (~spells.entered | (moves == 0))))
        move = np.where(turn < moves[some], first_move[state[some], target[some]], -1)
        entry = spells.begin[some] + turn * gap[some]
        parts.append((state[some], entry, entry + gap[some], move, some))
        state = state.copy()
        state[some] = np.where(move < 0, state[some], graph.targets[move])
    state, entry, exit, move, spell = map(np.concatenate, zip(*parts, strict=True))
    return state, entry, exit, move, spell
