"""The hazards of a model's transitions, from one vector of parameters and the covariates."""

import dataclasses
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.effects import under_effect
from jaxsurv.families.graph import Graph
from jaxsurv.families.protocol import Baseline, Curve
from jaxsurv.numerics.arrays import Array, Floats
from jaxsurv.numerics.floor import Floor
from jaxsurv.numerics.penalty import Penalty


class Hazard(NamedTuple):
    """One transition's hazard for given covariates, whose linear predictor is eta:

        ph     H(t) = H0(t) e^eta
        po     odds of an event by t = the baseline's odds times e^eta
        aft    H(t) = H0(t e^-eta)

    Covariates are one row, or one for each entry of the last axis of the times.
    """

    baseline: Baseline
    params: Array  # the baseline's: [parameters], or [parameters, columns] if shapes vary
    effect: str = "ph"
    predictor: Array = 0.0
    from_onset: bool = False  # whether t counts from the onset of illness

    def log_cumulative(self, log_time: Array) -> Array:
        """log H(t)."""
        base = self.baseline.log_cumulative_hazard(*self._on_baseline(log_time))
        return base if self.effect == "aft" else self._acted_on(base)

    def cumulative(self, log_time: Array) -> Array:
        """H(t)."""
        return jnp.exp(self.log_cumulative(log_time))

    def slope(self, log_time: Array) -> Array:
        """d log H / d log t."""
        if self.effect == "po":
            return self.curve(log_time).slope
        return self.baseline.slope(*self._on_baseline(log_time))

    def curve(self, log_time: Array) -> Curve:
        """log H(t) and its slope, together."""
        base = self.baseline.curve(*self._on_baseline(log_time))
        if self.effect == "aft":
            return base
        return Curve(*jax.jvp(self._acted_on, (base.log_cumulative,), (base.slope,)))

    def per_log_time(self, log_time: Array) -> Array:
        """t h(t)."""
        log_cumulative, slope = self.curve(log_time)
        return jnp.exp(log_cumulative) * slope

    def log_hazard(self, log_time: Array) -> Array:
        """log h(t)."""
        log_cumulative, slope = self.curve(log_time)
        return log_cumulative + jnp.log(slope) - log_time

    def breaks(self) -> Array:
        """Log times at which it is not smooth, for one row of covariates."""
        return self.baseline.breaks() + (self.predictor if self.effect == "aft" else 0.0)

    def _acted_on(self, base: Array) -> Array:
        return under_effect(self.effect, base, jnp.broadcast_to(self.predictor, base.shape))

    def _on_baseline(self, log_time: Array) -> tuple[Array, Array]:
        params = self.params
        if params.ndim > 1:
            params = params.reshape(len(params), *[1] * (log_time.ndim - 1), -1)
            params = jnp.broadcast_to(params, (len(params), *log_time.shape))
        if self.effect == "aft":
            log_time = log_time - jnp.broadcast_to(self.predictor, log_time.shape)
        return params, log_time


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Law:
    """One transition: a baseline, and how covariates act on it.

    Its design holds the main terms, and then those of each formula for shapes. Its parameters are
    the baseline's, the main coefficients, and then [shapes, terms] for each such formula.
    """

    baseline: Baseline
    directions: tuple[Array, ...]  # [baseline parameters, shapes] for each formula for shapes
    # As in `Hazard`; or "probit", which shifts a spline, or "own", which leaves it to the family.
    effect: str = dataclasses.field(metadata={"static": True})
    terms: tuple[int, ...] = dataclasses.field(metadata={"static": True})  # of each formula
    # The baseline's class. JAX takes registered dataclasses with like fields for the same
    # structure, so without this it now and then runs one family in another's compiled kernel.
    kind: type = dataclasses.field(metadata={"static": True})
    from_onset: bool = dataclasses.field(default=False, metadata={"static": True})
    # Where its parameters are among the model's, if some hazards share any.
    places: tuple[int, ...] | None = dataclasses.field(default=None, metadata={"static": True})

    @classmethod
    def of(
        cls,
        baseline: Baseline,
        directions: tuple[Array, ...],
        effect: str,
        terms: tuple[int, ...],
        from_onset: bool = False,
    ) -> "Law":
        """With its `kind` filled in."""
        return cls(baseline, directions, effect, terms, type(baseline), from_onset)

    @property
    def sizes(self) -> list[int]:
        """The number of parameters in each part."""
        pairs = zip(self.directions, self.terms[1:], strict=True)
        main = 0 if self.effect == "own" else self.terms[0]
        return [len(self.baseline.names), main, *(each.shape[1] * count for each, count in pairs)]

    @property
    def proportional(self) -> bool:
        """Whether the covariates, if there are any, only multiply the hazard."""
        return not self.directions and (self.effect == "ph" or not self.sizes[1] + self._is_own)

    @property
    def linear(self) -> bool:
        """Whether log H is linear in all the parameters."""
        return self.baseline.linear and (self.effect == "ph" or not self.terms[0])

    @property
    def on_basis(self) -> bool:
        """Whether log H is a weighted sum of the baseline's basis functions, plus the predictor."""
        has_basis = self.baseline.level_first and self.baseline.exponentiated is not None
        return has_basis and (self.effect == "ph" or not self.terms[0])

    @property
    def closed_mean(self) -> bool:
        """Whether there is a formula for the mean, whatever the covariates."""
        return self.baseline.has_mean and (not self.sizes[1] or self.baseline.absorbs(self.effect))

    @property
    def moves_jumps(self) -> bool:
        """Whether the hazard may jump at times that depend on the coefficients."""
        return self.effect == "aft" and self.terms[0] > 0 and not self.baseline.continuous

    @property
    def _is_own(self) -> bool:
        return self.effect == "own"

    def split(self, params: Array) -> list[Array]:
        """The baseline's parameters, the main coefficients, and those for shapes."""
        own, main, *rest = _pieces(params, self.sizes)
        pairs = zip(rest, self.terms[1:], strict=True)
        return [own, main, *(flat.reshape(-1, count) for flat, count in pairs)]

    def at(self, params: Array, design: Array) -> Hazard:
        """The hazard for a `design` [terms] or [terms, columns]."""
        own, main, *for_shapes = self.split(params)
        covariates, *others = _pieces(design, self.terms)
        shifts = [
            direction @ (coefficients @ terms)
            for direction, coefficients, terms in zip(
                self.directions, for_shapes, others, strict=True
            )
        ]
        if self.effect == "probit" and len(main):
            shifts.append(jnp.tensordot(np.eye(len(own))[0], main @ covariates, 0))
        if shifts:
            own = own.reshape(-1, *[1] * (design.ndim - 1)) + sum(shifts)
        if self._is_own:
            return Hazard(self.baseline.given(covariates), own, from_onset=self.from_onset)
        if self.effect == "probit" or not len(main):
            return Hazard(self.baseline, own, from_onset=self.from_onset)
        return Hazard(self.baseline, own, self.effect, main @ covariates, self.from_onset)

    def penalties(self, on_coefficients: list[Penalty]) -> list[Penalty]:
        """The baseline's, those given for the main coefficients, and those for shapes."""
        sizes, parts = self.sizes, [self.baseline.penalties(), on_coefficients]
        for count in self.terms[1:]:
            parts.append([each.for_each(count) for each in self.baseline.shape_penalties()])
        return [p.placed(sum(sizes[:k]), sum(sizes)) for k, part in enumerate(parts) for p in part]

    def floor(self, extremes: Floats | None = None) -> Floor:
        """The baseline's floor. With covariates on shapes, it holds at `extremes` [terms, rows]."""
        floor = Floor.joined([self.baseline.floor(), Floor.none(sum(self.sizes[1:]))])
        if extremes is None or not len(floor.pieces):
            return floor
        (direction,) = self.directions
        pieces = np.tile(floor.pieces, (extremes.shape[1], 1, 1, 1))
        varying = np.einsum("pcs,tr->rpcst", self.baseline.floor().pieces @ direction, extremes)
        pieces[..., -self.sizes[2] :] = varying.reshape(*pieces.shape[:3], -1)
        return Floor.under(pieces.reshape(-1, *pieces.shape[2:]), floor.level[0], floor.lifts[0])


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Hazards:
    """The parameter vector holds each transition's in turn, and one that they share only once."""

    laws: tuple[Law, ...]
    graph: Graph | None = dataclasses.field(default=None, metadata={"static": True})  # of a Panel

    @property
    def states(self) -> Graph:
        """The graph, where there must be one."""
        assert self.graph is not None
        return self.graph

    @property
    def stepwise(self) -> bool:
        """Whether every row's hazards are constant between the baselines' breaks."""
        return all(
            law.baseline.stepwise and (law.proportional or law.baseline.absorbs(law.effect))
            for law in self.laws
        )

    @property
    def moves_jumps(self) -> bool:
        """Whether some hazard may jump at times that depend on the coefficients."""
        return any(law.moves_jumps for law in self.laws)

    @property
    def on_basis(self) -> bool:
        """Whether every hazard is, so that NumPy can tabulate them."""
        return all(law.on_basis for law in self.laws)

    @property
    def ties(self) -> Floats:
        """[all the transitions' parameters, the model's]: 1 where the first is the second."""
        sizes = [sum(law.sizes) for law in self.laws]
        places = np.concatenate(self.split(np.arange(sum(sizes))))
        return np.eye(places.max() + 1)[places]

    @property
    def has_covariates(self) -> bool:
        """Whether any hazard differs between rows."""
        return any(sum(law.terms) for law in self.laws)

    @property
    def from_onset(self) -> bool:
        """Whether the hazard of death after illness runs on the time since the onset."""
        return self.laws[-1].from_onset

    @property
    def clock(self) -> str:
        """The same, by the name that `fit` takes."""
        return "onset" if self.from_onset else "origin"

    @property
    def may_fall(self) -> bool:
        """Whether a hazard can be negative for some row, in spite of the floor."""
        return any(
            law.baseline.may_fall or (law.directions and len(law.baseline.floor().pieces))
            for law in self.laws
        )

    @property
    def cost(self) -> int:
        """Of the costliest baseline."""
        return max(law.baseline.cost for law in self.laws)

    @property
    def tolerance(self) -> float:
        """The error allowed in any log H that is integrated numerically; else 0."""
        return max(law.baseline.tolerance for law in self.laws)

    def refined(self) -> "Hazards":
        """The same, with any numerical integration made finer."""
        laws = (dataclasses.replace(law, baseline=law.baseline.refined()) for law in self.laws)
        return Hazards(tuple(laws), self.graph)

    def split(self, params: Array) -> list[Array]:
        """Each transition's parameters."""
        if self.laws[0].places is None:
            return self.pieces(params)
        return [params[np.array(law.places, int)] for law in self.laws]

    def pieces(self, values: Array) -> list[Array]:
        """The same, of a vector that repeats any which are shared."""
        return _pieces(values, [sum(law.sizes) for law in self.laws])

    def shares(self, amounts: Floats) -> list[float]:
        """Each transition's sum of an amount for each parameter. One that is shared is divided."""
        if self.laws[0].places is not None:
            amounts = amounts / self.ties.sum(axis=0)
        return [float(own.sum()) for own in self.split(amounts)]

    def joined(self, parts: list[np.ndarray]) -> np.ndarray:
        """The inverse of `split`. Of a shared parameter, the first hazard's value counts."""
        whole = np.concatenate(parts)
        return whole if self.laws[0].places is None else whole[self.ties.argmax(axis=0)]

    def at(self, params: Array, designs: tuple[Array, ...]) -> list[Hazard]:
        """The hazards for `designs`, one [terms, ...] for each transition."""
        parts = zip(self.laws, self.split(params), designs, strict=True)
        return [law.at(own, design) for law, own, design in parts]

    def breaks(self) -> Floats:
        """Sorted log times since the origin at which some baseline is not smooth."""
        laws = [law for law in self.laws if not law.from_onset]
        return np.unique(np.concatenate([law.baseline.breaks() for law in laws]))


def _pieces(array: Array, sizes: list[int] | tuple[int, ...]) -> list[Array]:
    edges = itertools.accumulate(sizes, initial=0)
    return [array[start:stop] for start, stop in itertools.pairwise(edges)]
