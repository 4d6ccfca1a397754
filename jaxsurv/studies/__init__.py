"""The simulation studies of three papers, rerun, with the published figures beside ours.

Each takes `replications` and `seed`, and `checkpoint`, `executor` and `progress` as `sweep` does.
A column `published_x` holds the paper's `x`, and `x_z` is their difference in units of its Monte
Carlo error, with that of both studies counted. Read `johansen_2021` first.
"""

from jaxsurv.studies.hsu_2009 import hsu
from jaxsurv.studies.johansen_2021 import johansen
from jaxsurv.studies.stovring_2011 import stovring

__all__ = ["hsu", "johansen", "stovring"]
