"""Between JAX's automatic derivatives and ours, in both directions."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxsurv.numerics.arrays import Array
from jaxsurv.numerics.maximise.newton import Evaluation
from jaxsurv.numerics.objective import Derivatives, Rowwise


def by_autodiff(pointwise: Callable[[Array, Any, Any], Array]) -> Derivatives:
    """What an `Objective` needs, for any `pointwise(params, common, block)` log-likelihoods."""

    def derivatives(
        params: Array, weights: Array, common: Any, block: Any
    ) -> tuple[Evaluation, Rowwise]:
        def terms(params: Array) -> Array:
            return pointwise(params, common, block)

        values, scores = terms(params), jax.jacfwd(terms)(params).T
        hessian = jax.hessian(lambda params: terms(params) @ weights)(params)
        total = Evaluation(values @ weights, scores @ weights, hessian, jnp.zeros(()))
        return total, Rowwise(values, scores)

    return derivatives


def with_derivatives(
    evaluate: Callable[[Array, Any], Sequence[Array]],
) -> Callable[[Array, Any], Array]:
    """The scalar function whose value, gradient and Hessian are `evaluate(params, data)`.

    `jax.grad` and `jax.hessian` of it use those; higher derivatives differentiate the Hessian.
    Under `jit`, whatever a caller does not need is not computed. The `data` count as constant.
    """

    @jax.custom_jvp
    def first_order(params: Array, data: Any) -> tuple[Array, Array]:
        value, gradient, _ = evaluate(params, data)
        return value, gradient

    @first_order.defjvp
    def _(primals: tuple[Array, Any], tangents: tuple[Array, Any]) -> tuple[tuple, tuple]:
        value, gradient, hessian = evaluate(*primals)
        return (value, gradient), (gradient @ tangents[0], hessian @ tangents[0])

    @jax.custom_jvp
    def function(params: Array, data: Any) -> Array:
        return evaluate(params, data)[0]

    @function.defjvp
    def _(primals: tuple[Array, Any], tangents: tuple[Array, Any]) -> tuple[Array, Array]:
        value, gradient = first_order(*primals)
        return value, gradient @ tangents[0]

    return function
