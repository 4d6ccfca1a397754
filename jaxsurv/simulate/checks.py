"""Checks of the simulators' arguments, whose values under `jit` are not known yet."""

from typing import Any

import jax.numpy as jnp

from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Array, as_floats, is_traced
from jaxsurv.numerics.maximise.newton import Status
from jaxsurv.numerics.verdicts import announce


def for_each(value: Any, n: int, name: str) -> Array:
    """[n], from one number or one for each subject."""
    array = as_floats(value, name)
    if array.shape not in ((), (n,)):
        raise DataError(f"{name} must be one number or {n}; its shape is {array.shape}.")
    return jnp.broadcast_to(array, (n,))


def column(value: Any, name: str) -> Array:
    """One number for each subject."""
    array = as_floats(value, name)
    if array.ndim != 1:
        raise DataError(f"{name} must hold a number for each subject; its shape is {array.shape}.")
    return array


def unless(sound: Array, values: Array, problem: str) -> Array:
    """The values. Where they are not `sound` it is an error, or in a batch they are NaN."""
    if not is_traced(sound) and not bool(sound.all()):
        raise DataError(problem)
    announce(jnp.where(sound.all(), int(Status.CONVERGED), int(Status.INVALID)))
    return jnp.where(sound, values, jnp.nan)
