"""A watch on Python's `eval` and `exec`."""

import builtins
import contextlib
import sys
from unittest import mock


@contextlib.contextmanager
def evaluations():
    """The list of what jaxsurv, or a library that it gives a formula's parts to, has evaluated."""
    seen = []

    def watched(function):
        def call(code, *namespaces):
            caller = sys._getframe(1)
            if caller.f_globals["__name__"].startswith(("jaxsurv", "formulaic", "pandas", "numpy")):
                seen.append(code)
            return function(code, *(namespaces or (caller.f_globals, caller.f_locals)))

        return call

    with mock.patch.multiple(builtins, eval=watched(eval), exec=watched(exec)):
        yield seen
