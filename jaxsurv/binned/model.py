"""The result of `fit_binned`."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxsurv.arguments import listed, whole_number
from jaxsurv.binned.estimates import BinnedEstimates
from jaxsurv.binned.goodness_of_fit import GoodnessOfFit, goodness_of_fit
from jaxsurv.binned.imputation import Imputed, Pooled, impute, pooled_ratio, read_imputations
from jaxsurv.binned.life_tables import LifeTables, read_life_tables
from jaxsurv.binned.mean_survival import SUMMARY, covariance_root
from jaxsurv.binned.table_likelihood import METHODS, Scheme, fit_tables
from jaxsurv.data.labels import describe
from jaxsurv.data.outcomes import Binned
from jaxsurv.data.table import Table
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.estimands.query import cumulative_hazards
from jaxsurv.families.spline import Spline
from jaxsurv.likelihoods.binned.nodes import Stream
from jaxsurv.likelihoods.binned.within_bin import SPREADS, Spread, read_spread
from jaxsurv.numerics.arrays import Floats, in_float64
from jaxsurv.numerics.kernels import compiled
from jaxsurv.parametric.likelihood_ratio import LikelihoodRatio, likelihood_ratio, refuse_penalised
from jaxsurv.parametric.maximum_likelihood import FitOptions, MaximumFit
from jaxsurv.parametric.model import Model
from jaxsurv.parametric.parameterisation import with_jacobian
from jaxsurv.remarks import quietly, warn
from jaxsurv.results.document import Stored, store_array, store_arrays


class Recipe(NamedTuple):
    """The checked arguments of `fit_binned`, from which a variant of the fit can be made."""

    data: pd.DataFrame
    outcome: Binned
    search: FitOptions
    method: str
    spread: Spread
    imputations: int
    tables: tuple[Hashable, ...]
    shared_censoring: bool
    weights: str | None
    missing: str


class BinnedModel(BinnedEstimates, Model):
    """A model fitted to counts in bins."""

    def __init__(self, recipe: Recipe) -> None:
        r = self._recipe = recipe
        shared = r.shared_censoring and r.method == "joint"
        self._tables = read_life_tables(
            r.data, r.outcome, r.search.request.formulas(), r.tables, shared, r.weights, r.missing
        )
        stream = Stream.of(self._tables.bins)
        self._scheme = Scheme(r.method, r.spread, shared, r.imputations, r.search.seed, stream)
        fitted, self._imputed = _estimate(self._tables, self._scheme, r.search)
        super().__init__(fitted, r.data, robust=False)
        bins, self._method, self._floor = self._tables.bins, r.method, fitted.problem.task.floor
        ends = np.where(np.isfinite(bins.stop), bins.stop, bins.start)
        self._horizon = float(ends[bins.events + bins.censored > 0].max())
        # A formula's groups get their own censoring hazards, which alone raise the likelihood.
        unnamed = [name for name in self._structure.variables if name not in r.tables]
        self._censoring_note = [
            "The log-likelihood and AIC include each group's censoring. To compare formulas by "
            f"them, give tables={unnamed} to every js.fit_binned; likelihood_ratio needs no such "
            "care."
        ] * bool(r.method == "joint" and not shared and unnamed)

    @property
    def notes(self) -> tuple[str, ...]:
        return (*super().notes, *self._censoring_note)

    @in_float64
    def goodness_of_fit(self, *, imputations: int = 10, seed: int = 0) -> GoodnessOfFit:
        """The chi-square test of observed against expected deaths in each bin.

        The expected deaths allow for censoring by its Kaplan-Meier curve, on imputed times. A bin
        with fewer than five joins its lower neighbour. An open last bin is left out.
        """
        (design,) = self._structure.scaled(self._tables.matrices)

        root = covariance_root(self._cov)

        def cumulative(step: Floats, rows: np.ndarray, times: Floats) -> Floats:
            params = self._params + root @ step
            return cumulative_hazards(self._structure.hazards, params, design, rows, times)

        return goodness_of_fit(
            self._tables.bins,
            self._tables.labels,
            cumulative,
            self._recipe.spread,
            len(self._params),
            read_imputations(imputations, least=1),
            whole_number(seed, "seed"),
        )

    @in_float64
    def homogeneity(self, by: str | Sequence[str]) -> LikelihoodRatio:
        """The likelihood-ratio test of this model against a fit of its own for each group of `by`.

        A spline keeps this model's knots.
        """
        columns = listed(by)
        if not columns or set(columns) & set(self._structure.variables):
            raise DataError("by must name columns that are not in the model's formulas.")
        if self._scheme.shared_censoring:
            raise DataError("Groups that are fitted apart cannot have shared_censoring.")
        refuse_penalised(self._fitted)
        family, search = self.families, self._recipe.search
        if isinstance(family, Spline) and self.knots:
            family = Spline(knots=self.knots, scale=family.scale)
        search = search._replace(request=search.request._replace(family=family))
        pooled = self._with_tables(columns, search=search)
        groups, group = Table(pooled._tables.labels).labelled(columns)
        if len(groups) < 2:
            raise DataError(
                f"Column {columns[0]!r} has one group only, so there is nothing to test."
            )
        parts = []
        for k, label in enumerate(describe(groups)):
            try:
                rows = group[pooled._tables.bins.table] == k
                scheme = pooled._scheme._replace(stream=pooled._scheme.stream.subset(rows))
                parts.append(_estimate(pooled._tables.subset(rows), scheme, search))
            except (DataError, ConvergenceError) as error:
                raise type(error)(f"In the group {label}: {error}") from None
        df = len(self._params) * (len(groups) - 1)
        if pooled._imputed is not None:
            return pooled_ratio(pooled._imputed, [each for _, each in parts if each], df)
        return LikelihoodRatio.of(sum(each.loglik for each, _ in parts) - pooled.loglik, df)

    @in_float64
    def likelihood_ratio(self, other: Model, *, assume_nested: bool = False) -> LikelihoodRatio:
        """As for any model. Both are refitted with the life tables that either one tells apart."""
        if not isinstance(other, BinnedModel) or not self._scheme.comparable(other._scheme):
            raise DataError("Give another result of fit_binned, with the same method and options.")
        columns = [*self._tables.labels, *other._tables.labels]
        small, large = sorted(
            (each._with_tables(columns) for each in (self, other)), key=lambda m: len(m._params)
        )
        test = likelihood_ratio(small._fitted, large._fitted, assume_nested)
        if small._imputed is None or large._imputed is None:
            return test
        return pooled_ratio(small._imputed, [large._imputed], test.df)

    def sensitivity(
        self,
        shapes: Sequence[Any] | Mapping[str, Any] | None = None,
        *,
        horizon: float | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Estimates and mean survival under each shape of the censoring within a bin.

        `shapes` are as `censoring` in `fit_binned`, in a list or a dict by name; by default all
        five. The fits impute if this one did, and otherwise integrate.
        """
        given = list(SPREADS) if shapes is None else shapes
        if isinstance(given, Mapping):
            named = [(name, read_spread(shape)) for name, shape in given.items()]
        else:
            named = [(spread.name, spread) for spread in map(read_spread, listed(given))]
        method = "impute" if self.method == "impute" else "integrate"
        variants = [(name, {"method": method, "spread": spread}) for name, spread in named]
        return self._variants("censoring", variants, horizon, level)

    def compare_methods(self, *, horizon: float | None = None, level: float = 0.95) -> pd.DataFrame:
        """Estimates and mean survival by each method, and by imputing without the truncation."""
        variants: list[tuple[str, dict[str, Any]]] = [(m, {"method": m}) for m in METHODS]
        if self._tables.bins.entry.any():
            o = self._recipe.outcome
            untruncated = Binned(o.start, o.stop, o.events, o.censored, entry=0)
            changes = {
                "method": "impute",
                "outcome": untruncated,
                "tables": tuple(self._tables.labels),
            }
            variants.append(("ignoring truncation", changes))
        return self._variants("method", variants, horizon, level)

    @in_float64
    def _variants(
        self,
        title: str,
        variants: list[tuple[str, dict[str, Any]]],
        horizon: float | None,
        level: float,
    ) -> pd.DataFrame:
        """A row for each variant of the fit; one that has no maximum has only a note."""
        if not variants:
            raise DataError("Give at least one shape, or leave shapes out.")

        def row(changes: dict[str, Any]) -> dict[str, Any]:
            model = BinnedModel(self._recipe._replace(**changes))
            pairs = zip(model.params.items(), model.se, strict=True)
            cells = {k: v for (name, b), se in pairs for k, v in [(name, b), (f"{name}_se", se)]}
            warn(model._fitted.notes)
            return cells | model._mean_cells(horizon, level)

        rows = [quietly(functools.partial(row, changes)) for _, changes in variants]
        table = pd.DataFrame(rows, pd.Index([name for name, _ in variants], name=title))
        return table[[*table.columns.drop("note"), "note"]]

    def _mean_cells(self, horizon: float | None, level: float) -> dict[str, Any]:
        """What a table of several fits shows of this one's mean."""
        found = self.mean_survival(
            average=True, horizon=horizon, level=level, seed=self._scheme.seed
        )
        return found.loc[0, SUMMARY].to_dict()

    def _document(self) -> Stored:
        """With what `mean_survival` and Rubin's rules need."""
        each = self._each_reported
        return super()._document() | {
            "kind": "fit_binned",
            "method": self.method,
            "horizon": self._horizon,
            "censoring_note": self._censoring_note,
            "floor": store_arrays(self._floor),
            "imputations": None if each is None else [store_array(part) for part in each],
        }

    def _own_groups(self) -> pd.DataFrame:
        return self._tables.labels[self._structure.variables].drop_duplicates()

    def _with_tables(self, columns: list[Hashable], **changes: Any) -> "BinnedModel":
        tables = tuple(dict.fromkeys([*self._recipe.tables, *columns]))
        return BinnedModel(self._recipe._replace(tables=tables, **changes))

    @functools.cached_property
    @in_float64
    def _cov(self) -> Floats:
        if self._imputed is None:
            return self._fitted.covariance(robust=False)
        return Pooled.of(*self._imputed[:2]).cov

    @functools.cached_property
    @in_float64
    def _each_reported(self) -> tuple[Floats, Floats] | None:  # type: ignore[override]
        if self._imputed is None:
            return None
        found = _each_with_jacobian(self._settled.scalings, self._imputed.params)
        values, jacobians = map(np.asarray, found)
        return values, jacobians @ self._imputed.covariances @ jacobians.transpose(0, 2, 1)

    def _heading(self) -> list[str]:
        recipe, bins = self._recipe, self._tables.bins
        how = f"  {len(bins.table)} bins; method {self.method}"
        if self.method in ("impute", "integrate"):
            how += f", {recipe.spread.name} censoring"
        how += f", {recipe.imputations} imputations" * (self.method == "impute")
        how += f"; entry at {bins.entry[0]:g}" * bool(bins.entry.all() and not np.ptp(bins.entry))
        return [*super()._heading(), how]


_each_with_jacobian: Callable[..., Any] = compiled()(jax.vmap(with_jacobian, (None, 0)))


def _estimate(
    tables: LifeTables, scheme: Scheme, search: FitOptions
) -> tuple[MaximumFit, Imputed | None]:
    fitted = fit_tables(tables, scheme, search)
    if scheme.method != "impute":
        return fitted, None
    imputed = impute(fitted, scheme)
    params, loglik = imputed.params.mean(axis=0), float(imputed.logliks.mean())
    return fitted._replace(params=params, loglik=loglik), imputed
