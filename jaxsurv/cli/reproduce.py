"""`jaxsurv reproduce`: a paper's simulation study."""

import functools
from pathlib import Path
from typing import Any

import click

import jaxsurv as js
from jaxsurv.cli.options import Command, numbers, output, picked, refuse_given

_UNITS = {
    "stovring": "Bias is that of the median, per mille of the true value.",
    "johansen": "Bias is that of the median.",
    "hsu": "Bias is that of the mean, from a reconstructed design whose true risk is {:.3f}.",
}


@click.command(cls=Command)
@click.argument("name", type=click.Choice(list(_UNITS), False))
@click.option(
    "--replications", type=int, help="In each setting; by default as many as the paper's."
)
@click.option("--seed", default=0, help="Of the simulated data.")
@click.option("--checkpoint", type=click.Path(path_type=Path), help="A folder, to resume from.")
@numbers("--recurrence", "Of hsu: the five coefficients of its hazard.")
@output("the whole table", "the bias and the coverage", level=False)
def reproduce(name: str, **options: Any) -> None:
    """Rerun a paper's simulation study, and print our figures beside the published ones.

    At full size each takes several minutes.

    \b
    Example:
      jaxsurv reproduce johansen --replications 100 --out table.csv
    """
    from jaxsurv.cli.job import running
    from jaxsurv.studies.designs import hsu_risk

    if name != "hsu":
        refuse_given("recurrence", "is for hsu")
    with running(options) as job:
        table = getattr(js.studies, name)(
            **picked(options, "replications seed checkpoint recurrence")
        )
        shown = table.filter(regex="^(?!.*_mcse$|replications$)").rename(columns=_heading)
        job.say(study=name, seed=options["seed"])
        job.table("rows", None, table, shown)
        units = _UNITS[name].format(hsu_risk(**picked(options, "recurrence")))
        job.say(
            f"{table['replications'].max():,} replications. {units} Coverage is per cent.",
            "z is our figure less the paper's, over the Monte Carlo error of that difference.",
        )
        job.writes_table(table)
        panels = [functools.partial(js.plot, table, what=what) for what in ("bias", "coverage")]
        job.draws(*panels, size=(9, 5))


def _heading(column: str) -> str:
    return "paper" if column.startswith("published_") else "z" if column.endswith("_z") else column
