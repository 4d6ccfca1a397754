"""`fit`: a parametric model by maximum likelihood."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxsurv.arguments import whole_number
from jaxsurv.data.cohort import Cohort, Sampling, read_cohort
from jaxsurv.data.frames import as_frame
from jaxsurv.data.outcomes import Outcome
from jaxsurv.data.table import Table
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import in_float64
from jaxsurv.numerics.threads import one_blas_thread
from jaxsurv.parametric.changing_covariates import jumping_clocks
from jaxsurv.parametric.maximum_likelihood import FitOptions, fit_cohort
from jaxsurv.parametric.model import Model, not_as_written
from jaxsurv.parametric.panel_model import model_of
from jaxsurv.parametric.specification import Families, Formulas, ModelSpec, Shared
from jaxsurv.remarks import few_clusters_note, warn
from jaxsurv.results.leverage import thin_terms


@in_float64
@one_blas_thread()
def fit(
    data: pd.DataFrame,
    outcome: Outcome,
    family: Families,
    formula: Formulas = "1",
    effect: str | Mapping[Any, str] | None = None,
    *,
    shape: Formulas | None = None,
    time_varying: Formulas | None = None,
    clock: str = "origin",
    shared: Shared = None,
    weights: str | None = None,
    sampling_weights: str | None = None,
    cluster: str | None = None,
    id: str | None = None,
    robust: bool | None = None,
    missing: str = "error",
    restarts: int = 0,
    seed: int = 0,
    optimizer: Any = None,
    steps: int | None = None,
    batch_size: int | None = None,
) -> Model:
    """Fit a parametric model by maximum likelihood.

    Knots and starting values are automatic. A spline is held to a positive hazard; where that
    floor does not bind, the fit is the plain maximum-likelihood estimate. Competing risks get a
    hazard for each cause, and illness and death the Markov model of Johansen et al. (2021). With
    several hazards, `family`, `formula`, `effect` and `time_varying` may be dicts, keyed by cause
    or by "01", "02" and "12", or for a `Panel` as in "1-2".

    Args:
        data: one row for each subject; for a `Panel`, one for each visit.
        outcome: the columns that hold what was observed.
        family: the baseline hazard.
        formula: the covariates, such as "age + sex".
        effect: "ph" multiplies the hazard by exp(x . beta), "po" the odds of an event, and "aft"
            the time to it. The default is the family's usual one.
        shape: covariates on the shape parameters: one formula, or a dict of them by parameter.
        time_varying: for a spline, those terms of `formula` whose effect changes with time.
        clock: "onset" runs the hazard of death after illness on the time since the onset.
        shared: for a `Panel`, terms that have one coefficient in all transitions; or a dict from a
            term to those that share it, as in {"age": ["1-2", "2-3"]}, or to several such lists.
        weights: a column of frequencies.
        sampling_weights: a column of inverse probabilities, which implies robust errors.
        cluster: a column; errors allow for any dependence between rows that share its value.
        id: a column that names the subject of start-stop rows, each of which runs from its entry.
            Robust errors are then by subject, unless another cluster is given.
        robust: whether errors are the sandwich; by default, with sampling weights, clusters, or
            subjects who have several events.
        missing: "drop" leaves out the rows that lack a value that is needed.
        restarts: where a likelihood may have several maxima, a few starts are tried, and the
            highest is kept. This many random ones are tried as well.
        seed: for restarts and minibatches.
        optimizer: for a custom hazard with many parameters, "lbfgs" or any optax optimiser, in
            place of Newton's method.
        steps: of that optimiser; by default 1,000.
        batch_size: the rows in each of its steps; by default all.

    Raises:
        DataError: for bad input.
        ConvergenceError: if there is no maximum, or it was not reached.

    >>> import jaxsurv as js
    >>> outcome = js.IntervalCensored("lower", "upper")
    >>> model = js.fit(js.datasets.load("bcdeter"), outcome, js.Weibull(), "treat")
    >>> round(model.loglik, 3), round(float(model.params["treat"]), 3)
    (-149.757, 0.95)
    """
    request = ModelSpec(family, formula, effect, shape, time_varying, clock, shared)
    search = FitOptions(request, whole_number(restarts, "restarts"), whole_number(seed, "seed"))
    needs_sandwich = sampling_weights is not None or cluster is not None
    if robust not in (None, True) and (robust is not False or needs_sandwich):
        raise DataError("robust must be True or False, and sampling weights or clusters need True.")
    cluster = id if cluster is None and (robust or needs_sandwich) else cluster
    data, sampling = as_frame(data), Sampling(weights, sampling_weights, cluster, id)
    cohort = read_cohort(data, outcome, request.formulas(), sampling, missing)
    if robust is False:
        cohort = dataclasses.replace(cohort, clusters=None)
    if (clusters := cohort.cluster_count) == 1:
        raise DataError(f"Column {cluster or id!r} has one cluster only; robust errors need many.")

    if optimizer is not None:
        from jaxsurv.parametric.optax_fit import fit_by_optimiser  # optax is slow to import

        fitted = fit_by_optimiser(cohort, search, optimizer, steps, batch_size)
    elif steps is not None or batch_size is not None:
        raise DataError("steps and batch_size are for an optimizer; give one, or leave them out.")
    else:
        fitted = fit_cohort(cohort, search)
    if sandwich := bool(robust or needs_sandwich or clusters):
        fitted = fitted._replace(notes=(*fitted.notes, *_on_the_sandwich(cohort, clusters)))
    if cohort.later is not None:
        subject = pd.factorize(Table(data).column(id))[0]
        jumps = jumping_clocks(cohort, fitted.problem.structure.specs, subject)
        fitted = fitted._replace(notes=(*fitted.notes, *jumps))
    warn(fitted.notes)
    model = model_of(fitted, data, sandwich)
    warn(not_as_written(model))
    return model


def _on_the_sandwich(cohort: Cohort, clusters: int | None) -> list[str]:
    used, notes = cohort.distinct >= 0, [] if clusters is None else few_clusters_note(clusters)
    groups = None if cohort.clusters is None else cohort.clusters[used]
    weights, copies = cohort.weights[used], None
    if groups is not None and cohort.clusters_are_subjects:
        copies = pd.Series(weights).groupby(groups).max().to_numpy()
    for text, design in cohort.designs.items():
        matrix = cohort.matrices[text][:, cohort.distinct[used]]
        notes += thin_terms(design.names, matrix, weights, groups, copies)
    return list(dict.fromkeys(notes))
