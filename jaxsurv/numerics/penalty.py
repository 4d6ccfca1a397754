"""Quadratic penalties, and the strengths of them that maximise the marginal likelihood.

A penalty is a normal prior: some linear functions of the parameters have mean 0 and one standard
deviation, its `spread`. Around given parameters the log-likelihood is taken as b . x - x' H x / 2,
so that with the precision P of all the penalties, Laplace's approximation is

    log marginal likelihood = b' (H + P)^-1 b / 2 - log |H + P| / 2 + log |P| / 2 + constant
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsurv.numerics.arrays import Array, Floats

_TURNS = 200


class Penalty(NamedTuple):
    """The contrasts of all the penalties of a model must be linearly independent."""

    contrasts: Floats  # [rank, params]
    least: float  # spread
    most: float

    def placed(self, before: int, size: int) -> "Penalty":
        """The same, among `size` parameters of which it had none of the first `before`."""
        after = size - before - self.contrasts.shape[1]
        return self._replace(contrasts=np.pad(self.contrasts, ((0, 0), (before, after))))

    def for_each(self, count: int) -> "Penalty":
        """The same, where each parameter has become so many side by side."""
        return self._replace(contrasts=np.kron(self.contrasts, np.eye(count)))


class Smoothing(NamedTuple):
    """Penalties, each with its spread."""

    penalties: Sequence[Penalty]
    spreads: Floats

    @classmethod
    def middling(cls, penalties: Sequence[Penalty]) -> "Smoothing":
        """Halfway between the bounds, on the log scale."""
        return cls(penalties, np.sqrt([each.least * each.most for each in penalties]))

    @property
    def precision(self) -> Floats:
        """[params, params]"""
        pairs = zip(self.penalties, self.spreads, strict=True)
        scaled = np.vstack([each.contrasts / spread for each, spread in pairs])
        return scaled.T @ scaled

    @property
    def log_determinant(self) -> float:
        """log |P|, over the directions that are penalised."""
        contrasts = np.vstack([each.contrasts for each in self.penalties])
        ranks = [len(each.contrasts) for each in self.penalties]
        return float(
            np.linalg.slogdet(contrasts @ contrasts.T)[1] - 2 * np.log(self.spreads) @ ranks
        )

    def best(self, params: Floats, gradient: Floats, hessian: Floats) -> "Smoothing":
        """For an unpenalised log-likelihood with these derivatives, by Schall's iteration."""
        information = positive_part(-hessian) + 1e-9 * np.eye(len(params))
        linear = gradient + information @ params
        contrasts = np.vstack([each.contrasts for each in self.penalties])
        ranks = np.array([len(each.contrasts) for each in self.penalties])
        owner, spreads = np.repeat(np.arange(len(ranks)), ranks), self.spreads
        least, most = np.array([each[1:] for each in self.penalties]).T
        for _ in range(_TURNS):
            scaled = contrasts / spreads[owner, None]
            solved = np.linalg.solve(information + scaled.T @ scaled, scaled.T)
            squares = np.bincount(owner, (linear @ solved) ** 2)
            freedom = ranks - np.bincount(owner, (scaled * solved.T).sum(axis=1))
            before = spreads
            spreads = np.clip(spreads * np.sqrt(squares / np.maximum(freedom, 1e-9)), least, most)
            if np.abs(np.log(spreads / before)).max() < 1e-4:
                break
        return self._replace(spreads=spreads)


def positive_part(matrix: Floats) -> Floats:
    """A symmetric matrix with its negative eigenvalues made 0."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 0) @ vectors.T


def penalty_at(params: Array, precision: Floats | None) -> Array:
    """What is taken from the log-likelihood."""
    return 0 * params.sum() if precision is None else params @ precision @ params / 2
