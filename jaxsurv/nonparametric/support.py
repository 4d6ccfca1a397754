"""Remarks on a prediction that rests on times which the data do not inform."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.data.labels import describe, group_prefixes
from jaxsurv.data.support.gaps import Gap, find_gaps, remarks
from jaxsurv.data.support.groups import Group, groups_of
from jaxsurv.data.support.watch import Question
from jaxsurv.data.ties import TIED
from jaxsurv.nonparametric.records import Records
from jaxsurv.numerics.arrays import Bools, Floats, Ints

# A curve may take it that nobody had the event in this share of its span, before the first entry.
_SLIGHT = 0.05
# These curves come from whoever is at risk, so a few may carry them for this share of the span.
_CARRIED = 0.15
# More times than this draw a whole curve, whose undetermined stretches are marked as such.
_MOST_TIMES = 100
_QUANTILES = ("quantile", "median")


class Reading(NamedTuple):
    """Of the curve of one group or stratum."""

    curve: int
    times: Floats  # for quantiles their estimates, which are NaN if they are not reached
    open_ended: bool = True  # whether some are still free of events when its follow-up ends
    interrupted: bool = False  # whether a stretch with nobody at risk has been remarked on
    # Of intervals, whether each estimate rests on where within them the events are taken to be.
    undetermined: Bools | bool = True

    @classmethod
    def of(
        cls, curve: int, what: str, frames: Sequence[pd.DataFrame], open_ended: bool
    ) -> "Reading":
        """From the `frames` of its predictions."""

        def column(name: str) -> Any:
            return np.concatenate([frame[name].to_numpy() for frame in frames])

        undetermined = "undetermined" in frames[0] and column("undetermined")
        times = column("estimate" if what in _QUANTILES else "time")
        return cls(curve, times, open_ended, undetermined=undetermined)


class Support(NamedTuple):
    """What is known of the follow-up behind some curves."""

    labels: pd.DataFrame  # a row for each curve
    spans: Floats  # [curves, 2]: the earliest entry, and the end of follow-up
    records: Records | None  # which a saved model lacks

    def remarks(
        self,
        what: str,
        start: float | None,
        readings: Sequence[Reading],
        *,
        strict: bool = False,
        newdata: pd.DataFrame | None = None,
    ) -> list[str]:
        """On a prediction for the groups, or for the covariates, that are asked for.

        A `start` of 0 confirms that nobody had the event before the first of all entered. Unless
        there is a start, `strict` remarks on however short a time before a curve's first entry.
        """
        quantiles, prefixes = what in _QUANTILES, group_prefixes(self.labels)
        if quantiles:
            readings = [
                x._replace(times=np.fmin(x.times, self.spans[x.curve, 1])) for x in readings
            ]
        earliest = self.spans[:, 0].min()
        origin = earliest if start == 0 else start or 0.0
        unconfirmed = (self.spans[:, 0] > 0) & (strict and start is None)
        late = [x.curve for x in readings if unconfirmed[x.curve] or self._enters_late(x, origin)]
        notes = self._before_entry(late, readings, start)
        names, gaps = describe(self.labels), []
        rows = [] if self.records is None else self.records.members()
        for reading in readings:
            k, times, open_ended, interrupted, _ = reading
            held = held_level(self.spans[k, 1], times) if open_ended else []
            notes += [prefixes[k] + note for note in held]
            said = ["entry"] * (k in late) + ["end"] * bool(held or quantiles)
            said += ["entry", "break"] * interrupted
            gaps += [
                gap._replace(group=(names[k],) * bool(names[k]))
                for gap in (self._gaps(what, origin, [reading], rows[k]) if rows else [])
                if gap.kind not in said and (gap.kind == "visits" or gap.share > _CARRIED)
            ]
        if newdata is not None:
            gaps += self._of_covariates(what, max(origin, earliest), readings, newdata)
        distinct = {(gap.kind, gap.group): gap for gap in gaps}  # a stratum may be a covariate too
        return [*notes, *remarks([*distinct.values()]).values()]

    def _enters_late(self, reading: Reading, origin: float) -> bool:
        (first, end), times = self.spans[reading.curve], reading.times[reading.times > origin]
        if first <= origin * (1 + TIED) or not len(times):
            return False
        return times.min() <= first or first - origin > _SLIGHT * (min(times.max(), end) - origin)

    def _before_entry(
        self, late: list[int], readings: Sequence[Reading], start: float | None
    ) -> list[str]:
        """One remark, on the last of the `late` curves, since a start that suits it suits all."""
        if not late:
            return []
        last, earliest = max(late, key=lambda k: self.spans[k, 0]), self.spans[:, 0].min()
        first = f"{self.spans[last, 0]:g}"
        confirms = start is None and not any(self._enters_late(x, earliest) for x in readings)
        return [
            f"{group_prefixes(self.labels)[last]}Nobody entered before time {first}, and this "
            f"takes it that nobody had the event by then. Give start={first} or later"
            f"{', or start=0 to confirm' * confirms}."
        ]

    def _of_covariates(
        self, what: str, origin: float, readings: Sequence[Reading], newdata: pd.DataFrame
    ) -> list[Gap]:
        """The gaps of the groups of the formula that `newdata` belong to."""
        if (records := self.records) is None or records.covariates is None:
            return []
        weights = records.seen.weights
        groups = [*groups_of(records.designs.values(), records.covariates, weights, newdata)]
        gaps = self._gaps(what, origin, readings, slice(None), groups) if groups else []
        return [gap for gap in gaps if gap.group]

    def _gaps(
        self,
        what: str,
        origin: float,
        readings: Sequence[Reading],
        rows: Ints | slice,
        groups: Sequence[Group] = (),
    ) -> list[Gap]:
        """Those of the follow-up up to the last of the times, and of the visits around each."""
        assert self.records is not None
        seen = self.records.seen.take(rows)
        data = seen.intervals, np.arange(len(seen.weights)), seen.weights
        times = np.unique(np.concatenate([each.times for each in readings]))
        found = find_gaps(*data, Question(what, origin, times[-1:]), groups)
        found = [gap for gap in found if gap.kind != "visits"]
        if len(times) <= _MOST_TIMES and not seen.right_censored:
            if not groups:  # which borrow a baseline that others' visits may determine
                times = np.concatenate([x.times[x.undetermined].ravel() for x in readings])
            each = find_gaps(*data, Question(what, origin, times), groups)
            found += [gap for gap in each if gap.kind == "visits"]
        return found


def held_level(end: float, at: Floats) -> list[str]:
    """The remark on times after the `end` of follow-up, if there are any."""
    note = f"Time {at.max():g} is after the longest follow-up, {end:g}; the curve is held level."
    return [note] * bool(at.max() > end * (1 + TIED))
