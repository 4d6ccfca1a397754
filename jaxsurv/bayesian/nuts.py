"""Bayesian fits, by NumPyro's No-U-Turn sampler."""

import functools
import importlib.util
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxsurv.arguments import is_number, whole_number
from jaxsurv.bayesian.chains import Settings, run_chains
from jaxsurv.bayesian.posterior import Posterior
from jaxsurv.data.cohort import Sampling, read_cohort
from jaxsurv.data.frames import as_frame
from jaxsurv.data.outcomes import Outcome
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.families.spline import SLOPE_FLOOR
from jaxsurv.numerics.arrays import Array, Floats, in_float64
from jaxsurv.numerics.penalty import penalty_at
from jaxsurv.numerics.solve import climb
from jaxsurv.parametric.cohort_likelihood import MANY_PARAMETERS, CohortLikelihood, FitPlan
from jaxsurv.parametric.likelihood import TraceableLikelihood
from jaxsurv.parametric.maximum_likelihood import chosen_precision
from jaxsurv.parametric.specification import Families, Formulas, ModelSpec, Shared
from jaxsurv.remarks import warn
from jaxsurv.results.progress import progress_bar

_SPREAD = 5.0
_CHECKED_DRAWS = 40
_DEEPEST = 20  # a million steps for one draw


class _Target(NamedTuple):
    """The posterior of z, where the scaled parameters are mode + root z."""

    likelihood: TraceableLikelihood
    prior: Any
    precision: Floats | None  # of a Smooth hazard's penalty
    mode: Floats
    root: Floats

    def potential(self, z: Array) -> Array:
        """Minus its log density."""
        params = self.mode + jnp.dot(z, self.root.T)
        rough = penalty_at(params, self.precision)
        return rough - self.likelihood.loglik(params) - self.prior.log_density(params)


