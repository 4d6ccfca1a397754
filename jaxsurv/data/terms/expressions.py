"""An expression that stands where a column is named."""

import ast
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.data.terms.computing import functions, runnable
from jaxsurv.data.terms.spelling import check_term, refuse_unlike
from jaxsurv.data.terms.syntax import Syntax
from jaxsurv.data.terms.transforms import ALIASES, compared, refuse_unlisted
from jaxsurv.errors import DataError

_TESTS = (
    "between",
    "eq",
    "ge",
    "gt",
    "isin",
    "le",
    "lt",
    "ne",
    "logical_and",
    "logical_not",
    "logical_or",
)


def expression_in(text: Any) -> Syntax | None:
    """That of a text which stands where a column is named, if it computes one from columns."""
    try:
        syntax = Syntax.of(text)
    except (SyntaxError, TypeError, ValueError, RecursionError, MemoryError):
        return None
    return syntax if syntax.columns and not isinstance(syntax.tree, ast.Name) else None


def computed(text: str, named: Callable[[str], pd.Series]) -> pd.Series:
    """The column, from those that are `named`. It is missing where it rests on a missing value."""
    given = {name: named(name) for name in _allowed(text).columns.values()}
    plain = {name: _plain(column) for name, column in given.items()}
    for name, value in compared(text):
        refuse_unlike(repr(text), name, plain[name].dropna().unique()[:100].tolist(), value)
    values, tested = evaluate(text, plain.__getitem__)
    column = pd.Series(np.asarray(values), next(iter(given.values())).index, name=text)
    tested |= {name for name, each in plain.items() if each.dtype.kind == "b"}
    if not (absent := np.any([given[name].isna() for name in tested], axis=0)).any():
        return column
    return (column.astype(float) if column.dtype.kind == "b" else column).mask(absent)


def _plain(column: pd.Series) -> pd.Series:
    """As floats, objects or flags, of which a missing one is False."""
    column = column.reset_index(drop=True)
    if column.dtype.kind == "O":
        column = column.astype(object).infer_objects()
    if pd.api.types.infer_dtype(column) == "boolean":
        return pd.Series(column.to_numpy(object, na_value=False).astype(bool))
    if pd.api.types.infer_dtype(column) in (
        "integer",
        "floating",
        "mixed-integer-float",
        "integer-na",
    ):
        return pd.Series(
            column.to_numpy(object if column.dtype.kind == "O" else float, na_value=np.nan).astype(
                float
            )
        )
    return column


def evaluate(text: str, column: Callable[[str], Any], xp: ModuleType = np) -> tuple[Any, set[str]]:
    """An expression's values, and the columns in whose missing rows they mean nothing."""
    syntax = _allowed(text)
    names: Mapping[str, Any] = {key: column(name) for key, name in syntax.columns.items()}
    known = functions(xp) | {
        "I": lambda x: x,
        "C": lambda x: x,
        "max": max,
        "min": min,
        "int": int,
        "float": float,
    }
    if xp is np:
        from formulaic.transforms import center, scale

        known |= {"center": center, "scale": scale, "standardize": scale}
    try:
        with np.errstate(all="ignore"):
            values = eval(runnable(syntax), {"__builtins__": {}}, known | dict(names))
        if np.shape(values) != np.shape(next(iter(names.values()))):
            raise ValueError("it does not give one value for each row")
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        NameError,
        TypeError,
        ValueError,
    ) as error:
        raise DataError(
            f"Cannot compute the column {text!r}: {str(error).splitlines()[0]}."
        ) from None
    return values, _tested(syntax)


def _allowed(text: str) -> Syntax:
    check_term(syntax := Syntax.of(text))
    refuse_unlisted(text, "place of a column")
    return syntax


def _tested(syntax: Syntax) -> set[str]:
    """A comparison with a missing value is False. In arithmetic it stays missing by itself."""
    tests: list[ast.AST] = [x for x in ast.walk(syntax.tree) if isinstance(x, ast.Compare)]
    for name, call in syntax.calls():
        name = ALIASES.get(name, getattr(call.func, "attr", name))
        tests += call.args[:1] if name == "where" else [call] * (name in _TESTS)
    return set().union(*map(syntax.within, tests))
