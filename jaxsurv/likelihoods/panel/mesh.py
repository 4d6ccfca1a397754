"""Choose each spell's panels, to be accurate near given parameters, and deal them into blocks.

A mesh that cannot reach the tolerance is left as it is. The kernel reports its error.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxsurv.families.hazards import Hazards
from jaxsurv.likelihoods.panel.collocation import RULE
from jaxsurv.likelihoods.panel.likelihood import Block, amounts_at
from jaxsurv.likelihoods.panel.passes import Passes
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.numerics.arrays import Array, Bools, Floats, Ints, bucket, pad
from jaxsurv.numerics.kernels import compiled
from jaxsurv.numerics.layout import Layout
from jaxsurv.numerics.quadrature import Panels, cut, enumerated
from jaxsurv.numerics.threads import parallel_map

# Every block has room for this many subjects and panels, so that one kernel serves all data.
BLOCK_SUBJECTS, BLOCK_PANELS = 96, 256
# In log time, a spell from 0 begins with edges that lie this far below its first finite one.
DEPTHS, DEEPEST = np.array([22.0, 10.0, 5.0, 2.0, 0.0]), -3000.0
_ROUGH_DEPTHS = np.array([14.0, 4.0, 0.0])
# The exposure in one panel beyond which its estimated error cannot be trusted.
_STEEP = 2.0
# Refining may add so many panels for each spell, and so many in any case.
_EACH, _ANYWAY = 16, 30_000


class Mesh(NamedTuple):
    """Panels, each owned by a spell."""

    visits: Visits
    designs: tuple[Floats, ...]  # [covariates, spells] for each move
    panels: Panels

    @classmethod
    def coarsest(
        cls, visits: Visits, designs: tuple[Floats, ...], hazards: Hazards, rough: bool = False
    ) -> "Mesh":
        """Cut at the breaks, or if `rough` only at jumps. An entry is a panel of no length."""
        smooth = rough and all(law.baseline.continuous for law in hazards.laws)
        spells, breaks = visits.spells, np.zeros(0) if smooth else hazards.breaks()
        with np.errstate(divide="ignore"):
            ends = spells[:2] if hazards.stepwise else np.log(spells[:2])
        breaks = np.exp(breaks) if hazards.stepwise else breaks
        panels = cut(ends[0], ends[1], breaks, _ROUGH_DEPTHS if rough else DEPTHS)
        at = ends[1][spells.entered]
        entries = Panels(at, at, np.flatnonzero(spells.entered))
        return cls(visits, designs, _in_order(panels, entries))

    @property
    def counts(self) -> Ints:
        """Each subject's number of panels."""
        return np.bincount(self.visits.owner[self.panels.owner], minlength=len(self.visits.entry))

    def refined(self, params: Floats, hazards: Hazards, tolerance: float) -> "Mesh":
        """Until no panel's estimated error, relative to its subject's likelihood, is over that."""
        mesh, subject, going = self, self.visits.owner, self.counts > 0
        most = len(self.panels.owner) + max(_EACH * len(subject), _ANYWAY)
        for _ in range(24):
            within, beyond, exposure = mesh._measured(params, hazards, np.flatnonzero(going))
            panels, owner = mesh.panels, subject[mesh.panels.owner]
            steep = exposure > _STEEP
            trusted = np.bincount(owner, steep)[owner] == 0
            pieces = np.where(trusted & (within > tolerance), (4 * within / tolerance) ** 0.1, 1)
            pieces = np.where(steep, np.minimum(2 * exposure / _STEEP, 64), np.minimum(pieces, 4))
            pieces = np.ceil(pieces).astype(int)
            shallow = trusted & (beyond > tolerance) & (panels.lower > DEEPEST)
            going = np.bincount(owner, (pieces > 1) | shallow, len(going)) > 0
            if not going.any() or pieces.sum() > most:
                break
            mesh = mesh._replace(panels=_in_order(deeper(panels, shallow), panels.split(pieces)))
        return mesh

    def layout(self, subjects: Ints | None = None) -> tuple[Layout, int]:
        """As few blocks as have room for the subjects, or for some; and their room for panels."""
        counts = self.counts if subjects is None else self.counts[subjects]
        room = bucket(2 * int(counts.max()), BLOCK_PANELS)
        order = np.argsort(-counts, kind="stable")
        blocks = math.ceil(max(len(counts) / BLOCK_SUBJECTS, counts.sum() / room))
        while counts[order[::blocks]].sum() > room:
            blocks += 1 + blocks // 100
        return Layout(len(counts), blocks, BLOCK_SUBJECTS, order), room

    def dealt(self, layout: Layout, room: int, subjects: Ints | None = None) -> Iterator[Block]:
        """Each block of the subjects, or of some."""
        return (block for block, _ in self._dealt(layout, room, subjects))

    def _dealt(
        self, layout: Layout, room: int, subjects: Ints | None
    ) -> Iterator[tuple[Block, Ints]]:
        """With the places of its panels."""
        visits, (lower, upper, spell), counts = self.visits, self.panels, self.counts
        spells, starts = visits.spells, np.cumsum(counts) - counts
        bits = 1 << np.arange(len(visits.graph.states))[:, None]
        subjects = np.arange(len(counts)) if subjects is None else subjects
        closes, opens = np.diff(spell, append=-1) != 0, np.diff(spell, prepend=-1) != 0
        for b in range(layout.blocks):
            own = layout.deal(subjects, b, -1)
            own = own[own >= 0]
            owner, position = enumerated(counts[own])
            places = starts[own][owner] + position
            # Padding has no length, and is somewhere that the hazards are finite.
            somewhere, of = upper[places[0] if len(places) else 0], spell[places]
            kept = np.where(closes[places], spells.possible[of], -1)
            first = np.where(position == 0, 1 << visits.first[own][owner], 0)
            padded = pad(of if len(of) else spell[:1], room)
            block = Block(
                lower=pad(lower[places], room, somewhere),
                upper=pad(upper[places], room, somewhere),
                entering=pad(closes[places] & spells.entered[of], room, False),
                from_zero=pad(opens[places] & (spells.begin[of] == 0), room, False),
                kept=pad(kept, room, -1)[None] & bits > 0,
                first=pad(first, room, 1)[None] & bits > 0,
                owner=pad(owner.astype(np.int32), room, layout.size),
                designs=tuple(design[:, padded] for design in self.designs),
                subjects=np.zeros(layout.size, bool),
            )
            yield block, places

    def _measured(self, params: Floats, hazards: Hazards, subjects: Ints) -> Floats:
        """[3, panels]: those of `judged`; 0 for the other subjects, and where there is none."""
        found = np.zeros((3, len(self.panels.owner)))

        def task(dealt: tuple[Block, Ints]) -> None:
            found[:, dealt[1]] = np.asarray(judged(params, hazards, dealt[0]))[:, : len(dealt[1])]

        if len(subjects):
            list(parallel_map(task, self._dealt(*self.layout(subjects), subjects)))
        return np.where(np.isfinite(found), found, 0)


def deeper(panels: Panels, shallow: Bools) -> Panels:
    """For each first panel that is `shallow`, one more before it, which is twice as long."""
    lower, upper, owner = (column[shallow] for column in panels)
    return Panels(lower - np.maximum(2 * (upper - lower), DEPTHS[1]), lower, owner)


@compiled()
def judged(params: Array, hazards: Hazards, block: Block) -> Array:
    """Each panel's two errors, and the exposure of the state that is left fastest."""
    panels, block = len(block.lower), block.cut_at_jumps(params, hazards)
    graph, amounts = hazards.states, amounts_at(params, hazards, block, RULE.nodes)
    errors = Passes.of(graph, amounts, block).errors(params, hazards, block)
    exposure = (np.eye(graph.transient)[:, graph.sources] @ amounts.max(axis=1)).max(axis=0)
    return jnp.stack([*errors, exposure * ~block.entering]).reshape(3, panels, -1).sum(axis=2)


def _in_order(*parts: Panels) -> Panels:
    """By spell, and within a spell in the order of the parts."""
    panels = Panels(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(panels.owner, kind="stable")
    return Panels(*(column[order] for column in panels))
