"""`jaxsurv turnbull`, `km` and `logrank`: curves with no family, and their comparison."""

from typing import TYPE_CHECKING, Any

import click

import jaxsurv as js
from jaxsurv.cli.options import (
    Command,
    column,
    data_file,
    drawn,
    output,
    picked,
    question,
    refuse_given,
    wants_table,
)
from jaxsurv.cli.outcomes import COMPETING, INTERVAL, RIGHT, outcome_options

if TYPE_CHECKING:
    from jaxsurv.cli.job import Job

_by = column("--by", "Groups that each get a curve. Repeatable.", multiple=True)
_output = output("the predictions, or else the whole curve", "the curves")


@click.command(cls=Command)
@question
@click.option("--bootstrap", default=200, help="Samples for the bands; 0 for none.")
@click.option("--seed", default=0, help="For those.")
@outcome_options(INTERVAL, RIGHT)
@_by
@data_file
@_output
def turnbull(**options: Any) -> None:
    """Estimate the survival curve of interval-censored times.

    FILE has one row for each subject.

    \b
    Example:
      jaxsurv turnbull bcdeter.csv --left lower --right upper --by treat --times 12,24
    """
    from jaxsurv.cli.job import running

    if not options["bootstrap"]:
        refuse_given("seed", "is for the bootstrap")
    with running(options, compiles=False) as job:
        data, outcome = job.read(options["by"])
        curve = js.turnbull(data, outcome, **picked(options, "by weights missing bootstrap seed"))
        job.say(*curve._heading(), loglik=curve.loglik)
        job.table("masses", None, curve.summary(start=options["start"]))
        _report(job, curve)


@click.command(cls=Command)
@question
@outcome_options(RIGHT, COMPETING)
@_by
@data_file
@_output
def km(**options: Any) -> None:
    """Estimate Kaplan-Meier curves, or the incidences of competing causes.

    FILE has one row for each subject.

    \b
    Example:
      jaxsurv km cav.csv --time time --event died --by female --times 1,5,10
    """
    from jaxsurv.cli.job import running

    with running(options, compiles=False) as job:
        data, outcome = job.read(options["by"])
        curve = js.aalen_johansen(data, outcome, **picked(options, "by weights missing"))
        start = options["start"]
        job.say(*curve._heading(), curve=curve.summary(start=start))
        title = "Medians" + (f" of those free of events at {start:g}" if start else "")
        job.table("groups", job.titled(title), curve._medians(job.level, start))
        _report(job, curve)


def _report(job: "Job", curve: Any) -> None:
    options, what = job.options, job.options["what"] or curve.outline.usual
    settings = picked(options, "start")
    job.say(n=curve.n, dropped=curve.dropped)
    job.notes += curve._notes_from(options["start"] or 0.0)
    job.writes_table(curve.summary(**settings))
    if (options["what"] or options["times"] is not None) and wants_table(options, what):
        table = curve.predict(what, options["times"], level=job.level, **settings)
        job.say(what=what)
        job.table("predictions", job.titled(f"Estimated {what}"), table)
        job.writes_table(table)
    settings |= {} if what == "states" else job.bands
    job.draws(lambda ax: js.plot(curve, ax, what=drawn(what), **settings))


@click.command(cls=Command)
@click.option("--scores", default="sun", help="Or finkelstein, or wilcoxon.")
@click.option("--trend", is_flag=True, help="Test for a trend in the numbers of --by.")
@click.option("--permutations", type=int, help="Take the p-value from so many permutations.")
@click.option("--seed", default=0, help="For those.")
@outcome_options(INTERVAL, RIGHT)
@column("--by", "The groups to compare. Repeatable.", multiple=True, required=True)
@column("--strata", "Compare within each of its groups. Repeatable.", multiple=True)
@data_file
@output("each group's score, with the test", "the groups' curves", level=False)
def logrank(**options: Any) -> None:
    """Test whether groups have the same survival.

    FILE has one row for each subject.

    \b
    Example:
      jaxsurv logrank bcdeter.csv --left lower --right upper --by treat
    """
    from jaxsurv.cli.job import running
    from jaxsurv.data.labels import beside

    if options["permutations"] is None:
        refuse_given("seed", "is for --permutations")
    with running(options, compiles=False) as job:
        data, outcome = job.read([*options["by"], *options["strata"]] * (not options["trend"]))
        shared = picked(options, "by weights missing")
        settings = picked(options, "scores trend strata permutations seed")
        test = js.logrank(data, outcome, **shared, **settings)
        figures = {k: getattr(test, k) for k in ("statistic", "chi_square", "df", "p_value")}
        heading, scores = test._heading(), test.summary()
        table = beside(scores.index.to_frame(), scores)
        job.say(*heading, scores=options["scores"], **figures)
        job.say(n=table["n"].sum(), dropped=test.dropped)
        job.table("groups", None, table)
        job.notes += test.notes
        job.writes_table(beside(table, table[[]].assign(**figures)))

        def draw(ax: Any) -> None:
            if isinstance(outcome, js.RightCensored):
                js.plot(js.kaplan_meier(data, outcome, **shared), ax)
            else:
                js.plot(js.turnbull(data, outcome, **shared, bootstrap=0), ax)
            ax.set_title(f"p = {test.p_value:.3g}" + ", within strata" * bool(options["strata"]))

        job.draws(draw)
