"""A thread for each core, and NumPy's linear algebra kept to one while a fit runs."""

import collections
import contextlib
import contextvars
import functools
import itertools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from jaxsurv.numerics.arrays import Ints, in_float64, pad
from jaxsurv.numerics.devices import cores, devices
from jaxsurv.process import inherited_jax

_LOCK = threading.RLock()
_LIMITS = contextlib.ExitStack()
_SERIAL = contextvars.ContextVar("serial", default=False)
_users = 0

S = TypeVar("S")
T = TypeVar("T")
# A mapper(function, tasks) yields the results in order, wherever it computes them.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


@functools.cache
def _controller(with_scipy: bool) -> ThreadpoolController:
    """It sees the libraries that are loaded, and SciPy brings one of its own."""
    return ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The matrices here are small, and BLAS threads that wait for work take the cores from JAX.

    On a busy machine they made a fit ten times slower. Only the thread that set the limit can lift
    it again, so one thread holds it at a time, and calls that overlap in others leave it alone.
    """
    global _users
    if not _LOCK.acquire(blocking=False):
        yield
        return
    try:
        _users += 1
        if _users == 1:
            controller = _controller("scipy.linalg" in sys.modules)
            _LIMITS.enter_context(controller.limit(limits=1, user_api="blas"))
        yield
    finally:
        _users -= 1
        if not _users:
            _LIMITS.close()
        _LOCK.release()


def workers() -> int:
    """How many tasks to keep running: one for each core or device."""
    # A thread that JAX leaves waiting after a fork would keep its process from ending.
    return 1 if inherited_jax() else max(cores(), len(devices()))


@functools.cache
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    """This process's threads; those of a parent do not survive a fork."""
    return ThreadPoolExecutor(size, thread_name_prefix="jaxsurv")


@contextlib.contextmanager
def serially() -> Iterator[None]:
    """Keep this thread's work to itself, while the others are taken."""
    token = _SERIAL.set(True)
    try:
        yield
    finally:
        _SERIAL.reset(token)


def parallel_map(function: Callable[[S], T], tasks: Iterable[S]) -> Iterator[T]:
    """Run tasks on all cores, in 64-bit mode, and yield results in order."""
    if len(tasks := list(tasks)) == 1 or _SERIAL.get() or (size := workers()) == 1:
        return map(in_float64(function), tasks)
    return _pool(os.getpid(), size).map(_as_here(function), tasks)


def pipelined(function: Callable[[S], T], tasks: Iterable[S]) -> Iterator[T]:
    """The same, with the tasks made in this thread, only a few ahead of their results."""
    if _SERIAL.get() or (size := workers()) == 1:
        yield from map(in_float64(function), tasks)
        return
    futures = (_pool(os.getpid(), size).submit(_as_here(function), task) for task in tasks)
    waiting = collections.deque(itertools.islice(futures, 4 * size))
    try:
        while waiting:
            found = waiting.popleft().result()
            waiting.extend(itertools.islice(futures, 1))
            yield found
    finally:
        for each in waiting:
            each.cancel()


def _as_here(function: Callable[[S], T]) -> Callable[[S], T]:
    """For another thread, which does not inherit JAX's settings."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]

    def elsewhere(task: S) -> T:
        with jax.enable_x64(True), jax.default_device(device), serially():
            return function(task)

    return elsewhere


def in_chunks(function: Callable[[Ints], T], count: int, width: int) -> list[T]:
    """Call `function` on the positions up to `count`, in chunks that are padded to one width."""
    chunks = (pad(np.arange(k, min(k + width, count)), width) for k in range(0, count, width))
    return list(parallel_map(function, chunks))
