"""Coordinates around a maximum, in which the information is the identity and the floor holds."""

import numpy as np

from jaxsurv.numerics.arrays import Bools, Floats
from jaxsurv.numerics.floor import Floor
from jaxsurv.numerics.solve import Optimum

_TOUCHING = 1e-9


class Chart:
    """A coordinate is one standard error. Where the floor binds, they all run along it.

    Attributes:
        basis: [params, free], the change of parameters for each coordinate.
        known: as in `Optimum`.
    """

    def __init__(self, optimum: Optimum, floor: Floor) -> None:
        self.origin, self.floor, self.known = optimum.solution.params, floor, optimum.known
        at, limits = optimum.at_maximum, floor.limits(self.origin[None])
        self._binding = limits.slack[0] < _TOUCHING
        _, values, vectors = np.linalg.svd(limits.normal[0, self._binding])
        rank = (values > 1e-8 * values.max(initial=0)).sum()
        self._across, along = vectors[:rank], vectors[rank:].T

        curved = self._curved(self.origin[None], at.gradient, at.hessian)[0]
        values, vectors = np.linalg.eigh(-along.T @ curved @ along)
        self.basis = along @ vectors / np.sqrt(values)
        self._hessian = curved
        self._to_multipliers = -self._correction(self.origin[None])[0].T
        self._multipliers = self._to_multipliers @ at.gradient[0]

    def align(self, gradients: Floats) -> int:
        """Turn the axes so that the first few span these `gradients` [k, params]. How many?"""
        found = gradients @ self.basis
        lengths = np.linalg.norm(found, axis=1, keepdims=True)
        _, values, vectors = np.linalg.svd(found / np.maximum(lengths, 1e-300))
        self.basis = self.basis @ vectors.T
        return max(int((values > 1e-10).sum()), 1)

    def params(self, coordinates: Floats) -> Floats:
        """The parameters [batch, params] at `coordinates` [batch, free]."""
        params = self.origin + coordinates @ self.basis.T
        for _ in range(4 * self._binding.any()):  # back onto a curved floor
            slack = self.floor.limits(params).slack[:, self._binding]
            params = params - (self._correction(params) @ slack[..., None])[..., 0]
        return params

    def jacobian(self, params: Floats) -> Floats:
        """[batch, or 1 off the floor, params, free]: their derivatives by the coordinates."""
        if not self._binding.any():
            return self.basis[None]
        normal = self.floor.limits(params).normal[:, self._binding]
        return self.basis - self._correction(params) @ normal @ self.basis

    def hessian(self, params: Floats, gradient: Floats, hessian: Floats) -> Floats:
        """[batch, free, free]: a function's Hessian in the coordinates."""
        jacobian = self.jacobian(params)
        return jacobian.transpose(0, 2, 1) @ self._curved(params, gradient, hessian) @ jacobian

    def pressure(self, scores: Floats) -> Floats:
        """[binding, rows]: what each of `scores` [params, rows] adds to the multipliers."""
        return self._to_multipliers @ scores

    def covers(self, coordinates: Floats, pressure: Floats) -> Bools:
        """Whether the same limits surely bind at `coordinates`, without the rows' own `pressure`.

        That fails if another limit is crossed, or a multiplier changes by half of itself.
        """
        if not len(self.floor.pieces):
            return np.ones(len(coordinates), bool)
        change = coordinates @ self.basis.T
        inside = (self.floor.slack(self.origin + change)[:, ~self._binding] > 0).all(axis=1)
        shift = change @ self._hessian @ self._to_multipliers.T - pressure.T
        return inside & (2 * np.abs(shift) < self._multipliers).all(axis=1)

    def _correction(self, params: Floats) -> Floats:
        """[batch, params, binding]: the move across the floor that adds 1 to each slack."""
        normal = self.floor.limits(params).normal[:, self._binding]
        return self._across.T @ np.linalg.pinv(normal @ self._across.T)

    def _curved(self, params: Floats, gradient: Floats, hessian: Floats) -> Floats:
        """The Hessian of the Lagrangian."""
        if not self._binding.any():
            return hessian
        multipliers = -(gradient[:, None] @ self._correction(params))[:, 0]
        bend = self.floor.limits(params).bend[:, self._binding]
        return hessian - (bend * multipliers[..., None]).transpose(0, 2, 1) @ bend
