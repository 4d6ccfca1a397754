"""The jackknife of any maximum-likelihood fit. Read `leave_one_out` first, then `expansion`."""

from jaxsurv.numerics.jackknife.expansion import Estimand
from jaxsurv.numerics.jackknife.leave_one_out import (
    METHODS,
    Budget,
    Jackknife,
    Progress,
    jackknife,
)

__all__ = ["METHODS", "Budget", "Estimand", "Jackknife", "Progress", "jackknife"]
