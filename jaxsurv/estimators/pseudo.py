"""Jackknife pseudo-observations of a fitted model."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
from tqdm import tqdm

from jaxsurv.data.table import Table, as_times, choose, name_rows
from jaxsurv.errors import ConvergenceError, DataError, FitWarning
from jaxsurv.estimators.fit import fit_cohort
from jaxsurv.estimators.model import Model
from jaxsurv.estimators.problem import Fitted
from jaxsurv.estimators.pseudo_values import PseudoValues
from jaxsurv.estimators.results import dropped_note
from jaxsurv.likelihoods.occupancy import ESTIMANDS, estimands
from jaxsurv.numerics.arrays import Floats, Ints, in_float64
from jaxsurv.numerics.newton import Status
from jaxsurv.numerics.refits import refit


@in_float64
def pseudo(
    model_or_curve: Model,
    times: object,
    estimand: str | Sequence[str] | None = None,
    method: str = "auto",
    *,
    strata: str | Sequence[str] | None = None,
    progress: bool | None = None,
) -> PseudoValues:
    """Pseudo-observations n * estimate - (n - 1) * estimate without the subject.

    This is Equation 2 of Johansen et al. (2021). Every refit keeps the knots of the full fit. A
    row with weight k stands for k subjects, of whom one is left out.

    Args:
        model_or_curve: a model with no covariates. These belong in `gee`.
        times: one or several times.
        estimand: one or several of "cif" (the default), "event_free", "ill", "dead", "survival",
            "rmst", "rmst_event_free" and "rmst_ill"; see `Model.predict`.
        method: "exact" refits without each subject in turn, and "auto" does the same.
        strata: columns whose groups are each fitted and jackknifed on their own. Use it when
            censoring or the schedule of visits depends on them.
        progress: whether to show a bar; by default, in a terminal or notebook.

    Raises:
        DataError: for bad input, covariates in the model, or entry at differing times.
        ConvergenceError: if a refit fails even when retried.

    >>> import jaxsurv as js
    >>> outcome = js.IllnessDeath("left", "right", "ill", "time", "died")
    >>> model = js.fit(js.datasets.load("cav"), outcome, js.Spline(df=2))
    >>> js.pseudo(model, times=[5]).values[5].head(2).round(2).tolist()
    [1.85, 2.39]
    """
    model = model_or_curve
    if not isinstance(model, Model):
        raise DataError(f"pseudo needs the result of jaxsurv.fit, not a {type(model).__name__}.")
    choose(method, ("auto", "exact"), "method")
    names = _listed("cif" if estimand is None else estimand)
    for name in names:
        choose(name, ESTIMANDS, "estimand")
    start = _common_entry(model._fitted)
    at = as_times(times, start, strict=True)
    if len(set(at)) < len(at) or len(set(names)) < len(names) or not names:
        raise DataError("Give each time and each estimand once.")

    index = model._data.index
    groups = list(_strata(model, strata))
    values = np.full((len(index), len(names), len(at)), np.nan)
    estimates, records, notes = {}, [], []
    with _bar(sum(fitted.problem.layout.rows for _, _, fitted in groups), progress) as bar:
        for label, positions, fitted in groups:
            where = "" if strata is None else f"In the stratum {label}: "
            distinct = fitted.problem.cohort.distinct
            distinct = distinct[distinct >= 0]
            estimate, own, record = _jackknife(fitted, names, start, at, bar.update)
            record = record.iloc[distinct].set_axis(positions)
            _refuse_failures(record, index, where)
            values[positions], estimates[label] = own[distinct], estimate.ravel()
            records.append(record.drop(columns="status"))
            fresh = [*(fitted.notes if strata is not None else ()), *_beyond_follow_up(fitted, at)]
            notes += [where + note for note in fresh]
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=3)

    columns = pd.MultiIndex.from_product([names, at], names=["estimand", "time"])
    refits = pd.concat(records).sort_index()
    return PseudoValues(
        pd.DataFrame(values.reshape(len(index), -1), index, columns),
        pd.DataFrame(list(estimates.values()), pd.Index(estimates, name="stratum"), columns),
        refits.set_axis(index[refits.index]),
        model._problem.cohort.weights,
        start,
        (*(model.notes if strata is None else dropped_note(model.dropped)), *notes),
    )


def _jackknife(
    fitted: Fitted,
    names: tuple[str, ...],
    start: float,
    at: Floats,
    advance: Callable[[int], object],
) -> tuple[Floats, Floats, pd.DataFrame]:
    """The estimate, and each distinct row's pseudo-values and record of convergence."""
    problem = fitted.problem
    refits = refit(problem.task, fitted.optimum, np.arange(problem.layout.rows), advance)
    converged = refits.status == Status.CONVERGED
    params = np.vstack([fitted.optimum.solution.params, refits.params[converged]])
    found, _ = estimands(
        problem.hazards, params, (np.zeros((0, len(params))),) * 3, names, start, at
    )
    values = np.full((len(converged), *found[0].shape), np.nan)
    values[converged] = found[0] + (problem.cohort.counts.sum() - 1) * (found[0] - found[1:])
    record = {"converged": converged} | refits._asdict()
    del record["params"]
    return found[0], values, pd.DataFrame(record)


