"""Hazards of one form are evaluated together, so that compiling does not grow with their number."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.hazards import Hazards, Law
from jaxsurv.likelihoods.tables import Form
from jaxsurv.numerics.arrays import Array, Ints


class Alike(NamedTuple):
    """Some hazards, along the first axis of every array."""

    moves: Ints
    form: Form
    law: Law
    params: Array
    design: Array

    def map(self, function: Callable[..., Any], *others: Array) -> Any:
        """`function(law, params, design, *others)` of each. The others are given for all moves."""
        return jax.vmap(function)(self.law, self.params, self.design, *map(self.own, others))

    def own(self, by_move: Array) -> Array:
        """Their part of an array."""
        return by_move if len(self.moves) == len(by_move) else by_move[self.moves]


def grouped(hazards: Hazards, params: Array, designs: tuple[Array, ...]) -> list[Alike]:
    """All the hazards."""
    laws = [dataclasses.replace(law, places=None) for law in hazards.laws]
    groups: dict[Any, list[int]] = {}
    for k, law in enumerate(laws):
        leaves, form = jax.tree.flatten(law)
        groups.setdefault((form, tuple(map(np.shape, leaves))), []).append(k)
    each = list(zip(laws, hazards.split(params), designs, strict=True))
    return [
        Alike(
            np.array(moves),
            Form.of(laws[moves[0]]),
            *jax.tree.map(lambda *x: jnp.stack(x), *(each[k] for k in moves)),
        )
        for moves in groups.values()
    ]


def by_move(groups: list[Alike], parts: list[Array]) -> Array:
    """The groups' parts as one array, in the order of the moves."""
    order = np.argsort(np.concatenate([group.moves for group in groups]))
    return parts[0] if len(groups) == 1 else jnp.concatenate(parts)[order]
