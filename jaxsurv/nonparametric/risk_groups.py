"""Risk groups from auxiliary variables, as in Hsu et al. (2009)."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.arguments import choose, listed, whole_number
from jaxsurv.data.terms.parsing import sum_of
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.nonparametric.coefficients import Scaled, independent_terms
from jaxsurv.nonparametric.kernels import horizon_risks
from jaxsurv.nonparametric.kernels.partial_likelihood import Partial
from jaxsurv.nonparametric.kernels.ranked import Ranked
from jaxsurv.nonparametric.records import Records
from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.numerics.rows import whitening

_MODELS = ("event", "censoring")
_MOST_GROUPS = 1000


class Grouping(NamedTuple):
    """How to group the subjects by their scores."""

    formulas: dict[str, str]  # of each working model that is used
    shape: tuple[int, int]

    @classmethod
    def of(cls, auxiliary: Any, groups: Any, scores: str) -> "Grouping":
        """Check the arguments of `weighted_km`."""
        choose(scores, ("both", *_MODELS), "scores")
        used = _MODELS if scores == "both" else (scores,)
        given = auxiliary if isinstance(auxiliary, Mapping) else dict.fromkeys(used, auxiliary)
        if not set(used) <= set(given) <= set(_MODELS) or not all(listed(given[k]) for k in used):
            raise DataError(
                'auxiliary must be a formula, a list of columns, or a dict of those for "event" '
                'and "censoring". To name a column of groups instead, give it as groups=.'
            )
        counts = list(groups) if isinstance(groups, list | tuple) else [groups]
        first, second = (whole_number(count, "groups", 1) for count in [*counts, 1, 1][:2])
        if len(counts) not in (1, 2) or first * second > _MOST_GROUPS:
            raise DataError(f"groups must be a number or a pair, for up to {_MOST_GROUPS} groups.")
        formulas = {
            k: given[k] if isinstance(given[k], str) else sum_of(listed(given[k])) for k in used
        }
        return cls(formulas, (first, second) if scores == "both" else (first * second, 1))

    def assign(self, records: Records, horizon: float, at_visits: bool) -> Ints:
        """Each row's group, from the working models fitted to these records."""
        seen, (first, second) = records.seen, self.shape
        times = {
            "event": lambda: horizon_risks.midpoints(seen),
            "censoring": lambda: horizon_risks.examinations(seen, horizon, at_visits),
        }
        scores = np.stack([_score(records, f, times[k](), k) for k, f in self.formulas.items()])
        if len(scores) == 1:
            return quantile_groups(scores[0], seen.weights, first)
        major, minor = principal_components(scores, seen.weights)
        rows = quantile_groups(major, seen.weights, first)
        return rows * second + quantile_groups(minor, seen.weights, second)


def _score(records: Records, formula: str, times: Ranked, model: str) -> Floats:
    """The standardised linear predictor of a working Cox model."""
    other = f'scores="{_MODELS[model == "event"]}"'
    matrix, names = records.matrices[formula], records.designs[formula].names
    # One arm, or a bootstrap sample, may lack a level.
    moved = matrix - matrix[:, :1]
    products = moved @ moved.T
    varying = independent_terms(products, np.diag(products))
    if not times.event.any() or not varying:
        lack = "has no covariate that varies" if times.event.any() else "has no events"
        raise DataError(f"The working model for the time to {model} {lack}; use {other}.")
    scaled = Scaled(
        tuple(np.array(names)[varying].tolist()), *whitening(matrix[varying], times.weights)
    )
    design = scaled.design(matrix[varying])
    try:
        params, _ = scaled.maximum(Partial(times, design, np.zeros(design.shape[1], int)))
    except ConvergenceError as error:
        raise ConvergenceError(f"In the working model for the time to {model}: {error}") from None
    return params @ design / max(np.linalg.norm(params), 1e-300)


def quantile_groups(values: Floats, weights: Floats, count: int) -> Ints:
    """Groups from 0, cut at the usual sample quantiles. Tied values stay together."""
    values, order = values.round(9), np.argsort(values)
    ranks = np.floor(np.arange(1, count) * (weights.sum() - 1) / count)
    cuts = values[order][np.searchsorted(np.cumsum(weights[order]), ranks, side="right")]
    return np.searchsorted(cuts, values)


def principal_components(scores: Floats, weights: Floats) -> Floats:
    """Of two standardised `scores`: their sum and their difference, the more variable first."""
    total, difference = (scores[0] + scores[1]) / np.sqrt(2), (scores[0] - scores[1]) / np.sqrt(2)
    return np.stack([total, difference][:: 1 if weights @ scores.prod(axis=0) >= 0 else -1])
