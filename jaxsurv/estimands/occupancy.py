"""The probabilities of the states, and the mean times in them, from a start free of events.

With S(t) = exp(-sum of H(t)) over the hazards that leave the first state,

    event_free(t) = S(t)
    cif(t)        = integral of S(u) h(u) du, for the hazard h of the illness or of one cause
    ill(t)        = integral of S(u) h01(u) exp(H12(u) - H12(t)) du
    survival(t)   = event_free(t) + ill(t) = 1 - dead(t)

Each restricted mean is the integral of its probability, and `rmtl` is that of `cif`. If h12 runs on
the time since the onset, exp(-H12(t - u)) stands for the last factor of ill(t).

As in the likelihood, the hazards are tabulated first, and NumPy can run the kernel of a small job.
"""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from jaxsurv.estimands.grid import RULE, Grid, Names
from jaxsurv.estimands.jets import Jets, running, within_panel
from jaxsurv.families.hazards import Hazards, Law
from jaxsurv.likelihoods.hazard_terms import Term
from jaxsurv.likelihoods.illness_death.likelihood import split_at
from jaxsurv.likelihoods.tables import Form, Table, coordinates_of, embedding, tabulate
from jaxsurv.numerics.arrays import Array, namespace
from jaxsurv.numerics.kernels import like, portable
from jaxsurv.numerics.quadrature import TAIL_DEPTHS

if TYPE_CHECKING:
    from jaxtyping import Float

    from jaxsurv.estimands.jets import Jet, Mass
    from jaxsurv.likelihoods.tables import Design

# The estimands in which the hazard of death after illness has no part.
BEFORE_ILLNESS = ("event_free", "cif", "rmst_event_free")
_ORDER = len(RULE.nodes)
# No panel is accurate in which H12 rises by this much, and beyond it an exponential might overflow.
_STEEPEST = 300.0


@dataclasses.dataclass(frozen=True)
class Occupancy:
    """Of illness and death, or else of the first of some causes."""

    illness_death: bool

    def __call__(
        self,
        params: Float[Array, "parameters items"],
        designs: tuple[Design, ...],
        hazards: Hazards,
        grid: Grid,
        names: Names,
        gradient: bool = False,
        device: Any = None,
    ) -> tuple[Array, Array, Array]:
        """The estimands [items, names, times]; how far the rule misses integrals that it should
        know [items]; and any gradients [items, names, times, parameters]. The items may share one
        column of `params`."""
        leaving = 2 if self.illness_death else len(hazards.laws)
        ill = self.illness_death and not {name for name, _ in names} <= set(BEFORE_ILLNESS)
        laws, designs = hazards.laws[: leaving + ill], designs[: leaving + ill]
        coordinates = [
            coordinates_of(*x)[None] for x in zip(laws, hazards.split(params), strict=False)
        ]
        moved = [
            law.baseline.breaks()[:, None]
            + (own[0, Form.of(law).shapes :] * x[: law.terms[0]]).sum(0)[None]
            for law, own, x in zip(laws, coordinates, designs, strict=True)
            if law.effect == "aft" and law.terms[0] and not law.from_onset
        ]
        points = _Points.of(grid.following(moved), laws[-1].from_onset)
        if device is not None:
            points = jax.device_put(points, device)
        stages = _in_one if all(law.on_basis for law in laws) else _in_stages
        values, defect, slopes = like(
            params, stages((names, leaving, gradient), points, laws, coordinates, designs)
        )
        if gradient:
            matrix = embedding(hazards, len(params))[: slopes.shape[-1]]
            slopes = np.dot(slopes.reshape(values.size, -1), matrix).reshape(*values.shape, -1)
        return values, defect, slopes


class _Points(NamedTuple):
    """The nodes and edges of a grid, and on the clock from the onset, the nodes of each time's own
    integral. Those are in y = log((u - start) / (t - u))."""

    edges: Float[Array, "edges items"]
    stops: Float[Array, "times items"]
    nodes: Mass
    weights: Mass  # of d log u
    onsets: Mass | None = None  # log u
    since: Mass | None = None  # log(t - u)
    onset_weights: Mass | None = None  # of d log u

    @classmethod
    def of(cls, grid: Grid, from_onset: bool) -> _Points:
        def on(edges: Array) -> tuple[Mass, Mass]:
            weights = RULE.weights[None, :, None] * (edges[1:] - edges[:-1])[:, None]
            return RULE.on(edges[:-1], edges[1:]).swapaxes(0, 1), weights

        points = cls(grid.edges, grid.stops, *on(grid.edges))
        if not from_onset:
            return points
        splits = np.zeros((len(grid.stops), 2)) if grid.splits is None else grid.splits
        y, weights = (x.transpose(2, 0, 1) for x in on(splits.T))
        log_start, log_end = grid.edges[0, 0], grid.edges[grid.stops[:, 0], 0][:, None, None]
        empty = log_end <= log_start
        log_span = log_end + np.log(-np.expm1(np.where(empty, -1, log_start - log_end)))
        before, since = split_at(y, log_span)
        onsets = np.logaddexp(log_start, before)
        parts = onsets, since, np.exp(before + since - log_span - onsets) * weights * ~empty
        return cls(*points[:4], *(x.reshape(-1, _ORDER, 1) for x in parts))


