"""What a user asks of each hazard: its family, and how covariates act on it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxsurv.arguments import choose
from jaxsurv.data.transitions import Transitions
from jaxsurv.errors import DataError
from jaxsurv.families.exponential import Exponential
from jaxsurv.families.never import Never
from jaxsurv.families.protocol import EventSample, Family
from jaxsurv.families.smooth import Smooth
from jaxsurv.families.spline import Spline, Weibull

Families = Family | Mapping[Any, Family]
Formulas = str | Mapping[Any, str]
Shared = str | Sequence[str] | Mapping[str, Any] | None
# What the time of the hazard of death after illness counts from.
CLOCKS = ("origin", "onset")


class HazardSpec(NamedTuple):
    """One hazard's model."""

    family: Family
    formula: str
    effect: str
    shapes: tuple[tuple[str | None, str], ...]  # a shape, or None for all, and its formula
    time_varying: bool  # whether `shapes` is one formula for a spline's time-varying effects
    from_onset: bool = False
    force_centring: bool = False  # of the covariates, even if that changes a user's own hazard

    @property
    def formulas(self) -> list[str]:
        """The main formula, and those for shapes."""
        return [self.formula, *(text for _, text in self.shapes)]

    def plain(self, family: Family) -> "HazardSpec":
        """With this family, and no covariates."""
        return HazardSpec(family, "1", "ph", (), False, self.from_onset)


class ModelSpec(NamedTuple):
    """The arguments of `fit` that describe the model, each for all hazards or a dict of them."""

    family: Families
    formula: Formulas = "1"
    effect: str | Mapping[Any, str] | None = None
    shape: Formulas | None = None
    time_varying: Formulas | None = None
    clock: str = "origin"
    shared: Shared = None

    def formulas(self) -> list[str]:
        """Every formula in it."""
        given = [self.formula, *(f for f in (self.shape, self.time_varying) if f is not None)]
        return [text for f in given for text in (f.values() if isinstance(f, Mapping) else [f])]

    def specs(self, transitions: Transitions, has_terms: Mapping[str, bool]) -> list[HazardSpec]:
        """The model of each hazard. `has_terms` says which formulas have covariates."""
        choose(self.clock, CLOCKS, "clock")
        if self.clock == "onset" and not transitions.illness_death:
            raise DataError('clock="onset" is for an IllnessDeath outcome; leave it out.')
        parts = zip(
            transitions.each(self.family, "family"),
            transitions.each(self.formula, "formula", "1"),
            transitions.each(self.effect, "effect", None),
            _shapes(self.shape, transitions),
            transitions.each(self.time_varying, "time_varying", None),
            strict=True,
        )
        specs = [
            _spec(
                family,
                formula,
                effect,
                tuple(pair for pair in shapes if has_terms[pair[1]]),
                varying if varying is not None and has_terms[varying] else None,
            )
            for family, formula, effect, shapes, varying in parts
        ]
        return [*specs[:-1], specs[-1]._replace(from_onset=self.clock == "onset")]


def read_effect(family: Family, effect: str | None) -> str:
    """How covariates act on the family: in its usual way, unless another is asked for."""
    if not isinstance(family, Family):
        raise DataError(f"A family must be one such as Weibull() or Spline(df=2), not {family!r}.")
    usual = family.effects[0]
    if effect is not None and usual == "own":
        raise DataError(f"{family} takes the covariates itself, so leave effect={effect!r} out.")
    choose(effect := usual if effect is None else effect, family.effects, "effect")
    return effect


def _spec(
    family: Family,
    formula: str,
    effect: str | None,
    shapes: tuple[tuple[str | None, str], ...],
    varying: str | None,
) -> HazardSpec:
    effect = read_effect(family, effect)
    if varying is None:
        if shapes and isinstance(family, Spline | Smooth):
            raise DataError("A spline's shape depends on covariates through time_varying=.")
        return HazardSpec(family.for_shapes() if shapes else family, formula, effect, shapes, False)
    if shapes or not isinstance(family, Spline | Smooth | Weibull):
        raise DataError(
            "time_varying= is for a Smooth, a Spline or a Weibull, without shape=; for "
            f"{family} give shape= alone."
        )
    if effect != family.effects[0]:
        raise DataError(
            f"Time-varying effects act on the spline's own scale, so leave effect={effect!r} out, "
            "and choose with Spline(scale=...)."
        )
    return HazardSpec(family, formula, effect, ((None, varying),), True)


def _shapes(shape: Formulas | None, transitions: Transitions) -> list[list[tuple[str | None, str]]]:
    """A dict's keys are parameters ("log_sigma"), hazards ("01"), or both ("01:log_sigma")."""
    if not isinstance(shape, Mapping):
        return [[] if shape is None else [(None, shape)] for _ in transitions.keys]
    found: list[list[tuple[str | None, str]]] = [[] for _ in transitions.keys]
    for key, text in shape.items():
        head, _, tail = str(key).partition(":")
        if transitions.kind != "event" and head in transitions.keys:
            found[transitions.keys.index(head)].append((tail or None, text))
        else:
            for each in found:
                each.append((str(key), text))
    return found


def carried(
    specs: Sequence[HazardSpec], samples: Sequence[EventSample]
) -> tuple[list[HazardSpec], dict[int, str]]:
    """The models that the events can carry, and why each simplified one was."""
    used, reasons = list(specs), {}
    for k, sample in enumerate(samples):
        while (reason := used[k].family.objection(sample)) and (less := used[k].family.simpler()):
            used[k], reasons[k] = used[k]._replace(family=less), reason
    return used, reasons


def simplified(
    transitions: Transitions,
    asked: Sequence[HazardSpec],
    used: Sequence[HazardSpec],
    why: dict[int, str],
) -> list[str]:
    """A remark for each hazard that is simpler than was asked for."""
    notes = []
    for k, reason in sorted(why.items()):
        name = "the spline" if transitions.kind == "event" else transitions.name(k)
        what = "has a constant hazard and no covariates"
        if isinstance(used[k].family, Spline):
            what = f"has fewer knots than asked for, {used[k].family} in place of {asked[k].family}"
        if isinstance(used[k].family, Never):
            what = "has a hazard of zero, and intervals do not allow for its being more"
        notes.append(f"{name[0].upper()}{name[1:]} {what}, because {reason}.")
    return notes


def simpler_advice(specs: Sequence[HazardSpec]) -> str:
    """What could be taken from this model, to follow "use"."""
    if any(isinstance(each.family, Spline | Smooth) and each.family.df != 1 for each in specs):
        return "fewer knots or more subjects"
    if not all(isinstance(each.family, Exponential | Never) for each in specs):
        return "a simpler family or more subjects"
    return "fewer covariates or " * any(each.formula != "1" for each in specs) + "more subjects"
