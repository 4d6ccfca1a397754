"""Predictions of an illness-death model, with delta-method intervals."""

import functools
import numbers

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxsurv.data.table import as_times, choose
from jaxsurv.errors import DataError
from jaxsurv.estimators.results import critical_value, delta_se
from jaxsurv.likelihoods.hazards import TRANSITIONS, Hazard, Hazards
from jaxsurv.likelihoods.occupancy import DURATIONS, ESTIMANDS, estimands
from jaxsurv.numerics.arrays import Array, Floats

_STATES = ("event_free", "ill", "dead")
_RATES = ("hazard", "cumulative_hazard")


def predict(
    hazards: Hazards,
    params: Floats,
    cov: Floats,
    designs: tuple[Floats, ...],
    what: str,
    times: object,
    start: float,
    level: float,
) -> pd.DataFrame:
    """A tidy frame with a `row` for each column of `designs`."""
    choose(what, (*ESTIMANDS, "states", *_RATES), "prediction")
    if not isinstance(start, numbers.Real) or not 0 <= start < np.inf:
        raise DataError(f"start must be a time of 0 or more; got {start!r}.")
    if start and what == "hazard":
        raise DataError("A hazard does not depend on start; leave it out.")
    z, rows = critical_value(level), designs[0].shape[1]
    at = as_times(times, start, strict=what in _RATES)
    names: tuple[str, ...]
    if what in _RATES:
        label, names = "transition", TRANSITIONS
        logs, gradient = map(
            np.asarray,
            _log_rates(
                what, params, hazards, designs, np.log(at), np.log(start) if start else None
            ),
        )
        estimate, spread = np.exp(logs), delta_se(gradient, cov)
        with np.errstate(over="ignore"):
            se, lower, upper = estimate * spread, *np.exp([logs - z * spread, logs + z * spread])
    else:
        label, names = "state", _STATES if what == "states" else (what,)
        batch = np.broadcast_to(params, (rows, len(params)))
        estimate, gradient = estimands(hazards, batch, designs, names, start, at, gradient=True)
        se = delta_se(gradient, cov)
        lower, upper = _logit_interval(estimate, z * se, at - start if what in DURATIONS else 1.0)

    index = pd.MultiIndex.from_product([range(rows), names, at], names=["row", label, "time"])
    columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    frame = pd.DataFrame(
        {key: value.ravel() for key, value in columns.items()}, index
    ).reset_index()
    return frame if len(names) > 1 else frame.drop(columns=label)


def _logit_interval(
    estimate: Floats, margin: Floats, most: Floats | float
) -> tuple[Floats, Floats]:
    """An interval inside (0, most). An estimate on that boundary, to rounding, is its own."""
    inside = (estimate > 0) & (estimate < most)
    with np.errstate(all="ignore"):
        odds = estimate / (most - estimate)
        factor = np.exp(margin * most / (estimate * (most - estimate)))
        lower, upper = most / (1 + factor / odds), most / (1 + 1 / (odds * factor))
    return np.where(inside, lower, estimate), np.where(inside, upper, estimate)


@functools.partial(jax.jit, static_argnums=0)
def _log_rates(
    what: str,
    params: Array,
    hazards: Hazards,
    designs: tuple[Array, ...],
    log_times: Array,
    log_start: Array | None,
) -> tuple[Array, Array]:
    """Log hazards or log cumulative hazards [rows, transitions, times], and their gradients."""

    def log_rate(hazard: Hazard) -> Array:
        if what == "hazard":
            return hazard.log_hazard(log_times)
        total = hazard.log_cumulative(log_times)
        if log_start is None:
            return total
        return total + jnp.log(-jnp.expm1(hazard.log_cumulative(log_start[None]) - total))

    def logs(params: Array, designs: tuple[Array, ...]) -> Array:
        return jnp.stack([log_rate(hazard) for hazard in hazards.at(params, designs)])

    return jax.vmap(lambda row: (logs(params, row), jax.jacfwd(logs)(params, row)), 1)(designs)
