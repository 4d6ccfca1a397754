"""What all results share: immutability, display, and Wald inference."""

import abc
import html
import os
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.numerics.arrays import Floats, in_float64
from jaxsurv.results.document import Stored, write
from jaxsurv.results.inference import critical_value, p_values

RATIOS = {"ph": "hazard_ratio", "po": "odds_ratio", "aft": "time_ratio"}


class Result(abc.ABC):
    """An immutable result that prints as a few lines and a table.

    A subclass keeps its state under private names, and hands out copies through properties.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"A {type(self).__name__} is immutable.")
        super().__setattr__(name, value)

    @property
    @abc.abstractmethod
    def notes(self) -> tuple[str, ...]:
        """Remarks that belong beside the numbers."""

    @abc.abstractmethod
    def _heading(self) -> list[str]:
        """The lines above the table."""

    @abc.abstractmethod
    def _table(self, level: float = 0.95) -> pd.DataFrame:
        """The table to print, with any intervals at this level."""

    def _footing(self) -> list[str]:
        """Any lines between the table and the notes."""
        return []

    def __repr__(self) -> str:
        footing, notes = self._footing(), [f"Note: {note}" for note in self.notes]
        below = [*[""] * bool(footing), *footing, *notes]
        return "\n".join([*self._heading(), "", as_text(self._table()), *below])

    def _repr_html_(self) -> str:
        heading, table = self._heading(), self._table()
        above, below = (
            "<br>".join(map(html.escape, lines))
            for lines in (heading, [*self._footing(), *self.notes])
        )
        body = table.to_html(float_format="{:.4g}".format, na_rep="")
        return f"<p>{above}</p>{body}<p>{below}</p>"


class Estimates(Result):
    """A result with parameters and their covariance."""

    @abc.abstractmethod
    def _estimates(self) -> tuple[tuple[str, ...], Floats, Floats]:
        """Names, values and covariance."""

    @property
    def params(self) -> pd.Series:
        """Estimates by term."""
        names, values, _ = self._estimates()
        return pd.Series(values, pd.Index(names, name="term"), name="estimate", copy=True)

    @property
    def cov(self) -> pd.DataFrame:
        """Their covariance."""
        names, _, cov = self._estimates()
        return pd.DataFrame(cov, pd.Index(names, name="term"), list(names), copy=True)

    @property
    def se(self) -> pd.Series:
        """Their standard errors."""
        return pd.Series(np.sqrt(np.diag(self._estimates()[2])), self.params.index, name="se")

    @property
    def converged(self) -> bool:
        """True: a fit that fails raises `ConvergenceError`."""
        return True

    def _wald(self, level: float) -> pd.DataFrame:
        return pd.DataFrame(self._wald_columns(level), pd.Index(self._estimates()[0], name="term"))

    def _wald_columns(self, level: float) -> dict[str, Floats]:
        (_, estimate, cov), z = self._estimates(), critical_value(level)
        se = np.sqrt(np.diag(cov))
        with np.errstate(divide="ignore", invalid="ignore"):
            p_value = p_values(estimate / se)
        limits = {"lower": estimate - z * se, "upper": estimate + z * se}
        return {"estimate": estimate.copy(), "se": se, **limits, "p_value": p_value}

    def _with_ratios(self, level: float, roles: list[str], ratios: dict[str, str]) -> pd.DataFrame:
        """The Wald table, with exp(estimate) named by `ratios` for the terms of those roles."""
        columns, role = self._wald_columns(level), np.array(roles)
        columns["p_value"] = np.where(role == "baseline", np.nan, columns["p_value"])
        for effect, name in ratios.items():
            for source, suffix in [("estimate", ""), ("lower", "_lower"), ("upper", "_upper")]:
                with np.errstate(over="ignore"):
                    columns[name + suffix] = np.where(
                        role == effect, np.exp(columns[source]), np.nan
                    )
        return pd.DataFrame(columns, pd.Index(self._estimates()[0], name="term"))


class Saves(abc.ABC):
    """A model that can be written to a file."""

    @in_float64
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, without its data. `jaxsurv.load` reads it back."""
        write(self._document(), path)

    @abc.abstractmethod
    def _document(self) -> Stored:
        """What the file holds. Its `kind` is the function that made the model."""


def as_text(table: pd.DataFrame, index: bool = True) -> str:
    """A table for a terminal."""
    return table.to_string(float_format="{:.4g}".format, na_rep="", index=index, index_names=False)
