"""How the well-scaled parameters of the kernels relate to those that users read.

It is all that predictions need of the data: knots, centring and factor levels, but no subjects.
"""

import dataclasses
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.data.cohort import Cohort
from jaxsurv.data.formula import Design
from jaxsurv.data.outcomes import IntervalCensored, Outcome, Panel
from jaxsurv.data.table import Table
from jaxsurv.data.transitions import Transitions
from jaxsurv.errors import DataError
from jaxsurv.estimands.grid import Names
from jaxsurv.estimands.query import Query
from jaxsurv.families.custom import CustomBaseline
from jaxsurv.families.hazards import Hazards, Law
from jaxsurv.families.protocol import Baseline, EventSample
from jaxsurv.numerics.arrays import Array, Floats
from jaxsurv.numerics.kernels import compiled
from jaxsurv.numerics.rows import whitening
from jaxsurv.parametric.specification import HazardSpec


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Scaling:
    """For one hazard. Of each formula, the kernels see whitener @ (terms - centre)."""

    law: Law
    centres: tuple[Array, ...]
    whiteners: tuple[Array, ...]
    # For each formula for shapes, the places of those among the baseline's parameters.
    shapes: tuple[tuple[int, ...], ...] = dataclasses.field(metadata={"static": True})
    # The places among the main terms of those whose effect varies with time.
    varying: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    # Whether the baseline is reported for covariates at zero, or else at their centres.
    at_zero: bool = dataclasses.field(default=False, metadata={"static": True})
    # False if the main terms are not centred, so that the baseline never has to be moved.
    centred: bool = dataclasses.field(default=True, metadata={"static": True})

    def design(self, matrices: Sequence[Floats]) -> Floats:
        """The covariates [terms, rows] of all its formulas, as the kernels see them."""
        parts = zip(matrices, self.centres, self.whiteners, strict=True)
        return np.concatenate([whitener @ (x - centre[:, None]) for x, centre, whitener in parts])

    def report(self, params: Array) -> Array:
        """The baseline, the coefficients per unit of each covariate, and those for shapes."""
        law, baseline = self.law, self.law.baseline
        own, main, *rest = law.split(params)
        reported, for_shapes = baseline.report(own), []
        coefficients = main @ self.whiteners[0] if len(main) else main
        predictor = -self.centres[0] @ coefficients if len(main) else 0.0
        for k, scaled in enumerate(rest):
            # [baseline parameters, terms]
            slopes = jax.jacfwd(baseline.report)(own) @ law.directions[k] @ scaled
            slopes = slopes @ self.whiteners[k + 1]
            for_shapes.append(slopes[np.array(self.shapes[k])].ravel())
            if self.varying:
                coefficients = coefficients.at[np.array(self.varying)].add(slopes[0])
            if self.at_zero:
                reported -= slopes @ self.centres[k + 1]
        if self.at_zero and self.centred and len(main):
            reported = baseline.moved(reported, law.effect, predictor)
        return jnp.concatenate([reported, coefficients, *for_shapes])

    def settled(self, params: Floats) -> "Scaling":
        """The same, with the baseline at zero if that is a member of the family near `params`."""
        law, moved = self.law, dataclasses.replace(self, at_zero=True)
        if not (law.sizes[1] and self.centred) or law.effect == law.baseline.additive:
            return moved
        if law.directions or not law.baseline.absorbs(law.effect):
            return self
        alone = dataclasses.replace(moved, law=dataclasses.replace(law, places=None))
        values, jacobian = map(np.asarray, with_jacobian((alone,), params))
        representable = np.isfinite(values).all() and (np.abs(jacobian) < 1e100).all()
        return moved if representable else self


def report(scalings: Sequence[Scaling], params: Array) -> Array:
    """The reported parameters of all the hazards."""
    hazards = Hazards(tuple(scaling.law for scaling in scalings))
    parts = zip(scalings, hazards.split(jnp.asarray(params)), strict=True)
    return jnp.concatenate([scaling.report(own) for scaling, own in parts])


@compiled()
def with_jacobian(scalings: Sequence[Scaling], params: Array) -> tuple[Array, Array]:
    """The reported parameters, and their derivatives by the scaled ones."""
    return report(scalings, params), jax.jacfwd(report, 1)(scalings, params)


