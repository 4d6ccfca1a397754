"""A model set up on a cohort: the link between data frames and kernels."""

import copy
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsurv.data.cohort import Cohort
from jaxsurv.data.own_outcome import refuse_own_onset
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.estimands.query import MAX_REFINEMENTS, probe, refuse_falling
from jaxsurv.families.custom import unscaled
from jaxsurv.families.hazards import Hazards
from jaxsurv.families.never import Never
from jaxsurv.families.protocol import EventSample
from jaxsurv.likelihoods.blocks import observe
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.likelihoods.crude_weibull import event_samples
from jaxsurv.likelihoods.illness_death.likelihood import Histories
from jaxsurv.likelihoods.panel.crude import move_samples
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.numerics.arrays import Floats, Ints, log_grid
from jaxsurv.numerics.floor import Floor, extreme_points
from jaxsurv.numerics.objective import Objective
from jaxsurv.numerics.penalty import Penalty
from jaxsurv.numerics.solve import Task
from jaxsurv.parametric.changing_covariates import jumping_clocks
from jaxsurv.parametric.parameterisation import LongTable, ModelStructure, scaling_for
from jaxsurv.parametric.sharing import Tie, read_shared, tied
from jaxsurv.parametric.specification import HazardSpec, ModelSpec, carried, simplified

# A custom hazard with more parameters is taken for a network.
MANY_PARAMETERS = 50
_PROBED_ROWS = 64
_MOST_EXTREMES = 2000


class FitPlan(NamedTuple):
    """A cohort, with the model that was asked for and a rough view of each hazard."""

    cohort: Cohort
    specs: list[HazardSpec]
    samples: list[EventSample]
    ties: Sequence[Tie] = ()

    @classmethod
    def of(cls, cohort: Cohort, request: ModelSpec) -> "FitPlan":
        """Check the request against the cohort."""
        has_terms = {text: bool(design.names) for text, design in cohort.designs.items()}
        specs = request.specs(cohort.transitions, has_terms)
        refuse_own_onset(cohort.outcome, (text for each in specs[:-1] for text in each.formulas))
        ties = read_shared(request.shared, cohort.transitions, specs, cohort.designs)
        seen = cohort.seen
        if isinstance(seen, Visits):
            crude = move_samples(seen, cohort.subjects)
        else:
            crude = event_samples(seen, cohort.subjects, len(specs), specs[-1].from_onset)
        specs = [
            s if len(x.counts) else s.plain(Never()) for s, x in zip(specs, crude, strict=True)
        ]
        if (
            isinstance(seen, Histories)
            and specs[-1].from_onset
            and (seen.left < seen.right)[seen.prevalent].any()
        ):
            raise DataError(
                'With clock="onset", those who are ill at entry need the exact time of onset. '
                "Give it, or leave them out."
            )
        pairs, matrices = zip(crude, specs, strict=True), cohort.in_spells[0]
        samples = [each._replace(covariates=matrices[spec.formula]) for each, spec in pairs]
        return cls(cohort, specs, samples, ties)

    @property
    def notes(self) -> list[str]:
        """Remarks on the rows, and on any hazard that is zero."""
        return [*self.cohort.notes, *jumping_clocks(self.cohort, self.specs)] + [
            f"No event was seen of {self.cohort.transitions.name(k)}, so its hazard is taken as "
            "zero, and intervals do not allow for its being more. Check the coding."
            for k, spec in enumerate(self.specs)
            if isinstance(spec.family, Never)
        ]


