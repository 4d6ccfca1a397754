"""Jackknife pseudo-observations of a fitted model."""

import contextlib
import numbers
import sys
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
from tqdm import tqdm

from jaxsurv.data.table import Table, as_times, choose, label_of, name_rows
from jaxsurv.data.transitions import Transitions
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.estimators.binned.model import BinnedModel
from jaxsurv.estimators.fitted import Fitted, fit_cohort
from jaxsurv.estimators.model import Model
from jaxsurv.estimators.predict import Population
from jaxsurv.estimators.pseudo_values import PseudoValues
from jaxsurv.estimators.results import dropped_note, warn
from jaxsurv.likelihoods.estimands import OF_FIRST_EVENT, OF_ILLNESS_DEATH, Average, Query
from jaxsurv.numerics.arrays import Floats, Ints, in_float64
from jaxsurv.numerics.jackknife import METHODS, Jackknife, Progress, jackknife
from jaxsurv.numerics.newton import Status

_TOL = 1e-4
_MOST_SUBJECTS = 10**9


@in_float64
def pseudo(
    model_or_curve: Model,
    times: object,
    estimand: str | Sequence[str] | None = None,
    method: str = "auto",
    *,
    cause: object = None,
    tol: float = _TOL,
    strata: str | Sequence[str] | None = None,
    progress: bool | None = None,
) -> PseudoValues:
    """Pseudo-observations n * estimate - (n - 1) * estimate without the subject.

    This is Equation 2 of Johansen et al. (2021). Every refit keeps the knots of the full fit. A
    row with weight k stands for k subjects, of whom one is left out.

    Args:
        model_or_curve: a model, usually with no covariates, since these belong in `gee`. With
            covariates, the estimate is the average of the predictions for the subjects.
        times: one or several times.
        estimand: one or several of "cif" (the default), "survival", "rmst" and "rmtl", or for
            illness and death any probability or restricted mean; see `Model.predict`.
        method: "exact" refits without each subject in turn, at a cost of n squared. "auto" gives
            the same values to within `tol`, at a cost linear in n. "infinitesimal" is an
            approximation with no bound on its error, which is largest for influential subjects.
        cause: of "cif" and "rmtl" among competing risks; by default the one coded 1.
        tol: for "auto", the most that a value may differ from a true refit's, in its own unit.
        strata: columns whose groups are each fitted and jackknifed on their own. Use it when
            censoring or the schedule of visits depends on them.
        progress: whether to show a bar; by default, in a terminal or notebook.

    Raises:
        DataError: for bad input, truncation at differing times, or sampling weights.
        ConvergenceError: if a refit fails even when retried.

    >>> import jaxsurv as js
    >>> outcome = js.IllnessDeath("left", "right", "ill", "time", "died")
    >>> model = js.fit(js.datasets.load("cav"), outcome, js.Spline(df=2))
    >>> js.pseudo(model, times=[5]).values[5].head(2).round(2).tolist()
    [1.85, 2.39]
    """
    model = model_or_curve
    if isinstance(model, BinnedModel):
        raise DataError("Pseudo-values are of subjects, so they need a fit of individual records.")
    if not isinstance(model, Model):
        raise DataError(f"pseudo needs the result of jaxsurv.fit, not a {type(model).__name__}.")
    choose(method, METHODS, "method")
    names = _listed("cif" if estimand is None else estimand)
    transitions = model._structure.transitions
    for name in names:
        choose(name, OF_ILLNESS_DEATH if transitions.illness_death else OF_FIRST_EVENT, "estimand")
    k = chosen_cause(transitions, cause, names)
    start = _common_entry(model._fitted)
    at = as_times(times, start, strict=True)
    if len(set(at)) < len(at) or len(set(names)) < len(names) or not names:
        raise DataError("Give each time and each estimand once.")

    if not isinstance(tol, numbers.Real) or not 0 < tol < np.inf:
        raise DataError(f"tol must be a positive number, such as 1e-4; got {tol!r}.")
    if method != "auto" and tol != _TOL:
        raise DataError(f"tol has no meaning for method={method!r}; leave it out.")

    if model.n > _MOST_SUBJECTS and method != "infinitesimal":
        raise DataError(
            f"The weights add up to {model.n:.3g} subjects, and leaving out one of so many is "
            'lost in rounding; use method="infinitesimal".'
        )

    index = model._data.index
    columns = pd.MultiIndex.from_product([names, at], names=["estimand", "time"])
    values, errors = np.full((len(index), len(columns)), np.nan), np.full(len(index), np.nan)
    estimates, records, notes = {}, [], []
    with _progress_bar(progress) as stage:
        for label, positions, fitted in _strata(model, strata):
            where = "" if strata is None else f"In the stratum {label}: "
            problem = fitted.problem
            distinct = problem.cohort.distinct[problem.cohort.distinct >= 0]
            query = Query(
                problem.hazards,
                transitions.illness_death,
                tuple((name, k) for name in names),
                start,
                at,
                np.log(problem.structure.end),
            )
            found = _jackknife(fitted, query, method, tol, stage)
            records.append(_record(found, distinct, positions, index, where))
            values[positions], errors[positions] = found.values[distinct], found.error[distinct]
            estimates[label] = found.estimate
            fresh = [
                *(fitted.notes if strata is not None else ()),
                *_beyond_follow_up(fitted, at),
                *_instability(found, problem.counts, columns),
            ]
            notes += [where + note for note in fresh]
    warn(notes)

    refits = pd.concat(records).sort_index()
    return PseudoValues(
        pd.DataFrame(values, index, columns),
        pd.DataFrame(list(estimates.values()), pd.Index(estimates, name="stratum"), columns),
        refits.set_axis(index[refits.index]),
        pd.Series(errors, index, name="error"),
        model._problem.cohort.weights,
        start,
        method,
        (*(model._fitted.notes if strata is None else ()), *dropped_note(model.dropped), *notes),
    )


