"""The result of `pseudo`."""

import copy
import functools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.arguments import choose
from jaxsurv.data.formula import Formula
from jaxsurv.data.frames import folded
from jaxsurv.data.outcomes import OneRow, Outcome, Panel
from jaxsurv.data.own_outcome import check_covariates, own_columns
from jaxsurv.data.panel.states import read_codes
from jaxsurv.data.support.gaps import Gap, find_gaps
from jaxsurv.data.support.groups import Group
from jaxsurv.data.support.watch import Question
from jaxsurv.data.table import Table
from jaxsurv.errors import DataError
from jaxsurv.estimands.states import OF_EACH_STATE
from jaxsurv.families.graph import Graph
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.numerics.arrays import Bools, Ints
from jaxsurv.pseudovalues import provenance
from jaxsurv.pseudovalues.checks.follow_up import FollowUp
from jaxsurv.pseudovalues.checks.no_events import possible_events
from jaxsurv.pseudovalues.shared_fit import SharedFit, Stratum
from jaxsurv.pseudovalues.source import Asked, Jackknifable, Part
from jaxsurv.results.base import Result


class PseudoValues(Result):
    """Pseudo-observations, ready for `gee`. With several estimands, `values["cif"]` picks one."""

    # Values that were pickled by an earlier release lack these.
    _cluster: str | None = None
    _cause_label: str | None = None
    _fitted_outcome: Outcome | None = None
    _from_state = 0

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
        self._cause, self._data, self._cluster = asked.cause, source.data, source.cluster
        self._fitted_outcome, self._from_state = source.outcome, asked.from_state
        transitions = source.transitions
        self._cause_label = transitions.keys[asked.cause] if transitions.kind == "cause" else None
        fields = (x for k, x in vars(source.outcome).items() if k != "censored")
        self._outcome = list(dict.fromkeys(x for x in fields if isinstance(x, str)))
        self._panel: dict[str, Any] | None = None
        if isinstance(source.outcome, Panel) and (graph := source.transitions.graph):
            self._outcome = [source.outcome.id]
            self._panel = {
                "id": source.outcome.id,
                "time": source.outcome.time,
                "state": graph.states[asked.cause],
                "from_state": graph.states[asked.from_state],
                "outcome": _plain_states(source.outcome, graph),
                "needed": list(source.variables),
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
        if isinstance(outcome := self._fitted_outcome, OneRow):
            fields = {
                k: x.item() if isinstance(x, np.generic) else x for k, x in vars(outcome).items()
            }
            values.attrs["outcome"] = [type(outcome).__name__, fields]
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

    def _gaps(self, estimand: str, groups: Iterable[Group]) -> list[Gap]:
        """Where follow-up does not inform the estimand."""
        times = self._values[estimand].columns.to_numpy(float)
        question = Question(estimand, self._start, times, self._cause, self._from_state)
        return find_gaps(*self._follow_up[:3], question, groups)

    def _check_covariates(self, terms: Formula, table: Table) -> None:
        """Refuse the outcome's own columns, and note a copy of its time in the table."""
        seen, rows = self._follow_up[:2]
        if self._fitted_outcome is not None and not isinstance(seen, Visits):
            used = type(seen)(*(column[rows[table.used]] for column in seen))
            check_covariates(self._fitted_outcome, [terms], table, used)

    def _frame(self) -> pd.DataFrame:
        values = self._by_time(self._values)
        # So that `gee` can tell what a bare frame is of, and that its rows need weights.
        values.attrs["weighted"] = bool((self._weights > 1).any())
        if len(self.estimands) == 1:
            values.attrs["estimand"] = self.estimands[0]
        if self._panel is not None:
            values.attrs["panel"] = dict(self._panel)
        own = self._fitted_outcome and own_columns(self._fitted_outcome)
        known = {"cause": self._cause_label, "cluster": self._cluster, "own": own}
        values.attrs |= {key: value for key, value in known.items() if value}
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
        return [Stratum(k, fit, columns) for k, fit in self._shared]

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
        which = of_which({"panel": self._panel, "cause": self._cause_label}, self.estimands)
        return [
            f"Pseudo-values of {', '.join(self.estimands)}{which} "
            f"for {self._weights.sum():.0f} subjects",
            f"  {how}",
        ]

    def _table(self, level: float = 0.95) -> pd.DataFrame:
        table = self._estimates.rename(index=lambda label: f"estimate ({label})")
        table.loc["smallest value"] = self._values.min()
        table.loc["largest value"] = self._values.max()
        return table


def _plain_states(outcome: Panel, graph: Graph) -> dict[str, Any]:
    """The arguments of a Panel that tell which rows have a known state, as JSON can hold them."""
    states, codes = graph.states, read_codes(graph, outcome.censored)
    several = {
        code: [states[k] for k in graph.shown if bits >> k & 1]
        for code, bits in codes.items()
        if code not in states
    }
    moves = [[states[source], states[target]] for source, target in graph.moves]
    return {"state": outcome.state, "transitions": moves, "censored": several}


def of_which(attrs: Mapping[Any, Any], estimands: Sequence[str]) -> str:
    """The words that follow an estimand's name: its cause or states, from the values' `attrs`."""
    if (panel := attrs.get("panel")) is None:
        named = attrs.get("cause") is not None and {"cif", "rmtl"} & set(estimands)
        return f" (cause {attrs['cause']})" if named else ""
    which = f"state {panel['state']}, " * bool(set(OF_EACH_STATE) & set(estimands))
    return f" ({which}from state {panel['from_state']})"
