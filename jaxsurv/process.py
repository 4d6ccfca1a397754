"""What JAX does to a whole process: it hangs after a fork, loses Ctrl-C, and runs out of memory."""

import _thread
import contextlib
import contextvars
import os
import re
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

T = TypeVar("T")

# A forked process is stuck once it has used under a millisecond in each of so many seconds running.
_IDLE_SECONDS, _IDLE_USE = 4, 1e-3
# Long enough for a garbage collector's callback to return.
_INTERRUPT_DELAY = 0.01
_STUCK = (
    "JAX cannot compute in a process that was forked after JAX had started, since its threads stay "
    'behind. Make the pool with multiprocessing.get_context("spawn"), or use js.sweep.'
)
_OUT_OF_MEMORY = re.compile(r"RESOURCE_EXHAUSTED|out of memory|bad_alloc", re.IGNORECASE)
_BROKEN = re.compile(
    r"RuntimeError: (INTERNAL|UNAVAILABLE|ABORTED|DEADLINE_EXCEEDED):(?!.*[cC]allback)"
    rf"|can't start new thread|{re.escape(_STUCK)}"
)
_WATCHED = contextvars.ContextVar("watched", default=False)
_inherited = _stuck = False


def guard_process() -> None:
    """Notice forks, and pass on any Ctrl-C that Python would drop. Neither needs JAX loaded."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_note_fork)
    report = sys.unraisablehook

    def pass_on_interrupts(unraisable: Any) -> None:
        # A Ctrl-C is raised in whatever Python runs next. That is often JAX's callback in the
        # garbage collector, from which no exception can leave.
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            with contextlib.suppress(RuntimeError):  # Python is shutting down
                _thread.start_new_thread(_interrupt_soon, ())
                return
        report(unraisable)

    sys.unraisablehook = pass_on_interrupts


def _interrupt_soon() -> None:
    time.sleep(_INTERRUPT_DELAY)
    _thread.interrupt_main()


def _note_fork() -> None:
    global _inherited
    # JAX has no public way to ask whether it has started that does not start it.
    _inherited = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def inherited_jax() -> bool:
    """Whether this process was forked from one in which JAX had started."""
    return _inherited


def unless_stuck(call: Callable[[], T]) -> T:
    """Make a call in such a process, and raise an error if it waits for JAX's lost threads.

    NumPy and the smallest kernels still work there, so the call is tried. A wait within JAX cannot
    be interrupted, so it is tried in a thread that can be left behind.
    """
    global _stuck
    if _WATCHED.get():
        return call()
    if _stuck:
        raise RuntimeError(_STUCK)
    outcome: Future[T] = Future()

    def attempt() -> None:
        _WATCHED.set(True)
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=[attempt], daemon=True).start()
    idle = 0
    while idle < _IDLE_SECONDS:
        used = time.process_time()
        if wait([outcome], timeout=1).done:
            return outcome.result()
        idle = idle + 1 if time.process_time() - used < _IDLE_USE else 0
    _stuck = True
    raise RuntimeError(_STUCK)


def is_out_of_memory(error: str) -> bool:
    """Whether an error's text says so. JAX raises no `MemoryError`."""
    return bool(_OUT_OF_MEMORY.search(error))


def is_fault_of_machine(error: str) -> bool:
    """Whether an error, as in "RuntimeError: ...", tells of the machine and not of the data."""
    return is_out_of_memory(error) or bool(_BROKEN.search(error))
