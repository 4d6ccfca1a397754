"""A folder that keeps a sweep's finished replications.

`sweep.json` holds the format's version, what defines the sweep, and digests of its code. Each
`part-HASH.csv` holds the `Rows` of whole replications, and is named by part of its own SHA-256.
"""

import csv
import hashlib
import io
import json
import os
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError
from jaxsurv.files import replacing
from jaxsurv.process import is_fault_of_machine
from jaxsurv.sweeps.rows import Rows

VERSION = 1
_SECONDS = 2.0  # between writes


class Checkpoint:
    """Every file is written whole or not at all, and none is ever changed."""

    def __init__(self, folder: Any, definition: dict[str, Any], code: list[str]) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise DataError(f"checkpoint must be the path of a folder; got {folder!r}.")
        self.folder = Path(folder) if Path(folder).exists() else Path(folder).expanduser()
        self._written = -np.inf
        self._waiting: list[Rows] = []
        self.notes: list[str] = []
        manifest = self.folder / "sweep.json"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if manifest.exists():
                self._refuse_another(kept := json.loads(manifest.read_bytes()), definition)
                self.notes += [
                    f"The simulator or an analysis was edited since {self.folder} was begun. A few "
                    "replications were redone and agree; if others might not, give another folder."
                ] * (kept.get("code") != code)
            elif any(not path.name.startswith(".") for path in self.folder.iterdir()):
                raise DataError(f"{self.folder} holds other files; give a new or empty folder.")
            else:
                content = {"version": VERSION, **definition, "code": code}
                _write(manifest, json.dumps(content, indent=1).encode())
        except (OSError, json.JSONDecodeError, UnicodeDecodeError) as error:
            raise DataError(f"Cannot use {self.folder} as a checkpoint: {error}.") from None

    def read(self) -> Rows:
        """All that is kept. Two runs that overlapped may each have kept a replication."""
        parts = [_of_the_data(self._part(path)) for path in sorted(self.folder.glob("part-*.csv"))]
        rows = Rows.joined(parts)
        source = np.repeat(np.arange(len(parts)), [len(part.setting) for part in parts])
        first = pd.Series(source).groupby([rows.setting, rows.replication]).transform("first")
        return rows.take(source == first.to_numpy())

    def add(self, rows: Rows) -> None:
        """Keep these too, within a few seconds."""
        self._waiting.append(rows)
        if time.monotonic() - self._written > _SECONDS:
            self.flush()

    def flush(self) -> None:
        """Write what is waiting."""
        if self._waiting:
            content = pd.DataFrame(Rows.joined(self._waiting)._asdict()).to_csv(
                index=False, na_rep="nan", quoting=csv.QUOTE_NONNUMERIC
            )
            _write(self.folder / _name(content.encode()), content.encode())
            self._waiting, self._written = [], time.monotonic()

    def _part(self, path: Path) -> Rows:
        try:
            content = path.read_bytes()
        except OSError as error:
            raise DataError(f"Cannot read {path}: {error.strerror}.") from None
        if path.name != _name(content):
            raise DataError(f"{path} is damaged. Delete it, and its replications will be redone.")
        text = pd.read_csv(io.BytesIO(content), dtype=object, na_filter=False)
        kinds = Rows.joined([])._asdict()
        return Rows._make(text[name].to_numpy().astype(x.dtype) for name, x in kinds.items())

    def _refuse_another(self, kept: Any, definition: dict[str, Any]) -> None:
        if not isinstance(kept, dict) or kept.get("version") != VERSION:
            raise DataError(f"{self.folder} is not a checkpoint that this jaxsurv can read.")
        if changed := [name for name, value in definition.items() if kept.get(name) != value]:
            raise DataError(
                f"The checkpoint {self.folder} is of a sweep that differs in its {changed[0]}, "
                f"{kept.get(changed[0])!r:.200}. Use the same, or give another folder."
            )


def _of_the_data(rows: Rows) -> Rows:
    """Less the replications that an earlier release kept as failed for a fault of the machine."""
    faults = pd.Series(np.isin(rows.failure, [*filter(is_fault_of_machine, set(rows.failure))]))
    return rows.take(~faults.groupby([rows.setting, rows.replication]).transform("any").to_numpy())


def _name(content: bytes) -> str:
    return f"part-{hashlib.sha256(content).hexdigest()[:16]}.csv"


def _write(path: Path, content: bytes) -> None:
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
