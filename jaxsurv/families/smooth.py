"""A penalised spline hazard that is positive by construction.

With x = log t, and B_j the quadratic B-splines on the knots, which add up to 1 at all times,

    d log H / dx = sum over j of exp(log_slope_j) B_j(x)
    log H        = log_level at the middle knot

So log H is a natural cubic spline, as in Royston and Parmar's model, and rises whatever the
parameters. Equal slopes make a Weibull, and slopes of 1 an exponential. One penalty is on the
differences of neighbouring log slopes, and one on their mean.
"""

import dataclasses
import functools
from collections.abc import Sequence
from types import ModuleType
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.arguments import is_number, whole_number
from jaxsurv.errors import DataError
from jaxsurv.families.knots import quantile_knots, read_knots, refuse_many, well_spaced
from jaxsurv.families.protocol import Baseline, Curve, EventSample, Family
from jaxsurv.numerics.arrays import Array, Bools, Floats, namespace
from jaxsurv.numerics.penalty import Penalty

# The spans between knots double at each of these numbers of events, from 3. Each set of knots then
# holds the last, so hazards that pool their events share theirs.
_DOUBLINGS = (60, 2000, 500_000)
# Bounds on the prior spread of the mean log slope, and of its drift from the first to the last.
# They do not shrink as events grow, so the penalty fades even where a Weibull fits the pooled data:
# pseudo-values see only those differences between groups that the fit is free to follow.
_SHAPE, _DRIFT = (0.1, 3.0), (0.3, 4.0)
# The same for their changes with one standard deviation of a covariate.
_VARYING_SHAPE, _VARYING_DRIFT = (0.03, 1.0), (0.1, 2.0)


