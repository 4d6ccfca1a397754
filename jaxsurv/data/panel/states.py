"""The states and transitions that a user names."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxsurv.arguments import choose
from jaxsurv.data.labels import label_of
from jaxsurv.data.transitions import Transitions
from jaxsurv.errors import DataError
from jaxsurv.families.graph import Graph

MOST_STATES = 16


def read_graph(transitions: Any, exact: Any = ()) -> Graph:
    """From pairs of states, and the states whose entry is seen when it happens."""
    given = _several(transitions) if not isinstance(transitions, Mapping) else []
    pairs = [_pair(each) for each in given]
    if not pairs:
        raise DataError("transitions must list pairs of states, such as [(1, 2), (2, 1), (2, 3)].")
    for k, (source, target) in enumerate(pairs):
        if source == target or (source, target) in pairs[:k]:
            problem = "stays in its state" if source == target else "is given twice"
            raise DataError(f"The transition {source}-{target} {problem}; leave it out.")
    states = tuple(dict.fromkeys(state for end in zip(*pairs, strict=True) for state in end))
    if len(states) > MOST_STATES:
        raise DataError(f"{len(states)} states are over the limit of {MOST_STATES}; merge some.")
    graph = Graph(states, tuple((states.index(a), states.index(b)) for a, b in pairs))
    if len(set(Transitions.along(graph).keys)) < len(pairs):
        raise DataError("Two transitions would have one name; name the states without hyphens.")
    return graph._replace(
        exact=tuple(sorted({place_of(graph, x, "exact state") for x in _several(exact)}))
    )


def read_codes(graph: Graph, censored: Any) -> dict[str, int]:
    """Each state, and then each code for several, with the states that it stands for as bits."""
    codes = {state: 1 << k for k, state in enumerate(graph.states)}
    if not isinstance(censored, Mapping | None):
        raise DataError(f"censored must be a dict such as {{99: [1, 2, 3]}}; got {censored!r}.")
    for code, states in (censored or {}).items():
        places = {
            place_of(graph, each, f"state for the code {code!r}:") for each in _several(states)
        }
        if label_of(code) in codes or not places:
            raise DataError(f"The censored code {code!r} must not be a state, and must list some.")
        codes[label_of(code)] = sum(1 << k for k in places)
    return codes


def place_of(graph: Graph, state: Any, what: str) -> int:
    """Refuse a state that the graph lacks."""
    choose(label := label_of(state), [graph.states[k] for k in graph.shown], what)
    return graph.states.index(label)


def read_from_state(transitions: Transitions, usual: int | None, from_state: Any) -> int:
    """The place of the state to predict from, by default the `usual` one; 0 without a graph."""
    if (graph := transitions.graph) is None:
        if from_state is not None:
            raise DataError("from_state is for a Panel outcome; leave it out.")
        return 0
    if from_state is not None:
        return place_of(graph, from_state, "from_state")
    if usual is None:
        states = ", ".join(graph.states[k] for k in graph.shown if k < graph.transient)
        raise DataError(
            f"Subjects begin in different states; choose with from_state= among {states}."
        )
    return usual


def _several(value: Any) -> list[Any]:
    one = isinstance(value, str) or not isinstance(value, Iterable)
    return [] if value is None else [value] if one else list(value)


def _pair(given: Any) -> tuple[str, str]:
    if isinstance(given, str):
        ends: Any = re.split(r"->|>" if ">" in given else "-", given)
    else:
        ends = list(given) if isinstance(given, tuple | list | np.ndarray) else []
    if len(ends) != 2 or not all(label_of(end) for end in ends):
        raise DataError(
            f'A transition is a pair of states, such as (1, 2) or "1-2"; got {given!r}.'
        )
    return label_of(ends[0]), label_of(ends[1])
