"""What the commands share: options, JSON, and the checks before writing."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from jaxsurv.errors import DataError

FAMILIES = {
    "exponential": "Exponential",
    "weibull": "Weibull",
    "gamma": "Gamma",
    "gompertz": "Gompertz",
    "loglogistic": "LogLogistic",
    "lognormal": "LogNormal",
    "gengamma": "GeneralizedGamma",
    "spline": "Spline",
}


def file_options(command: Callable[..., None]) -> Callable[..., None]:
    """The file, how to read it, and the form of the report."""
    for option in [
        click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the tables."),
        click.option("--encoding", help="The file's, if it is unmarked and not UTF-8."),
        click.option("--missing", default="error", help="Or drop, to leave out incomplete rows."),
        click.option("--weights", help="Column: frequencies."),
        click.argument("file", type=click.Path(path_type=Path)),
    ]:
        command = option(command)
    return command


def family_named(name: str, df: int | None) -> Any:
    """The family of --family and --df."""
    import jaxsurv as js

    if df is not None and name != "spline":
        raise DataError(f"--df is for --family spline; with {name}, leave it out.")
    return getattr(js, FAMILIES[name])(*([] if df is None else [df]))


def check_destination(option: str, out: Path | None, file: Path | None = None) -> None:
    """Refuse to write over the input, or where writing is sure to fail."""
    if out is None:
        return
    if file is not None and out.exists() and out.samefile(file):
        raise DataError(f"{option} {out} is the input file; choose another name.")
    if not out.parent.is_dir():
        raise DataError(f"{option} {out} is in a folder that does not exist; create it first.")
    if out.exists() and not out.is_file():
        raise DataError(f"{option} {out} is not an ordinary file; choose another name.")


def to_json(report: Any) -> str:
    """Frames become lists of rows. NaN becomes null, and an infinity "inf" or "-inf"."""
    import numpy as np
    import pandas as pd

    def plain(value: Any) -> Any:
        if isinstance(value, pd.DataFrame):
            return plain(value.reset_index(drop=value.index.name is None).to_dict("records"))
        if isinstance(value, dict):
            return {key: plain(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [plain(each) for each in value]
        value = value.item() if isinstance(value, np.generic) else value
        if pd.isna(value):
            return None
        return str(value) if isinstance(value, float) and math.isinf(value) else value

    return json.dumps(plain(report), indent=2)
