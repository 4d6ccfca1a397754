"""The result of `pseudo`."""

import copy

import pandas as pd

from jaxsurv.arguments import choose
from jaxsurv.numerics.arrays import Floats
from jaxsurv.results.base import Result


class PseudoValues(Result):
    """Pseudo-observations, ready for `gee`. With several estimands, `values["cif"]` picks one."""

    def __init__(
        self,
        values: pd.DataFrame,
        estimates: pd.DataFrame,
        refits: pd.DataFrame,
        errors: pd.Series,
        weights: Floats,
        start: float,
        method: str,
        notes: tuple[str, ...],
    ) -> None:
        self._values, self._estimates, self._refits = values, estimates, refits
        self._weights, self._start, self._notes = weights, start, notes
        self._errors, self._method = errors, method

    @property
    def values(self) -> pd.DataFrame:
        """The data's index, and a column for each time, or each estimand and time.

        A row that the fit did not use, for a missing value or a weight of 0, holds NaN.
        """
        values = self._by_time(self._values)
        # So that `gee` can tell what a bare frame is of, and that its rows need weights.
        values.attrs["weighted"] = bool((self._weights > 1).any())
        if len(self.estimands) == 1:
            values.attrs["estimand"] = self.estimands[0]
        return values

    @property
    def estimates(self) -> pd.DataFrame:
        """The full-sample estimates: a row for each stratum, and the columns of `values`."""
        return self._by_time(self._estimates)

    @property
    def estimands(self) -> tuple[str, ...]:
        """The names of the estimands."""
        return tuple(self._values.columns.unique("estimand"))

    @property
    def start(self) -> float:
        """Everyone's entry time. The estimands are for someone who is healthy then."""
        return self._start

    @property
    def refits(self) -> pd.DataFrame:
        """For each row that was truly refitted, the record of its refit.

        `converged`, `iterations`, the last squared Newton `decrement`, whether the slope
        `floor_binds`, and whether it was `retried`.
        """
        return self._refits.copy()

    @property
    def refitted(self) -> int:
        """How many rows were truly refitted."""
        return len(self._refits)

    @property
    def errors(self) -> pd.Series:
        """Each row's estimated distance from a true refit's values: 0 if it was refitted.

        The infinitesimal method has no such estimate, and gives NaN.
        """
        return self._errors.copy()

    @property
    def max_error(self) -> float:
        """The largest of `errors`."""
        return float(self._errors.max())

    @property
    def notes(self) -> tuple[str, ...]:
        return self._notes

    def __getitem__(self, estimand: str) -> "PseudoValues":
        choose(estimand, self.estimands, "estimand")
        chosen = copy.copy(self)
        chosen._values, chosen._estimates = self._values[[estimand]], self._estimates[[estimand]]
        return chosen

    def _by_time(self, frame: pd.DataFrame) -> pd.DataFrame:
        return (frame[self.estimands[0]] if len(self.estimands) == 1 else frame).copy()

    def _heading(self) -> list[str]:
        how = f"{self.refitted} rows refitted, {self._refits['retried'].sum()} after a retry"
        if self._method == "infinitesimal":
            how = "infinitesimal jackknife: an approximation, with no bound on its error"
        elif not self.refitted:
            how = "exact, in closed form"
        elif self.max_error > 0:
            how += f"; the others within an estimated {self.max_error:.2g} of their refits"
        return [
            f"Pseudo-values of {', '.join(self.estimands)} for {self._weights.sum():.0f} subjects",
            f"  {how}",
        ]

    def _table(self, level: float = 0.95) -> pd.DataFrame:
        table = self._estimates.rename(index=lambda label: f"estimate ({label})")
        table.loc["smallest value"], table.loc["largest value"] = (
            self._values.min(),
            self._values.max(),
        )
        return table
