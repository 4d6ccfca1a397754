"""What `fit_arrays` was given, for either route: the traced one, or that of `fit`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxsurv.arguments import listed
from jaxsurv.batched import fits
from jaxsurv.batched.columns import Columns, read_code, read_histories, read_records, whole
from jaxsurv.batched.maximum import Maximum
from jaxsurv.batched.problem import Kinds, Recipe, Records
from jaxsurv.data.labels import label_of
from jaxsurv.data.outcomes import CompetingRisks, IllnessDeath, IntervalCensored, OneRow
from jaxsurv.data.terms.parsing import sum_of
from jaxsurv.data.transitions import ILLNESS_DEATH, ONE_EVENT, Transitions
from jaxsurv.errors import DataError
from jaxsurv.families.protocol import Family
from jaxsurv.numerics.arrays import Array, is_traced
from jaxsurv.numerics.devices import accelerated
from jaxsurv.numerics.maximise.newton import Status
from jaxsurv.parametric.fit import fit
from jaxsurv.parametric.model import Model
from jaxsurv.parametric.specification import read_effect


class HazardRequest(NamedTuple):
    """One hazard's model."""

    family: Family
    covariates: tuple[str, ...]
    effect: str

    @classmethod
    def of(cls, family: Family, covariates: Any, effect: str | None) -> "HazardRequest":
        """From the arguments of `fit_arrays`."""
        return cls(family, tuple(listed(covariates)), read_effect(family, effect))

    def recipe(self) -> Recipe:
        """Raises if a kernel cannot fit it."""
        family, names, effect = self
        recipe = Recipe.of(family, effect, len(names))
        baseline = recipe.nominal.law.baseline
        if baseline.penalties():
            raise DataError(
                f"fit_arrays cannot choose the smoothing of {family}; use fit, or a Spline."
            )
        if clash := set(names * (effect != "own")) & set(baseline.names):
            raise DataError(
                f"Column {clash.pop()!r} has the name of a baseline parameter; rename it."
            )
        if effect == "aft" and names and not baseline.continuous:
            raise DataError(f'With effect="aft" the jumps of {family} move; use "ph", "po" or fit.')
        return recipe

    def terms(self, recipe: Recipe) -> list[str]:
        """The names of its parameters."""
        return [*recipe.nominal.law.baseline.names, *self.covariates * (self.effect != "own")]


