"""Hazards tabulated at given times, with their derivatives. A kernel sees no more of a family.

A row's hazard depends on the parameters only through a linear predictor and the baseline's own
parameters. Those are its *local* parameters, and are linear in the hazard's *coordinates*:

    own       = shapes[0] + sum over t of shapes[t] * varying[t]
    predictor = sum over t of coefficients[t] * covariates[t]

A table has log H and its slope, and their derivatives by the local parameters. JAX takes those, of
the family alone. A spline needs no differentiating, since its derivatives are its basis functions.
Times are [order, columns]. A column is a row of the data or a panel, and has its own covariates.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.families.hazards import Hazard, Hazards, Law
from jaxsurv.families.protocol import Baseline, Curve
from jaxsurv.numerics.arrays import Array, combined, namespace, rank
from jaxsurv.numerics.kernels import compiled, like, portable

if TYPE_CHECKING:
    from jaxtyping import Float

    # An axis along which nothing varies may have the length 1.
    Coordinates = Float[Array, "batch coordinates #columns"]
    Design = Float[Array, " terms #columns"]
    Times = Float[Array, " order #columns"]
    AtTimes = Float[Array, "#batch order #columns"]
    ByLocal = Float[Array, "#batch local order #columns"]

_CUBIC = 4  # coefficients


class Form(NamedTuple):
    """All that a kernel is compiled for, of one hazard."""

    own: int  # the number of the baseline's parameters
    main: int  # that of the terms of the predictor, which come first in the design
    varying: int  # that of the terms which act on the baseline's parameters, and come last
    exponentiated: tuple[bool, ...]  # as in `Baseline`

    @classmethod
    def of(cls, law: Law) -> Form:
        """That of a transition."""
        own, main = law.sizes[:2]
        moving = main * (law.effect == "probit")  # which shifts the spline itself
        bent = np.asarray(law.baseline.exponentiated if law.on_basis else [False] * own, bool)
        return cls(own, main - moving, sum(law.terms[1:]) + moving, tuple(bent.tolist()))

    @property
    def shapes(self) -> int:
        """The number of coordinates that come before the coefficients."""
        return self.own * (1 + self.varying)

    @property
    def size(self) -> int:
        """The number of all its coordinates."""
        return self.shapes + self.main

    def own_parameters(self, coordinates: Coordinates, design: Design) -> Array:
        """[batch, own, 1 or columns]"""
        own, rest = coordinates[:, : self.own], coordinates[:, self.own : self.shapes]
        if not self.varying:
            return own
        rest = rest.reshape(len(own), self.varying, *own.shape[1:])
        return own + combined(rest, design[None, -self.varying :])


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Table:
    """One hazard at some times. Its first local parameter adds to the predictor."""

    level: AtTimes  # log H, less any predictor that only multiplies the hazard
    slope: AtTimes
    d_level: ByLocal
    d_slope: ByLocal
    # The last local parameters stand for the own ones. Their derivatives by those are 1, or these
    # factors [batch, own, columns], or a matrix [batch, local, own, columns].
    by_own: Array | None
    multipliers: Array  # [batch, main, 1 or columns]: the coefficients of that predictor, or zeros
    form: Form = dataclasses.field(metadata={"static": True})


def coordinates_of(law: Law, params: Array) -> Array:
    """[coordinates, ...] from one hazard's parameters [parameters, ...]."""
    xp, form, rest = namespace(params, *law.directions), Form.of(law), params.shape[1:]
    own, main, *for_shapes = xp.split(params, np.cumsum(law.sizes)[:-1])
    shifts = [
        xp.einsum("js,st...->tj...", direction, flat.reshape(-1, count, *rest))
        for direction, flat, count in zip(law.directions, for_shapes, law.terms[1:], strict=True)
    ]
    if len(main) > form.main:
        shifts.insert(0, xp.einsum("j,t...->tj...", np.eye(form.own)[0], main))
    return xp.concatenate([own, *(x.reshape(-1, *rest) for x in shifts), main[: form.main]])


