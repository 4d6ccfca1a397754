"""The functions and the arithmetic of terms. A condition counts as 0 or 1, no argument is written
to, and no text or whole number can grow to fill the memory."""

import ast
import functools
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.data.terms import transforms
from jaxsurv.data.terms.syntax import Syntax, dotted

# These take any number of columns, as R's pmax does.
_OF_MANY = ("maximum", "minimum", "fmax", "fmin", "logical_and", "logical_or")
_OF_CONDITIONS = ("logical_", "bitwise_", "invert")
_OF_TEXT = ("add", "equal", "not_equal", "maximum", "minimum")
# Python's own max and min stay: NumPy's would take max(age, 0) for a maximum along axis 0.
_BUILT_IN = {each.__name__: each for each in (max, min, sum, len, list, sorted, range)}


def named(name: str, xp: ModuleType, verbatim: bool) -> Any:
    """The function or constant of a listed name, NumPy's or JAX's; None for any other name.

    NumPy's functions are left as they are for a term that is `verbatim`.
    """
    own = _BUILT_IN | {"I": _same, "_counted": _counted, "exp10": lambda x: xp.power(10.0, x)}
    own |= transforms.TYPES | {"pow": functools.partial(arithmetic, ast.Pow())}
    if name in own:
        return own[name]
    if name in transforms.OF_FORMULAIC:
        return _of_formulaic(name, xp)
    if name in ("isnan", "np.isnan") and xp is np:
        return pd.isna
    short, _, method = name.removeprefix("np.").partition(".")
    if short not in (transforms.OF_NUMPY if name.startswith("np.") else transforms.FUNCTIONS):
        return None
    found = getattr(xp, short)
    if not isinstance(getattr(np, short), np.ufunc):
        return None if method else found
    if method:
        return found.reduce if method == "reduce" else None
    return functools.partial(_elementwise, short, found, verbatim)


def _of_formulaic(name: str, xp: ModuleType) -> Any:
    from formulaic.transforms import TRANSFORMS

    if xp is not np and name == "C":
        return _same
    if xp is not np:
        raise TypeError(f"arrays have no {name}(); give the term as a column")
    first, _, second = name.partition(".")
    return getattr(TRANSFORMS[first], second) if second else TRANSFORMS[first]


def _elementwise(name: str, function: Any, verbatim: bool, /, *columns: Any, **options: Any) -> Any:
    """A ufunc. As it is, it would take a further argument for the place of its result."""
    if name not in _OF_TEXT:
        columns = tuple(map(_as_numbers, columns))
    if verbatim:
        return function(*columns, **options)
    if not name.startswith(_OF_CONDITIONS) and name not in _OF_MANY:
        columns = tuple(map(_counted, columns))
    if name in _OF_MANY and len(columns) > 2:
        return functools.reduce(function, columns)
    bases, count = (*columns[1:], *options.values()), getattr(np, name).nin
    if name == "log" and len(bases) == 1 and set(options) <= {"base"}:
        return function(columns[0]) / function(bases[0])
    if len(columns) != count:
        raise TypeError(f"{name} takes {count} argument{'s' * (count > 1)}")
    return function(*columns, **options)


def arithmetic(sign: ast.operator, left: Any, right: Any) -> Any:
    """Text may be joined, and lists too, but neither is repeated."""
    if not isinstance(sign, ast.Add):
        left, right = _as_numbers(left), _as_numbers(right)
    if isinstance(sign, ast.BitAnd | ast.BitOr):
        left, right = as_condition(left), as_condition(right)
    if isinstance(sign, ast.Pow) and isinstance(left, int) and isinstance(right, int):
        left = left if abs(right) < 64 else float(left)
    return bounded(transforms.OPERATORS[type(sign)](left, right))


def as_condition(values: Any) -> Any:
    """A column of 0 and 1 as flags, in which a missing value is False."""
    is_column = isinstance(values, pd.Series | np.ndarray) and values.dtype.kind == "f"
    if is_column and (np.isin(values, (0, 1)) | np.isnan(values)).all():
        return values == 1
    return values


def bounded(value: Any) -> Any:
    """A whole number beyond NumPy's as a float."""
    return float(value) if isinstance(value, int) and abs(value) >= 2**63 else value


def flat_enough(parts: list[Any]) -> list[Any]:
    """A list of numbers, or of columns or lists of them. Deeper ones would multiply in size."""
    inner = [each for part in parts if isinstance(part, list | tuple) for each in part]
    if any(getattr(part, "ndim", 0) > 1 for part in parts) or any(map(np.ndim, inner)):
        raise ValueError("its lists are nested too deeply")
    return parts


def refuse_wide_basis(name: str, data: Any, settings: list[Any], options: dict[str, Any]) -> None:
    """Before a spline or polynomial is built that might not fit in memory."""
    if isinstance(data, dict) or np.ndim(data) != 1:
        raise ValueError(f"{name} takes one column")
    counts = [*settings[:1], *settings[2:3] * (name == "bs"), *map(options.get, ("df", "degree"))]
    sizes = [np.size(each) / 2 for each in (*settings, *options.values())]
    if max(*sizes, *(np.max(each or 0) for each in counts)) > transforms.MOST_TERMS:
        raise ValueError(f"{name} makes more columns than the limit of {transforms.MOST_TERMS:,}")


def rewritten(syntax: Syntax) -> ast.expr:
    """The tree that is computed. Saved models keep a transform's state under its text there."""
    return _Rewriter().visit(ast.parse(ast.unparse(syntax.tree), mode="eval")).body


def _same(values: Any) -> Any:
    return values


def _as_numbers(values: Any) -> Any:
    """Python's own objects as NumPy's numbers, and an error for text."""
    values = np.asarray(values) if isinstance(values, str | list | tuple) else values
    dtype = getattr(values, "dtype", None)
    if getattr(dtype, "kind", "") not in ("O", "U") or isinstance(dtype, pd.CategoricalDtype):
        return values
    if pd.api.types.infer_dtype(np.ravel(values)) == "boolean":
        return values.astype(bool)
    try:
        return values.astype(float)
    except ValueError:
        raise TypeError("it does arithmetic on text") from None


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
        if (name := dotted(node.func)) in transforms.ALIASES:
            node.func = ast.Name(transforms.ALIASES[name], ast.Load())
        # In saved models, each of two calls that read alike has a state of its own.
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
