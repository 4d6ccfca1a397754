"""The jackknife of any maximum-likelihood fit. Read `leave_one_out` first, then `expansion`."""

from jaxsurv.numerics.jackknife.leave_one_out import (
    METHODS,
    Estimand,
    Jackknife,
    Progress,
    jackknife,
)

__all__ = ["METHODS", "Estimand", "Jackknife", "Progress", "jackknife"]
