"""the coverage of each method for binned counts, and the level and power of the test of fit"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

import jaxsurv as js
from bench.common import show
from bench.imputation import BINS
from jaxsurv.studies.designs import MONTH, STOVRING, stovring_edges
from tests.designs import stovring_data

FOLLOWED = js.RightCensored("time", "event")
TRUTH = pd.Series(STOVRING)
REPLICATIONS, TESTS = 2500, 1000


def coverage(censoring: float | None) -> list[dict[str, Any]]:
    """With 10,000 subjects in 12-month bins."""
    found: dict[str, list[pd.DataFrame]] = {"joint": [], "impute": [], "midpoint": []}
    for seed in range(REPLICATIONS):
        data = js.bin_records(stovring_data(10_000, censoring, seed), FOLLOWED, stovring_edges(12))
        for method, fits in found.items():
            fits.append(js.fit_binned(data, BINS, js.Weibull(), method, seed=seed).summary())
    rows = []
    for method, fits in found.items():
        row: dict[str, Any] = {
            "Censoring": "9% a year" if censoring else "uniform",
            "Method": method,
        }
        for term, fitted in pd.concat(fits).groupby("term"):
            bias = 1000 * (fitted["estimate"].median() / TRUTH[term] - 1)
            covers = (fitted["lower"] < TRUTH[term]) & (TRUTH[term] < fitted["upper"])
            row |= {f"{term}: bias (per mille)": bias, f"{term}: coverage (%)": 100 * covers.mean()}
        rows.append(row)
    return rows


def rejections(n: int, months: int, censoring: float | None, years: float = 10) -> dict[str, Any]:
    """With the first 90 days cut off, and follow-up for so many `years`."""
    outcome = js.Binned("start", "stop", "events", "censored", entry=3 * MONTH)
    row: dict[str, Any] = {"Subjects": n, "Months in a bin": months}
    row |= {"Years": years, "Censoring": "9% a year" if censoring else "uniform"}
    edges = stovring_edges(months, 3 * MONTH)
    for name, family, count in [
        ("Weibull", js.Weibull(), TESTS),
        ("log-logistic", js.LogLogistic(), 200),
    ]:
        p_values = []
        for seed in range(count):
            records = stovring_data(n, censoring, seed)
            data = js.bin_records(records, FOLLOWED, edges[edges <= years])
            test = js.fit_binned(data, outcome, family).goodness_of_fit(seed=seed)
            p_values.append([test.p_value, chdtrc(test.nominal_df, test.statistic)])
        own, nominal = 100 * np.mean(np.array(p_values) < 0.05, axis=0)
        row[f"Rejects the {name} (%)"] = own
        row.setdefault("On the paper's df (%)", nominal)
    return row


def run() -> None:
    show([*coverage(0.09), *coverage(None)])
    print(
        f"{REPLICATIONS:,} data sets each. The bias is that of the median, relative to the truth.\n"
    )
    cases = [(1300, 1, 0.09), (1300, 1, None), (10_000, 12, 0.09), (10_000, 2, 0.09, 1.1)]
    show([rejections(*case) for case in cases])
    print(f"At the 5% level, in {TESTS:,} and 200 data sets. The Weibull is the true family.")
