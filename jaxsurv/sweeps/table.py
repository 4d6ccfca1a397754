"""From a sweep's rows to its frame, in which no failure is lost."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError
from jaxsurv.sweeps.callers import Caller
from jaxsurv.sweeps.results import Sweep, summary_keys
from jaxsurv.sweeps.rows import NO_ERROR, NO_INTERVAL, Rows
from jaxsurv.sweeps.settings import Setting

# By term; None stands for every term.
Truth = dict[str | None, float]


def read_truth(truth: Caller, setting: Setting) -> Truth:
    """The true values in one setting."""
    given = truth.function(**truth.own(setting))
    try:
        if isinstance(given, Mapping | pd.Series):
            return {str(term): float(value) for term, value in given.items()}
        return {} if given is None else {None: float(given)}
    except (TypeError, ValueError):
        raise DataError(
            f"truth must be a number, a dict by term, or a function of the settings that gives "
            f"one of those; got {given!r:.80}."
        ) from None


def tabulate(
    rows: Rows, settings: list[Setting], methods: Sequence[str], truths: list[Truth]
) -> Sweep:
    """Every replication gets a row for each term that its method gives in its setting."""
    frame, run = pd.DataFrame(rows.sorted()._asdict()), ["setting", "replication", "method"]
    frame, raised = _excusing_absent_errors(frame), frame["term"] == ""
    reasons = frame.loc[raised, [*run, "failure"]].rename(columns={"failure": "reason"})
    terms = frame[~raised].groupby(["setting", "method", "term"], sort=False)["place"].min()
    terms, cells = terms.reset_index(), frame[["setting", "method"]].drop_duplicates()
    # Where every replication raised, the terms are those that the method gives elsewhere.
    bare = cells.merge(terms, "left").query("term.isna()")[["setting", "method"]]
    elsewhere = terms.drop(columns="setting").drop_duplicates(["method", "term"])
    terms = pd.concat([terms, bare.merge(elsewhere)])
    every = frame[run].drop_duplicates().merge(terms, "left", ["setting", "method"])
    every = every.sort_values([*run, "place"], kind="stable").fillna({"term": ""})
    frame = every.drop(columns="place").merge(frame, "left", [*run, "term"])
    reason = frame[run].merge(reasons, "left", run)["reason"].fillna("the term was not returned")

    pairs = frame[["setting", "term"]].drop_duplicates()
    pairs["truth"] = [truths[k].get(t, truths[k].get(None, np.nan)) for k, t in pairs.to_numpy()]
    columns: dict[str, Any] = {
        name: _column([each[name] for each in settings]).take(frame["setting"]).array
        for name in settings[0]
    }
    columns |= {"replication": frame["replication"], "method": np.array(methods)[frame["method"]]}
    columns |= {name: frame[name] for name in ("term", "estimate", "se", "lower", "upper")}
    columns["truth"] = frame[["setting", "term"]].merge(pairs, "left")["truth"]
    columns |= {"failure": frame["failure"].fillna(reason), "note": frame["note"].fillna("")}
    return Sweep(columns).astype(dict.fromkeys(["method", "term", "failure", "note"], str))


def _excusing_absent_errors(frame: pd.DataFrame) -> pd.DataFrame:
    """A term that never has a standard error, such as a curve's median, does not fail for that.

    It is judged by its limits, if it ever has any. An upper one that is not reached is infinite.
    """
    if not (lacking := frame["failure"] == NO_ERROR).any():
        return frame
    given = frame.groupby(["setting", "method", "term"])[["se", "lower"]].transform("count") > 0
    excused = lacking & ~given["se"]
    upper = frame["upper"].mask(excused & frame["upper"].isna() & frame["lower"].notna(), np.inf)
    failure = frame["failure"].mask(excused, "")
    failure = failure.mask(excused & given["lower"] & ~(frame["lower"] <= upper), NO_INTERVAL)
    return frame.assign(upper=upper, failure=failure)


def remarks(sweep: Sweep, truths: list[Truth]) -> list[str]:
    """What a reader of the summary should know."""
    notes, failed = [], sweep["failure"] != ""
    if failed.any():
        notes.append(
            f"{failed.sum():,} of {len(sweep):,} estimates failed, and the summary counts them. "
            f"The commonest reason: {sweep['failure'][failed].mode()[0]}"
        )
    named = {term for truth in truths for term in truth if term is not None}
    if not failed.all() and (unknown := named - set(sweep["term"].unique())):
        notes.append(
            f"truth has the term {min(unknown)!r}, which no analysis gave; they gave "
            f"{', '.join(sweep['term'].unique()[:10])}."
        )
    keys = summary_keys(sweep)
    spread = sweep[~failed].groupby(keys, dropna=False)["estimate"].agg(["min", "max", "size"])
    if (spread["size"] > 1).any() and (spread["min"] == spread["max"]).all():
        notes.append("Every replication gave the same estimates. Does the simulator use its key?")
    return notes


def _column(values: list[Any]) -> pd.Series:
    """None stays None, and is not made NaN."""
    return pd.Series(values, dtype=object if None in values else None)
