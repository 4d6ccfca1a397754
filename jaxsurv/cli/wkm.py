"""`jaxsurv wkm`: the weighted Kaplan-Meier estimator."""

import re
from typing import Any

import click

import jaxsurv as js
from jaxsurv.cli.options import Command, column, data_file, formula, output, picked, refuse_given
from jaxsurv.cli.outcomes import INTERVAL, RIGHT, outcome_options


def _groups(ctx: click.Context, option: click.Parameter, given: str) -> Any:
    if not (found := re.fullmatch(r"(\d+)(?:[,x](\d+))?", given)):
        return given
    return int(found[1]) if found[2] is None else (int(found[1]), int(found[2]))


@click.command(cls=Command)
@click.option("--horizon", type=float, required=True, help="The end of the trial.")
@formula("--auxiliary", 'What predicts the event and the censoring, as in "age + sex".')
@click.option(
    "--groups",
    default="4,1",
    callback=_groups,
    help="How many risk groups of each principal component; or a column of groups.",
)
@click.option("--scores", default="both", help="Or event, or censoring.")
@click.option("--compare-methods", is_flag=True, help="Add estimates that ignore the dependence.")
@click.option("--bootstrap", default=500, help="Samples, for the contrast of two arms.")
@click.option("--seed", default=0, help="For those.")
@outcome_options(INTERVAL, RIGHT, truncation=False)
@column("--by", "The arms, each of which is estimated on its own.")
@data_file
@output("each arm's risk", "the risks")
def wkm(**options: Any) -> None:
    """Estimate a risk under censoring that depends on auxiliary variables.

    FILE has one row for each subject.

    \b
    Example:
      jaxsurv wkm cav.csv --time time --event died --auxiliary donor_age --horizon 5
    """
    from jaxsurv.cli.job import running

    if options["auxiliary"] is None and not isinstance(options["groups"], str):
        raise click.UsageError("Give --auxiliary, or a column of risk groups as --groups.")
    if options["by"] is None and not options["compare_methods"]:
        refuse_given("bootstrap seed", "is for --by or --compare-methods")
    with running(options, compiles=False) as job:
        data, outcome = job.read([options["by"]])
        settings = picked(options, "horizon groups scores by weights missing bootstrap seed")
        result = js.weighted_km(data, outcome, options["auxiliary"], **settings)
        risks, groups = result.summary(job.level), result.groups
        job.say(*result._heading(), horizon=options["horizon"], auxiliary=options["auxiliary"])
        job.say(n=groups["n"].sum(), dropped=result.dropped)
        job.table("estimates", job.titled("Risk"), risks)
        job.table("groups", "Risk groups", groups)
        if len(risks) == 2:
            title = job.titled("The second arm against the first")
            job.table("contrast", title, result.contrast(job.level))
        if options["compare_methods"]:
            job.table("methods", "Methods", result.comparison(job.level))
        job.notes += result.notes
        job.writes_table(risks)
        job.draws(lambda ax: js.plot(result, ax, level=job.level), size=(7, 1.5 + len(risks) / 2))
