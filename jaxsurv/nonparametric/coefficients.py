"""What the two regressions with an unspecified baseline share."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.data.formula import Design, variables_of
from jaxsurv.data.table import Table, rows_to_predict
from jaxsurv.data.terms.expressions import refuse_summaries
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.nonparametric.records import Records
from jaxsurv.nonparametric.support import Support
from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.numerics.floor import Floor
from jaxsurv.numerics.maximise.newton import Evaluation, Status, maximise
from jaxsurv.numerics.rows import whitening
from jaxsurv.remarks import dropped_note
from jaxsurv.results.base import RATIOS, Estimates, Saves
from jaxsurv.results.document import VERSIONED, Stored, store_array, store_frame
from jaxsurv.results.outline import Outline
from jaxsurv.results.stored_formula import store_design

# A term varies within strata if more than this share of its variance is left there.
_ROUNDING = 1e-13


class Scaled(NamedTuple):
    """A formula's terms, centred and white, but for those that the strata absorb."""

    names: tuple[str, ...]
    centre: Floats
    whitener: Floats

    @classmethod
    def of(cls, records: Records, formula: str) -> "Scaled":
        """For these records."""
        if not records.seen.event.any():
            raise DataError("No events were seen. Check the coding, or pool more subjects.")
        design, matrix = records.designs[formula], records.matrices[formula]
        kept = _beyond_strata(design, matrix, records.group)
        names = tuple(design.names[k] for k in kept)
        return cls(names, *whitening(matrix[kept], records.seen.weights))

    def places(self, design: Design) -> list[int]:
        """Of its terms, among those of the formula."""
        names = set(self.names)
        return [k for k, name in enumerate(design.names) if name in names]

    def design(self, matrix: Floats) -> Floats:
        """[terms, rows] from the formula's own matrix of those terms."""
        return self.whitener @ (matrix - self.centre[:, None])

    def design_of(self, records: Records) -> Floats:
        """The same from some records, which have one formula."""
        (design,), (matrix,) = records.designs.values(), records.matrices.values()
        return self.design(matrix[self.places(design)])

    def maximum(
        self, evaluate: Callable[[Floats, Any], Evaluation], start: Floats | None = None
    ) -> tuple[Floats, Evaluation]:
        """The scaled coefficients that maximise a log-likelihood, and that log-likelihood there."""
        params = np.zeros(len(self.names)) if start is None else start
        if len(params):
            found = maximise(evaluate, params[None], Floor.none(len(params)), max_iterations=60)
            if (status := Status(found.status[0])) != Status.CONVERGED:
                movement = np.abs(found.step[0] @ self.whitener) / np.linalg.norm(
                    self.whitener, axis=0
                )
                raise ConvergenceError(
                    f"The coefficient of {self.names[movement.argmax()]!r} has no finite, unique "
                    f"estimate ({status.reason}), as when a group has no events, the covariates "
                    "separate early events from late ones, or groups are never at risk together. "
                    "Merge groups, or leave the term out."
                )
            params = found.params[0]
        at = Evaluation(*(part[0] for part in evaluate(params[None], None)))
        if not np.isfinite(at.value):
            raise ConvergenceError("The baseline did not meet its optimality conditions.")
        return params, at


def independent_terms(products: Floats, sizes: Floats) -> list[int]:
    """Those that are no combination of later ones, from their sums of products and full `sizes`."""
    rest, kept = products.copy(), []
    for k in reversed(range(len(rest))):
        if rest[k, k] > _ROUNDING * sizes[k]:
            kept.append(k)
            rest[:k, :k] -= np.outer(rest[:k, k], rest[k, :k] / rest[k, k])
    return kept[::-1]


def _beyond_strata(design: Design, matrix: Floats, strata: Ints) -> list[int]:
    """The columns to fit: without those that an interaction brings, and the baselines hold."""
    if not strata.any() or not len(matrix):
        return [*range(len(matrix))]
    centred = matrix - matrix.mean(axis=1, keepdims=True)
    means = np.array([np.bincount(strata, x) for x in centred]) / np.bincount(strata)
    within, sizes = centred - means[:, strata], (centred**2).sum(axis=1)
    products, kept = within @ within.T, []

    def among(places: list[int]) -> list[int]:
        return [
            places[k] for k in independent_terms(products[np.ix_(places, places)], sizes[places])
        ]

    crossed = {*variables_of([term for term, _ in design.terms() if term.degree > 1])}
    for term, places in design.terms():
        kept += among(places) if crossed >= {*variables_of([term])} else places
    if lost := sorted({*kept} - {*among(kept)}) if kept else [0]:
        raise ConvergenceError(
            f"The coefficient of {design.names[lost[0]]!r} has no finite, unique estimate, since "
            "within each stratum that term is constant, or follows from the others. Leave it out "
            "of the formula, or use wider strata."
        )
    return sorted(kept)


class Coefficients(NamedTuple):
    """All of a fit but its baselines. It holds nothing of any subject."""

    effect: str
    design: Design
    scaled: Scaled
    params: Floats
    cov: Floats
    loglik: float
    labels: pd.DataFrame  # a row for each stratum
    spans: Floats  # [strata, 2]: the earliest entry, and the end of follow-up
    n: int
    dropped: int
    robust: bool = False
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, records: Records, effect: str, scaled: Scaled, fit: tuple[Floats, Floats, float]
    ) -> "Coefficients":
        """From the estimate, its covariance and its log-likelihood."""
        (design,), counts = records.designs.values(), (records.n, records.dropped)
        return cls(effect, design, scaled, *fit, records.labels, records.spans, *counts)

    @property
    def absorbed(self) -> list[str]:
        """The columns of the formula that have no coefficient."""
        return [name for name in self.design.names if name not in self.scaled.names]

    def terms(self) -> list[tuple[str, list[int]]]:
        """Each term of the formula that has coefficients, with their places."""
        place = {column: k for k, column in enumerate(self.scaled.places(self.design))}
        terms = [(str(x), [place[k] for k in own if k in place]) for x, own in self.design.terms()]
        return [(name, places) for name, places in terms if places]


