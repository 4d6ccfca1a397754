"""An expression that stands where a column is named."""

import ast
from collections.abc import Callable, Hashable, Iterable
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.data.frames import spellings
from jaxsurv.data.terms import transforms
from jaxsurv.data.terms.interpreter import FAILURES, Interpreter
from jaxsurv.data.terms.missing import lacking
from jaxsurv.data.terms.parsing import UNREADABLE
from jaxsurv.data.terms.spelling import check_term, refuse_unlike
from jaxsurv.data.terms.syntax import Syntax
from jaxsurv.errors import DataError


def expression_in(text: Any) -> Syntax | None:
    """That of a text which stands where a column is named, if it computes one from columns."""
    try:
        syntax = Syntax.of(text)
    except (*UNREADABLE, TypeError):
        return None
    bare = isinstance(syntax.tree, ast.Name) and not text.strip().startswith(("`", "Q("))
    return syntax if syntax.columns and not bare else None


def refuse_summaries(names: Iterable[Hashable], columns: Iterable[Hashable]) -> None:
    """Raise if one of the `names` is none of these new rows' `columns`, but a summary of them."""
    for name in names:
        if spellings(name, columns) or (syntax := expression_in(name)) is None:
            continue
        for _, call in syntax.calls():
            summary = transforms.called(call) in (*transforms.SUMMARIES, *transforms.STATEFUL)
            if summary and syntax.within(call) and not transforms.along_columns(call):
                raise DataError(
                    f"In {name!r}, {syntax.text(call)} would be taken from the new rows. To "
                    "predict, write the number itself, or make this a column of the data."
                )


def computed(text: str, named: Callable[[str], pd.Series]) -> pd.Series:
    """The column, from those that are `named`. It is missing where it rests on a missing value."""
    given = {name: named(name) for name in _allowed(text).columns.values()}
    plain = {name: in_plain_type(column) for name, column in given.items()}
    for name, value in transforms.compared(text):
        refuse_unlike(repr(text), name, plain[name].dropna().unique()[:100].tolist(), value)
    values, absent = evaluate(text, plain.__getitem__, lambda name: given[name].isna())
    column = pd.Series(np.asarray(values), next(iter(given.values())).index, name=text)
    if not absent.any():
        return column
    return (column.astype(float) if column.dtype.kind == "b" else column).mask(absent)


def in_plain_type(column: pd.Series) -> pd.Series:
    """As floats, objects or flags. Flags of which some are missing are floats."""
    column = column.reset_index(drop=True)
    if column.dtype.kind == "O":
        column = column.astype(object).infer_objects()
    if pd.api.types.infer_dtype(column) == "boolean":
        flags = column.to_numpy(object, na_value=np.nan)
        return pd.Series(flags.astype(float if column.hasnans else bool))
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


def evaluate(
    text: str, column: Callable[[str], Any], absent: Callable[[str], Any], xp: ModuleType = np
) -> tuple[Any, Any]:
    """An expression's values, and the rows in which they hide a value that is `absent`."""
    shape = [np.shape(column(name)) for name in _allowed(text).columns.values()][-1]
    try:
        with np.errstate(all="ignore"):
            term = Interpreter(text, column, xp=xp)
            if np.shape(values := term.value(term.tree)) != shape:
                raise ValueError("it does not give one value for each row")
            return values, sum(lacking(term, absent, False).values(), xp.zeros(shape)) > 0
    except FAILURES as error:
        reason = (str(error) or type(error).__name__).splitlines()[0]
        raise DataError(f"Cannot compute the column {text!r}: {reason}.") from None


def _allowed(text: str) -> Syntax:
    check_term(syntax := Syntax.of(text))
    transforms.refuse_unlisted(text, "place of a column")
    return syntax