class CohortLikelihood:
    """The likelihood of a cohort under one model for each hazard.

    Attributes:
        designs: each hazard's scaled covariates [terms, distinct rows].
        in_spells: the same, or of visits [terms, spells], where `designs` has the first visit's.
    """

    def __init__(self, plan: FitPlan, specs: Sequence[HazardSpec]) -> None:
        self.cohort, self.samples = cohort, samples = plan.cohort, plan.samples
        self.counts, self._refinements, seen = cohort.counts, 0, cohort.seen
        matrices = cohort.in_spells[0]
        scalings = [
            scaling_for(spec, samples[k], cohort, [x.name for x in plan.ties if k in x.hazards])
            for k, spec in enumerate(specs)
        ]
        names = [cohort.designs[spec.formula].names for spec in specs]
        earliest = float(seen.entry[~getattr(seen, "prevalent", np.False_)].min())
        self.structure = ModelStructure(
            cohort.transitions,
            tuple(specs),
            tied(scalings, names, plan.ties),
            cohort.designs,
            earliest,
            seen.end,
            cohort.first_state,
            LongTable.of(cohort),
        )
        self.designs = self.structure.scaled(cohort.matrices)
        self.in_spells = self.designs if cohort.panel is None else self.structure.scaled(matrices)
        self.observed = observe(seen, self.in_spells, self.hazards.from_onset)
        self._refuse_moving_jumps()

        start, held, self.floors = [], [], []
        for law, design, sample in zip(self.hazards.laws, self.in_spells, samples, strict=True):
            main, shapes = np.zeros(law.sizes[1]), np.zeros(sum(law.sizes[2:]))
            start += [law.baseline.start(sample), main, shapes]
            held += [law.baseline.held_at_first(), main != 0, shapes == 0]
            varying = law.directions and len(law.baseline.floor().pieces)
            self.floors.append(law.floor(_extremes(design[law.terms[0] :]) if varying else None))
        self._start, self._held = self.hazards.joined(start), self.hazards.joined(held)

    @classmethod
    def at_face_value(
        cls, plan: FitPlan, keep_values: bool = False
    ) -> tuple["CohortLikelihood", list[str]]:
        """The problem with the knots that the events can carry, and remarks on any reduction.

        A custom hazard keeps its own values and scale if asked to, or if it has many parameters.
        """
        used, reasons = carried(plan.specs, plan.samples)
        notes = plan.notes + simplified(plan.cohort.transitions, plan.specs, used, reasons)
        for k, spec in enumerate(used):
            if keep_values or spec.family.size > MANY_PARAMETERS:
                used[k] = spec._replace(family=unscaled(spec.family))
        return cls(plan, used), notes

    @property
    def hazards(self) -> Hazards:
        """What the kernels take."""
        return self.structure.hazards

    @functools.cached_property
    def task(self) -> Task:
        """The maximisation."""
        floor = Floor.joined(self.floors)
        if self.hazards.laws[0].places is not None:
            floor = floor._replace(
                pieces=floor.pieces @ self.hazards.ties, lifts=floor.lifts @ self.hazards.ties
            )
        parts = self.objective, len(self.counts), floor, self._start, self._held
        # Every knot cuts the spells of visits, unless the mesh is rough.
        knotted = self.hazards.graph and not self.hazards.stepwise and len(self.hazards.breaks())
        rough = self.rough_objective if knotted else None
        scouting = self.rough_objective if self.observed.scored else None
        return Task(
            *parts, detours=self._detours, cost=self.observed.cost, rough=rough, scouting=scouting
        )

    def _detours(self, params: Floats) -> list[Floats]:
        """Starts in which one hazard differs from that of `params`, which may lead elsewhere."""
        seen, laws, found = self.cohort.seen, self.hazards.laws, []
        late = (seen.entry > 0).any() or np.isfinite(getattr(seen, "cutoff", np.inf)).any()
        truncated = [late or isinstance(seen, Visits)] * len(laws)
        truncated[-1] |= isinstance(seen, Histories) and not self.hazards.from_onset
        for k, law in enumerate(laws):
            for other in law.baseline.other_starts(self.samples[k], bool(truncated[k])):
                own = (parts := self.hazards.split(params.copy()))[k]
                own[: len(other)], own[sum(law.sizes[:2]) :] = other, 0
                found.append(self.hazards.joined(parts))
        return found

    def lowered(self, k: int, level: float) -> "CohortLikelihood":
        """The problem with the floor of one hazard at another level."""
        other = copy.copy(self)
        vars(other).pop("task", None)
        other.floors = [*self.floors]
        other.floors[k] = self.floors[k]._replace(level=np.full_like(self.floors[k].level, level))
        return other

    @functools.cached_property
    def penalties(self) -> list[Penalty]:
        """Those of all the hazards."""
        sizes, found = [sum(law.sizes) for law in self.hazards.laws], []
        for k, (spec, law) in enumerate(zip(self.structure.specs, self.hazards.laws, strict=True)):
            own = law.penalties(spec.family.coefficient_penalties(law.sizes[1]))
            found += [each.placed(sum(sizes[:k]), sum(sizes)) for each in own]
        return [each._replace(contrasts=each.contrasts @ self.hazards.ties) for each in found]

    def objective(self, params: Floats, which: Ints | None = None) -> Objective:
        """The log-likelihood of the distinct rows, or of some, accurate near `params`."""
        return self.observed.objective(params, self.hazards, self.counts, which)

    def rough_objective(self, params: Floats, which: Ints | None = None) -> Objective:
        """A quicker one, that will do to compare models."""
        return self.observed.objective(params, self.hazards, self.counts, which, rough=True)

    def carried_over(self, other: "CohortLikelihood", params: Floats) -> Floats:
        """Starting values, from the `params` of a like model of the same subjects."""
        mine, theirs = (each.cohort.distinct for each in (self, other))
        source = np.zeros(len(self.counts), int)
        source[mine[mine >= 0]] = theirs[mine >= 0]
        source, weights = other.cohort.spells_of(source), self.cohort.in_spells[1]
        shares, parts = weights / weights.sum(), self.hazards.split(self._start.copy())
        for k, (new, old) in enumerate(zip(self.hazards.laws, other.hazards.laws, strict=True)):
            if (new.kind, new.sizes[0], new.from_onset) != (old.kind, old.sizes[0], old.from_onset):
                continue
            own, *coefficients = new.split(parts[k])
            own[:], *known = old.split(other.hazards.split(params)[k])
            # Both designs are white, so a product projects one predictor on the other's terms.
            ours = np.split(self.in_spells[k], np.cumsum(new.terms)[:-1])
            given = np.split(other.in_spells[k][:, source], np.cumsum(old.terms)[:-1])
            for into, values, x, y in zip(coefficients, known, ours, given, strict=False):
                into[:] = values @ (y * shares @ x.T)
        return self.hazards.joined(parts)

    def probes(self) -> tuple[tuple[Floats, ...], Floats]:
        """Some rows' covariates, among them the most extreme, and log times across the data."""
        every, rows = np.concatenate(self.in_spells), self.in_spells[0].shape[1]
        chosen = np.linspace(0, rows - 1, min(rows, _PROBED_ROWS) if len(every) else 1).astype(int)
        chosen = np.unique([*chosen, *every.argmin(axis=1), *every.argmax(axis=1)])
        first = min(sample.log_times.min(initial=np.inf) for sample in self.samples)
        log_times = log_grid(first, np.log(self.structure.end), 32)
        return tuple(design[:, chosen] for design in self.in_spells), log_times

    def finer(self, params: Floats) -> "CohortLikelihood | None":
        """The problem with a finer integral of a custom log hazard, if `params` need one."""
        hazards = self.hazards
        if not hazards.tolerance:
            return None
        now, finer = (
            probe(each, "log_cumulative_hazard", params, *self.probes()).values
            for each in (hazards, hazards.refined())
        )
        if not np.abs(now - finer).max() > hazards.tolerance:
            return None
        if self._refinements == MAX_REFINEMENTS:
            raise ConvergenceError(
                "The custom log hazard cannot be integrated accurately. Give breaks= at the times "
                "where it jumps or has a corner, or give its cumulative_hazard."
            )
        refined = copy.copy(self)
        refined.__dict__.pop("task", None)
        refined.structure, refined._refinements = self.structure.refined(), self._refinements + 1
        return refined

    def accurate_at(self, params: Floats) -> "CohortLikelihood":
        """This problem, or as fine a one as `params` need."""
        finer = self.finer(params)
        return self if finer is None else finer.accurate_at(params)

    def refuse_falling(self, params: Floats) -> None:
        """Raise if a custom cumulative hazard falls within the data, at one of `params`."""
        if not any(law.baseline.may_fall for law in self.hazards.laws):
            return
        designs, log_times = self.probes()
        earliest = 0 if self.hazards.from_onset else self.structure.earliest
        span = np.log(earliest) if earliest else log_times[0] - 5, log_times[-1]
        for each in np.atleast_2d(params):
            refuse_falling(self.hazards, each, designs, span)

    def _refuse_moving_jumps(self) -> None:
        seen = self.cohort.seen
        exact = not isinstance(seen, Intervals) or (seen.left == seen.right).any()
        exact = seen.spells.entered.any() if isinstance(seen, Visits) else exact
        for spec, law in zip(self.structure.specs, self.hazards.laws, strict=True):
            if exact and law.effect == "aft" and law.terms[0] and not law.baseline.continuous:
                raise DataError(
                    f'With exact times, effect="aft" makes the likelihood of {spec.family} jump '
                    'whenever an event crosses a break. Use "ph" or "po", or a Spline.'
                )


def _extremes(terms: Floats) -> Floats:
    """The values of the time-varying terms at which the hazard must be held positive."""
    if (points := extreme_points(terms)).shape[1] > _MOST_EXTREMES:
        raise DataError(
            f"The time-varying terms have {points.shape[1]} extreme combinations, at each of which "
            f"the hazard must be held positive; the limit is {_MOST_EXTREMES}. Let fewer vary."
        )
    return points
