"""The rows in which a term rests on a missing value.

As in R, ifelse needs only the branch that is taken, False & NA is False, and True | NA is True.
"""

import ast
import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

from jaxsurv.data.terms.interpreter import Interpreter
from jaxsurv.data.terms.syntax import Syntax
from jaxsurv.data.terms.transforms import SUMMARIES, along_columns, called

# These are False for a missing value, and so would hide it.
_TESTS = (
    *("between", "eq", "ge", "gt", "isin", "le", "lt", "ne"),
    *("logical_and", "logical_not", "logical_or"),
)
_ASK_FOR_MISSING = ("isna", "isnan", "isnull", "notna", "notnull")

Rows = dict[str, Any]  # by column, a flag for each row


def spares(term: str) -> bool:
    """Whether the term might do without some of its columns in some rows."""
    sparing = ("ifelse", "where", "logical_and", "logical_or", "fillna", *_ASK_FOR_MISSING)
    return any(
        isinstance(node, ast.BitAnd | ast.BitOr)
        or (isinstance(node, ast.Call) and called(node) in sparing)
        for node in ast.walk(Syntax.of(term).tree)
    )


def lacking(term: Interpreter, absent: Callable[[str], Any], everywhere: bool) -> Rows:
    """The rows in which the term needs a column that is `absent` there.

    Unless that is asked `everywhere`, only those in which a test would hide the missing value.
    """
    xp, columns = term.xp, term.syntax.columns

    def rows(node: ast.AST, tested: bool) -> Rows:
        name = called(node) if isinstance(node, ast.Call) else ""
        match node:
            case ast.Name(key) if key in columns and tested:
                return {columns[key]: xp.asarray(absent(columns[key]))}
            case ast.Call(ast.Name() | ast.Attribute(ast.Name("np")), [test, yes, no]) if (
                name == "where"
            ):
                unknown, holds = rows(test, True), truth(test)
                taken = [_only(rows(yes, tested), holds), _only(rows(no, tested), ~holds)]
                return _joined([unknown, *(_only(each, ~_any(unknown, xp)) for each in taken)])
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as sign, right):
                return undecided([left, right], isinstance(sign, ast.BitOr))
            case ast.UnaryOp(ast.Invert(), operand):
                return rows(operand, True)
            case ast.Call(_, parts) if name in ("logical_and", "logical_or"):
                return undecided(parts, name == "logical_or")
            case ast.Call(ast.Attribute(ast.Name(key)), [value]) if name == "fillna":
                return _only(rows(value, tested), xp.asarray(absent(columns[key])))
            case ast.Call(ast.Attribute(ast.Name()), []) | ast.Call(_, [ast.Name()]) if (
                name in _ASK_FOR_MISSING
            ):
                return {}
            case ast.Call() if name in SUMMARIES and not along_columns(node):
                return _joined(rows(part, False) for part in ast.iter_child_nodes(node))
        tested = tested or isinstance(node, ast.Compare) or name in _TESTS
        return _joined(rows(part, tested) for part in ast.iter_child_nodes(node))

    def truth(node: ast.expr) -> Any:
        return xp.asarray(term.value(node)).astype(bool)

    def undecided(parts: list[ast.expr], decisive: bool) -> Rows:
        unknown = [rows(part, True) for part in parts]
        decided = xp.asarray(False)
        for part, each in zip(parts, unknown, strict=True):
            decided = decided | ((truth(part) == decisive) & ~_any(each, xp))
        return _only(_joined(unknown), ~decided)

    return rows(term.tree, everywhere)


def _any(found: Rows, xp: Any) -> Any:
    return functools.reduce(operator.or_, found.values(), xp.asarray(False))


def _only(found: Rows, among: Any) -> Rows:
    return {name: rows & among for name, rows in found.items()}


def _joined(parts: Iterable[Rows]) -> Rows:
    found: Rows = {}
    for name, rows in (pair for part in parts for pair in part.items()):
        found[name] = found.get(name, False) | rows
    return found
