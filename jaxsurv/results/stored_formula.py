"""A fitted formula as JSON: its text, its levels, and the state of its transforms."""

import numpy as np

from jaxsurv.data.covariates import Covariate
from jaxsurv.data.formula import Design, Formula
from jaxsurv.data.table import Table
from jaxsurv.errors import DataError
from jaxsurv.results.document import (
    VERSIONED,
    Stored,
    restore_array,
    restore_frame,
    restore_value,
    store_array,
    store_frame,
    store_value,
)


def store_design(design: Design) -> Stored:
    """Refused unless it can be loaded again."""
    stored: Stored = {"formula": design.formula.restricted().text, "terms": list(design.names)}
    if design.spec is None:
        return stored
    factors = {
        factor: list(state["categories"]) if kind.value == "categorical" else None
        for factor, (kind, state) in design.spec.encoder_state.items()
    }
    stored |= {
        "frozen": design.frozen,
        "covariates": {name: store_value([*each]) for name, each in design.covariates.items()},
        "factors": {factor: store_value(levels) for factor, levels in factors.items()},
        "transforms": {k: store_value(dict(v)) for k, v in design.spec.transform_state.items()},
        "example": _example(design),
    }
    if design.formula.computed and not design.formula.verbatim:
        stored[VERSIONED] = 2
    restore_design(stored)
    return stored


def restore_design(stored: Stored) -> Design:
    """Nothing in the formula is evaluated before it has passed the list of transforms.

    Version 1 computed its terms as plain Python, and they are computed so again.
    """
    formula = Formula(stored["formula"], True, verbatim=VERSIONED not in stored).restricted()
    if formula.parsed is None:
        return Design(formula, None, (), {})
    from formulaic import ModelSpec
    from formulaic.parser.types import Factor

    spec = ModelSpec(
        formula.parsed,
        transform_state={k: restore_value(state) for k, state in stored["transforms"].items()},
        encoder_state={
            factor: (Factor.Kind.NUMERICAL, {})
            if levels is None
            else (Factor.Kind.CATEGORICAL, {"categories": restore_value(levels)})
            for factor, levels in stored["factors"].items()
        },
    )
    covariates = {k: Covariate(*restore_value(each)) for k, each in stored["covariates"].items()}
    rows = None if (example := stored["example"]) is None else restore_frame(example["rows"])
    design = Design(formula, spec, tuple(stored["terms"]), covariates, stored["frozen"], rows)
    if example is not None:
        expected, found = restore_array(example["matrix"]), design.matrix(Table(rows))
        if not np.allclose(found, expected, 1e-10, 1e-12 * np.abs(expected).max()):
            raise DataError(
                f"This version of formulaic does not give the saved terms of {formula.text!r}; "
                "fit the model again."
            )
    return design


def _example(design: Design) -> Stored | None:
    """Made-up rows with their terms, unless the formula has no value there."""
    if design.examples is None:
        return None
    try:
        matrix = design.matrix(Table(design.examples))
    except DataError:
        return None
    return {"rows": store_frame(design.examples), "matrix": store_array(matrix)}
