"""The result of `gee`."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.arguments import choose
from jaxsurv.data.formula import Design
from jaxsurv.data.labels import time_label
from jaxsurv.data.table import rows_to_predict
from jaxsurv.estimands.query import DURATIONS
from jaxsurv.numerics.arrays import Bools, Floats
from jaxsurv.pseudovalues.estimating_equations import LINKS
from jaxsurv.remarks import dropped_note, warn
from jaxsurv.results.base import Estimates, Saves
from jaxsurv.results.document import VERSIONED, Stored, store_array, store_value
from jaxsurv.results.inference import critical_value, delta_se
from jaxsurv.results.outline import Outline
from jaxsurv.results.stored_formula import store_design


class Setting(NamedTuple):
    """What was regressed, and how."""

    estimand: str
    times: tuple[Hashable, ...]
    link: str
    working: str
    n: int
    clusters: int | None
    dropped: int
    notes: tuple[str, ...]
    variance: str = "sandwich"
    by_time: tuple[int, ...] = ()  # the places of the terms that have a coefficient at each time
    start: float | None = None  # the estimand is for those free of events then, if that is not 0
    vague: bool = False  # whether the values were changed, so that the estimand is only a name
    states: str = ""  # the words that say which cause, or which states of a Panel, it is of

    def columns(self, terms: int) -> list[tuple[int, int | None]]:
        """For each parameter: its term, or -1 for the intercept; and its time, or None for all."""
        each = [-1, *self.by_time]
        times = range(len(self.times))
        return [(k, t) for k in range(-1, terms) for t in (times if k in each else [None])]


class Regression(Estimates, Saves):
    """A regression on pseudo-values. Its parameters are on the scale of the link."""

    def __init__(
        self,
        setting: Setting,
        design: Design,
        params: Floats,
        cov: Floats,
        correlation: float | None,
    ) -> None:
        self._setting, self._design = setting, design
        self._params, self._cov, self._correlation = params, cov, correlation

    @property
    def n(self) -> int:
        """The number of subjects."""
        return self._setting.n

    @property
    def dropped(self) -> int:
        """The number of rows left out here for missing values, beyond any that the fit left out."""
        return self._setting.dropped

    @property
    def correlation(self) -> float | None:
        """The parameter of the working correlation, if it has one."""
        return self._correlation

    @property
    def notes(self) -> tuple[str, ...]:
        return self._setting.notes + dropped_note(self.dropped)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Wald inference on the link's scale, and each `effect` on the scale of its `measure`.

        An intercept's effect is the risk, or whatever the values are of, at covariates of zero.
        """
        table, times, link = self._wald(level), len(self._setting.times), self._setting.link
        scaled = table[["estimate", "lower", "upper"]].to_numpy()
        with np.errstate(over="ignore", invalid="ignore"):
            baselines = LINKS[link].inverse(scaled[:times])[0]
            contrasts = scaled[times:] if link == "identity" else np.exp(scaled[times:])
        baseline, contrast = _measures(
            None if self._setting.vague else self._setting.estimand, link
        )
        table["measure"] = [baseline] * times + [contrast] * len(contrasts)
        table[["effect", "effect_lower", "effect_upper"]] = np.vstack([baselines, contrasts])
        return table

    def predict(
        self, what: str, times: object, newdata: pd.DataFrame | None = None, *, level: float = 0.95
    ) -> pd.DataFrame:
        """A frame of `time, estimate, se, lower, upper` for the estimand, at fitted times.

        The column `row` gives the position in `newdata`. Under the identity and log links a risk
        can leave [0, 1], and is shown as it is, with a warning.
        """
        setting, z = self._setting, critical_value(level)
        choose(what, [setting.estimand], "prediction")
        asked = np.atleast_1d(np.asarray(times, object)).tolist()
        fitted = [time_label(time) for time in setting.times]
        for time in asked:
            choose(time_label(time), fitted, "time")
        table = rows_to_predict(newdata, self.outline.variables)
        matrix = self._design.matrix(table).T
        places, columns = [fitted.index(time_label(t)) for t in asked], self._columns
        applies = np.array([[t in (None, place) for _, t in columns] for place in places])
        terms = np.c_[matrix, np.ones(len(matrix))][:, [k for k, _ in columns]]
        rows = (terms[:, None] * applies).reshape(-1, len(columns))
        linear, spread = rows @ self._params, delta_se(rows, self._cov)
        inverse = LINKS[setting.link].inverse
        estimate, slope, _ = inverse(linear)
        if (outside := impossible(setting, estimate.reshape(-1, len(asked)), asked).ravel()).any():
            warn(
                [
                    f"The prediction {estimate[outside][0]:.3g} is not a possible value: the "
                    f"{setting.link} link does not keep it within range. Predict from the model "
                    "of the hazards, or for a probability use the logit link."
                ]
            )
        frame = pd.DataFrame(
            {
                "row": np.arange(len(matrix)).repeat(len(asked)),
                "time": asked * len(matrix),
                "estimate": estimate,
                "se": slope * spread,
                "lower": inverse(linear - z * spread)[0],
                "upper": inverse(linear + z * spread)[0],
            }
        )
        return frame.drop(columns="row") if newdata is None else frame

    @property
    def times(self) -> tuple[Hashable, ...]:
        """Those of the values, in order."""
        return self._setting.times

    @property
    def outline(self) -> Outline:
        """What plots and commands need to know of it."""
        s, design = self._setting, self._design
        roles = ["baseline" if k < 0 else s.link for k, _ in self._columns]
        return Outline(s.estimand, [design], design.formula.variables, roles)

    @property
    def _columns(self) -> list[tuple[int, int | None]]:
        return self._setting.columns(len(self._design.names))

    def _estimates(self) -> tuple[tuple[str, ...], Floats, Floats]:
        times, terms = self._setting.times, (*self._design.names, "Intercept")
        names = tuple(
            terms[k] + ("" if t is None or len(times) == 1 else f"[{time_label(times[t])}]")
            for k, t in self._columns
        )
        return names, self._params, self._cov

    def _document(self) -> Stored:
        """Its parameters are the reported ones."""
        s = self._setting
        later = {"variance": s.variance, "by_time": list(s.by_time), "start": s.start, VERSIONED: 2}
        later |= {"vague": True} if s.vague else {}
        later |= {"states": s.states} if s.states else {}
        plain = s.variance == "sandwich" and not s.by_time and s.start is None
        plain &= not s.vague and not s.states
        return {
            "kind": "gee",
            "notes": list(s.notes),
            "terms": list(self.params.index),
            "estimates": store_array(self._params),
            "cov": store_array(self._cov),
            "correlation": store_value(self.correlation),
            "estimand": s.estimand,
            "times": store_value(list(s.times)),
            "link": s.link,
            "working": s.working,
            "n": s.n,
            "clusters": s.clusters,
            "dropped": s.dropped,
            "design": store_design(self._design),
        } | ({} if plain else later)

    def _heading(self) -> list[str]:
        s = self._setting
        clusters = "" if s.clusters is None else f" in {s.clusters} clusters"
        correlation = "" if self.correlation is None else f" {self.correlation:.3f}"
        times = ", ".join(map(time_label, s.times))
        whom = "starting" if "from state" in s.states else "for those free of events"
        start = "" if s.start is None else f", {whom} at {s.start:g}"
        what = f" of {s.estimand}{s.states}" * (not s.vague)
        errors = "sandwich errors" + ", corrected for the fit" * (s.variance == "corrected")
        return [
            f"Regression on pseudo-values{what} at {times}{start}",
            f"  {s.n} subjects{clusters}; {s.link} link; working correlation "
            f"{s.working}{correlation}; {errors}",
        ]

    def _table(self, level: float = 0.95) -> pd.DataFrame:
        shown = ["estimate", "se", "p_value", "measure", "effect", "effect_lower", "effect_upper"]
        limits = {f"effect_{end}": f"{end} {100 * level:g}%" for end in ("lower", "upper")}
        return self.summary(level)[shown].rename(columns=limits)


def impossible(setting: Setting, means: Floats, times: Sequence[Hashable]) -> Bools:
    """Whether `means` [..., times] are outside the range of the estimand, by more than rounding."""
    most = np.ones(len(times))
    if setting.estimand in DURATIONS:  # the columns of a plain array are numbered, and not times
        most = np.array([t if isinstance(t, float) else np.inf for t in times]) - (
            setting.start or 0
        )
    return ((means < -1e-9) | (means > most * (1 + 1e-9))) & (not setting.vague)


def _measures(estimand: str | None, link: str) -> tuple[str, str]:
    """What an intercept and a coefficient mean, once taken off the link's scale."""
    noun = "risk" if estimand in ("cif", "dead") else "probability"
    noun = "mean time" if estimand in DURATIONS else noun if estimand else "mean"
    hazards: dict[str | None, str] = {"cif": "subdistribution hazard ratio", "dead": "hazard ratio"}
    contrasts = {
        "identity": f"{noun} difference",
        "log": "relative risk" if noun == "risk" else f"{noun} ratio",
        "logit": "odds ratio",
        "cloglog": hazards.get(estimand, "ratio of -log(1 - probability)"),
    }
    return f"baseline {noun}", contrasts[link]
