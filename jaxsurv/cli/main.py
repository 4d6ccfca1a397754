"""The `jaxsurv` command. Every failure is one line on standard error."""

import io
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from jaxsurv.cli.binned import binned
from jaxsurv.cli.curves import km, logrank, turnbull
from jaxsurv.cli.fit import fit
from jaxsurv.cli.options import as_flags
from jaxsurv.cli.predict import predict
from jaxsurv.cli.pseudo import pseudo
from jaxsurv.cli.reproduce import reproduce
from jaxsurv.cli.risk import risk
from jaxsurv.cli.wkm import wkm
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.process import is_out_of_memory


@click.group(
    commands=[risk, fit, predict, pseudo, binned, turnbull, km, logrank, wkm, reproduce],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="jaxsurv")
def jaxsurv() -> None:
    """Survival analysis of truncated and interval-censored data.

    Files may be CSV, TSV, Excel, Stata, SAS, SPSS or Parquet. Each command has its own --help.

    \b
    Example:
      jaxsurv risk cav.csv --times 5 --formula "donor_age + female" --link log
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. The exit status is 2 for bad input and 1 for a fit that failed."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack a label's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        jaxsurv.main(arguments, "jaxsurv", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        _fail(error.format_message(), 2)
    except DataError as error:
        _fail(as_flags(str(error)), 2)
    except ConvergenceError as error:
        _fail(as_flags(str(error)), 1)
    except click.Abort:
        _fail("Interrupted.", 130)
    except (MemoryError, RuntimeError, ValueError) as error:
        if not (isinstance(error, MemoryError) or is_out_of_memory(str(error))):
            raise
        _fail("The analysis does not fit in this machine's memory.", 1)


def _fail(message: str, status: int) -> NoReturn:
    click.echo(f"jaxsurv: error: {' '.join(message.split())}", err=True)
    sys.exit(status)
