"""What an analysis may return, in one form."""

import collections
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.batched.fit_arrays import ArrayFit
from jaxsurv.data.frames import as_frame, is_frame
from jaxsurv.data.labels import describe
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Array
from jaxsurv.numerics.maximise.newton import Status
from jaxsurv.results.base import Estimates

_FORMS = (
    "An analysis must return a model, the result of fit_arrays, a frame with a row for each term "
    "and a column 'estimate', or a dict by term of an estimate, (estimate, se) or "
    "(estimate, se, lower, upper), each part of which is one number"
)


class TermEstimate(NamedTuple):
    """One estimate. None stands for what the analysis does not give."""

    estimate: Array
    se: Array = None
    lower: Array = None
    upper: Array = None
    df: Array = None
    status: Array = int(Status.CONVERGED)


def read_answer(answer: Any, level: float) -> Mapping[str, TermEstimate]:
    """Each term, in order. It is a pytree, so a batch of them can come from `vmap`."""
    if isinstance(answer, ArrayFit):
        terms = {
            name: TermEstimate(value, answer.se[name], df=answer.df[name], status=answer.status)
            for name, value in answer.params.items()
        }
    elif isinstance(answer, Estimates) or is_frame(answer):
        terms = _of_frame(as_frame(answer) if is_frame(answer) else _summary(answer, level))
    else:
        named = answer if isinstance(answer, Mapping | pd.Series) else {"estimate": answer}
        terms = {name: _of_numbers(value) for name, value in named.items()}
    if not terms or len(set(map(str, terms))) < len(terms):
        raise DataError(f"{_FORMS}; got no terms, or one of them twice.")
    return collections.OrderedDict((str(name), term) for name, term in terms.items())


def _summary(model: Any, level: float) -> pd.DataFrame:
    return model.summary(level=level)


def _of_frame(frame: pd.DataFrame) -> dict[Any, TermEstimate]:
    if "term" in frame:
        frame = frame.set_index("term")
    elif "estimate" in frame and frame.index.dtype.kind == "i" and frame.index.name is None:
        # A prediction's rows are told apart by the columns before the estimate, not by position.
        labels = describe(frame.iloc[:, : frame.columns.get_loc("estimate")])
        frame = frame.set_axis(labels if labels != [""] else ["estimate"] * len(frame))
    if "estimate" not in frame or not frame.index.is_unique:
        raise DataError(f"{_FORMS}; got {list(frame)}, with the rows {list(frame.index[:5])}.")
    fields = [name for name in TermEstimate._fields[:4] if name in frame]
    rows = zip(*(frame[name].to_numpy(float) for name in fields), strict=True)
    terms = (TermEstimate(**dict(zip(fields, row, strict=True))) for row in rows)
    return dict(zip(frame.index, terms, strict=True))


def _of_numbers(value: Any) -> TermEstimate:
    parts = value if isinstance(value, tuple | list) else [value]

    def is_one_number(part: Any) -> bool:
        array = part if hasattr(part, "dtype") else np.asarray(part, None)
        return array.shape == () and array.dtype.kind in "biuf"

    if len(parts) not in (1, 2, 4) or not all(map(is_one_number, parts)):
        raise DataError(f"{_FORMS}; got {value!r:.80}.")
    return TermEstimate(*parts)
