"""One run of a command: its checks before the work, its file, and its outputs after it."""

import contextlib
import itertools
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import click
import pandas as pd

from jaxsurv.arguments import check_level
from jaxsurv.cli import outcomes
from jaxsurv.cli.options import DATES, READING, Options, is_given, picked
from jaxsurv.cli.report import Report, is_labelled
from jaxsurv.data.frames import folded
from jaxsurv.data.table import Table
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.files import Source, check_place, check_writable, open_source, replacing, write_table
from jaxsurv.files.messages import Caution
from jaxsurv.numerics.cache import dealt_with, use_compilation_cache
from jaxsurv.remarks import collecting

_INPUTS, _OUTPUTS = ("file", "newdata", "model"), ("out", "plot", "save")


class Job(Report):
    """A report, with the files that go with it. None is written until the analysis is done."""

    def __init__(self, options: Options) -> None:
        super().__init__()
        self.options, self.level = options, options.get("level", 0.95)
        self.source: Source | None = None
        self._writes: dict[str, Callable[[Path], None]] = {}
        check_level(self.level)
        _check_destinations(options)

    def open(self, path: Path, variables: Iterable[str | None] = ()) -> Source:
        """Read the file that the options of reading are for. `variables` may be needed of it."""
        # Whatever is used is named in an option, or else has the name of one.
        named = folded(f"{self.options} {[*variables]}")
        settings = picked(self.options, " ".join(READING + DATES))

        def needed(name: str) -> bool:
            return all(word in named for word in re.findall(r"\w+", folded(name)))

        self.source = open_source(path, **settings, needed=needed)
        self.notes += self.source.notes
        return self.source

    def read(
        self, words: Iterable[str | None] = (), usual: str | None = None
    ) -> tuple[pd.DataFrame, Any]:
        """The data, with yes and no kept as `words` in those columns, and their outcome."""
        cause = self.options.get("cause") or "cause"
        state = self.options.get("transitions") and (self.options["state"] or "state")
        data = self.open(self.options["file"]).with_words([*words, cause, state])
        outcome = outcomes.read_outcome(self.options, Table(data), self.notes, usual)
        kind, *columns = (described := outcomes.describe(outcome)).items()
        listed = ", ".join(
            f"{name}={' '.join(x) if isinstance(x, list) else x}" for name, x in columns
        )
        self.say(f"Outcome: {kind[1]} ({listed})", outcome=described)
        return data, outcome

    def titled(self, title: str) -> str:
        """A table's title, with the level of its intervals."""
        return f"{title}, with {100 * self.level:g}% intervals"

    @property
    def bands(self) -> Options:
        """The level for a plot, if one was given; some plots have no bands to apply it to."""
        return {"level": self.level} if is_given("level") else {}

    def writes(self, option: str, write: Callable[[Path], None]) -> None:
        """Say how to write the file of --out, --plot or --save, if it was asked for."""
        if self.options.get(option) is not None:
            self._writes[option] = write

    def writes_table(self, table: pd.DataFrame) -> None:
        """For --out, in the form of the input."""
        flat = table.reset_index(drop=not is_labelled(table))
        write = write_table if self.source is None else self.source.write_frame
        self.writes("out", lambda path: write(path, flat))

    def draws(self, *panels: Callable[[Any], Any], size: tuple[float, float] = (7, 4.5)) -> None:
        """For --plot: each function is given the axes of a panel of that `size`."""
        if self.options["plot"] is None:
            return
        from matplotlib.figure import Figure

        figure = Figure(figsize=(size[0], size[1] * len(panels)), layout="constrained")
        for draw, ax in zip(panels, figure.subplots(len(panels), squeeze=False).flat, strict=True):
            draw(ax)

        def write(path: Path) -> None:
            with replacing(path) as scratch:
                figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=150)

        self.writes("plot", write)

    def finish(self) -> None:
        """Write the files, beginning with the one that may yet be refused."""
        for option in ("save", "out", "plot"):
            if option in self._writes:
                self._writes[option](self.options[option])


@contextlib.contextmanager
def running(options: Options, compiles: bool = True) -> Iterator[Job]:
    """Every remark of the library becomes a note of the report, which is printed at the end."""
    job = Job(options)
    if compiles:
        use_compilation_cache()
    with collecting(job.notes), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            yield job
            job.finish()
        except (ConvergenceError, DataError) as error:
            # No report will show the doubts about the file, and one of them may be the cause.
            doubts = [note for note in job.notes if isinstance(note, Caution)]
            error.args = (" Note: ".join([str(error), *doubts]),)
            raise
        finally:
            said = [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
            job.notes += [each for each in said if not dealt_with(each)]
    click.echo(job.rendered(options["as_json"]))


def _check_destinations(options: Options) -> None:
    """Refuse to write over an input or another output, or where writing is sure to fail."""
    inputs = [options[name] for name in _INPUTS if options.get(name) is not None]
    outputs = {name: options[name] for name in _OUTPUTS if options.get(name) is not None}
    for name, path in outputs.items():
        if path.exists() and any(file.exists() and path.samefile(file) for file in inputs):
            raise DataError(f"--{name} {path} is the input file; choose another name.")
        (check_writable if name == "out" else check_place)(path)
    for (a, first), (b, second) in itertools.combinations(outputs.items(), 2):
        if first.resolve() == second.resolve():
            raise DataError(f"--{a} and --{b} name the same file; choose another name for one.")
    if "plot" in outputs and outputs["plot"].suffix.lower() not in (".png", ".pdf", ".svg"):
        raise DataError(f"--plot {outputs['plot']} must end in .png, .pdf or .svg.")
