"""A fitted model's average prediction as the estimand of a jackknife, and each subject's own."""

import functools

import numpy as np

from jaxsurv.estimands.average import Average
from jaxsurv.estimands.query import Found, Query
from jaxsurv.numerics.arrays import Floats
from jaxsurv.parametric.maximum_likelihood import MaximumFit
from jaxsurv.parametric.prediction import Population

# In scaled parameters. What the first order leaves out is about its square.
_SHORT = 1e-3


class Members:
    """The subjects of a fit.

    Attributes:
        distinct: for each row of the data that is in use, its distinct row.
        group: for each distinct row, its place among the distinct covariates.
    """

    def __init__(self, fitted: MaximumFit, query: Query) -> None:
        problem = fitted.problem
        self.fitted, self.query, self.counts = fitted, query, problem.counts
        self.distinct = problem.cohort.distinct[problem.cohort.distinct >= 0]
        population, self.group = Population.grouped(problem.designs, problem.counts)
        self._average = Average(query, *population)
        self.sketch = self._average.sketch
        self._at_fit: Found | None = None

    @functools.cached_property
    def own(self) -> Found:
        """At the fit: [groups, columns], and in single precision [groups, columns, params]."""
        shares, params = self._average.shares, self.fitted.params
        values = np.empty((len(shares), len(self.query.names) * len(self.query.at)))
        gradients, mean = np.empty((*values.shape, len(params)), np.float32), 0.0
        for rows, found in self._average.each(params[None], gradient=True):
            values[rows] = found.values[0]
            gradients[rows] = found.gradients.reshape(-1, *gradients.shape[1:])
            mean += shares[rows] @ found.gradients
        self._at_fit = Found((shares @ values)[None], np.reshape(mean, (1, -1, len(params))))
        return Found(values, gradients)

    def own_at(self, params: Floats, rows: slice, roughly: bool) -> Floats:
        """[rows, columns]: some distinct rows' predictions, each at its own `params`.

        `roughly` takes a very short move from the fit to first order.
        """
        moves, designs = params - self.fitted.params, self.fitted.problem.designs
        far = np.abs(moves).max(axis=1) > _SHORT if roughly else np.ones(len(moves), bool)
        found = np.empty((len(moves), len(self.query.names) * len(self.query.at)))
        if not far.all():
            values, gradients = (part[self.group[rows]] for part in self.own)
            found = values + np.einsum("ncp,np->nc", gradients, moves)
        if far.any():
            exact = self.query(params[far], tuple(x[:, rows][:, far] for x in designs)).values
            found[far] = exact.reshape(len(exact), -1)
        return found

    def values(self, params: Floats) -> Floats:
        """[batch, columns]"""
        known = self._known(params)
        return self._average.values(params) if known is None else known.values

    def gradients(self, params: Floats) -> Floats:
        """[batch, columns, params]"""
        known = self._known(params)
        return self._average.gradients(params) if known is None else known.gradients

    def linear_values(self, scores: Floats, covariance: Floats) -> Floats:
        """[distinct rows, columns]: the infinitesimal jackknife, from `scores` [params, rows]."""
        own, (gradients,) = self.own.values[self.group], self.gradients(self.fitted.params[None])
        return own + ((self.counts.sum() * gradients @ covariance).astype(scores.dtype) @ scores).T

    def _known(self, params: Floats) -> Found | None:
        return self._at_fit if np.array_equal(params, self.fitted.params[None]) else None
