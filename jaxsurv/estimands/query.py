"""Any estimand, for a batch of parameters and covariates, computed until it is accurate."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.estimands import first_event, states
from jaxsurv.estimands.first_event import Points
from jaxsurv.estimands.grid import Grid, Names, make_grid
from jaxsurv.estimands.occupancy import BEFORE_ILLNESS, Occupancy
from jaxsurv.families.hazards import Hazard, Hazards
from jaxsurv.families.never import LOG_NOTHING
from jaxsurv.numerics.arrays import Array, Floats, Ints, log_grid, pad, snug
from jaxsurv.numerics.devices import accelerated, devices, one_processor
from jaxsurv.numerics.kernels import compiled
from jaxsurv.numerics.threads import in_chunks, parallel_map

PROBABILITIES = ("cif", "event_free", "ill", "dead", "survival")
DURATIONS = ("rmst", "rmst_event_free", "rmst_ill", "rmtl", "time_in_state")
# Those that have pseudo-values.
ESTIMANDS = (*PROBABILITIES, "states", *DURATIONS)
RATES = ("hazard", "cumulative_hazard", "density")
OF_ILLNESS_DEATH = (*PROBABILITIES, "rmst", "rmst_event_free", "rmst_ill")
OF_FIRST_EVENT = ("cif", "survival", "rmst", "rmtl")

_TOLERANCE = 1e-10
_MAX_PANELS = 20_000
# How often the integral of a custom log hazard may be made finer.
MAX_REFINEMENTS = 4
_BATCH = 2**18
_POINTS = 2048
_MANY = 4096
_WIDER = 256
# Items times panels: the most for which NumPy is done before a kernel is compiled; and those of one
# call of NumPy, and of a kernel.
_FEW_PANELS, _HOST_PANELS, _DEVICE_PANELS = 600_000, 6000, 16_384

Method = Callable[[list[Hazard], Any, Names], tuple[Array, Array]] | Occupancy


class Found(NamedTuple):
    """Estimands for each item of a batch."""

    values: Floats  # [batch, names, times]
    gradients: Floats  # [batch, names, times, params]; the last axis is empty if not asked for


class Query(NamedTuple):
    """What to compute, for someone who at `start` is free of events, or is in `from_state`."""

    hazards: Hazards
    illness_death: bool
    names: Names
    start: float
    at: Floats  # times; probabilities for a "quantile"; one placeholder for the "mean"
    log_end: float  # of the data
    from_state: int = 0

    def __call__(
        self, params: Floats, designs: tuple[Floats, ...], gradient: bool = False
    ) -> Found:
        """Item k has `params[k]`, or the one vector `params`, and the covariates `design[:, k]`."""
        try:
            parts = [
                _accurately(self._replace(names=tuple(names)), method, params, designs, gradient)
                for method, names in itertools.groupby(self.names, self._method)
            ]
        except ConvergenceError:
            if self.hazards.may_fall:  # then that is the cause to name
                refuse_falling(self.hazards, params, designs, self._log_span(np.zeros(0)))
            raise
        found = Found(*map(np.hstack, zip(*parts, strict=True))) if parts[1:] else parts[0]
        if not all(law.sizes[0] for law in self.hazards.laws):  # some hazard is zero
            found = Found(*(np.where(np.abs(x) < np.exp(LOG_NOTHING / 2), 0, x) for x in found))
        if self.hazards.may_fall:
            refuse_falling(self.hazards, params, designs, self._log_span(found.values))
        return found

    def _method(self, name: tuple[str, int]) -> Method:
        what = name[0]
        laws = self.hazards.laws
        if self.hazards.graph is not None and what in states.OF_STATES:
            return states.FromState(self.hazards.graph, self.from_state)
        if what == "mean" and len(laws) == 1 and laws[0].closed_mean and not self.start:
            return first_event.closed_mean
        if what in ("quantile", "mean"):
            return first_event.mean if what == "mean" else first_event.quantiles
        if what in RATES or (what == "survival" and not self.illness_death):
            return first_event.closed_forms
        single = what == "cif" and len(laws) == 1
        return first_event.closed_forms if single else Occupancy(self.illness_death)

    def _log_span(self, values: Floats) -> tuple[float, float]:
        """The log times on which the values rest."""
        last = self.at.max()
        if self.names[0][0] in ("quantile", "mean"):
            last = values.max(where=np.isfinite(values), initial=0)
            last = max(last, np.exp(self.log_end + 3 * (self.names[0][0] == "mean")))
        last = np.log(last) if last > 0 else self.log_end
        return np.log(self.start) if self.start else min(last, self.log_end) - 12, last


def probe(
    hazards: Hazards,
    what: str,
    params: Floats,
    designs: tuple[Floats, ...],
    log_times: Floats,
    gradient: bool = False,
) -> Found:
    """Every transition's "log_cumulative_hazard" or "slope", with no check of accuracy."""
    names = tuple((what, k) for k in range(len(hazards.laws)))
    points = Points(log_times, None, np.zeros(()))
    method, size = first_event.closed_forms, max(len(log_times) // 8, 1)
    return _run(method, names, hazards, params, designs, points, size, gradient)[0]


def cumulative_hazards(
    hazards: Hazards, params: Floats, design: Floats, columns: Ints, times: Floats
) -> Floats:
    """H of a single hazard at each of `times`, for those `columns` of the design. H(inf) is inf."""
    inside = (times > 0) & (times < np.inf)
    log_times = np.log(np.where(inside, times, times[inside][0] if inside.any() else 1))

    def task(some: Ints) -> Floats:
        return np.asarray(_at_points(params, hazards, design[:, columns[some]], log_times[some]))

    found = np.concatenate([[], *in_chunks(task, len(times), _POINTS)])
    return np.where(inside, found[: len(times)], times)


@compiled()
def _at_points(params: Array, hazards: Hazards, design: Array, log_times: Array) -> Array:
    return hazards.at(params, (design,))[0].cumulative(log_times)


def refuse_falling(
    hazards: Hazards, params: Floats, designs: tuple[Floats, ...], log_span: tuple[float, float]
) -> None:
    """Raise if a hazard is negative at any of many times within the span."""
    log_times = log_grid(*log_span, 64)
    for begin in range(0, designs[0].shape[1], _BATCH // 128):
        some = slice(begin, begin + _BATCH // 128)
        at = params if params.ndim == 1 else params[some]
        slopes = probe(hazards, "slope", at, tuple(d[:, some] for d in designs), log_times).values
        if (negative := (slopes < -1e-9).any(axis=(0, 1))).any():
            when = f"near time {np.exp(log_times[negative].max()):.3g}"
            raise DataError(
                f"The fitted hazard is negative {'from the start' if negative.all() else when}, "
                "so survival would rise. Keep times and covariates within the data, or use a "
                "family whose cumulative hazard cannot fall, such as a custom log_hazard."
            )


def _accurately(
    query: Query, method: Method, params: Floats, designs: tuple[Floats, ...], gradient: bool
) -> Found:
    """Make the method's panels finer, and then those of any integrated hazard, until it settles."""
    tolerance = max(_TOLERANCE, 10 * query.hazards.tolerance)
    is_duration = np.array([name in DURATIONS for name, _ in query.names])[:, None]
    bounded = np.array([name in ESTIMANDS for name, _ in query.names])[:, None]
    scale = np.where(is_duration, query.at - query.start, 1.0)

    def agree(a: Floats, b: Floats) -> bool:
        with np.errstate(invalid="ignore"):
            close = np.abs(a - b) <= tolerance * np.where(bounded, scale, np.minimum(a, b))
        return bool((close | (a == b)).all())

    def run(hazards: Hazards, argument: Any, size: int, items: Any) -> tuple[Found, bool]:
        some = params if params.ndim == 1 else params[items], tuple(d[:, items] for d in designs)
        found, defect = _run(method, query.names, hazards, *some, argument, size, gradient)
        found = Found(*(part[:, :, : len(query.at)] for part in found))
        return found, bool((defect <= 10 * tolerance).all())

    def settle(hazards: Hazards, items: Any) -> tuple[Found | None, Any]:
        """The values, and the coarser argument that they agree with."""
        coarse, before = None, None
        for argument, size, alone in _arguments(query, method):
            found, sound = run(hazards, argument, size, items)
            if alone:
                sound &= not np.isnan(found.values).any()
            else:
                sound &= coarse is not None and agree(found.values, coarse)
            if sound:
                return found, before
            coarse, before = found.values, argument
        return None, None

    def of_states(hazards: Hazards) -> Found | None:
        def on(items: Any, grid: Grid, size: int) -> tuple[Found, Floats]:
            some = (
                params if params.ndim == 1 else params[items],
                tuple(d[:, items] for d in designs),
            )
            return _run(method, query.names, hazards, *some, grid, size, gradient)

        items = [_extremes(params, designs)] * (designs[0].shape[1] > 32) + [slice(None)]
        runs = [functools.partial(on, each) for each in items]
        return states.refined(runs, hazards.breaks(), query.start, query.at, tolerance)

    def settled(hazards: Hazards) -> Found | None:
        if isinstance(method, states.FromState):
            return of_states(hazards)
        # Among many items, the extreme ones show which grid will do, and each checks its defect.
        if isinstance(method, Occupancy) and designs[0].shape[1] > _MANY // 16:
            _, grid = settle(hazards, _extremes(params, designs))
            if grid is not None:
                grid, size = grid.trimmed(hazards.on_basis)
                found, sound = run(hazards, grid, size, slice(None))
                if sound:
                    return found
        return settle(hazards, slice(None))[0]

    hazards, found = query.hazards, settled(query.hazards)
    for _ in range(MAX_REFINEMENTS if hazards.tolerance else 0):
        hazards, coarse = hazards.refined(), found
        found = settled(hazards)
        if found is not None and coarse is not None and agree(found.values, coarse.values):
            break
    else:
        found = None if hazards.tolerance else found
    if found is None:
        what = query.names[0][0]
        remedy = "Keep covariates within the data, or use a simpler family."
        if what not in ("quantile", "mean"):
            what = f"{what} up to time {query.at.max():g}"
            remedy = "Ask for times within the follow-up and covariates within the data."
        raise ConvergenceError(
            f"The hazards are too steep, or not finite, for an accurate {what}. {remedy}"
        )
    if method is first_event.closed_forms:  # it was given another time in place of 0
        at_zero = query.at == 0
        alive = np.array([name == "survival" for name, _ in query.names])[:, None]
        values = np.where(at_zero, alive, found.values)
        return Found(values, np.where(at_zero[:, None], 0, found.gradients))
    return found


def _extremes(params: Floats, designs: tuple[Floats, ...]) -> Ints:
    """The items that are extreme in a covariate or in a sum of parameters, and some others."""
    spread = (
        [] if params.ndim == 1 else [params.sum(axis=1), np.abs(params - params[0]).sum(axis=1)]
    )
    columns = [*(term for design in designs for term in design), *spread]
    ends = [end(column) for column in columns for end in (np.argmin, np.argmax)]
    return np.unique([*np.linspace(0, designs[0].shape[1] - 1, 8).astype(int), *ends])


def _arguments(query: Query, method: Method) -> Iterator[tuple[Any, int, bool]]:
    """Ever finer arguments for a method: each with its size, and whether it needs no comparison."""
    typical = np.array(query.log_end)
    log_start = np.log(query.start) if query.start else None
    if method is first_event.closed_mean:
        yield None, 1, True
    elif method is first_event.mean:
        for pieces in (2, 4, 16, 64):
            yield Points(np.linspace(0, 1, pieces + 1), log_start, typical), 64 * pieces, False
    elif method in (first_event.closed_forms, first_event.quantiles):
        size = max(4, 1 << (len(query.at) - 1).bit_length())
        if method is first_event.quantiles:
            at = -np.log1p(-query.at)
        else:
            at = np.log(np.where(query.at > 0, query.at, np.exp(typical)))
        yield Points(pad(at, size), log_start, typical), size // 4, True
    else:
        grids = functools.partial(make_grid, query.hazards.breaks(), query.start, query.at)
        last = query.hazards.laws[-1]
        if last.from_onset and {name for name, _ in query.names} - set(BEFORE_ILLNESS):
            grids = functools.partial(grids, since_onset=last.baseline.breaks())
        snugly = isinstance(method, Occupancy) and query.hazards.on_basis and one_processor()
        for level in itertools.chain([0], itertools.count(1, 2)):
            if (panels := (grid := grids(level)).panels) > _MAX_PANELS:
                return
            # Each size is compiled anew, so the first two levels share one, and later ones stride.
            room = (
                panels if snugly else max(64, 1 << (grids(max(level, 1)).panels - 1).bit_length())
            )
            yield *grid.padded(room), False


def _run(
    method: Method,
    names: Names,
    hazards: Hazards,
    params: Floats,
    designs: tuple[Floats, ...],
    argument: Any,
    size: int,
    gradient: bool,
) -> tuple[Found, Floats]:
    """The method on all cores, in chunks whose working memory is that of 2,048 panels.

    An accelerator takes far larger ones, which are no wider than the work.
    """
    items = designs[0].shape[1]
    panels = 2048 if not gradient or (params.ndim == 1 and items > _MANY) else 512
    panels //= 4 if isinstance(method, states.FromState) else 1
    width = max(panels // (size * hazards.cost), 1)
    if accelerated():
        width = snug(math.ceil(items / math.ceil(items / (_WIDER * width))))

    on_host = items * size <= _FEW_PANELS and one_processor()
    snugly = isinstance(method, Occupancy) and on_host and hazards.on_basis
    if isinstance(method, Occupancy) and not accelerated():
        width = max((_HOST_PANELS if on_host else _DEVICE_PANELS) // (size * hazards.cost), 1)
        width = min(width, 1 << (items - 1).bit_length())

    def task(first: int) -> Sequence[Floats]:
        chunk, room = slice(first, first + width), min(width, items - first) if snugly else width
        covariates = tuple(pad(design[:, chunk], room, axis=1) for design in designs)
        at = params if params.ndim == 1 else pad(params[chunk], room)
        if not isinstance(method, Occupancy):
            return jax.device_get(
                _kernel((method, names), gradient, at, covariates, hazards, argument)
            )
        device = None if on_host else devices()[first // width % len(devices())]
        with np.errstate(all="ignore"):
            return method(
                np.atleast_2d(at).T, covariates, hazards, argument, names, gradient, device
            )

    parts = parallel_map(task, range(0, items, width))
    values, defect, gradients = (np.concatenate(part)[:items] for part in zip(*parts, strict=True))
    return Found(values, gradients), defect


@compiled(0, 1)
def _kernel(
    what: tuple[Any, Names],
    gradient: bool,
    params: Array,
    designs: tuple[Array, ...],
    hazards: Hazards,
    argument: Any,
) -> tuple[Array, Array, Array]:
    method, names = what

    def one(params: Array, designs: tuple[Array, ...]) -> tuple[Array, Array, Array]:
        def values(params: Array) -> tuple[Array, tuple[Array, Array]]:
            result = method(hazards.at(params, designs), argument, names)
            return result[0], result

        if not gradient:
            found, defect = values(params)[1]
            return found, defect, jnp.zeros((*found.shape, 0))
        # Splines are finite everywhere, so reverse mode meets no 0 * inf in them.
        splines = all(law.baseline.exponentiated is not None for law in hazards.laws)
        times = argument.stops if isinstance(argument, Grid) else None
        times = argument.at if method is first_event.closed_forms else times
        few = times is not None and 3 * len(names) * len(times) < len(params)
        mode = jax.jacrev if splines and few else jax.jacfwd
        jacobian, result = mode(values, has_aux=True)(params)
        return *result, jacobian

    return jax.vmap(one, (0 if params.ndim > 1 else None, 1))(params, designs)
