"""The main job in one call: choose the hazards, take their pseudo-values, regress, and check."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.arguments import check_start, choose
from jaxsurv.data.cohort import Cohort, Sampling, read_cohort
from jaxsurv.data.formula import Formula
from jaxsurv.data.frames import as_frame, folded
from jaxsurv.data.outcomes import Outcome
from jaxsurv.data.own_outcome import own_columns, refuse_own_columns
from jaxsurv.data.table import Table
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.numerics.arrays import Floats, in_float64
from jaxsurv.numerics.jackknife import Budget
from jaxsurv.numerics.threads import one_blas_thread
from jaxsurv.parametric.maximum_likelihood import MaximumFit
from jaxsurv.parametric.panel_model import model_of
from jaxsurv.parametric.specification import CLOCKS, Families
from jaxsurv.pseudovalues.checks.lack_of_fit import as_one_event, largest_gap
from jaxsurv.pseudovalues.gee import GeeOptions, Solved, regress
from jaxsurv.pseudovalues.members import Members
from jaxsurv.pseudovalues.of_models import (
    ModelSource,
    members_of,
    model_part,
    refuse_right_truncation,
)
from jaxsurv.pseudovalues.pseudo import read_estimands, read_tol, starting_state
from jaxsurv.pseudovalues.risk.checker import Checker
from jaxsurv.pseudovalues.risk.model_choice import Choice, ModelSearch, flexible_enough
from jaxsurv.pseudovalues.risk.result import RiskRegression
from jaxsurv.pseudovalues.shared_fit import VARIANCES
from jaxsurv.pseudovalues.source import Asked, refuse_unseen
from jaxsurv.pseudovalues.values import PseudoValues
from jaxsurv.remarks import warn
from jaxsurv.results.progress import progress_bar

# The share of its standard error by which the errors of the values may move a coefficient.
_ALLOWED = 0.008


@in_float64
@one_blas_thread()
def risk_regression(
    data: pd.DataFrame,
    outcome: Outcome,
    formula: str,
    times: Any,
    estimand: str = "cif",
    link: str = "identity",
    *,
    adjust: str | None = None,
    family: Families | None = None,
    clock: str = "auto",
    start: float | None = None,
    cause: object = None,
    state: object = None,
    from_state: object = None,
    by_time: str | Sequence[str] | None = None,
    working: str = "independence",
    variance: str = "corrected",
    cluster: str | None = None,
    weights: str | None = None,
    missing: str = "error",
    tol: float | None = None,
    progress: bool | None = None,
) -> RiskRegression:
    """Regress a risk or a mean time on covariates, with the model chosen and checked for you.

    It fits smooth hazards that carry the covariates, and adds effects that vary with time, squares
    and products where the data call for them. It then regresses the pseudo-values of the average
    prediction. So dropout, visits and entry may depend on the covariates. The result is that of
    `gee`, with the `.model`, its `.values`, and `.checks` of the assumptions.

    Args:
        data: one row for each subject; for a `Panel`, one for each visit, of which the first gives
            the covariates.
        outcome: the columns that hold what was observed.
        formula: the covariates of the regression, such as "age + sex".
        times: one or several times.
        estimand: "cif", "survival", "rmst" or "rmtl"; for illness and death or a `Panel`, any
            probability or restricted mean of `Model.predict`.
        link: "identity" for risk differences, "log" for relative risks, "logit" or "cloglog".
        adjust: the covariates of the hazards; by default `formula`. Add any that follow-up depends
            on. The effects are adjusted only for those that are in `formula` too.
            No square or product is added to one that is given.
        family: of the hazards, or a dict of them; by default `Smooth`. Others get no additions.
        clock: of the hazard of death after illness: "origin" for a Markov model, "onset" for the
            time since the onset, or "auto" to compare the two.
        start: the risk is for someone free of events then; by default the first entry.
        cause: among competing risks; by default the one coded 1.
        state: of a `Panel`, the one that "cif", "states" or "time_in_state" is of.
        from_state: of a `Panel`, the state at `start`; by default that in which everyone began.
        by_time: those terms of the formula that have a coefficient at each time.
        working: the correlation between a subject's times, as in `gee`.
        variance: "corrected" allows for the fit that the values share; "sandwich" does not.
        cluster: a column; errors allow for any dependence between rows that share its value. So
            do those of `.model` and of the checks.
        weights: a column of frequencies.
        missing: "drop" leaves out the rows that lack a value that is needed.
        tol: the most that a value may differ from a true refit's. By default they may differ as far
            as moves no coefficient by 1% of its standard error.
        progress: whether to show a bar; by default, in a terminal or notebook.

    Raises:
        DataError: for bad input, or where the regression would be biased: under right truncation,
            and under delayed entry if `adjust` lacks a covariate of `formula`.
        ConvergenceError: if the hazards or the regression have no estimate.
    """
    choose(clock, ("auto", *CLOCKS), "clock")
    choose(variance, VARIANCES, "variance")
    start = check_start(start)
    if not isinstance(estimand, str):
        raise DataError(f'estimand must be one name, such as "cif"; got {estimand!r}.')
    rows, hazards = as_frame(data), formula if adjust is None else adjust

    def read(formulas: list[str]) -> Cohort:
        found = read_cohort(rows, outcome, formulas, Sampling(weights), missing, frozen=True)
        return _clustered(found.healthy_at_entry(), rows, cluster)

    refuse_own_columns(own_columns(outcome), [Formula(formula)])
    cohort = read([hazards])
    refuse_right_truncation(cohort)
    data = cohort.own_rows(rows)
    first = starting_state(cohort.transitions, cohort.first_state, from_state)
    entries = cohort.seen.entry
    origin = refuse_unseen(float(entries.min() if start is None else start), entries.min())
    names, k, at = read_estimands(cohort.transitions, estimand, cause, state, times, origin)
    elsewhere = cohort.panel is not None and cohort.first_state != first
    conditional, carried = bool((entries != origin).any()) or elsewhere, Formula(hazards).variables
    options = GeeOptions(formula, link, working, cluster, weights, missing, variance, by_time)

    def regressed(values: Floats, options: GeeOptions) -> Solved:
        """Plain `values`, a row for each row of the data, with the plain sandwich."""
        frame = pd.DataFrame(values, data.index, at)
        frame.attrs["valid_for"] = [*map(folded, carried)] if conditional else None
        return regress(frame, data, options._replace(variance="sandwich"), estimand, cohort.weights)

    # A rehearsal on constant values finds a mistake in the regression before the work.
    regressed(np.full((len(data), len(at)), 0.5), options)
    with progress_bar(progress) as stage:
        advance = stage("Choosing the model", 1)
        search = functools.partial(ModelSearch, read, cohort, hazards, nonlinear=adjust is None)
        asked = Asked(names, k, origin, np.sort(at), "auto", 0.0, stage, None, first)
        if family is None:
            choice = flexible_enough(lambda x: search(x).run(clock), lambda x: _stiff(x, asked))
        else:
            choice = search(family).run(clock)
        advance(1)
        model = model_of(choice.around.fitted, rows, robust=cluster is not None)
        at, members = asked.at, members_of(choice.around.fitted, asked)
        linear = choice.around.linear_values(members)
        if not np.isfinite(linear[cohort.weights > 0]).all():
            raise ConvergenceError(
                "The fitted hazards give no finite prediction for some subjects, as when a "
                "covariate all but fixes the time of the event. Leave out any covariate that is "
                f"not known at the start. {' '.join(cohort.notes)}".strip()
            )
        limit = _budget(regressed(linear, options), members) if tol is None else read_tol(tol)
        positions = np.flatnonzero(cohort.weights > 0)
        part = model_part(members, asked._replace(tol=limit), positions, data.index)
        parts = {"all": (positions, part)}
        values = PseudoValues(ModelSource(model), asked, parts, model.notes, carried, conditional)
        solved = regress(values, data, options, None)

        checker = Checker(choice, members, asked, solved, linear)
        found = [
            *checker.follow_up(values),
            *checker.informed(),
            *checker.clock(),
            checker.curve(part.values),
        ]
        if choice.around.fitted.smoothing is not None and search(family).smooth:
            found.append(checker.richer())
        else:
            found += checker.against(search(None), model.clock)
    remarks = [*choice.around.fitted.notes, *part.notes, *solved.notes]
    warn([*remarks, *(each.finding for each in found if each.warning)])
    return RiskRegression(solved.parts(remarks), model, values, _choices(choice), found)


def _clustered(cohort: Cohort, rows: pd.DataFrame, cluster: str | None) -> Cohort:
    """With the clusters of the regression. A subject who lacks one is fitted, but stands alone."""
    if cluster is None:
        return cohort
    codes = pd.factorize(Table(cohort.own_rows(rows)).column(cluster))[0]
    codes = np.where(codes < 0, -1 - np.arange(len(codes)), codes)
    codes = pd.factorize(np.where(cohort.weights > 0, codes, np.nan))[0]
    return dataclasses.replace(
        cohort, clusters=codes, sampling=cohort.sampling._replace(cluster=cluster)
    )


def _stiff(fitted: MaximumFit, asked: Asked) -> bool:
    """Whether it misses a nonparametric curve of the estimand by nearly a standard error."""
    if as_one_event(fitted.problem.cohort.seen, asked.names[0], asked) is None:
        return False
    members = members_of(fitted, asked)
    gap = largest_gap(members, asked, members.values(fitted.params[None]))
    return gap is not None and gap.distance > 0.8


def _budget(solved: Solved, members: Members) -> Budget:
    """An error in a value costs each coefficient the most that it may move it."""
    root, rows = solved.root, len(members.counts)
    distinct = members.fitted.problem.cohort.distinct[solved.used]
    prices = np.empty((len(solved.se), rows, len(root.slope)), np.float32)
    for k, se in enumerate(solved.se):
        by_column = np.abs(root.loading(k)) * root.sample.counts / max(_ALLOWED * se, 1e-30)
        prices[k] = np.stack([np.bincount(distinct, x, rows) for x in by_column], 1)
    return Budget(prices)


def _choices(choice: Choice) -> list[str]:
    def lines(chosen: dict[str, list[str]], what: str) -> list[str]:
        return [
            f"  {what}{'' if key == 'event' else f' in {key}'}: {', '.join(terms)}"
            for key, terms in chosen.items()
        ]

    return [
        *lines(choice.varying, "effects that vary with time"),
        *lines(choice.added, "terms added"),
    ]
