"""Jackknife pseudo-observations of a fitted model or a curve."""

import numbers
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxsurv.arguments import as_times, choose, listed
from jaxsurv.binned.model import BinnedModel
from jaxsurv.data.labels import describe, label_of
from jaxsurv.data.panel.states import place_of, read_from_state
from jaxsurv.data.table import Table
from jaxsurv.data.transitions import Transitions
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.estimands.query import OF_FIRST_EVENT, OF_ILLNESS_DEATH
from jaxsurv.estimands.states import OF_EACH_STATE, OF_STATES
from jaxsurv.nonparametric.kaplan_meier import Incidence
from jaxsurv.numerics.arrays import Floats, Ints, in_float64
from jaxsurv.numerics.cluster import Cluster
from jaxsurv.numerics.jackknife import METHODS
from jaxsurv.numerics.threads import one_blas_thread
from jaxsurv.parametric.model import Model, Parametric
from jaxsurv.pseudovalues.of_curves import CurveSource
from jaxsurv.pseudovalues.of_models import ModelSource
from jaxsurv.pseudovalues.source import Asked, Jackknifable, read_start, starts_elsewhere
from jaxsurv.pseudovalues.values import PseudoValues
from jaxsurv.remarks import dropped_note, warn
from jaxsurv.results.progress import progress_bar

_TOL = 1e-4


@in_float64
@one_blas_thread()
def pseudo(
    model_or_curve: Model | Incidence,
    times: object,
    estimand: str | Sequence[str] | None = None,
    method: str = "auto",
    *,
    cause: object = None,
    state: object = None,
    from_state: object = None,
    start: float | None = None,
    tol: float = _TOL,
    strata: str | Sequence[str] | None = None,
    progress: bool | None = None,
    executor: object = None,
) -> PseudoValues:
    """Pseudo-observations n * estimate - (n - 1) * estimate without the subject.

    This is Equation 2 of Johansen et al. (2021). Every refit keeps the knots and the smoothing of
    the full fit. A row with weight k stands for k subjects, of whom one is left out.

    Args:
        model_or_curve: a Kaplan-Meier or Aalen-Johansen curve, whose groups are strata and whose
            jackknife is exact in O(n log n); or a model, usually with no covariates, since these
            belong in `gee`. With covariates, the estimate is the subjects' average prediction.
        times: one or several times.
        estimand: one or several of "cif" (the default), "survival", "rmst" and "rmtl", or for
            illness and death or a `Panel` any probability or restricted mean; see `Model.predict`.
        method: "exact" refits without each subject in turn, at a cost of n squared. "auto" gives
            the same values to within `tol`, at a cost linear in n. "infinitesimal" is an
            approximation with no bound on its error, which is largest for influential subjects.
        cause: of "cif" and "rmtl" among competing risks; by default the one coded 1.
        state: of a `Panel`, the one that "cif", "states" or "time_in_state" is of. The values have
            a row for each subject, under its identifier.
        from_state: of a `Panel`, the state at `start`; by default that in which everyone began.
        start: the estimands are for someone free of events then; by default everyone's entry. Any
            other needs a model with covariates, and `gee` then takes only those.
        tol: for "auto", the most that a value may differ from a true refit's, in its own unit.
        strata: columns whose groups are each fitted and jackknifed on their own. Use it when
            censoring or the schedule of visits depends on them.
        progress: whether to show a bar; by default, in a terminal or notebook.
        executor: a Dask client, whose workers then take a model's blocks and refits.

    Raises:
        DataError: for bad input, sampling weights, or truncation that would bias the regression.
        ConvergenceError: if a refit fails even when retried.

    >>> import jaxsurv as js
    >>> outcome = js.IllnessDeath("left", "right", "ill", "time", "died")
    >>> model = js.fit(js.datasets.load("cav"), outcome, js.Spline(df=2))
    >>> js.pseudo(model, times=[5]).values[5].head(2).round(2).tolist()
    [1.85, 2.39]
    """
    source = _source(model_or_curve)
    choose(method, METHODS, "method")
    origin, conditional = read_start(source, start)
    names, k, at = read_estimands(source.transitions, estimand, cause, state, times, origin)
    first = starting_state(source.transitions, source.first_state, from_state)
    conditional |= starts_elsewhere(source, first)
    read_tol(tol)
    if method != "auto" and tol != _TOL:
        raise DataError(f"tol has no meaning for method={method!r}; leave it out.")
    if executor is not None and (method == "infinitesimal" or isinstance(source, CurveSource)):
        raise DataError("These values take one pass over the data, so leave executor out.")
    spread = None if executor is None else Cluster(executor).map

    parts = {}
    with progress_bar(progress) as stage:
        asked = Asked(names, k, origin, at, method, tol, stage, spread, first)
        for label, positions in _strata(source, strata):
            where = "" if label is None else f"In the stratum {label}: "
            try:
                part = source.jackknife(asked, None if label is None else positions)
            except (DataError, ConvergenceError) as error:
                if label is None:
                    raise
                raise type(error)(f"{where}{error} Or use fewer strata.") from None
            parts[label or "all"] = positions, part._replace(notes=[where + x for x in part.notes])
    warn(note for _, part in parts.values() for note in part.notes)
    notes = *(source.notes if strata is None else ()), *dropped_note(model_or_curve.dropped)
    carried = [*source.adjusted, *source.groups, *listed(strata)]
    return PseudoValues(source, asked, parts, notes, carried, conditional)


