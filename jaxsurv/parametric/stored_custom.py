"""A custom hazard in a file: all but its function, and the values by which to recognise that."""

import collections
import dataclasses
from typing import Any

import numpy as np

from jaxsurv.errors import DataError
from jaxsurv.families.custom import Custom, CustomBaseline
from jaxsurv.numerics.arrays import Array, Floats
from jaxsurv.numerics.kernels import compiled
from jaxsurv.results.document import Stored, restore_array, store_array

_PROBES = 32


def store_custom(baseline: CustomBaseline, own: Floats, centre: Floats, spread: Floats) -> Stored:
    """`own` are its scaled parameters; `centre` and `spread` are those of its formula's terms."""
    custom, rng = baseline.custom, np.random.default_rng(0)
    log_times = np.linspace(baseline.span[0] - 1, baseline.span[2] + 1, _PROBES)
    covariates = centre[:, None] + spread[:, None] * rng.normal(size=(len(centre), _PROBES))
    probes = {"params": own, "log_times": log_times, "covariates": covariates}
    probes["log_cumulative_hazard"] = _at(baseline, **probes)
    return {
        "name": "Custom",
        "function": "log_hazard" if custom.cumulative_hazard is None else "cumulative_hazard",
        "names": list(baseline.names),
        "params": _store_tree(custom.params),
        "breaks": list(custom.breaks),
        "level": baseline.level,
        "allowed": baseline.allowed,
        "probes": {key: store_array(value) for key, value in probes.items()},
    }


def restore_custom(stored: Stored, given: Any, whose: str) -> Custom:
    """The family, from the function or the `Custom` that the user gave again."""
    function, names = stored["function"], tuple(stored["names"])
    if not callable(given) and not isinstance(given, Custom):
        raise DataError(
            f"The model has a custom hazard for {whose}, and a file holds no code. Give its "
            f"{function} function again, as in jaxsurv.load(path, hazard=function)."
        )
    if not isinstance(given, Custom):
        if stored["params"] is None:
            raise DataError("Its parameters are of a class of your own, so give the whole Custom.")
        params = _restore_tree(stored["params"])
        given = Custom(params, **{function: given}, breaks=stored["breaks"])
    if given._names != names or list(given.breaks) != stored["breaks"]:
        raise DataError(
            f"The hazard of {whose} was saved with the parameters {', '.join(names[:10])} and "
            f"the breaks {stored['breaks']}; {given} has others. Give the one that was fitted."
        )
    return given


def recognised(baseline: CustomBaseline, stored: Stored, whose: str) -> CustomBaseline:
    """The baseline, integrated as finely as it was, if its function gives the saved values."""
    baseline = dataclasses.replace(baseline, level=stored["level"], allowed=stored["allowed"])
    probes = {key: restore_array(value) for key, value in stored["probes"].items()}
    expected = probes.pop("log_cumulative_hazard")
    if not np.allclose(_at(baseline, **probes), expected, 1e-9, 1e-9, equal_nan=True):
        raise DataError(
            f"The function given for {whose} is not the {stored['function']} that was fitted: "
            "it has other values. Give that function, with the same constants in it."
        )
    return baseline


def _at(baseline: CustomBaseline, params: Floats, log_times: Floats, covariates: Floats) -> Floats:
    own = baseline.custom.effects == ("own",)
    return np.asarray(_curve(baseline.given(covariates) if own else baseline, params, log_times))


@compiled()
def _curve(baseline: CustomBaseline, params: Array, log_times: Array) -> Array:
    return baseline.log_cumulative_hazard(params, log_times)


def _store_tree(tree: Any) -> Stored | None:
    """None unless it is made of arrays, lists, tuples and dicts with text for keys."""
    if isinstance(tree, np.ndarray):
        return {"array": store_array(tree)}
    if type(tree) in (list, tuple):
        parts = [_store_tree(part) for part in tree]
        return None if None in parts else {type(tree).__name__: parts}
    if type(tree) in (dict, collections.OrderedDict) and all(type(key) is str for key in tree):
        pairs = [[key, _store_tree(part)] for key, part in tree.items()]
        return None if any(part is None for _, part in pairs) else {type(tree).__name__: pairs}
    return None


def _restore_tree(stored: Stored) -> Any:
    ((kind, content),) = stored.items()
    if kind == "array":
        return restore_array(content)
    if kind in ("list", "tuple"):
        parts = [_restore_tree(part) for part in content]
        return parts if kind == "list" else tuple(parts)
    mapping = {key: _restore_tree(part) for key, part in content}
    return mapping if kind == "dict" else collections.OrderedDict(mapping)
