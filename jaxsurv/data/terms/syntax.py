"""A computed term as a tree, in which it is settled which names are columns."""

import ast
import keyword
import re
from collections.abc import Iterator
from typing import NamedTuple

# What is no column, though nothing calls it.
CONSTANTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly", "int", "float", "str", "bool")
MODULES = {"np", "contr"}
# After a point, these belong to pandas. Any other word there is part of a name, as in meal.cal.
_ATTRIBUTES, _ACCESSORS = ("values", "array", "iloc", "loc"), ("cat", "dt", "str")
# Python's words that are no part of an expression on columns. lambda x: is one, though.
_KEYWORDS = set(keyword.kwlist) - {"and", "or", "not", "in", "is", "if", "else", "for"}
_KEYWORDS -= {"True", "False", "None"}
_TEXT = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
QUOTATIONS = rf"{_TEXT}|`(?P<column>[^`]*)`"
_NAMES = re.compile(rf"{QUOTATIONS}|(?<![\w.])([\w.]+)(?![\w.(]|[\w ,]*:)")


class Syntax(NamedTuple):
    """Each column is a name of ours in the tree, so that it can be called anything."""

    tree: ast.expr
    columns: dict[str, str]  # by that name

    @classmethod
    def of(cls, term: str) -> "Syntax":
        """A column is a plain name, one with points or in backticks, or Q("name")."""
        finder = _Finder()
        return cls(finder.visit(ast.parse(quoted(term).strip(), mode="eval").body), finder.columns)

    def within(self, node: ast.AST) -> set[str]:
        """The columns that a part of it reads."""
        names = (each.id for each in ast.walk(node) if isinstance(each, ast.Name))
        return {self.columns[name] for name in names if name in self.columns}

    def calls(self) -> Iterator[tuple[str, ast.Call]]:
        """Each, with the name of its function; empty for a method."""
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Call):
                name = dotted(node.func)
                yield "" if name.partition(".")[0] in self.columns else name, node

    def text(self, node: ast.AST) -> str:
        """A part of it, as a formula would have it."""
        return re.sub(
            r"\w+",
            lambda x: written(self.columns[x[0]]) if x[0] in self.columns else x[0],
            ast.unparse(node),
        )


def quoted(code: str, only_keywords: bool = False) -> str:
    """With Q("name") for each name that is in backticks, or that Python keeps for itself."""

    def replaced(found: re.Match[str]) -> str:
        name = found[1] or found[2] or ""
        wanted = {*name.split(".")} & _KEYWORDS or (found[1] and not only_keywords)
        return f" Q({name!r}) " if wanted else found[0]

    return _NAMES.sub(replaced, code)


def written(column: str) -> str:
    """As a formula names it: in backticks if it needs them, or in Q() if it holds one."""
    if "`" in column or column in ("", "1"):
        return f"Q({column!r})"
    return column if column.isidentifier() and not keyword.iskeyword(column) else f"`{column}`"


def stand_in(column: str) -> str:
    """The name that a column has in every tree."""
    return "_c" + column.encode(errors="backslashreplace").hex()


def dotted(node: ast.AST) -> str:
    """A name such as np.log; empty for anything else."""
    if isinstance(node, ast.Attribute) and (owner := dotted(node.value)):
        return f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else ""


class _Finder(ast.NodeTransformer):
    def __init__(self) -> None:
        self.columns: dict[str, str] = {}

    def _column(self, name: str) -> ast.Name:
        self.columns[stand_in(name)] = name
        return ast.Name(stand_in(name), ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._column(node.id)

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        first, *rest = dotted(node).split(".")
        if first in MODULES:
            return node
        if first and not ({*rest} & {*_ATTRIBUTES} or {*rest[:-1]} & {*_ACCESSORS}):
            return self._column(dotted(node))
        return self._of_owner(node)

    def _of_owner(self, node: ast.Attribute) -> ast.expr:
        owner = node.value
        if isinstance(owner, ast.Attribute) and owner.attr in _ACCESSORS:
            self._of_owner(owner)
        else:
            node.value = self.visit(owner)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        match node:
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
                return self._column(name)
            case ast.Call(ast.Attribute() as method) if dotted(method).split(".")[0] not in MODULES:
                self._of_owner(method)
            case ast.Call(function) if not dotted(function):
                node.func = self.visit(function)
        # A kind of contrast, or a type, is named but not called.
        first = {"C": 1, "factor": 1}.get(
            dotted(node.func), 0 if getattr(node.func, "attr", "") == "astype" else None
        )

        def visited(place: int, part: ast.expr) -> ast.expr:
            named = first is not None and place >= first and dotted(part) in CONSTANTS
            return part if named else self.visit(part)

        node.args = [visited(k, part) for k, part in enumerate(node.args)]
        for each in node.keywords:
            each.value = visited(1, each.value)
        return node
