"""The rows in blocks for the closed form, on a quadrature that suits given parameters."""

import dataclasses
import itertools
import operator

import jax
import numpy as np

from jaxsurv.families.hazards import Hazards
from jaxsurv.likelihoods.illness_death import own_panels, shared_grid
from jaxsurv.likelihoods.illness_death.closed_form.common import InRuns, Tabulated
from jaxsurv.likelihoods.illness_death.closed_form.own import Own
from jaxsurv.likelihoods.illness_death.closed_form.paths import Block, derivatives
from jaxsurv.likelihoods.illness_death.closed_form.patterns import Part, Patterns
from jaxsurv.likelihoods.illness_death.closed_form.patterns import derivatives as by_pattern
from jaxsurv.likelihoods.illness_death.closed_form.scaled import Scaled
from jaxsurv.likelihoods.illness_death.closed_form.terms import Nodes
from jaxsurv.likelihoods.illness_death.likelihood import Onsets, Rows
from jaxsurv.likelihoods.illness_death.onset_rules import TAIL_PANELS, OwnPanels
from jaxsurv.numerics.arrays import Bools, Floats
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
# The values of time-varying terms: one is allowed for so many rows, up to a limit.
_OF_A_PATTERN, _MOST_PATTERNS = 200, 24


def objective(
    params: Floats, hazards: Hazards, rows: Rows, onsets: Onsets, counts: Floats, tolerance: float
) -> Objective | None:
    """None if a compiled kernel has to do it. The `tolerance` is that of own panels."""
    most = 1 if hazards.from_onset else min(2 + len(counts) // _OF_A_PATTERN, _MOST_PATTERNS)
    if (patterns := Patterns.of(hazards, rows.designs, most)) is None:
        return None
    if hazards.from_onset:
        if len(counts) > _FEW or not all(law.proportional for law in hazards.laws):
            return None
        return _on_own_panels(params, hazards, rows, onsets, counts, tolerance)
    varying, hazards = any(law.directions for law in hazards.laws), patterns.hazards
    designs = tuple(x[: law.terms[0]] for law, x in zip(hazards.laws, rows.designs, strict=True))
    rows, maps = rows._replace(designs=designs), enumerate(patterns.maps)
    extremes = np.vstack(
        [_corners(x @ params, hazards, designs, patterns.group == k) for k, x in maps]
    )
    baselines = Hazards(tuple(dataclasses.replace(law, terms=(0,)) for law in hazards.laws))

    def on_grid(slight_before: float) -> Objective | None:
        edges = shared_grid.shared_edges(extremes, baselines, onsets, True, slight_before)
        return None if edges is None else _on_grid(patterns, varying, rows, onsets, counts, edges)

    if (found := on_grid(-np.inf)) is not None:
        return found
    # A hazard may vanish before anyone is seen ill. Only the rows can tell whether that matters.
    found = on_grid(onsets.upper.min(where=rows.ill, initial=np.inf))
    return found if found and found(params[None]).error[0] < FINAL_ERROR else None


def _corners(params: Floats, hazards: Hazards, designs: tuple[Floats, ...], rows: Bools) -> Floats:
    """Parameters of hazards without covariates, for each one's least and greatest factor."""
    ends = []
    for law, own, design in zip(hazards.laws, hazards.split(params), designs, strict=True):
        own, coefficients = law.split(own)
        predictors = (coefficients @ design)[rows]
        shifts = {predictors.min(), predictors.max()}
        ends.append([own + shift * law.baseline.unit_shift for shift in shifts])
    return np.array([np.concatenate(each) for each in itertools.product(*ends)])


def _on_grid(
    patterns: Patterns, varying: bool, rows: Rows, onsets: Onsets, counts: Floats, edges: Floats
) -> Objective:
    """Each block has rows that are alike in their panels."""
    hazards, body = patterns.hazards, edges[TAIL_PANELS:]
    scaled, kinds = hazards.has_covariates, (len(body) + 2) ** 2
    first, last = (np.searchsorted(body, end, "right") for end in onsets[:2])
    kind = np.where(onsets.present, first * (len(body) + 1) + last, kinds - 1)
    # Those who live need no terms of an event, which are most of the work without covariates.
    kind += kinds * (patterns.group if scaled else rows.died)
    size = np.clip(len(counts) // 6, *_SCALED_ROWS) if scaled else _COMMON_ROWS
    kind = kind.astype(np.min_scalar_type(kind.max()))  # short integers sort in linear time
    layout = Layout.in_runs(np.argsort(kind, kind="stable"), size)
    common = InRuns if len(counts) > _COMMON_ROWS // 2 else Tabulated.of

    def block(part: Rows, ends: Onsets) -> Block:
        grid = shared_grid.weights_on(edges, ends)
        return Block.of(hazards, part, Scaled(grid, part.designs) if scaled else common(grid))

    def dealt(b: int) -> Block | list[Part]:
        own = shared_grid.dealt_rows(rows, layout, b), Onsets(*(layout.deal(x, b) for x in onsets))
        if not varying:
            return block(*own)
        group = layout.deal(patterns.group, b)
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        runs = [*map(slice, starts, [*starts[1:], None])]
        parts = (block(*jax.tree.map(operator.itemgetter((..., run)), own)) for run in runs)
        return [*map(Part, runs, (patterns.maps[k] for k in group[starts]), parts)]

    blocks, nodes = parallel_map(dealt, range(layout.blocks)), Nodes.of(hazards, edges)
    kernel = by_pattern if varying else derivatives
    return HostObjective(kernel, layout, counts, nodes, blocks, 1 if scaled else 10)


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
    layout = Layout(len(counts), blocks, -(-len(counts) // blocks))
    parts = own_panels.deal(rows, onsets, panels, layout, padded=False)[1]
    own = parallel_map(lambda x: Block.of(hazards, x[0], Own.of(hazards, *x)), parts)
    return HostObjective(derivatives, layout, counts, nodes, own, 1)