@in_float64
def bayes(
    data: pd.DataFrame,
    outcome: Outcome,
    family: Families,
    formula: Formulas = "1",
    effect: str | Mapping[Any, str] | None = None,
    *,
    shape: Formulas | None = None,
    time_varying: Formulas | None = None,
    clock: str = "origin",
    shared: Shared = None,
    weights: str | None = None,
    missing: str = "error",
    priors: Mapping[str, Any] | None = None,
    draws: int = 1000,
    warmup: int = 500,
    chains: int = 4,
    target_accept: float = 0.9,
    max_tree_depth: int = 10,
    seed: int = 0,
    progress: bool | None = None,
) -> Posterior:
    """Sample the posterior of any model that `fit` takes.

    By default each scaled parameter is normal with standard deviation 5: a coefficient per standard
    deviation of its covariate about 0, and the baseline about a crude Weibull fit. A custom hazard
    with over 50 parameters has standard deviation 1 about its given values. The penalty of a
    `Smooth` hazard is a further prior, with the smoothing that `fit` chooses.

    Args:
        priors: NumPyro distributions for any terms of the summary, in their own units, such as
            `{"age": dist.Normal(0, 0.05)}`.
        draws: kept from each chain, after `warmup` others.
        chains: how many; R-hat compares them.
        target_accept: raise it towards 1 if there are divergences.
        max_tree_depth: a draw takes fewer than 2 to this power steps; a warning counts those that
            reach it.
        progress: whether to show a bar; by default, in a terminal or notebook.
        seed: for the sampler. The other arguments are those of `fit`.
    """
    if importlib.util.find_spec("numpyro") is None:
        raise ImportError("bayes needs NumPyro; install it with: pip install 'jaxsurv[bayes]'")
    from jaxsurv.bayesian.priors import Prior, read_priors

    draws, warmup = whole_number(draws, "draws", 10), whole_number(warmup, "warmup", 10)
    chains = whole_number(chains, "chains", 1)
    if (depth := whole_number(max_tree_depth, "max_tree_depth", 1)) > _DEEPEST:
        raise DataError(f"max_tree_depth must be at most {_DEEPEST}; got {depth}.")
    if not (is_number(target_accept) and 0 < target_accept < 1):
        raise DataError(f"target_accept must lie between 0 and 1; got {target_accept!r}.")
    rng = np.random.default_rng(whole_number(seed, "seed"))
    request = ModelSpec(family, formula, effect, shape, time_varying, clock, shared)
    cohort = read_cohort(data, outcome, request.formulas(), Sampling(weights), missing)
    plan = FitPlan.of(cohort, request)
    many = any(spec.family.size > MANY_PARAMETERS for spec in plan.specs)
    problem, notes = CohortLikelihood.at_face_value(plan, keep_values=many)
    given = read_priors(priors, problem.structure.names)

    # The chains move in coordinates in which the posterior is roughly a standard normal.
    centre, spread = problem.task.start, 1.0 if many else _SPREAD
    penalty = None if many else chosen_precision(problem, request)
    if many and problem.penalties:
        raise DataError("A Smooth hazard cannot go with a network; use a Spline.")
    mode, root = (centre, np.array(0.1)) if many else _laplace(problem, spread, penalty)
    prior = Prior.of(problem.structure, centre, spread, given, mode)
    mode = prior.within_support(mode, root)
    problem = problem.accurate_at(mode)
    fixed = TraceableLikelihood(problem, mode, least=SLOPE_FLOOR * (1 - 1e-6))
    target = jax.device_put(_Target(fixed, prior, penalty, mode, root))

    # A new function, so that its kernels are let go of with this call's priors.
    potential = jax.jit(lambda target, z: target.potential(z))
    starts = _starts(functools.partial(potential, target), rng, chains, len(mode))
    key = jax.random.key(rng.integers(2**31))
    settings = Settings(warmup, draws, target_accept, depth)
    with progress_bar(progress) as stage:
        advance = stage("Sampling", chains * (warmup + draws))
        z, diverged, cut_short = run_chains(potential, target, key, starts, settings, advance)
    samples = mode + np.dot(z, root.T)

    flat = samples.reshape(-1, len(mode))
    some = flat[np.linspace(0, len(flat) - 1, _CHECKED_DRAWS).astype(int)]
    problem.refuse_falling(some)
    if not (error := np.max([target.likelihood.error(each) for each in some])) < 1e-3:
        raise ConvergenceError(
            f"The posterior is so wide that the likelihood's integrals are off by {error:.1g} in "
            "part of it. Use tighter priors, or a simpler model."
        )
    if cut_short.any():
        notes.append(
            f"{cut_short.sum()} of {cut_short.size} draws reached the greatest tree depth, "
            f"{depth}, so the chains explore slowly. Raise max_tree_depth or warmup, or use "
            "tighter priors or a simpler model."
        )
    posterior = Posterior(problem, as_frame(data), samples, int(diverged.sum()), notes)
    warn([*notes, *posterior._complaints()])
    return posterior


def _laplace(
    problem: CohortLikelihood, spread: float, penalty: Floats | None
) -> tuple[Floats, Floats]:
    """The mode under the default prior, and a root of the covariance there."""
    task = problem.task._replace(precision=penalty)
    optimum = climb(task, task.start, ridge=spread**-2)
    if not optimum.status.has_value:
        raise ConvergenceError(f"The posterior's mode was not found: {optimum.status.reason}.")
    values, vectors = np.linalg.eigh(-optimum.at_maximum.hessian[0])
    return optimum.solution.params, vectors / np.sqrt(np.abs(values) + spread**-2)


def _starts(potential: Any, rng: np.random.Generator, chains: int, size: int) -> Floats:
    """Dispersed points at which the posterior density is positive."""
    starts = []
    for scale in np.geomspace(1, 1e-3, 200 * chains):
        if np.isfinite(potential(z := scale * rng.normal(size=size))):
            starts.append(z)
        if len(starts) == chains:
            return np.array(starts)
    raise ConvergenceError("No parameters were found that both the priors and the data allow.")
