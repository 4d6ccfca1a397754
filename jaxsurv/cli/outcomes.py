"""The options that say what was observed, and the outcome that they stand for."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxsurv.cli.options import Decorator, Options, column, time_or_column, together, under
from jaxsurv.data import outcomes
from jaxsurv.errors import DataError

if TYPE_CHECKING:
    from jaxsurv.data.table import Table

RIGHT, INTERVAL = "right-censored", "interval-censored"
COMPETING, ILLNESS = "competing-risks", "illness-death"
PANEL = "panel"

# Each outcome's class, the columns that it needs, and its other options.
_KINDS: dict[str, tuple[Any, tuple[str, ...], tuple[str, ...]]] = {
    RIGHT: (outcomes.RightCensored, ("time", "event"), ("entry",)),
    INTERVAL: (outcomes.IntervalCensored, ("left", "right"), ("entry", "cutoff")),
    COMPETING: (outcomes.CompetingRisks, ("time", "cause"), ("entry", "censored")),
    ILLNESS: (outcomes.IllnessDeath, ("left", "right", "ill", "time", "died"), ("entry",)),
    PANEL: (
        outcomes.Panel,
        ("id", "time", "state"),
        ("transitions", "exact", "censored", "entries"),
    ),
}
_COLUMNS = {
    "left": "Last seen without the event, or healthy.",
    "right": "First seen with it; empty if never.",
    "time": "The event or death, or the end of follow-up.",
    "event": "1 for an event, else 0.",
    "cause": "A code for each cause, and one for none.",
    "ill": "1 if ever seen ill, else 0.",
    "died": "1 for a death, else 0.",
    "state": "The state at a visit, where each visit has a row.",
    "entries": "1 in the rows at which a state was entered, as at each new episode.",
}
_OF_GRAPH = {
    "transitions": "Between those states, as in 1-2,2-1,2-3.",
    "exact": "The states whose entry is seen when it happens, as in 3,4.",
}
_COUNTS = ("weights", "count", "counts", "n", "number", "freq", "frequency")
_TIMES = {
    "entry": "A time or a column: when follow-up began.",
    "cutoff": "A time or a column: only events by then are in the file.",
}


def outcome_options(*kinds: str, truncation: bool = True) -> Decorator:
    """Those of these kinds of outcome."""
    fields = {name for kind in kinds for part in _KINDS[kind][1:] for name in part}
    meaning = "By default from the columns below, each of which defaults to its own word."
    options = [under("Columns", "--outcome", type=click.Choice(kinds), help=meaning)]
    options += [column(f"--{name}", text) for name, text in _COLUMNS.items() if name in fields]
    no_cause = "The code for no cause; by default 0. Give blank for empty cells, '' if none."
    if PANEL in kinds:
        options.append(column("--id", "The subject, where each has several rows."))
        options += [under("Columns", f"--{name}", help=text) for name, text in _OF_GRAPH.items()]
        no_cause += " Of visits, codes for several states, as in '99=1,2,3;98=2,3'."
    if "censored" in fields:
        options.append(under("Columns", "--censored", help=no_cause))
    for name in _TIMES:
        if truncation and name in fields:
            options.append(
                under("Columns", f"--{name}", callback=time_or_column, help=_TIMES[name])
            )
    return together(*options)


def read_outcome(
    options: Options, table: "Table", notes: list[str], usual: str | None = None
) -> Any:
    """The outcome that the options and the file leave no doubt of, or else the `usual` one."""
    names = *_COLUMNS, *_TIMES, *_OF_GRAPH, "censored"
    given = {k: options[k] for k in names if options.get(k) is not None}
    (offered,) = (p.type for p in click.get_current_context().command.params if p.name == "outcome")
    kinds = [options["outcome"]] if options["outcome"] else list(offered.choices)  # type: ignore[attr-defined]
    fitting = [kind for kind in kinds if set(given) <= {*_KINDS[kind][1], *_KINDS[kind][2]}]
    if len(fitting) > 1 and PANEL in fitting:  # none of its own options was given
        fitting.remove(PANEL)
    if not fitting:
        listed = " and ".join(f"--{name}" for name in given)
        raise DataError(f"{listed} do not describe one outcome. {_choices(kinds)}")
    kind = usual if usual and usual in fitting else _evident(fitting, given, table)
    outcome_class, needed, _ = _KINDS[kind]
    has_illness = all(table.has(given.get(name, name)) for name in _KINDS[ILLNESS][1])
    if kind == INTERVAL and has_illness and not options["outcome"]:
        if not {"left", "right"} & set(given):
            raise DataError(
                "The file has illness and death, and this command would take death for censoring. "
                "To confirm that, give --outcome interval-censored."
            )
        notes.append("The columns ill, time and died are not used, so death counts as censoring.")
    notes += unused_columns(options, table)
    if kind != PANEL and "entry" not in given:
        notes += _repeated_subjects(options, table)
    if kind == PANEL:
        given |= _of_visits(given) | {"id": options["id"] or "id"}
    if given.get("censored") == "":
        given["censored"] = None
    return outcome_class(**{name: name for name in needed} | given)


def _of_visits(given: Options) -> Options:
    def words(text: str) -> list[str]:
        return [word.strip() for word in text.split(",") if word.strip()]

    if "transitions" not in given:
        raise DataError(
            "Say which moves between the states can be made, as in --transitions 1-2,2-3."
        )
    found: Options = {name: words(given[name]) for name in _OF_GRAPH if name in given}
    if "censored" in given:
        pairs = [each.split("=") for each in given["censored"].split(";")]
        if any(len(pair) != 2 for pair in pairs):
            raise DataError(
                "Give each code with the states that it stands for: --censored 99=1,2,3."
            )
        found["censored"] = {code.strip(): words(states) for code, states in pairs}
    return found


def unused_columns(options: Options, table: "Table") -> list[str]:
    """A remark on each column whose name suggests that an option was forgotten."""
    suggestive = {"entry": "entry", "cutoff": "cutoff"} | dict.fromkeys(_COUNTS, "weights")
    if table.has("weight") and table.column("weight").isin(range(1, 10)).any():  # not a body's
        suggestive["weight"] = "weights"
    words = " ".join(str(value) for value in options.values() if not isinstance(value, Path))
    said = re.findall(r"\w+", words.lower())
    return [
        f"The column {name!r} is not used; if it should be, give --{option} {name}."
        for name, option in suggestive.items()
        if options.get(option, "") is None and table.has(name) and name not in said
    ]


def _repeated_subjects(options: Options, table: "Table") -> list[str]:
    """The remark on a column `id` that repeats, where each row is taken for a subject."""
    if not table.has("id") or any(options.get(name) for name in ("id", "cluster", "weights")):
        return []
    ids = table.column("id").dropna()
    note = (
        f"Column 'id' has {ids.nunique()} values in {len(ids)} rows, but each row is taken for a "
        "subject of its own. If a subject has several, keep one of them."
    )
    if "cluster" in options:
        note += " If they are related records, such as two eyes, give --cluster id."
    return [] if ids.is_unique else [note]


def describe(outcome: Any) -> dict[str, Any]:
    """Its kind, and the columns that it reads."""
    kind = next(kind for kind, (each, *_) in _KINDS.items() if type(outcome) is each)
    return {"kind": kind} | {k: value for k, value in vars(outcome).items() if value is not None}


def _evident(kinds: list[str], given: Options, table: "Table") -> str:
    named = [kind for kind in kinds if set(_KINDS[kind][1]) <= set(given)]
    found = [k for k in kinds if all(name in given or table.has(name) for name in _KINDS[k][1])]
    if ILLNESS in found and INTERVAL in found:
        found.remove(INTERVAL)
    for candidates in (kinds, named, found):
        if len(candidates) == 1:
            return candidates[0]
    if found:
        raise DataError(f"The columns fit {' and '.join(found)} data; choose with --outcome.")
    names = ", ".join(map(str, table.data.columns[:20]))
    raise DataError(f"Name the outcome's columns, among {names}. {_choices(kinds)}")


def _choices(kinds: list[str]) -> str:
    needed = {kind: (*_KINDS[kind][1], *["transitions"] * (kind == PANEL)) for kind in kinds}
    each = [f"{' '.join(f'--{name}' for name in needed[kind])} ({kind})" for kind in kinds]
    return f"Give {', or '.join(each)}."
