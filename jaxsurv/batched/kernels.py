"""From arrays to estimates and their covariance, in one compiled call."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.binned.imputation import Pooled
from jaxsurv.binned.table_likelihood import ADDED
from jaxsurv.families.custom import CustomBaseline
from jaxsurv.families.hazards import Hazards
from jaxsurv.families.nominal import Nominal
from jaxsurv.likelihoods import censored
from jaxsurv.likelihoods.binned import likelihood as binned
from jaxsurv.likelihoods.binned.fixed_nodes import FixedMesh
from jaxsurv.likelihoods.censored import Intervals, Rows, window
from jaxsurv.numerics.arrays import Array
from jaxsurv.numerics.kernels import compiled
from jaxsurv.numerics.maximise.compiled_newton import Maximum, maximise
from jaxsurv.numerics.maximise.newton import FINAL_ERROR, Status
from jaxsurv.numerics.objective import Derivatives
from jaxsurv.parametric.parameterisation import Scaling


class Reported(NamedTuple):
    """In the reported parameters."""

    params: Array
    cov: Array
    df: Array  # of each one's t distribution
    loglik: Array
    status: Array


class Kinds(NamedTuple):
    """What the outcome allows for; the rest is left out of the kernel."""

    intervals: bool
    truncation: bool


class _Scaled:
    """A model on some records, with their times and covariates brought near 1."""

    def __init__(self, nominal: Nominal, seen: Intervals, weights: Array, x: Array) -> None:
        law, used = nominal.law, weights > 0
        # A row that is out of use may hold anything.
        seen = Intervals(*map(jnp.where, [used] * 5, seen, (0.0, 1.0, jnp.inf, jnp.inf, 0)))
        x, event = jnp.where(used[None], x, 0), jnp.isfinite(seen.right)
        leaves = jnp.where(event, (seen.left + seen.right) / 2, seen.left)
        self.events = weights @ event
        typical = (weights * event) @ leaves / self.events

        def absorbs(effect: str) -> bool:
            return not isinstance(law.baseline, CustomBaseline) and law.baseline.absorbs(effect)

        self.rescales = absorbs("aft")
        self.unit = typical if self.rescales else jnp.ones(())
        self.seen = Intervals._make([*(times / self.unit for times in seen[:4]), seen.cause])
        self.typical, self.weights = typical / self.unit, weights
        self.span = tuple(
            jnp.log(x / self.unit)
            for x in (leaves.min(where=event, initial=np.inf), leaves.max(where=used, initial=0))
        )
        self.nominal = nominal.over(*self.span)
        self.hazards = Hazards((self.nominal.law,))

        mean = x @ weights / weights.sum()
        spread = jnp.sqrt((x - mean[:, None]) ** 2 @ weights / weights.sum())
        spread = jnp.ones(len(x)) if law.effect == "own" else jnp.where(spread > 0, spread, 1)
        centred = absorbs(law.effect)
        centre = mean if centred else 0 * mean
        self.design = (x - centre[:, None]) / spread[:, None]
        self.scaling = Scaling(law, (centre,), (jnp.diag(1 / spread),), (), (), centred)

        # Start where H at a typical time is that of the best constant hazard.
        baseline, start = law.baseline, nominal.start
        if effect := next(filter(absorbs, ("ph", "aft", "po", "probit")), None):
            crude = jnp.log(typical * self.events / (weights @ (leaves - seen.entry)))
            gap = crude - baseline.log_cumulative_hazard(start, jnp.log(self.typical))
            gap = jnp.where(jnp.isfinite(gap), -gap if effect == "aft" else gap, 0)
            start = baseline.from_reported(baseline.moved(baseline.report(start), effect, gap))
        self.start = jnp.concatenate([start, jnp.zeros(law.sizes[1])])

    def rows(self, kinds: Kinds) -> Rows:
        seen = self.seen
        own = window(seen.left, seen.right, self.typical, jnp)
        if not kinds.intervals:
            own = own._replace(from_zero=None, bounded=None, log_second=None)
        truncation = window(seen.entry, seen.cutoff, self.typical, jnp)
        return Rows((self.design,), (own,), truncation if kinds.truncation else None)

    def fit(self, derivatives: Derivatives, block: object, start: Array) -> tuple[Array, Reported]:
        """The maximum, scaled and as it is reported."""
        maximum = maximise(lambda at: derivatives(at, self.weights, self.hazards, block)[0], start)
        return maximum.params, self._found(maximum)

    def _found(self, maximum: Maximum) -> Reported:
        """On the data's own scales, once the hazard there is checked."""
        params, nominal, (first, last) = maximum.params, self.nominal, self.span
        own = params[: len(nominal.start)]
        rows = self.design.T if len(self.design) else jnp.zeros((1, 0))
        falls = jax.vmap(lambda row: nominal.falls(params, row, first, last))(rows).any()
        falls |= (nominal.floor.shortfall(own) > 0).any()
        error = jax.vmap(lambda row: nominal.error(params, row, jnp.linspace(first, last, 8)))(rows)
        status = jnp.select(
            [maximum.status != Status.CONVERGED, falls, ~(error.max() <= FINAL_ERROR)],
            [maximum.status, int(Status.INFEASIBLE), int(Status.INACCURATE)],
            maximum.status,
        )
        jacobian = jax.jacfwd(self._report)(params)
        densities = self.weights @ (self.seen.left == self.seen.right)
        return Reported(
            self._report(params),
            jacobian @ maximum.cov @ jacobian.T,
            jnp.full(len(params), jnp.inf),
            maximum.value - densities * jnp.log(self.unit),
            status,
        )

    def _report(self, params: Array) -> Array:
        reported, size = self.scaling.report(params), len(self.nominal.start)
        if not self.rescales:
            return reported
        own = self.nominal.law.baseline.moved(reported[:size], "aft", jnp.log(self.unit))
        return jnp.concatenate([own, reported[size:]])


