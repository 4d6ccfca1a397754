"""A fitted formula as JSON: its text, its levels, its transforms' states and its summaries."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.data.covariates import Covariate
from jaxsurv.data.formula import Design, Formula
from jaxsurv.data.table import Table
from jaxsurv.data.terms.computing import bounded
from jaxsurv.data.terms.interpreter import Learned, NotFrozenError
from jaxsurv.data.terms.syntax import Syntax
from jaxsurv.data.terms.transforms import SINCE_VERSION_3, called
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
    from jaxsurv.data.terms.materialiser import levels_of

    factors, learned = levels_of(design.spec), design.learned
    stored |= {
        "frozen": design.frozen,
        "covariates": {name: store_value([*each]) for name, each in design.covariates.items()},
        "factors": {factor: store_value(levels) for factor, levels in factors.items()},
        "transforms": {k: store_value(dict(v)) for k, v in learned.transforms.items()},
        "example": _example(design),
    }
    if design.formula.computed and not design.formula.verbatim:
        calls = {called(x) for term in design.formula.computed for _, x in Syntax.of(term).calls()}
        stored[VERSIONED] = 3 if learned.summaries or calls & {*SINCE_VERSION_3} else 2
    if learned.summaries:
        stored["summaries"] = {k: _store_summary(v) for k, v in learned.summaries.items()}
    restore_design(stored)
    return stored


def restore_design(stored: Stored) -> Design:
    """Nothing in the formula is evaluated before it has passed the list of transforms.

    Version 1 computed its terms as plain Python, and they are computed so again.
    """
    formula = Formula(stored["formula"], True, verbatim=VERSIONED not in stored).restricted()
    if formula.parsed is None:
        return Design(formula, None, (), {})
    from jaxsurv.data.terms.materialiser import model_spec

    spec = model_spec(formula.parsed, {k: restore_value(x) for k, x in stored["factors"].items()})
    learned = Learned(
        {key: dict(restore_value(state)) for key, state in stored["transforms"].items()},
        {key: _restore_summary(value) for key, value in stored.get("summaries", {}).items()},
        complete=True,
    )
    covariates = {k: Covariate(*restore_value(each)) for k, each in stored["covariates"].items()}
    rows = None if (example := stored["example"]) is None else restore_frame(example["rows"])
    if sorted(covariates) != formula.variables:
        raise ValueError("its covariates are not those of its formula")
    terms = tuple(stored["terms"])
    design = Design(formula, spec, terms, covariates, stored["frozen"], rows, learned)
    if example is None:
        return design
    try:
        expected, found = restore_array(example["matrix"]), design.matrix(Table(rows))
    except NotFrozenError:  # versions 1 and 2 kept no summaries, so it has estimates alone
        return dataclasses.replace(design, frozen=False)
    if not np.allclose(found, expected, 1e-10, 1e-12 * np.abs(expected).max()):
        raise DataError(
            f"This version of formulaic does not give the saved terms of {formula.text!r}; "
            "fit the model again."
        )
    return design


def _store_summary(value: Any) -> Any:
    return store_value(value.to_numpy() if isinstance(value, pd.Series) else value)


def _restore_summary(stored: Any) -> Any:
    """A number has NumPy's methods again."""
    value = restore_value(stored)
    return np.asarray(bounded(value))[()] if isinstance(value, int | float) else value


def _example(design: Design) -> Stored | None:
    """Made-up rows with their terms, unless the formula has no value there."""
    if design.examples is None:
        return None
    try:
        matrix = design.matrix(Table(design.examples))
    except DataError:
        return None
    return {"rows": store_frame(design.examples), "matrix": store_array(matrix)}
