"""A thread for each core, and NumPy's linear algebra kept to one while a fit runs."""

import contextlib
import functools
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

_LOCK = threading.RLock()
_LIMITS = contextlib.ExitStack()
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
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(cores or 1, jax.local_device_count())


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """This process's threads; those of a parent do not survive a fork."""
    return ThreadPoolExecutor(workers(), thread_name_prefix="jaxsurv")


def parallel_map(function: Callable[[S], T], tasks: Iterable[S]) -> Iterator[T]:
    """Run tasks on all cores, in 64-bit mode, and yield results in order. Tasks must not nest."""
    tasks = list(tasks)
    run = map if len(tasks) == 1 or workers() == 1 else _pool(os.getpid()).map
    return run(in_float64(function), tasks)


def in_chunks(function: Callable[[Ints], T], count: int, width: int) -> list[T]:
    """Call `function` on the positions up to `count`, in chunks that are padded to one width."""
    chunks = (pad(np.arange(k, min(k + width, count)), width) for k in range(0, count, width))
    return list(parallel_map(function, chunks))
