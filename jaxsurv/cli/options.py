"""The options that mean the same in every command. Nothing here imports JAX or pandas."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Any], Any]
Options = dict[str, Any]

READING = ("encoding", "delimiter", "decimal", "header", "sheet")
DATES = ("origin", "unit", "dates", "date_order")
_ADVISED = "missing method effect censored shape time_varying by weights scores breaks"
_ADVISED += " variance by_time clock left strata cluster from_state shared transition"
_PHRASES = {
    "shared_censoring=True": "--shared-censoring",
    "with cause=": "with --of-cause",
    "with state=": "with --of-state",
    "censored=None": '--censored ""',
    "risk_regression": "jaxsurv risk",
    "family=Smooth(df=24)": "--family smooth --df 24",
    "such as Smooth()": "such as --family smooth",
    "give strata to pseudo": "give --strata",
    "give auxiliary=None": "leave --auxiliary out",
}
_PATH = click.Path(path_type=Path, dir_okay=False)


class Command(click.Command):
    """Shows its options under headings, and reads `--times 2 5 10` as `--times 2,5,10`."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.context_settings["show_default"] = True

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        lists = {name for p in self.params if p.callback is _numbers for name in p.opts}
        joined: list[str] = []
        for word in args:  # click's options take a fixed number of words
            if lists & set(joined[-2:-1]) and re.fullmatch(r"[\d.,]+", word):
                joined[-1] += f",{word}"
            else:
                joined.append(word)
        return super().parse_args(ctx, joined)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                heading = "Output" if option.name == "help" else "Analysis"
                sections.setdefault(getattr(option, "heading", heading), []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


class _Option(click.Option):
    def __init__(self, *arguments: Any, heading: str, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.heading = heading


def under(heading: str, *names: str, **settings: Any) -> Decorator:
    """An option that `--help` lists under this heading."""
    return click.option(*names, cls=_Option, heading=heading, **settings)


def together(*decorators: Decorator) -> Decorator:
    """Several options as one."""

    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def column(name: str, meaning: str, **settings: Any) -> Decorator:
    """An option that names a column."""
    return under("Columns", name, metavar="COLUMN", help=meaning, **settings)


def numbers(name: str, meaning: str, required: bool = False) -> Decorator:
    """An option that takes a list of numbers."""
    settings: Options = {"multiple": True, "callback": _numbers, "metavar": "T[,T...]"}
    return click.option(name, required=required, help=meaning, **settings)


def _numbers(ctx: click.Context, option: click.Parameter, given: tuple[str, ...]) -> Any:
    try:
        found = [float(word) for word in " ".join(given).replace(",", " ").split()]
    except ValueError:
        found = []
    if given and not found:
        name = option.opts[0]
        raise click.BadParameter(f"give numbers, as in {name} 5 or {name} 2,5,10.")
    return found or None


def time_or_column(ctx: click.Context, option: click.Parameter, given: str | None) -> Any:
    """For an option that takes either."""
    try:
        return None if given is None else float(given)
    except ValueError:
        return given


def formula(name: str, meaning: str, default: str | None = None) -> Decorator:
    """An option that takes a formula, which may compute nothing but the listed transforms."""

    def restricted(ctx: click.Context, option: click.Parameter, text: str | None) -> str | None:
        from jaxsurv.data.formula import Formula

        return None if text is None else Formula(text).restricted().text

    return click.option(name, default=default, callback=restricted, metavar="FORMULA", help=meaning)


def _reading(name: str, meaning: str, **settings: Any) -> Decorator:
    return under("Reading the file", name, help=meaning, **settings)


reading = together(
    _reading("--encoding", "Such as cp1250; by default found."),
    _reading("--delimiter", "Between the cells; by default found."),
    _reading("--decimal", "The decimal mark; by default found."),
    _reading("--header", "The line or row of the names, from 1; by default found.", type=int),
    _reading("--sheet", "Of a workbook with several."),
    _reading("--origin", "A column of dates, or one date: other dates become time since it."),
    _reading("--unit", "Of that time: days, weeks, months or years."),
    _reading("--dates", "A column to convert; by default all dates. Repeatable.", multiple=True),
    _reading("--date-order", "dmy, mdy or ymd, if the dates do not show it."),
)

data_file = together(
    column("--weights", "Frequencies: how many subjects a row stands for."),
    under("Columns", "--missing", default="error", help="Or drop, to leave out incomplete rows."),
    reading,
    click.argument("file", type=click.Path(path_type=Path)),
)

question = together(
    numbers("--times", "Predict at these times; for a quantile, these risks."),
    click.option("--what", help="To predict: survival, cif, hazard, rmst, median, quantile, ..."),
    click.option("--start", type=float, help="Predict for those free of events at this time."),
)

from_state = click.option("--from-state", help="Of visits: the state at the start.")

new_rows = together(
    click.option(
        "--newdata", type=click.Path(path_type=Path), help="A file of rows to predict for."
    ),
    click.option("--average", is_flag=True, help="Standardise: average over the rows."),
)


def wants_table(options: Options, what: str) -> bool:
    """Whether a table of predictions is asked for. If not, --what and --start are for --plot."""
    if options["times"] is not None or what in ("median", "mean"):
        return True
    if options["plot"] is None:
        refuse_given("what start newdata average", "needs --times or --plot")
    elif drawn(what) is None:
        refuse_given("what", f"{what} needs --times")
    return False


def drawn(what: str | None) -> str | None:
    """What --plot shows of --what. None, for a mean or a quantile, is the usual curve."""
    undrawn = ("median", "mean", "quantile", "density", "rmst", "rmtl")
    return None if what is None or what.startswith(undrawn) else what


def output(out: str, plot: str, save: str | None = None, level: bool = True) -> Decorator:
    """Where the results go; the arguments say what each file gets."""
    options = [
        under("Output", "--json", "as_json", is_flag=True, help="Print JSON, not tables."),
        under("Output", "--out", type=_PATH, help=f"Write {out}, as CSV, XLSX, DTA or Parquet."),
        under("Output", "--plot", type=_PATH, help=f"Draw {plot}, as PNG, PDF or SVG."),
    ]
    if save is not None:
        options.append(under("Output", "--save", type=_PATH, help=f"Save {save}, as JSON."))
    if level:
        options.append(under("Output", "--level", default=0.95, help="Of the intervals."))
    return together(*options)


def is_given(name: str) -> bool:
    """Whether the user typed this option."""
    source = click.get_current_context().get_parameter_source(name)
    return source is click.core.ParameterSource.COMMANDLINE


def refuse_given(names: str, why: str) -> None:
    """An option that cannot act is an error."""
    for name in filter(is_given, names.split()):
        raise click.UsageError(f"--{name.replace('_', '-')} {why}; leave it out.")


def picked(options: Options, names: str) -> Options:
    """Those of these options that have a value, for a function with defaults of its own."""
    return {name: options[name] for name in names.split() if options[name] not in (None, ())}


def as_flags(message: str) -> str:
    """The library's advice in the words of the command line: missing="drop" is --missing drop."""

    def flag(found: re.Match[str]) -> str:
        value = (found[2] or "").strip("\"'")
        value = value if re.fullmatch(r"[\w.-]*", value) else f'"{value}"'
        return f"--{found[1].replace('_', '-')} {value}".strip()

    names = "|".join([*READING, *DATES, *_ADVISED.split()])
    value = r"""("[^"]*"|'[^']*')|=(?=[\s.,;]|$)"""
    numbered = re.sub(
        r"(?<!group )\b(header|start|entry|bootstrap|restarts)=(\d+(?:\.\d+)?)", flag, message
    )
    for phrase, words in _PHRASES.items():
        numbered = numbered.replace(phrase, words)
    return re.sub(rf"\b({names})(?:={value})", flag, numbered)
