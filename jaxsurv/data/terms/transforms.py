"""What a formula may compute when it comes from a command line or a file, or stands for a column.

formulaic evaluates a term as Python. A term passes here only if it is arithmetic on columns and
constants, and calls nothing but what is listed.
"""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any

from jaxsurv.data.terms.syntax import Syntax, dotted
from jaxsurv.errors import DataError

MOST_TERMS = 1000

TRANSFORMS = ("C", "I", "Q", "bs", "cc", "cr", "cs", "center", "poly", "scale", "standardize")
# With or without "np." before them.
FUNCTIONS = (
    *("abs", "ceil", "clip", "cos", "exp", "exp2", "expm1", "floor", "isin", "log", "log10"),
    *("log1p", "log2", "maximum", "minimum", "power", "round", "sign", "sin", "sqrt", "square"),
    *("cbrt", "logical_and", "logical_not", "logical_or", "tanh", "where"),
    *("max", "mean", "median", "min", "std"),
)
METHODS = (
    *("abs", "astype", "between", "clip", "isin", "round", "eq", "ge", "gt", "le", "lt", "ne"),
    *("max", "mean", "median", "min", "quantile", "std"),
)
CONTRASTS = (
    *("contr.treatment", "contr.SAS", "contr.sum", "contr.helmert", "contr.diff", "contr.poly"),
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
)

# R's names for some of them.
ALIASES = {"factor": "C", "ifelse": "where", "pmax": "maximum", "pmin": "minimum"}

_CALLABLE = {
    *ALIASES,
    *TRANSFORMS,
    *FUNCTIONS,
    *CONTRASTS,
    "exp10",
    *(f"np.{name}" for name in FUNCTIONS),
}
_CONSTANTS = {*CONTRASTS, "np.pi", "np.e", "np.inf"}
_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul},
    **{ast.Div: operator.truediv, ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod},
    **{ast.Pow: operator.pow, ast.BitAnd: min, ast.BitOr: max},
}
_TYPES = ("int", "float")


def columns_of(term: str) -> set[str]:
    """The columns that a term reads."""
    return set(Syntax.of(term).columns.values())


def compared(term: str) -> list[tuple[str, Any]]:
    """Each column that the term compares with a constant, and that constant."""
    (tree, columns), found = Syntax.of(term), []
    for node in ast.walk(tree):
        match node:
            case ast.Compare(left, _, [right]):
                sides = [left, right]
            case ast.Call(ast.Attribute(ast.Name(owner) as left, "isin" | "eq" | "ne"), [*rest]):
                sides = rest if owner == "np" else [left, *rest]
            case ast.Call(ast.Name("isin"), [*sides]):
                pass
            case _:
                continue
        parts = [part for side in sides for part in getattr(side, "elts", [side])]
        constants = [part.value for part in parts if isinstance(part, ast.Constant)]
        found += [
            (columns[dotted(x)], value)
            for x in parts
            if dotted(x) in columns
            for value in constants
        ]
    return found


def widest(term: str) -> float:
    """The most columns that a spline or polynomial in the term asks for outright."""
    sizes = [1.0]
    for name, call in Syntax.of(term).calls():
        if name in ("bs", "cc", "cr", "cs", "poly"):
            named = [each.value for each in call.keywords if each.arg in ("df", "degree")]
            sizes += [_value(size) or 1 for size in [*call.args[1:2], *named]]
    return max(sizes)


def refuse_unlisted(term: str, where: str = "the formula of a command or a saved model") -> None:
    """Raise unless the term keeps to the list."""
    syntax = Syntax.of(term)
    hidden = next((name for name in syntax.columns.values() if re.search(r"(^|\.)__", name)), None)
    if (part := _unlisted(syntax.tree)) is not None or hidden:
        raise DataError(
            f"{syntax.text(part) if part else hidden!r} is not allowed in {where}. "
            f"Use arithmetic, comparisons and {', '.join([*TRANSFORMS, *FUNCTIONS])}; or compute "
            "the term as a column of the data."
        )


def _unlisted(node: ast.expr) -> ast.expr | None:
    """The first part that is not allowed."""
    match node:
        case ast.Name() | ast.Constant():
            return None
        case ast.Attribute() if dotted(node) in _CONSTANTS:
            return None
        case ast.List(parts) | ast.Tuple(parts):
            pass
        case ast.UnaryOp(_, operand):
            parts = [operand]
        case ast.Compare(left, _, others):
            parts = [left, *others]
        # A repeated text or list, or a tower of powers, would fill the memory.
        case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC and _is_number(node):
            parts = [left, right]
        case ast.Call(function, arguments, keywords):
            parts = [*arguments, *(keyword.value for keyword in keywords)]
            if any((keyword.arg or "_").startswith(("_", "out")) for keyword in keywords):
                return node
            if dotted(function) not in _CALLABLE:
                if not _is_method(function, parts):
                    return function
                parts.append(function.value)  # type: ignore[attr-defined]
        case _:
            return node
    return next(filter(None, map(_unlisted, parts)), None)


def _is_method(function: ast.expr, arguments: list[ast.expr]) -> bool:
    if not isinstance(function, ast.Attribute) or dotted(function.value) in ("np", "contr"):
        return False
    if function.attr == "astype":
        return all(ast.unparse(each).strip("'") in _TYPES for each in arguments)
    return function.attr in METHODS


def _is_number(node: ast.expr) -> bool:
    """False for arithmetic on a text or a list, or on constants that overflow."""
    if isinstance(node, ast.BinOp):
        return _is_number(node.left) and _is_number(node.right) and abs(_value(node) or 0) < 1e300
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int | float)
    return not isinstance(node, ast.List | ast.Tuple)


def _value(node: ast.expr) -> float | None:
    """That of arithmetic on numbers alone."""
    try:
        match node:
            case ast.Constant(int(value) | float(value)):
                return float(value)
            case ast.UnaryOp(op, operand) if (inner := _value(operand)) is not None:
                return -inner if isinstance(op, ast.USub) else inner
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                a, b = _value(left), _value(right)
                return None if a is None or b is None else float(_ARITHMETIC[type(op)](a, b))
    except (ArithmeticError, TypeError):
        return float("inf")
    return None
