"""Draws of one hazard's event times, for a user's family and parameters."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxsurv.data.transitions import key_of
from jaxsurv.errors import DataError
from jaxsurv.estimands.draws import log_event_times
from jaxsurv.families.custom import CustomBaseline
from jaxsurv.families.nominal import Nominal
from jaxsurv.families.protocol import Baseline, Family
from jaxsurv.numerics.arrays import Array, as_floats
from jaxsurv.numerics.kernels import compiled
from jaxsurv.parametric.specification import read_effect
from jaxsurv.simulate.checks import for_each, unless
from jaxsurv.simulate.keys import Key

# In log H, of a custom log hazard's integral.
_TOLERANCE = 1e-6


class Sampler(NamedTuple):
    """One hazard of some subjects."""

    nominal: Nominal
    reported: Array
    design: Array  # [subjects, terms]

    @classmethod
    def of(
        cls,
        family: Family,
        params: Any,
        n: int,
        predictor: Any,
        effect: str | None,
        covariates: Any,
    ) -> "Sampler":
        """Check the arguments of `events`."""
        acts = read_effect(family, effect)
        if acts == "own":
            if predictor is not None or covariates is None:
                raise DataError(
                    f"{family} takes the covariates itself; give those, and no predictor."
                )
            design = as_floats(covariates, "covariates")
            if design.ndim != 2 or len(design) != n:
                raise DataError(f"covariates must have {n} rows and a column for each term.")
        elif covariates is not None or (effect is not None and predictor is None):
            raise DataError(f"Covariates act on {family} through predictor=, such as x @ beta.")
        elif predictor is None:
            design = jnp.zeros((n, 0))
        else:
            design = for_each(predictor, n, "predictor")[:, None]
        nominal = Nominal.of(family, acts, design.shape[1])
        return cls(nominal, _reported(nominal.law.baseline, params, n), design)

    def draw(self, key: Key, entry: Array, cutoff: Array | None) -> tuple[Array, Array, Array]:
        """The times; whether each is a true draw; and whether its integral was accurate."""
        return _draw(key, *self, entry, cutoff)


def by_transition(params: Any) -> Any:
    """A dict for each transition, from the names that a fit reports, as in "01:log_rate"."""
    if not isinstance(params, Mapping | pd.Series):
        return params
    nested: dict[Any, Any] = {}
    flat: dict[str, dict[str, Any]] = {}
    for name, value in params.items():
        if isinstance(name, str) and ":" in name:
            transition, _, own = name.partition(":")
            flat.setdefault(transition, {})[own] = value
        else:
            nested[name] = value
    if twice := flat.keys() & map(key_of, nested):
        raise DataError(f"params gives the transition {min(twice)!r} in two forms; use one.")
    return nested | flat


def checked(family: object, times: Array, sound: Array, accurate: Array) -> Array:
    """The times of a draw from this family, unless they failed."""
    times = unless(
        sound,
        times,
        f"No time can be drawn from {family}. Its parameters must be finite and its hazard never "
        "negative, and an entry must be finite, 0 or more, and before any cutoff.",
    )
    return unless(
        accurate,
        times,
        f"The log hazard of {family} cannot be integrated accurately. Give breaks= at the times "
        "where it jumps or has a corner, or give its cumulative_hazard.",
    )


def _reported(baseline: Baseline, params: Any, n: int) -> Array:
    """[parameters], or [n, parameters] if any differs between subjects."""
    names = baseline.names
    if isinstance(params, Mapping | pd.Series) and set(params.keys()) == set(names):
        values = [as_floats(params[name], f"Parameter {name!r}") for name in names]
        if any(value.ndim for value in values):
            values = [for_each(params[name], n, f"Parameter {name!r}") for name in names]
        return jnp.stack(values, axis=-1)
    if isinstance(baseline, CustomBaseline):
        own = baseline.pytree(baseline.origin)
        tree = jax.tree.map(lambda x: as_floats(x, "params"), own if params is None else params)
        if jax.tree.map(np.shape, tree) == jax.tree.map(np.shape, own):
            return baseline.vector(tree)
    if isinstance(params, Mapping | pd.Series) and set(params.keys()) > set(names):
        other = next(name for name in [*params.keys()] if name not in names)
        raise DataError(
            f"params has {other!r}, which is not of the baseline: {', '.join(names[:10])}. Leave "
            "coefficients out of it and give predictor=, such as x @ beta; or draw from a fitted "
            "model with model.simulate(newdata)."
        )
    raise DataError(f"params must be a dict of {', '.join(names[:10])}; got {params!r:.80}.")


@compiled()
def _draw(
    key: Key, nominal: Nominal, reported: Array, design: Array, entry: Array, cutoff: Array | None
) -> tuple[Array, Array, Array]:
    uniform = jax.random.uniform(key, entry.shape, minval=1e-300)
    axes = 0 if reported.ndim > 1 else None, 0, 0, 0, 0

    def drawn(model: Nominal) -> tuple[Array, Array, Array]:
        arguments = reported, design, uniform, entry, cutoff
        return jax.vmap(lambda *subject: _one(model, *subject), axes)(*arguments)

    if nominal.law.baseline.tolerance:  # a rough pass finds the times to integrate over
        rough = drawn(nominal.over(jnp.array(-10.0), jnp.array(10.0)))[0]
        ends = jnp.nanquantile(jnp.where(jnp.isfinite(rough), rough, jnp.nan), np.array([0.0, 1.0]))
        nominal = nominal.over(*(jnp.nan_to_num(ends) + np.array([-0.5, 0.01])))
    log_times, sound, accurate = drawn(nominal)
    return jnp.maximum(jnp.exp(log_times), entry), sound, accurate


def _one(
    nominal: Nominal, reported: Array, row: Array, u: Array, entry: Array, cutoff: Array | None
) -> tuple[Array, Array, Array]:
    law, zero = nominal.law, jnp.zeros(())
    own = law.baseline.from_reported(reported)
    params = jnp.concatenate([own, jnp.ones(law.sizes[1])])  # the predictor's coefficient is 1
    hazard, log_entry = law.at(params, row), jnp.log(entry)
    sound = jnp.isfinite(jnp.concatenate([own, row, log_entry[None].clip(0)])).all()
    if cutoff is not None:
        before = jnp.where(entry > 0, hazard.cumulative(log_entry), 0)
        u *= jnp.where(
            jnp.isinf(cutoff), 1, -jnp.expm1(before - hazard.cumulative(jnp.log(cutoff)))
        )
        sound &= (entry < cutoff) & (u > 0)
    log_time = log_event_times(hazard, -jnp.log1p(-u), log_entry, zero)

    # The search takes a NaN for an overflow, so the hazard must be seen to exist where it ended.
    finite = jnp.isfinite(log_time)
    last = jnp.where(finite, log_time, jnp.maximum(log_entry, zero) + 10)
    sound &= ~jnp.isnan(log_time) & ~(finite & jnp.isnan(hazard.log_cumulative(last)))
    sound &= (nominal.floor.lowest(own) > 0).all()
    sound &= ~nominal.falls(params, row, jnp.maximum(log_entry, last - 12), last)
    return log_time, sound, ~finite | ~(nominal.error(params, row, last) > _TOLERANCE)
