"""The exact jackknife of a Kaplan-Meier or Aalen-Johansen curve, in O(n log n)."""

import itertools

import numpy as np
import pandas as pd

from jaxsurv.data.transitions import Transitions
from jaxsurv.errors import DataError
from jaxsurv.nonparametric.kaplan_meier import Incidence, beyond_follow_up
from jaxsurv.nonparametric.kernels.product_limit import ProductLimit, Target
from jaxsurv.numerics.arrays import Ints
from jaxsurv.numerics.jackknife.refits import Refits
from jaxsurv.pseudovalues.source import Asked, Jackknifable, Part, common_entry


class CurveSource(Jackknifable):
    """A curve. Its leave-one-out values have a closed form, so nothing is refitted."""

    def __init__(self, curve: Incidence) -> None:
        self.data, self.records = curve._data, curve._records
        causes, seen = self.records.causes, self.records.seen
        self.transitions = Transitions.of(causes)
        self.weights = np.bincount(self.records.positions, seen.weights, len(self.data))
        self.start = common_entry(seen.times[[seen.entry.min(), seen.entry.max()]])
        self.groups = list(self.records.labels)

    def jackknife(self, asked: Asked, positions: Ints | None) -> Part:
        seen, exact = self.records.seen, asked.method != "infinitesimal"
        if positions is not None:
            seen = seen.take(np.searchsorted(self.records.positions, positions))
        curve, n = ProductLimit(seen), seen.weights.sum()
        if n < 2:
            raise DataError("A jackknife needs two subjects or more.")
        estimates, values = [], []
        for name, time in itertools.product(asked.names, asked.at):
            cause = asked.cause if name in ("cif", "rmtl") else None
            target = Target(cause, time, time_lost=name in ("rmst", "rmtl"))
            change = -(n - 1) * curve.left_out(target) if exact else n * curve.influence(target)
            whole, sign = {"survival": (1, -1), "rmst": (time - self.start, -1)}.get(name, (0, 1))
            estimates.append(whole + sign * curve.estimate(target)[0])
            values.append(estimates[-1] + sign * change)
        record = {"converged": np.zeros(0, bool), **Refits.none(0)._asdict()}
        refits = pd.DataFrame({k: v for k, v in record.items() if k not in ("params", "status")})
        errors = np.full(len(seen.weights), 0.0 if exact else np.nan)
        notes = beyond_follow_up(curve, asked.at)
        return Part(np.array(estimates), np.stack(values, axis=1), errors, refits, notes)