def _in_stages(
    wanted: tuple[Names, int, bool],
    points: _Points,
    laws: tuple[Law, ...],
    coordinates: list[Array],
    designs: tuple[Design, ...],
) -> tuple[Array, Array, Array]:
    times = _log_times(tuple(law.from_onset for law in laws), points)
    return _kernel(wanted, points, list(map(tabulate, laws, coordinates, designs, times)), designs)


_in_one = portable(0)(_in_stages)


@portable(0)
def _log_times(from_onset: tuple[bool, ...], points: _Points) -> list[Array]:
    """Where each hazard is tabulated, by its clock."""
    xp, items = namespace(points.edges), points.edges.shape[1]
    onsets = [] if points.onsets is None else [points.onsets.reshape(-1, 1).repeat(items, axis=1)]
    origin = xp.concatenate([points.nodes.reshape(-1, items), points.edges, *onsets])
    return [points.since.reshape(-1, 1) if x else origin for x in from_onset]  # type: ignore[union-attr]


@portable(0)
def _kernel(
    wanted: tuple[Names, int, bool],
    points: _Points,
    tables: list[Table],
    designs: tuple[Design, ...],
) -> tuple[Array, Array, Array]:
    names, leaving, gradient = wanted
    states, items = (
        _States(jets := Jets(tables, designs, gradient), points, leaving),
        designs[0].shape[1],
    )
    jet = jets.xp.concatenate([states.estimand(*name) for name in names])
    start = {k: jets.term(k, states.at_start, 1, sign=1.0) for k in range(leaving)}
    jet = jets.by_coordinates(jet + jets.change(jet[:, :1], start))  # each is over S(start)
    jet = jets.xp.broadcast_to(jet, (*jet.shape[:2], items))
    by_item = jet.reshape(len(names), -1, *jet.shape[1:]).transpose(3, 0, 1, 2)
    return by_item[..., 0], jets.xp.broadcast_to(states.defect, items), by_item[..., 1:]


