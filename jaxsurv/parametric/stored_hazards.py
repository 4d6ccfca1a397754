"""The structure of a parametric model as JSON."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsurv.data.outcomes import Panel, RightCensored
from jaxsurv.data.panel.states import read_codes, read_graph
from jaxsurv.data.transitions import Transitions
from jaxsurv.errors import DataError
from jaxsurv.families import exponential, location_scale, never, smooth, spline
from jaxsurv.families.custom import CustomBaseline, unscaled
from jaxsurv.families.graph import Graph
from jaxsurv.families.hazards import Law
from jaxsurv.families.protocol import EventSample, Family
from jaxsurv.numerics.arrays import Floats
from jaxsurv.parametric.parameterisation import LongTable, ModelStructure, Scaling
from jaxsurv.parametric.prediction import Population
from jaxsurv.parametric.specification import HazardSpec
from jaxsurv.parametric.stored_custom import recognised, restore_custom, store_custom
from jaxsurv.results.document import (
    VERSIONED,
    Stored,
    restore_array,
    restore_value,
    store_array,
    store_value,
)
from jaxsurv.results.stored_formula import restore_design, store_design

# These names are in users' files.
_FAMILIES: dict[str, Any] = {
    "Exponential": exponential.Exponential,
    "Gompertz": exponential.Gompertz,
    "PiecewiseExponential": exponential.PiecewiseExponential,
    "Gamma": location_scale.Gamma,
    "GeneralizedGamma": location_scale.GeneralizedGamma,
    "LogLogistic": location_scale.LogLogistic,
    "LogNormal": location_scale.LogNormal,
    "Never": never.Never,
    "ScaledWeibull": location_scale.ScaledWeibull,
    "Smooth": smooth.Smooth,
    "Spline": spline.Spline,
    "Weibull": spline.Weibull,
}
# The constants that a baseline takes from the data; each kind has some of them.
_CONSTANTS = ("origin", "basis", "log_knots", "to_gamma", "to_basis", "log_breaks", "span")


def needs_version_2(structure: ModelStructure) -> bool:
    """Whether it has a family, a clock or a graph that version 1 lacks."""
    return structure.transitions.graph is not None or any(
        isinstance(s.family, smooth.Smooth | never.Never) or s.from_onset for s in structure.specs
    )


def store_structure(structure: ModelStructure, params: Floats, population: Population) -> Stored:
    """A custom hazard is probed at `params`, with covariates spread like the `population`'s."""
    hazards = []
    parts = structure.specs, structure.scalings, structure.hazards.split(params), population.designs
    for spec, scaling, own, design in zip(*parts, strict=True):
        law, baseline = scaling.law, scaling.law.baseline
        if isinstance(baseline, CustomBaseline):
            terms = design[: law.terms[0] * (spec.effect == "own")]
            centre = terms @ population.shares
            spread = np.sqrt((terms - centre[:, None]) ** 2 @ population.shares)
            family = store_custom(baseline, own[: law.sizes[0]], centre, spread)
        else:
            family = _store_family(spec.family)
        constants = [name for name in _CONSTANTS if name in vars(baseline)]
        hazards.append(
            {
                "family": family,
                "constants": {name: store_array(getattr(baseline, name)) for name in constants},
                "formula": spec.formula,
                "effect": spec.effect,
                "shape_formulas": [list(pair) for pair in spec.shapes],
                "time_varying": spec.time_varying,
                "centres": [store_array(each) for each in scaling.centres],
                "whiteners": [store_array(each) for each in scaling.whiteners],
                "directions": [store_array(each) for each in law.directions],
                "shape_places": [list(each) for each in scaling.shapes],
                "varying_places": list(scaling.varying),
                "at_zero": scaling.at_zero,
            }
            | ({"clock": "onset"} if spec.from_onset else {})
            | ({} if law.places is None else {"places": list(law.places)})
            | ({} if scaling.centred else {"centred": False, VERSIONED: 3})
        )
    graph, long = structure.transitions.graph, structure.long_table
    stored = {
        "of": structure.transitions.kind,
        "keys": list(structure.transitions.keys),
        "earliest": structure.earliest,
        "end": float(structure.end),
        "designs": [store_design(design) for design in structure.designs.values()],
        "hazards": hazards,
    }
    if graph is not None:
        stored |= {"graph": _store_graph(graph), "first_state": structure.first_state}
    return stored | ({} if long is None else {"long_table": _store_long_table(long, graph)})


