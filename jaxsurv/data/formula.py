"""Design matrices from formulas, with levels and transforms frozen at the fit."""

import dataclasses
import functools
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.arguments import listed
from jaxsurv.data.covariates import Covariate
from jaxsurv.data.table import Table
from jaxsurv.data.terms import spelling, transforms
from jaxsurv.data.terms.estimable import constant_error, refuse_collinear, refuse_width
from jaxsurv.data.terms.expressions import in_plain_type, refuse_summaries
from jaxsurv.data.terms.interpreter import FAILURES, Interpreter, Learned, NotFrozenError
from jaxsurv.data.terms.missing import lacking, spares
from jaxsurv.data.terms.parsing import UNREADABLE, Token, terms_of, tokens_of
from jaxsurv.data.terms.syntax import Syntax, dotted
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Bools, Floats
from jaxsurv.remarks import filtering

# A factor with more levels than this, and one row of each, is taken for an identifier.
_MOST_SINGLE_LEVELS = 200


class Formula:
    """The right-hand side of a model. It always has an intercept, which the model supplies."""

    def __init__(self, text: str, as_saved: bool = False, verbatim: bool = False) -> None:
        """One that is `as_saved` was fitted already; if `verbatim`, as `Interpreter` describes."""
        if not isinstance(text, str):
            raise DataError(f'A formula must be text such as "age + sex", not {text!r}.')
        self.text, self.verbatim = text, verbatim
        try:
            tokens = tokens_of(text)
            self.parsed: Any = (
                None if text.strip().lstrip("~").strip() == "1" else _parse(text, tokens)
            )
            self.variables: list[str] = variables_of(self.parsed or ())
            widths = [len(self.parsed or ()) - 1, *map(transforms.widest, self.computed)]
        except DataError:
            raise
        except UNREADABLE as error:
            reason = f"{_one_line(error)}{spelling.hint(text)}"
            raise DataError(f"Cannot read formula {text!r}: {reason}") from None
        refuse_width(max(widths), text)
        if self.parsed is not None and not as_saved:
            spelling.check_operators(tokens, self.variables)
            for term in self.computed:
                spelling.check_term(Syntax.of(term))

    @property
    def computed(self) -> list[str]:
        """Its factors that are more than a column's name."""
        return _factors(self.parsed or (), "python")

    def restricted(self) -> "Formula":
        """The formula, once it is known to compute nothing but the listed transforms."""
        for term in self.computed:
            transforms.refuse_unlisted(term)
        return self

    def require(self, table: Table) -> None:
        """Check that the table has the formula's variables, and drop or refuse missing values."""
        gaps = [x for x in self.variables if table.column(x).isna().to_numpy()[table.used].any()]
        needed = self.needed(table, self.frame(table), Learned()) if self.optional & {*gaps} else {}
        for name in gaps:
            table.require(name, needed.get(name, True))

    def needed(self, table: Table, frame: pd.DataFrame, learned: Learned) -> dict[str, Bools]:
        """For each `optional` variable, the rows in which it is missing and a term needs it.

        The `frame` has the rows in use.
        """

        def absent(name: str) -> Bools:
            return table.column(name).isna().to_numpy()[table.used]

        found = {name: np.zeros(len(table.data), bool) for name in self.variables}
        for term in filter(spares, self.computed):
            try:
                with np.errstate(all="ignore"):
                    interpreter = Interpreter(term, frame.__getitem__, learned, np, self.verbatim)
                    for name, rows in lacking(interpreter, absent, True).items():
                        found[name][table.used] |= rows
            except FAILURES:  # `build` will say why
                return {}
        return {name: found[name] for name in self.optional}

    @functools.cached_property
    def optional(self) -> set[str]:
        """The variables that some rows may do without, as in a branch of ifelse."""
        plain = (transforms.columns_of(term) for term in self.computed if not spares(term))
        return {*self.variables}.difference(_factors(self.parsed or (), "lookup"), *plain)

    def fit(self, table: Table) -> tuple["Design", Floats]:
        """The frozen design, and its matrix [terms, rows in use], free of collinearity."""
        if self.parsed is None:
            return Design(self, None, (), {}), np.zeros((0, table.used.sum()))
        for name in self.variables:
            self._refuse_numbers_as_text(table, name)
        frame = self.frame(table)
        covariates = {name: Covariate.of(frame[name], self._in_factor(name)) for name in frame}
        self._refuse_many_levels(
            {k: c.levels for k, c in covariates.items() if c.levels}, len(frame)
        )
        for name, value in (pair for term in self.computed for pair in transforms.compared(term)):
            spelling.refuse_unlike(f"Formula {self.text!r}", name, covariates[name].levels, value)
        for name in self._alone():
            if frame[name].nunique(dropna=False) == 1:
                raise constant_error(f"Column {name!r}", table.dropped)
        built = self.build(None, frame, learned := Learned())
        learned.complete = True
        spec = built.spec
        names = tuple(spec.column_names[1:])
        refuse_width(len(names), self.text)
        matrix = _finite(names, built, table)
        for factor, (_, state) in spec.encoder_state.items():
            if "categories" in state and len(state["categories"]) < 2:
                raise constant_error(f"Term {factor!r}", table.dropped)
        refuse_collinear(names, matrix, table.dropped)
        examples = None
        if self.computed:
            examples = pd.DataFrame({k: each.examples(frame[k]) for k, each in covariates.items()})
        frozen = not learned.across_rows and self._is_frozen(spec, frame, learned, matrix)
        return Design(self, spec, names, covariates, frozen, examples, learned), matrix

    def frame(self, table: Table) -> pd.DataFrame:
        """The formula's variables on the rows in use, in the plain types that formulaic knows."""
        columns = {}
        for name in self.variables:
            column = table.column(name)
            column = (column if table.used.all() else column[table.used]).reset_index(drop=True)
            if isinstance(column.dtype, pd.CategoricalDtype):
                column = column.cat.remove_unused_categories()
            elif column.dtype.kind in "mM":
                table.numbers(name)  # raises, with the remedy
            elif column.hasnans:
                column = in_plain_type(column)
                column = column.astype(object) if column.dtype.kind == "O" else column
            elif (column := column.infer_objects()).dtype.kind in "biuf":
                column = column.astype(getattr(column.dtype, "numpy_dtype", column.dtype))
                # Products and powers of small integer types would overflow unseen.
                if column.dtype.kind != "b" and not self._in_factor(name):
                    column = column.astype(float)
            else:
                column = column.astype(object)
            columns[name] = column
        return pd.DataFrame(columns, index=range(table.used.sum()))

    def build(self, spec: Any, frame: pd.DataFrame, learned: Learned) -> Any:
        """Compute the factors, and have formulaic code them as in the `spec`, if there is one."""
        from formulaic.errors import DataMismatchWarning, FormulaicError

        from jaxsurv.data.terms.materialiser import model_matrix, model_spec

        with filtering("error", DataMismatchWarning), np.errstate(all="ignore"):
            try:
                values = {name: frame[name] for name in _factors(self.parsed, "lookup")}
                for text in dict.fromkeys(self.computed):
                    term = Interpreter(text, frame.__getitem__, learned, np, self.verbatim)
                    values[text] = term.value(term.tree)
                spec = model_spec(self.parsed, {}) if spec is None else spec
                built = model_matrix(spec, values, len(frame))
                return _Built(built.model_spec, _as_real(built))
            except NotFrozenError:
                raise NotFrozenError(
                    f"Formula {self.text!r} uses a summary of the data, which was not saved with "
                    "it. To predict, fit the model again."
                ) from None
            except DataMismatchWarning as warning:
                raise DataError(
                    f"A factor in {self.text!r} has a level that the fit did not see; use the "
                    f"fitted levels only. {_one_line(warning)}"
                ) from None
            except (FormulaicError, *FAILURES) as error:
                raise DataError(
                    f"Cannot evaluate formula {self.text!r}: {_one_line(error)}"
                    + " Write a power with **." * bool(re.search(r"xor|for \^", str(error)))
                ) from None

    def _alone(self) -> list[str]:
        """The variables that some factor is made of alone."""
        single = [each for each in map(transforms.columns_of, self.computed) if len(each) == 1]
        return sorted({*_factors(self.parsed, "lookup")}.union(*single))

    def _is_frozen(self, spec: Any, frame: pd.DataFrame, learned: Learned, matrix: Floats) -> bool:
        """Whether the rows at the extremes of each term are the same without the other rows."""
        computed = {
            k - 1
            for term in self.parsed
            if any(
                f.eval_method.value == "python" and not f.expr.startswith(("C(", "factor("))
                for f in term.factors
            )
            or str(term).count("(") > 1
            for k in spec.term_indices[term]
        }
        for row in {extreme(matrix[k]) for k in computed for extreme in (np.argmin, np.argmax)}:
            try:
                alone = self.build(spec, frame.iloc[[row]], learned).matrix[:, 0]
            except DataError:
                return False
            if not (np.abs(alone - matrix[:, row]) <= 1e-9 * np.abs(matrix).max(axis=1)).all():
                return False
        return True

    def _in_factor(self, name: str) -> bool:
        return any(name in _coded(term) for term in self.computed)

    def _refuse_many_levels(self, levels: dict[str, Any], rows: int) -> None:
        """Before a matrix is built that might not fit in memory."""
        for term in self.parsed:
            names = [
                name
                for factor in term.factors
                for name in levels
                if factor.expr == name
                or (factor.expr in self.computed and name in _coded(factor.expr))
            ]
            sizes = [len(levels[name]) for name in names]
            if rows > _MOST_SINGLE_LEVELS and rows in sizes:
                raise DataError(
                    f"Column {names[sizes.index(rows)]!r} has another level in every row, as an "
                    "identifier has; leave it out of the formula."
                )
            cause = f" of the levels of {' and '.join(map(repr, names))}"
            refuse_width(math.prod(size - 1 for size in sizes), self.text, cause)

    def _refuse_numbers_as_text(self, table: Table, name: str) -> None:
        """One stray word must not turn a measurement into a factor with a level for each value."""
        column = table.column(name)
        if not _is_factor(column) or column.dtype == "category" or self._in_factor(name):
            return
        distinct = pd.Series(column[table.used].dropna().unique()).astype(object)
        if distinct.astype(str).str.fullmatch(r"\s*[-+]?[\d.,]+\s*").mean() > 0.5:
            remedy = f"Convert it to numbers, or write C({name}) if it is a factor."
            words = distinct[pd.to_numeric(distinct, errors="coerce").isna()]
            problem = f"Column {name!r} mostly holds numbers, but has text"
            table.refuse(column.isin(words).to_numpy(), problem, remedy, show=name)
            if distinct.map(type).eq(str).any():
                raise DataError(f"Column {name!r} holds numbers as text. {remedy}")


