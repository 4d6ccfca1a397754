"""An illness-death model set up on a cohort: the link between data frames and kernels."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.data.cohort import Cohort, per_transition
from jaxsurv.data.formula import whitening
from jaxsurv.errors import DataError
from jaxsurv.families.protocol import EventSample, Family
from jaxsurv.likelihoods import adaptive, louis
from jaxsurv.likelihoods.hazards import TRANSITIONS, Hazards
from jaxsurv.likelihoods.illness_death import prepare
from jaxsurv.likelihoods.onset import OWN_COST
from jaxsurv.numerics.arrays import Array, Floats, Ints
from jaxsurv.numerics.objective import Layout, Objective
from jaxsurv.numerics.solve import Optimum, Task


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Scaling:
    """How the well-scaled parameters of the kernels relate to those that users read."""

    hazards: Hazards
    centres: tuple[Array, ...]  # the kernels see whitener @ (covariates - centre)
    whiteners: tuple[Array, ...]

    def designs(self, matrices: Sequence[Floats]) -> tuple[Floats, ...]:
        """Covariates [terms, rows] as the kernels see them."""
        parts = zip(matrices, self.centres, self.whiteners, strict=True)
        return tuple(whitener @ (matrix - centre[:, None]) for matrix, centre, whitener in parts)

    def report(self, params: Array) -> Array:
        """Coefficients per unit of each covariate, and baselines for covariates at zero."""
        reported = []
        for k, (own, scaled) in enumerate(self.hazards.split(params)):
            baseline, coefficients = self.hazards.baselines[k], scaled @ self.whiteners[k]
            if baseline.scalable:
                own = baseline.scaled(own, -self.centres[k] @ coefficients)
            reported += [baseline.report(own), coefficients]
        return jnp.concatenate(reported)


class Problem:
    """The likelihood of a cohort under one family for each transition."""

    def __init__(
        self, cohort: Cohort, families: Sequence[Family], samples: Sequence[EventSample]
    ) -> None:
        baselines = tuple(f.baseline(sample) for f, sample in zip(families, samples, strict=True))
        self.cohort = cohort
        self.hazards = Hazards(baselines, tuple(len(matrix) for matrix in cohort.matrices))
        centres, whiteners = zip(
            *(
                whitening(matrix, cohort.counts, centre=baseline.scalable)
                for matrix, baseline in zip(cohort.matrices, baselines, strict=True)
            ),
            strict=True,
        )
        self.scaling = Scaling(self.hazards, centres, whiteners)
        self.rows, self.onsets = prepare(cohort.seen, self.scaling.designs(cohort.matrices))
        self.layout = Layout.of(len(cohort.counts), OWN_COST if any(self.hazards.covariates) else 1)

        names, start, held = [], [], []
        for key, base, design, sample in zip(
            TRANSITIONS, baselines, cohort.designs, samples, strict=True
        ):
            for clash in set(base.names) & set(design.names):
                raise DataError(
                    f"Column {clash!r} has the name of a baseline parameter; rename it."
                )
            names += [f"{key}:{name}" for name in (*base.names, *design.names)]
            start += [base.start(sample), np.zeros(len(design.names))]
            held += [base.held_at_first(), np.zeros(len(design.names), bool)]
        self.names = tuple(names)
        floor = self.hazards.floor()
        self.task = Task(
            self.objective, self.layout.rows, floor, np.concatenate(start), np.concatenate(held)
        )

    def objective(self, params: Floats, which: Ints | None = None) -> Objective:
        """The log-likelihood of the distinct rows, or of some, accurate near `params`."""
        rows, onsets, counts, layout = self.rows, self.onsets, self.cohort.counts, self.layout
        edges = adaptive.shared_edges(params, self.hazards, onsets)
        if which is not None:
            rows, onsets, counts = jax.tree.map(lambda x: x[..., which], (rows, onsets, counts))
            layout = layout.part(len(which))
        blocks = adaptive.blocks(params, self.hazards, rows, onsets, layout, edges)
        # Only a shared grid gains from taking several parameter vectors at once.
        width = 1 if edges is None else 10
        return Objective(louis.derivatives, layout, counts, self.hazards, blocks, width)


class Request(NamedTuple):
    """What a user asked of a fit, apart from the data."""

    families: tuple[Family, ...]
    restarts: int
    seed: int


class Fitted(NamedTuple):
    """A problem and its maximum."""

    problem: Problem
    optimum: Optimum
    request: Request
    used: tuple[Family, ...]
    floor_binds: tuple[str, ...]  # transitions
    notes: tuple[str, ...]


def read_families(family: Family | Mapping[str, Family], effect: str | None) -> list[Family]:
    """One family for each transition."""
    if effect not in (None, "ph"):
        raise DataError(
            f"effect={effect!r} is not available for an illness-death model, whose covariates "
            'act proportionally on each hazard; use effect="ph".'
        )
    families = per_transition(family, "family")
    for each in families:
        if not isinstance(each, Family):
            raise DataError(
                f"A family must be one such as Weibull() or Spline(df=2), not {each!r}."
            )
    return families


def carried(
    families: Sequence[Family], samples: Sequence[EventSample]
) -> tuple[list[Family], dict[int, str]]:
    """The families that the events can carry, and why each simplified transition was."""
    used, reasons = list(families), {}
    for k, sample in enumerate(samples):
        while (reason := used[k].objection(sample)) and (simpler := used[k].simpler()):
            used[k], reasons[k] = simpler, reason
    return used, reasons


def simplified(asked: Sequence[Family], used: Sequence[Family], why: dict[int, str]) -> list[str]:
    """A remark for each transition that has fewer knots than were asked for."""
    return [
        f"Transition {TRANSITIONS[k]} has fewer knots than asked for, {used[k]} in place of "
        f"{asked[k]}, because {reason}."
        for k, reason in sorted(why.items())
    ]
