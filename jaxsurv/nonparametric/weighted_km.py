"""The weighted Kaplan-Meier estimator of Hsu et al. (2009)."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.arguments import as_times, check_level, is_number, listed
from jaxsurv.data.labels import beside, describe, group_prefixes
from jaxsurv.data.outcomes import IntervalCensored, RightCensored
from jaxsurv.data.table import Table
from jaxsurv.errors import DataError
from jaxsurv.nonparametric.bootstrap import bootstrap, read_bootstrap
from jaxsurv.nonparametric.kernels import horizon_risks
from jaxsurv.nonparametric.kernels.horizon_risks import GroupRisks, Risk
from jaxsurv.nonparametric.records import Records, read_records
from jaxsurv.nonparametric.risk_groups import Grouping
from jaxsurv.nonparametric.support import Reading, Support
from jaxsurv.numerics.arrays import Floats
from jaxsurv.remarks import dropped_note, warn
from jaxsurv.results.base import Result
from jaxsurv.results.inference import critical_value, interval, percentiles

Auxiliary = str | Sequence[str]
Estimator = Callable[[Records], Risk]
_OWN = "weighted Kaplan-Meier"


def weighted_km(
    data: pd.DataFrame,
    outcome: IntervalCensored | RightCensored,
    auxiliary: Auxiliary | Mapping[str, Auxiliary] | None,
    horizon: float,
    groups: tuple[int, int] | int | str = (4, 1),
    scores: str = "both",
    *,
    by: str | None = None,
    weights: str | None = None,
    missing: str = "error",
    bootstrap: int = 500,
    seed: int = 0,
) -> "WeightedKM":
    """The risk by a horizon, allowing for censoring that depends on auxiliary variables.

    Events go to the middle of their intervals. Two working Cox models, for the event and for the
    last examination, each give a score; subjects are grouped by the scores' principal components;
    and the groups' Kaplan-Meier estimates are averaged by size.

    Args:
        data: one row for each subject.
        outcome: the columns that hold what was observed, with no truncation.
        auxiliary: a formula or a list of columns, or a dict of those for "event" and "censoring".
            None if `groups` is a column.
        horizon: the end of the trial.
        groups: how many of the first component and of the second; with one score, their product.
            Or a column that gives the groups directly.
        scores: "both", "event" or "censoring".
        by: a column of arms, each of which is grouped and estimated on its own.
        weights: a column of frequencies.
        missing: "drop" leaves out the rows that lack a value that is needed.
        bootstrap: samples for `contrast` and `comparison`, in each of which the groups are remade.
        seed: for those.
    """
    direct = isinstance(groups, str)
    if direct and (auxiliary is not None or scores != "both"):
        raise DataError("With a column of groups there are no scores; give auxiliary=None.")
    grouping = None if direct else Grouping.of(auxiliary, groups, scores)
    if not is_number(horizon):
        raise DataError(f"horizon must be one time; got {horizon!r}.")
    horizon, sizes = float(as_times(horizon, strict=True)[0]), read_bootstrap(bootstrap, seed)
    arms, given = listed(by), [groups] if direct else []
    formulas = grouping.formulas.values() if grouping else ()
    kinds = IntervalCensored, RightCensored
    records = read_records(data, outcome, kinds, [*arms, *given], weights, missing, formulas)
    seen = records.seen
    if seen.times[seen.entry.max()] > 0 or seen.times[seen.cutoff.min()] < np.inf:
        raise DataError(
            "The weighted Kaplan-Meier estimator follows everyone from time 0, untruncated."
        )
    at_visits = isinstance(outcome, IntervalCensored)
    result = WeightedKM(records.merged(), arms, grouping or given, horizon, at_visits, sizes)
    warn(result._notes)
    return result


class WeightedKM(Result):
    """The result of `weighted_km`. With `by`, `estimate` and `se` are series by arm."""

    def __init__(
        self,
        records: Records,
        arms: list[Any],
        grouping: Grouping | list[Any],
        horizon: float,
        at_visits: bool,
        sizes: tuple[int, int],
    ) -> None:
        self._records, self._grouping, self._horizon = records, grouping, horizon
        self._at_visits, self._sizes = at_visits, sizes
        self._arms, self._arm = Table(records.labels).labelled(arms)
        if isinstance(grouping, Grouping):
            self._names = pd.Series(np.arange(np.prod(grouping.shape)) + 1)
        else:
            labels, self._given = Table(records.labels).labelled(grouping)
            self._names = labels.iloc[:, 0]
        self._risks = [self._group_risks(arm) for arm in self._split(records)]
        self._notes = [
            prefix + note
            for prefix, risks in zip(group_prefixes(self._arms), self._risks, strict=True)
            for note in self._remarks(risks)
        ]
        self._notes += [*self._gaps(), *records.notes]

    @property
    def estimate(self) -> Any:
        """The risk by the horizon."""
        return self._by_arm("estimate")

    @property
    def se(self) -> Any:
        """Its standard error, from within the groups and between them."""
        return self._by_arm("se")

    @property
    def groups(self) -> pd.DataFrame:
        """Each `risk_group`: `n`, `events`, `risk`, `se`, and if it was `followed` to the end."""
        joined = GroupRisks(*map(np.concatenate, zip(*self._risks, strict=True)))
        table = pd.DataFrame(
            {
                "risk_group": np.tile(self._names, len(self._arms)),
                "n": joined.n.astype(int),
                "events": joined.events.astype(int),
                "risk": joined.risk,
                "se": np.sqrt(joined.variance),
                "followed": joined.followed & (joined.n > 0),
            }
        )
        return beside(self._arms.loc[self._arms.index.repeat(len(self._names))], table)

    @property
    def horizon(self) -> float:
        """The time by which the risk is estimated."""
        return self._horizon

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self._records.dropped

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self._notes, *dropped_note(self.dropped))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each arm's `estimate` and `se`, with an interval on the logit scale."""
        estimate, variance = np.array([risks.pooled() for risks in self._risks]).T
        se = np.sqrt(variance)
        lower, upper = interval(estimate, critical_value(level) * se, 1)
        columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
        return beside(self._arms, pd.DataFrame(columns))

    def contrast(self, level: float = 0.95) -> pd.DataFrame:
        """The odds ratio and risk difference of the second arm to the first, by the bootstrap."""
        if len(self._arms) != 2:
            raise DataError("A contrast needs two arms; name their column with by=.")
        return _contrasts(self.summary()["estimate"].to_numpy(), self._own_draws, level)

    def comparison(self, level: float = 0.95, *, rate: float | None = None) -> pd.DataFrame:
        """This estimate beside four that assume independent censoring, as in the paper's Table 2.

        They are the crude proportion, weighted logistic regression, Kaplan-Meier on the midpoints,
        and the NPMLE, whose `se` is from the bootstrap. Two arms get their contrasts as well.
        A `RightCensored` outcome has no examinations, and so no logistic model.

        Args:
            level: of the contrasts' intervals.
            rate: the `a` of the logistic model's weight, 1 - exp(-a t); by default it is estimated.
        """
        check_level(level)
        if rate is not None and not (is_number(rate) and abs(rate * self._horizon) < 100):
            raise DataError(f"rate must be a number, under 100 / horizon in size; got {rate!r}.")
        plain = {
            "crude proportion": horizon_risks.crude,
            "weighted logistic": functools.partial(horizon_risks.weighted_logistic, rate=rate),
            "midpoint Kaplan-Meier": horizon_risks.kaplan_meier,
            "NPMLE": horizon_risks.turnbull,
        }
        if not self._at_visits:  # it is a model of examinations
            del plain["weighted logistic"]
        estimators = {name: self._on_records(each) for name, each in plain.items()}
        rows, suffixes = {}, [f" ({label})" * bool(label) for label in describe(self._arms)]
        for name, estimator in (estimators | {_OWN: self._own}).items():
            estimate, variance = np.array([estimator(arm) for arm in self._split(self._records)]).T
            draws = np.zeros((0, len(estimate)))
            if len(estimate) == 2 or name == "NPMLE":
                draws = self._own_draws if name == _OWN else self._draws(estimator)
            se = draws.std(axis=0, ddof=1) if name == "NPMLE" and len(draws) else np.sqrt(variance)
            cells = zip(suffixes, estimate, se, strict=True)
            row = {
                key + s: x
                for s, *pair in cells
                for key, x in zip(("estimate", "se"), pair, strict=True)
            }
            if len(estimate) == 2:
                for measure, (value, lower, upper) in _contrasts(estimate, draws, level).iterrows():
                    row |= {measure: value, f"{measure}_lower": lower, f"{measure}_upper": upper}
            rows[name] = row
        return pd.DataFrame(rows).T.rename_axis("method")

    def _split(self, records: Records) -> list[Records]:
        return [records.take(self._arm[records.group] == k) for k in range(len(self._arms))]

    def _group_risks(self, arm: Records) -> GroupRisks:
        if isinstance(self._grouping, Grouping):
            group = self._grouping.assign(arm, self._horizon, self._at_visits)
        else:
            group = self._given[arm.group]
        imputed = horizon_risks.midpoints(arm.seen)
        return horizon_risks.group_risks(imputed, group, len(self._names), self._horizon)

    def _own(self, arm: Records) -> Risk:
        return self._group_risks(arm).pooled()

    def _on_records(self, estimator: Any) -> Estimator:
        return lambda arm: estimator(arm.seen, self._horizon)

    def _draws(self, estimator: Estimator) -> Floats:
        """[samples, arms]. Every estimator gets the same samples."""
        samples = self._records.resamples(*self._sizes, within=self._arm[self._records.group])
        found = bootstrap(lambda each: [estimator(arm)[0] for arm in self._split(each)], samples)
        return np.array(found).reshape(-1, len(self._arms))

    @functools.cached_property
    def _own_draws(self) -> Floats:
        return self._draws(self._own)

    def _remarks(self, risks: GroupRisks) -> list[str]:
        empty, short = (
            ", ".join(map(str, self._names[x])) for x in (risks.n == 0, ~risks.followed)
        )
        notes = [f"Empty risk groups: {empty}. The estimate rests on the others."] * bool(empty)
        return notes + [
            f"Risk groups with nobody followed to the horizon: {short}. Their curves are held "
            "level, which understates the risk; use fewer groups or an earlier horizon."
        ] * bool(short)

    def _gaps(self) -> list[str]:
        """The remarks on arms whose visits, or whose few survivors, do not inform the horizon."""
        arm = self._arm[self._records.group]
        records = dataclasses.replace(self._records, labels=self._arms, group=arm)
        followed = [k for k, risks in enumerate(self._risks) if risks.followed.all()]
        readings = [Reading(k, np.array([self._horizon]), False) for k in followed]
        return Support(self._arms, records.spans, records).remarks("cif", None, readings)

    def _by_arm(self, column: str) -> Any:
        table = self.summary()
        if not len(self._arms.columns):
            return float(table[column].iloc[0])
        return table.set_index(list(self._arms))[column]

    def _heading(self) -> list[str]:
        heading = f"Weighted Kaplan-Meier risk by {self._horizon:g}: {self._records.n} subjects"
        return [f"{heading}, {len(self._names)} risk groups"]

    def _table(self, level: float = 0.95) -> pd.DataFrame:
        return self.summary(level)


def _contrasts(estimates: Floats, draws: Floats, level: float) -> pd.DataFrame:
    """With percentile intervals, from the `draws` [samples, arms]."""
    check_level(level)

    def measures(risks: Floats) -> Floats:
        first, second = risks.T
        with np.errstate(divide="ignore", invalid="ignore"):
            odds_ratio = np.where(first == second, 1, second * (1 - first) / (first * (1 - second)))
        return np.stack([odds_ratio, second - first], axis=-1)

    lower, upper = percentiles(measures(draws), level) if len(draws) else (np.nan, np.nan)
    index = pd.Index(["odds_ratio", "risk_difference"], name="measure")
    return pd.DataFrame({"estimate": measures(estimates), "lower": lower, "upper": upper}, index)
