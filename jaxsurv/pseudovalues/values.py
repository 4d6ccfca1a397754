"""The result of `pseudo`."""

import copy
import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.arguments import choose
from jaxsurv.data.frames import folded
from jaxsurv.data.outcomes import Panel
from jaxsurv.data.table import Table
from jaxsurv.errors import DataError
from jaxsurv.estimands.states import OF_EACH_STATE
from jaxsurv.numerics.arrays import Bools, Ints
from jaxsurv.pseudovalues import provenance
from jaxsurv.pseudovalues.checks.follow_up import FollowUp
from jaxsurv.pseudovalues.checks.no_events import possible_events
from jaxsurv.pseudovalues.shared_fit import SharedFit, Stratum
from jaxsurv.pseudovalues.source import Asked, Jackknifable, Part
from jaxsurv.results.base import Result


class PseudoValues(Result):
    """Pseudo-observations, ready for `gee`. With several estimands, `values["cif"]` picks one."""

    def __init__(
        self,
        source: Jackknifable,
        asked: Asked,
        parts: Mapping[str, tuple[Ints, Part]],
        notes: Sequence[str],
        carried: Sequence[Hashable],
        conditional: bool,
    ) -> None:
        """`parts` are by stratum. The fit allows for the columns that it `carried`, and values that
        are `conditional` on reaching the start hold for no others."""
        index, strata = source.data.index, pd.Index(parts, name="stratum")
        columns = pd.MultiIndex.from_product([asked.names, asked.at], names=["estimand", "time"])
        values, errors = np.full((len(index), len(columns)), np.nan), np.full(len(index), np.nan)
        for positions, part in parts.values():
            values[positions], errors[positions] = part.values, part.errors
        each = [part for _, part in parts.values()]
        refits = pd.concat([part.refits for part in each]).sort_index()
        self._values, self._columns = pd.DataFrame(values, index, columns), columns
        self._estimates = pd.DataFrame([part.estimate for part in each], strata, columns)
        self._refits = refits.set_axis(index[refits.index])
        self._errors, self._method = pd.Series(errors, index, name="error"), asked.method
        self._weights, self._start = source.weights, asked.start
        self._notes = (*notes, *(note for part in each for note in part.notes))
        self._valid_for = [folded(name) for name in carried] if conditional else None
        self._follow_up = FollowUp(source.seen, source.rows, source.weights, asked.start, carried)
        self._cause, self._data = asked.cause, source.data
        fields = (x for k, x in vars(source.outcome).items() if k != "censored")
        self._outcome = list(dict.fromkeys(x for x in fields if isinstance(x, str)))
        self._panel = None
        if isinstance(source.outcome, Panel) and (graph := source.transitions.graph):
            self._outcome = [source.outcome.id]
            self._panel = {
                "id": source.outcome.id,
                "time": source.outcome.time,
                "state": graph.states[asked.cause],
                "from_state": graph.states[asked.from_state],
            }
        self._shared: list[tuple[Ints, SharedFit]] | None = [
            (k, p.shared) for k, p in parts.values()
        ]

    def __getstate__(self) -> dict[str, Any]:
        """The fit stays behind: it is large, and may hold a user's functions."""
        return vars(self) | {"_shared": None, "_provenance": self._provenance, "_data": None}

    def __copy__(self) -> "PseudoValues":
        other = object.__new__(PseudoValues)
        vars(other).update(vars(self))
        return other

    def __deepcopy__(self, _: Any) -> "PseudoValues":
        return self.__copy__()

    @property
    def values(self) -> pd.DataFrame:
        """The data's index, and a column for each time, or each estimand and time.

        For a `Panel`, the index is the subjects' identifiers, in order. A row that the fit did not
        use, for a missing value or a weight of 0, holds NaN.
        """
        values = self._frame()
        values.attrs[provenance.KEY] = self._provenance
        return values

    @functools.cached_property
    def _provenance(self) -> provenance.Provenance:
        return provenance.record(self._values, self._data, self._outcome)

    def _are_of(self, table: Table) -> bool:
        """Whether the table plainly has the outcome that was fitted, row for row."""
        fitted = None if self._data is None else Table(self._data)
        return fitted is not None and all(
            table.has(name) and table.column(name).array.equals(fitted.column(name).array)
            for name in self._outcome
        )

    def _events(self, estimand: str, times: Sequence[float]) -> Bools:
        """[times, rows]: who may have had an event by each."""
        seen, rows = self._follow_up[:2]
        return np.array([possible_events(seen, estimand, self._cause, t)[rows] for t in times])

    def _frame(self) -> pd.DataFrame:
        values = self._by_time(self._values)
        # So that `gee` can tell what a bare frame is of, and that its rows need weights.
        values.attrs["weighted"] = bool((self._weights > 1).any())
        if len(self.estimands) == 1:
            values.attrs["estimand"] = self.estimands[0]
        if self._panel is not None:
            values.attrs["panel"] = dict(self._panel)
        if self._valid_for is not None:
            values.attrs |= {"valid_for": list(self._valid_for), "start": self._start}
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
        """The estimands are for someone who is free of events then."""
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

    def _shared_fit(self, estimand: str, times: pd.Index) -> list[Stratum]:
        """What a corrected variance needs, for these columns."""
        if self._shared is None:
            raise DataError(
                'Pickled values have left their fit behind, which variance="corrected" needs. Call '
                "gee where pseudo was called, or use risk_regression."
            )
        columns = self._columns.get_indexer([(estimand, time) for time in times])
        return [Stratum(k, functools.partial(fit.derivative, columns)) for k, fit in self._shared]

    def _by_time(self, frame: pd.DataFrame) -> pd.DataFrame:
        return (frame[self.estimands[0]] if len(self.estimands) == 1 else frame).copy()

    def _heading(self) -> list[str]:
        how = f"{self.refitted} rows refitted, {self._refits['retried'].sum()} after a retry"
        if self._method == "infinitesimal":
            how = "infinitesimal jackknife: an approximation, with no bound on its error"
        elif not self.refitted and not self.max_error:
            how = "exact, in closed form"
        elif self.max_error > 0:
            how += f"; the others within an estimated {self.max_error:.2g} of their refits"
        return [
            f"Pseudo-values of {', '.join(self.estimands)}{of_states(self._panel, self.estimands)} "
            f"for {self._weights.sum():.0f} subjects",
            f"  {how}",
        ]

    def _table(self, level: float = 0.95) -> pd.DataFrame:
        table = self._estimates.rename(index=lambda label: f"estimate ({label})")
        table.loc["smallest value"] = self._values.min()
        table.loc["largest value"] = self._values.max()
        return table


def of_states(panel: Mapping[str, str] | None, estimands: Sequence[str]) -> str:
    """The words that follow the name of a Panel's estimand."""
    if panel is None:
        return ""
    which = f"state {panel['state']}, " * bool(set(OF_EACH_STATE) & set(estimands))
    return f" ({which}from state {panel['from_state']})"
