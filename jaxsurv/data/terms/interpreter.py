"""The value of a computed term, found by walking its tree. Nothing is handed to Python to run.

Each kind of node, each function and each attribute is one that `transforms` lists, or an error.
"""

import ast
import dataclasses
import functools
import re
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.data.terms import computing, transforms
from jaxsurv.data.terms.syntax import MODULES, Syntax, dotted
from jaxsurv.errors import DataError

# What computing a term may raise, for a mistake in it.
FAILURES = (
    *(ArithmeticError, AttributeError, LookupError, MemoryError, NameError, RuntimeError),
    *(AssertionError, TypeError, ValueError),  # pandas asserts the types of some operands
)


class NotFrozenError(DataError):
    """New rows would decide a summary or a transform that should be the fit's."""


@dataclasses.dataclass
class Learned:
    """What a formula takes from the rows of the fit, by the text of the call that takes it."""

    transforms: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    summaries: dict[str, Any] = dataclasses.field(default_factory=dict)
    across_rows: bool = False  # whether a row's value depends on the others', as a rank does
    complete: bool = False  # whether the fit is over, so that nothing may be added


class Interpreter:
    """Of one term, on some rows."""

    def __init__(
        self,
        term: str,
        column: Callable[[str], Any],
        learned: Learned | None = None,
        xp: ModuleType = np,
        verbatim: bool = False,
    ) -> None:
        """A term is `verbatim` if it was fitted as plain Python, where True + True is True."""
        self.syntax, self.xp, self._verbatim = Syntax.of(term), xp, verbatim
        self.tree = self.syntax.tree if verbatim else computing.rewritten(self.syntax)
        self._columns = {key: column(name) for key, name in self.syntax.columns.items()}
        self._rows = next((np.shape(each) for each in self._columns.values()), None)
        self._learned, self._in_options = learned or Learned(), False

    def value(self, node: ast.expr) -> Any:
        """Of the whole `tree`, or of a part."""
        match node:
            case ast.Constant(None | int() | float() | str() as constant):
                return computing.bounded(constant)
            case ast.Name(name) if name in self._columns:
                return self._columns[name]
            case ast.Name(name) if name in transforms.TYPES:
                return transforms.TYPES[name]
            case ast.Name() | ast.Attribute() if _is_global(node):
                return self._global(node)
            case ast.Attribute(owner, name) if name in transforms.ATTRIBUTES:
                self._learned.across_rows |= name == "codes" and not dotted(owner)
                return getattr(self.value(owner), name)
            case ast.List(parts) | ast.Tuple(parts) | ast.Set(parts):
                values = computing.flat_enough([self.value(part) for part in parts])
                return tuple(values) if isinstance(node, ast.Tuple) else values
            case ast.Dict(keys, parts) if all(keys):
                pairs = zip(filter(None, keys), parts, strict=True)
                return {self.value(key): self.value(part) for key, part in pairs}
            case ast.UnaryOp(ast.Invert(), operand):
                return ~computing.as_condition(self.value(operand))
            case ast.UnaryOp(sign, operand) if type(sign) in transforms.SIGNS:
                return transforms.SIGNS[type(sign)](self.value(operand))
            case ast.BinOp(left, sign, right) if type(sign) in transforms.OPERATORS:
                return computing.arithmetic(sign, self.value(left), self.value(right))
            case ast.Compare(left, [test], [right]) if type(test) in transforms.COMPARISONS:
                return transforms.COMPARISONS[type(test)](self.value(left), self.value(right))
            case ast.IfExp(test, yes, no):
                return self.value(yes if self.value(test) else no)
            case ast.Slice(lower, upper, step):
                return slice(*(part and self.value(part) for part in (lower, upper, step)))
            case ast.Subscript():
                return self._frozen(node, self._element)
            case ast.Call() if transforms.called(node) in transforms.SUMMARIES:
                return self._frozen(node, self._summary)
            case ast.Call():
                return self._call(node)
        raise self._unlisted(node)

    def _unlisted(self, node: ast.expr) -> NameError:
        return NameError(
            f"{self.syntax.text(node)!r} is not allowed in a formula; compute the term as a column "
            "of the data"
        )

    def _global(self, node: ast.expr) -> Any:
        if (found := computing.named(dotted(node), self.xp, self._verbatim)) is None:
            raise self._unlisted(node)
        return found

    def _call(self, node: ast.Call) -> Any:
        if (name := dotted(node.func)) in transforms.STATEFUL:
            return self._transform(name, node)
        function, arguments, options = self._bound(node)
        first: Any = (
            getattr(function, "__self__", None) if not _is_global(node.func) else arguments[:1]
        )
        if transforms.called(node) in transforms.ACROSS_ROWS:
            self._learned.across_rows |= self._has_rows(first)
        elif transforms.called(node) == "isin":
            self._learned.across_rows |= self._has_rows(arguments[-1:])
        elif transforms.called(node) == "astype" and getattr(first, "hasnans", False):
            return first.dropna().astype(*arguments, **options).reindex(first.index)
        return function(*arguments, **options)

    def _bound(self, node: ast.Call) -> tuple[Any, list[Any], dict[str, Any]]:
        """The function or method, and its arguments."""
        name = transforms.called(node)
        if _is_global(node.func):
            function = self._global(node.func)
        elif isinstance(node.func, ast.Attribute) and name in transforms.ALL_METHODS:
            function = getattr(self.value(node.func.value), name)
        else:
            raise self._unlisted(node.func)
        if transforms.writes(node) or transforms.calls_by_name(node):
            raise self._unlisted(node)
        options = {str(each.arg): self.value(each.value) for each in node.keywords}
        return function, [self.value(each) for each in node.args], options

    def _transform(self, name: str, node: ast.Call) -> Any:
        """One of formulaic's, which keeps its centre or its knots in a dict."""
        states, key = self._learned.transforms, self._key(node)
        if key not in states and self._learned.complete:
            raise NotFrozenError
        if not node.args or transforms.writes(node):
            raise self._unlisted(node)
        data, outer, self._in_options = self.value(node.args[0]), self._in_options, True
        settings = [self.value(each) for each in node.args[1:]]
        options = {str(each.arg): self.value(each.value) for each in node.keywords}
        self._in_options, state = outer, states.setdefault(key, {})
        if name in transforms.BASES:
            computing.refuse_wide_basis(name, data, settings, options | state)
        return self._global(node.func)(data, *settings, **options, _state=state)

    def _key(self, node: ast.Call) -> str:
        if not self._verbatim:
            return ast.unparse(node)
        text = self.syntax.text(node)
        alike = (key for key in self._learned.transforms if _unquoted(key) == _unquoted(text))
        return next(alike, text)

    def _frozen(self, node: Any, compute: Callable[[Any], tuple[Any, bool]]) -> Any:
        """The fit's value, if `compute` finds that the node is a summary of the rows."""
        learned, key = self._learned, ast.unparse(node)
        if key in learned.summaries:
            return learned.summaries[key]
        across_rows, (value, is_summary) = learned.across_rows, compute(node)
        if is_summary and self.syntax.within(node):
            learned.across_rows = across_rows
            if not learned.complete:
                learned.summaries[key] = value
            elif not self._in_options:  # there the transform's own state takes its place
                raise NotFrozenError
        return value

    def _summary(self, node: ast.Call) -> tuple[Any, bool]:
        """Missing values are left out. Along a list of columns, it gives a value for each row."""
        function, arguments, options = self._bound(node)
        data: Any = function.__self__ if not _is_global(node.func) else next(iter(arguments), None)
        if _is_global(node.func) and self.xp is np and self._has_rows([data]):
            arguments[0] = data[~pd.isna(data)] if np.ndim(data) == 1 else data
        value = function(*arguments, **options)
        table = isinstance(data, list | tuple) or getattr(data, "ndim", 0) == 2
        return value, not (table and np.shape(value) == self._rows)

    def _element(self, node: ast.Subscript) -> tuple[Any, bool]:
        whole, index = self.value(node.value), self.value(node.slice)
        if self.syntax.within(node.value) and not isinstance(index, tuple):
            self._learned.across_rows |= self._has_rows(whole)
        return (value := whole[index]), np.isscalar(value)

    def _has_rows(self, values: Any) -> bool:
        """Whether it is a column, or a list that holds one."""
        parts = values if isinstance(values, list) else [values]
        return any(getattr(part, "shape", ())[:1] == self._rows for part in parts)


def _is_global(node: ast.expr) -> bool:
    """Whether it is a plain name such as log, or one of a module such as np.log."""
    return isinstance(node, ast.Name) or dotted(node).partition(".")[0] in MODULES


@functools.lru_cache(maxsize=256)
def _unquoted(call: str) -> str:
    """Version 1 keeps a transform's state under a text that has _ for each sign in a name."""
    syntax = Syntax.of(call)
    plain: Mapping[str, str] = {k: re.sub(r"\W", "_", x) for k, x in syntax.columns.items()}
    return re.sub(r"\w+", lambda x: plain.get(x[0], x[0]).lstrip("_"), ast.unparse(syntax.tree))
