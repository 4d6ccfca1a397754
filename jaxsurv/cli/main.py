"""The `jaxsurv` command. Every failure is one line on standard error."""

import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import click

from jaxsurv.cli.binned import binned
from jaxsurv.cli.pseudo import pseudo
from jaxsurv.cli.reproduce import reproduce
from jaxsurv.errors import ConvergenceError, DataError, FitWarning


@click.group(
    commands=[pseudo, binned, reproduce], context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(package_name="jaxsurv")
def jaxsurv() -> None:
    """Survival analysis of truncated and interval-censored data."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. The exit status is 2 for bad input and 1 for a fit that failed."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # commands print them as notes
            jaxsurv.main(arguments, "jaxsurv", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        _fail(error.format_message(), 2)
    except DataError as error:
        _fail(str(error).replace('missing="drop"', "--missing drop"), 2)
    except ConvergenceError as error:
        _fail(str(error), 1)
    except click.Abort:
        _fail("Interrupted.", 130)


def _fail(message: str, status: int) -> NoReturn:
    click.echo(f"jaxsurv: error: {' '.join(message.split())}", err=True)
    sys.exit(status)
