"""The closed lists of what a term may name.

The short ones are for a formula from a command line or a file, and for an expression that stands
for a column: `refuse_unlisted` holds those to them. A formula in a program may use the long ones.
"""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxsurv.data.terms.syntax import Syntax, dotted
from jaxsurv.errors import DataError

MOST_TERMS = 1000

TRANSFORMS = ("C", "I", "Q", "bs", "cc", "cr", "cs", "center", "poly", "scale", "standardize")
# With or without "np." before them.
FUNCTIONS = (
    *("abs", "ceil", "clip", "cos", "exp", "exp2", "expm1", "floor", "isin", "log", "log10"),
    *("log1p", "log2", "maximum", "minimum", "power", "round", "sign", "sin", "sqrt", "square"),
    *("cbrt", "logical_and", "logical_not", "logical_or", "tanh", "where", "isnan"),
    *("max", "mean", "median", "min", "std"),
)
METHODS = (
    *("abs", "astype", "between", "clip", "isin", "round", "eq", "ge", "gt", "le", "lt", "ne"),
    *("max", "mean", "median", "min", "quantile", "std", "fillna", "isna", "notna"),
)
CONTRASTS = (
    *("contr.treatment", "contr.SAS", "contr.sum", "contr.helmert", "contr.diff", "contr.poly"),
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
)

# R's names for some of them.
ALIASES = {"factor": "C", "ifelse": "where", "pmax": "maximum", "pmin": "minimum"}

KEYWORDS = (
    *("df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound", "extrapolation"),
    *("constraints", "cyclic", "raw", "center", "scale", "rescale", "ddof", "contrasts", "levels"),
    *("spans_intercept", "base", "reference", "reverse", "backward", "scores", "data", "axis"),
    *("lower", "upper", "min", "max", "a_min", "a_max", "decimals", "left", "right", "inclusive"),
    *("values", "test_elements", "invert", "other", "value", "q", "interpolation", "skipna"),
)
# Version 2 of saved models lacks these.
SINCE_VERSION_3 = ("isnan", "fillna", "isna", "notna")

BASES = ("bs", "cc", "cr", "cs", "poly")
STATEFUL = (*BASES, "center", "scale", "standardize")
# Functions and methods that take many rows to a number, or to a few. Those of the fit are kept.
SUMMARIES = (
    *("max", "mean", "median", "min", "quantile", "std", "var", "sum", "prod", "percentile"),
    *("nanmax", "nanmean", "nanmedian", "nanmin", "nanquantile", "nanpercentile", "nanstd"),
    *("nanvar", "nansum", "amax", "amin", "average", "ptp", "any", "all", "count", "len", "mode"),
    *("unique", "nunique", "sem", "skew", "value_counts", "corr", "cov", "reduce"),
)
# Those that give a row a value which depends on the other rows, so that new rows can have none.
ACROSS_ROWS = (
    *("rank", "cumsum", "cumprod", "cummax", "cummin", "diff", "shift", "lag", "groupby", "roll"),
    *("sort", "argsort", "sorted", "duplicated", "ffill", "bfill", "pct_change", "rolling"),
)
ALL_METHODS = {
    *(*METHODS, *SUMMARIES, *ACROSS_ROWS, "isnull", "notnull", "where", "mask", "map", "replace"),
    *("add", "sub", "mul", "div", "truediv", "floordiv", "mod", "pow", "rsub", "rdiv", "dot"),
    *("subtract", "multiply", "divide", "to_numpy", "tolist", "to_list", "copy", "item", "apply"),
    *("transform", "cumcount", "first", "last", "reshape", "ravel", "flatten", "squeeze"),
    *("contains", "startswith", "endswith", "lower", "upper", "title", "strip", "slice", "get"),
    *("match", "fullmatch", "split", "rename_categories", "reorder_categories", "set_categories"),
}
ATTRIBUTES = ("values", "array", "iloc", "loc", "cat", "str", "codes", "categories", "T")
OF_NUMPY = {
    *(*FUNCTIONS, *filter(np.__all__.__contains__, (*SUMMARIES, *ACROSS_ROWS))),
    *("add", "subtract", "multiply", "divide", "true_divide", "floor_divide", "mod", "remainder"),
    *("fmod", "negative", "positive", "reciprocal", "absolute", "fabs", "float_power", "pow"),
    *("tan", "sinh", "cosh", "arcsin", "arccos", "arctan", "arctan2", "arcsinh", "arccosh"),
    *("arctanh", "asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh", "hypot", "sinc"),
    *("deg2rad", "rad2deg", "radians", "degrees", "logaddexp", "logaddexp2", "heaviside", "fmax"),
    *("fmin", "rint", "trunc", "fix", "around", "copysign", "signbit", "isfinite", "isinf"),
    *("isclose", "nan_to_num", "equal", "not_equal", "greater", "greater_equal", "less"),
    *("less_equal", "logical_xor", "bitwise_and", "bitwise_or", "bitwise_xor", "bitwise_not"),
    *("invert", "select", "choose", "digitize", "searchsorted", "interp", "polyval", "dot"),
    *("array", "asarray", "stack", "vstack", "column_stack", "linspace", "arange", "ones_like"),
    *("zeros_like", "full_like", "pi", "e", "inf", "nan", "float64", "float32", "int64", "int32"),
    *("int8", "bool_"),
}
OF_FORMULAIC = {*STATEFUL, *CONTRASTS, "C", "contr.custom", "hashed", "lag"}
TYPES = {each.__name__: each for each in (int, float, str, bool)}

