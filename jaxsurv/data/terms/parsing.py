"""A formula's text as terms. formulaic sees its operators alone, and so no name and no code."""

import ast
import contextlib
import keyword
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

from jaxsurv.data.terms.syntax import MODULES, QUOTATIONS, quoted, stand_in

# What Python's parser may raise.
UNREADABLE = (SyntaxError, ValueError, RecursionError, MemoryError)
# formulaic forms every product that an operator stands for before it drops the equal ones.
_MOST_PRODUCTS, _HIGHEST_ORDER = 200_000, 20

_SIGN = r"""[^\w\s.`'"(){}\[\]%]"""
_TOKEN = re.compile(
    rf"\s*(?:`(?P<name>(?:\\`|[^`])+)`|(?P<brace>\{{)|(?P<word>[\w.]+)|(?P<context>[()\[\]])"
    rf"|(?P<operator>%in%|{_SIGN}(?:\s*{_SIGN})*))"
)
_BRACKET = re.compile(rf"{QUOTATIONS}|(?P<opens>[(\[{{])|(?P<closes>[)\]}}])")
_GOES_ON = re.compile(r"[\w.]*[(\[]")


class Token(NamedTuple):
    """A part of a formula."""

    text: str
    kind: str  # "lookup" of a column or "python", as in formulaic; "value", "operator" or "context"

    @property
    def is_factor(self) -> bool:
        """Whether it is a column, or is computed."""
        return self.kind in ("lookup", "python")


def tokens_of(text: str) -> list[Token]:
    """Raises one of `UNREADABLE` if there are none."""
    tokens, place, text = [], 0, text.rstrip()
    while place < len(text):
        if (found := _TOKEN.match(text, place)) is None:
            raise SyntaxError(f"Unexpected {text[place:].lstrip()[0]} in {text[place:].strip()}.")
        kind, place = str(found.lastgroup), found.end()
        if kind == "brace":
            place = _after_brackets(text, place - 1)
            code = _tidied(text[found.end() : place - 1])
            tokens.append(Token(code, "lookup" if code.isidentifier() else "python"))
        elif kind == "word" and re.fullmatch(r"[0-9.]+", found[kind]):
            tokens.append(Token(found[kind], "value"))
        elif kind == "word" and text[place : place + 1] in ("(", "["):
            while further := _GOES_ON.match(text, place):
                place = _after_brackets(text, further.end() - 1)
            tokens.append(Token(_tidied(text[found.start(kind) : place]), "python"))
        elif kind in ("word", "name"):
            tokens.append(Token(found[kind].replace("\\`", "`"), "lookup"))
        else:
            tokens.append(Token("".join(found[kind].split()), kind))
    return tokens


def terms_of(tokens: list[Token]) -> Any:
    """formulaic's list of terms; None if the formula has several parts."""
    import formulaic  # slow to import, and the formula "1" does without it
    from formulaic.parser import DefaultFormulaParser
    from formulaic.parser.types import Factor, Term

    places = {token: f"_{k}" for k, token in enumerate(tokens) if token.is_factor}
    texts = [token.text for token in places] + ["1"]
    if twice := [text for text in texts if texts.count(text) > 1]:
        raise SyntaxError(f"Column {twice[0]!r} is named like a term. Write I(`{twice[0]}`).")
    factors = {name: Factor(each.text, eval_method=each.kind) for each, name in places.items()}
    skeleton = " ".join(places.get(token, token.text) for token in tokens)
    try:
        if _products(DefaultFormulaParser().get_ast(skeleton)) > _MOST_PRODUCTS:
            raise SyntaxError("It stands for too many interactions. Use fewer terms.")
        parsed = formulaic.Formula(skeleton)
    except formulaic.errors.FormulaicError as error:
        message = re.sub(r"\b_\d+\b", lambda x: str(factors.get(x[0], x[0])), str(error))
        raise SyntaxError(message) from None
    except (LookupError, StopIteration, TypeError, AttributeError, NotImplementedError):
        raise SyntaxError("An operator lacks its terms.") from None
    if not isinstance(parsed, formulaic.SimpleFormula):
        return None
    return [Term(factors.get(each.expr, each) for each in term.factors) for term in parsed]


def sum_of(columns: Iterable[Any]) -> str:
    """The formula that has each column as a term, under its own name."""
    return " + ".join("`{}`".format(str(name).replace("`", "\\`")) for name in columns) or "1"


def text_of(factor: Any) -> str:
    """One of formulaic's factors, as a formula has it."""
    if factor.eval_method.value != "python":
        return factor.expr if factor.expr.isidentifier() else sum_of([factor.expr])
    with contextlib.suppress(*UNREADABLE):
        if tokens_of(factor.expr) == [Token(factor.expr, "python")]:
            return factor.expr
    return f"{{{factor.expr}}}"


def _after_brackets(text: str, start: int) -> int:
    """The place after the bracket that closes the one at `start`."""
    depth = 0
    for found in _BRACKET.finditer(text, start):
        depth += bool(found["opens"]) - bool(found["closes"])
        if not depth:
            return found.end()
    raise SyntaxError(f"The bracket in {text[start:]} is not closed.")


def _tidied(code: str) -> str:
    """Laid out in one way, which names the term in results and in saved models."""
    names: dict[str, str] = {}

    def hidden(found: re.Match[str]) -> str:
        if not (name := found["column"]):
            return found[0]
        plain = name.isidentifier() and not keyword.iskeyword(name)
        if plain and not unicodedata.is_normalized("NFKC", name):
            return f" {name} "  # Python respells it
        names.update(dict.fromkeys([stand_in(name), *[name] * plain], name))
        return f" {stand_in(name)} "

    tree = ast.parse(re.sub(QUOTATIONS, hidden, quoted(code, True)).strip(), mode="eval")
    called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id in names.keys() - MODULES and node not in called:
            node.id = f"`{names[node.id]}`"
    return ast.unparse(tree)


def _products(tree: Any) -> float:
    """No fewer than the terms that are formed on the way to those of a tree of operators."""
    total, waiting = 0.0, [tree]
    while waiting:  # a long sum is too deep for recursion
        node = waiting.pop()
        sign, parts = getattr(getattr(node, "operator", None), "symbol", ""), _parts(node)
        if sign in ("*", ":"):
            total += math.prod(_products(part) + (sign == "*") for part in parts) - (sign == "*")
        elif sign in ("**", "^"):
            order = getattr(parts[1], "token", "")
            if not order.isdecimal() or not 0 < int(order) <= _HIGHEST_ORDER:
                raise SyntaxError("A power of terms is a small whole number, as in (a + b + c)**2.")
            total += min(_products(parts[0]), _MOST_PRODUCTS + 1) ** int(order)
        else:
            total, waiting = total + (not parts), waiting + parts
    return total


def _parts(node: Any) -> list[Any]:
    return list(getattr(node, "args", ()))
