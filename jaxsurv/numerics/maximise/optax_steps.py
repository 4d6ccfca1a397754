"""Any optax optimiser on a sum over blocks of rows, whole or one block at a time."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from jaxsurv.numerics.arrays import Array

# A full-batch search has ended when the gradient of the mean loss is this small.
_LEVEL = 1e-9


class Descent(NamedTuple):
    """Where an optimiser stands."""

    params: Any  # a pytree
    state: Any
    done: Array  # a full-batch search that has nothing left to gain


def begin(optimizer: Any, params: Any) -> Descent:
    """The optimiser before its first step."""
    return Descent(params, optimizer.init(params), jnp.zeros((), bool))


def stepper(
    optimizer: Any, loss: Callable[[Any, Any, Any], Array], minibatches: bool
) -> Callable[[Descent, Any, Any, Array], Descent]:
    """A compiled `run(descent, common, blocks, order)`, with a step for each entry of `order`.

    `loss(params, common, block)` is scaled so that its mean over the blocks is the whole loss. A
    minibatch is the block that `order` names, and an entry of -1 is skipped.
    """
    optimizer = optax.with_extra_args_support(optimizer)

    def run(descent: Descent, common: Any, blocks: Any, order: Array) -> Descent:
        def value_at(k: Array, params: Any) -> Array:
            if minibatches:
                return loss(params, common, jax.tree.map(lambda leaf: leaf[k], blocks))
            # Without the checkpoint, reverse mode would keep every block's intermediates.
            one = jax.checkpoint(lambda params, block: loss(params, common, block))
            return jax.lax.map(functools.partial(one, params), blocks).mean()

        def step(now: Descent, k: Array) -> Descent:
            function = functools.partial(value_at, k)
            value, gradient = jax.value_and_grad(function)(now.params)
            updates, state = optimizer.update(
                gradient, now.state, now.params, value=value, grad=gradient, value_fn=function
            )
            level = sum((leaf**2).sum() for leaf in jax.tree.leaves(gradient)) < _LEVEL**2
            return Descent(
                optax.apply_updates(now.params, updates), state, level & (not minibatches)
            )

        def unless_done(now: Descent, k: Array) -> tuple[Descent, None]:
            return jax.lax.cond(now.done | (k < 0), lambda now, _: now, step, now, k), None

        return jax.lax.scan(unless_done, descent, order)[0]

    return jax.jit(run)