@dataclasses.dataclass(frozen=True)
class Design:
    """A formula as it was fitted."""

    formula: Formula
    spec: Any
    names: tuple[str, ...]  # without the intercept
    covariates: dict[str, Covariate]
    frozen: bool = True
    # Made-up rows, on which a saved copy of the transforms can be checked.
    examples: pd.DataFrame | None = None
    learned: Learned = dataclasses.field(default_factory=Learned)

    def terms(self) -> list[tuple[Any, list[int]]]:
        """Each of formulaic's terms but the intercept, with the places of its columns."""
        terms = [term for term in self.formula.parsed or () if str(term) != "1"]
        return [(term, [k - 1 for k in self.spec.term_indices[term]]) for term in terms]

    def places(self, chosen: Any, option: str) -> tuple[int, ...]:
        """The columns of some terms, given as formulas. A name stands for its transforms too."""
        found: set[int] = set()
        for part in (term for text in listed(chosen) for term in Formula(text).parsed or ()):
            exact = [columns for term, columns in self.terms() if term == part]
            alone = [
                c for t, c in self.terms() if t.degree == 1 and variables_of([t]) == [str(part)]
            ]
            if str(part) != "1" and not (exact or alone):
                raise DataError(f"Term {str(part)!r} of {option}= must be in the formula too.")
            found.update(*(exact or alone))
        return tuple(sorted(found))

    def matrix(self, table: Table) -> Floats:
        """[terms, rows] for new rows."""
        if self.spec is None:
            return np.zeros((0, len(table.data)))
        if not self.frozen:
            raise DataError(
                f"Formula {self.formula.text!r} uses a summary of the data that new rows would "
                "change, such as a rank. To predict, fit it again, with that term as a column."
            )
        refuse_summaries(self.covariates, table.data.columns)
        optional = self.formula.optional
        columns = {k: each.read(table, k, k in optional) for k, each in self.covariates.items()}
        text = {name: object for name, each in self.covariates.items() if each.kind == "text"}
        frame = pd.DataFrame(columns, index=range(len(table.data))).astype(text)
        if gaps := [name for name in sorted(optional) if table.column(name).hasnans]:
            needed = self.formula.needed(table, frame, self.learned)
            for name in gaps:
                table.require(name, needed.get(name, True))
        built = self.formula.build(self.spec, frame, self.learned)
        if tuple(built.spec.column_names[1:]) != self.names:
            raise DataError(
                f"On these rows, formula {self.formula.text!r} has other terms than it was fitted "
                "with. Compute them as columns of the data, and fit again."
            )
        return _finite(self.names, built, table)