@dataclasses.dataclass(frozen=True)
class Smooth(Family):
    """A penalised spline hazard, whose smoothing is chosen by marginal likelihood.

    With few events it shrinks towards a Weibull, and that towards a constant hazard. Standard
    errors allow for the penalty, `model.edf` gives the effective degrees of freedom, and the refits
    of `pseudo` hold the smoothing fixed.

    Args:
        df: one less than the number of knots, which go at quantiles of the events. By default 3,
            and 6 from 60 events, 12 from 2,000 and 24 from 500,000.
        knots: times, boundary knots included. They set `df`.
        ridge: the precision of a normal prior on each coefficient of the standardised covariates.

    >>> Smooth(knots=[0.5, 3, 6, 17]).df
    3
    """

    df: int | None = None
    knots: Sequence[float] | None = None
    ridge: float = 0.0

    def __post_init__(self) -> None:
        if not (is_number(self.ridge) and 0 <= self.ridge < np.inf):
            raise DataError(f"ridge must be a number, 0 or more; got {self.ridge!r}.")
        if self.df is not None:
            refuse_many(whole_number(self.df, "Smooth df", 2) + 1)
        if self.knots is not None:
            knots = read_knots(self.knots, "Smooth", 3)
            if self.df not in (None, len(knots) - 1):
                raise DataError(f"{len(knots)} knots make df={len(knots) - 1}; leave df out.")
            object.__setattr__(self, "knots", knots)
            object.__setattr__(self, "df", len(knots) - 1)

    def __repr__(self) -> str:
        size = {"df": self.df} if self.knots is None else {"knots": self.knots}
        given = {**size, "ridge": self.ridge}
        return f"Smooth({', '.join(f'{name}={value}' for name, value in given.items() if value)})"

    @property
    def needs_data(self) -> bool:
        return self.knots is None

    def coefficient_penalties(self, terms: int) -> list[Penalty]:
        if not (self.ridge and terms):
            return []
        return [Penalty(np.eye(terms), self.ridge**-0.5, self.ridge**-0.5)]

    def baseline(self, sample: EventSample) -> Baseline:
        if self.knots is not None:
            return SmoothBaseline.on(np.log(np.array(self.knots)))
        spans = self.df or 3 * 2 ** int(np.searchsorted(_DOUBLINGS, sample.counts.sum(), "right"))
        knots = quantile_knots(*(sample.pooled or (sample.log_times, sample.counts)), spans)
        if not well_spaced(knots):  # the penalty fills in what so few times leave open
            knots = np.linspace(min(knots[0], knots[-1] - 1), knots[-1], spans + 1)
        return SmoothBaseline.on(knots)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SmoothBaseline(Baseline):
    """Its parameters are the reported ones."""

    log_knots: Array  # [df + 1]
    to_basis: Array  # [df + 1, df + 3], from the truncated powers of `_powers`

    additive: ClassVar[str | None] = "ph"
    level_first = True

    @classmethod
    def on(cls, log_knots: Floats) -> "SmoothBaseline":
        """The baseline with these knots."""
        size = len(log_knots)
        # Row j rises from 0 to 1 over three knots, as a second divided difference of their powers.
        rises = np.zeros((size, size + 2))
        rises[0, 1] = 1
        for j in range(1, size - 1):
            gaps = np.subtract.outer(*[log_knots[j - 1 : j + 2]] * 2) + np.eye(3)
            rises[j, j + 1 : j + 4] = 1 / gaps.prod(axis=1)
        splines = -np.diff(rises, axis=0)
        splines[:, 0] = -splines @ _powers(log_knots, log_knots[size // 2], np).log_cumulative
        return cls(log_knots, np.vstack([np.eye(1, size + 2), splines]))

    @property
    def names(self) -> tuple[str, ...]:
        return ("log_level", *(f"log_slope{j}" for j in range(1, len(self.log_knots))))

    def start(self, sample: EventSample) -> Floats:
        level = sample.log_rate + sample.shape * self.log_knots[len(self.log_knots) // 2]
        return np.r_[level, np.full(len(self.log_knots) - 1, np.log(sample.shape))]

    def curve(self, params: Array, log_time: Array) -> Curve:
        weights = jnp.concatenate([params[:1], jnp.exp(params[1:])])
        if params.ndim > 1:
            return Curve(*((weights * each).sum(axis=0) for each in self.basis_functions(log_time)))
        powers = _traced_powers(self.log_knots, log_time)
        return Curve(*(jnp.tensordot(weights @ self.to_basis, each, 1) for each in powers))

    def log_cumulative_hazard(self, params: Array, log_time: Array) -> Array:
        return self.curve(params, log_time).log_cumulative

    def slope(self, params: Array, log_time: Array) -> Array:
        return self.curve(params, log_time).slope

    @property
    def exponentiated(self) -> Bools:
        return np.arange(len(self.log_knots)) > 0

    def basis_functions(self, log_time: Array) -> Curve:
        xp = namespace(self.log_knots, log_time)
        of_times = _traced_powers if xp is jnp else functools.partial(_powers, xp=np)
        powers = of_times(self.log_knots, log_time)
        return Curve(*(xp.tensordot(self.to_basis, each, 1) for each in powers))

    def penalties(self) -> list[Penalty]:
        size = len(self.log_knots)
        return [each.placed(1, size) for each in _on_slopes(size - 1, _SHAPE, _DRIFT)]

    def shape_penalties(self) -> list[Penalty]:
        return _on_slopes(len(self.log_knots) - 1, _VARYING_SHAPE, _VARYING_DRIFT)

    def breaks(self) -> Floats:
        return self.log_knots

    @property
    def shapes(self) -> tuple[str, ...]:
        return self.names[1:]

    def directions(self, shapes: tuple[str, ...]) -> Floats:
        return np.eye(len(self.log_knots))[:, 1:]

    def from_reported(self, reported: Array) -> Array:
        return reported

    def moved(self, reported: Array, effect: str, predictor: Array) -> Array:
        return reported.at[0].add(predictor)


def _on_slopes(count: int, shape: tuple[float, float], drift: tuple[float, float]) -> list[Penalty]:
    steps = np.diff(np.eye(count), axis=0) * np.sqrt(count - 1)
    return [Penalty(np.full((1, count), 1 / count), *shape), Penalty(steps, *drift)]


def _powers(log_knots: Array, log_time: Array, xp: ModuleType = jnp) -> Curve:
    """[df + 3, ...]: 1, x and each (x - knot)+^3 / 3, continued as lines past the last knot."""
    within = xp.minimum(log_time, log_knots[-1])[None]
    past = xp.maximum(within - log_knots.reshape(-1, *[1] * log_time.ndim), 0.0)
    one, squares = xp.ones_like(within), past * past
    cubes = squares * (past / 3 + (log_time[None] - within))
    return Curve(
        xp.concatenate([one, log_time[None] - log_knots[0], cubes]),
        xp.concatenate([0 * one, one, squares]),
    )


# A kernel uses them dozens of times, and under jit they are traced once for each shape.
_traced_powers = jax.jit(_powers)
