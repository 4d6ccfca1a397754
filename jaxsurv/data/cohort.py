"""A data frame turned into arrays, once: validated, with identical rows merged."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.data.cautions.coarse_times import coarse_times
from jaxsurv.data.cautions.day_zero import after_day_zero
from jaxsurv.data.formula import Design, Formula, fit_all, parse_all
from jaxsurv.data.histories import read_histories, require_transitions
from jaxsurv.data.intervals import read_intervals, require_events
from jaxsurv.data.outcomes import Binned, IllnessDeath, Outcome, Panel
from jaxsurv.data.own_outcome import check_covariates, check_visit_covariates
from jaxsurv.data.panel.subjects import Subjects, read_subjects, require_moves
from jaxsurv.data.rows import read_table, require_followed
from jaxsurv.data.spells import read_spells, sums_of_copies
from jaxsurv.data.table import Table, name_rows
from jaxsurv.data.transitions import ILLNESS_DEATH, Transitions
from jaxsurv.errors import DataError
from jaxsurv.likelihoods.blocks import Seen
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.likelihoods.illness_death.likelihood import Histories
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.numerics.arrays import Bools, Floats, Ints
from jaxsurv.numerics.rows import distinct_rows

_BEAR_ON_12 = "They bear on the hazard of death after illness alone."


class Sampling(NamedTuple):
    """The columns that say how the rows were sampled."""

    weights: str | None = None
    sampling_weights: str | None = None
    cluster: str | None = None
    id: str | None = None


@dataclasses.dataclass(frozen=True)
class Cohort:
    """The distinct rows of a data set. In a table of visits, a subject counts as one row."""

    outcome: Outcome
    transitions: Transitions
    seen: Seen
    designs: dict[str, Design]  # by formula
    matrices: dict[str, Floats]  # [terms, distinct rows], by formula
    sampling: Sampling
    # The rest have an entry for each row of the data.
    distinct: Ints  # its distinct row; -1 if it is not used
    weights: Floats  # frequencies; 0 if it is not used
    importance: Floats | None  # sampling weights
    clusters: Ints | None
    dropped: int  # rows left out for missing values
    later: Bools | None = None  # with start-stop rows, whether it is not its subject's first
    notes: tuple[str, ...] = ()
    panel: Subjects | None = None  # of a table of visits; its `in_spells` are those of `seen`

    @property
    def n(self) -> int:
        """The number of subjects."""
        return int(self.weights.sum(where=True if self.later is None else ~self.later))

    @property
    def at_first(self) -> Floats:
        """The `counts`, with each subject only once."""
        if self.later is None:
            return self.counts
        return dataclasses.replace(self, weights=self.weights * ~self.later).counts

    @property
    def subjects(self) -> Floats:
        """How many subjects each distinct row stands for."""
        return self._summed(self.weights)

    @property
    def counts(self) -> Floats:
        """Each distinct row's weight in the likelihood. They add up to the number of subjects."""
        if self.importance is None:
            return self.subjects
        return self._summed(self.weights * self.importance / self.mean_importance)

    @property
    def mean_importance(self) -> float:
        """The mean sampling weight."""
        return 1 if self.importance is None else np.average(self.importance, weights=self.weights)

    @property
    def first_state(self) -> int | None:
        """Of visits, the state in which everyone is first seen, if there is one."""
        seen = self.seen
        return int(seen.first[0]) if isinstance(seen, Visits) and not np.ptp(seen.first) else None

    @property
    def in_spells(self) -> tuple[dict[str, Floats], Floats]:
        """The `matrices` and the `counts`; of visits, those of each spell."""
        if self.panel is None or not isinstance(self.seen, Visits):
            return self.matrices, self.counts
        return self.panel.in_spells, self.counts[self.seen.owner]

    @property
    def coarse_times(self) -> str:
        """The remark on events that are taken for exactly timed but do not seem so, if any."""
        seen = self.seen
        if self.later is not None:  # a row's entry is not its subject's
            seen = seen._replace(entry=np.full_like(seen.entry, seen.entry.min()))
        return coarse_times(self.outcome, seen, self.subjects)

    @property
    def cluster_count(self) -> int | None:
        """The number of independent clusters, if there are clusters."""
        if self.clusters is None:
            return None
        return self.n if self.clusters_are_subjects else int(self.clusters.max()) + 1

    @property
    def clusters_are_subjects(self) -> bool:
        """Whether any clusters are single subjects, so that a frequency of k makes k of them."""
        id = self.outcome.id if isinstance(self.outcome, Panel) else self.sampling.id
        return id is not None and self.sampling.cluster in (None, id)

    def independent_sums(self, scores: Floats) -> Floats:
        """U [params, any] with U U' the sandwich's meat, from `scores` [params, rows in use]."""
        weights = self.weights[used := self.distinct >= 0]
        if self.clusters is None:
            return scores * np.sqrt(weights)
        if self.clusters_are_subjects:
            return sums_of_copies(scores, self.clusters[used], weights)
        return np.stack([np.bincount(self.clusters[used], each) for each in scores * weights])

    def spells_of(self, distinct: Ints) -> Ints:
        """The places among those of some distinct rows."""
        return self.seen.spells_of(distinct) if isinstance(self.seen, Visits) else distinct

    def own_rows(self, data: pd.DataFrame) -> pd.DataFrame:
        """A copy of the data; of visits, each subject's first, under its identifier."""
        if self.panel is None:
            return data.copy()
        rows = data.iloc[self.panel.first_rows].set_axis(self.panel.ids).copy()
        for name, column in self.panel.filled.items():
            rows[name] = column.array
        return rows

    def subset(self, positions: Ints) -> "Cohort":
        """The cohort of some used rows of the data."""
        some = dataclasses.replace(
            self,
            distinct=self.distinct[positions],
            weights=self.weights[positions],
            importance=None if self.importance is None else self.importance[positions],
            clusters=None if self.clusters is None else self.clusters[positions],
            later=None if self.later is None else self.later[positions],
            dropped=0,
            notes=(),
        )
        return some._only(np.unique(some.distinct))

    def healthy_at_entry(self) -> "Cohort":
        """With those who were ill then out of use, and a remark on that."""
        if not (isinstance(self.seen, Histories) and (ill := self.seen.prevalent).any()):
            return self
        note = (
            f"The estimand is for those who are healthy at entry, so the {self.subjects @ ill:.0f} "
            "who were ill then have no pseudo-values, and are left out of the fit beneath them."
        )
        others = [each for each in self.notes if not each.endswith(_BEAR_ON_12)]
        return dataclasses.replace(self._only(np.flatnonzero(~ill)), notes=(*others, note))

    def _only(self, kept: Ints) -> "Cohort":
        """With all but these distinct rows out of use."""
        seen, place = _some(self.seen, kept), np.full(len(self.seen.entry) + 1, -1)
        _require_events(self.outcome, seen)
        place[kept] = np.arange(len(kept))
        panel, spells = self.panel, self.spells_of(kept)
        if panel is not None:
            panel = panel._replace(in_spells={k: x[:, spells] for k, x in panel.in_spells.items()})
        return dataclasses.replace(
            self,
            panel=panel,
            seen=seen,
            matrices={text: matrix[:, kept] for text, matrix in self.matrices.items()},
            distinct=place[self.distinct],
            weights=self.weights * (place[self.distinct] >= 0),
        )

    def _summed(self, weights: Floats) -> Floats:
        return np.bincount(self.distinct + 1, weights, len(self.seen.entry) + 1)[1:]