def embedding(hazards: Hazards, size: int) -> Array:
    """The matrix that takes a model's parameters, of this `size`, to its hazards' coordinates."""
    pairs = zip(hazards.laws, hazards.split(np.eye(size)), strict=True)
    parts = [coordinates_of(law, units) for law, units in pairs]
    return namespace(*parts).concatenate(parts)


def by_hazard(hazards: Hazards, coordinates: Float[Array, "batch all"]) -> list[Coordinates]:
    """Each transition's."""
    sizes = (Form.of(law).size for law in hazards.laws)
    edges = itertools.pairwise(itertools.accumulate(sizes, initial=0))
    return [coordinates[:, start:stop, None] for start, stop in edges]


def tabulate(
    law: Law, coordinates: Coordinates, design: Design, log_time: Times, in_spans: bool = False
) -> Table:
    """The table. `in_spans` promises that no column's times lie on both sides of a break."""
    form, xp = Form.of(law), namespace(coordinates)
    multipliers = coordinates[:, form.shapes :]
    alone = _alone(law, coordinates, design)
    if law.on_basis:
        rule = _of_cubics if in_spans and form.own > _CUBIC else _of_basis
        parts = rule(*alone, log_time)
    else:
        parts = *like(log_time, _by_autodiff(*alone, log_time)), None
        multipliers = multipliers if law.effect == "ph" else xp.zeros_like(multipliers)
    level, slope, d_level, d_slope, by_own = parts
    return Table(level, slope, d_level, d_slope, by_own, multipliers, form)


def curvature(
    law: Law, coordinates: Coordinates, design: Design, log_time: Times, weights: Curve
) -> Array:
    """[batch, coordinates, coordinates]: the weighted sum of the second derivatives of the level
    and the slope. A spline's are left to `Term.of_exponentials`."""
    if law.on_basis or law.linear or not law.sizes[0]:
        return np.zeros((len(coordinates), *coordinates.shape[1:2] * 2))
    found = like(coordinates, _curvature(*_alone(law, coordinates, design), log_time, weights))
    rest = coordinates.shape[1] - found.shape[1]
    return namespace(found).pad(found, [(0, 0), (0, rest), (0, rest)])


def _alone(law: Law, coordinates: Coordinates, design: Design) -> tuple[Law, Array, Array]:
    """Without what a table does not depend on, so that hazards of one family share their code."""
    if law.proportional:
        return Law.of(law.baseline, (), "ph", (0,)), coordinates[:, : law.sizes[0]], None
    return dataclasses.replace(law, from_onset=False, places=None), coordinates, design


def _curve(law: Law, coordinates: Array, design: Design, log_time: Times, local: Array) -> Curve:
    """Less any predictor that only multiplies, at one vector, plus a change of the local ones."""
    form = Form.of(law)
    own = form.own_parameters(coordinates[None], design)[0] + local[1:, None]
    effect = law.effect if form.main else "ph"
    predictor = local[:1]
    if effect != "ph":
        predictor += (coordinates[form.shapes :] * design[: form.main]).sum(axis=0)
    covariates = design[: law.terms[0]] if law.effect == "own" else jnp.zeros((0, 1))

    def at(own: Array, predictor: Array, covariates: Array, log_time: Array) -> Curve:
        baseline = law.baseline.given(covariates) if law.effect == "own" else law.baseline
        return Hazard(baseline, own, effect, predictor).curve(log_time)

    by_column = predictor, covariates, log_time
    (columns,) = np.broadcast_shapes(*(x.shape[-1:] for x in (own, *by_column)))
    spread = [jnp.broadcast_to(x, (*x.shape[:-1], columns)) for x in by_column]
    return at(own[:, 0], *spread) if own.shape[1] == 1 else jax.vmap(at, -1, -1)(own, *spread)


