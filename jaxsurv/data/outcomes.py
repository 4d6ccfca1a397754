"""Outcomes: what was observed, and in which columns."""

import dataclasses
from collections.abc import Hashable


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
        censored: the value of `cause` that means no event; None if nobody is censored.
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


Outcome = RightCensored | IntervalCensored | CompetingRisks | IllnessDeath