@compiled(0)
def fit_records(
    kinds: Kinds, nominal: Nominal, seen: Intervals, weights: Array, x: Array, valid: Array
) -> Reported:
    """For one row of each subject, with the covariates `x` [terms, rows]."""
    model = _Scaled(nominal, seen, weights, x)
    _, found = model.fit(censored.derivatives, model.rows(kinds), model.start)
    return _only_if_converged(found, valid & (model.events > 0))


@compiled(0, 1)
def fit_bins(
    method: str, truncated: bool, nominal: Nominal, bins: binned.Bins, keys: Array, valid: Array
) -> Reported:
    """For one life table, with a key for each imputation."""
    finite = jnp.isfinite(bins.stop)
    middle = jnp.where(finite, (bins.start + bins.stop) / 2, bins.start)
    dying = bins.start, bins.stop
    if method == "all-midpoints":
        dying = middle, jnp.where(finite, middle, jnp.inf)
    leaving = bins.start if method in ADDED else middle
    left, right = jnp.append(dying[0], leaving), jnp.append(dying[1], leaving + jnp.inf)
    seen = Intervals(jnp.tile(bins.entry, 2), left, right, left + jnp.inf, jnp.tile(bins.table, 2))
    weights = jnp.append(bins.events, bins.censored)
    model = _Scaled(nominal, seen, weights, jnp.zeros((0, len(weights))))
    rows, valid = model.rows(Kinds(True, truncated)), valid & (model.events > 0)

    if method not in ADDED:
        return _only_if_converged(model.fit(censored.derivatives, rows, model.start)[1], valid)
    # Counts that are not valid might keep the imputation drawing for ever.
    scaled = bins._replace(
        start=bins.start / model.unit,
        stop=bins.stop / model.unit,
        censored=jnp.where(valid, bins.censored, 0),
    )
    mesh = FixedMesh.of(scaled, nominal.law.baseline.breaks())
    nodes, derivatives = mesh.nodes(method), binned.DerivativesWith(ADDED[method])
    if method != "impute":
        return _only_if_converged(model.fit(derivatives, (rows, nodes), model.start)[1], valid)

    def imputation(start: Array, key: Array) -> tuple[Array, Reported]:
        """Each starts where the last ended."""
        return model.fit(derivatives, (rows, nodes._replace(weights=mesh.imputed(key))), start)

    each = jax.lax.scan(imputation, model.start, keys)[1]
    pooled = Pooled.of(each.params, each.cov)
    found = Reported(pooled.estimate, pooled.cov, pooled.df, each.loglik.mean(), each.status.max())
    return _only_if_converged(found, valid)


def _only_if_converged(found: Reported, valid: Array) -> Reported:
    status = jnp.where(valid, found.status, int(Status.INVALID))
    numbers = (jnp.where(status == Status.CONVERGED, part, jnp.nan) for part in found[:-1])
    return Reported._make([*numbers, status])
