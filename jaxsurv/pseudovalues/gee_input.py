"""The values that `gee` is given, in any accepted form, and their checks."""

from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from jaxsurv.arguments import choose
from jaxsurv.data.cohort import read_outcome
from jaxsurv.data.formula import Formula
from jaxsurv.data.frames import folded
from jaxsurv.data.labels import label_of
from jaxsurv.data.outcomes import OneRow, Panel
from jaxsurv.data.panel.first_rows import first_rows
from jaxsurv.data.rows import read_table
from jaxsurv.data.table import Table
from jaxsurv.errors import DataError
from jaxsurv.estimands.query import ESTIMANDS
from jaxsurv.likelihoods.blocks import Seen
from jaxsurv.numerics.arrays import Bools, Floats
from jaxsurv.pseudovalues import provenance
from jaxsurv.pseudovalues.estimating_equations import LINKS
from jaxsurv.pseudovalues.values import PseudoValues


class Response(NamedTuple):
    """Values, with a column for each time."""

    values: pd.DataFrame
    estimand: str
    counts: Floats | None  # the weights of the fit that the values came from
    vague: bool = False  # whether they came from `pseudo`, but may no longer be of that estimand


def one_row_each(
    values: Any, data: pd.DataFrame, of_subjects: Sequence[str | None]
) -> pd.DataFrame:
    """The data; for the values of a Panel, each subject's first visit, matched by identifier.

    The columns that are `of_subjects` may be given on any of a subject's rows.
    """
    frame = values._frame() if isinstance(values, PseudoValues) else values
    panel = getattr(frame, "attrs", {}).get("panel")
    if panel is None or frame.index.name is None:  # then the index no longer names the subjects
        return data
    table, name = Table(data), panel["id"]
    if not table.has(name) and data.index.name != frame.index.name:
        if len(data) == len(frame):
            return data
        raise DataError(f"The values are of subjects, so the data need the column {name!r}.")
    if not table.has(name):
        data = data.assign(**{name: data.index})
    # Values from earlier releases name only the subject and the time.
    known = {"state": None, "transitions": ()} | panel.get("outcome", {})
    outcome = Panel(name, panel["time"], **known)
    needed = [*filter(table.has, panel.get("needed", []))]
    firsts = first_rows(data.reset_index(drop=True), outcome, needed=needed)
    if (absent := (places := firsts.index.get_indexer(frame.index)) < 0).any():
        raise DataError(
            f"Subject {label_of(frame.index[absent.argmax()])} has values, but no row in column "
            f"{name!r} of the data. Give the visits that were fitted, or a row for each subject."
        )
    rows, columns = firsts.to_numpy()[places], [*of_subjects, frame.attrs.get("cluster")]
    table = read_table(data, outcome, None, of_subjects=filter(table.has, filter(None, columns)))
    first = data.iloc[rows].set_axis(frame.index).copy()
    for column in table.filled:
        first[column] = table.column(column).array[rows]
    return first


def read_response(values: Any, estimand: str | None, weights: str | None, rows: int) -> Response:
    """Any accepted form of the values as a frame, in order of time."""
    counts = None
    if isinstance(values, PseudoValues):
        if estimand is None and len(values.estimands) > 1:
            raise DataError(f"The values are of {values.estimands}; choose one with estimand=.")
        estimand = estimand or values.estimands[0]
        values, counts = values[estimand]._frame(), values._weights
    remembered = getattr(values, "attrs", {})
    if remembered.get("weighted") and counts is None and weights is None:
        raise DataError(
            "These values come from a fit with weights; name that column with weights=, or give "
            "the result of pseudo itself."
        )
    try:
        shape = np.shape(values)
    except ValueError:  # ragged
        shape = ()
    if len(shape) not in (1, 2) or 0 in shape:
        raise DataError("The values must have a row for each subject and a column for each time.")
    labelled = isinstance(values, pd.DataFrame | pd.Series)
    if isinstance(values, pd.Series) and isinstance(values.name, tuple):
        values = values.rename(values.name[-1])  # of one estimand at one time
    frame = pd.DataFrame(values if labelled else np.asarray(values))
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError("The values are of several estimands; choose one, as in values['cif'].")
    if len(frame) != rows:
        raise DataError(
            f"There are {len(frame)} rows of values but {rows} of data. Rows are matched by "
            "position, so give the frame that was fitted."
        )
    frame.attrs = dict(remembered)
    vague = False
    if provenance.KEY in remembered and estimand is None:
        # One minus a survival, say, keeps the frame's attrs. Some of its rows keep their meaning.
        some = len(frame) != remembered[provenance.KEY]["rows"] and "estimand" in remembered
        vague = (estimand := provenance.estimand_of(frame)) is None and not some
    estimand = estimand or remembered.get("estimand", "cif")
    choose(estimand, ESTIMANDS, "estimand")
    return Response(_in_order_of_time(frame), estimand, counts, vague)


