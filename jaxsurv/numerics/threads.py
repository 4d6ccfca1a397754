"""Keeping NumPy's linear algebra to one thread while a fit runs."""

import contextlib
import functools
import sys
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()
_LIMITS = contextlib.ExitStack()
_users = 0


@functools.cache
def _controller(with_scipy: bool) -> ThreadpoolController:
    """It sees the libraries that are loaded, and SciPy brings one of its own."""
    return ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The matrices here are small, and BLAS threads that wait for work take the cores from JAX.

    On a busy machine they made a fit ten times slower. The setting is the process's, so it is
    restored when the last of any overlapping calls ends.
    """
    global _users
    with _LOCK:
        if not _users:
            controller = _controller("scipy.linalg" in sys.modules)
            _LIMITS.enter_context(controller.limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _LOCK:
            _users -= 1
            if not _users:
                _LIMITS.close()