class Term(NamedTuple):
    """A reported parameter."""

    name: str
    transition: int
    role: (
        str  # "baseline", "shape", "varying" for a main effect that varies with time, or its effect
    )


class LongTable(NamedTuple):
    """The layout of a table with several rows for a subject: visits, or start-stop rows."""

    outcome: Outcome
    id: Hashable

    @classmethod
    def of(cls, cohort: Cohort) -> "LongTable | None":
        """That of the data, if they name their subjects."""
        id = cohort.outcome.id if isinstance(cohort.outcome, Panel) else cohort.sampling.id
        return None if id is None else cls(cohort.outcome, id)

    @property
    def clocks(self) -> list[str]:
        """The columns that put a subject's rows in order, the best first."""
        outcome = self.outcome
        last = outcome.left if isinstance(outcome, IntervalCensored) else outcome.time
        return [name for name in (getattr(outcome, "entry", None), last) if isinstance(name, str)]


@dataclasses.dataclass(frozen=True)
class ModelStructure:
    """The form of a model."""

    transitions: Transitions
    specs: tuple[HazardSpec, ...]
    scalings: tuple[Scaling, ...]
    designs: Mapping[str, Design]  # by formula
    earliest: float  # entry
    end: float  # of follow-up
    first_state: int | None = None  # of a graph, if every subject is first seen in it
    long_table: LongTable | None = None

    @property
    def hazards(self) -> Hazards:
        """What the kernels take."""
        return Hazards(tuple(scaling.law for scaling in self.scalings), self.transitions.graph)

    @property
    def variables(self) -> list[str]:
        """The columns that the formulas read."""
        return sorted({v for design in self.designs.values() for v in design.formula.variables})

    @property
    def terms(self) -> list[Term]:
        """The reported parameters."""
        terms = []
        for k, (spec, scaling) in enumerate(zip(self.specs, self.scalings, strict=True)):
            own = scaling.law.baseline.names
            named = [(name, "baseline") for name in own]
            for j, name in enumerate(self.designs[spec.formula].names * (spec.effect != "own")):
                named.append((name, "varying" if j in scaling.varying else spec.effect))
            for (_, text), places in zip(spec.shapes, scaling.shapes, strict=True):
                names = self.designs[text].names
                named += [(f"{own[j]}({name})", "shape") for j in places for name in names]
            terms += [Term(self.transitions.prefix(k) + name, k, role) for name, role in named]
        return terms

    @property
    def names(self) -> tuple[str, ...]:
        """Of the reported parameters."""
        return tuple(term.name for term in self.terms)

    def query(self, names: Names, start: float, at: Floats, from_state: int = 0) -> Query:
        """These estimands, each with the place of its hazard or state."""
        illness_death = self.transitions.illness_death
        return Query(self.hazards, illness_death, names, start, at, np.log(self.end), from_state)

    def scaled(self, matrices: Mapping[str, Floats]) -> tuple[Floats, ...]:
        """Each hazard's covariates [terms, rows] as the kernels see them, from each formula's."""
        designs: list[Floats] = []
        for spec, scale in zip(self.specs, self.scalings, strict=True):
            own = scale.design([matrices[f] for f in spec.formulas])
            # Hazards with the same terms share one array.
            designs.append(next((x for x in designs if np.array_equal(x, own)), own))
        return tuple(designs)

    def covariates(self, table: Table) -> tuple[Floats, ...]:
        """The same, for new rows."""
        return self.scaled({text: design.matrix(table) for text, design in self.designs.items()})

    def settled(self, params: Floats) -> "ModelStructure":
        """The same, reporting baselines for covariates at zero wherever that is possible."""
        pairs = zip(self.scalings, self.hazards.split(params), strict=True)
        return dataclasses.replace(self, scalings=tuple(s.settled(own) for s, own in pairs))

    def refined(self) -> "ModelStructure":
        """The same, with any numerical integration of a hazard made finer."""
        pairs = zip(self.scalings, self.hazards.refined().laws, strict=True)
        scalings = tuple(dataclasses.replace(scaling, law=law) for scaling, law in pairs)
        return dataclasses.replace(self, scalings=scalings)

    def centred_notes(self) -> list[str]:
        """A remark for each baseline that is not reported for covariates at zero."""
        return [
            f"The baseline{'' if self.transitions.kind == 'event' else ' of ' + name} is for "
            "covariates at their means: at zero it is no member of its family. So the predictor "
            "is beta . (x - mean x)."
            for k, scaling in enumerate(self.scalings)
            for name in [self.transitions.name(k)]
            if not scaling.at_zero
        ]


