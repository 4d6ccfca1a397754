"""The prior of a Bayesian fit: weak on the scaled parameters, unless a user replaces some of it."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution

from jaxsurv.arguments import choose
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Array, Floats
from jaxsurv.parametric.parameterisation import ModelStructure, report


class Prior:
    """Independent normals of one `spread` about `centre`, with some marginals replaced.

    A user's priors are on reported parameters. Those and the scaled directions that leave them
    alone make new coordinates, in which the density is a product; hence the Jacobian.
    """

    def __init__(
        self,
        structure: ModelStructure,
        centre: Floats,
        spread: float,
        given: Mapping[str, Any],
        near: Floats,
    ) -> None:
        self.centre, self.spread, self.given = centre, spread, list(given.values())
        if not given:
            return
        places = np.array([structure.names.index(name) for name in given])
        if any(structure.terms[k].role == "baseline" for k in places):
            structure = structure.settled(near)
        reported = functools.partial(report, structure.scalings)
        self.chosen = lambda params: reported(params)[places]
        self.others = np.linalg.svd(jax.jacrev(self.chosen)(near))[2][len(places) :]

    def log_density(self, params: Array) -> Array:
        """Up to a constant."""
        standard = (params - self.centre) / self.spread
        if not self.given:
            return -(standard**2).sum() / 2
        jacobian = jnp.concatenate([jax.jacrev(self.chosen)(params), self.others])
        total = jnp.linalg.slogdet(jacobian)[1] - ((self.others @ standard) ** 2).sum() / 2
        for prior, value in zip(self.given, self.chosen(params), strict=True):
            inside = prior.support(value)
            safe = jnp.where(inside, value, prior.support.feasible_like(value))
            total += jnp.where(inside, prior.log_prob(safe), -jnp.inf)
        return total

    def within_support(self, params: Floats) -> Floats:
        """`params`, moved to the median of any prior that rules them out."""
        for _ in range(20 * bool(self.given)):
            values = np.asarray(self.chosen(params))
            outside = [not p.support(x) for p, x in zip(self.given, values, strict=True)]
            if not any(outside):
                break
            medians = [np.median(p.sample(jax.random.key(0), (101,))) for p in self.given]
            gap = np.where(outside, medians - values, 0)
            params = params + np.linalg.pinv(jax.jacrev(self.chosen)(params)) @ gap
        return params


def read_priors(priors: Any, names: tuple[str, ...]) -> Mapping[str, Any]:
    """Check a user's dict of NumPyro distributions by term."""
    if priors is not None and not isinstance(priors, Mapping):
        raise DataError('priors must be a dict by term, such as {"age": dist.Normal(0, 0.1)}.')
    for name, prior in (priors or {}).items():
        choose(name, names, "term in priors")
        if not isinstance(prior, Distribution) or prior.shape() or prior.support.is_discrete:
            raise DataError(
                f"The prior of {name!r} must be a NumPyro distribution of one continuous number, "
                f"such as dist.Normal(0, 1); got {prior!r}."
            )
    return priors or {}
