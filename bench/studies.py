"""the three papers' simulation studies at their full size"""

import time
from typing import Any

import pandas as pd

import jaxsurv as js
from bench.common import in_fresh_process, show


def measure(name: str) -> tuple[float, dict[str, list[Any]]]:
    start = time.perf_counter()
    table = getattr(js.studies, name)()
    return time.perf_counter() - start, table.to_dict("list")


def paired(row: pd.Series, name: str, digits: int) -> str:
    """Ours (the paper's), starred if they differ by over three Monte Carlo errors."""
    theirs = row[f"published_{name}"]
    text = f"{row[name]:.{digits}f}" + (f" ({theirs:.{digits}f})" if pd.notna(theirs) else "")
    return text + "\\*" * bool(abs(row.get(f"{name}_z", 0)) > 3)


def show_stovring(table: pd.DataFrame) -> None:
    for term, own in table.groupby("term"):
        print(f"{term}: bias per mille; coverage; inflation of the standard error\n")
        rows = []
        for (censoring, months, n), methods in own.groupby(["censoring", "months", "n"]):
            cells = {
                row["method"]: "; ".join(
                    paired(row, name, 1) for name in ("bias", "coverage", "se_inflation")
                )
                for _, row in methods.iterrows()
            }
            rows.append(
                {"Censoring": f"{censoring:.0%}", "Months": int(months), "n": int(n)} | cells
            )
        show(rows)


def show_pairs(table: pd.DataFrame, keys: list[str]) -> None:
    figures = [name[10:] for name in table if name.startswith("published_")]
    show(
        [
            row[keys].to_dict() | {f: paired(row, f, 1 if f == "coverage" else 3) for f in figures}
            for _, row in table.iterrows()
        ]
    )


def report(name: str, table: pd.DataFrame) -> None:
    if name == "stovring":
        show_stovring(table)
    else:
        show_pairs(table, ["censoring", "early", "method"] if name == "hsu" else ["term", "method"])
    z = table[["bias_z", "coverage_z"]].stack().dropna().abs()
    print(
        f"Of {len(z)} differences, {(z > 2).sum()} are over two Monte Carlo errors and "
        f"{(z > 3).sum()} over three. At least {table['valid'].min():.2%} are valid in every row."
    )


def run() -> None:
    for name in ("stovring", "johansen", "hsu"):
        elapsed, columns = in_fresh_process(measure, name)
        print(f"\n### {name}: {elapsed / 60:.1f} minutes, with compiling\n")
        report(name, pd.DataFrame(columns))
