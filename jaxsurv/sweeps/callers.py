"""The user's functions: what each asks for, and what else it may depend on."""

import contextlib
import functools
import hashlib
import inspect
import pickle
import random
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.errors import DataError
from jaxsurv.sweeps.settings import Setting

_BY_NAME = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
_GENERATORS = np.random.Generator, np.random.RandomState, random.Random


class Caller(NamedTuple):
    """A user's function, with the names that it asks for."""

    function: Callable[..., Any]
    names: tuple[str, ...]

    @classmethod
    def of(cls, function: Any, what: str, leading: int, offered: Iterable[str]) -> "Caller":
        """Its first `leading` arguments are passed by position, and the others by name."""
        if not callable(function):
            raise DataError(f"{what} must be a function; got {function!r}.")
        bound = function.keywords if isinstance(function, functools.partial) else {}
        signature, offered = inspect.signature(function), [k for k in offered if k not in bound]
        rest = list(signature.parameters.values())[leading:]
        names = [p.name for p in rest if p.kind in _BY_NAME and p.name in offered]
        if any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
            names += [name for name in offered if name not in (*signature.parameters, "key")]
        try:
            signature.bind(*range(leading), **dict.fromkeys(names))
        except TypeError as error:
            raise DataError(
                f"{what} cannot be called: {error}. It may ask for any of {offered} by name."
            ) from None
        return cls(function, tuple(names))

    def own(self, setting: Setting) -> Setting:
        """The part of a setting that it asks for."""
        return {name: setting[name] for name in self.names if name in setting}

    def stray_state(self) -> bytes:
        """That of the random generators which it could draw from in place of its key."""
        function, seen = self.function, []
        while isinstance(function, functools.partial):
            seen += [*function.args, *function.keywords.values()]
            function = function.func
        if inspect.isfunction(function):
            # A variable of an enclosing function may not be set yet.
            with contextlib.suppress(ValueError):
                variables = inspect.getclosurevars(function)
                seen += [*variables.nonlocals.values(), *variables.globals.values()]
        own = [each for each in seen if type(each) in _GENERATORS]
        return pickle.dumps((own, random.getstate(), np.random.get_state()))  # noqa: NPY002

    def digest(self) -> str:
        """Of its own source, where that can be had; not of what it calls."""
        function = self.function
        while isinstance(function, functools.partial):
            function = function.func
        try:
            return hashlib.sha256(inspect.getsource(function).encode()).hexdigest()[:16]
        except (OSError, TypeError):
            return ""
