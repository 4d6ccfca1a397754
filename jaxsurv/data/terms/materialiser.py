"""formulaic's way from a frame to a matrix, with the terms computed as `computing` has them."""

from typing import Any

import numpy as np
from formulaic.materializers import PandasMaterializer
from formulaic.transforms import TRANSFORMS
from formulaic.utils.layered_mapping import LayeredMapping
from formulaic.utils.stateful_transforms import stateful_eval

from jaxsurv.data.terms.computing import functions, runnable
from jaxsurv.data.terms.syntax import Syntax
from jaxsurv.data.terms.transforms import FUNCTIONS


class Materialiser(PandasMaterializer):
    """Columns and functions are kept apart, so a column may be called center."""

    INTERFACE_EXPLICIT_OVERRIDES = False

    def _evaluate(self, expr: str, metadata: Any, spec: Any) -> tuple[Any, set[Any]]:
        syntax = Syntax.of(expr)
        columns = {key: self.data[name] for key, name in syntax.columns.items()}
        names = LayeredMapping(columns, functions(), TRANSFORMS)
        return stateful_eval(runnable(syntax), names, {}, spec.transform_state, spec), set()


def model_matrix(spec: Any, frame: Any, verbatim: bool) -> Any:
    """A formula is `verbatim` if it was fitted as plain Python, where True + True is True."""
    options = {"output": "numpy", "na_action": "ignore"}
    if not verbatim:
        return Materialiser(frame).get_model_matrix(spec, **options)
    plain = {name: getattr(np, name) for name in FUNCTIONS if name not in ("max", "min")}
    context = plain | {"exp10": functions()["exp10"]}
    return PandasMaterializer(frame, context=context).get_model_matrix(spec, **options)
