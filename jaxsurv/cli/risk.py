"""`jaxsurv risk`: from a file of follow-up to risks, with the model chosen and checked."""

from typing import Any

import click

import jaxsurv as js
from jaxsurv.cli.families import family_options, read_family
from jaxsurv.cli.options import Command, column, data_file, formula, is_given, output, picked
from jaxsurv.cli.outcomes import COMPETING, ILLNESS, INTERVAL, PANEL, RIGHT, outcome_options
from jaxsurv.cli.pseudo import regression_options, target, value_columns, write_outputs

_PASSED = "formula times estimand link adjust clock start by_time working variance cluster weights"


@click.command(cls=Command)
@regression_options
@formula("--adjust", "The covariates of the hazards; by default those of --formula.")
@click.option("--start", type=float, help="The risk is from this time; by default the first entry.")
@click.option("--clock", default="auto", help="Of death after illness; or origin, or onset.")
@click.option("--variance", default="corrected", help="For the fit that is shared; or sandwich.")
@family_options("smooth")
@outcome_options(ILLNESS, INTERVAL, RIGHT, COMPETING, PANEL)
@column("--cluster", "Rows that may depend on one another.")
@data_file
@output("the input's rows with a column pseudo_T for each time", "the effects", "the result")
def risk(**options: Any) -> None:
    """Regress a risk or a mean time on covariates, and check the assumptions.

    FILE has one row for each patient, or with --transitions one for each visit. The model of the
    hazards is chosen from the data.

    \b
    Example:
      jaxsurv risk cav.csv --times 5 --formula "donor_age + female" --link log
    """
    from jaxsurv.cli.job import running
    from jaxsurv.cli.options import as_flags
    from jaxsurv.cli.report import figures_of

    family = read_family(options)
    with running(options) as job:
        data, outcome = job.read()
        added, settings = value_columns(job, data), picked(options, f"{_PASSED} missing")
        if any(map(is_given, ("family", "df", "knots"))):
            settings["family"] = family
        result = js.risk_regression(data, outcome, **target(options, outcome), **settings)

        job.say(**picked(options, "times estimand formula link working variance"), n=result.n)
        job.say(dropped=result.dropped, correlation=result.correlation, start=result.values.start)
        job.say(*result._heading(), model=figures_of(result.model), clock=result.model.clock)
        job.table("coefficients", None, result.summary(job.level), result._table(job.level))
        job.say(*map(as_flags, result._footing()), checks=result.checks)
        if not options["as_json"]:  # the checks have said these
            job.notes[:] = [note for note in job.notes if note not in {*result.checks["finding"]}]
        job.notes += result.notes
        write_outputs(job, result, result.values, added, data, outcome)
