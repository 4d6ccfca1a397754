"""Deal the rows into blocks, on a rule for their onset integrals that suits given parameters."""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np

from jaxsurv.families.hazards import Hazards
from jaxsurv.likelihoods.illness_death import louis, own_panels, shared_grid
from jaxsurv.likelihoods.illness_death.likelihood import Onsets, Rows
from jaxsurv.likelihoods.illness_death.onset_rules import TAIL_PANELS, Window
from jaxsurv.likelihoods.tables import Form, by_hazard, embedding
from jaxsurv.numerics.arrays import Floats, Ints, bucket, snug
from jaxsurv.numerics.devices import accelerated, one_processor
from jaxsurv.numerics.layout import ACCELERATED, BLOCK_ROWS, Layout
from jaxsurv.numerics.maximise.newton import FINAL_ERROR
from jaxsurv.numerics.objective import Objective, Staged
from jaxsurv.numerics.rows import distinct_rows
from jaxsurv.numerics.threads import parallel_map

# The most rows for which NumPy is done before a kernel is compiled: on a grid with one integrand,
# on one with covariates, and on own panels.
_FEW_COMMON, _FEW_PROPORTIONAL, _FEW_OWN = 262_144, 32_768, 4096
# The parameters for which those hold, and those from which a block has fewer rows.
_USUAL_PARAMETERS, _WIDE = 54, 72
# The rows of a block on a grid: with one integrand, and the least and most with covariates.
_COMMON_ROWS, _LEAST_ROWS, _MOST_ROWS = 8200, 768, 2056
# In one call of NumPy: the scores with one integrand, and the rows times vectors with covariates.
_COMMON_SCORES, _BATCH_ROWS = 600_000, 1300
# The values of time-varying terms: one is allowed for so many rows, up to a limit.
_OF_A_PATTERN, _MOST_PATTERNS = 400, 128


class Sample(NamedTuple):
    """Some of the distinct rows of a data set."""

    rows: Rows
    onsets: Onsets
    counts: Floats
    size: int  # the rows of the job, which decide whether compiling is repaid
    on_trial: bool = False  # then a few do not repay it on any device


