"""How every check allows for clusters: by the design effect of its own terms (Rao and Scott 1981).

A check works out its variance as if subjects were independent. That is multiplied by the ratio of
two sandwiches of the same terms, by cluster and by subject.
"""

from typing import NamedTuple

import numpy as np

from jaxsurv.data.cohort import Cohort
from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.results.inference import chi_square_tail


class Clusters(NamedTuple):
    """Of some rows of the data."""

    codes: Ints | None  # None if the subjects are independent
    weights: Floats
    places: Ints | slice = slice(None)  # of each row's terms

    @classmethod
    def of(cls, cohort: Cohort) -> "Clusters":
        """For terms that are given by distinct row."""
        used = cohort.distinct >= 0
        codes = None if cohort.clusters is None else cohort.clusters[used]
        return cls(codes, cohort.weights[used], cohort.distinct[used])

    def __bool__(self) -> bool:
        return self.codes is not None

    def design_effects(self, terms: Floats) -> Floats:
        """[k]: the factors, of at least 1, on the variances of the sums of `terms` [k, places]."""
        if self.codes is None:
            return np.ones(len(terms))
        terms = terms[:, self.places]
        terms = terms - np.average(terms, axis=1, weights=self.weights)[:, None]
        sums = np.stack([np.bincount(self.codes, each * self.weights) for each in terms])
        return np.maximum((sums**2).sum(axis=1) / np.maximum(terms**2 @ self.weights, 1e-300), 1)

    def tail(self, statistic: float, df: int) -> float:
        """The p-value of a corrected chi-square; by F, since few clusters give a noisy factor."""
        if self.codes is None:
            return chi_square_tail(statistic, df)
        from scipy.special import fdtrc  # slow to import

        clusters = np.count_nonzero(np.bincount(self.codes))
        return float(fdtrc(df, max(clusters - 1, 1), max(statistic, 0.0) / df))
