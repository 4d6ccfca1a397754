"""How a linear predictor acts on a cumulative hazard at a given time."""

from jaxsurv.numerics.arrays import Array
from jaxsurv.numerics.special import log_expm1_exp, log_softplus


def under_effect(effect: str, log_cumulative: Array, predictor: Array) -> Array:
    """log H, with the hazard ("ph") or the odds of an event ("po") times e^predictor."""
    if effect == "ph":
        return log_cumulative + predictor
    return log_softplus(log_expm1_exp(log_cumulative) + predictor)
