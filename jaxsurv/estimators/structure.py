"""All that predictions need of the data: knots, centring and factor levels, but no subjects."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxsurv.data.formula import Design
from jaxsurv.data.table import Table
from jaxsurv.data.transitions import Transitions
from jaxsurv.errors import DataError
from jaxsurv.estimators.request import Spec
from jaxsurv.estimators.scaling import Scaling
from jaxsurv.families.protocol import Baseline, EventSample
from jaxsurv.likelihoods.estimands import Query
from jaxsurv.likelihoods.hazards import Hazards, Law
from jaxsurv.numerics.arrays import Floats
from jaxsurv.numerics.rows import whitening


class Term(NamedTuple):
    """A reported parameter."""

    name: str
    transition: int
    role: (
        str  # "baseline", "shape", "varying" for a main effect that varies with time, or its effect
    )


@dataclasses.dataclass(frozen=True)
class Structure:
    """The form of a model."""

    transitions: Transitions
    specs: tuple[Spec, ...]
    scalings: tuple[Scaling, ...]
    designs: Mapping[str, Design]  # by formula
    earliest: float  # entry
    end: float  # of follow-up

    @property
    def hazards(self) -> Hazards:
        """What the kernels take."""
        return Hazards(tuple(scaling.law for scaling in self.scalings))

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

    def query(self, names: tuple[tuple[str, int], ...], start: float, at: Floats) -> Query:
        """These estimands, each with the place of its hazard, for someone healthy at `start`."""
        return Query(
            self.hazards, self.transitions.illness_death, names, start, at, np.log(self.end)
        )

    def scaled(self, matrices: Mapping[str, Floats]) -> tuple[Floats, ...]:
        """Each hazard's covariates [terms, rows] as the kernels see them, from each formula's."""
        pairs = zip(self.specs, self.scalings, strict=True)
        return tuple(scale.design([matrices[f] for f in spec.formulas]) for spec, scale in pairs)

    def covariates(self, table: Table) -> tuple[Floats, ...]:
        """The same, for new rows."""
        return self.scaled({text: design.matrix(table) for text, design in self.designs.items()})

    def settled(self, params: Floats) -> "Structure":
        """The same, reporting baselines for covariates at zero wherever that is possible."""
        pairs = zip(self.scalings, self.hazards.split(params), strict=True)
        return dataclasses.replace(self, scalings=tuple(s.settled(own) for s, own in pairs))

    def refined(self) -> "Structure":
        """The same, with any numerical integration of a hazard made finer."""
        pairs = zip(self.scalings, self.hazards.refined().laws, strict=True)
        scalings = tuple(dataclasses.replace(scaling, law=law) for scaling, law in pairs)
        return dataclasses.replace(self, scalings=scalings)

    def centred_notes(self) -> list[str]:
        """A remark for each baseline that is not reported for covariates at zero."""
        return [
            f"The baseline{'' if self.transitions.kind == 'event' else ' of ' + name} is for "
            "covariates at their means: at zero it is no member of its family."
            for k, scaling in enumerate(self.scalings)
            for name in [self.transitions.name(k)]
            if not scaling.at_zero
        ]


def scaling_for(
    spec: Spec,
    sample: EventSample,
    designs: Mapping[str, Design],
    matrices: Mapping[str, Floats],
    counts: Floats,
) -> Scaling:
    """Fix one hazard's knots and scales from the data."""
    baseline = spec.family.baseline(sample)
    names = designs[spec.formula].names
    for clash in set(baseline.names) & set(names * (spec.effect != "own")):
        raise DataError(f"Column {clash!r} has the name of a baseline parameter; rename it.")
    centres, whiteners = map(
        list, zip(*(whitening(matrices[text], counts) for text in spec.formulas), strict=True)
    )
    if spec.effect == "own":  # a user's function gets the covariates as they are
        centres[0], whiteners[0] = np.zeros(len(names)), np.eye(len(names))
    elif spec.effect == "aft":
        whiteners[0] = whiteners[0] / sample.shape

    shapes = _chosen_shapes(spec, baseline)
    varying = designs[spec.shapes[0][1]].names if spec.time_varying else ()
    if absent := [name for name in varying if name not in names]:
        raise DataError(f"Term {absent[0]!r} of time_varying= must be in the main formula too.")
    law = Law.of(
        baseline,
        tuple(baseline.directions(each) for each in shapes),
        spec.effect,
        tuple(len(centre) for centre in centres),
    )
    places = tuple(tuple(map(baseline.names.index, each)) for each in shapes)
    return Scaling(law, tuple(centres), tuple(whiteners), places, tuple(map(names.index, varying)))


def _chosen_shapes(spec: Spec, baseline: Baseline) -> Sequence[tuple[str, ...]]:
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
