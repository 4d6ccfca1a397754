"""`gee_arrays`: regression on pseudo-values as a pure JAX function."""

import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxsurv.arguments import choose
from jaxsurv.batched.columns import Columns
from jaxsurv.batched.fit_arrays import ArrayFit
from jaxsurv.batched.fits import Reported, only_if_converged
from jaxsurv.batched.pseudo_arrays import ArrayValues
from jaxsurv.data.formula import Formula
from jaxsurv.data.frames import as_frame, is_frame
from jaxsurv.data.labels import time_label
from jaxsurv.data.terms.parsing import sum_of
from jaxsurv.errors import DataError
from jaxsurv.estimands.query import DURATIONS
from jaxsurv.numerics.arrays import Array, as_floats, is_tracing, traceable
from jaxsurv.numerics.floor import Floor
from jaxsurv.numerics.kernels import compiled
from jaxsurv.numerics.linalg import inverse
from jaxsurv.numerics.maximise.compiled_newton import maximise
from jaxsurv.numerics.maximise.newton import Evaluation, Search, Status, Stopping
from jaxsurv.numerics.verdicts import announce
from jaxsurv.pseudovalues.estimating_equations import LINKS
from jaxsurv.pseudovalues.gee import gee


@traceable
def gee_arrays(
    values: Any, data: Mapping[str, Any], formula: str, link: str = "identity"
) -> ArrayFit:
    """The estimates of `gee`, computed so that `jit`, `vmap` and `sweep` take it.

    It has the working correlation of independence, and the plain sandwich. The result has `.params`
    and `.se`, which are dicts by term, `.cov` and `.converged`.

    Args:
        values: the result of `pseudo_arrays`, or any array [rows] or [rows, times].
        data: a dict of arrays of numbers.
        formula: of columns, their products, and functions of them. Give a factor as indicators.
        link: "identity" for risk differences, "log" for relative risks, "logit" or "cloglog".

    >>> import jaxsurv as js
    >>> data = {"treated": [0, 0, 0, 0, 1, 1, 1, 1]}
    >>> round(float(js.gee_arrays([0, 0, 0, 1, 0, 1, 1, 1], data, "treated").params["treated"]), 6)
    0.5
    """
    choose(link, LINKS, "link")
    if not isinstance(values, ArrayValues):
        plain = as_floats(values, "values")
        plain = plain[:, None] if plain.ndim == 1 else plain
        times, counts = tuple(range(plain.shape[-1] if plain.ndim else 0)), np.ones(plain.shape[:1])
        values = ArrayValues(plain, None, counts, int(Status.CONVERGED), times, "cif")
    if values.values.ndim != 2 or not values.values.size:
        raise DataError("The values need a row for each subject. For many data sets, use jax.vmap.")
    if values.estimand in DURATIONS and link in ("logit", "cloglog"):
        raise DataError(
            f"The {link} link is for probabilities; use identity or log for mean times."
        )
    terms, order = _terms(data, formula, len(values.weights)), np.argsort(values.times)
    at = [f"[{time_label(values.times[k])}]" * (len(order) > 1) for k in order]
    names = [*(f"Intercept{each}" for each in at), *terms]
    if not is_tracing():
        return ArrayFit.of(names, _by_gee(values, terms, link))
    x = jnp.array(list(terms.values())).reshape(len(terms), len(values.weights))
    found = _solve(link, values.values.T[order], x, values.weights)
    status = jnp.where(found.status == Status.CONVERGED, found.status, Status.FLAGGED)
    announce(status := jnp.where(values.status == Status.CONVERGED, status, values.status))
    return ArrayFit.of(names, only_if_converged(found._replace(status=status), True))


def _terms(data: Mapping[str, Any], text: str, rows: int) -> dict[str, Array]:
    formula = Formula(text).restricted()
    if not formula.variables:
        return {}
    columns = Columns(as_frame(data) if is_frame(data) else data, formula.variables[0])
    if len(columns) != rows:
        raise DataError(f"There are {rows} rows of values but {len(columns)} of data.")
    if factors := [each for each in formula.computed if "C(" in each or "factor(" in each]:
        raise DataError(
            f"The levels of {factors[0]} are not known in arrays; give it as indicators."
        )
    return {
        ":".join(f.expr for f in term.factors): math.prod(
            1.0 * columns[f.expr] for f in term.factors
        )
        for term in formula.parsed
        if str(term) != "1"
    }


def _by_gee(values: ArrayValues, terms: dict[str, Array], link: str) -> Reported:
    if not values.converged:
        raise DataError(
            "These pseudo-values are flagged; call pseudo_arrays on the data set alone."
        )
    columns = terms | {"(weights)": values.weights}
    data = pd.DataFrame({name: np.asarray(column) for name, column in columns.items()})
    response = pd.DataFrame(np.asarray(values.values), columns=list(values.times))
    found = gee(response, data, sum_of(terms), link, weights="(weights)", estimand=values.estimand)
    numbers = found.params.to_numpy(), found.cov.to_numpy(), np.full(len(found.params), np.inf)
    return Reported(*numbers, np.array(np.nan), np.array(int(Status.CONVERGED)))


@compiled(0)
def _solve(name: str, response: Array, x: Array, weights: Array) -> Reported:
    """Under independence the equations are those of least squares, for `response` [times, rows]."""
    link, used, n, times = LINKS[name], weights[None] > 0, weights.sum(), len(response)
    response, x = jnp.where(used, response, 0), jnp.where(used, x, 0)
    centre, means = x @ weights / n, response @ weights / n
    spread = jnp.sqrt((x - centre[:, None]) ** 2 @ weights / n)
    scale = jnp.sqrt(((response - means[:, None]) ** 2 @ weights).mean() / n)
    unit = scale if name == "identity" else 1.0
    # [params, times, rows]. A change of 1 in a parameter is then large but not absurd.
    ones, white = jnp.ones((1, *response.shape)), (x - centre[:, None]) / spread[:, None]
    design = unit * jnp.concatenate([np.eye(times)[..., None] * ones, white[:, None] * ones])

    def parts(params: Array) -> tuple[Array, ...]:
        mean, slope, bend = link.inverse(
            link.link(means)[:, None] + jnp.tensordot(params, design, 1)
        )
        return (response - mean) / scale, slope / scale, bend / scale

    def outer(factors: Array) -> Array:
        return jnp.einsum("itn,jtn->ij", design * (factors * weights[None])[None], design)

    def scores(params: Array) -> Array:
        residual, slope, _ = parts(params)
        return (design * (residual * slope)[None]).sum(axis=1)

    def evaluate(params: Array) -> Evaluation:
        residual, slope, bend = parts(params[0])
        value, hessian = -(residual**2 @ weights).sum() / 2, outer(residual * bend - slope**2)
        return Evaluation(
            value[None], (scores(params[0]) @ weights)[None], hessian[None], jnp.zeros(1)
        )

    floor = Floor.none(len(design))
    begun = Search.begun(0 * design[None, :, 0, 0], floor, 1.0)
    found = maximise(evaluate, begun, floor, Stopping(100))
    back = unit * jnp.diag(jnp.append(jnp.ones(times), 1 / spread))
    back = back.at[:times, times:].set(-unit * (centre / spread)[None])
    params = found.params[0]
    influence = back @ inverse(outer(parts(params)[1] ** 2)) @ scores(params)
    params = back @ params + jnp.append(link.link(means), 0 * centre)
    status = jnp.where(n > len(x) + 1, found.status[0], Status.INVALID)
    cov = influence * weights[None] @ influence.T
    return Reported(params, cov, jnp.full(len(params), jnp.inf), jnp.array(jnp.nan), status)