def read_cohort(
    data: pd.DataFrame,
    outcome: Outcome,
    formulas: Iterable[str],
    sampling: Sampling,
    missing: str,
    frozen: bool = False,
) -> Cohort:
    """Validate everything that a fit will read. `frozen` covariates stay as at the first visit."""
    table = read_table(data, outcome, missing, sampling.id, sampling[:3])
    parsed = parse_all(["1", *formulas])
    frequencies = table.frequencies(sampling.weights)
    importance = None
    if sampling.sampling_weights is not None:
        importance = table.sampling_weights(sampling.sampling_weights)
    for name in (sampling.cluster, sampling.id):
        if name is not None:
            table.require(name)
    if isinstance(outcome, Panel):
        cohort = _of_visits(table, outcome, parsed, sampling, frequencies, importance, frozen)
    else:
        cohort = _of_records(table, outcome, parsed, sampling, frequencies, importance)
    notes = dict.fromkeys(filter(None, [*table.notes, cohort.coarse_times]))
    return dataclasses.replace(cohort, notes=tuple(notes))


def _of_records(
    table: Table,
    outcome: Outcome,
    formulas: list[Formula],
    sampling: Sampling,
    frequencies: Floats,
    importance: Floats | None,
) -> Cohort:
    for each in formulas:
        each.require(table)
    seen, transitions = read_outcome(outcome, table)
    check_covariates(outcome, formulas, table, seen)
    later, cluster = np.zeros(len(table.data), bool), sampling.cluster
    if sampling.id is not None:
        spells = read_spells(table, sampling.id, seen)
        later[table.used] = ~spells.first
        cluster = sampling.id if cluster is None and spells.recurrent else cluster
    seen = after_day_zero(seen, frequencies[table.used], table.notes)
    if isinstance(seen, Histories) and (ill := frequencies[table.used] @ seen.prevalent):
        table.notes.append(f"{ill:.0f} of the subjects were ill at entry. {_BEAR_ON_12}")

    designs, matrices = fit_all(formulas, table)
    if isinstance(seen, Histories):
        followed = seen.time > seen.entry
    else:
        followed = (seen.left > seen.entry) | np.isfinite(seen.right)
    require_followed(table, designs, matrices, followed)
    terms = [term for matrix in matrices.values() for term in matrix]
    first, group = distinct_rows([*seen, *terms])
    distinct = np.full(len(table.data), -1)
    distinct[table.used] = group
    return Cohort(
        outcome=outcome,
        transitions=transitions,
        seen=_some(seen, first),
        designs=designs,
        matrices={text: matrix.take(first, axis=1) for text, matrix in matrices.items()},
        sampling=sampling,
        distinct=distinct,
        weights=np.where(table.used, frequencies, 0),
        importance=None if importance is None else np.where(table.used, importance, 0),
        clusters=None if cluster is None else table.groups(cluster),
        dropped=table.dropped,
        later=later if later.any() else None,
    )


