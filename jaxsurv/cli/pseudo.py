"""`jaxsurv pseudo`: from a file of follow-up to a pseudo-value regression."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxsurv.cli.cache import use_compilation_cache
from jaxsurv.cli.common import check_destination, file_options, to_json
from jaxsurv.errors import DataError

if TYPE_CHECKING:
    from jaxsurv.estimators.model import Model
    from jaxsurv.estimators.pseudo_values import PseudoValues
    from jaxsurv.estimators.regression import Regression


class _ListsTimes(click.Command):
    """Reads `--times 2 5 10` as `--times 2,5,10`; click's options take a fixed number of words."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        joined: list[str] = []
        for word in args:
            if joined[-2:-1] == ["--times"] and re.fullmatch(r"[\d.,]+", word):
                joined[-1] += f",{word}"
            else:
                joined.append(word)
        return super().parse_args(ctx, joined)


def _times(ctx: click.Context, option: click.Parameter, given: tuple[str, ...]) -> list[float]:
    try:
        return [float(word) for word in " ".join(given).replace(",", " ").split()]
    except ValueError:
        raise click.BadParameter("give numbers, as in --times 5 or --times 2,5,10.") from None


@click.command(cls=_ListsTimes, context_settings={"show_default": True})
@click.option(
    "--times",
    required=True,
    multiple=True,
    callback=_times,
    metavar="T[,T...]",
    help="Times to analyse.",
)
@click.option("--formula", default="1", help='Covariates, as in "age + sex".')
@click.option(
    "--link",
    default="identity",
    help="identity (risk differences), log (relative risks), logit or cloglog.",
)
@click.option("--working", default="independence", help="Or exchangeable, or ar1.")
@click.option("--df", default=2, help="Spline degrees of freedom; 1 is the Weibull.")
@click.option(
    "--estimand",
    default="cif",
    help="Or event_free, ill, dead, survival, rmst, rmst_event_free, rmst_ill.",
)
@click.option("--left", default="left", help="Column: last seen healthy.")
@click.option("--right", default="right", help="Column: first seen ill.")
@click.option("--ill", default="ill", help="Column: 1 if ever seen ill, else 0.")
@click.option("--time", default="time", help="Column: death or end of follow-up.")
@click.option("--died", default="died", help="Column: 1 for a death, else 0.")
@click.option("--strata", multiple=True, help="Column: groups to fit apart. May be repeated.")
@click.option("--cluster", help="Column: rows that may depend on one another.")
@click.option(
    "--out",
    type=click.Path(path_type=Path, dir_okay=False),
    help="Write the input's rows with a column pseudo_T for each time.",
)
@file_options
def pseudo(
    file: Path,
    times: list[float],
    formula: str,
    link: str,
    working: str,
    df: int,
    estimand: str,
    left: str,
    right: str,
    ill: str,
    time: str,
    died: str,
    weights: str | None,
    strata: tuple[str, ...],
    cluster: str | None,
    missing: str,
    encoding: str | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Regress the risk of an interval-censored illness on covariates, through pseudo-values.

    FILE is a CSV file with one row for each patient.

    \b
    Example:
      jaxsurv pseudo cav.csv --times 5 --formula "donor_age + female" --link log
    """
    import numpy as np

    import jaxsurv as js
    from jaxsurv.data.files import read_text_table
    from jaxsurv.data.formula import Formula
    from jaxsurv.estimators.regression import time_label

    use_compilation_cache()
    table = read_text_table(file, encoding)
    columns = [left, right, ill, time, died]
    data = table.spelled_as([*columns, weights, cluster, *strata, *Formula(formula).variables])
    added = [f"pseudo_{time_label(t)}" for t in times]
    check_destination("--out", out, file)
    if out is not None and (clashes := [name for name in added if name in data.columns]):
        raise DataError(f"{file} already has a column {clashes[0]!r}; rename or remove it.")

    outcome = js.IllnessDeath(left, right, ill, time, died)
    model = js.fit(
        data,
        outcome,
        js.Spline(df),
        weights=weights,
        missing=missing,
    )
    options: dict[str, Any] = {"cluster": cluster, "weights": weights, "missing": missing}
    # A rehearsal on constant values finds a mistake in the regression before the refits.
    js.gee(np.full(len(data), 0.5), data, formula, link, working, estimand=estimand, **options)
    values = js.pseudo(model, times, estimand, strata=strata or None)
    regression = js.gee(values, data, formula, link, working, **options)

    if out is not None:
        table.write(out, values.values.set_axis(added, axis=1))
    if as_json:
        settings = {"times": times, "estimand": estimand, "formula": formula, "link": link}
        report = settings | {"working": working} | _report(model, values, regression)
        click.echo(to_json(report))
    else:
        click.echo(_text(model, values, regression, bool(strata)))


def _text(model: "Model", values: "PseudoValues", regression: "Regression", strata: bool) -> str:
    lines = [] if strata else model._heading()
    lines += values._display()[0]
    lines += [f"  {note}" for note in values.notes]
    for stratum, estimates in values.estimates.iterrows():
        listed = ", ".join(f"{estimate:.4g} at {at:g}" for at, estimate in estimates.items())
        lines.append(f"  estimate{f' for {stratum}' * strata}: {listed}")
    return "\n".join([*lines, repr(regression)])


def _report(model: "Model", values: "PseudoValues", regression: "Regression") -> dict[str, Any]:
    return {
        "n": regression.n,
        "dropped": model.dropped + regression.dropped,
        "model": {"loglik": model.loglik, "aic": model.aic, "knots": model.knots},
        "estimates": values.estimates.T.to_dict("list"),
        "correlation": regression.correlation,
        "coefficients": regression.summary(),
        "notes": [*values.notes, *regression.notes],
    }
