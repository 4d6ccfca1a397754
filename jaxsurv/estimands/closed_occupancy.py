"""The steps of `occupancy` in NumPy, with their gradients, for hazards on a basis.

It compiles nothing. Items are on the first axis, and the points are the nodes and then the edges.
"""

import numpy as np

from jaxsurv.estimands.grid import RULE, Grid, Names
from jaxsurv.estimands.occupancy import BEFORE_ILLNESS
from jaxsurv.families.hazards import Hazards, Law
from jaxsurv.families.protocol import Curve
from jaxsurv.numerics.arrays import Floats

# Each time is a sum of its own, so a curve of many is quicker compiled.
_MOST_TIMES = 12
# Each estimand is a constant plus these multiples of those that are worked out.
_PARTS = {
    "event_free": (0, {"event_free": 1}),
    "cif": (0, {"cif": 1}),
    "rmst_event_free": (0, {"rmst_event_free": 1}),
    "ill": (0, {"ill": 1}),
    "survival": (0, {"event_free": 1, "ill": 1}),
    "dead": (1, {"event_free": -1, "ill": -1}),
}


def applies(hazards: Hazards, names: Names, grid: Grid) -> bool:
    """Whether it can give these estimands."""
    known = BEFORE_ILLNESS if hazards.from_onset else _PARTS
    few = len(grid.stops) <= _MOST_TIMES and grid.edges[0] < grid.edges[-1]
    return (
        few
        and all(name in known for name, _ in names)
        and all(law.on_basis for law in hazards.laws)
    )


class ClosedOccupancy:
    """Some estimands on one grid."""

    def __init__(self, hazards: Hazards, names: Names, grid: Grid) -> None:
        self.hazards, self.names = hazards, [name for name, _ in names]
        edges = np.unique(grid.edges)
        self.grid = Grid(edges, np.searchsorted(edges, grid.edges[grid.stops]))
        lower = edges[:-1]
        upper = edges[1:]
        nodes = RULE.on(lower, upper).T.ravel()
        self.weights = np.outer(upper - lower, RULE.weights).ravel()
        self.points = np.concatenate([nodes, edges])
        used = 2 if set(self.names) <= set(BEFORE_ILLNESS) else 3
        self.bases = [law.baseline.basis_functions(self.points) for law in hazards.laws[:used]]

    @np.errstate(all="ignore")
    def __call__(
        self, params: Floats, designs: tuple[Floats, ...], gradient: bool
    ) -> tuple[Floats, Floats, Floats]:
        """Values [items, names, times], defects [items], and any gradients."""
        laws, count, items = self.hazards.laws, len(self.weights), designs[0].shape[1]
        parts = zip(
            laws, self.hazards.split(np.atleast_2d(params).T), designs, self.bases, strict=False
        )
        h01, h02, *h12 = hazards = [_Hazard(*each) for each in parts]
        exposure = h01.cumulative + h02.cumulative
        event_free = np.exp(exposure[:, count, None] - exposure)
        at_risk = event_free[:, :count] * self.weights
        onsets, deaths = (at_risk * each.rate[:, :count] for each in (h01, h02))
        defect = np.abs(event_free[:, -1] + onsets.sum(axis=1) + deaths.sum(axis=1) - 1)
        defect += self.grid.missed(exposure[:, count])
        for each in h12:
            defect += _defect_of_illness(each, self.weights, onsets)

        def solved(name: str, stop: int) -> tuple[Floats, Floats]:
            some, edge = slice(stop * len(RULE.nodes)), slice(count + stop, count + stop + 1)
            if name == "event_free":
                some, terms = edge, event_free[:, edge]
            elif name == "rmst_event_free":
                terms = at_risk[:, some] * np.exp(self.points[some])
            elif name == "ill":
                terms = onsets[:, some] * np.exp(
                    h12[0].cumulative[:, some] - h12[0].cumulative[:, edge]
                )
            else:
                terms = onsets[:, some]
            total = terms.sum(axis=1, keepdims=True)
            if not gradient:
                return total, np.zeros((items, 0))
            start = slice(count, count + 1)
            pulls = [each.pull(total, start) - each.pull(terms, some) for each in (h01, h02)]
            if name in ("cif", "ill"):
                pulls[0] += h01.pull(terms, some, of_rate=True)
            if name == "ill":
                pulls.append(h12[0].pull(terms, some) - h12[0].pull(total, edge))
            found = np.hstack(
                [each.by_all(pull) for each, pull in zip(hazards, pulls, strict=False)]
            )
            return total, np.pad(found, ((0, 0), (0, params.shape[-1] - found.shape[1])))

        values = np.zeros((items, len(self.names), len(self.grid.stops)))
        gradients = np.zeros((*values.shape, params.shape[-1] * gradient))
        for j, name in enumerate(self.names):
            values[:, j], multiples = _PARTS[name]
            for t, stop in enumerate(self.grid.stops):
                for part, multiple in multiples.items():
                    value, slopes = solved(part, stop)
                    values[:, j, t] += multiple * value[:, 0]
                    gradients[:, j, t] += multiple * slopes
        return values, defect, gradients


