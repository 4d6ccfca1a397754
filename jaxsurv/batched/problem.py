"""A model set up on traced rows, as a `CohortLikelihood` is on a frame."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.custom import Custom, CustomBaseline
from jaxsurv.families.hazards import Hazards
from jaxsurv.families.nominal import Nominal
from jaxsurv.families.protocol import EventSample, Family
from jaxsurv.likelihoods import censored
from jaxsurv.likelihoods.censored import Intervals, window
from jaxsurv.likelihoods.crude_weibull import SHAPES, event_samples
from jaxsurv.likelihoods.illness_death import louis
from jaxsurv.likelihoods.illness_death.fixed_panels import cut_at, fixed_edges
from jaxsurv.likelihoods.illness_death.likelihood import Histories, prepare
from jaxsurv.likelihoods.illness_death.shared_grid import weights_on
from jaxsurv.numerics.arrays import Array
from jaxsurv.numerics.floor import Floor
from jaxsurv.numerics.maximise.newton import FINAL_ERROR, Evaluation, Status
from jaxsurv.numerics.objective import Derivatives, Rowwise
from jaxsurv.parametric.parameterisation import Scaling

# At parameters [batch, params], with weights [batch, rows].
Evaluate = Callable[[Array, Array], tuple[Evaluation, Rowwise]]


def is_built_in(family: Family) -> bool:
    """Whether it holds none of a user's code."""
    return type(family).__module__.startswith("jaxsurv.") and not isinstance(family, Custom)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Recipe:
    """One hazard. A built-in family adapts to the rows; a user's own stays `nominal`."""

    nominal: Nominal
    family: Family | None = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, family: Family, effect: str, terms: int) -> "Recipe":
        """With so many covariates, which have this effect."""
        built_in = is_built_in(family)
        return cls(Nominal.of(family, effect, terms, built_in), family if built_in else None)

    def on(self, sample: EventSample) -> Nominal:
        """With its knots, its scales and its starting values."""
        law, start = self.nominal.law, self.nominal.start
        if self.family is not None:
            baseline = self.family.baseline(sample)
            law = dataclasses.replace(law, baseline=baseline)
            return Nominal(law, baseline.start(sample), baseline.floor())
        baseline = law.baseline
        if effect := next(filter(self.absorbs, ("ph", "aft", "po", "probit")), None):
            gap = sample.level - baseline.log_cumulative_hazard(start, jnp.asarray(sample.centre))
            gap = jnp.where(jnp.isfinite(gap), -gap if effect == "aft" else gap, 0)
            start = baseline.from_reported(baseline.moved(baseline.report(start), effect, gap))
        return self.nominal._replace(start=start).over(sample.log_times.min(), sample.log_end)

    def absorbs(self, effect: str) -> bool:
        """Whether the effect is known to give another member of the family."""
        baseline = self.nominal.law.baseline
        return not isinstance(baseline, CustomBaseline) and baseline.absorbs(effect)


class Kinds(NamedTuple):
    """What the outcome allows for; the rest is left out of the kernel."""

    intervals: bool
    truncation: bool


class Records(NamedTuple):
    """One row for each subject."""

    seen: Histories | Intervals
    weights: Array
    covariates: tuple[Array, ...]  # [terms, rows] for each hazard