@compiled()
def _by_autodiff(
    law: Law, coordinates: Coordinates, design: Design, log_time: Times
) -> tuple[AtTimes, AtTimes, ByLocal, ByLocal]:
    def one(coordinates: Array) -> tuple[Array, ...]:
        def along(unit: Array) -> tuple[Curve, Curve]:
            changed = functools.partial(_curve, law, coordinates, design, log_time)
            return jax.jvp(changed, (np.zeros(len(unit)),), (unit,))

        curve, derivatives = jax.vmap(along, out_axes=(None, 0))(np.eye(1 + law.sizes[0]))
        return *curve, *derivatives

    return jax.vmap(one)(coordinates)


@compiled()
def _curvature(
    law: Law, coordinates: Coordinates, design: Design, log_time: Times, weights: Curve
) -> Array:
    def weighted(coordinates: Array, weights: Curve) -> Array:
        curve = _curve(law, coordinates[:, None], design, log_time, jnp.zeros(1 + law.sizes[0]))
        return sum((w * values).sum() for w, values in zip(weights, curve, strict=True))

    return jax.vmap(jax.hessian(weighted))(coordinates[..., 0], weights)


def _amounts(law: Law, coordinates: Coordinates, design: Design) -> tuple[Array, Array | None]:
    """The weights of the basis functions, and their derivatives by the own parameters."""
    form = Form.of(law)
    own = form.own_parameters(coordinates, design)
    if not any(form.exponentiated):
        return own, None
    xp, bent = namespace(own), np.reshape(form.exponentiated, (1, -1, 1))
    factors = xp.exp(own * bent)
    return xp.where(bent, factors, own), factors


@portable()
def _of_basis(law: Law, coordinates: Coordinates, design: Design, log_time: Times) -> tuple:
    """The local parameters are the weights of the basis functions."""
    amounts, factors = _amounts(law, coordinates, design)
    values, slopes = (each[None] for each in law.baseline.basis_functions(log_time))
    return combined(values, amounts), combined(slopes, amounts), values, slopes, factors


@portable()
def _of_cubics(law: Law, coordinates: Coordinates, design: Design, log_time: Times) -> tuple:
    """The local parameters are the four coefficients of log H between two knots."""
    (amounts, factors), knots = _amounts(law, coordinates, design), law.baseline.breaks()
    xp, span = namespace(amounts, log_time), rank(knots, log_time[len(log_time) // 2])
    chosen = 1.0 * (np.arange(len(knots) + 1)[:, None] == span[None])
    cubics = _cubics(law.baseline, knots)
    by_amounts = (cubics.reshape(-1, len(chosen)) @ chosen).reshape(1, *cubics.shape[:2], -1)
    z = log_time - (xp.concatenate([knots[:1], knots]) @ chosen)[None]
    one, square = xp.ones_like(z), z * z
    powers = xp.stack([one, z, square, square * z])[None]
    slopes = xp.stack([0 * one, one, 2 * z, 3 * square])[None]
    coefficients = combined(by_amounts.swapaxes(1, 2), amounts)
    by_own = by_amounts if factors is None else by_amounts * factors[:, None]
    return combined(powers, coefficients), combined(slopes, coefficients), powers, slopes, by_own


def _cubics(baseline: Baseline, knots: Array) -> Array:
    """[4, basis functions, spans]: Hermite's cubic from each span's first knot; lines outside."""
    xp = namespace(knots)
    (y, slope), width = baseline.basis_functions(knots), xp.diff(knots)[None]
    chord, first, last = xp.diff(y) / width, slope[:, :-1], slope[:, 1:]
    bends = (3 * chord - 2 * first - last) / width, (first + last - 2 * chord) / width**2
    lines = (xp.hstack([each[:, :1], each]) for each in (y, slope))
    return xp.stack([*lines, *(xp.pad(each, ((0, 0), (1, 1))) for each in bends)])
