"""A data frame as ranked records in groups, for the estimators that have no family."""

import dataclasses
import functools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.arguments import listed
from jaxsurv.data.formula import Design, fit_all, parse_all
from jaxsurv.data.intervals import read_intervals
from jaxsurv.data.own_outcome import check_covariates
from jaxsurv.data.rows import read_table
from jaxsurv.data.spells import read_spells
from jaxsurv.errors import DataError
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.nonparametric.kernels.clusters import Clusters
from jaxsurv.nonparametric.kernels.ranked import Ranked
from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.numerics.rows import distinct_rows, members


@dataclasses.dataclass(frozen=True)
class Records:
    """The rows in use."""

    seen: Ranked
    causes: tuple[str, ...]
    labels: pd.DataFrame  # a row for each group
    group: Ints
    designs: dict[str, Design]  # by formula
    matrices: dict[str, Floats]  # [terms, rows], by formula
    positions: Ints  # in the data
    dropped: int
    outcome: Any
    notes: tuple[str, ...]
    subjects: int | None = None  # with start-stop rows
    clusters: Ints | None = None
    clusters_are_subjects: bool = False
    covariates: pd.DataFrame | None = None  # the columns that the formulas read

    @property
    def n(self) -> int:
        """The number of subjects."""
        return self.subjects or int(self.seen.weights.sum())

    @functools.cached_property
    def independent(self) -> Clusters | None:
        """The members of the clusters, if there are clusters."""
        if self.clusters is None:
            return None
        return Clusters.of(self.clusters, self.seen.weights, self.clusters_are_subjects)

    @functools.cached_property
    def spans(self) -> Floats:
        """[groups, 2]: the earliest entry, and the end of follow-up."""
        return np.array([self.seen.take(rows).span for rows in self.members()])

    def members(self) -> list[Any]:
        """The rows of each group."""
        return [slice(None)] if len(self.labels) == 1 else members(self.group)

    def take(self, rows: Any, weights: Floats | None = None) -> "Records":
        """Some of the rows, with their own weights or with others."""
        return dataclasses.replace(
            self,
            seen=self.seen.take(rows, weights),
            group=self.group[rows],
            matrices={text: matrix[:, rows] for text, matrix in self.matrices.items()},
            positions=self.positions[rows],
            subjects=None,
            clusters=None if self.clusters is None else self.clusters[rows],
            covariates=None,
        )

    def merged(self) -> "Records":
        """With equal rows as one, in an order that is free of the input's."""
        terms = [term for matrix in self.matrices.values() for term in matrix]
        first, which = distinct_rows([*self.seen[1:-1], self.group, *terms])
        return self.take(first, np.bincount(which, self.seen.weights))

    def resamples(self, count: int, seed: int, within: Ints | None = None) -> Iterator["Records"]:
        """Bootstrap samples of the subjects, which keep the size of each group, or of `within`."""
        rng, weights = np.random.default_rng(seed), self.seen.weights
        within = self.group if within is None else within
        parts = [np.flatnonzero(within == k) for k in np.unique(within)]
        for _ in range(count):
            drawn = np.zeros(len(weights))
            for rows in parts:
                size = weights[rows].sum()
                drawn[rows] = rng.multinomial(int(size), weights[rows] / size)
            yield self.take(drawn > 0, drawn[drawn > 0])


def read_records(
    data: pd.DataFrame,
    outcome: Any,
    kinds: Sequence[type],
    by: Hashable | Sequence[Hashable] | None,
    weights: str | None,
    missing: str,
    formulas: Iterable[str] = (),
    cluster: Hashable | None = None,
    id: Hashable | None = None,
) -> Records:
    """Validate everything that an estimator of these `kinds` of outcome will read."""
    if not any(isinstance(outcome, kind) for kind in kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        given = type(outcome).__name__
        raise DataError(f"This estimator takes a jaxsurv.{wanted} outcome, not {given}.")
    table = read_table(data, outcome, missing, id, [weights, *listed(cluster)])
    parsed = parse_all(formulas)
    frequencies = table.frequencies(weights)
    for name in [*listed(by), *listed(cluster), *listed(id)]:
        table.require(name)
    for formula in parsed:
        formula.require(table)
    seen, causes = read_intervals(outcome, table)
    rows = slice(None) if table.used.all() else table.used
    seen, subjects = Intervals(*(column[rows] for column in seen)), None
    check_covariates(outcome, parsed, table, seen)
    if id is not None:
        spells = read_spells(table, id, seen)
        subjects = int(frequencies[rows] @ spells.first)
        cluster = id if cluster is None and spells.recurrent else cluster
    ranked = Ranked.of(seen, frequencies[rows])
    squeezed = np.zeros(len(table.data), bool)
    squeezed[rows] = (ranked.right <= ranked.entry) | (ranked.cutoff <= ranked.entry)
    table.refuse(
        squeezed,
        "The event is at the entry, but for rounding,",
        "Mend the times, or leave out those who were never at risk.",
    )
    designs, matrices = fit_all(parsed, table)
    variables = sorted({name for formula in parsed for name in formula.variables})
    return Records(
        ranked,
        causes,
        *table.labelled(listed(by)),
        designs,
        matrices,
        np.flatnonzero(table.used),
        table.dropped,
        outcome,
        tuple(table.notes),
        subjects,
        None if cluster is None else table.groups(cluster)[table.used],
        id is not None and cluster == id,
        table.columns(variables)[table.used] if variables else None,
    )
