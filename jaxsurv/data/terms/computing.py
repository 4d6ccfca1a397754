"""The value of a computed term. A condition counts as 0 or 1, and no argument is written to."""

import ast
import functools
from types import ModuleType
from typing import Any

import numpy as np

from jaxsurv.data.terms.syntax import Syntax, dotted
from jaxsurv.data.terms.transforms import ALIASES, FUNCTIONS

# These take any number of columns, as R's pmax does.
_OF_MANY = ("maximum", "minimum", "fmax", "fmin", "logical_and", "logical_or")
_OF_CONDITIONS = ("logical_", "bitwise_", "invert")


class Functions:
    """NumPy's, or JAX's."""

    def __init__(self, xp: ModuleType = np) -> None:
        self._xp = xp

    def __getattr__(self, name: str) -> Any:
        function = getattr(self._xp, name)
        return _Elementwise(name, function) if isinstance(getattr(np, name), np.ufunc) else function


class _Elementwise:
    """A ufunc. As it is, it would take a further argument for the place of its result."""

    def __init__(self, name: str, function: Any) -> None:
        self._name, self._function = name, function

    def __getattr__(self, name: str) -> Any:
        return getattr(self._function, name)

    def __call__(self, *columns: Any, **options: Any) -> Any:
        name, function, count = self._name, self._function, getattr(np, self._name).nin
        if not name.startswith(_OF_CONDITIONS) and name not in _OF_MANY:
            columns = tuple(map(_counted, columns))
        if name in _OF_MANY and len(columns) > 2:
            return functools.reduce(function, columns)
        bases = *columns[1:], *options.values()
        if name == "log" and len(bases) == 1 and set(options) <= {"base"}:
            return function(columns[0]) / function(bases[0])
        if len(columns) != count or "out" in options:
            raise TypeError(f"{name} takes {count} argument{'s' * (count > 1)}")
        return function(*columns, **options)


def functions(xp: ModuleType = np) -> dict[str, Any]:
    """What a term may call besides formulaic's transforms. Its exp10(x) is x to the power 10."""
    own = Functions(xp)
    # Python's own max and min stay: NumPy's would take max(age, 0) for a maximum along axis 0.
    plain = {name: getattr(own, name) for name in FUNCTIONS if name not in ("max", "min")}
    return plain | {"np": own, "exp10": lambda x: own.power(10.0, x), "_counted": _counted}


def runnable(syntax: Syntax) -> str:
    """The code of a term, which reads each column under its `stand_in`."""
    return ast.unparse(_Rewriter().visit(ast.parse(ast.unparse(syntax.tree), mode="eval")))


def _counted(values: Any) -> Any:
    return values.astype(float) if getattr(values, "dtype", None) == np.dtype(bool) else values


class _Rewriter(ast.NodeTransformer):
    def __init__(self) -> None:
        self.seen: dict[str, int] = {}

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        """A sum of conditions would be their logical or. Their product is the same either way."""
        self.generic_visit(node)
        if not isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor | ast.Mult):
            node.left = self._counted(node.left)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub):
            node.operand = self._counted(node.operand)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        if (name := dotted(node.func)) in ALIASES:
            node.func = ast.Name(ALIASES[name], ast.Load())
        # Of two calls that read alike, formulaic keeps the centre or the knots of only one.
        text = ast.unparse(node)
        self.seen[text] = self.seen.get(text, 0) + 1
        if isinstance(node.func, ast.Name) and node.args:
            for _ in range(self.seen[text] - 1):
                node.args[0] = ast.Call(ast.Name("I", ast.Load()), [node.args[0]], [])
        return node

    @staticmethod
    def _counted(node: ast.expr) -> ast.expr:
        return (
            node
            if isinstance(node, ast.Constant)
            else ast.Call(ast.Name("_counted", ast.Load()), [node], [])
        )
