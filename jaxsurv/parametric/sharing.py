"""Coefficients that several transitions share."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.arguments import choose, listed
from jaxsurv.data.formula import Design
from jaxsurv.data.transitions import Transitions, key_of
from jaxsurv.errors import DataError
from jaxsurv.parametric.parameterisation import Scaling
from jaxsurv.parametric.specification import HazardSpec, Shared


class Tie(NamedTuple):
    """One coefficient."""

    name: str  # of its column
    hazards: tuple[int, ...]


def read_shared(
    shared: Shared,
    transitions: Transitions,
    specs: Sequence[HazardSpec],
    designs: Mapping[str, Design],
) -> list[Tie]:
    """From terms that all transitions share, or a dict from a term to one list of them or more."""
    if shared is None:
        return []
    if transitions.graph is None:
        raise DataError("shared= is for a Panel outcome; leave it out.")
    ties = []
    for term, given in (
        shared if isinstance(shared, Mapping) else dict.fromkeys(listed(shared))
    ).items():
        names = [_columns(designs[spec.formula], term) for spec in specs]
        groups = (
            [[k for k, own in enumerate(names) if own]]
            if given is None
            else _groups(given, transitions)
        )
        for group in groups:
            if (
                len(group) < 2
                or not names[group[0]]
                or any(names[k] != names[group[0]] for k in group)
            ):
                raise DataError(
                    f"To share {term!r}, two or more transitions must have it in their formulas, "
                    "and so must each that shared= lists for it."
                )
            if len({specs[k].effect for k in group}) > 1 or not all(
                _can_share(specs[k]) for k in group
            ):
                raise DataError(
                    f"The transitions that share {term!r} must have one effect, and no "
                    "time_varying=, ridge or custom use of the covariates."
                )
            ties += [Tie(name, tuple(group)) for name in names[group[0]]]
    every = [(tie.name, k) for tie in ties for k in tie.hazards]
    if len(set(every)) < len(every):
        raise DataError("shared= names a term twice for one transition; name it once.")
    return ties


def tied(
    scalings: Sequence[Scaling], names: Sequence[Sequence[str]], ties: Sequence[Tie]
) -> tuple[Scaling, ...]:
    """With the places of their parameters. `names` are those of each hazard's main terms."""
    if not ties:
        return tuple(scalings)
    sizes = [sum(each.law.sizes) for each in scalings]
    firsts, places = np.cumsum([0, *sizes]), np.arange(sum(sizes))
    for name, hazards in ties:
        # A hazard that has been simplified has no covariates left.
        own = [
            firsts[k] + scalings[k].law.sizes[0] + names[k].index(name)
            for k in hazards
            if name in names[k]
        ]
        places[own] = min(own, default=0)
    renumbered = np.unique(places, return_inverse=True)[1].tolist()
    return tuple(
        dataclasses.replace(each, law=dataclasses.replace(each.law, places=tuple(renumbered[a:b])))
        for each, (a, b) in zip(scalings, itertools.pairwise(firsts), strict=True)
    )


def _columns(design: Design, term: str) -> list[str]:
    try:
        return [design.names[k] for k in design.places(term, "shared")]
    except DataError:
        return []


def _groups(given: Any, transitions: Transitions) -> list[list[int]]:
    if not isinstance(given, list | tuple):
        raise DataError(
            f'shared= must list transitions, as in {{"age": ["1-2", "2-3"]}}; got {given!r}.'
        )
    nested = all(
        isinstance(each, list | tuple) and key_of(each) not in transitions.keys for each in given
    )
    groups = [
        [key_of(each) for each in group] for group in (given if given and nested else [given])
    ]
    for key in itertools.chain(*groups):
        choose(key, transitions.keys, "transition in shared=")
    return [[transitions.keys.index(key) for key in group] for group in groups]


def _can_share(spec: HazardSpec) -> bool:
    return (
        spec.effect != "own" and not spec.time_varying and not spec.family.coefficient_penalties(1)
    )