class _Built(NamedTuple):
    spec: Any
    matrix: Floats  # [terms, rows], without the intercept


def parse_all(texts: Iterable[str]) -> list[Formula]:
    """Each formula once."""
    return list({formula.text: formula for formula in map(Formula, texts)}.values())


def fit_all(formulas: list[Formula], table: Table) -> tuple[dict[str, Design], dict[str, Floats]]:
    """Their designs and their matrices, by text."""
    fitted = {formula.text: formula.fit(table) for formula in formulas}
    return {k: design for k, (design, _) in fitted.items()}, {k: x for k, (_, x) in fitted.items()}


def _coded(term: str) -> set[str]:
    """The columns of which a term makes factors."""
    syntax = Syntax.of(term)
    first = [call.args[0] for name, call in syntax.calls() if name in ("C", "factor") and call.args]
    # The levels of C(Q("x")) are named as floats.
    return {
        syntax.columns[x] for x in map(dotted, first) if x in syntax.columns and "Q(" not in term
    }


def _is_factor(column: pd.Series) -> bool:
    return column.infer_objects().dtype.kind not in "biufmM"


def _one_line(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0]


def _parse(text: str, tokens: list[Token]) -> Any:
    if not tokens or (parsed := terms_of(tokens)) is None:
        raise DataError(f'Formula {text!r} must be a right-hand side only, such as "age + sex".')
    if "1" not in map(str, parsed):
        raise DataError(f"Formula {text!r} removes the intercept, which the model needs; keep it.")
    return parsed


def _factors(terms: Iterable[Any], method: str) -> list[str]:
    """The factors that formulaic evaluates by "lookup" of a column, or as "python"."""
    return [f.expr for term in terms for f in term.factors if f.eval_method.value == method]


def variables_of(terms: Iterable[Any]) -> list[str]:
    """The columns that some terms read."""
    computed = map(transforms.columns_of, _factors(terms, "python"))
    return sorted(set(_factors(terms, "lookup")).union(*computed))


def _as_real(built: Any) -> Floats:
    if np.iscomplexobj(matrix := np.asarray(built)):
        raise ValueError("it takes a root of a negative number")
    return np.ascontiguousarray(matrix.astype(float, copy=False).T[1:])


def _finite(names: tuple[str, ...], built: _Built, table: Table) -> Floats:
    matrix = built.matrix
    for name, values in zip(names, matrix, strict=True):
        if np.isfinite(values).all():
            continue
        bad = np.zeros(len(table.data), bool)
        bad[table.used] = ~np.isfinite(values)
        table.refuse(bad, f"Term {name!r} is not finite", "Mend the values or the transform.")
    return matrix
