"""The hazards that an outcome has, and what to call them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxsurv.data.labels import label_of
from jaxsurv.errors import DataError
from jaxsurv.families.graph import Graph
from jaxsurv.likelihoods.illness_death.likelihood import TRANSITIONS


class Transitions(NamedTuple):
    """One event, competing causes, the three transitions of illness and death, or a graph's."""

    kind: str  # "event", "cause" or "transition"
    keys: tuple[str, ...]
    graph: Graph | None = None

    @classmethod
    def of(cls, causes: tuple[str, ...]) -> "Transitions":
        """Those of a first event, with these competing causes or with none."""
        return cls("cause", causes) if causes else cls("event", ("event",))

    @classmethod
    def along(cls, graph: Graph) -> "Transitions":
        """Its moves, each named as in "1-2"."""
        keys = tuple(key_of([graph.states[k] for k in move]) for move in graph.moves)
        return cls("transition", keys, graph)

    @property
    def illness_death(self) -> bool:
        """Whether these are the transitions of an illness-death model."""
        return self.kind == "transition" and self.graph is None

    def name(self, k: int) -> str:
        """One of them, for a message."""
        return "the event" if self.kind == "event" else f"{self.kind} {self.keys[k]}"

    def prefix(self, k: int) -> str:
        """What the names of its parameters begin with."""
        return "" if self.kind == "event" else f"{self.keys[k]}:"

    def each(self, value: Any, what: str, *default: Any) -> list[Any]:
        """One value for each, from one for all, or from a dict that may rely on a `default`."""
        if not isinstance(value, Mapping):
            return [value] * len(self.keys)
        if self.kind == "event":
            raise DataError(f"This outcome has one hazard, so give one {what}, not a dict.")
        given = {key_of(key): item for key, item in value.items()}
        complete = (dict.fromkeys(self.keys, *default) if default else {}) | given
        if set(complete) != set(self.keys):
            keys = [repr(key) for key in self.keys]
            listed = " and ".join(filter(None, [", ".join(keys[:-1]), keys[-1]]))
            raise DataError(f"{what} must be keyed {listed}; got {list(value)}.")
        return [complete[key] for key in self.keys]


def key_of(name: Any) -> str:
    """That of a cause or a transition, which may be given as a pair of states."""
    return "-".join(map(label_of, name)) if isinstance(name, tuple | list) else label_of(name)


MEANINGS = {"01": "healthy to ill", "02": "healthy to dead", "12": "ill to dead"}
ONE_EVENT = Transitions.of(())
ILLNESS_DEATH = Transitions("transition", TRANSITIONS)