def _in_order_of_time(frame: pd.DataFrame) -> pd.DataFrame:
    """Sort columns that are numbers, or end in them as pseudo_5 does. Others keep their order."""
    times = frame.columns
    if times.dtype.kind not in "iuf":
        times = times.astype(str).str.extract(r"(\d*\.?\d+)$", expand=False).astype(float)
    return frame if times.hasnans else frame.iloc[:, np.argsort(times, kind="stable")]


def read_counts(table: Table, weights: str | None, fitted: Floats | None) -> Floats:
    """Each row's weight: that of the fit, if the values bring one."""
    counts = table.frequencies(weights)
    if fitted is None:
        return counts
    table.used &= fitted > 0
    if weights is not None:
        problem = f"Column {weights!r} differs from the weights of the fit"
        table.refuse(counts != fitted, problem, "Give the same weights to fit, and none to gee.")
    return fitted


def read_cluster(response: Response, table: Table, given: str | None) -> tuple[Any, list[str]]:
    """The column of clusters, by default that of the fit; and the remark if the data lack it."""
    fitted = response.values.attrs.get("cluster")
    if given is not None or fitted is None:
        return given, []
    if table.has(fitted):
        return fitted, []
    return None, [
        f"The fit had clusters in column {fitted!r}, which these data lack, so the standard errors "
        "take the subjects for independent. Add that column, or name another with cluster=."
    ]


def follow_up_behind(values: Any, data: pd.DataFrame, used: Bools) -> Seen | None:
    """Of the rows that are `used`, read again for a bare frame if the data hold its outcome."""
    attrs, table = getattr(values, "attrs", {}), Table(data)
    kinds = {kind.__name__: kind for kind in get_args(OneRow)}
    if not {"outcome", provenance.KEY} <= attrs.keys() or not provenance.has_outcome(values, table):
        return None
    (kind, fields), table.used = attrs["outcome"], used.copy()
    try:
        return read_outcome(kinds[kind](**fields), table)[0]
    except DataError:  # as when the rows in use have no events
        return None


def cut_loose(given: Any, response: Response, table: Table) -> list[str]:
    """Remarks on values that seem to be of other rows, or of another estimand, than is taken."""
    if not isinstance(given, PseudoValues | pd.DataFrame | pd.Series):
        return []
    values, index = response.values, table.data.index
    if not values.index.equals(index) and values.index.is_unique and values.index.isin(index).all():
        return [
            "The values and the data list their labels in different orders; rows were matched by "
            "position."
        ]
    if isinstance(given, PseudoValues):
        return (
            []
            if given._are_of(table)
            else provenance.mismatch(given[response.estimand].values, table)
        )
    if provenance.KEY not in values.attrs:
        return []
    known = provenance.estimand_of(values)
    other = f"The values are of {known}, but are reported as of {response.estimand}, as was asked."
    return provenance.mismatch(values, table) + [other] * (known not in (None, response.estimand))


def refuse_out_of_range(means: Floats, labels: pd.Index, link: str) -> None:
    """Raise if the link has no value at the mean of some time."""
    with np.errstate(all="ignore"):
        outside = ~np.isfinite(LINKS[link].link(means))
    if outside.any():
        k = outside.argmax()
        raise DataError(
            f"The values in column {labels[k]} have the mean {means[k]:.3g}, outside the range of "
            f"the {link} link; use the identity link or another time."
        )


def refuse_unadjusted(response: Response, terms: Formula) -> None:
    """Under delayed entry, raise for a covariate that the hazards do not carry."""
    carried = response.values.attrs.get("valid_for")
    if carried is not None and (others := [v for v in terms.variables if folded(v) not in carried]):
        raise DataError(
            "Not everyone entered at the start, and the hazards do not carry column "
            f"{others[0]!r}, so its coefficient would be biased (Parner, Andersen and Overgaard "
            "2023). Put it in every hazard's formula, as risk_regression does by default."
        )
