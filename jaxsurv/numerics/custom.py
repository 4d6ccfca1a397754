"""Hand JAX a function's known gradient and Hessian."""

from collections.abc import Callable, Sequence

import jax

from jaxsurv.numerics.arrays import Array


def with_derivatives(evaluate: Callable[[Array], Sequence[Array]]) -> Callable[[Array], Array]:
    """The scalar function whose value, gradient and Hessian are `evaluate(params)`.

    `jax.grad` and `jax.hessian` of it use those; higher derivatives differentiate the Hessian.
    Under `jit`, whatever a caller does not need is not computed.
    """

    @jax.custom_jvp
    def first_order(params: Array) -> tuple[Array, Array]:
        value, gradient, _ = evaluate(params)
        return value, gradient

    @first_order.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
        value, gradient, hessian = evaluate(*primals)
        return (value, gradient), (gradient @ tangents[0], hessian @ tangents[0])

    @jax.custom_jvp
    def function(params: Array) -> Array:
        return evaluate(params)[0]

    @function.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value, gradient = first_order(*primals)
        return value, gradient @ tangents[0]

    return function