_Operations = dict[type, Callable[..., Any]]
_ARITHMETIC: _Operations = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul},
    **{ast.Div: operator.truediv, ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod},
    **{ast.Pow: operator.pow, ast.BitAnd: operator.and_, ast.BitOr: operator.or_},
}
OPERATORS: _Operations = _ARITHMETIC | {ast.BitXor: operator.xor, ast.MatMult: operator.matmul}
SIGNS: _Operations = {ast.USub: operator.neg, ast.UAdd: operator.pos, ast.Invert: operator.invert}
COMPARISONS: _Operations = {
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt},
    **{ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
}

_CALLABLE = {
    *(*ALIASES, *TRANSFORMS, *FUNCTIONS, *CONTRASTS, "exp10"),
    *(f"np.{name}" for name in FUNCTIONS),
}
_CONSTANTS = {*CONTRASTS, "np.pi", "np.e", "np.inf"}
# After this many arguments, NumPy takes a type or the place of the result.
_MOST_ARGUMENTS = {"clip": 3, **dict.fromkeys(("round", "max", "mean", "median", "min", "std"), 2)}


def called(call: ast.Call) -> str:
    """The last name of its function: log for np.log(x), and clip for x.clip(0)."""
    return getattr(call.func, "attr", dotted(call.func))


def along_columns(call: ast.Call) -> bool:
    """Whether a summary is of each row's own values, as np.max([a, b], axis=0) is."""
    several = any(
        isinstance(node, ast.List | ast.Tuple)
        for x in [call.func, *call.args[:1]]
        for node in ast.walk(x)
    )
    has_axis = any(each.arg == "axis" for each in call.keywords) or len(call.args) > 1
    return (
        several
        and (has_axis or called(call) in ("reduce", "sum"))
        and "quantile" not in called(call)
    )


def writes(call: ast.Call) -> bool:
    """Whether it might write to one of its arguments, or to the state of a transform."""
    names = [each.arg or "_" for each in call.keywords]
    if any(name.startswith(("_", "out", "inplace", "overwrite")) for name in names):
        return True
    if dotted(call.func) in ("max", "min"):
        return False
    is_method = dotted(call.func).removeprefix("np.") != called(call)
    return len(call.args) + is_method > _MOST_ARGUMENTS.get(called(call), len(call.args) + 1)


def calls_by_name(call: ast.Call) -> bool:
    """Whether it might have pandas call a method that is not listed, as x.apply("to_csv") would."""
    if called(call) not in ("apply", "transform"):
        return False
    first = next(iter(call.args), call)
    listed = isinstance(first, ast.Constant) and first.value in (*SUMMARIES, *ACROSS_ROWS, "first")
    return not listed and not dotted(first).startswith("np.")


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
        if name in BASES:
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
        case ast.Name() | ast.Constant(None | int() | float() | str()):
            return None
        case ast.Attribute() if dotted(node) in _CONSTANTS:
            return None
        case ast.List(parts) | ast.Tuple(parts):
            pass
        case ast.UnaryOp(sign, operand) if type(sign) in SIGNS:
            parts = [operand]
        case ast.Compare(left, [test], [right]) if type(test) in COMPARISONS:
            parts = [left, right]
        # A repeated text or list, or a tower of powers, would fill the memory.
        case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC and _is_number(node):
            parts = [left, right]
        case ast.Call(function, arguments, keywords):
            parts = [*arguments, *(keyword.value for keyword in keywords)]
            allowed = (*KEYWORDS, *["dtype"] * (called(node) == "astype"))
            if writes(node) or any(keyword.arg not in allowed for keyword in keywords):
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
        return all(ast.unparse(each).strip("'") in ("int", "float") for each in arguments)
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
            case ast.BinOp(_, ast.BitAnd() | ast.BitOr()):
                return None
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                a, b = _value(left), _value(right)
                return None if a is None or b is None else float(_ARITHMETIC[type(op)](a, b))
    except (ArithmeticError, TypeError):
        return float("inf")
    return None