def _of_visits(
    table: Table,
    outcome: Panel,
    formulas: list[Formula],
    sampling: Sampling,
    frequencies: Floats,
    importance: Floats | None,
    frozen: bool,
) -> Cohort:
    if sampling.id is not None:
        raise DataError("A Panel names its subjects itself; leave id= out.")
    clusters = None if sampling.cluster is None else table.groups(sampling.cluster)
    check_visit_covariates(outcome, formulas, table)
    zero = frequencies * (1 if importance is None else importance) == 0
    if zero.any() and (some := zero & np.isin(table.subjects, table.subjects[table.used])).any():
        table.notes.append(
            f"The weight is 0 in {name_rows(table.data.index, np.flatnonzero(some))}, but not in "
            "the other rows of those subjects. They are left out, which biases the result if they "
            "are deaths or other moves. Give all of a subject's rows one weight."
        )
    found = read_subjects(outcome, table, formulas, [x for x in sampling if x is not None], frozen)
    rows, used = found.first_rows, found.distinct >= 0
    if clusters is not None:
        clusters = pd.factorize(np.where(used, clusters[rows], np.nan))[0]
    if frozen and found.changing:
        table.notes.append(
            f"The risk is given what is known at the first visit, so later values of "
            f"{' and '.join(map(repr, found.changing))} are not used."
        )
    return Cohort(
        outcome=outcome,
        transitions=Transitions.along(found.seen.graph),
        seen=found.seen,
        designs=found.designs,
        matrices=found.at_first,
        sampling=sampling,
        distinct=found.distinct,
        weights=np.where(used, frequencies[rows], 0),
        importance=None if importance is None else np.where(used, importance[rows], 0),
        clusters=clusters,
        dropped=table.dropped,
        panel=found._replace(changing=()) if frozen else found,
    )


def read_outcome(outcome: Outcome, table: Table) -> tuple[Histories | Intervals, Transitions]:
    """What was seen of the rows in use. Read it last, since no row may go out of use after it."""
    if isinstance(outcome, Binned):
        raise DataError("Counts in bins have an estimator of their own; use jaxsurv.fit_binned.")
    if isinstance(outcome, Panel):
        raise DataError("This takes one row for each subject, and no Panel; use jaxsurv.fit.")
    if not isinstance(outcome, Outcome):
        raise DataError(
            "The outcome must be a jaxsurv.RightCensored, IntervalCensored, CompetingRisks, "
            f"IllnessDeath or Panel, not {outcome!r}."
        )
    seen: Histories | Intervals
    if isinstance(outcome, IllnessDeath):
        seen, transitions = read_histories(outcome, table), ILLNESS_DEATH
    else:
        seen, causes = read_intervals(outcome, table)
        transitions = Transitions.of(causes)
    seen = seen if table.used.all() else _some(seen, table.used)
    _require_events(outcome, seen)
    return seen, transitions


def _some(seen: Any, rows: np.ndarray) -> Any:
    if isinstance(seen, Visits):
        return seen.take(rows)
    return type(seen)(*(column[rows] for column in seen))


def _require_events(outcome: Outcome, seen: Any) -> None:
    if isinstance(outcome, IllnessDeath):
        require_transitions(outcome, seen)
    elif isinstance(outcome, Panel):
        require_moves(outcome, seen)
    else:
        require_events(outcome, seen)
