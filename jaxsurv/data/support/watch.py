"""When each subject was watched for the events that a question is about, whatever the outcome."""

from typing import NamedTuple

import numpy as np

from jaxsurv.likelihoods.blocks import Seen
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.numerics.arrays import Bools, Floats, Ints

# Of illness and death, the estimands that deaths alone inform, and those that onsets alone do.
_OF_DEATHS = ("survival", "dead", "rmst")
_OF_ONSETS = ("cif", "event_free", "rmst_event_free")


class Question(NamedTuple):
    """An estimand, from `start` to each of the `times`."""

    estimand: str
    start: float
    times: Floats
    state: int | None = None  # of a graph, the place of the one that it is of; None for all
    from_state: int = 0


class Watch(NamedTuple):
    """Of some subjects."""

    weights: Floats
    entry: Floats
    until: Floats  # the last time at which an event would have been noticed
    exit: Floats  # of an event that settles the answer, or else `until`
    settled: Bools  # whether there was such an event
    visits: Floats  # the times at which someone's state is known
    visit_weights: Floats
    unseen: Floats  # [2, events]: the visits between which an event came


def watches(seen: Seen, rows: Ints, weights: Floats, question: Question) -> list[Watch]:
    """Of these `rows`: one for each kind of event that is needed."""
    if isinstance(seen, Visits):
        return [_of_visits(seen.take(rows), weights, question)]
    some = type(seen)(*(column[rows] for column in seen))
    if isinstance(some, Intervals):
        return [_of_one_event(weights, some.entry, some.left, some.right, np.isfinite(some.right))]
    deaths = _of_one_event(weights, some.entry, some.time, some.time, some.died)
    onsets = _of_one_event(weights, some.entry, some.left, some.right, some.ill)
    # A death settles the answer too, but nobody looked for an onset since the last visit.
    onsets = onsets._replace(
        exit=np.where(some.died & ~some.ill, some.time, onsets.exit), settled=some.ill | some.died
    )
    if question.estimand in _OF_DEATHS:
        return [deaths]
    return [onsets] if question.estimand in _OF_ONSETS else [onsets, deaths]


def _of_one_event(
    weights: Floats, entry: Floats, left: Floats, right: Floats, event: Bools
) -> Watch:
    until, moved = np.where(event, right, left), left > entry
    visits = np.r_[entry, left[moved], right[event]]
    visit_weights = np.r_[weights, weights[moved], weights[event]]
    unseen = np.stack([left[event], right[event]])
    return Watch(weights, entry, until, until, event, visits, visit_weights, unseen)


def _of_visits(seen: Visits, weights: Floats, question: Question) -> Watch:
    """A subject counts from the first spell that begins or ends in the question's `from_state`."""
    graph, spells, owner, (before, after) = seen.graph, seen.spells, seen.owner, seen.known

    def first(times: Floats, among: Bools) -> Floats:
        found = np.full(len(weights), np.inf)
        np.minimum.at(found, owner[among], times[among])
        return found

    absorbed = spells.possible % (1 << graph.transient) == 0
    timed = _is_timed(seen, question)
    looked = np.ones(len(owner), bool) if timed else (after >= 0) & ~(absorbed & spells.entered)
    reached = (after == question.state) & (after >= 0) & (question.estimand == "cif")
    entry = first(spells.begin, (before == question.from_state) | (after == question.from_state))
    end = first(spells.finish, absorbed | reached)
    until = np.minimum(np.maximum(-first(-spells.finish, looked), seen.entry), end)
    visits = np.r_[seen.entry, spells.finish[looked]]
    moved = np.not_equal(*seen.carried) & ~spells.entered & (not timed)
    unseen = np.stack([_last_known(seen)[moved], spells.finish[moved]])
    settled, counted = np.isfinite(end), np.isfinite(entry)
    own = weights, entry, until, np.where(settled, end, until), settled
    own_weights, entry, until, end, settled = (column[counted] for column in own)
    visit_weights = np.r_[weights, weights[owner[looked]]]
    return Watch(own_weights, entry, until, end, settled, visits, visit_weights, unseen)


def _last_known(seen: Visits) -> Floats:
    """[spells]: the last time, up to its beginning, at which the state was known."""
    places = np.where(seen.known[0] >= 0, np.arange(len(seen.owner)), 0)
    return seen.spells.begin[np.maximum.accumulate(places)]


def _is_timed(seen: Visits, question: Question) -> bool:
    """Whether every move that changes the estimand is seen when it happens."""
    graph, state = seen.graph, question.state
    if question.estimand in ("survival", "rmst"):
        entered = set(range(graph.transient, len(graph.states)))
    elif state is not None and question.estimand == "cif":
        entered = {state}
    else:
        entered = {move[1] for move in graph.moves if state is None or state in move}
    return entered <= set(graph.exact)
