"""Regression on pseudo-observations."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.arguments import choose
from jaxsurv.data.formula import Formula
from jaxsurv.data.frames import as_frame, is_frame
from jaxsurv.data.table import Table
from jaxsurv.errors import DataError
from jaxsurv.estimands.query import DURATIONS, ESTIMANDS
from jaxsurv.numerics.arrays import Floats
from jaxsurv.numerics.rows import whitening
from jaxsurv.pseudovalues.estimating_equations import LINKS, WORKING, Sample, solve
from jaxsurv.pseudovalues.gee_result import Regression, Setting
from jaxsurv.pseudovalues.values import PseudoValues
from jaxsurv.remarks import few_clusters_note, warn


class _Response(NamedTuple):
    values: pd.DataFrame
    estimand: str
    counts: Floats | None  # the weights of the fit that the values came from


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
) -> Regression:
    """Fit link(E[value at time t]) = intercept[t] + x . beta by generalised estimating equations.

    The variance is taken as constant and errors are the plain sandwich, as in R's geepack with
    the Gaussian family.

    Args:
        values: the result of `pseudo`, or any values with a row for each row of `data`, matched
            by position, and a column for each time.
        data: the covariates.
        formula: a right-hand side, such as "age + sex".
        link: "identity" for risk differences, "log" for relative risks, "logit" or "cloglog".
        working: the correlation between a subject's times: "independence", "exchangeable" or
            "ar1". With `cluster`, "exchangeable" spans all the values of a cluster.
        cluster: a column; errors allow for any dependence between rows that share its value.
        weights: a column of frequencies. The result of `pseudo` brings its own.
        estimand: what plain values are of, which words the summary; by default "cif".
        missing: "drop" leaves out the rows that lack a value that is needed.

    >>> import jaxsurv as js
    >>> data = pd.DataFrame({"treated": [0, 0, 0, 0, 1, 1, 1, 1]})
    >>> fitted = js.gee(np.array([0, 0, 0, 1, 0, 1, 1, 1]), data, "treated", link="log")
    >>> round(float(fitted.summary().loc["treated", "effect"]), 6)
    3.0
    """
    choose(link, LINKS, "link")
    choose(working, WORKING, "working correlation")
    table, terms = Table(data, missing), Formula(formula)
    data, values = table.data, as_frame(values) if is_frame(values) else values
    response = _response(values, estimand, weights, len(data))
    if response.estimand in DURATIONS and link in ("logit", "cloglog"):
        raise DataError(
            f"The {link} link is for probabilities; use identity or log for mean times."
        )

    counts = _counts(table, weights, response.counts)
    labels = response.values.columns
    own = Table(response.values.set_axis(data.index), missing)
    own.used = table.used  # shared, so that a row dropped from one is dropped from both
    observed = np.stack([own.numbers(label) for label in labels])
    terms.require(table)
    clusters = None if cluster is None else table.groups(cluster)[table.used]
    design, matrix = terms.fit(table)
    observed, counts = observed[:, table.used], counts[table.used]
    _refuse_out_of_range(observed @ counts / counts.sum(), labels, link)

    units = int(counts.sum() if clusters is None else clusters.max() + 1)
    if units <= len(matrix) + 1:
        what = "subjects" if cluster is None else f"clusters in column {cluster!r}"
        raise DataError(f"Too few {what}, {units}, for {len(matrix)} terms; use fewer terms.")
    centre, whitener = whitening(matrix, counts)
    sample = Sample(observed, whitener @ (matrix - centre[:, None]), counts, clusters)
    root = solve(sample, LINKS[link], working)

    notes = []
    if cluster is not None:
        notes += few_clusters_note(units)
    if isinstance(values, PseudoValues | pd.DataFrame | pd.Series) and _reordered(response, data):
        notes.append(
            "The values and the data list their labels in different orders; "
            "rows were matched by position."
        )
    warn(notes)
    if working != "independence" and root.correlation is None:
        notes.append(f"There are no pairs of values to correlate, so {working} is independence.")

    back = np.eye(len(root.params))
    back[: len(labels), len(labels) :] = -centre @ whitener.T
    back[len(labels) :, len(labels) :] = whitener.T
    setting = Setting(
        response.estimand,
        tuple(labels),
        link,
        working,
        int(counts.sum()),
        None if cluster is None else units,
        table.dropped + own.dropped,
        tuple(notes),
    )
    return Regression(
        setting, design, back @ root.params, back @ root.cov @ back.T, root.correlation
    )


def _response(values: Any, estimand: str | None, weights: str | None, rows: int) -> _Response:
    """Any accepted form of the values as a frame, in order of time."""
    counts = None
    if isinstance(values, PseudoValues):
        if estimand is None and len(values.estimands) > 1:
            raise DataError(f"The values are of {values.estimands}; choose one with estimand=.")
        estimand = estimand or values.estimands[0]
        values, counts = values[estimand].values, values._weights
    remembered = getattr(values, "attrs", {})
    if remembered.get("weighted") and counts is None and weights is None:
        raise DataError(
            "These values come from a fit with weights; name that column with weights=, or give "
            "the result of pseudo itself."
        )
    estimand = estimand or remembered.get("estimand", "cif")
    choose(estimand, ESTIMANDS, "estimand")
    try:
        shape = np.shape(values)
    except ValueError:  # ragged
        shape = ()
    if len(shape) not in (1, 2) or 0 in shape:
        raise DataError("The values must have a row for each subject and a column for each time.")
    labelled = isinstance(values, pd.DataFrame | pd.Series)
    frame = pd.DataFrame(values if labelled else np.asarray(values))
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError("The values are of several estimands; choose one, as in values['cif'].")
    if len(frame) != rows:
        raise DataError(
            f"There are {len(frame)} rows of values but {rows} of data. Rows are matched by "
            "position, so give the frame that was fitted."
        )
    return _Response(_in_order_of_time(frame), estimand, counts)


def _in_order_of_time(frame: pd.DataFrame) -> pd.DataFrame:
    """Sort columns that are numbers, or end in them as pseudo_5 does. Others keep their order."""
    times = frame.columns
    if times.dtype.kind not in "iuf":
        times = times.astype(str).str.extract(r"(\d*\.?\d+)$", expand=False).astype(float)
    return frame if times.hasnans else frame.iloc[:, np.argsort(times, kind="stable")]


def _counts(table: Table, weights: str | None, fitted: Floats | None) -> Floats:
    counts = table.frequencies(weights)
    if fitted is None:
        return counts
    table.used &= fitted > 0
    if weights is not None:
        problem = f"Column {weights!r} differs from the weights of the fit"
        table.refuse(counts != fitted, problem, "Give the same weights to fit, and none to gee.")
    return fitted


def _reordered(response: _Response, data: pd.DataFrame) -> bool:
    """Whether one of the two seems to have been sorted since the values were made."""
    index = response.values.index
    return not index.equals(data.index) and index.is_unique and bool(index.isin(data.index).all())


def _refuse_out_of_range(means: Floats, labels: pd.Index, link: str) -> None:
    with np.errstate(all="ignore"):
        outside = ~np.isfinite(LINKS[link].link(means))
    if outside.any():
        k = outside.argmax()
        raise DataError(
            f"The values in column {labels[k]} have the mean {means[k]:.3g}, outside the range of "
            f"the {link} link; use the identity link or another time."
        )
