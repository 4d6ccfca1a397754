"""`js.read` of ten columns in several forms."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import jaxsurv as js
from bench.common import seconds, show


def run() -> None:
    rng, n = np.random.default_rng(0), 1_000_000
    data = pd.DataFrame({f"x{k}": rng.exponential(size=n).round(4) for k in range(7)})
    data = data.assign(died=rng.integers(2, size=n), id=range(n), arm=rng.choice(["a", "b"], n))
    forms = {
        "CSV": (n, lambda d, path: d.to_csv(path, index=False)),
        "semicolons, decimal commas": (
            n,
            lambda d, p: d.to_csv(p, index=False, sep=";", decimal=","),
        ),
        "spaces around the cells": (
            n,
            lambda d, path: path.write_text(d.to_csv(index=False).replace(",", " , ")),
        ),
        "Parquet": (n, lambda d, path: d.to_parquet(path)),
        "Stata": (n, lambda d, path: d.to_stata(path, write_index=False)),
        "Excel": (20_000, lambda d, path: d.to_excel(path, index=False, engine="openpyxl")),
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, (size, write) in forms.items():
            write(data[:size], path := Path(folder) / ("data.xlsx" if name == "Excel" else "data"))
            time = seconds(lambda path=path: js.read(path), 3)
            rows.append(
                {"Form": name, "Rows": size, "MB": path.stat().st_size / 1e6, "Seconds": time}
            )
    show(rows)
