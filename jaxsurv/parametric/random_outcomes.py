"""Random outcomes from a model."""

import jax
import numpy as np
import pandas as pd

from jaxsurv.arguments import whole_number
from jaxsurv.estimands import draws
from jaxsurv.estimands.query import refuse_falling
from jaxsurv.families.hazards import Hazards
from jaxsurv.numerics.arrays import Array, Floats, Ints
from jaxsurv.numerics.kernels import compiled
from jaxsurv.numerics.threads import in_chunks
from jaxsurv.parametric.parameterisation import ModelStructure

_BLOCK = 1024


def draw_events(
    structure: ModelStructure,
    params: Floats,
    designs: tuple[Floats, ...],
    size: int,
    seed: int,
    start: float,
) -> pd.DataFrame:
    """`size` outcomes for each column of `designs`, for those free of events at `start`."""
    transitions, log_end = structure.transitions, np.log(structure.end)
    # Draws reach beyond the data, for which an integrated hazard was made accurate.
    hazards = structure.hazards.refined().refined()
    row = np.arange(designs[0].shape[1]).repeat(whole_number(size, "size", 1))
    rng = np.random.default_rng(whole_number(seed, "seed"))
    exponentials = rng.exponential(size=(len(row), len(hazards.laws))).T
    log_start = np.log(start) if start else -np.inf

    def task(some: Ints) -> Floats:
        covariates = tuple(design[:, row[some]] for design in designs)
        arguments = params, hazards, covariates, exponentials[:, some], log_start, log_end
        return np.stack(_kernel(transitions.illness_death, *arguments))

    first, second = np.hstack(in_chunks(task, len(row), _BLOCK))[:, : len(row)]
    if hazards.may_fall:
        times = second if transitions.illness_death else first
        last = times.max(where=np.isfinite(times), initial=log_end)
        refuse_falling(hazards, params, designs, (max(log_start, log_end - 12), last))
    if transitions.illness_death:
        return pd.DataFrame({"row": row, "onset": np.exp(first), "time": np.exp(second)})
    frame = pd.DataFrame({"row": row, "time": np.exp(first)})
    if transitions.kind == "cause":
        codes = np.where(np.isfinite(first), second, -1).astype(int)
        frame["cause"] = pd.Categorical.from_codes(codes, transitions.keys)
    return frame


@compiled(0)
def _kernel(
    illness_death: bool,
    params: Array,
    hazards: Hazards,
    designs: tuple[Array, ...],
    exponentials: Array,
    log_start: Array,
    typical: Array,
) -> tuple[Array, Array]:
    draw = draws.illness_death_path if illness_death else draws.first_event
    starts = jax.numpy.full(exponentials.shape[1], log_start)
    return draw(hazards.at(params, designs), exponentials, starts, typical)
