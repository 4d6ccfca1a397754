"""`jaxsurv fit`: a parametric or semiparametric regression."""

from typing import TYPE_CHECKING, Any

import click

import jaxsurv as js
from jaxsurv.cli.families import family_options, read_family
from jaxsurv.cli.options import (
    Command,
    Options,
    column,
    data_file,
    formula,
    from_state,
    new_rows,
    output,
    picked,
    question,
    refuse_given,
)
from jaxsurv.cli.outcomes import COMPETING, ILLNESS, INTERVAL, PANEL, RIGHT, outcome_options
from jaxsurv.cli.predict import factors_of, report_model, report_predictions

if TYPE_CHECKING:
    import pandas as pd

    from jaxsurv.cli.job import Job

_SHARED = "weights missing"
# The options that each kind of fit has.
_PARAMETRIC = (
    "effect shape time_varying clock shared sampling_weights cluster id robust restarts seed"
)
_OWN = {"cox": "strata ties cluster id", "semiparametric": "effect strata bootstrap seed"}


@click.command(cls=Command)
@family_options("weibull", "cox", "semiparametric")
@formula("--formula", 'Covariates, as in "age + sex".', "1")
@click.option("--effect", help="ph, po or aft; by default the family's usual one.")
@formula("--shape", "Covariates on the shape parameters.")
@formula("--time-varying", "Of a spline: the terms whose effect changes with time.")
@click.option("--clock", help="Of death after illness: origin (the default) or onset.")
@formula("--shared", "Of visits: the terms that have one coefficient in all transitions.")
@click.option("--robust", is_flag=True, default=None, help="Sandwich errors.")
@click.option("--restarts", type=int, help="Random starts to try as well.")
@click.option("--ties", help="Of cox: efron (the default) or breslow.")
@click.option("--bootstrap", type=int, help="Of semiparametric: samples for bands; by default 200.")
@click.option("--seed", type=int, help="For restarts and the bootstrap; by default 0.")
@click.option("--compare-families", is_flag=True, help="Add a table of the usual families.")
@question
@from_state
@new_rows
@outcome_options(RIGHT, INTERVAL, COMPETING, ILLNESS, PANEL)
@column("--strata", "Of cox or semiparametric: a baseline for each. Repeatable.", multiple=True)
@column("--cluster", "Rows that may depend on one another.")
@column("--sampling-weights", "Inverse probabilities of being sampled.")
@data_file
@output(
    "the predictions, or else the coefficients",
    "the curves, or with covariates and no --newdata the coefficients",
    "the model",
)
def fit(**options: Any) -> None:
    """Fit a regression to censored, competing-risks, illness-death or multi-state data.

    FILE has one row for each subject, or with --transitions one for each visit.

    \b
    Example:
      jaxsurv fit bcdeter.csv --left lower --right upper --formula treat --plot forest.png
    """
    from jaxsurv.cli.job import running
    from jaxsurv.files import open_source

    name, family = options["family"], read_family(options)
    own = _OWN.get(name, _PARAMETRIC)
    others = {each for names in (_PARAMETRIC, *_OWN.values()) for each in names.split()}
    refuse_given(" ".join(sorted(others - set(own.split()))), f"is not for --family {name}")
    if family is not None and options["restarts"] is None:
        refuse_given("seed", "is for --restarts")
    if options["compare_families"]:
        refused = "shape time_varying clock shared sampling_weights strata"
        refused += " id" * (options["transitions"] is None)
        refuse_given(refused, "cannot go with --compare-families")
    with running(options, compiles=family is not None or options["compare_families"]) as job:
        rows = None if options["newdata"] is None else open_source(options["newdata"])
        job.notes += [f"In {rows.path}: {note}" for note in rows.notes] if rows else []
        data, outcome = job.read()
        settings = picked(options, f"formula {own} {_SHARED}")
        if isinstance(outcome, js.Panel):
            settings.pop("id", None)
        if family is None:
            model = getattr(js, name)(data, outcome, **settings)
        else:
            model = js.fit(data, outcome, family, **settings)
        job.say(family=name, formula=options["formula"])
        report_model(job, model)
        if isinstance(outcome, js.Panel):
            job.table(
                "moves",
                "Observed moves, from each row to each column",
                model.moves().rename(columns=str),
            )
        if name == "cox" and len(model.params):
            _report_tests(job, model)
        if options["compare_families"]:
            table = js.compare(data, outcome, **picked(options, f"formula effect {_SHARED}"))
            job.table("families", "Families", table)
        newdata = None if rows is None else rows.with_words(factors_of(model))
        report_predictions(job, model, newdata, lambda: _curve(data, outcome, options))
        job.writes("save", model.save)


def _report_tests(job: "Job", model: Any) -> None:
    if not model._coefficients.robust:
        test = model.likelihood_ratio()
        figures = f"{test.statistic:.4g} on {test.df} df, p = {test.p_value:.2g}"
        job.say(
            f"Likelihood-ratio test of all the terms: {figures}", likelihood_ratio=test._asdict()
        )
    job.table("proportionality", "Tests of proportional hazards", model.proportionality())


def _curve(data: "pd.DataFrame", outcome: Any, options: Options) -> Any:
    """The nonparametric estimate of what the model describes, if there is one."""
    if isinstance(outcome, js.IllnessDeath | js.Panel) or options["sampling_weights"] is not None:
        return None
    if isinstance(outcome, js.IntervalCensored):
        truncated = outcome.cutoff is not None
        return None if truncated else js.turnbull(data, outcome, **picked(options, _SHARED))
    return js.aalen_johansen(data, outcome, **picked(options, _SHARED))