def chosen_cause(transitions: Transitions, cause: object, names: Sequence[str]) -> int:
    """The place of `cause` among the competing risks; 0 if the estimands are of no cause."""
    if transitions.kind != "cause" or not {"cif", "rmtl"} & set(names):
        if cause is not None:
            raise DataError('cause is for the "cif" or "rmtl" of competing risks; leave it out.')
        return 0
    if cause is None and "1" not in transitions.keys and len(transitions.keys) > 1:
        raise DataError(f"Say with cause= which of {', '.join(transitions.keys)} is of interest.")
    default = "1" if "1" in transitions.keys else transitions.keys[0]
    choose(label := default if cause is None else label_of(cause), transitions.keys, "cause")
    return transitions.keys.index(label)


def _jackknife(fitted: Fitted, query: Query, method: str, tol: float, stage: Progress) -> Jackknife:
    """Of the average prediction, from which a subject's own covariates are left out too."""
    problem, n = fitted.problem, fitted.problem.counts.sum()
    average = Average(query, *Population.of(problem.designs, problem.counts))
    assert fitted.optimum is not None
    found = jackknife(problem.task, fitted.optimum, average, method, tol, stage)
    if not problem.hazards.has_covariates or np.isnan(found.values).any():
        return found
    own = query(found.params(), problem.designs).values.reshape(found.values.shape)
    factor = 1 if method == "infinitesimal" else n / (n - 1)
    return found._replace(values=own + factor * (found.values - found.estimate))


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
    if np.isfinite(getattr(cohort.seen, "cutoff", np.inf)).any():
        raise DataError(
            "Under right truncation the subjects are selected by their outcome, so regression on "
            "pseudo-values is biased. Put the covariates in the model itself."
        )
    if cohort.importance is not None:
        raise DataError("Pseudo-values are not defined for sampling weights; fit without them.")
    if fitted.search is None:
        raise DataError(
            "Pseudo-values need exact refits; fit by Newton's method, with no optimizer."
        )
    return float(cohort.seen.entry[0])


def _strata(model: Model, strata: str | Sequence[str] | None) -> Iterator[tuple[str, Ints, Fitted]]:
    """Each stratum's label, positions in the data, and fit."""
    cohort = model._problem.cohort
    used = np.flatnonzero(cohort.distinct >= 0)
    if strata is None:
        yield "all", used, model._fitted
        return
    search = model._fitted.search
    assert search is not None
    table, columns = Table(model._data), list(dict.fromkeys(_listed(strata)))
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
            yield label, positions, fit_cohort(cohort.subset(positions), search)
        except (DataError, ConvergenceError) as error:
            raise type(error)(f"In the stratum {label}: {error} Or use fewer strata.") from None


def _beyond_follow_up(fitted: Fitted, at: Floats) -> list[str]:
    end = fitted.problem.structure.end
    if at.max() <= end:
        return []
    return [f"Time {at.max():g} is after the longest follow-up, {end:g}, so it is extrapolated."]


def _instability(found: Jackknife, counts: Floats, columns: pd.MultiIndex) -> list[str]:
    """The mean pseudo-value is the estimate, give or take a small part of a standard error."""
    n = counts.sum()
    mean = counts @ found.values / n
    se = np.sqrt(counts @ (found.values - mean) ** 2) / n
    apart = np.abs(mean - found.estimate) > se + (1e-8 + 1e-14 * n) * np.abs(found.estimate)
    return [
        f"The pseudo-values of {name} at {time:g} are unstable: their mean, {mean[k]:.4g}, is over "
        f"a standard error from the estimate, {found.estimate[k]:.4g}. Single subjects move the "
        "fit too far, so check the result with fewer knots."
        for k in np.flatnonzero(apart)[:1]
        for name, time in [columns[k]]
    ]


def _record(
    found: Jackknife, distinct: Ints, positions: Ints, index: pd.Index, where: str
) -> pd.DataFrame:
    """The record of each refitted row of the data, by position. Raises if a refit failed."""
    place = np.full(len(found.values), -1)
    place[found.refitted] = np.arange(len(found.refitted))
    own, positions = place[distinct][place[distinct] >= 0], positions[place[distinct] >= 0]
    record = {key: column[own] for key, column in found.refits._asdict().items() if key != "params"}
    status = record.pop("status")
    converged = status == Status.CONVERGED
    if not converged.all():
        raise ConvergenceError(
            f"{where}The refit without {name_rows(index, positions[~converged])} failed, even "
            f"when retried: {Status(status[~converged][0]).reason}. The fit rests on too few "
            "events; use fewer knots, fewer strata or more subjects."
        )
    return pd.DataFrame({"converged": converged, **record}, positions)


@contextlib.contextmanager
def _progress_bar(show: bool | None) -> Iterator[Progress]:
    """One bar at a time on standard error. Unless asked for, it appears only after a wait."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    hidden = not (watched if show is None else show)
    with contextlib.ExitStack() as bars:

        def stage(description: str, total: int) -> Callable[[int], object]:
            bars.close()
            bar = tqdm(
                desc=description,
                total=total,
                disable=hidden,
                delay=0 if show else 0.5,
                leave=False,
                unit="",
            )
            return bars.enter_context(bar).update

        yield stage