def scaling_for(
    spec: HazardSpec, sample: EventSample, cohort: Cohort, shared: Collection[str] = ()
) -> Scaling:
    """Fix one hazard's knots and scales from the data. Terms that are `shared` are scaled alone."""
    baseline, designs = spec.family.baseline(sample), cohort.designs
    matrices, counts = cohort.in_spells
    names = designs[spec.formula].names
    for clash in set(baseline.names) & set(names * (spec.effect != "own")):
        raise DataError(f"Column {clash!r} has the name of a baseline parameter; rename it.")
    centres, whiteners = map(
        list, zip(*(whitening(matrices[text], counts) for text in spec.formulas), strict=True)
    )
    centred = not (names and _must_stay_at_zero(spec, baseline))
    if spec.effect == "own":  # a user's function gets the covariates as they are
        centres[0], whiteners[0] = np.zeros(len(names)), np.eye(len(names))
    elif not centred:
        centres[0], whiteners[0] = np.zeros(len(names)), _about_zero(centres[0], whiteners[0])
    elif spec.effect != baseline.additive and (cohort.panel or cohort.later is not None):
        # The centre may be part of the model, so it must not depend on how many rows one has.
        centres[0] = cohort.matrices[spec.formula] @ cohort.at_first / cohort.at_first.sum()
    if spec.effect == "aft":
        whiteners[0] = whiteners[0] / sample.shape
    if (alone := np.isin(names, list(shared))).any():
        whiteners[0] = np.zeros((len(names),) * 2)
        for part in [np.flatnonzero(~alone), *np.flatnonzero(alone)[:, None]]:
            whiteners[0][np.ix_(part, part)] = whitening(matrices[spec.formula][part], counts)[1]

    shapes = _chosen_shapes(spec, baseline)
    varying = designs[spec.shapes[0][1]].names if spec.time_varying else ()
    if absent := [name for name in varying if name not in names]:
        raise DataError(f"Term {absent[0]!r} of time_varying= must be in the main formula too.")
    law = Law.of(
        baseline,
        tuple(baseline.directions(each) for each in shapes),
        spec.effect,
        tuple(len(centre) for centre in centres),
        spec.from_onset,
    )
    places = tuple(tuple(map(baseline.names.index, each)) for each in shapes)
    main_places = tuple(map(names.index, varying))
    return Scaling(law, tuple(centres), tuple(whiteners), places, main_places, centred=centred)


def _must_stay_at_zero(spec: HazardSpec, baseline: Baseline) -> bool:
    """Whether centring the main terms would make another model of a user's own hazard."""
    if not isinstance(baseline, CustomBaseline) or spec.effect == "own" or spec.force_centring:
        return False
    return bool(spec.shapes) or not baseline.absorbs(spec.effect)


def _about_zero(centre: Floats, whitener: Floats) -> Floats:
    """The W for which W x has unit second moments, from the one for x - centre."""
    mean = whitener @ centre
    shrunk = np.sqrt(1 + mean @ mean)
    return whitener - np.outer(mean, mean @ whitener) / (shrunk * (1 + shrunk))


def _chosen_shapes(spec: HazardSpec, baseline: Baseline) -> Sequence[tuple[str, ...]]:
    """For each formula for shapes, the parameters that it is for."""
    if spec.shapes and not baseline.shapes:
        raise DataError(f"{spec.family} has no shape parameter; leave shape= out.")
    chosen = [baseline.shapes if name is None else (name,) for name, _ in spec.shapes]
    every = [name for each in chosen for name in each]
    if len(set(every)) < len(every) or not set(every) <= set(baseline.shapes):
        raise DataError(
            f"shape= must name each of its parameters once, and those of {spec.family} are "
            f"{', '.join(baseline.shapes)}; got {', '.join(every)}."
        )
    return chosen
