"""True event times, from any family."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp

from jaxsurv.arguments import choose, whole_number
from jaxsurv.data.transitions import ILLNESS_DEATH
from jaxsurv.families.protocol import Family
from jaxsurv.numerics.arrays import Array, traceable
from jaxsurv.parametric.specification import CLOCKS
from jaxsurv.simulate.checks import for_each
from jaxsurv.simulate.keys import Key, spend, split
from jaxsurv.simulate.sampler import Sampler, by_transition, checked


@traceable
def events(
    key: Key,
    family: Family,
    params: Any,
    n: int,
    *,
    predictor: Any = None,
    effect: str | None = None,
    covariates: Any = None,
    entry: Any = 0.0,
    cutoff: Any = None,
) -> Array:
    """`n` event times, by inverting the cumulative hazard; inf for those who never fail.

    Args:
        key: a random key, or a seed.
        family: any family; a spline needs its knots.
        params: a dict by the names that a fit reports, each one number or one for each subject.
            For a `Custom`, also a pytree like its own, or None for its own values.
        n: the number of subjects.
        predictor: each one's linear predictor.
        effect: how that acts: "ph", "po" or "aft"; by default the family's usual one.
        covariates: [n, terms], for a custom function that takes them.
        entry: draw given survival to this time (left truncation).
        cutoff: draw given an event by this time (right truncation).

    >>> import jaxsurv as js
    >>> times = js.simulate.events(0, js.Weibull(), {"log_rate": 0.0, "shape": 2.0}, 1_000_000)
    >>> round(float((times > 1).mean()), 2)  # exp(-1)
    0.37
    """
    sampler = Sampler.of(family, params, whole_number(n, "n", 1), predictor, effect, covariates)
    window = for_each(entry, n, "entry"), None if cutoff is None else for_each(cutoff, n, "cutoff")
    return checked(family, *sampler.draw(spend(key), *window))


@traceable
def illness_death(
    key: Key,
    family: Family | Mapping[str, Family],
    params: Mapping[str, Any],
    n: int,
    *,
    predictor: Mapping[str, Any] | None = None,
    effect: Mapping[str, str] | None = None,
    covariates: Mapping[str, Any] | None = None,
    entry: Any = 0.0,
    clock: str = "origin",
) -> dict[str, Array]:
    """Paths: the `onset` of illness, inf for those who never fall ill, and `death`.

    `params`, and the next three, are dicts keyed "01", "02" and "12", with values
    as in `events`. `params` may also be those of a fit, named as in "01:log_rate". Everyone is
    healthy at `entry`. With `clock="onset"`, the hazard "12" runs on the time since the onset;
    otherwise the paths are Markov.
    """
    choose(clock, CLOCKS, "clock")
    each, keys = ILLNESS_DEATH.each, split(key, 3)
    models = list(zip(each(family, "family"), each(by_transition(params), "params"), strict=True))
    given = {"predictor": predictor, "effect": effect, "covariates": covariates}
    options = {name: each(value, name, None) for name, value in given.items()}

    def draw(k: int, start: Any) -> Array:
        own = {name: values[k] for name, values in options.items()}
        return events(keys[k], *models[k], n, entry=start, **own)

    onset, death = draw(0, entry), draw(1, entry)
    ill, first = onset < death, jnp.minimum(onset, death)
    begins = jnp.where(ill, onset, for_each(entry, n, "entry"))
    death = jnp.where(ill, begins + draw(2, 0.0) if clock == "onset" else draw(2, begins), first)
    return {"onset": jnp.where(ill | jnp.isnan(first), first, jnp.inf), "death": death}
