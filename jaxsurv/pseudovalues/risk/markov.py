"""A test of the Markov property that needs no model of the unseen onsets."""

from typing import NamedTuple

import numpy as np

from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.likelihoods.illness_death.likelihood import Histories
from jaxsurv.nonparametric.kernels.partial_likelihood import Partial
from jaxsurv.nonparametric.kernels.ranked import Ranked
from jaxsurv.numerics.floor import Floor
from jaxsurv.numerics.maximise.newton import maximise
from jaxsurv.numerics.objective import less_penalty
from jaxsurv.parametric.cohort_likelihood import CohortLikelihood
from jaxsurv.parametric.maximum_likelihood import MaximumFit
from jaxsurv.results.inference import chi_square_tail

# The log Bayes factor at which the clock leaves the origin.
CONVINCING = 2.0


class Clocks(NamedTuple):
    """The evidence on the clock."""

    p_value: float  # of the test of the Markov property
    evidence: float  # the log Bayes factor of the onset over the origin; NaN if it is unknown
    rival: MaximumFit | None  # on the clock that was not chosen, unless that is clearly wrong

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
    at = Partial(spells, design, spells.cause, efron=False)(np.c_[params, 0])
    information = np.pad(prior, (0, 1)) - at.hessian[0]
    if not information[-1, -1] > 1e-8:
        return np.nan
    return chi_square_tail(at.gradient[0, -1] ** 2 * np.linalg.inv(information)[-1, -1], 1)
