"""Gradients in which covariates enter through one linear predictor, and sums of their products.

A row's covariates are the same at all its quadrature nodes. So the nodes carry one
derivative by the predictor, and the covariates are multiplied in after summing over nodes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics.arrays import Array


class Gradient(NamedTuple):
    """The gradient, at points [..., columns], by some own parameters and then the coefficients."""

    own: Array  # [own parameters, ..., columns]
    by_predictor: Array  # [..., columns]
    design: Array  # [covariates, columns]

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.own) + len(self.design)

    def full(self) -> Array:
        """[size, columns], where there is one point in each column."""
        return jnp.concatenate([self.own, self.by_predictor[None] * self.design])


def gram(vectors: Array, weights: Array) -> Array:
    """The sum of weights * v v' over vectors [k, ...]."""
    flat = vectors.reshape(len(vectors), -1)
    return jnp.einsum("in,jn->ij", flat * weights.reshape(1, -1), flat)


def compact(parts: Sequence[Gradient]) -> Array:
    """All the own derivatives, and then those by each predictor that has covariates."""
    return jnp.concatenate(
        [p.own for p in parts] + [p.by_predictor[None] for p in parts if len(p.design)]
    )


def widen(rows: Array, parts: Sequence[Gradient], designs: Sequence[Array]) -> Array:
    """From the layout of `compact`, [k, columns], to that of the parameters, for `designs`."""
    if not any(map(len, designs)):
        return rows
    *owns, predictors = jnp.split(rows, np.cumsum([len(p.own) for p in parts]))
    remaining = iter(predictors)
    return jnp.concatenate(
        [
            Gradient(own, next(remaining), design).full() if len(design) else own
            for own, design in zip(owns, designs, strict=True)
        ]
    )


def outer_sum(parts: Sequence[Gradient], weights: Array) -> Array:
    """The sum over points of weights * g g', where g is the `parts` end to end."""
    own = jnp.concatenate([p.own for p in parts])
    corner = gram(own, weights)
    if not (varying := [p for p in parts if len(p.design)]):
        return corner

    def over_nodes(values: Array) -> Array:
        return values.reshape(len(values), -1, values.shape[-1]).sum(axis=1)

    predictors = jnp.stack([p.by_predictor for p in varying])
    designs = jnp.concatenate([p.design for p in varying])
    owner = np.repeat(np.arange(len(varying)), [len(p.design) for p in varying])
    columns = []
    for p in varying:
        weighted = (weights * p.by_predictor)[None]
        left = jnp.concatenate(
            [over_nodes(own * weighted), over_nodes(predictors * weighted)[owner] * designs]
        )
        columns.append(left @ p.design.T)
    right = jnp.concatenate(columns, axis=1)
    total = jnp.concatenate([jnp.concatenate([corner, right[: len(own)].T]), right], axis=1)

    # The parameters run own, coefficients, own, ...; here all the own ones came first.
    is_coefficient = np.concatenate([np.arange(p.size) >= len(p.own) for p in parts])
    place = np.argsort(np.argsort(is_coefficient, kind="stable"))
    return total[place][:, place]
