"""Effects that vary with time, of terms that take few values.

Rows that agree in those terms have proportional hazards, whose parameters are a linear function of
the model's.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from jaxsurv.families.hazards import Hazards
from jaxsurv.likelihoods.illness_death.closed_form import paths
from jaxsurv.likelihoods.illness_death.closed_form.terms import Nodes, diagonal
from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.numerics.maximise.newton import Evaluation
from jaxsurv.numerics.objective import Rowwise, add
from jaxsurv.numerics.rows import distinct_rows


class Patterns(NamedTuple):
    """The distinct values of those terms."""

    hazards: Hazards  # without them
    group: Ints  # [rows]
    maps: list[Floats]  # [its parameters, the model's] for each

    @classmethod
    def of(cls, hazards: Hazards, designs: tuple[Floats, ...], most: int) -> "Patterns | None":
        """None if there are more than the `most`."""
        varying = [x[law.terms[0] :] for law, x in zip(hazards.laws, designs, strict=True)]
        first, group = distinct_rows([np.zeros(designs[0].shape[1]), *np.concatenate(varying)])
        if len(first) > most:
            return None

        def mapped(row: int) -> Floats:
            blocks = []
            for law, x in zip(hazards.laws, varying, strict=True):
                parts = zip(
                    law.directions, np.split(x[:, row], np.cumsum(law.terms[1:])), strict=False
                )
                shifts = [
                    np.pad(np.kron(d, terms), ((0, law.sizes[1]), (0, 0))) for d, terms in parts
                ]
                blocks.append(np.hstack([np.eye(sum(law.sizes[:2])), *shifts])[None])
            return diagonal(blocks)[0]

        laws = (
            dataclasses.replace(law, directions=(), terms=law.terms[:1]) for law in hazards.laws
        )
        return cls(Hazards(tuple(laws)), group, [mapped(row) for row in first])


class Part(NamedTuple):
    """A run of a block's rows, which have one pattern."""

    rows: slice
    map: Floats
    block: paths.Block


def derivatives(
    params: Floats, weights: Floats, nodes: Nodes, parts: list[Part]
) -> tuple[Evaluation, Rowwise]:
    """Those of `paths`, by the model's parameters."""
    totals, values, scores = [], [], []
    for rows, matrix, block in parts:
        total, own = paths.derivatives(params @ matrix.T, weights[:, rows], nodes, block)
        totals.append(
            total._replace(
                gradient=total.gradient @ matrix, hessian=matrix.T @ total.hessian @ matrix
            )
        )
        values.append(own.value)
        scores.append(matrix.T @ own.score)
    return functools.reduce(add, totals), Rowwise(
        np.concatenate(values, -1), np.concatenate(scores, -1)
    )
