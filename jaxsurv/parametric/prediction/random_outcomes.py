"""Random outcomes from a model."""

import functools

import numpy as np
import pandas as pd

from jaxsurv.arguments import whole_number
from jaxsurv.errors import DataError
from jaxsurv.estimands import draws
from jaxsurv.estimands.query import probe, refuse_falling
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
    starts: Floats,
) -> pd.DataFrame:
    """`size` outcomes for each column of `designs`, for those free of events at its start."""
    transitions, log_end = structure.transitions, np.log(structure.end)
    # Draws reach beyond the data, for which an integrated hazard was made accurate.
    hazards = structure.hazards.refined().refined()
    row = np.arange(designs[0].shape[1]).repeat(whole_number(size, "size", 1))
    rng = np.random.default_rng(whole_number(seed, "seed"))
    exponentials = rng.exponential(size=(len(row), len(hazards.laws))).T
    log_starts = _logs(starts)[row]

    def task(some: Ints) -> Floats:
        covariates = tuple(design[:, row[some]] for design in designs)
        arguments = params, hazards, covariates, exponentials[:, some], log_starts[some], log_end
        return np.stack(_kernel(transitions.illness_death, *arguments))

    first, second = np.hstack(in_chunks(task, len(row), _BLOCK))[:, : len(row)]
    if hazards.may_fall:
        times = second if transitions.illness_death else first
        last = times.max(where=np.isfinite(times), initial=log_end)
        _refuse_unsound(hazards, params, designs, (max(log_starts.min(), log_end - 12), last))
    if transitions.illness_death:
        return pd.DataFrame({"row": row, "onset": np.exp(first), "time": np.exp(second)})
    frame = pd.DataFrame({"row": row, "time": np.exp(first)})
    if transitions.kind == "cause":
        codes = np.where(np.isfinite(first), second, -1).astype(int)
        frame["cause"] = pd.Categorical.from_codes(codes, transitions.keys)
    return frame


def draw_paths(
    structure: ModelStructure,
    params: Floats,
    designs: tuple[Floats, ...],
    size: int,
    seed: int,
    starts: Floats,
    first: int,
) -> pd.DataFrame:
    """The same through a graph, from its state `first`, until the end of follow-up."""
    hazards, log_end = structure.hazards.refined().refined(), np.log(structure.end)
    row = np.arange(designs[0].shape[1]).repeat(whole_number(size, "size", 1))
    graph, rng = hazards.states, np.random.default_rng(whole_number(seed, "seed"))
    path, state = np.arange(len(row)), np.full(len(row), first)
    log_time, parts = _logs(starts)[row], []
    if hazards.may_fall:
        _refuse_unsound(hazards, params, designs, (max(log_time.min(), log_end - 12), log_end))

    def task(exponentials: Floats, some: Ints) -> Floats:
        covariates = tuple(design[:, row[path[some]]] for design in designs)
        now = exponentials[:, some], log_time[some], log_end, state[some]
        return np.stack(_next_move(params, hazards, covariates, *now))

    while len(path):
        parts.append((path, np.maximum(np.exp(log_time), starts[row[path]]), state))
        drawn = functools.partial(task, rng.exponential(size=(len(graph.moves), len(path))))
        log_time, move = np.hstack(in_chunks(drawn, len(path), _BLOCK))[:, : len(path)]
        going = log_time <= log_end
        path, log_time, state = path[going], log_time[going], graph.targets[move[going].astype(int)]
    path, time, state = map(np.concatenate, zip(*parts, strict=True))
    columns = {"row": row[path], "path": path, "time": time, "state": np.array(graph.values)[state]}
    return pd.DataFrame(columns).sort_values("path", kind="stable", ignore_index=True)


def _logs(starts: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(starts)


def _refuse_unsound(
    hazards: Hazards, params: Floats, designs: tuple[Floats, ...], log_span: tuple[float, float]
) -> None:
    """A user's hazard may be negative, or no number, for covariates that the fit never met."""
    refuse_falling(hazards, params, designs, log_span)
    levels = probe(hazards, "log_cumulative_hazard", params, designs, np.linspace(*log_span, 8))
    if (undefined := np.any(np.isnan(levels.values).all(axis=2), axis=1)).any():
        raise DataError(
            f"The fitted hazard is not a number for the row at position {undefined.argmax()}. "
            "Keep covariates within the range for which its function is defined."
        )


@compiled()
def _next_move(
    params: Array, hazards: Hazards, designs: tuple[Array, ...], *now: Array
) -> tuple[Array, Array]:
    exponentials, log_time, typical, state = now
    leaving = hazards.states.sources[:, None] == state[None]
    return draws.first_event(hazards.at(params, designs), exponentials, log_time, typical, leaving)


@compiled(0)
def _kernel(
    illness_death: bool,
    params: Array,
    hazards: Hazards,
    designs: tuple[Array, ...],
    exponentials: Array,
    log_starts: Array,
    typical: Array,
) -> tuple[Array, Array]:
    draw = draws.illness_death_path if illness_death else draws.first_event
    return draw(hazards.at(params, designs), exponentials, log_starts, typical)
