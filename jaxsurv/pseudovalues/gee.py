"""Regression on pseudo-observations."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.arguments import choose
from jaxsurv.data.formula import Design, Formula
from jaxsurv.data.frames import as_frame, is_frame
from jaxsurv.data.own_outcome import refuse_own_columns
from jaxsurv.data.support.gaps import Gap, find_gaps, remarks
from jaxsurv.data.support.groups import groups_of
from jaxsurv.data.support.watch import Question
from jaxsurv.data.table import Table
from jaxsurv.errors import DataError
from jaxsurv.estimands.query import DURATIONS
from jaxsurv.numerics.arrays import Bools, Floats
from jaxsurv.numerics.rows import whitening
from jaxsurv.pseudovalues.checks.follow_up import Dependence
from jaxsurv.pseudovalues.checks.meaning import impossible_baselines, not_adjusted
from jaxsurv.pseudovalues.checks.no_events import eventless
from jaxsurv.pseudovalues.estimating_equations import LINKS, WORKING, Root, Sample, solve
from jaxsurv.pseudovalues.gee_input import (
    cut_loose,
    follow_up_behind,
    one_row_each,
    read_cluster,
    read_counts,
    read_response,
    refuse_out_of_range,
    refuse_unadjusted,
)
from jaxsurv.pseudovalues.gee_result import Regression, Setting
from jaxsurv.pseudovalues.shared_fit import VARIANCES, corrected_covariance, failed_correction
from jaxsurv.pseudovalues.values import PseudoValues, of_which
from jaxsurv.remarks import few_clusters_note, warn
from jaxsurv.results.leverage import thin_terms


def gee(
    values: PseudoValues | pd.DataFrame | pd.Series | np.ndarray,
    data: pd.DataFrame,
    formula: str,
    link: str = "identity",
    working: str = "independence",
    *,
    cluster: str | None = None,
    weights: str | None = None,
    estimand: str | None = None,
    missing: str = "error",
    variance: str = "sandwich",
    by_time: str | Sequence[str] | None = None,
) -> Regression:
    """Fit link(E[value at time t]) = intercept[t] + x . beta by generalised estimating equations.

    The variance is taken as constant and errors are by default the plain sandwich, as in R's
    geepack with the Gaussian family. It warns if dropout or visits depend on a covariate that the
    fit ignored; `risk_regression` allows for that.

    Args:
        values: the result of `pseudo`, or any values with a row for each row of `data`, matched
            by position, and a column for each time.
        data: the covariates.
        formula: a right-hand side, such as "age + sex".
        link: "identity" for risk differences, "log" for relative risks, "logit" or "cloglog".
        working: the correlation between a subject's times: "independence", "exchangeable" or
            "ar1". With `cluster`, "exchangeable" spans all the values of a cluster.
        cluster: a column; errors allow for any dependence between rows that share its value. By
            default it is the cluster of the fit, if that had one.
        weights: a column of frequencies. The result of `pseudo` brings its own.
        estimand: what plain values are of, which words the summary; by default "cif".
        missing: "drop" leaves out the rows that lack a value that is needed.
        variance: "corrected" allows for the fit that all the values share (Overgaard, Parner and
            Pedersen 2017). It needs the result of `pseudo` itself.
        by_time: those terms of the formula that have a coefficient at each time.

    >>> import jaxsurv as js
    >>> data = pd.DataFrame({"treated": [0, 0, 0, 0, 1, 1, 1, 1]})
    >>> fitted = js.gee(np.array([0, 0, 0, 1, 0, 1, 1, 1]), data, "treated", link="log")
    >>> round(float(fitted.summary().loc["treated", "effect"]), 6)
    3.0
    """
    options = GeeOptions(formula, link, working, cluster, weights, missing, variance, by_time)
    solved = regress(values, data, options, estimand)
    notes = [*solved.notes, *remarks(_gaps(values, solved)).values()]
    if isinstance(values, PseudoValues):
        notes += _ignored_follow_up(values, solved)
    warn(notes)
    return Regression(*solved.parts(notes))


class GeeOptions(NamedTuple):
    """The arguments of `gee` that say what to fit."""

    formula: str
    link: str
    working: str
    cluster: str | None
    weights: str | None
    missing: str
    variance: str
    by_time: str | Sequence[str] | None


class Solved(NamedTuple):
    """A regression, with what its checks need of its rows."""

    setting: Setting
    design: Design
    root: Root  # in the reported parameters
    cov: Floats
    used: Bools  # the rows of the data
    matrix: Floats  # [terms, rows in use]
    data: pd.DataFrame  # with a row for each value
    carried: Sequence[Hashable]  # the columns that the fit beneath the values allows for

    @property
    def notes(self) -> tuple[str, ...]:
        """Those that are warnings."""
        return self.setting.notes

    @property
    def se(self) -> Floats:
        """Of each parameter."""
        return np.sqrt(self.cov.diagonal())

    @property
    def effects(self) -> Floats:
        """The coefficients of the covariates, in standard errors."""
        return (np.abs(self.root.params) / np.maximum(self.se, 1e-300))[len(self.setting.times) :]

    def follow_up(self, values: PseudoValues) -> list[Dependence]:
        """Whether that of the `values` depends on the covariates."""
        times, codes = self.setting.times, self.root.sample.cluster
        return values._follow_up.tests(self.design, self.matrix, self.used, times, codes)

    def parts(self, notes: Sequence[str]) -> tuple[Setting, Design, Floats, Floats, float | None]:
        """What a `Regression` with these notes is made of."""
        setting, correlation = self.setting, self.root.correlation
        idle = f"There are no pairs of values to correlate, so {setting.working} is independence."
        notes = [*notes, *[idle] * (setting.working != "independence" and correlation is None)]
        notes += not_adjusted(self.design, self.carried)
        notes += impossible_baselines(setting, self.design, self.root.params, self.matrix)
        setting = setting._replace(notes=tuple(notes))
        return setting, self.design, self.root.params, self.cov, correlation


def regress(
    values: Any,
    data: pd.DataFrame,
    options: GeeOptions,
    estimand: str | None,
    fitted: Floats | None = None,
) -> Solved:
    """Check the input, and solve. `fitted` are the weights of the fit behind any plain values."""
    formula, link, working, cluster, weights, missing, variance, by_time = options
    choose(link, LINKS, "link")
    choose(working, WORKING, "working correlation")
    choose(variance, VARIANCES, "variance")
    rows = one_row_each(values, Table(data).data, [cluster, weights])
    table, terms = Table(rows, missing), Formula(formula)
    data, values = table.data, as_frame(values) if is_frame(values) else values
    response = read_response(values, estimand, weights, len(data))
    if response.estimand in DURATIONS and link in ("logit", "cloglog"):
        raise DataError(
            f"The {link} link is for probabilities; use identity or log for mean times."
        )
    if variance == "corrected" and not isinstance(values, PseudoValues):
        raise DataError('variance="corrected" needs the fit; give the result of pseudo itself.')
    refuse_unadjusted(response, terms)
    refuse_own_columns(response.values.attrs.get("own", []), [terms])
    cluster, notes = read_cluster(response, table, cluster)

    counts = every_count = read_counts(
        table, weights, response.counts if fitted is None else fitted
    )
    labels = response.values.columns
    own = Table(response.values.set_axis(data.index), missing)
    own.used = table.used  # shared, so that a row dropped from one is dropped from both
    observed = np.stack([own.numbers(label) for label in labels])
    terms.require(table)
    clusters = None if cluster is None else table.groups(cluster)[table.used]
    design, matrix = terms.fit(table)
    if isinstance(values, PseudoValues):
        values._check_covariates(terms, table)
    observed, counts = observed[:, table.used], counts[table.used]
    refuse_out_of_range(observed @ counts / counts.sum(), labels, link)

    units = int(counts.sum() if clusters is None else clusters.max() + 1)
    if units <= len(matrix) + 1:
        what = "subjects" if cluster is None else f"clusters in column {cluster!r}"
        raise DataError(f"Too few {what}, {units}, for {len(matrix)} terms; use fewer terms.")
    varying = design.places(by_time, "by_time")
    columns, back = _whitened(matrix, counts, varying, len(labels))
    root = solve(Sample(observed, *columns, counts, clusters), LINKS[link], working)
    root = root._replace(params=back @ root.params, bread=back @ root.bread)
    sums, multiplicity = root.sample.cluster_sums(root.bread @ root.scores)
    cov = sums * multiplicity @ sums.T
    if variance == "corrected":
        shared = values._shared_fit(response.estimand, labels)
        corrected = corrected_covariance(root, shared, table, every_count, cluster)
        if failure := failed_correction(corrected, cov, shared):
            variance, notes = "sandwich", [*notes, failure]
        else:
            cov = corrected

    notes += table.notes
    notes += [] if cluster is None else few_clusters_note(units)
    notes += cut_loose(values, response, table)
    notes += thin_terms(design.names, matrix, counts, clusters)
    events = None
    if isinstance(values, PseudoValues):
        events = values._events(response.estimand, labels)[:, table.used]
    notes += eventless(
        design, matrix, varying, observed, events, response.estimand not in DURATIONS
    )
    setting = Setting(
        response.estimand,
        tuple(labels),
        link,
        working,
        int(counts.sum()),
        None if cluster is None else units,
        table.dropped + own.dropped,
        tuple(notes),
        variance,
        varying,
        response.values.attrs.get("start"),
        response.vague,
        of_which(response.values.attrs, [response.estimand]),
    )
    carried = values._follow_up.carried if isinstance(values, PseudoValues) else ()
    return Solved(setting, design, root, cov, table.used, matrix, data, carried)


def _whitened(
    matrix: Floats, counts: Floats, varying: tuple[int, ...], times: int
) -> tuple[tuple[Floats, Floats], Floats]:
    """The columns of a `Sample`, and the map from its parameters to those that are reported."""
    shared = [k for k in range(len(matrix)) if k not in varying]
    (c, a), (d, b) = (whitening(matrix[list(part)], counts) for part in (varying, shared))
    by_time = np.vstack([np.ones(len(counts)), a @ (matrix[list(varying)] - c[:, None])])
    own = np.eye(1 + len(varying))
    own[0, 1:], own[1:, 1:] = -c @ a.T, a.T
    back = np.eye(len(own) * times + len(shared))
    edge = len(own) * times
    back[:edge, :edge], back[edge:, edge:] = np.kron(own, np.eye(times)), b.T
    back[:times, edge:] = -d @ b.T
    terms = [*np.repeat([-1, *varying], times), *shared]
    return (by_time, b @ (matrix[shared] - d[:, None])), back[np.argsort(terms, kind="stable")]


def _gaps(values: Any, solved: Solved) -> list[Gap]:
    """Of follow-up, in the groups of the formula; none if the values no longer lead to it."""
    setting, weights = solved.setting, np.zeros(len(solved.used))
    weights[solved.used] = solved.root.sample.counts
    groups = groups_of([solved.design], solved.data, weights)
    if isinstance(values, PseudoValues):
        return values._gaps(setting.estimand, groups)
    timed = all(isinstance(time, float) for time in setting.times)
    if not timed or (seen := follow_up_behind(values, solved.data, solved.used)) is None:
        return []
    start = seen.entry.min() if setting.start is None else setting.start
    question = Question(
        values.attrs.get("estimand", setting.estimand), start, np.array(setting.times)
    )
    return find_gaps(seen, np.cumsum(solved.used) - 1, weights, question, groups)


def _ignored_follow_up(values: PseudoValues, solved: Solved) -> list[str]:
    return [
        f"{each.subject} on {each.ignored}, which the fit ignored, so the coefficients may be "
        "biased. Use risk_regression, which allows for that, or give strata to pseudo."
        for each in solved.follow_up(values)
        if each.ignored and each.matters(solved.effects)
    ]
