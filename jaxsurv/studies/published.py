"""The papers' own figures, and how far ours are from them."""

from collections.abc import Hashable
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.sweeps.results import Sweep, summary_keys

# How `plot` should draw each table. All of Støvring's 36 settings would be a thicket.
_DRAWN: dict[str, dict[Hashable, Any]] = {
    "stovring": {"labels": {"bias": "Median bias (‰ of the true value)"}, "largest_only": "n"},
    "johansen": {"labels": {"bias": "Median bias"}},
}


def with_mean_se(found: Sweep) -> pd.DataFrame:
    """Its summary, with the plain mean of the standard errors that papers print."""
    keys = summary_keys(found)
    means = found[found["failure"] == ""].groupby(keys)["se"].mean()
    return found.summary().join(means.rename("mean_se"), keys)


def beside_published(
    ours: pd.DataFrame, study: str, keys: list[str], replications: int
) -> pd.DataFrame:
    """Our summary, with the figures of a paper that ran so many `replications`."""
    with resources.files("jaxsurv.studies").joinpath(f"{study}.csv").open(encoding="utf-8") as file:
        theirs = pd.read_csv(file, comment="#")
    figures = [name for name in theirs if name not in keys]
    theirs = theirs.rename(columns={name: f"published_{name}" for name in figures})
    table = ours.merge(theirs, "left", keys)

    used = table["replications"] * table["valid"]
    error = table["bias_mcse"] * np.sqrt(1 + used / replications)
    table["bias_z"] = (table["bias"] - table["published_bias"]) / error
    pooled = (used * table["coverage"] + replications * table["published_coverage"]) / (
        used + replications
    )
    error = np.sqrt(pooled * (100 - pooled) * (1 / used + 1 / replications))
    difference = table["coverage"] - table["published_coverage"]
    table["coverage_z"] = (difference / error).mask(difference == 0, 0.0)

    columns = [
        column
        for name in dict.fromkeys([*figures, "valid"])
        for column in (name, f"{name}_mcse", f"published_{name}", f"{name}_z")
        if column in table and (name in ("bias", "coverage") or not column.endswith("_mcse"))
    ]
    table.attrs = _DRAWN.get(study, {})
    return table[[*keys, *columns, "replications"]]
