"""Each kind of outcome as blocks of rows, with the kernels that read them."""

import abc
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.hazards import Hazards
from jaxsurv.likelihoods import censored
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.likelihoods.illness_death import dealing, louis, own_panels, shared_grid
from jaxsurv.likelihoods.illness_death import likelihood as illness_death
from jaxsurv.likelihoods.illness_death.likelihood import Histories
from jaxsurv.likelihoods.illness_death.onset_rules import OWN_COST
from jaxsurv.likelihoods.panel import likelihood as panel
from jaxsurv.likelihoods.panel.derivatives import derivatives as panel_derivatives
from jaxsurv.likelihoods.panel.mesh import Mesh, judged
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.numerics.arrays import Array, Floats, Ints
from jaxsurv.numerics.layout import Layout
from jaxsurv.numerics.maximise.newton import PASSING_ERROR
from jaxsurv.numerics.objective import Derivatives, Objective, Staged

_LARGE = 32_768
# A model on trial needs so many times the rows to repay compiling.
_TRIAL = 2
# The error to aim for, by whether an objective is rough.
_TOLERANCES = {False: shared_grid.TOLERANCE, True: PASSING_ERROR / 10}
# The error of panels that are to stay accurate far from where they were chosen.
_WIDE = 1e-13

Seen = Histories | Intervals | Visits


class Observed(abc.ABC):
    """The distinct rows of a data set, ready for the kernels."""

    derivatives: Derivatives
    pointwise: Callable[[Array, Hazards, Any], Array]  # [rows] log-likelihoods of a block
    cost = 1  # of a row, roughly, against one of illness and death
    on_trial = False  # whether a rough fit may be all that is wanted of it
    scored = False  # whether its scores alone cost far less than its Hessian

    @abc.abstractmethod
    def objective(
        self,
        params: Floats,
        hazards: Hazards,
        counts: Floats,
        which: Ints | None,
        rough: bool = False,
    ) -> Objective:
        """The log-likelihood of all the rows, or of some, accurate near `params`.

        A `rough` one may have integrals that will do on the way to a maximum, but not at it.
        """

    @abc.abstractmethod
    def fixed_layout(self, hazards: Hazards) -> Layout:
        """The layout that suits `fixed`."""

    @abc.abstractmethod
    def _fixed(self, params: Floats, hazards: Hazards, layout: Layout) -> Iterator[Any]: ...

    def fixed(self, params: Floats, hazards: Hazards, layout: Layout) -> Any:
        """All the blocks along a new first axis, to be used in a wide region around `params`."""
        return jax.tree.map(lambda *leaves: np.stack(leaves), *self._fixed(params, hazards, layout))

    @staticmethod
    def error(params: Array, hazards: Hazards, block: Any) -> Array:
        """The largest estimated relative error of a block's integrals."""
        return jnp.zeros(())


class ObservedIntervals(Observed):
    """One event time for each subject, of one or several causes."""

    derivatives = staticmethod(censored.derivatives)
    pointwise = staticmethod(censored.pointwise)

    def __init__(self, seen: Intervals, designs: tuple[Floats, ...]) -> None:
        self.rows, self.count = censored.prepare(seen, designs), len(seen.left)

    def objective(
        self,
        params: Floats,
        hazards: Hazards,
        counts: Floats,
        which: Ints | None,
        rough: bool = False,
    ) -> Objective:
        rows, layout = self.rows, self.fixed_layout(hazards)
        if which is not None:
            rows, counts = jax.tree.map(lambda x: x.take(which, axis=-1), (rows, counts))
            layout = layout.part(len(which))
        width = 8 if hazards.cost == 1 else 1
        return Objective(self.derivatives, layout, counts, hazards, dealt(rows, layout), width)

    def fixed_layout(self, hazards: Hazards) -> Layout:
        # A row is so cheap here that a large data set needs larger blocks to hide their overhead.
        return Layout.of(self.count, hazards.cost / (4 if self.count > _LARGE else 1))

    def _fixed(self, params: Floats, hazards: Hazards, layout: Layout) -> Iterator[Any]:
        return dealt(self.rows, layout)