class Patterns(NamedTuple):
    """Rows that agree in the terms whose effects vary with time have proportional hazards."""

    hazards: Hazards  # without those terms
    group: Ints  # [rows]
    embeddings: Floats  # [groups, its parameters, the model's]

    @classmethod
    def of(cls, hazards: Hazards, designs: tuple[Floats, ...], size: int) -> "Patterns | None":
        """Of a model with `size` parameters. None if there are too many, or other effects."""
        if hazards.from_onset or any(x.effect != "ph" and x.terms[0] for x in hazards.laws):
            return None
        rows, forms = designs[0].shape[1], [Form.of(law) for law in hazards.laws]
        varying = [x[form.main :] for form, x in zip(forms, designs, strict=True)]
        first, group = np.zeros(1, int), np.zeros(rows, int)
        if any(map(len, varying)):
            first, group = distinct_rows([*np.concatenate(varying)])
        if len(first) > min(2 + rows // _OF_A_PATTERN, _MOST_PATTERNS):
            return None
        parts = []
        for form, x, own in zip(
            forms, varying, by_hazard(hazards, embedding(hazards, size).T), strict=True
        ):
            baselines = form.own_parameters(own, x[:, first])  # [parameters, own, 1 or groups]
            parts += [baselines, own[:, form.shapes :]]
        whole = np.concatenate([x * np.ones(len(first)) for x in parts], axis=1)
        laws = (dataclasses.replace(x, directions=(), terms=x.terms[:1]) for x in hazards.laws)
        return cls(Hazards(tuple(laws)), group, whole.T)


def objective(params: Floats, hazards: Hazards, sample: Sample, tolerance: float) -> Objective:
    """On a shared grid if one will do. The `tolerance` is that of own panels."""
    # A wide model's rows cost more, and its jackknife takes more passes over them.
    sample = sample._replace(size=int(sample.size * max(len(params) / _USUAL_PARAMETERS, 1) ** 3))
    rows, onsets, counts, size, _ = sample
    if onsets.present.any() and (patterns := Patterns.of(hazards, rows.designs, len(params))):
        # A hazard may vanish before anyone is seen ill. Only the rows can tell if that matters.
        first_seen = onsets.upper.min(where=rows.ill & onsets.present, initial=np.inf)
        coordinates = patterns.embeddings @ params
        corners = _corners(coordinates, patterns, rows.designs)
        for slight in (-np.inf, first_seen):
            edges = shared_grid.shared_edges(coordinates, corners, patterns.hazards, onsets, slight)
            if edges is not None:
                found = _on_grid(patterns, sample, edges)
                if slight == -np.inf or found(params[None]).error[0] < FINAL_ERROR:
                    return found
    on_host = size <= _FEW_OWN and (one_processor() or sample.on_trial)
    panels = own_panels.choose_panels(params, hazards, rows, onsets, False, tolerance, on_host)
    layout, parts = own_panels.deal(rows, onsets, panels, snugly=on_host and hazards.on_basis)
    blocks = (louis.Block(*each) for each in parts)
    return Objective(Staged(louis.derivatives, on_host), layout, counts, hazards, blocks, 1)


def _corners(coordinates: Floats, patterns: Patterns, designs: tuple[Floats, ...]) -> Floats:
    """[groups, 3, corners]: every combination of each hazard's least and greatest ratio."""
    hazards, groups = patterns.hazards, len(coordinates)
    ends = np.tile([np.inf, -np.inf], (3, groups, 1))
    for law, own, x, end in zip(
        hazards.laws, hazards.split(coordinates[0]), designs, ends, strict=True
    ):
        predictors = own[law.sizes[0] :] @ x[: law.sizes[1]]
        np.minimum.at(end[:, 0], patterns.group, predictors)
        np.maximum.at(end[:, 1], patterns.group, predictors)
    sides = np.array(list(itertools.product(*(range(1 + bool(x.sizes[1])) for x in hazards.laws))))
    return np.exp(np.stack([end[:, side] for end, side in zip(ends, sides.T, strict=True)], axis=1))


def _on_grid(patterns: Patterns, sample: Sample, edges: Floats) -> Objective:
    """Each block has rows of one pattern that are alike in their panels."""
    (rows, onsets, counts, size, _), hazards = sample, patterns.hazards
    designs = tuple(x[: law.sizes[1]] for law, x in zip(hazards.laws, rows.designs, strict=True))
    rows, common, body = (
        rows._replace(designs=designs),
        not hazards.has_covariates,
        edges[TAIL_PANELS:],
    )
    few = size <= (_FEW_COMMON if common else _FEW_PROPORTIONAL)
    # A kernel would be mostly padding for so small a sample.
    on_host = (
        few or (hazards.on_basis and 4 * len(counts) < (_COMMON_ROWS if common else _MOST_ROWS))
    ) and (one_processor() or sample.on_trial)
    first, last = (np.searchsorted(body, end, "right") for end in onsets[:2])
    kind = np.where(onsets.present, first * (len(body) + 1) + last, (len(body) + 2) ** 2)
    ranked = np.argsort(
        kind.astype(np.min_scalar_type(kind.max())), kind="stable"
    )  # in linear time
    groups = [ranked[patterns.group[ranked] == k] for k in range(len(patterns.embeddings))]
    most = _COMMON_ROWS if common else _MOST_ROWS
    most //= 1 + patterns.embeddings.shape[1] // _WIDE
    if on_host and not common:
        most = int(np.clip(len(counts) // 6, _LEAST_ROWS, most))
    most = (ACCELERATED * BLOCK_ROWS if accelerated() else most) // hazards.cost
    fullest = -(-len(counts) // max(len(groups), -(-len(counts) // most)))
    if accelerated() or (on_host and hazards.on_basis):
        room = snug(fullest)
    else:  # so that samples, and other data, need no code of their own
        room = min(bucket(-(-size // len(groups)), 256), most)
    layout, varying = Layout.in_runs(groups, room), patterns.embeddings.shape[1:]
    whole = edges if on_host and hazards.on_basis else shared_grid.padded(edges)

    def block(b: int) -> louis.Block:
        part = own_panels.dealt_rows(rows, layout, b)
        ends = Onsets(layout.deal(onsets.lower, b), layout.deal(onsets.upper, b), part.has_onset)
        grid = shared_grid.weights_on(edges, ends)
        reach = np.array([max(grid.first.min(), 0), grid.last.max()], np.int32)
        matrix = patterns.embeddings[layout.deal(patterns.group, b)[0]]
        grid = grid._replace(edges=whole, reach=reach)
        if on_host:
            grid = grid._replace(kept=Window(grid, int(reach[0]), int(np.ptp(reach)) + 1).weights)
        return louis.Block(part, grid, None if varying[0] == varying[1] else matrix)

    blocks = parallel_map(block, range(layout.blocks))
    # One integrand gains from taking several parameter vectors at once, and so does a small block.
    width, any_batch = (
        10 if common and hazards.cost == 1 and (on_host or accelerated()) else 1,
        on_host and hazards.on_basis,
    )
    if any_batch:
        width = max(_COMMON_SCORES // (room * varying[1]) if common else _BATCH_ROWS // room, 1)
    return Objective(
        Staged(louis.derivatives, on_host, any_batch), layout, counts, hazards, blocks, width
    )
