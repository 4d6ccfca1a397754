"""How the well-scaled parameters of the kernels relate to those that users read."""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.likelihoods.hazards import Law
from jaxsurv.numerics.arrays import Array, Floats


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Scaling:
    """For one hazard. Of each formula, the kernels see whitener @ (terms - centre)."""

    law: Law
    centres: tuple[Array, ...]
    whiteners: tuple[Array, ...]
    # For each formula for shapes, the places of those among the baseline's parameters.
    shapes: tuple[tuple[int, ...], ...] = dataclasses.field(metadata={"static": True})
    # The places among the main terms of those whose effect varies with time.
    varying: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    # Whether the baseline is reported for covariates at zero, or else at their centres.
    at_zero: bool = dataclasses.field(default=False, metadata={"static": True})

    def design(self, matrices: Sequence[Floats]) -> Floats:
        """The covariates [terms, rows] of all its formulas, as the kernels see them."""
        parts = zip(matrices, self.centres, self.whiteners, strict=True)
        return np.concatenate([whitener @ (x - centre[:, None]) for x, centre, whitener in parts])

    def report(self, params: Array) -> Array:
        """The baseline, the coefficients per unit of each covariate, and those for shapes."""
        law, baseline = self.law, self.law.baseline
        own, main, *rest = law.split(params)
        reported, for_shapes = baseline.report(own), []
        coefficients = main @ self.whiteners[0] if len(main) else main
        predictor = -self.centres[0] @ coefficients if len(main) else 0.0
        for k, scaled in enumerate(rest):
            # [baseline parameters, terms]
            slopes = jax.jacfwd(baseline.report)(own) @ law.directions[k] @ scaled
            slopes = slopes @ self.whiteners[k + 1]
            for_shapes.append(slopes[np.array(self.shapes[k])].ravel())
            if self.varying:
                coefficients = coefficients.at[np.array(self.varying)].add(slopes[0])
            if self.at_zero:
                reported -= slopes @ self.centres[k + 1]
        if self.at_zero and len(main):
            reported = baseline.moved(reported, law.effect, predictor)
        return jnp.concatenate([reported, coefficients, *for_shapes])

    def settled(self, params: Floats) -> "Scaling":
        """The same, with the baseline at zero if that is a member of the family near `params`."""
        law, moved = self.law, dataclasses.replace(self, at_zero=True)
        if not law.sizes[1] or law.effect == law.baseline.additive:
            return moved
        if law.directions or not law.baseline.absorbs(law.effect):
            return self
        values, jacobian = map(np.asarray, with_jacobian((moved,), params))
        representable = np.isfinite(values).all() and (np.abs(jacobian) < 1e100).all()
        return moved if representable else self


def report(scalings: Sequence[Scaling], params: Array) -> Array:
    """The reported parameters of all the hazards."""
    ends = np.cumsum([sum(scaling.law.sizes) for scaling in scalings])
    parts = zip(scalings, jnp.split(params, ends[:-1]), strict=True)
    return jnp.concatenate([scaling.report(own) for scaling, own in parts])


@jax.jit
def with_jacobian(scalings: Sequence[Scaling], params: Array) -> tuple[Array, Array]:
    """The reported parameters, and their derivatives by the scaled ones."""
    return report(scalings, params), jax.jacfwd(report, 1)(scalings, params)