class _Hazard:
    """One transition at the points, for `params` [parameters, 1 or items]."""

    def __init__(self, law: Law, params: Floats, design: Floats, basis: Curve) -> None:
        self.law, self.basis, bent = law, basis, np.asarray(law.baseline.exponentiated)
        own, main, *for_shapes = np.split(params, np.cumsum(law.sizes)[:-1])
        self.covariates, *self.varying = np.split(design, np.cumsum(law.terms)[:-1])
        for direction, flat, x in zip(law.directions, for_shapes, self.varying, strict=True):
            own = own + direction @ (flat.reshape(-1, len(x), flat.shape[1]) * x).sum(axis=1)
        self.factors = np.exp(own.T * bent)
        amounts = np.where(bent, self.factors, own.T)
        predictor = (main * self.covariates).sum(axis=0)
        self.cumulative = np.exp(np.dot(amounts, basis.log_cumulative)) * np.exp(predictor)[:, None]
        self.slope = np.dot(amounts, basis.slope)

    @property
    def rate(self) -> Floats:
        """t h(t)"""
        return self.cumulative * self.slope

    def pull(self, terms: Floats, points: slice, of_rate: bool = False) -> Floats:
        """The sum of `terms` times the gradient of H, or of log h, by the weights and predictor."""
        terms = terms if of_rate else terms * self.cumulative[:, points]
        found = np.dot(terms, self.basis.log_cumulative[:, points].T)
        if of_rate:
            found += np.dot(terms / self.slope[:, points], self.basis.slope[:, points].T)
        return np.column_stack([found, terms.sum(axis=1)])

    def by_all(self, pull: Floats) -> Floats:
        """[items, parameters], from that."""
        by_own = pull[:, :-1] * self.factors
        pairs = zip(self.law.directions, self.varying, strict=True)
        for_shapes = [
            ((by_own @ d)[..., None] * x.T[:, None]).reshape(len(pull), -1) for d, x in pairs
        ]
        return np.hstack([by_own, pull[:, -1:] * self.covariates.T, *for_shapes])


def _defect_of_illness(h12: _Hazard, weights: Floats, onsets: Floats) -> Floats:
    """How far the rule misses the chance of death in the panel of the onset."""
    count, shape = len(weights), (len(onsets), -1, len(RULE.nodes))
    at_nodes, at_edges = h12.cumulative[:, :count].reshape(shape), h12.cumulative[:, count:]
    deaths = (h12.rate[:, :count] * weights).reshape(shape) * np.exp(
        at_nodes - at_edges[:, 1:, None]
    )
    missed = deaths.sum(axis=2) + np.exp(-np.diff(at_edges)) - 1
    return (np.abs(missed) * onsets.reshape(shape).sum(axis=2)).sum(axis=1)