class ObservedHistories(Observed):
    """Illness and death."""

    derivatives = staticmethod(Staged(louis.derivatives).singly)
    pointwise = staticmethod(illness_death.pointwise)
    scored = True

    def __init__(self, seen: Histories, designs: tuple[Floats, ...], from_onset: bool) -> None:
        self.rows, self.onsets = illness_death.prepare(seen, designs, from_onset)

    def objective(
        self,
        params: Floats,
        hazards: Hazards,
        counts: Floats,
        which: Ints | None,
        rough: bool = False,
    ) -> Objective:
        rows, size = (self.rows, self.onsets, counts), len(counts)
        if which is not None:
            rows = jax.tree.map(lambda x: x[..., which], rows)
        if self.on_trial:  # it gets a few passes, and may get no more
            size = len(rows[2]) // _TRIAL
        sample = dealing.Sample(*rows, size, self.on_trial)
        return dealing.objective(params, hazards, sample, _TOLERANCES[rough])

    def fixed_layout(self, hazards: Hazards) -> Layout:
        return Layout.of(len(self.rows.ill), OWN_COST)

    def _fixed(self, params: Floats, hazards: Hazards, layout: Layout) -> Iterator[Any]:
        # Each row's own nodes have positive weights, so they stay sound far from `params`.
        panels = own_panels.choose_panels(params, hazards, self.rows, self.onsets, wide=True)
        return own_panels.deal(self.rows, self.onsets, panels, layout)[1]

    @staticmethod
    def error(params: Array, hazards: Hazards, block: Any) -> Array:
        return illness_death.onset_integral(params, hazards, *block)[1].max()


class ObservedVisits(Observed):
    """States at visits. A row is a subject."""

    derivatives = staticmethod(panel_derivatives)
    pointwise = staticmethod(panel.pointwise)
    cost = 20

    def __init__(self, seen: Visits, designs: tuple[Floats, ...]) -> None:
        self.seen, self.designs = seen, designs

    def objective(
        self,
        params: Floats,
        hazards: Hazards,
        counts: Floats,
        which: Ints | None,
        rough: bool = False,
    ) -> Objective:
        seen, designs = self.seen, self.designs
        if which is not None:
            places = seen.spells_of(which)
            seen = seen.take(which)
            designs = tuple(x[:, places] for x in designs)
            counts = counts[which]
        mesh = Mesh.coarsest(seen, designs, hazards, rough).refined(
            params, hazards, _TOLERANCES[rough]
        )
        layout, room = mesh.layout()
        return Objective(self.derivatives, layout, counts, hazards, mesh.dealt(layout, room), 1)

    def fixed_layout(self, hazards: Hazards) -> Layout:
        rows = len(self.seen.entry)
        blocks = min(-(-len(self.seen.spells.begin) // (2048 if hazards.stepwise else 128)), rows)
        return Layout(rows, blocks, -(-rows // blocks))

    def _fixed(self, params: Floats, hazards: Hazards, layout: Layout) -> Iterator[Any]:
        mesh = Mesh.coarsest(self.seen, self.designs, hazards)
        mesh = mesh if hazards.stepwise else mesh.refined(params, hazards, _WIDE)
        room = np.bincount(np.arange(layout.rows) % layout.blocks, mesh.counts).max()
        return mesh.dealt(layout, int(room))

    @staticmethod
    def error(params: Array, hazards: Hazards, block: Any) -> Array:
        return (
            jnp.zeros(())
            if hazards.stepwise
            else judged(params, hazards, block)[:2].sum(axis=0).max()
        )


def observe(seen: Seen, designs: tuple[Floats, ...], from_onset: bool) -> Observed:
    """What was seen, with each transition's covariates [terms, rows], or [terms, spells]."""
    if isinstance(seen, Histories):
        return ObservedHistories(seen, designs, from_onset)
    if isinstance(seen, Visits):
        return ObservedVisits(seen, designs)
    return ObservedIntervals(seen, designs)


def dealt(rows: Any, layout: Layout) -> Iterator[Any]:
    """Each block of a pytree whose leaves have the rows on their last axis."""
    leaves, structure = jax.tree.flatten(rows)
    for block in range(layout.blocks):
        yield jax.tree.unflatten(structure, [layout.deal(leaf, block) for leaf in leaves])