def read_tol(tol: Any) -> float:
    """Refuse one that is not a positive number."""
    if not isinstance(tol, numbers.Real) or not 0 < float(tol) < np.inf:
        raise DataError(f"tol must be a positive number, such as 1e-4; got {tol!r}.")
    return float(tol)


def read_estimands(
    transitions: Transitions,
    estimand: Any,
    cause: object,
    state: object,
    times: object,
    start: float,
) -> tuple[tuple[str, ...], int, Floats]:
    """Their names, the place of their cause or state, and their times."""
    names = _listed("cif" if estimand is None else estimand)
    known = OF_ILLNESS_DEATH if transitions.illness_death else OF_FIRST_EVENT
    for name in names:
        choose(name, OF_STATES if transitions.graph else known, "estimand")
    k = chosen_cause(transitions, cause, names) + _chosen_state(transitions, state, names)
    at = as_times(times, start, strict=True)
    if len(set(at)) < len(at) or len(set(names)) < len(names) or not names:
        raise DataError("Give each time and each estimand once.")
    return names, k, at


def _source(given: object) -> Jackknifable:
    if isinstance(given, Incidence):
        return CurveSource(given)
    if isinstance(given, BinnedModel):
        raise DataError("Pseudo-values are of subjects, so they need a fit of individual records.")
    if isinstance(given, Parametric) and not isinstance(given, Model):
        raise DataError("Pseudo-values need the data, which a saved model does not hold.")
    if not isinstance(given, Model):
        raise DataError(
            "pseudo needs the result of jaxsurv.fit, kaplan_meier or aalen_johansen, not a "
            f"{type(given).__name__}."
        )
    return ModelSource(given)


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


def _chosen_state(transitions: Transitions, state: object, names: Sequence[str]) -> int:
    if (graph := transitions.graph) is None or not set(OF_EACH_STATE) & set(names):
        if state is not None:
            raise DataError(
                'state is for the "cif", "states" or "time_in_state" of a Panel; leave it out.'
            )
        return 0
    if state is None:
        states = ", ".join(graph.states[k] for k in graph.shown)
        raise DataError(f"Say with state= which of {states} is of interest.")
    return place_of(graph, state, "state")


def starting_state(transitions: Transitions, usual: int | None, from_state: object) -> int:
    """As `read_from_state`, of a state that can be left."""
    first, graph = read_from_state(transitions, usual, from_state), transitions.graph
    if graph is not None and first >= graph.transient:
        raise DataError(f"State {graph.states[first]} cannot be left; give another from_state.")
    return first


def _listed(value: str | Sequence[str]) -> tuple[str, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)  # type: ignore[return-value]


def _strata(
    source: Jackknifable, strata: str | Sequence[str] | None
) -> Iterator[tuple[str | None, Ints]]:
    """Each stratum's label, or None for all the data, and its positions in the data."""
    table, columns = Table(source.data), listed([*source.groups, *listed(strata)])
    table.used = source.weights > 0
    used = np.flatnonzero(table.used)
    if strata is not None and not listed(strata):
        raise DataError("strata names no column; give one, or leave it out.")
    if not columns:
        yield None, used
        return
    for name in columns:
        absent = table.column(name).isna().to_numpy()
        table.refuse(
            absent, f"Column {name!r} is missing", "Give those rows a stratum of their own."
        )
    labels, group = table.labelled(columns)
    for k, label in enumerate(describe(labels)):
        yield label, used[group == k]
