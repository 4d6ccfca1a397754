"""The simulation studies of three papers, rerun, with the published figures beside ours.

Each takes `replications` and `seed`, and `checkpoint`, `executor` and `progress` as `sweep` does.
A column `published_x` holds the paper's `x`, and `x_z` is their difference in units of its Monte
Carlo error, with that of both studies counted.
"""

from jaxsurv.studies.binned_counts import stovring
from jaxsurv.studies.pseudo_values import johansen
from jaxsurv.studies.recurrence import hsu

__all__ = ["hsu", "johansen", "stovring"]
