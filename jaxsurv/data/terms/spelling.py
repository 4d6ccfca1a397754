"""Formulas that would mean something else than they say, or that are in R's spelling."""

import ast
import numbers
import re
from typing import Any

from jaxsurv.data.terms.parsing import Token
from jaxsurv.data.terms.syntax import QUOTATIONS, Syntax, written
from jaxsurv.errors import DataError

_FROM_R = {
    "strata": 'Take it out of the formula, and give strata="{}" to cox or semiparametric',
    "cluster": 'Take it out of the formula, and give cluster="{}"',
    "frailty": 'There are no frailties; for errors that allow for one, give cluster="{}"',
    "offset": "There are no offsets; leave it out",
    "tt": 'For an effect that varies with time, give time_varying="{}" to the fit of a spline',
    "ns": "For a natural spline, write cr({}, df=3, constraints='center')",
    "rcs": "For a natural spline, write cr({}, df=3, constraints='center')",
    "pspline": "For a spline, write cr({}, df=4, constraints='center')",
    "relevel": "Write C({}, contr.treatment('the reference level'))",
    "Surv": "The outcome is an argument of its own; give only the covariates",
    "c": "Write a list in square brackets, as in isin(stage, [3, 4])",
}
_UNREADABLE = {
    r"\bas\.(factor|ordered)\(": "Write C(x) for a factor.",
    r"\bas\.(numeric|integer)\(": "A condition counts as 0 or 1 already, so write I(x > 0).",
    r"\bis\.na\(": "Write isnan(x).",
    r"\(.*%in%": "Write isin(x, [1, 2]).",
    r"![^=]": "Write ~ for not, as in ~(x > 0).",
    r"&&|\|\|": "Write & for and, and | for or, with brackets round each side.",
    r"\w\s+\w": "Put a name with spaces in backticks, as in `donor age`.",
    r"^[^(]*([<>]|==|[*/]\s*\d|\d\s*\*)": "Put arithmetic in I(), as in I(age / 10).",
}


def hint(text: str) -> str:
    """How to mend a text that cannot be parsed, if that is evident."""
    text = re.sub(QUOTATIONS, "x", text)
    return next(
        (f" {advice}" for pattern, advice in _UNREADABLE.items() if re.search(pattern, text)), ""
    )


def check_term(syntax: Syntax) -> None:
    """Refuse what is computed otherwise in R, with our spelling."""
    for name, call in syntax.calls():
        if name in _FROM_R:
            first = syntax.text(call.args[0]) if call.args else "x"
            raise DataError(f"{syntax.text(call)} is R's spelling. {_FROM_R[name].format(first)}.")
        if name in ("max", "min") and len(call.args) > 1 and syntax.within(call):
            raise DataError(f"For that of each row in {syntax.text(call)}, write {name}imum.")
    for node in ast.walk(syntax.tree):
        match node:
            case ast.BinOp(
                _,
                ast.BitXor(),
                ast.Constant() | ast.UnaryOp(ast.USub()) | ast.BinOp(ast.Constant()),
            ) | ast.BinOp(ast.Constant(), ast.BitXor()):
                raise DataError(f"In {syntax.text(node)}, write a power with **, as in I(age**2).")
            case ast.BoolOp() | ast.UnaryOp(ast.Not()) | ast.Compare(ops=[_, _, *_]) if (
                syntax.within(node)
            ):
                raise DataError(
                    f"In {syntax.text(node)}, put each comparison in brackets, and join them with "
                    "& for and, | for or, and ~ for not, as in (age > 40) & (age < 60)."
                )
            case ast.Compare(ops=[ast.In() | ast.NotIn()]):
                raise DataError(f"For {syntax.text(node)}, write isin(x, [1, 2]).")


def check_operators(tokens: list[Token], variables: list[str]) -> None:
    """Outside I(), a power or a product of one column is that column, and a minus drops a term."""
    words = [written(each.text) if each.kind == "lookup" else each.text for each in tokens]
    kept = ("0", "1", *map(written, variables))
    for k, each in enumerate(tokens[1:-1], 1):
        before, sign, after = words[k - 1 : k + 2]
        if each.kind != "operator" or not tokens[k - 1].is_factor:
            continue
        if sign in ("^", "**") or (sign in ("*", ":") and before == after):
            meant = f"{before}**{after}" if sign in ("^", "**") else f"{before}**2"
        elif (
            sign == "-"
            and words.count(after) == 1
            and tokens[k + 1].kind != "context"
            and after not in kept
        ):
            meant = f"{before} - {after}"
        else:
            continue
        raise DataError(
            f"In a formula, {before} {sign} {after} is no arithmetic, and would be taken for "
            f"{before} alone. Write I({meant})."
            + f" If that is one name, write `{before}-{after}`."
            * (sign == "-" and before.isidentifier() and after.isalnum())
        )


def refuse_unlike(whose: str, column: str, levels: list[Any], value: Any) -> None:
    """A number never equals a word, so such a comparison would quietly be False in every row."""
    unlike = numbers.Real if isinstance(value, str) else str
    if all(isinstance(level, unlike) for level in levels or [0]):
        holds = "text" if unlike is str else "numbers"
        advice = " A file's yes and no are read as 1 and 0." * (holds == "numbers")
        raise DataError(
            f"{whose} compares column {column!r}, which holds {holds}, with {value!r}; compare "
            f"like with like.{advice}"
        )
