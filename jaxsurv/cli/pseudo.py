"""`jaxsurv pseudo`: from a file of follow-up to a pseudo-value regression."""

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
    numbers,
    output,
    picked,
    refuse_given,
    together,
)
from jaxsurv.cli.outcomes import COMPETING, ILLNESS, INTERVAL, PANEL, RIGHT, outcome_options
from jaxsurv.cli.predict import draw_forest
from jaxsurv.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

    from jaxsurv.cli.job import Job
    from jaxsurv.pseudovalues.values import PseudoValues


regression_options = together(
    numbers("--times", "Times to analyse.", required=True),
    formula("--formula", 'Covariates, as in "age + sex".', "1"),
    click.option(
        "--link",
        default="identity",
        help="identity (risk differences), log (relative risks), logit or cloglog.",
    ),
    click.option("--working", default="independence", help="Or exchangeable, or ar1."),
    click.option(
        "--estimand",
        default="cif",
        help="Or survival, rmst, rmtl; for illness and death also event_free, ill, dead, "
        "rmst_event_free, rmst_ill; for visits states, time_in_state.",
    ),
    click.option("--of-cause", help="Among competing risks; by default the one coded 1."),
    click.option("--of-state", help="Of visits: the state that the estimand is of."),
    from_state,
    formula("--by-time", "Those of the terms that have a coefficient at each time."),
)


@click.command(cls=Command)
@regression_options
@click.option("--variance", default="sandwich", help="Or corrected, for the fit that is shared.")
@click.option("--clock", help="Of death after illness: origin (the default) or onset.")
@family_options("spline", "km")
@outcome_options(ILLNESS, INTERVAL, RIGHT, COMPETING, PANEL)
@column("--strata", "Groups to fit apart. Repeatable.", multiple=True)
@column("--cluster", "Rows that may depend on one another.")
@data_file
@output("the input's rows with a column pseudo_T for each time", "the effects", "the regression")
def pseudo(**options: Any) -> None:
    """Regress a risk or a mean time on covariates, through pseudo-values.

    FILE has one row for each patient. The outcome is illness and death, unless the options say
    otherwise. With --family km, exact times get the Kaplan-Meier or Aalen-Johansen curve. The
    command `risk` also chooses the model, and checks it.

    \b
    Example:
      jaxsurv pseudo cav.csv --times 5 --formula "donor_age + female" --link log
    """
    import numpy as np

    from jaxsurv.cli.job import running
    from jaxsurv.data.formula import Formula

    family, times, strata = read_family(options), options["times"], options["strata"]
    with running(options, compiles=family is not None) as job:
        variables = Formula(options["formula"]).variables
        data, outcome = job.read([*variables, *strata], usual=ILLNESS)
        added = value_columns(job, data)

        model = _fit(data, outcome, family, picked(options, "weights missing clock"))
        settings = picked(options, "formula link working cluster weights missing by_time")
        # A rehearsal on constant values finds a mistake in the regression before the refits.
        rows = model._data if isinstance(outcome, js.Panel) else data
        js.gee(np.full(len(rows), 0.5), rows, estimand=options["estimand"], **settings)
        values = js.pseudo(
            model, times, options["estimand"], strata=strata or None, **target(options, outcome)
        )
        regression = js.gee(values, data, variance=options["variance"], **settings)

        job.say(**picked(options, "times estimand formula link working"), n=regression.n)
        job.say(dropped=model.dropped + regression.dropped, correlation=regression.correlation)
        _report_values(job, model, values)
        job.say(*regression._heading())
        job.table("coefficients", None, regression.summary(job.level), regression._table(job.level))
        job.notes += [*values.notes, *regression.notes]

        write_outputs(job, regression, values, added, data, outcome)


def target(options: Options, outcome: Any) -> Options:
    """The arguments that say which cause or state the estimand is of."""
    if not isinstance(outcome, js.Panel):
        refuse_given("id of_state from_state", "is for visits, with --transitions")
    return {
        "cause": options["of_cause"],
        "state": options["of_state"],
        "from_state": options["from_state"],
    }


def value_columns(job: "Job", data: "pd.DataFrame") -> list[str]:
    """The names that --out gives the pseudo-values, which the file must not have already."""
    from jaxsurv.data.labels import time_label

    options, added = job.options, [f"pseudo_{time_label(t)}" for t in job.options["times"]]
    if options["out"] is not None and (clashes := [k for k in added if k in data.columns]):
        file = options["file"]
        raise DataError(f"{file} already has a column {clashes[0]!r}; rename or remove it.")
    return added


def write_outputs(
    job: "Job",
    regression: Any,
    values: "PseudoValues",
    names: list[str],
    data: "pd.DataFrame",
    outcome: Any,
) -> None:
    """For --out, --save and --plot. Each of a subject's visits gets the subject's values."""
    from jaxsurv.data.table import Table

    source, columns = job.source, values.values[job.options["times"]].set_axis(names, axis=1)
    assert source is not None
    if isinstance(outcome, js.Panel):
        columns = columns.reindex(Table(data).column(outcome.id).to_numpy()).set_axis(data.index)
    job.writes("out", lambda path: source.write(path, columns))
    job.writes("save", regression.save)
    draw_forest(job, regression)


def _fit(data: "pd.DataFrame", outcome: Any, family: Any, settings: dict[str, Any]) -> Any:
    if family is not None:
        return js.fit(data, outcome, family, **settings)
    refuse_given("clock", "is for a family of hazards")
    if not isinstance(outcome, js.RightCensored | js.CompetingRisks):
        refuse_given("family", "km is for exact times, with --event or --cause")
    return js.aalen_johansen(data, outcome, **settings)


def _report_values(job: "Job", model: Any, values: "PseudoValues") -> None:
    from jaxsurv.cli.report import figures_of

    strata = bool(job.options["strata"])
    lines = [*([] if strata else model._heading()), *values._heading()]
    for stratum, estimates in values.estimates.iterrows():
        listed = ", ".join(f"{estimate:.4g} at {at:g}" for at, estimate in estimates.items())
        lines.append(f"  estimate{f' for {stratum}' * strata}: {listed}")
    job.say(*lines, model=figures_of(model), estimates=values.estimates.T.to_dict("list"))
