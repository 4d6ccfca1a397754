"""How censoring times are spread within a bin, as the share z of the bin that has passed."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Floats
from jaxsurv.numerics.quadrature import gauss

_RULE = gauss(16)
_MOST_PANELS = 2000


class Spread:
    """A distribution on [0, 1], by its distribution function G and the inverse of that."""

    def __init__(
        self,
        name: str,
        cdf: Callable[[Floats], Floats],
        quantile: Callable[[Floats], Floats] | None = None,
        source: object = None,  # the user's function that it is made from
    ) -> None:
        self.name, self.cdf, self._source = name, cdf, source or cdf
        self.quantile = quantile or functools.partial(_bisect, cdf)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spread) and self._source == other._source

    def __reduce__(self) -> tuple[Any, ...]:
        return read_spread, (self.name if SPREADS.get(self.name) is self else self._source,)

    def __hash__(self) -> int:
        return hash(self._source)

    @functools.cached_property
    def breaks(self) -> Floats:
        """Probabilities between which the quantile function is smooth, or matters too little."""
        edges = np.array([0.0, 1.0])
        while len(edges) < _MOST_PANELS:
            values = self.quantile(_RULE.on(edges[:-1], edges[1:]))
            # The ends show a jump that lies outside the nodes.
            ends = self.quantile(edges[:-1] + np.diff(edges) * np.array([[1e-9], [1 - 1e-9]]))
            missed = np.abs(_RULE.value_weights(np.array([1e-9, 1 - 1e-9])).T @ values - ends)
            terms = np.abs(_RULE.to_legendre[-2:] @ values)
            rough = (missed + terms).sum(axis=0) * np.diff(edges) > 1e-11
            if not rough.any():
                return edges[1:-1]
            edges = np.union1d(edges, (edges[:-1] + edges[1:])[rough] / 2)
        raise DataError(f"The censoring shape {self.name} is too rough to integrate; smooth it.")


# The five of Figure 1 in Støvring and Kristiansen (2011).
SPREADS = {
    spread.name: spread
    for spread in (
        Spread("uniform", lambda z: z, lambda u: u),
        Spread("rising", np.square, np.sqrt),
        Spread("falling", lambda z: z * (2 - z), lambda u: u / (1 + np.sqrt(1 - u))),
        Spread("early", np.sqrt, np.square),
        Spread("late", lambda z: z / (1 + np.sqrt(1 - z)), lambda u: u * (2 - u)),
    )
}


def read_spread(given: Any) -> Spread:
    """One of `SPREADS` by name, or a user's distribution function."""
    if isinstance(given, str) and given in SPREADS:
        return SPREADS[given]
    if not callable(given):
        raise DataError(
            f"Unknown censoring shape {given!r}; use one of {', '.join(map(repr, SPREADS))}, or a "
            "distribution function on [0, 1]."
        )
    grid = np.linspace(0, 1, 1001)
    try:
        function = given if np.shape(given(grid)) == grid.shape else np.vectorize(given, [float])
    except (TypeError, ValueError):  # it takes one number at a time
        function = np.vectorize(given, [float])
    values = np.asarray(function(grid), float)
    if not (np.abs(values[[0, -1]] - [0, 1]).max() < 1e-9 and np.diff(values).min() > -1e-12):
        raise DataError(
            "A censoring shape must be a distribution function, not a density: it rises from "
            "G(0) = 0 to G(1) = 1, and never falls."
        )
    name = getattr(given, "__name__", "own").strip("<>").replace("lambda", "own")
    return Spread(name, lambda z: np.clip(np.asarray(function(z), float), 0, 1), source=given)


def _bisect(cdf: Callable[[Floats], Floats], u: Floats) -> Floats:
    z = np.ones_like(u)
    for step in 0.5 ** np.arange(1, 53):
        z = np.where(cdf(z - step) >= u, z - step, z)
    return z
