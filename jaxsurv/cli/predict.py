"""`jaxsurv predict`, and the predictions of `jaxsurv fit`."""

import inspect
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import jaxsurv as js
from jaxsurv.cli.options import (
    DATES,
    READING,
    Command,
    Options,
    drawn,
    from_state,
    new_rows,
    output,
    picked,
    question,
    reading,
    refuse_given,
    wants_table,
)
from jaxsurv.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

    from jaxsurv.cli.job import Job


@click.command(cls=Command)
@question
@from_state
@new_rows
@reading
@output("the predictions", "the curves, or else the coefficients")
@click.argument("model", type=click.Path(path_type=Path))
def predict(**options: Any) -> None:
    """Show a saved model, and predict from it.

    MODEL is a file that --save or model.save wrote.

    \b
    Example:
      jaxsurv predict model.json --newdata patients.csv --times 1,5 --out risks.csv
    """
    from jaxsurv.cli.job import running

    with running(options) as job:
        model, newdata = js.load(options["model"]), None
        if options["newdata"] is None:
            refuse_given(" ".join(READING + DATES), "is for the file of --newdata")
        else:
            newdata = job.open(options["newdata"], _columns_of(model)).with_words(factors_of(model))
        report_model(job, model)
        report_predictions(job, model, newdata)


def _columns_of(model: Any) -> list[Any]:
    """Its covariates, and any weights and layout that an average over subjects would read."""
    columns = [*model.outline.variables, *getattr(model, "_sampling", ())]
    if long := getattr(getattr(model, "_structure", None), "long_table", None):
        columns += [long.id, *long.clocks, getattr(long.outcome, "state", None)]
    return columns


def report_model(job: "Job", model: Any) -> None:
    """Its heading and its coefficients, which --out gets unless there are predictions."""
    from jaxsurv.cli.report import figures_of

    job.say(*model._heading(), n=model.n, dropped=model.dropped, model=figures_of(model))
    summary = model.summary(job.level)
    job.table("coefficients", job.titled("Coefficients"), summary, model._table(job.level))
    job.say(*model._footing())
    job.writes_table(summary)
    job.notes += model.notes


def report_predictions(
    job: "Job", model: Any, newdata: "pd.DataFrame | None", over: Any = None
) -> None:
    """The table, if one was asked for, and the plot. `over` makes a curve to draw beneath it."""
    from jaxsurv.data.labels import beside
    from jaxsurv.data.table import Table
    from jaxsurv.pseudovalues.gee_result import Regression

    options, what = job.options, job.options["what"] or model.outline.usual
    settings = picked(options, "start from_state") | (
        {"average": True} if options["average"] else {}
    )
    if stray := set(settings) - set(inspect.signature(model.predict).parameters):
        raise DataError(
            f"This kind of model has no --{stray.pop().replace('_', '-')}; leave it out."
        )
    if "from_state" in settings and options["times"] is None and options["plot"] is None:
        refuse_given("from_state", "needs --times or --plot")
    if what == "prevalence":
        return _report_prevalence(job, model)
    if wants_table(options, what):
        table = model.predict(what, options["times"], newdata, level=job.level, **settings)
        if "row" in table:
            covariates = Table(newdata).columns(model.outline.variables).iloc[table.pop("row")]
            clear = covariates.rename(columns=lambda name: f"{name}_" if name in table else name)
            table = beside(clear, table)
        job.say(what=what)
        job.table("predictions", job.titled(f"Predicted {what}"), table)
        job.writes_table(table)
    rowless = newdata is None and not options["average"]
    if isinstance(model, Regression) or (rowless and model.outline.variables):
        if "predictions" not in job.fields:
            refuse_given(
                "what start from_state newdata", "does nothing in a plot of the coefficients"
            )
        draw_forest(job, model)
    else:
        shared = settings | ({} if what == "states" and not model.outline.states else job.bands)
        job.draws(lambda ax: _draw(model, ax, newdata, over, shared, options))


def _report_prevalence(job: "Job", model: Any) -> None:
    refuse_given("from_state newdata average", "is not for --what prevalence")
    if not model.outline.states or not hasattr(model, "prevalence"):
        raise DataError("--what prevalence is for a fit of visits, with --transitions.")
    start = picked(job.options, "start")
    if wants_table(job.options, "prevalence"):
        job.table(
            "prevalence", "Prevalence", table := model.prevalence(job.options["times"], **start)
        )
        job.writes_table(table)
    job.draws(lambda ax: js.plot(model, ax, what="prevalence", **start))


def draw_forest(job: "Job", model: Any) -> None:
    """For --plot: its coefficients."""
    size = 7, 1.5 + len(model.params) / 3
    job.draws(lambda ax: js.plot(model, ax, what="forest", **job.bands), size=size)


def _draw(model: Any, ax: Any, newdata: Any, over: Any, shared: Options, options: Options) -> None:
    what = drawn(options["what"])
    curve = over() if over and newdata is None and what in (None, "survival", "cif") else None
    js.plot(model, ax, what=what, newdata=newdata, over=curve, **shared)


def factors_of(model: Any) -> list[str]:
    """The covariates that were fitted as words."""
    return [
        name for d in model.outline.designs for name, each in d.covariates.items() if each.is_text
    ]