class Semiparametric(Estimates, Saves):
    """Coefficients, beside a baseline of any shape for each stratum."""

    _coefficients: Coefficients
    _title: str
    _records: Records | None = None  # which a saved model lacks

    @property
    def loglik(self) -> float:
        """The maximised log-likelihood; for `cox`, the partial one."""
        return self._coefficients.loglik

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the coefficients alone. It compares models of one kind."""
        return 2 * len(self._coefficients.params) - 2 * self.loglik

    @property
    def n(self) -> int:
        """The number of subjects."""
        return self._coefficients.n

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self._coefficients.dropped

    @property
    def notes(self) -> tuple[str, ...]:
        absorbed = self._coefficients.absorbed
        listed = ", ".join(absorbed[:5]) + f" and {len(absorbed) - 5} more" * (len(absorbed) > 5)
        own = [f"Left out, since the strata's baselines stand for them: {listed}."] * bool(absorbed)
        return (*self._coefficients.notes, *own, *dropped_note(self.dropped))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Estimates with Wald intervals and p-values, and their hazard or odds ratios."""
        effect, terms = self._coefficients.effect, len(self._coefficients.params)
        return self._with_ratios(level, [effect] * terms, {effect: RATIOS[effect]})

    @property
    def outline(self) -> Outline:
        """What plots and commands need to know of it."""
        fit = self._coefficients
        variables = sorted({*fit.design.formula.variables, *fit.labels}, key=str)
        roles, span = [fit.effect] * len(fit.params), (fit.spans[:, 0].min(), fit.spans[:, 1].max())
        return Outline("survival", [fit.design], variables, roles, *span, steps=self._steps)

    @property
    def _support(self) -> Support:
        return Support(self._coefficients.labels, self._coefficients.spans, self._records)

    def _steps(self, row: pd.DataFrame | None) -> tuple[float, float, Floats]:
        entry, end = self._coefficients.spans[self._new_rows(row)[1][0]]  # of the row's stratum
        return entry, end, self._step_times

    @property
    @abc.abstractmethod
    def _step_times(self) -> Floats:
        """The times at which some baseline changes, or begins or ends a change."""

    def _new_rows(self, newdata: pd.DataFrame | None) -> tuple[Floats, Ints]:
        """Their scaled covariates [terms, rows], and their strata."""
        fit, table = self._coefficients, rows_to_predict(newdata, self.outline.variables)
        matrix = fit.design.matrix(table)[fit.scaled.places(fit.design)]
        return fit.scaled.design(matrix), _strata(table, fit.labels)

    def _by_row(self, frames: list[pd.DataFrame], newdata: pd.DataFrame | None) -> pd.DataFrame:
        if newdata is None:
            return frames[0]
        return (
            pd.concat(dict(enumerate(frames)), names=["row"])
            .reset_index("row")
            .reset_index(drop=True)
        )

    def _estimates(self) -> tuple[tuple[str, ...], Floats, Floats]:
        fit, whitener = self._coefficients, self._coefficients.scaled.whitener
        return fit.scaled.names, fit.params @ whitener, whitener.T @ fit.cov @ whitener

    def _document(self) -> Stored:
        fit = self._coefficients
        stored = {
            "terms": list(fit.scaled.names),
            "estimates": store_array(self.params),
            "effect": fit.effect,
            "loglik": fit.loglik,
            "n": fit.n,
            "dropped": fit.dropped,
            "design": store_design(fit.design),
            "centre": store_array(fit.scaled.centre),
            "whitener": store_array(fit.scaled.whitener),
            "scaled_params": store_array(fit.params),
            "scaled_cov": store_array(fit.cov),
            "strata": store_frame(fit.labels),
            "spans": store_array(fit.spans),
        }
        if fit.robust:
            stored |= {"robust": list(fit.notes), VERSIONED: 2}
        elif fit.notes:
            stored["remarks"] = list(fit.notes)
        return stored | ({VERSIONED: 3} if fit.absorbed else {})

    def _heading(self) -> list[str]:
        strata = len(self._coefficients.labels)
        heading = f"{self._title} of {self.n} subjects{f' in {strata} strata' * (strata > 1)}"
        return [
            f"{heading}: log-likelihood {self.loglik:.3f}"
            + "; robust errors" * self._coefficients.robust
        ]

    def _table(self, level: float = 0.95) -> pd.DataFrame:
        return self.summary(level).iloc[:, :-2]


def _strata(table: Table, labels: pd.DataFrame) -> Ints:
    if not len(labels.columns):
        return np.zeros(len(table.data), int)
    refuse_summaries(labels, table.data.columns)
    given = pd.MultiIndex.from_arrays([table.column(name) for name in labels])
    found = pd.MultiIndex.from_frame(labels).get_indexer(given)
    problem = f"The stratum of {', '.join(map(repr, labels))} is one that the fit did not see"
    table.refuse(found < 0, problem, "Use the fitted strata only.")
    return found