def _listed(value: str | Sequence[str]) -> tuple[str, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)  # type: ignore[return-value]


def _common_entry(fitted: Fitted) -> float:
    """The time at which everyone entered, if the model is one that pseudo-values are valid for."""
    cohort = fitted.problem.cohort
    if np.ptp(cohort.seen.entry) > 0:
        raise DataError(
            f"Column {cohort.outcome.entry!r} gives delayed entry at differing times, under which "
            "regression on pseudo-values is biased (Parner, Andersen and Overgaard 2023). Count "
            "time from each subject's entry, or keep those at risk at one common time."
        )
    if any(fitted.problem.hazards.covariates):
        raise DataError(
            "Pseudo-values come from a model with no covariates: fit without a formula, and give "
            "the covariates to gee. If censoring or visits depend on them, use strata=."
        )
    return float(cohort.seen.entry[0])


def _strata(model: Model, strata: str | Sequence[str] | None) -> Iterator[tuple[str, Ints, Fitted]]:
    """Each stratum's label, positions in the data, and fit."""
    cohort = model._problem.cohort
    used = np.flatnonzero(cohort.distinct >= 0)
    if strata is None:
        yield "all", used, model._fitted
        return
    table, columns = Table(model._data), list(_listed(strata))
    if not columns:
        raise DataError("strata names no column; give one, or leave it out.")
    table.used = cohort.distinct >= 0
    for name in columns:
        absent = table.column(name).isna().to_numpy()
        table.refuse(
            absent, f"Column {name!r} is missing", "Give those rows a stratum of their own."
        )
    frame = model._data[columns].iloc[used].set_axis(used)
    for key, members in frame.groupby(columns, observed=True):
        label = ", ".join(f"{name}={value}" for name, value in zip(columns, key, strict=True))
        positions = members.index.to_numpy()
        try:
            yield label, positions, fit_cohort(cohort.subset(positions), model._fitted.request)
        except (DataError, ConvergenceError) as error:
            raise type(error)(f"In the stratum {label}: {error} Or use fewer strata.") from None


def _beyond_follow_up(fitted: Fitted, at: Floats) -> list[str]:
    end = fitted.problem.cohort.seen.time.max()
    if at.max() <= end:
        return []
    return [f"Time {at.max():g} is after the longest follow-up, {end:g}, so it is extrapolated."]


def _refuse_failures(record: pd.DataFrame, index: pd.Index, where: str) -> None:
    failed = record[~record["converged"]]
    if len(failed):
        raise ConvergenceError(
            f"{where}The refit without {name_rows(index, failed.index.to_numpy())} failed, even "
            f"when retried: {Status(failed['status'].iloc[0]).reason}. The fit rests on too few "
            "events; use fewer knots, fewer strata or more subjects."
        )


def _bar(total: int, progress: bool | None) -> tqdm:
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total,
        desc="Leaving out",
        unit=" rows",
        disable=not (watched if progress is None else progress),
        delay=0 if progress else 0.5,
        leave=False,
    )