class _States:
    """Each estimand's jet, with S(start) taken as a constant."""

    def __init__(self, jets: Jets, points: _Points, leaving: int) -> None:
        self.jets, self.points, self.leaving, self.xp = jets, points, leaving, jets.xp
        count, edges = len(points.nodes) * _ORDER, len(points.edges)
        self.at_nodes, self.at_start = slice(count), slice(count, count + 1)
        self.at_edges, self.at_onsets = slice(count, count + edges), slice(count + edges, None)
        self.start = self.xp.asarray(
            sum(jets.term(k, self.at_start, 1).exponent for k in range(leaving))
        )
        self.free, self.staying = self.survival(self.at_nodes, _ORDER)
        self.at_risk, self.times = self.free * points.weights, self.xp.exp(points.nodes)
        self.edge_free, self.edge_terms = self.survival(self.at_edges, 1)
        self.leaves = [
            self.leaving_by(k, self.at_nodes, self.at_risk, self.staying) for k in range(leaving)
        ]
        total: Array = sum(mass.sum(axis=(0, 1)) for mass, _ in self.leaves) + self.edge_free[-1, 0]
        beyond_tail = self.xp.where(points.edges[0] < -TAIL_DEPTHS[1], -self.start[0, 0], 0)
        self.defect = abs(total - 1) + beyond_tail

    def survival(self, points: slice, order: int) -> tuple[Mass, dict[int, Term]]:
        """S, and the terms of its logarithm."""
        terms = {k: self.jets.term(k, points, order) for k in range(self.leaving)}
        return self.xp.exp(sum(term.exponent for term in terms.values()) - self.start), terms

    def leaving_by(
        self, k: int, points: slice, at_risk: Mass, terms: dict[int, Term]
    ) -> tuple[Mass, dict[int, Term]]:
        """S(u) h(u) du, from S(u) d log u."""
        event = self.jets.term(k, points, _ORDER, event=1.0)
        return at_risk * -event.exposure * event.factor, terms | {k: event}

    def estimand(self, name: str, k: int = 0) -> Jet:
        """At the times of interest."""
        jets, has_illness = self.jets, len(self.jets.tables) > self.leaving
        match name:
            case "event_free":
                return self.at_stops(jets.integral(self.edge_free, self.edge_terms))
            case "cif":
                return self.up_to_stops(jets.integral(*self.leaves[k]))
            case "rmst_event_free":
                return self.up_to_stops(jets.integral(self.at_risk * self.times, self.staying))
            case "rmtl":  # within its panel, an event at u loses the time from u on
                (mass, terms), edges = self.leaves[k], self.xp.exp(self.points.edges)[:, None]
                earlier = running(jets.integral(mass, terms))[:-1] * (edges[1:] - edges[:-1])
                return self.up_to_stops(
                    earlier + jets.integral(mass * (edges[1:] - self.times), terms)
                )
            case "ill" | "rmst_ill":
                on_clock = self.markov if self.points.since is None else self.since_onset
                return on_clock(name == "rmst_ill")
            case "dead":
                return self.estimand("cif", 1) + (self.estimand("cif") - self.estimand("ill"))
        free, ill = ("event_free", "ill") if name == "survival" else ("rmst_event_free", "rmst_ill")
        return self.estimand(free) + (self.estimand(ill) if has_illness else 0)

    def at_stops(self, at_edges: Jet) -> Jet:
        """From one at every edge."""
        if (stops := self.points.stops).shape[1] == 1:
            return at_edges[stops[:, 0]]
        return self.xp.take_along_axis(at_edges, stops[:, None], axis=0)

    def up_to_stops(self, in_panels: Jet) -> Jet:
        """From its part in each panel."""
        if (stops := self.points.stops).shape[1] > 1 or len(stops) > _ORDER:
            return self.at_stops(running(in_panels))
        before = 1.0 * (np.arange(len(in_panels))[None] < stops)
        return (before @ in_panels.reshape(len(in_panels), -1)).reshape(-1, *in_panels.shape[1:])

    def markov(self, mean_time: bool) -> Jet:
        """ill(t), or its integral. Each panel passes on those of its onsets who outlive it."""
        jets, xp, (onsets, terms) = self.jets, self.xp, self.leaves[0]
        edges, death = (
            jets.term(2, self.at_edges, 1),
            jets.term(2, self.at_nodes, _ORDER, event=1.0),
        )
        terms = terms | {2: jets.term(2, self.at_nodes, _ORDER, sign=1.0)}
        to_end, across = (
            xp.exp(edges.exponent[1:] - x) for x in (death.exposure, edges.exponent[:-1])
        )
        deaths = (-death.exposure * death.factor * self.points.weights * to_end).sum(axis=1)
        self.defect = self.defect + (abs(deaths + across[:, 0] - 1) * onsets.sum(axis=1)).sum(
            axis=0
        )
        ill = running(jets.integral(onsets * to_end, terms), across)  # but for the term -H12(t)
        if not mean_time:
            return self.at_stops(ill + jets.change(ill[:, :1], {2: edges}))
        rise = xp.minimum(edges.exponent[:-1] - death.exposure, _STEEPEST)
        fresh, stay = onsets * xp.exp(rise), self.points.weights * self.times * xp.exp(-rise)
        so_far, later = within_panel(fresh, stay)
        dying = jets.change(
            stay * (ill[:-1, :1] + so_far), {2: jets.term(2, self.at_nodes, _ORDER)}
        )
        earlier = ill[:-1] * stay.sum(axis=1, keepdims=True)
        return self.up_to_stops(earlier + jets.integral(fresh * later, terms) + dying)

    def since_onset(self, mean_time: bool) -> Jet:
        """The same from the onset, where the mean is the integral of cif(u) exp(-H12(t - u))."""
        jets, xp, points, times = self.jets, self.xp, self.points, len(self.points.stops)

        def by_time(x: Array) -> Array:
            return x.reshape(times, -1, *x.shape[1:])

        free, staying = self.survival(self.at_onsets, _ORDER)
        onsets, terms = self.leaving_by(0, self.at_onsets, free * points.onset_weights, staying)
        alive = xp.exp((death := jets.term(2, slice(None), _ORDER)).exponent)
        cif = self.up_to_stops(self.leaves[0][0].sum(axis=1, keepdims=True))[:, 0]
        self.defect = self.defect + abs(by_time(onsets).sum(axis=(1, 2)) - cif).max(axis=0)
        if not mean_time:
            return by_time(jets.integral(onsets * alive, terms | {2: death})).sum(axis=1)
        so_far, later = within_panel(
            onsets, stay := alive * points.onset_weights * xp.exp(points.onsets)
        )
        fallen, stayed = (by_time(x.sum(axis=1, keepdims=True)) for x in (onsets, stay))
        so_far = so_far + (xp.cumsum(fallen, 1) - fallen).reshape(len(onsets), 1, -1)
        later = later + (xp.cumsum(stayed[:, ::-1], 1)[:, ::-1] - stayed).reshape(len(stay), 1, -1)
        jet = jets.integral(onsets * later, terms) + jets.change(stay * so_far, {2: death})
        return by_time(jet).sum(axis=1)
