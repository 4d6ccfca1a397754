"""The subjects that a prediction is averaged over."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.data.cohort import Cohort, Sampling
from jaxsurv.data.panel.first_rows import first_rows
from jaxsurv.data.table import Table
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.numerics.rows import distinct_rows
from jaxsurv.parametric.parameterisation import LongTable


class Population(NamedTuple):
    """Distinct rows of covariates, as the kernels see them."""

    designs: tuple[Floats, ...]
    shares: Floats

    @classmethod
    def of(cls, designs: tuple[Floats, ...], weights: Floats) -> "Population":
        """Merge the rows that are alike."""
        return cls.grouped(designs, weights)[0]

    @classmethod
    def grouped(cls, designs: tuple[Floats, ...], weights: Floats) -> tuple["Population", Ints]:
        """The same, and each row's place among them."""
        unlike = {id(design): design for design in designs}
        terms = [term for design in unlike.values() for term in design]
        first, group = distinct_rows(terms) if terms else ([0], np.zeros(len(weights), int))
        shares = np.bincount(group, weights) / weights.sum()
        merged = {key: design[:, first] for key, design in unlike.items()}
        return cls(tuple(merged[id(design)] for design in designs), shares), group

    @classmethod
    def each(cls, designs: tuple[Floats, ...]) -> list["Population"]:
        """Every row as a population of its own."""
        rows = range(designs[0].shape[1])
        return [cls(tuple(design[:, [k]] for design in designs), np.ones(1)) for k in rows]


def subjects_in(newdata: pd.DataFrame, long: LongTable | None, variables: Sequence[str]) -> Ints:
    """The positions of the rows that stand for subjects: in a long table, each one's first."""
    table, every = Table(newdata), np.arange(len(newdata))
    if long is None or not table.has(long.id):
        return every
    if clock := next(filter(table.has, long.clocks), None):
        subject, time = (pd.factorize(table.column(name))[0] for name in (long.id, clock))
        # Copies of a subject at one time are scenarios or resamples, not a history.
        if len(distinct_rows([subject, time])[0]) == len(np.unique(subject)):
            return every
    return first_rows(newdata, long.outcome, long.id, variables).to_numpy()


def weights_in(newdata: pd.DataFrame, sampling: Sampling) -> Floats:
    """The product of its columns that weighted the fit."""
    weights = np.ones(len(newdata))
    for name in (sampling.weights, sampling.sampling_weights):
        if name is not None and Table(newdata).has(name):
            weights = weights * Table(newdata).sampling_weights(name)
    return weights


def unnamed_subjects(newdata: pd.DataFrame, id: Hashable, cohort: Cohort) -> list[str]:
    """The remark on rows that seem to be the fit's own long table, without its identifiers."""
    used = cohort.distinct[cohort.distinct >= 0]
    if isinstance(cohort.seen, Visits):
        subjects, sizes = len(used), [len(used) + cohort.seen.lengths[used].sum()]
    else:
        subjects = len(used) - (0 if cohort.later is None else cohort.later.sum())
        sizes = [len(used), len(cohort.distinct)]
    if subjects == sizes[0] or len(newdata) not in sizes or Table(newdata).has(id):
        return []
    return [
        f"newdata has as many rows as the table of the fit, but no column {id!r}, so each row "
        "counts as a subject. That favours those who were followed longest. Keep that column and "
        "the time, or give one row for each subject."
    ]
