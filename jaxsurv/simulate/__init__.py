"""Simulators: event times, and what a study would see of them.

They are pure JAX and keep their shapes fixed, so `sweep` runs them in batches. Called on their own
they give NumPy arrays. Dicts of columns are joined with `|`, and `pandas.DataFrame` takes them.
Read `times` first, then `observation`.
"""

from jaxsurv.simulate.keys import generator, split
from jaxsurv.simulate.observation import bins, censor, illness_records, intervals, truncate, visits
from jaxsurv.simulate.paths import multi_state, panel_records
from jaxsurv.simulate.times import events, illness_death

__all__ = [
    "bins",
    "censor",
    "events",
    "generator",
    "illness_death",
    "illness_records",
    "intervals",
    "multi_state",
    "panel_records",
    "split",
    "truncate",
    "visits",
]
