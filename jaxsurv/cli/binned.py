"""`jaxsurv binned`: from a register's counts to mean survival."""

import functools
from typing import TYPE_CHECKING, Any

import click

import jaxsurv as js
from jaxsurv.cli.families import family_options, read_family
from jaxsurv.cli.options import (
    Command,
    column,
    data_file,
    formula,
    output,
    picked,
    time_or_column,
    under,
)
from jaxsurv.cli.outcomes import unused_columns
from jaxsurv.errors import DataError

if TYPE_CHECKING:
    from jaxsurv.binned.goodness_of_fit import GoodnessOfFit
    from jaxsurv.binned.model import BinnedModel
    from jaxsurv.cli.job import Job
    from jaxsurv.cli.report import Report


@click.command(cls=Command)
@family_options("weibull")
@click.option("--method", default="joint", help="Or impute, integrate, midpoint, all-midpoints.")
@click.option("--censoring", help="Within a bin: uniform, rising, falling, early or late.")
@click.option("--imputations", type=int, help="For --method impute; by default 10.")
@formula("--formula", 'Groups or covariates, as in "period + sex".', "1")
@click.option("--effect", help="ph, po or aft; by default the family's usual one.")
@click.option("--shared-censoring", is_flag=True, help="For joint: the same in all groups.")
@click.option("--horizon", type=float, help="Of the restricted mean; by default the last edge.")
@click.option("--seed", default=0, help="For imputations and draws.")
@click.option("--compare-families", is_flag=True, help="Add a table of the usual families.")
@click.option("--compare-methods", is_flag=True, help="Add a table of all the methods.")
@click.option("--sensitivity", is_flag=True, help="Add a table of the five censoring shapes.")
@column("--start", "The start of the bin.", default="start")
@column("--stop", "Its end; empty for an open last bin.", default="stop")
@column("--events", "Deaths in it.", default="events")
@column("--censored", "Those last seen alive in it.", default="censored")
@under(
    "Columns",
    "--entry",
    callback=time_or_column,
    help="A time or a column: those who left earlier are not in the file.",
)
@column("--by", "Groups to fit apart and test. Repeatable.", multiple=True)
@data_file
@output("the table of mean survival", "the test of fit", "the model of all the groups")
def binned(**options: Any) -> None:
    """Estimate mean survival from counts of deaths and censorings in time bins.

    FILE has one row for each bin of each group.

    \b
    Example:
      jaxsurv binned norway.csv --entry 0.25 --by period
    """
    import pandas as pd

    from jaxsurv.cli.job import running
    from jaxsurv.cli.report import Report
    from jaxsurv.data.formula import Formula
    from jaxsurv.data.labels import describe
    from jaxsurv.data.table import Table

    family, by = read_family(options), list(options["by"])
    outcome = js.Binned(**picked(options, "start stop events censored entry"))
    settings = picked(options, "method formula effect censoring imputations weights missing seed")
    settings |= picked(options, "shared_censoring")
    with running(options) as job:
        data = job.open(options["file"]).with_words([*by, *Formula(options["formula"]).variables])
        job.notes += unused_columns(options, Table(data))
        job.say(**picked(options, "family method formula"))
        models = {"all": js.fit_binned(data, outcome, family, tables=by, **settings)}
        if by:
            homogeneity = models["all"].homogeneity(by)._asdict()
            complete = data[Table(data).columns(by).notna().all(axis=1).to_numpy()]
            labels, group = Table(complete).labelled(by)
            for k, label in enumerate(describe(labels)):
                models[label] = js.fit_binned(complete[group == k], outcome, family, **settings)

        reports = {label: Report() for label in models}
        tests = {label: _analyse(models[label], each, job) for label, each in reports.items()}
        job.say(**reports["all"].fields)
        if by:
            for label, report in reports.items():
                job.say(f"== {label} ==", report.rendered(as_json=False))
            line = "Homogeneity: chi-square {statistic:.1f} on {df} df, p = {p_value:.3g}"
            groups = {k: r.fields | {"notes": r.notes} for k, r in reports.items() if k != "all"}
            job.say(line.format(**homogeneity), homogeneity=homogeneity, groups=groups)
        else:
            job.paragraphs += reports["all"].paragraphs
        if options["as_json"] or not by:
            job.notes += reports["all"].notes

        means = {label: report.fields["mean_survival"] for label, report in reports.items()}
        job.writes_table(pd.concat(means, names=["group"]).droplevel(1))
        job.writes("save", models["all"].save)
        panels = [functools.partial(_draw, k, test) for k, test in tests.items() if test]
        if options["plot"] is not None and not panels:
            raise DataError(f"There is nothing to plot. {reports['all'].notes[-1]}")
        job.draws(*panels, size=(7, 3))


def _analyse(model: "BinnedModel", report: "Report", job: "Job") -> "GoodnessOfFit | None":
    """Fill in the report of one model, and give its test of fit."""
    from jaxsurv.cli.report import figures_of
    from jaxsurv.comparison import compare_binned
    from jaxsurv.remarks import collecting

    options, seed = job.options, job.options["seed"]
    shared = {name: options[name] for name in ("horizon", "level")}
    report.notes += model.notes
    with collecting(report.notes):
        report.say(*model._heading(), n=model.n, dropped=model.dropped, model=figures_of(model))
        report.table("coefficients", None, model.summary(job.level), model._table(job.level))
        means = model.mean_survival(seed=seed, **shared)
    report.table("mean_survival", job.titled("Mean survival"), means)
    if options["compare_families"]:
        table = compare_binned(model._recipe, None, **shared)
        report.table("families", job.titled("Families"), table)
    if options["compare_methods"]:
        report.table("methods", job.titled("Methods"), model.compare_methods(**shared))
    if options["sensitivity"]:
        title = job.titled("Shapes of the censoring within a bin")
        report.table("sensitivity", title, model.sensitivity(**shared))
    try:
        test = model.goodness_of_fit(seed=seed)
    except DataError as error:
        report.notes.append(f"There is no test of fit. {error}")
        report.say(goodness_of_fit=None)
        return None
    found = {k: getattr(test, k) for k in ("statistic", "df", "nominal_df", "p_value", "table")}
    report.say(f"Goodness of fit: {test.verdict}", goodness_of_fit=found)
    return test


def _draw(label: str, test: "GoodnessOfFit", ax: Any) -> None:
    js.plot(test, ax).set_title(f"{label}: {ax.get_title()}", parse_math=False)
