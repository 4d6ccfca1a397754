"""The exact jackknife of a Kaplan-Meier or Aalen-Johansen curve, in O(n log n)."""

import itertools

import numpy as np
import pandas as pd

from jaxsurv.data.transitions import Transitions
from jaxsurv.errors import DataError
from jaxsurv.likelihoods.censored import Intervals
from jaxsurv.nonparametric.kaplan_meier import Incidence, beyond_follow_up
from jaxsurv.nonparametric.kernels.product_limit import ProductLimit, target_of
from jaxsurv.numerics.arrays import Ints
from jaxsurv.numerics.jackknife.refits import Refits
from jaxsurv.pseudovalues.shared_fit import SharedCurve
from jaxsurv.pseudovalues.source import Asked, Jackknifable, Part


class CurveSource(Jackknifable):
    """A curve. Its leave-one-out values have a closed form, so nothing is refitted."""

    def __init__(self, curve: Incidence) -> None:
        self.data, self.records = curve._data, curve._records
        causes, seen = self.records.causes, self.records.seen
        self.outcome, self.transitions = self.records.outcome, Transitions.of(causes)
        self.notes = self.records.notes
        self.weights = np.bincount(self.records.positions, seen.weights, len(self.data))
        self.seen = Intervals._make([*(seen.times[ranks] for ranks in seen[1:5]), seen.cause])
        self.rows = np.full(len(self.data), -1)
        self.rows[self.records.positions] = np.arange(len(seen.weights))
        self.groups = list(self.records.labels)

    def jackknife(self, asked: Asked, positions: Ints | None) -> Part:
        seen, exact = self.records.seen, asked.method != "infinitesimal"
        if positions is not None:
            seen = seen.take(np.searchsorted(self.records.positions, positions))
        curve, n = ProductLimit(seen), seen.weights.sum()
        if n < 2:
            raise DataError("A jackknife needs two subjects or more.")
        estimates, values, targets = [], [], []
        for name, time in itertools.product(asked.names, asked.at):
            target, whole, sign = target_of(name, asked.cause, asked.start, time)
            change = -(n - 1) * curve.left_out(target) if exact else n * curve.influence(target)
            estimates.append(whole + sign * curve.estimate(target)[0])
            values.append(estimates[-1] + sign * change)
            targets.append((target, sign))
        record = {"converged": np.zeros(0, bool), **Refits.none(0)._asdict()}
        refits = pd.DataFrame({k: v for k, v in record.items() if k not in ("params", "status")})
        errors = np.full(len(seen.weights), 0.0 if exact else np.nan)
        notes = beyond_follow_up(curve, asked.at)
        return Part(
            np.array(estimates),
            np.stack(values, axis=1),
            errors,
            refits,
            notes,
            SharedCurve(seen, targets),
        )
