"""What a command prints: tables for a terminal, or the same figures as JSON."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.cli.options import as_flags
from jaxsurv.results.base import as_text


class Report:
    """Paragraphs of text, beside the fields of the JSON."""

    def __init__(self) -> None:
        self.fields: dict[str, Any] = {}
        self.paragraphs: list[str] = []
        self.notes: list[str] = []

    def say(self, *lines: str, **fields: Any) -> None:
        """Add a paragraph, and what it says as fields."""
        self.paragraphs += ["\n".join(lines)] * bool(lines)
        self.fields |= fields

    def table(self, key: str, title: str | None, table: pd.DataFrame, shown: Any = None) -> None:
        """Add a table; the terminal gets the `shown` one, if that differs."""
        self.say(tabulated(title, table if shown is None else shown), **{key: table})

    def rendered(self, as_json: bool) -> str:
        """With each note once, at the end."""
        notes = list(dict.fromkeys(map(as_flags, self.notes)))
        if as_json:
            return json.dumps(_plain(self.fields | {"notes": notes}), indent=2)
        return "\n\n".join(filter(None, [*self.paragraphs, "\n".join(f"Note: {n}" for n in notes)]))


def tabulated(title: str | None, table: pd.DataFrame) -> str:
    """A table under its title. A column `note` goes beneath it."""
    noted = is_labelled(table) and "note" in table  # and not a user's column of groups
    cells = table.drop(columns=["note"] * noted)
    body = as_text(cells, index=is_labelled(table)) if len(table) else "(none)"
    notes = [f"  {row}: {note}" for row, note in table["note"].items() if note] if noted else []
    return "\n".join([*filter(None, [title]), body, *notes])


def is_labelled(table: pd.DataFrame) -> bool:
    """Whether its index says something."""
    return any(name is not None for name in table.index.names)


def _plain(value: Any) -> Any:
    """Frames become lists of rows. NaN becomes null, and an infinity "inf" or "-inf"."""
    if isinstance(value, pd.DataFrame):
        return _plain(value.reset_index(drop=not is_labelled(value)).to_dict("records"))
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    if pd.isna(value):
        return None
    if isinstance(value, float):
        return str(value) if math.isinf(value) else value
    return value if isinstance(value, int | str) else str(value)


def figures_of(model: Any) -> dict[str, Any]:
    """The field `model` of the JSON; None for what this kind of model lacks."""
    return {name: getattr(model, name, None) for name in ("loglik", "aic", "knots")}
