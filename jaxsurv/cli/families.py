"""The options that choose a family."""

from typing import Any

import click

import jaxsurv as js
from jaxsurv.cli.options import Decorator, Options, numbers, picked, together
from jaxsurv.errors import DataError

_FAMILIES = {
    "exponential": "Exponential",
    "weibull": "Weibull",
    "gamma": "Gamma",
    "gompertz": "Gompertz",
    "loglogistic": "LogLogistic",
    "lognormal": "LogNormal",
    "gengamma": "GeneralizedGamma",
    "piecewise": "PiecewiseExponential",
    "spline": "Spline",
    "smooth": "Smooth",
}
_OWNERS = {
    "df": "spline or smooth",
    "knots": "spline or smooth",
    "scale": "spline",
    "breaks": "piecewise",
}


def family_options(default: str, *others: str) -> Decorator:
    """--family, with any `others` among its choices, and the settings of a family."""
    names = [*_FAMILIES, *others]
    return together(
        click.option(
            "--family",
            default=default,
            type=click.Choice(names, False),
            metavar="NAME",
            help=f"One of {', '.join(names)}.",
        ),
        click.option(
            "--df",
            type=int,
            help="Of a spline: by default 2, and 1 is the Weibull. Of smooth: by the events.",
        ),
        numbers("--knots", "Of a spline, boundary knots included."),
        click.option("--scale", help="Of a spline: hazard (the default), odds or normal."),
        numbers("--breaks", "Where a piecewise hazard changes."),
    )


def read_family(options: Options) -> Any:
    """The family; None for one of the `others`."""
    name, settings = options["family"], picked(options, " ".join(_OWNERS))
    for setting in settings:
        if name not in _OWNERS[setting].split():
            owner = _OWNERS[setting].split()[0]
            raise DataError(f"--{setting} is for --family {owner}; with {name}, leave it out.")
    if name == "piecewise" and not settings:
        raise DataError("--family piecewise needs the times of its steps, as in --breaks 1,2,5.")
    return getattr(js, _FAMILIES[name])(**settings) if name in _FAMILIES else None
