"""From arrays to estimates and their covariance, in one compiled call."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsurv.batched.maximum import Maximum, maximum
from jaxsurv.batched.problem import Kinds, Problem, Recipe, Records
from jaxsurv.binned.imputation import Pooled
from jaxsurv.binned.table_likelihood import ADDED
from jaxsurv.likelihoods.binned import likelihood as binned
from jaxsurv.likelihoods.binned.fixed_nodes import FixedMesh
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.numerics.arrays import Array
from jaxsurv.numerics.kernels import compiled, in_turn
from jaxsurv.numerics.linalg import eigh
from jaxsurv.numerics.maximise.newton import Status
from jaxsurv.parametric.parameterisation import report


class Reported(NamedTuple):
    """In the reported parameters."""

    params: Array
    cov: Array
    df: Array  # of each one's t distribution
    loglik: Array
    status: Array


def _reported(problem: Problem, found: Maximum) -> Reported:
    """On the data's own scales, once the hazards there are checked."""
    params, ((values,), (vectors,)) = found.solution.params, eigh(-found.solution.hessian[None])
    status = problem.verdict(params, found.solution.status)
    # On the floor the information may be indefinite, and `fit` then has another estimate of it.
    status = jnp.where((status == Status.CONVERGED) & ~(values[0] > 0), Status.FLAGGED, status)
    root = jax.jacfwd(report, 1)(problem.scalings, params) @ (vectors / jnp.sqrt(values)[None])
    df = jnp.full(len(params), jnp.inf)
    return Reported(
        report(problem.scalings, params), root @ root.T, df, found.solution.value, status
    )


@compiled(0, 1)
def fit_records(
    kinds: Kinds, singly: bool, recipes: tuple[Recipe, ...], records: Records, valid: Array
) -> tuple[Reported, Maximum]:
    """For one row of each subject. Under `vmap`, the data sets may be taken `singly`."""

    def fit(
        recipes: tuple[Recipe, ...], records: Records, valid: Array
    ) -> tuple[Reported, Maximum]:
        problem = Problem(kinds, recipes, records)
        valid &= problem.has_events
        found = maximum(problem, problem.objective, jnp.where(valid, problem.start, jnp.nan))
        return only_if_converged(_reported(problem, found), valid), found

    return in_turn(fit, singly)(recipes, records, valid)


@compiled(0, 1)
def fit_bins(
    method: str, truncated: bool, recipe: Recipe, bins: binned.Bins, keys: Array, valid: Array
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
    records = Records(seen, weights, (jnp.zeros((0, len(weights))),))
    problem = Problem(Kinds(True, truncated), (recipe,), records)
    valid &= problem.has_events
    if method not in ADDED:
        found = _reported(problem, maximum(problem, problem.objective, problem.start))
        return only_if_converged(found, valid)

    # Counts that are not valid might keep the imputation drawing for ever.
    bins = bins._replace(censored=jnp.where(valid, bins.censored, 0))
    mesh = FixedMesh.of(bins, problem.hazards.laws[0].baseline.breaks())
    rows, nodes = problem.intervals(), mesh.nodes(method)

    def fit(start: Array, own: binned.Nodes) -> tuple[Array, Reported]:
        evaluate = problem.of_block(binned.DerivativesWith(ADDED[method]), (rows, own))
        best = maximum(problem, lambda _: evaluate, start)
        return best.solution.params, _reported(problem, best)

    if method != "impute":
        return only_if_converged(fit(problem.start, nodes)[1], valid)
    # Each imputation starts where the last ended.
    _, each = jax.lax.scan(
        lambda start, key: fit(start, nodes._replace(weights=mesh.imputed(key))),
        problem.start,
        keys,
    )
    pooled = Pooled.of(each.params, each.cov)
    found = Reported(pooled.estimate, pooled.cov, pooled.df, each.loglik.mean(), each.status.max())
    return only_if_converged(found, valid)


def only_if_converged(found: Reported, valid: Array) -> Reported:
    """With NaN for every number, unless the input is `valid` and there is an estimate."""
    status = jnp.where(valid, found.status, int(Status.INVALID))
    numbers = (jnp.where(status == Status.CONVERGED, part, jnp.nan) for part in found[:-1])
    return Reported._make([*numbers, status])
