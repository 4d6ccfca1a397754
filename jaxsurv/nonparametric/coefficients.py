"""What the two regressions with an unspecified baseline share."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.data.formula import Design
from jaxsurv.data.table import Table, rows_to_predict
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.nonparametric.records import Records
from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.numerics.floor import Floor
from jaxsurv.numerics.maximise.newton import Evaluation, Status, maximise
from jaxsurv.numerics.rows import whitening
from jaxsurv.remarks import dropped_note
from jaxsurv.results.base import RATIOS, Estimates, Saves
from jaxsurv.results.document import VERSIONED, Stored, store_array, store_frame
from jaxsurv.results.outline import Outline
from jaxsurv.results.stored_formula import store_design


class Scaled(NamedTuple):
    """A formula's terms, centred and white."""

    names: tuple[str, ...]
    centre: Floats
    whitener: Floats

    @classmethod
    def of(cls, records: Records, formula: str) -> "Scaled":
        """For these records."""
        if not records.seen.event.any():
            raise DataError("No events were seen. Check the coding, or pool more subjects.")
        matrix = records.matrices[formula]
        return cls(records.designs[formula].names, *whitening(matrix, records.seen.weights))

    def design(self, matrix: Floats) -> Floats:
        """[terms, rows] from the formula's own matrix."""
        return self.whitener @ (matrix - self.centre[:, None])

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
                    "separate early events from late ones, or a term is constant in each stratum. "
                    "Merge groups, or leave the term out."
                )
            params = found.params[0]
        at = Evaluation(*(part[0] for part in evaluate(params[None], None)))
        if not np.isfinite(at.value):
            raise ConvergenceError("The baseline did not meet its optimality conditions.")
        return params, at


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
        seen, (design,) = records.seen, records.designs.values()
        last = np.where(np.isfinite(seen.times[seen.right]), seen.right, seen.left)
        spans = seen.times[[[seen.entry[k].min(), last[k].max()] for k in records.members()]]
        return cls(effect, design, scaled, *fit, records.labels, spans, records.n, records.dropped)


class Semiparametric(Estimates, Saves):
    """Coefficients, beside a baseline of any shape for each stratum."""

    _coefficients: Coefficients
    _title: str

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
        return self._coefficients.notes + dropped_note(self.dropped)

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
        return fit.scaled.design(fit.design.matrix(table)), _strata(table, fit.labels)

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
        return {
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
        } | ({"robust": list(fit.notes), VERSIONED: 2} if fit.robust else {})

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
    given = pd.MultiIndex.from_arrays([table.column(name) for name in labels])
    found = pd.MultiIndex.from_frame(labels).get_indexer(given)
    problem = f"The stratum of {', '.join(map(repr, labels))} is one that the fit did not see"
    table.refuse(found < 0, problem, "Use the fitted strata only.")
    return found