class Request(NamedTuple):
    """All but the data."""

    outcome: OneRow
    transitions: Transitions
    hazards: tuple[HazardRequest, ...]
    weights: str | None

    @property
    def elaborate(self) -> bool:
        """Whether it has several hazards, or knots from the data, for which `fit` has remedies."""
        return self.transitions.kind != "event" or self.hazards[0].family.needs_data

    @property
    def kinds(self) -> Kinds:
        """What its outcome allows for."""
        late, cut = (getattr(self.outcome, end, None) is not None for end in ("entry", "cutoff"))
        return Kinds(isinstance(self.outcome, IntervalCensored), late or cut)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Source:
    """The columns in use, and the model."""

    columns: list[Array]
    names: tuple[Any, ...] = dataclasses.field(metadata={"static": True})
    request: Request = dataclasses.field(metadata={"static": True})
    maximum: Maximum | None = None  # once a kernel has found it

    @classmethod
    def of(
        cls,
        data: Mapping[str, Any],
        outcome: OneRow,
        model: tuple[Any, Any, Any],
        weights: str | None,
        causes: Sequence[float] | None,
    ) -> "Source":
        """The `model` is the family, the covariates and the effect."""
        columns = Columns(data, next(iter(vars(outcome).values())))
        for end in ("entry", "cutoff"):  # a number that is traced cannot be static
            if is_traced(value := getattr(outcome, end, None)):
                columns.read[f"the {end}"] = columns.either(value, 0.0)
                outcome = type(outcome)(**vars(outcome) | {end: f"the {end}"})
        transitions = _transitions(columns, outcome, model[0], causes)
        each = zip(
            transitions.each(model[0], "family"),
            transitions.each(model[1], "covariates", ()),
            transitions.each(model[2], "effect", None),
            strict=True,
        )
        request = Request(outcome, transitions, tuple(HazardRequest.of(*x) for x in each), weights)
        named = [x for key, x in vars(outcome).items() if key != "censored"]
        for name in (*named, weights, *(x for each in request.hazards for x in each.covariates)):
            columns.either(name, 0.0)
        return cls(list(columns.read.values()), tuple(columns.read), request)

    def records(self) -> tuple[Records, Array]:
        """As the kernels read them, and whether all are valid."""
        data = dict(zip(self.names, self.columns, strict=True))
        return _read(Columns(data, self.names[0]), self.request)

    def recipes(self) -> tuple[Recipe, ...]:
        """Those of the hazards."""
        return tuple(each.recipe() for each in self.request.hazards)

    def traced_fit(self) -> tuple[fits.Reported, "Source"]:
        """By a kernel; and this, with the maximum."""
        request = self.request
        long = request.transitions.illness_death or any(
            x.family.needs_data for x in request.hazards
        )
        singly = long and not accelerated()
        found, best = fits.fit_records(request.kinds, singly, self.recipes(), *self.records())
        # One event, with its knots given, has no remedy for bad rows or a flat likelihood.
        final = [Status.CONVERGED, *[Status.INVALID, Status.FLAT] * (not request.elaborate)]
        status = jnp.where(jnp.isin(found.status, np.array(final)), found.status, Status.FLAGGED)
        return found._replace(status=status), dataclasses.replace(self, maximum=best)

    def ordinary_fit(self) -> Model:
        """By `fit`."""
        outcome, transitions, hazards, weights = self.request
        frame = pd.DataFrame(dict(zip(self.names, map(np.asarray, self.columns), strict=True)))
        formulas = [sum_of(each.covariates) for each in hazards]
        effects = [None if each.effect == "own" else each.effect for each in hazards]
        model: list[Any] = [
            parts[0] if len(set(parts)) == 1 else dict(zip(transitions.keys, parts, strict=True))
            for parts in ([each.family for each in hazards], formulas, effects)
        ]
        return fit(frame, outcome, *model, weights=weights)


def _transitions(columns: Columns, outcome: OneRow, family: Any, causes: Any) -> Transitions:
    if not isinstance(outcome, CompetingRisks):
        if causes is not None:
            raise DataError("causes is for a CompetingRisks outcome; leave it out.")
        return ILLNESS_DEATH if isinstance(outcome, IllnessDeath) else ONE_EVENT
    censored, column = read_code(outcome.censored), columns[outcome.cause]
    if causes is None and isinstance(family, Mapping):
        causes = list(family)
    elif causes is None:
        known = (1, 2) if is_traced(column) else np.unique(np.asarray(column))
        causes = [code for code in known if code != censored and np.isfinite(code)] or [1]
    codes = sorted(map(read_code, listed(causes)))
    if not codes or censored in codes or len(set(codes)) < len(codes):
        raise DataError(f"causes must list each code but that for censored once; got {causes!r}.")
    return Transitions.of(tuple(map(label_of, codes)))


def _read(columns: Columns, request: Request) -> tuple[Records, Array]:
    outcome, transitions = request.outcome, request.transitions
    if isinstance(outcome, IllnessDeath):
        seen: Any
        seen, valid = read_histories(columns, outcome)
    else:
        codes = list(map(float, transitions.keys)) if transitions.kind == "cause" else []
        seen, valid = read_records(columns, outcome, codes)
    counts = columns.either(request.weights, 1.0)
    covariates = tuple(
        jnp.array([columns[name] for name in each.covariates]).reshape(-1, len(counts))
        for each in request.hazards
    )
    valid &= whole(counts) & jnp.isfinite(jnp.concatenate(covariates)).all(axis=0)
    return Records(seen, counts, covariates), ((counts == 0) | valid).all()