def restore_structure(stored: Stored, given: Any) -> ModelStructure:
    """`given` is the function of any custom hazard, or a dict of them by hazard."""
    transitions = Transitions(stored["of"], tuple(stored["keys"]))
    if "graph" in stored:
        transitions = Transitions.along(read_graph(**stored["graph"]))
    designs = {each["formula"]: restore_design(each) for each in stored["designs"]}
    custom = [each["family"]["name"] == "Custom" for each in stored["hazards"]]
    functions = transitions.each(given, "hazard", None)
    idle = [f is not None and not used for f, used in zip(functions, custom, strict=True)]
    if all(idle) or (isinstance(given, Mapping) and any(idle)):
        whose = transitions.name(idle.index(True))
        raise DataError(f"The model has no custom hazard for {whose}; leave hazard= out for it.")
    specs, scalings = zip(
        *(
            _restore_hazard(each, functions[k], transitions.name(k))
            for k, each in enumerate(stored["hazards"])
        ),
        strict=True,
    )
    span = float(stored["earliest"]), float(stored["end"])
    layout = stored.get("first_state"), _restore_long_table(stored)
    return ModelStructure(transitions, specs, scalings, designs, *span, *layout)


def _store_long_table(long: LongTable, graph: Graph | None) -> Stored:
    """Only what it takes to find each subject's first row."""
    stored = {"id": store_value(long.id), "clocks": long.clocks}
    if graph is None or not isinstance(long.outcome, Panel):
        return stored
    codes = {
        code: [state for k, state in enumerate(graph.states) if bits >> k & 1]
        for code, bits in read_codes(graph, long.outcome.censored).items()
        if code not in graph.states
    }
    return stored | {"state": store_value(long.outcome.state), "censored": store_value(codes)}


def _restore_long_table(structure: Stored) -> LongTable | None:
    if (stored := structure.get("long_table")) is None:
        return None
    id, clocks = restore_value(stored["id"]), [*map(str, stored["clocks"])] or [""]
    if "graph" not in structure:
        return LongTable(RightCensored(clocks[-1], "", clocks[0]), id)
    state, censored = (restore_value(stored[key]) for key in ("state", "censored"))
    return LongTable(Panel(id, clocks[0], state, censored=censored, **structure["graph"]), id)


def _store_graph(graph: Graph) -> Stored:
    moves = [[graph.states[k] for k in move] for move in graph.moves]
    return {"transitions": moves, "exact": [graph.states[k] for k in graph.exact]}


def _store_family(family: Any) -> Stored:
    for name, kind in _FAMILIES.items():
        if type(family) is kind:
            settings = dataclasses.asdict(family).items()
            return {"name": name, **{key: np.asarray(value).tolist() for key, value in settings}}
    raise DataError(f"A {type(family).__name__} cannot be saved; write it as a jaxsurv.Custom.")


def _restore_hazard(stored: Stored, function: Any, whose: str) -> tuple[HazardSpec, Scaling]:
    settings = dict(stored["family"])
    name = settings.pop("name")
    family: Family = (
        restore_custom(settings, function, whose)
        if name == "Custom"
        else _FAMILIES[name](**settings)
    )
    centres, whiteners, directions = (
        tuple(map(restore_array, stored[key])) for key in ("centres", "whiteners", "directions")
    )
    # Any events will do to get a baseline of the right class, since its constants are replaced.
    events = EventSample(np.arange(3.0), np.ones(3), 0.0, 1.0, 3.0, np.zeros((len(centres[0]), 1)))
    constants = {key: restore_array(value) for key, value in stored["constants"].items()}
    baseline = dataclasses.replace(unscaled(family).baseline(events), **constants)  # type: ignore[type-var]
    if isinstance(baseline, CustomBaseline):
        baseline = recognised(baseline, settings, whose)
    shapes = tuple((shape, text) for shape, text in stored["shape_formulas"])
    spec = HazardSpec(
        family,
        stored["formula"],
        stored["effect"],
        shapes,
        stored["time_varying"],
        stored.get("clock") == "onset",
    )
    law = Law.of(baseline, directions, spec.effect, tuple(map(len, centres)), spec.from_onset)
    if "places" in stored:
        law = dataclasses.replace(law, places=tuple(stored["places"]))
    places = tuple(map(tuple, stored["shape_places"])), tuple(stored["varying_places"])
    origin = stored["at_zero"], stored.get("centred", True)
    return spec, Scaling(law, centres, whiteners, *places, *origin)
