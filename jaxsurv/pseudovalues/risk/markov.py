"""Tests of the Markov property that need no model of the unseen moves."""

from typing import NamedTuple

import numpy as np

from jaxsurv.likelihoods.blocks import observe
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.likelihoods.illness_death.likelihood import Histories
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.nonparametric.kernels.partial_likelihood import Partial
from jaxsurv.nonparametric.kernels.ranked import Ranked
from jaxsurv.numerics.floor import Floor
from jaxsurv.numerics.maximise.newton import maximise
from jaxsurv.numerics.objective import less_penalty
from jaxsurv.parametric.cohort_likelihood import CohortLikelihood
from jaxsurv.parametric.maximum_likelihood import MaximumFit
from jaxsurv.pseudovalues.checks.clusters import Clusters

# The log Bayes factor at which the clock leaves the origin.
CONVINCING = 2.0
# A state needs so many spells after a move there to be tested.
_FEW = 20


class Clocks(NamedTuple):
    """The evidence on the clock."""

    p_value: float  # of the test of the Markov property
    evidence: float  # the log Bayes factor of the onset over the origin; NaN if it is unknown
    rival: MaximumFit | None  # on the clock that was not chosen, unless that is clearly wrong
    sample: int | None = None  # the number of subjects, if the evidence is from only some

    @property
    def fails(self) -> bool:
        """Whether the test rejects the Markov model."""
        return self.p_value < 0.01


def markov_test(problem: CohortLikelihood) -> float:
    """The p-value of whether death depends on when the illness was first seen; NaN if too few die.

    If the model is Markov it does not, given the time and the covariates. This is the score test
    of that in Cox's model of those who are known to be ill.
    """
    seen = problem.cohort.seen
    assert isinstance(seen, Histories)
    ill = seen.ill & (seen.time > seen.right * (1 + 1e-9))
    found, time, died, counts = (x[ill] for x in (seen.right, seen.time, seen.died, problem.counts))
    if counts @ died < 5 or np.ptp(found) == 0:
        return np.nan
    never = np.full(len(time), np.inf)
    spells = Ranked.of(Intervals(found, time, np.where(died, time, never), never, 0 * died), counts)
    covariates = problem.designs[2][: problem.hazards.laws[2].terms[0], ill]
    params, prior = np.zeros((1, len(covariates))), np.eye(len(covariates))
    if len(covariates):
        null = Partial(spells, covariates, spells.cause, efron=False)
        floor = Floor.none(len(prior))
        params = maximise(lambda at, _: less_penalty(null(at), at, prior), params, floor).params
    design = np.vstack([covariates, (found - found.mean()) / found.std()])
    partial = Partial(spells, design, spells.cause, efron=False)
    at = partial(np.c_[params, 0])
    information = np.pad(prior, (0, 1)) - at.hessian[0]
    if not information[-1, -1] > 1e-8:
        return np.nan
    efficient, terms = np.linalg.inv(information)[-1], np.zeros((1, len(ill)))
    if clusters := Clusters.of(problem.cohort):
        terms[0, ill] = efficient @ partial.scores(np.r_[params[0], 0])
    statistic = at.gradient[0, -1] ** 2 * efficient[-1]
    return clusters.tail(statistic / clusters.design_effects(terms)[0], 1)


def history_test(fitted: MaximumFit) -> float:
    """The p-value of whether any hazard of a graph is another for those who have just moved.

    The score of that term is the score of the hazard's level, in the spells that follow a visit
    whose state differs from the one before. The scores' outer products are the information.
    """
    problem, seen = fitted.problem, fitted.problem.cohort.seen
    assert isinstance(seen, Visits)
    (before, after), starts = seen.carried, np.flatnonzero(seen.known[0] >= 0)
    moved = seen.before(before != after, np.zeros(len(seen.entry), bool))[starts]
    weights = problem.counts[seen.owner][starts]
    objective = observe(seen.split(), problem.in_spells, False).objective(
        fitted.params, problem.hazards, weights, None
    )
    scores = objective.rowwise(fitted.params).score
    places = problem.hazards.split(np.arange(len(scores)))
    levels = [
        own[0]
        for own, source in zip(places, seen.graph.sources, strict=True)
        if len(own) and weights @ (moved & (before[starts] == source)) >= _FEW
    ]
    if not levels:
        return np.nan
    extra = scores[levels] * moved
    known = scores * weights @ scores.T + (
        0 if fitted.smoothing is None else fitted.smoothing.precision
    )
    across = scores * weights @ extra.T
    explained = np.linalg.lstsq(known, across)[0]
    information = extra * weights @ extra.T - across.T @ explained
    # Where everyone in a state has just moved there, the term is that of the level.
    values, vectors = np.linalg.eigh(information)
    if not (kept := values > 1).any():
        return np.nan
    efficient = vectors[:, kept].T @ (extra - explained.T @ scores)
    terms = np.stack([np.bincount(seen.owner[starts], x, len(seen.entry)) for x in efficient])
    clusters = Clusters.of(problem.cohort)
    variances = values[kept] * clusters.design_effects(terms)
    return clusters.tail(((extra @ weights @ vectors[:, kept]) ** 2 / variances).sum(), kept.sum())
