"""The rows in blocks for the closed form, on a quadrature that suits given parameters."""

import dataclasses
import itertools

import numpy as np

from jaxsurv.families.hazards import Hazards
from jaxsurv.likelihoods.illness_death import own_panels, shared_grid
from jaxsurv.likelihoods.illness_death.closed_form.common import InRuns, Tabulated
from jaxsurv.likelihoods.illness_death.closed_form.own import Own
from jaxsurv.likelihoods.illness_death.closed_form.paths import Block, derivatives
from jaxsurv.likelihoods.illness_death.closed_form.scaled import Scaled
from jaxsurv.likelihoods.illness_death.closed_form.terms import Nodes
from jaxsurv.likelihoods.illness_death.likelihood import Onsets, Rows
from jaxsurv.likelihoods.illness_death.onset_rules import TAIL_PANELS, OwnPanels
from jaxsurv.numerics.arrays import Floats
from jaxsurv.numerics.host_objective import HostObjective
from jaxsurv.numerics.layout import Layout
from jaxsurv.numerics.maximise.newton import FINAL_ERROR
from jaxsurv.numerics.objective import Objective
from jaxsurv.numerics.quadrature import Panels
from jaxsurv.numerics.threads import parallel_map

# The rows of a block: with one integrand, and the least and most with covariates.
_COMMON_ROWS, _SCALED_ROWS = 8192, (768, 4096)
# On own panels: the panels of a block, and the most rows for which compiling costs more.
_OWN_PANELS, _FEW = 1024, 2500


def objective(
    params: Floats, hazards: Hazards, rows: Rows, onsets: Onsets, counts: Floats, tolerance: float
) -> Objective | None:
    """None if a compiled kernel has to do it. The `tolerance` is that of own panels."""
    if hazards.from_onset:
        if len(counts) > _FEW:
            return None
        return _on_own_panels(params, hazards, rows, onsets, counts, tolerance)
    extremes, baselines = _corners(params, hazards, rows)

    def on_grid(slight_before: float) -> Objective | None:
        edges = shared_grid.shared_edges(extremes, baselines, onsets, True, slight_before)
        return None if edges is None else _on_grid(hazards, rows, onsets, counts, edges)

    if (found := on_grid(-np.inf)) is not None:
        return found
    # A hazard may vanish before anyone is seen ill. Only the rows can tell whether that matters.
    found = on_grid(onsets.upper.min(where=rows.ill, initial=np.inf))
    return found if found and found(params[None]).error[0] < FINAL_ERROR else None


def _corners(params: Floats, hazards: Hazards, rows: Rows) -> tuple[Floats, Hazards]:
    """Parameters of hazards without covariates, for each one's least and greatest factor."""
    ends = []
    for law, own, design in zip(hazards.laws, hazards.split(params), rows.designs, strict=True):
        own, coefficients = law.split(own)
        predictors = coefficients @ design
        ends.append(
            [own + x * law.baseline.unit_shift for x in {predictors.min(), predictors.max()}]
        )
    laws = tuple(dataclasses.replace(law, terms=(0,)) for law in hazards.laws)
    return np.array([np.concatenate(each) for each in itertools.product(*ends)]), Hazards(laws)


def _on_grid(
    hazards: Hazards, rows: Rows, onsets: Onsets, counts: Floats, edges: Floats
) -> Objective:
    """Each block has rows that are alike in their panels."""
    body, scaled = edges[TAIL_PANELS:], hazards.has_covariates
    first, last = (np.searchsorted(body, end, "right") for end in onsets[:2])
    kind = np.where(onsets.present, first * (len(body) + 1) + last, (len(body) + 1) ** 2)
    size = np.clip(len(counts) // 6, *_SCALED_ROWS) if scaled else _COMMON_ROWS
    if not scaled:  # those who live need no terms of an event
        kind += rows.died * (len(body) + 2) ** 2
    common = InRuns if len(counts) > _COMMON_ROWS // 2 else Tabulated.of
    layout = Layout.in_runs(
        np.argsort(kind.astype(np.min_scalar_type(kind.max())), kind="stable"), size
    )

    def block(b: int) -> Block:
        part = shared_grid.dealt_rows(rows, layout, b)
        grid = shared_grid.weights_on(edges, Onsets(*(layout.deal(x, b) for x in onsets)))
        return Block.of(hazards, part, Scaled(grid, part.designs) if scaled else common(grid))

    blocks = parallel_map(block, range(layout.blocks))
    return HostObjective(
        derivatives, layout, counts, Nodes.of(hazards, edges), blocks, 1 if scaled else 10
    )


def _on_own_panels(
    params: Floats, hazards: Hazards, rows: Rows, onsets: Onsets, counts: Floats, tolerance: float
) -> Objective:
    nodes = Nodes.of(hazards, None)
    amounts = nodes.amounts(params[None])[0]

    def measured(rows: Rows, panels: Panels) -> Floats:
        with np.errstate(all="ignore"):
            rule = OwnPanels(panels, np.zeros(len(panels.owner)))
            return Own.of(hazards, rows, rule).measured(amounts)

    panels = own_panels.choose_panels(params, hazards, rows, onsets, False, tolerance, measured)
    blocks = min(len(panels.owner) // _OWN_PANELS + 1, len(counts))
    layout, parts = own_panels.deal(
        rows, onsets, panels, Layout(len(counts), blocks, -(-len(counts) // blocks)), padded=False
    )
    own = parallel_map(lambda x: Block.of(hazards, x[0], Own.of(hazards, *x)), parts)
    return HostObjective(derivatives, layout, counts, nodes, own, 1)
