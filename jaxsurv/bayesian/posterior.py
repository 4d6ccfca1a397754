"""The result of `bayes`."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxsurv.estimands.average import Average
from jaxsurv.numerics.arrays import Floats, in_float64
from jaxsurv.parametric.cohort_likelihood import CohortLikelihood
from jaxsurv.parametric.model import described, title
from jaxsurv.parametric.parameterisation import report
from jaxsurv.parametric.prediction import HasRows, Population, Prediction
from jaxsurv.parametric.prediction.uninformed import Records
from jaxsurv.parametric.stored_hazards import needs_version_2, store_structure
from jaxsurv.remarks import dropped_note
from jaxsurv.results.base import Estimates, Saves
from jaxsurv.results.document import VERSIONED, Stored, store_array, store_value
from jaxsurv.results.inference import percentiles

_R_HAT = 1.01
_EFFECTIVE_DRAWS = 400


class Chains(NamedTuple):
    """The kept draws, and their diagnostics."""

    scaled: Floats  # [chains, draws, terms]
    reported: Floats
    r_hat: Floats
    ess: Floats
    divergences: int

    @classmethod
    def of(cls, scaled: Floats, reported: Floats, divergences: int) -> "Chains":
        """With split R-hat and the effective sample size, of the draws' normal scores.

        R-hat is the larger of theirs and that of their distances from the median, which shows
        chains that differ in spread (Vehtari et al. 2021).
        """
        from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
        from scipy.special import ndtri

        def scores(draws: Floats) -> Floats:
            ranks = pd.DataFrame(draws.reshape(-1, draws.shape[-1])).rank().to_numpy()
            return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)

        bulk, folded = scores(reported), scores(np.abs(reported - np.median(reported, axis=(0, 1))))
        with np.errstate(all="ignore"):
            r_hat = np.maximum(split_gelman_rubin(bulk), split_gelman_rubin(folded))
            return cls(scaled, reported, r_hat, effective_sample_size(bulk), divergences)


class Posterior(HasRows, Estimates, Saves):
    """Draws from a posterior. `.params`, `.se` and `.cov` are their mean, spread and covariance."""

    _records: Records | None = None  # a saved posterior has none

    def __init__(
        self,
        problem: CohortLikelihood,
        data: pd.DataFrame,
        samples: Floats,
        divergences: int,
        notes: list[str],
    ) -> None:
        self._records = Records(problem.cohort, problem.cohort.own_rows(data))
        self._problem, self._sampling, self._notes = problem, problem.cohort.sampling, notes
        self._n, self._dropped = round(problem.counts.sum()), problem.cohort.dropped
        flat = samples.reshape(-1, samples.shape[-1])
        self._structure = problem.structure.settled(np.median(flat, axis=0))
        every = jax.jit(lambda scalings, x: jax.lax.map(functools.partial(report, scalings), x))
        reported = np.asarray(every(self._structure.scalings, flat))
        if not np.isfinite(reported).all():
            self._structure = problem.structure
            reported = np.asarray(every(self._structure.scalings, flat))
        self._chains = Chains.of(samples, reported.reshape(*samples.shape[:2], -1), divergences)

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each `chain` and `draw`, and a column for each term."""
        index = pd.MultiIndex.from_product(
            map(range, self._chains.reported.shape[:2]), names=["chain", "draw"]
        )
        values = self._chains.reported.reshape(len(index), -1)
        return pd.DataFrame(values, index, list(self._structure.names), copy=True)

    @property
    def n(self) -> int:
        """The number of subjects."""
        return self._n

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self._dropped

    @property
    def divergences(self) -> int:
        """How many of the kept draws ended in a divergent step."""
        return self._chains.divergences

    @property
    def converged(self) -> bool:
        """Whether each term has R-hat up to 1.01 and 400 effective draws, and none diverged."""
        return not self._complaints()

    @property
    def notes(self) -> tuple[str, ...]:
        dropped = dropped_note(self._dropped)
        return (*self._notes, *self._complaints(), *self._structure.centred_notes(), *dropped)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The posterior mean as `estimate`, its `se`, a central interval, `r_hat` and `ess`."""
        lower, upper = percentiles(self.draws.to_numpy(), level)
        r_hat, ess = self._chains.r_hat, self._chains.ess
        columns = {"se": self.se, "lower": lower, "upper": upper, "r_hat": r_hat, "ess": ess}
        return pd.DataFrame({"estimate": self.params, **columns})

    @in_float64
    def predict(
        self,
        what: str,
        times: Any = None,
        newdata: pd.DataFrame | None = None,
        *,
        average: bool = False,
        start: float | None = None,
        from_state: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """As `Model.predict`, over the draws, with their standard deviation and percentiles.

        The `estimate` of a probability or a restricted mean is the posterior mean, and that of
        anything unbounded the posterior median.
        """
        question = Prediction.of(self._structure, what, times, start, from_state)
        if average:
            question.refuse_average()
            populations = [self._population(newdata)]
        else:
            populations = Population.each(self._rows(newdata))

        def summarised(population: Population) -> list[Floats]:
            values = Average(question.query, *population).values(self._samples)
            middle = np.median if question.most is None else np.mean
            with np.errstate(invalid="ignore", over="ignore"):
                return [middle(values, 0), values.std(axis=0, ddof=1), *percentiles(values, level)]

        found = np.stack([summarised(each) for each in populations], axis=1)
        estimate = found[0].reshape(len(populations), len(question.query.names), -1)
        self._check_support(question, estimate, newdata)
        columns = dict(zip(("estimate", "se", "lower", "upper"), found, strict=True))
        return question.frame(columns, by_row=newdata is not None and not average)

    @property
    def _samples(self) -> Floats:
        """[draws, terms], scaled."""
        return self._chains.scaled.reshape(-1, self._chains.scaled.shape[-1])

    def _complaints(self) -> list[str]:
        r_hat, ess = self._chains.r_hat, self._chains.ess
        found = []
        if not (r_hat.max() <= _R_HAT and ess.min() >= _EFFECTIVE_DRAWS):
            found.append(
                f"The chains have not mixed: R-hat reaches {r_hat.max():.3f} and the effective "
                f"sample size falls to {ess.min():.0f}. Take more draws, or use tighter priors."
            )
        if self._chains.divergences:
            found.append(
                f"{self.divergences} of {len(self._samples)} draws diverged, so the posterior may "
                "be biased; raise target_accept. Steps onto a spline's slope floor, or out of a "
                "prior's support, count as divergent too."
            )
        return found

    def _document(self) -> Stored:
        """With every draw."""
        chains, middle = self._chains, np.median(self._samples, axis=0)
        return {
            "kind": "bayes",
            "notes": list(self._notes),
            "terms": list(self._structure.names),
            "n": self._n,
            "dropped": self._dropped,
            "divergences": chains.divergences,
            "r_hat": store_array(chains.r_hat),
            "ess": store_array(chains.ess),
            "draws": store_array(chains.reported),
            "scaled_draws": store_array(chains.scaled),
            "sampling": store_value(list(self._sampling[:3])),
            "structure": store_structure(self._structure, middle, self._own_population()),
        } | ({VERSIONED: 2} if needs_version_2(self._structure) else {})

    def _own_population(self) -> Population:
        return Population.of(self._problem.designs, self._problem.cohort.at_first)

    @property
    def _support(self) -> Records | float:
        return self._records or self._structure.end

    def _estimates(self) -> tuple[tuple[str, ...], Floats, Floats]:
        values = self._chains.reported.reshape(len(self._samples), -1)
        return self._structure.names, values.mean(axis=0), np.atleast_2d(np.cov(values.T))

    def _table(self, level: float = 0.95) -> pd.DataFrame:
        return self.summary(level)

    def _heading(self) -> list[str]:
        chains, draws, _ = self._chains.reported.shape
        first = (
            f"{title(self._structure)} of {self._n} subjects: {chains} "
            f"chains of {draws} posterior draws, {self._chains.divergences} divergent"
        )
        return [first, *described(self._structure)]
