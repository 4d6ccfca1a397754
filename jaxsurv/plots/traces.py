"""A curve's or a model's estimates against time, as the coordinates to draw."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.arguments import as_times, choose
from jaxsurv.data.labels import group_prefixes, label_of
from jaxsurv.data.table import Table
from jaxsurv.data.ties import TIED, tied_ranks
from jaxsurv.errors import DataError
from jaxsurv.nonparametric.coefficients import Semiparametric
from jaxsurv.nonparametric.curves import Curve
from jaxsurv.nonparametric.kernels.product_limit import ProductLimit
from jaxsurv.nonparametric.semiparametric import IntervalRegression
from jaxsurv.nonparametric.turnbull import Turnbull
from jaxsurv.numerics.arrays import Floats
from jaxsurv.remarks import collecting, warn

_GRID, _MOST_CELLS = 128, 1000


class Trace(NamedTuple):
    """One line."""

    row: int  # the group, or the row of new data
    part: str  # the cause, transition or state, if there are several
    origin: float  # it is for those free of events then
    time: Floats
    estimate: Floats  # NaN where it is undetermined
    stepped: bool  # whether each estimate holds until the next time
    band: Floats | None  # [3, points]: time, lower, upper
    boxes: Floats = np.zeros((0, 4))  # undetermined stretches: left, right, least, most


def read_times(times: Any) -> Floats | None:
    """In order, each once."""
    if times is not None and len(times := np.unique(as_times(times))) < 2:
        raise DataError(
            "times must hold at least two times, such as the ends of the range to draw."
        )
    return times


def of_cause(traces: list[Trace], cause: Hashable) -> list[Trace]:
    """Those of one cause, if one is named."""
    if cause is None:
        return traces
    if not traces[0].part:
        raise DataError("This estimate does not come by cause; leave cause= out.")
    choose(label_of(cause), dict.fromkeys(trace.part for trace in traces), "cause")
    return [trace for trace in traces if trace.part == label_of(cause)]


def curve_traces(
    curve: Curve, what: str, times: Floats | None, start: float | None, level: float | None
) -> list[Trace]:
    """Each group from its origin to its own end of follow-up, with bands if there is a `level`."""
    groups, origins = curve.outline.groups, curve.outline.origins(start)
    prefixes = group_prefixes(curve.outline.labels)
    if start is None:
        warn(curve.outline.warnings)
    causes = curve.outline.causes if what != "survival" else ()
    turnbull, traces, changes = isinstance(curve, Turnbull), [], []
    for row, (seen, origin) in enumerate(zip(groups, origins, strict=True)):
        ends = seen.times[np.r_[seen.left, seen.right[seen.event]]]
        span = _span(origin, ends.max(), times, prefixes[row])
        if turnbull:
            steps = curve.outline.steps[row]
            if start:
                steps.require_start(start)
            knots = _knots(np.r_[steps.left, steps.right], span)
            bounds = steps.bounds(what, _with_middles(knots), start or 0)
            traces.append(_stretches(row, origin, what, knots, bounds))
            changes.append(_knots(np.r_[ends, seen.times[seen.entry]], span))
            continue
        limit = ProductLimit(seen, start or 0)
        changes.append(knots := _knots(limit.times, span))
        for k, part in enumerate(causes or [""]):
            estimator = limit.nelson_aalen if what == "cumulative_hazard" else limit.risks
            values = estimator(k if causes else None, knots)[0]
            values = 1 - values if what == "survival" else values
            traces.append(Trace(row, part, origin, knots, values, True, None))
    if level is None:
        return traces

    spans = [trace.time[[0, -1]] for trace in traces]
    knots = np.union1d(_thinned(np.unique(np.concatenate(changes))), spans)
    at = _middles(knots) if turnbull else knots[:-1]
    with collecting([]):  # its remarks are on times past a group's end, which are cut off here
        frame = curve.predict(what, at, start=start, level=level)  # type: ignore[attr-defined]
    limits = frame[["lower", "upper"]].to_numpy().reshape(len(traces), -1, 2)
    for k, (first, last) in enumerate(np.searchsorted(knots, spans)):
        band = _stairs(knots[first : last + 1], limits[k, first:last].T)
        traces[k] = traces[k]._replace(band=band)
    return traces


def read_rows(model: Any, newdata: Any, average: bool | None) -> tuple[pd.DataFrame | None, bool]:
    """The rows to predict for, and whether to standardise, as is the default without any."""
    variables = model.outline.variables
    if newdata is not None:
        newdata = Table(newdata).data
    if average and isinstance(model, Semiparametric):
        raise DataError("This model has no standardised curve; give newdata, without average=.")
    if average and not variables:
        raise DataError("This model has no covariates to average over; leave average= out.")
    if newdata is None and variables and (average is False or isinstance(model, Semiparametric)):
        raise DataError(
            f"This model has covariates; give newdata with the columns {variables}, or over= a "
            'curve grouped by them, or what="forest".'
        )
    return newdata, bool(average or (newdata is None and variables))


def model_traces(
    model: Any,
    what: str,
    newdata: pd.DataFrame | None,
    average: bool,
    origins: Sequence[float],
    times: Floats | None,
    level: float | None,
    from_state: Any = None,
) -> list[Trace]:
    """Each row from its origin, to the end of follow-up unless a parametric model has `times`."""
    traces = []
    for row, origin in enumerate(origins):
        own = newdata if newdata is None or average else newdata.iloc[[row]]
        asked = {"newdata": own, "level": level or 0.95}
        if isinstance(model, Semiparametric):
            found = [_baseline_steps(model, what, origin, times, asked)]
        else:
            asked |= {"average": average, "from_state": from_state}
            found = _smooth(model, what, origin, times, asked)
        traces += [trace._replace(row=row, band=trace.band if level else None) for trace in found]
    return traces


def _smooth(
    model: Any, what: str, origin: float, times: Floats | None, asked: dict[str, Any]
) -> list[Trace]:
    if times is None:
        model = model._unchecked()
        first, last = _span(origin, model.outline.end, None)
        # A probability can move like a root of time at first. A hazard is unbounded there.
        shares = np.linspace(0, 1, _GRID) ** (1 if what == "hazard" else 2)
        at = first + (last - first) * shares
        if what == "hazard":  # which may jump at a break
            breaks = model.outline.breaks
            at = _knots(np.r_[at, np.outer(breaks, [1 - 1e-9, 1 + 1e-9]).ravel()], (first, last))
    else:
        at = _knots(times, _span(origin, np.inf, times))
    if what == "hazard":
        at = at[at > 0]
    frame = model.predict(what, at, **asked, start=None if what == "hazard" else origin)
    column = next((name for name in ("cause", "transition", "state") if name in frame), None)
    parts = frame[column].iloc[:: len(at)].astype(str) if column else [""]
    values = frame[["estimate", "lower", "upper"]].to_numpy().T.reshape(3, -1, len(at))
    return [
        Trace(0, part, origin, at, values[0, k], False, _band(np.vstack([at, values[1:, k]])))
        for k, part in enumerate(parts)
    ]


def _baseline_steps(
    model: Any, what: str, origin: float, times: Floats | None, asked: dict[str, Any]
) -> Trace:
    entry, end, changes = model.outline.steps(asked["newdata"])
    span = _span(origin := max(origin, entry), end, times)
    if isinstance(model, IntervalRegression):  # whose bootstrap samples change at other times
        changes = np.r_[changes, np.linspace(*span, 4 * _GRID)]
    knots = _knots(changes, span)
    frame = model.predict(what, _with_middles(knots), **asked, start=origin or None)
    band = _stairs(knots, frame[["lower", "upper"]].to_numpy()[1::2].T)
    if "least" not in frame:
        return Trace(0, "", origin, knots, frame["estimate"].to_numpy()[::2], True, band)
    bounds = frame[["estimate", "least", "most"]].to_numpy().T
    return _stretches(0, origin, what, knots, bounds)._replace(band=band)


def _stretches(row: int, origin: float, what: str, knots: Floats, bounds: Floats) -> Trace:
    """From the `Steps.bounds` at the knots and between them: a line, broken by boxes."""
    estimate, least, most = bounds
    known = np.where(most > least, np.nan, estimate)
    least, most = least[1::2], most[1::2]
    # An exact time's jump can follow a box at once, and then leaves from the box's far corner.
    whole = (least[:-1] == least[1:]) & (most[:-1] == most[1:]) & (most > least)[1:]
    arrival = np.where(np.r_[whole, False], np.nan, least if what == "survival" else most)
    arrival[-1] = np.where(np.isnan(known[-1]), np.nan, arrival[-1])
    time = np.c_[knots[:-1], _middles(knots), knots[1:]].ravel()
    line = np.c_[known[:-1:2], known[1::2], arrival].ravel()
    first, last = (most > least) & ~np.r_[False, whole], (most > least) & ~np.r_[whole, False]
    boxes = np.c_[knots[:-1][first], knots[1:][last], least[first], most[first]]
    time, line = np.r_[time, knots[-1]], np.r_[line, known[-1]]
    return Trace(row, "", origin, time, line, False, None, boxes)


def _span(origin: float, end: float, times: Floats | None, prefix: str = "") -> tuple[float, float]:
    first, last = (origin, end) if times is None else (max(origin, times[0]), min(end, times[-1]))
    if first >= last:
        followed = f", and follow-up ends at {end:g}" * bool(end < np.inf)
        raise DataError(
            f"{prefix}There is nothing to draw: the curve starts at {origin:g}{followed}. Choose "
            "another start or other times."
        )
    return first, last


def _knots(times: Floats, span: tuple[float, float]) -> Floats:
    """The ends of the span, and the distinct times within it."""
    first, last = span
    inside = times[(times > first * (1 + TIED)) & (times * (1 + TIED) < last)]
    return np.r_[first, tied_ranks(inside)[0] if len(inside) else [], last]


def _thinned(knots: Floats) -> Floats:
    """Bands are costly, so of very many knots keep the last in each thousandth of the range."""
    if len(knots) <= _MOST_CELLS:
        return knots
    cells = np.floor((knots - knots[0]) / np.ptp(knots) * _MOST_CELLS)
    return knots[np.r_[np.diff(cells) > 0, True]]


def _middles(knots: Floats) -> Floats:
    return (knots[:-1] + knots[1:]) / 2


def _with_middles(knots: Floats) -> Floats:
    return np.r_[np.c_[knots[:-1], _middles(knots)].ravel(), knots[-1]]


def _stairs(knots: Floats, limits: Floats) -> Floats | None:
    """The band with these `limits` [2, cells] between the knots."""
    return _band(np.vstack([knots.repeat(2)[1:-1], limits.repeat(2, axis=1)]))


def _band(band: Floats) -> Floats | None:
    return None if np.isnan(band[1]).all() else band
