"""Onset integrals on one grid, where each row's hazards are the baselines times its own factors r.

At a node, dc is then a sum of four functions that all rows share, times r01, r02, r12 and 1. So the
moments are products of a matrix of the integrand, nodes by rows, with a few narrow ones.
"""

from typing import NamedTuple

import numpy as np

from jaxsurv.likelihoods.illness_death.closed_form.terms import Moments, Nodes
from jaxsurv.likelihoods.illness_death.onset_rules import SHARED, TAIL_PANELS, SharedGrid
from jaxsurv.numerics.arrays import Floats

_ORDER, _SIGNS = len(SHARED.nodes), (-1.0, -1.0, 1.0)
# The transition of each of those four functions. The last is the gradient of log h01.
_OWNERS = (0, 1, 2, 0)


class Scaled(NamedTuple):
    """Some rows, whose intervals lie in a narrow window of the grid."""

    grid: SharedGrid
    designs: tuple[Floats, ...]

    def moments(self, amounts: list[Floats], nodes: Nodes) -> Moments:
        """For a batch of one."""
        window, rule, lengths = self._rule()
        some = slice(window.start * _ORDER, window.stop * _ORDER)
        bases = [each.values[:, some] for each in nodes.bases]
        slopes = nodes.bases[0].slopes[:, some]
        own = [a[0, : len(b)] for a, b in zip(amounts, bases, strict=True)]
        predictors = [
            a[0, len(b) :] @ x for a, b, x in zip(amounts, bases, self.designs, strict=True)
        ]
        factors, slope = np.exp([*predictors, 0 * predictors[0]]), own[0] @ slopes
        exposures = [s * np.exp(a @ b) for s, a, b in zip(_SIGNS, own, bases, strict=True)]
        # The four functions' derivatives by their predictors, and then by the baselines.
        levels = np.stack([*exposures, np.ones(len(slope))])
        functions = [bases[k] * x for k, x in zip(_OWNERS, levels, strict=True)]
        functions[3] += slopes / slope

        values = np.dot(levels[:3].T, factors[:3])
        np.exp(values, out=values)
        values *= (-levels[0] * slope)[:, None]
        missed = (_panel_errors(values, window.start) * lengths).sum(axis=0)
        values *= rule
        products = np.dot((levels[:, None] * levels).reshape(16, -1), values).reshape(4, 4, -1)
        by_own = [np.dot(each, values) * r for each, r in zip(functions, factors, strict=True)]
        by_predictor, ends = products[3] * factors, np.cumsum([0, *nodes.sizes])
        of_own = [slice(ends[k], ends[k] + len(bases[k])) for k in _OWNERS]
        of_terms = [slice(ends[k] + len(bases[k]), ends[k + 1]) for k in _OWNERS]
        first = np.zeros((ends[-1], len(missed)))
        for g, k in enumerate(_OWNERS):
            first[of_own[g]] += by_own[g]
            first[of_terms[g]] += by_predictor[g] * self.designs[k]

        def second(weights: Floats) -> Floats:
            total, pairs = np.zeros((ends[-1],) * 2), factors[:, None] * (factors * weights)
            for g, k in enumerate(_OWNERS):
                x = self.designs[k]
                features = pairs[g][:, None] * np.vstack([factors[3], x])
                at_nodes = np.dot(features.reshape(-1, x.shape[1]), values.T).reshape(
                    4, len(x) + 1, -1
                )
                mixed = np.zeros((ends[-1], len(x)))
                for h, m in enumerate(_OWNERS):  # dc dc'
                    total[of_own[h], of_own[g]] += functions[h] * at_nodes[h, 0] @ functions[g].T
                    mixed[of_own[h]] += functions[h] * levels[g] @ at_nodes[h, 1:].T
                    weighted = self.designs[m] * (pairs[g, h] * products[g, h])
                    total[of_terms[h], of_terms[g]] += np.dot(weighted, x.T)
                if g < 3:  # d2c
                    total[of_own[g], of_own[g]] += functions[g] * at_nodes[3, 0] @ bases[g].T
                    mixed[of_own[g]] += functions[g] @ at_nodes[3, 1:].T
                    total[of_terms[g], of_terms[g]] += np.dot(x * (by_predictor[g] * weights), x.T)
                else:
                    total[of_own[g], of_own[g]] -= slopes * (at_nodes[3, 0] / slope**2) @ slopes.T
                total[:, of_terms[g]] += mixed
                total[of_terms[g]] += mixed.T
            return total[None]

        return Moments(products[3, 3][None], missed[None], first[None], predictors[0][None], second)

    def _rule(self) -> tuple[slice, Floats, Floats]:
        """The window's panels; the weights [nodes, rows]; and their sums in each panel."""
        edges, first, last, first_weights, last_weights = self.grid
        rows, from_zero = np.arange(len(first)), first < 0
        first, last = first + TAIL_PANELS, last + TAIL_PANELS
        window = slice(0 if from_zero.any() else first.min(), last.max() + 1)
        panels = np.arange(window.start, window.stop)[:, None]
        whole = ((panels > first) | from_zero) & (panels < last)
        rule = (whole * np.diff(edges)[window, None])[:, None] * SHARED.weights[:, None]
        rule[first - window.start, :, rows] += (first_weights * ~from_zero).T
        rule[last - window.start, :, rows] += last_weights.T
        return window, rule.reshape(-1, len(rows)), rule.sum(axis=1)


def _panel_errors(values: Floats, first_panel: int) -> Floats:
    """[panels, rows]: those of `absolute_error`, in a window of the grid."""
    by_panel = values.reshape(-1, _ORDER, values.shape[1])
    found = SHARED.interpolation_error(by_panel)
    if first_panel == 0:
        found[:TAIL_PANELS] = SHARED.mean_error(by_panel[:TAIL_PANELS])
        found[0] += by_panel[0, 0]
    return found
