"""Outcomes: what was observed, and in which columns."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any


@dataclasses.dataclass(frozen=True)
class RightCensored:
    """Ordinary follow-up. Fields name columns.

    Args:
        time: the event, or the end of follow-up.
        event: 1 for an event, else 0.
        entry: when follow-up began (left truncation): a column or one number.
    """

    time: str
    event: str
    entry: str | float | None = None


@dataclasses.dataclass(frozen=True)
class IntervalCensored:
    """An event in (left, right]. Fields name columns.

    Args:
        left: when last seen without the event; 0, empty or -inf if never.
        right: when first seen with it; empty or inf if never; equal to `left` for an exact time.
        entry: when follow-up began (left truncation): a column or one number.
        cutoff: a subject is in the data only because of an event by this time (right truncation):
            a column, with inf for none, or one number.
    """

    left: str
    right: str
    entry: str | float | None = None
    cutoff: str | float | None = None


@dataclasses.dataclass(frozen=True)
class CompetingRisks:
    """The first of several causes. Fields name columns.

    Args:
        time: the event, or the end of follow-up.
        cause: a number or word for each cause.
        censored: the value of `cause` that means no event; "blank" if an empty cell does, and
            None if nobody is censored.
        entry: when follow-up began (left truncation): a column or one number.
    """

    time: str
    cause: str
    censored: Hashable = 0
    entry: str | float | None = None


@dataclasses.dataclass(frozen=True)
class Binned:
    """Counts in bins [start, stop), for `fit_binned`. Fields name columns.

    Args:
        start: the start of the bin.
        stop: its end; equal to `start` for a known time, and empty or inf for an open last bin.
        events: how many died in it.
        censored: how many were last seen alive in it.
        entry: those who left before this time are not in the data (left truncation): a column or
            one number.
    """

    start: str
    stop: str
    events: str
    censored: str
    entry: str | float | None = None


@dataclasses.dataclass(frozen=True)
class IllnessDeath:
    """An illness seen only at visits, and death, whose time is known. Fields name columns.

    Args:
        left: when last seen healthy; 0 if never examined.
        right: when first seen ill; equal to `left` for an exact onset; ignored when `ill` is 0.
        ill: 1 if ever seen ill, else 0.
        time: death, or the end of follow-up.
        died: 1 for a death, else 0.
        entry: when follow-up began, with the subject healthy: a column or one number.
    """

    left: str
    right: str
    ill: str
    time: str
    died: str
    entry: str | float | None = None


@dataclasses.dataclass(frozen=True)
class Panel:
    """States seen at visits, with a row for each visit, in any order. The first three name columns.

    A covariate keeps the value of each visit until the next.

    Args:
        id: the subject.
        time: of the visit: a number, a date or a duration.
        state: a number or a word.
        transitions: the pairs of states between which a subject can move directly, as (1, 2) or
            "1-2". A state that cannot be left is absorbing.
        exact: the states whose entry is seen when it happens, such as death.
        censored: a dict from a code to the states that it may stand for, as in {99: [1, 2, 3]}.
        origin: for dates, a column of dates from which time counts; by default the first visit.
        unit: for dates and durations: "years" (the default), "months", "weeks" or "days".
        entries: a column that marks the rows at which a state was entered, seen as it happened.
            It tells a new episode in an exact state from a visit during the last one.
    """

    id: str
    time: str
    state: str
    transitions: Sequence[Any]
    exact: Any = ()
    censored: Mapping[Any, Any] | None = None
    origin: str | None = None
    unit: str | None = None
    entries: str | None = None


OneRow = RightCensored | IntervalCensored | CompetingRisks | IllnessDeath
Outcome = OneRow | Panel
