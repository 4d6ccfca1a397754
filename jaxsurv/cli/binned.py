"""`jaxsurv binned`: from a register's counts to mean survival."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxsurv.cli.cache import use_compilation_cache
from jaxsurv.cli.common import FAMILIES, check_destination, family_named, file_options, to_json
from jaxsurv.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

    from jaxsurv.estimators.binned.model import BinnedModel

_TITLES = {
    "mean_survival": "Mean survival",
    "families": "Families",
    "methods": "Methods",
    "sensitivity": "Shapes of the censoring within a bin",
}
_OUTPUT = click.Path(path_type=Path, dir_okay=False)


@click.command(context_settings={"show_default": True})
@click.option("--start", default="start", help="Column: the start of the bin.")
@click.option("--stop", default="stop", help="Column: its end; empty for an open last bin.")
@click.option("--events", default="events", help="Column: deaths in it.")
@click.option("--censored", default="censored", help="Column: those last seen alive in it.")
@click.option("--entry", help="A time, or a column: those who left earlier are not in the file.")
@click.option("--family", default="weibull", type=click.Choice(list(FAMILIES), False))
@click.option("--df", type=int, help="Spline degrees of freedom; by default 2.")
@click.option("--method", default="joint", help="Or impute, integrate, midpoint, all-midpoints.")
@click.option("--censoring", help="Within a bin: uniform, rising, falling, early or late.")
@click.option("--imputations", type=int, help="For --method impute; by default 10.")
@click.option("--formula", default="1", help='Groups or covariates, as in "period + sex".')
@click.option("--effect", help="ph, po or aft; by default the family's usual one.")
@click.option("--by", multiple=True, help="Column: groups to fit apart and test. May be repeated.")
@click.option(
    "--horizon", type=float, help="Of the restricted mean; by default the last bin's end."
)
@click.option("--level", default=0.95, help="Of the intervals.")
@click.option("--seed", default=0, help="For imputations and draws.")
@click.option("--compare-families", is_flag=True, help="Add a table of the usual families.")
@click.option("--compare-methods", is_flag=True, help="Add a table of all the methods.")
@click.option("--sensitivity", is_flag=True, help="Add a table of the five censoring shapes.")
@click.option("--out", type=_OUTPUT, help="Write the table of mean survival.")
@click.option("--plot", type=_OUTPUT, help="Draw the test of fit, as PNG, PDF or SVG.")
@file_options
def binned(file: Path, out: Path | None, plot: Path | None, **options: Any) -> None:
    """Estimate mean survival from counts of deaths and censorings in time bins.

    FILE is a CSV file with one row for each bin of each group.

    \b
    Example:
      jaxsurv binned norway.csv --entry 0.25 --by period
    """
    import pandas as pd

    import jaxsurv as js
    from jaxsurv.data.files import read_text_table
    from jaxsurv.data.formula import Formula
    from jaxsurv.data.table import Table, describe

    use_compilation_cache()
    _check_outputs(file, out, plot)
    by, entry = list(options["by"]), _number_or_column(options["entry"])
    columns = [options[name] for name in ("start", "stop", "events", "censored")]
    table = read_text_table(file, options["encoding"])
    named = [options["entry"], options["weights"], *by, *Formula(options["formula"]).variables]
    data = table.spelled_as([*columns, *named])
    outcome = js.Binned(*columns, entry=entry)  # type: ignore[misc]
    family = family_named(options["family"], options["df"])
    passed = "method formula effect censoring imputations weights missing seed"
    settings = {name: options[name] for name in passed.split()}

    pooled = js.fit_binned(data, outcome, family, tables=by, **settings)
    analyses = {"all": _analyse(pooled, options)}
    report: dict[str, Any] = {name: options[name] for name in ("family", "method", "formula")}
    if by:
        report["homogeneity"] = pooled.homogeneity(by)._asdict()
        complete = data.dropna(subset=by)
        labels, group = Table(complete).labelled(by)
        for k, label in enumerate(describe(labels)):
            model = js.fit_binned(complete[group == k], outcome, family, **settings)
            analyses[label] = _analyse(model, options)

    if plot is not None:
        _draw(analyses, plot)
    if out is not None:
        means = pd.concat(
            {k: each["mean_survival"] for k, each in analyses.items()}, names=["group"]
        )
        table.write_frame(out, means.reset_index("group"))
    if options["as_json"]:
        groups = {label: _report(each, options["level"]) for label, each in analyses.items()}
        click.echo(to_json(report | groups.pop("all") | ({"groups": groups} if by else {})))
        return
    for label, analysis in analyses.items():
        click.echo(f"== {label} ==\n" * bool(by) + _text(analysis, options["level"]) + "\n")
    if test := report.get("homogeneity"):
        click.echo(
            "Homogeneity: chi-square {statistic:.1f} on {df} df, p = {p_value:.3g}".format(**test)
        )


def _number_or_column(entry: str | None) -> str | float | None:
    try:
        return None if entry is None else float(entry)
    except ValueError:
        return entry


def _check_outputs(file: Path, out: Path | None, plot: Path | None) -> None:
    check_destination("--out", out, file)
    check_destination("--plot", plot, file)
    if plot is not None and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise DataError(f"--plot {plot} must end in .png, .pdf or .svg.")
    if out is not None and plot is not None and out.resolve() == plot.resolve():
        raise DataError("--out and --plot name the same file; choose another name for one.")


def _analyse(model: "BinnedModel", options: dict[str, Any]) -> dict[str, Any]:
    from jaxsurv.estimators.compare import compare_binned
    from jaxsurv.estimators.results import collecting

    seed, shared = options["seed"], {name: options[name] for name in ("horizon", "level")}
    found: dict[str, Any] = {"model": model, "notes": []}
    with collecting(found["notes"]):
        found["mean_survival"] = model.mean_survival(seed=seed, **shared)
    try:
        found["goodness_of_fit"] = model.goodness_of_fit(seed=seed)
    except DataError as error:
        found["notes"].append(f"There is no test of fit. {error}")
    if options["compare_families"]:
        found["families"] = compare_binned(model._recipe, None, **shared)
    if options["compare_methods"]:
        found["methods"] = model.compare_methods(**shared)
    if options["sensitivity"]:
        found["sensitivity"] = model.sensitivity(**shared)
    return found


def _draw(analyses: dict[str, dict[str, Any]], path: Path) -> None:
    from matplotlib.figure import Figure

    import jaxsurv as js
    from jaxsurv.data.files import replacing

    tests = {
        k: each["goodness_of_fit"] for k, each in analyses.items() if "goodness_of_fit" in each
    }
    if not tests:
        raise DataError(f"There is nothing to plot. {analyses['all']['notes'][-1]}")
    figure = Figure(figsize=(7, 3 * len(tests)), layout="constrained")
    panels = figure.subplots(len(tests), squeeze=False, sharex=True)[:, 0]
    for (label, test), ax in zip(tests.items(), panels, strict=True):
        js.plot(test, ax).set_title(f"{label}: {ax.get_title()}")
    with replacing(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=150)


def _text(analysis: dict[str, Any], level: float) -> str:
    from jaxsurv.estimators.results import as_text

    model = analysis["model"]
    lines = [*model._heading(), "", as_text(model._table(level))]
    for key, title in _TITLES.items():
        if key in analysis:
            table: pd.DataFrame = analysis[key]
            shown = as_text(
                table.drop(columns="note", errors="ignore"), index=key != "mean_survival"
            )
            notes = [f"  {row}: {note}" for row, note in table.get("note", {}).items() if note]
            lines += ["", f"{title}, with {100 * level:g}% intervals", shown, *notes]
    if "goodness_of_fit" in analysis:
        lines += ["", f"Goodness of fit: {analysis['goodness_of_fit']._summary()}"]
    return "\n".join([*lines, *(f"Note: {note}" for note in (*model.notes, *analysis["notes"]))])


def _report(analysis: dict[str, Any], level: float) -> dict[str, Any]:
    model, test = analysis["model"], analysis.get("goodness_of_fit")
    return {
        "n": model.n,
        "dropped": model.dropped,
        "model": {"loglik": model.loglik, "aic": model.aic, "knots": model.knots},
        "coefficients": model.summary(level),
        **{key: analysis[key] for key in _TITLES if key in analysis},
        "goodness_of_fit": test
        and {
            name: getattr(test, name)
            for name in ("statistic", "df", "nominal_df", "p_value", "table")
        },
        "notes": [*model.notes, *analysis["notes"]],
    }
