"""The prior of a Bayesian fit: weak on the scaled parameters, unless a user replaces some of it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution

from jaxsurv.arguments import choose
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Array, Floats
from jaxsurv.parametric.parameterisation import ModelStructure, Scaling, report, with_jacobian

# Distances from the edge of a prior's support at which to try a start, in standard errors.
_DISTANCES = np.geomspace(1e-12, 1e12, 2000)
_MOVES, _BISECTIONS = 20, 80


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Prior:
    """Independent normals of one `spread` about `centre`, with some marginals replaced.

    A user's priors are on reported parameters. Those and the scaled directions that leave them
    alone make new coordinates, in which the density is a product; hence the Jacobian.
    """

    centre: Array
    scalings: tuple[Scaling, ...]
    others: Array  # [directions, params]
    spread: float = dataclasses.field(metadata={"static": True})
    given: tuple[Any, ...] = dataclasses.field(metadata={"static": True})
    places: tuple[int, ...] = dataclasses.field(metadata={"static": True})  # of the given

    @classmethod
    def of(
        cls,
        structure: ModelStructure,
        centre: Floats,
        spread: float,
        given: Mapping[str, Any],
        near: Floats,
    ) -> "Prior":
        """With the other directions as they are at `near`."""
        if not given:
            return cls(centre, (), None, spread, (), ())
        places = [structure.names.index(name) for name in given]
        if any(structure.terms[k].role == "baseline" for k in places):
            structure = structure.settled(near)
        jacobian = np.asarray(with_jacobian(structure.scalings, near)[1])[places]
        others = np.linalg.svd(jacobian)[2][len(places) :]
        return cls(centre, structure.scalings, others, spread, (*given.values(),), (*places,))

    def chosen(self, params: Array) -> Array:
        """The reported parameters that have a prior of their own."""
        return report(self.scalings, params)[np.array(self.places)]

    def log_density(self, params: Array) -> Array:
        """Up to a constant."""
        standard = (params - self.centre) / self.spread
        if not self.given:
            return -(standard**2).sum() / 2
        jacobian = jnp.concatenate([jax.jacrev(self.chosen)(params), self.others])
        total = jnp.linalg.slogdet(jacobian)[1] - ((self.others @ standard) ** 2).sum() / 2
        return total + sum(map(_log_density, self.given, self.chosen(params)))

    def within_support(self, params: Floats, root: Floats) -> Floats:
        """`params`, moved into any prior that rules them out, where the likelihood minds least.

        `root` is a root of their covariance.
        """
        for _ in range(_MOVES * bool(self.given)):
            values, jacobian = (
                np.asarray(x)[list(self.places)] for x in with_jacobian(self.scalings, params)
            )
            whitened = np.dot(jacobian, root)
            errors = np.linalg.norm(whitened, axis=1)
            if not (gap := [*map(_allowed, self.given, values, errors)] - values).any():
                break
            params = params + np.dot(root, np.linalg.pinv(whitened) @ gap)
        return params


def _log_density(prior: Any, value: Array) -> Array:
    inside = prior.support(value)
    safe = jnp.where(inside, value, prior.support.feasible_like(value))
    return jnp.where(inside, prior.log_prob(safe), -jnp.inf)


def _allowed(prior: Any, estimate: float, error: float) -> float:
    """The estimate, or if the prior rules it out, a likely value under both the prior and it."""
    if prior.support(estimate):
        return estimate
    outside, edge = estimate, float(prior.support.feasible_like(np.float64(estimate)))
    inward = np.sign(edge - estimate)
    for _ in range(_BISECTIONS):
        middle = (outside + edge) / 2
        outside, edge = (outside, middle) if prior.support(middle) else (middle, edge)
    tried = edge + inward * error * _DISTANCES
    likelihood = -(((tried - estimate) / error) ** 2) / 2
    # The mode of the log distance, unlike that of the distance, is never on the edge.
    density = np.asarray(_log_density(prior, tried)) + likelihood + np.log(_DISTANCES)
    return tried[np.where(np.isfinite(density), density, -np.inf).argmax()]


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
