"""100 imputations in one batch, against a loop of survreg fits on the completed data"""

import pandas as pd

import jaxsurv as js
from bench.common import in_fresh_process, r_peer, seconds, show
from jaxsurv.studies.designs import stovring_edges
from tests.designs import stovring_data

# survreg has no truncation, so these tables have none.
BINS = js.Binned("start", "stop", "events", "censored", entry=0)
CASES = [(1_000, 1), (3_600, 1), (10_000, 1), (10_000, 12)]


def counts(n: int, months: int) -> pd.DataFrame:
    records = stovring_data(n, 0.09, seed=0)
    return js.bin_records(records, js.RightCensored("time", "event"), stovring_edges(months))


def measure(n: int, months: int) -> tuple[float, float, float]:
    data, found = counts(n, months), []

    def job() -> None:
        found.append(js.fit_binned(data, BINS, js.Weibull(), "impute", imputations=100).summary())

    return seconds(job), seconds(job, 15), found[0].loc["shape", "estimate"]


def run() -> None:
    rows = []
    for n, months in CASES:
        first, compiled, shape = in_fresh_process(measure, n, months)
        peer = r_peer("survival", counts(n, months), "imputations")
        rows.append(
            {
                "Subjects": n,
                "Months in a bin": months,
                "First call (s)": first,
                "Compiled (s)": compiled,
                "100 survreg fits (s)": peer and peer[0],
                "Ratio": peer and peer[0] / compiled,
                "Our shape less its": peer and shape - peer[1],
            }
        )
    show(rows)