class Problem:
    """The likelihood of some records, with their covariates brought near 1."""

    def __init__(
        self, kinds: Kinds, recipes: tuple[Recipe, ...], records: Records, nominals: Any = None
    ) -> None:
        """The `nominals` of an earlier one of the same records spare a kernel their setting up."""
        seen, self.weights, self.kinds = records.seen, records.weights, kinds
        used, self.illness_death = self.weights > 0, isinstance(seen, Histories)
        # A row that is out of use may hold anything, so it takes the values of one that is not.
        self.seen, covariates = jax.tree.map(
            lambda x: jnp.where(
                used.reshape(*[1] * (x.ndim - 1), -1), x, x[..., used.argmax(), None]
            ),
            (seen, records.covariates),
        )
        # Where there may be several maxima, start just as `fit` does.
        plain = len(recipes) == 1 and not (recipes[0].family and recipes[0].family.needs_data)
        shapes = np.ones(1) if plain else SHAPES
        self.samples = event_samples(self.seen, self.weights, len(recipes), shapes=shapes)
        self.nominals = nominals or [
            each.on(x) for each, x in zip(recipes, self.samples, strict=True)
        ]
        self.hazards = Hazards(tuple(each.law for each in self.nominals))
        parts = zip(recipes, self.nominals, covariates, strict=True)
        self.scalings, self.designs = zip(*(self._scaled(*each) for each in parts), strict=True)

        start, held, floors = [], [], []
        for law, own, floor in self.nominals:
            start += [own, np.zeros(law.sizes[1])]
            held += [law.baseline.held_at_first(), np.zeros(law.sizes[1], bool)]
            floors += [floor, Floor.none(law.sizes[1])]
        self.start, self.held = jnp.concatenate(start), np.concatenate(held)
        self.floor = Floor.joined(floors)

    @property
    def has_events(self) -> Array:
        """Whether every hazard has."""
        return jnp.array([sample.counts.sum() > 0 for sample in self.samples]).all()

    def detours(self, params: Array) -> list[Array]:
        """Starts in which one hazard differs from that of `params`, which may lead elsewhere."""
        found, first, laws = [], 0, self.hazards.laws
        for k, (law, sample) in enumerate(zip(laws, self.samples, strict=True)):
            truncated = self.kinds.truncation or (self.illness_death and k == 2)
            for other in law.baseline.other_starts(sample, truncated):
                found.append(params.at[first : first + len(other)].set(other))
            first += sum(law.sizes)
        return found

    def intervals(self) -> censored.Rows:
        """The rows of an outcome with one event time."""
        seen, typical = self.seen, jnp.exp(self.samples[0].centre)
        own = [
            window(seen.left, jnp.where(seen.cause == k, seen.right, jnp.inf), typical, jnp)
            for k in range(len(self.designs))
        ]
        if not self.kinds.intervals:
            own = [each._replace(from_zero=None, bounded=None, log_second=None) for each in own]
        truncation = (
            window(seen.entry, seen.cutoff, typical, jnp) if self.kinds.truncation else None
        )
        return censored.Rows(self.designs, tuple(own), truncation)

    def of_block(self, derivatives: Derivatives, block: Any) -> Evaluate:
        """A kernel for one parameter vector, as one for a batch."""
        each = jax.vmap(derivatives, (0, 0, None, None))
        return lambda params, weights: each(params, weights, self.hazards, block)

    def objective(self, near: Array) -> Evaluate:
        """The log-likelihood, with any integrals as accurate as may be `near` some parameters."""
        if not self.illness_death:
            return self.of_block(censored.derivatives, self.intervals())
        hazards, (rows, onsets) = self.hazards, prepare(self.seen, self.designs, False)
        rows = rows if self.kinds.truncation else rows._replace(log_entry=None, delayed=None)
        edges = fixed_edges(near, hazards, onsets)
        rule, fitted = (
            cut_at(edges, onsets) if hazards.has_covariates else (weights_on(edges, onsets), True)
        )

        def evaluate(params: Array, weights: Array) -> Any:
            params = jnp.where(fitted, params, jnp.nan)
            return louis.derivatives(params, weights, hazards, louis.Block(rows, rule))

        return evaluate

    def verdict(self, params: Array, status: Array) -> Array:
        """The `status` of a maximum, unless a custom hazard there is negative or inaccurate."""
        falls, error = jnp.array(False), jnp.zeros(())
        parts = self.nominals, self.hazards.split(params), self.designs, self.samples
        for nominal, own, design, sample in zip(*parts, strict=True):
            span = sample.log_times.min(), sample.log_end
            rows = design.T if len(design) else jnp.zeros((1, 0))
            falls |= jax.vmap(nominal.falls, (None, 0, None, None))(own, rows, *span).any()
            errors = jax.vmap(nominal.error, (None, 0, None))(own, rows, jnp.linspace(*span, 8))
            error = jnp.maximum(error, errors.max())
        return jnp.select(
            [status != Status.CONVERGED, falls, ~(error <= FINAL_ERROR)],
            [status, int(Status.INFEASIBLE), int(Status.INACCURATE)],
            status,
        )

    def _scaled(self, recipe: Recipe, nominal: Nominal, x: Array) -> tuple[Scaling, Array]:
        law, shares = nominal.law, self.weights / self.weights.sum()
        mean = x @ shares
        spread = jnp.sqrt((x - mean[:, None]) ** 2 @ shares)
        spread = jnp.ones(len(x)) if law.effect == "own" else jnp.where(spread > 0, spread, 1)
        centre = mean if (centred := recipe.absorbs(law.effect)) else 0 * mean
        scaling = Scaling(law, (centre,), (jnp.diag(1 / spread),), (), (), centred)
        return scaling, (x - centre[:, None]) / spread[:, None]
