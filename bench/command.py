"""the whole command on cav, against importing jax and pandas"""

import statistics
import subprocess
import sys
import tempfile

from bench.common import ROOT, seconds, show, uncached

FILE = str(ROOT / "jaxsurv" / "datasets" / "cav.csv")
COMMAND = [
    "-m",
    "jaxsurv",
    "risk",
    FILE,
    "--times",
    "5",
    "--formula",
    "donor_age + female",
    "--link",
    "log",
]


def wall(arguments: list[str], cache: str) -> float:
    environment = uncached() | {"XDG_CACHE_HOME": cache}
    return seconds(lambda: subprocess.check_output([sys.executable, *arguments], env=environment))


def run() -> None:
    rounds = []
    for _ in range(5):
        with tempfile.TemporaryDirectory() as cache:
            rounds.append(
                [wall(each, cache) for each in (["-c", "import jax, pandas"], COMMAND, COMMAND)]
            )
    imports, first, warm = map(statistics.median, zip(*rounds, strict=True))
    show(
        [
            {
                "Imports (s)": imports,
                "First run (s)": first,
                "First / imports": first / imports,
                "Warm cache (s)": warm,
                "Warm / imports": warm / imports,
            }
        ]
    )
