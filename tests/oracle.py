"""The illness-death model written from the paper in NumPy, with adaptive quadrature.

It shares no code with jaxsurv, and works from the reported parameters.
"""

import itertools

import numpy as np
from scipy.integrate import fixed_quad, quad


class Hazard:
    """A Royston-Parmar hazard; with no knots, a Weibull."""

    def __init__(self, gamma, knots=(), log_ratio=0.0):
        self.gamma, self.knots, self.log_ratio = list(gamma), np.log(knots), log_ratio

    def _spline(self, x, power):
        total = 0.0
        for gamma, knot in zip(self.gamma[2:], self.knots[1:-1], strict=True):
            low, high = self.knots[0], self.knots[-1]
            share = (high - knot) / (high - low)
            cubes = [max(x - k, 0.0) ** power for k in (knot, low, high)]
            total += gamma * (cubes[0] - share * cubes[1] - (1 - share) * cubes[2])
        return total

    def cumulative(self, x):
        """H at the log time x."""
        return np.exp(self.gamma[0] + self.gamma[1] * x + self._spline(x, 3) + self.log_ratio)

    def slope(self, x):
        return self.gamma[1] + 3 * self._spline(x, 2)

    def rate(self, x):
        """t h(t) at the log time x."""
        return self.cumulative(x) * self.slope(x)


def hazards_of(params, knots, row=None):
    """The three hazards of reported parameters, for a row of covariates."""
    result = []
    for key in ("01", "02", "12"):
        own = {name[3:]: value for name, value in params.items() if name.startswith(key)}
        base = [own.pop(name) for name in list(own) if name.startswith(("gamma", "log_r", "shape"))]
        result.append(Hazard(base, knots[key], sum(beta * row[name] for name, beta in own.items())))
    return result


def integrate(function, lower, upper, hazards):
    """The integral over log time between two times."""
    high = np.log(upper)
    low = np.log(lower) if lower else -np.inf
    cuts = [*np.concatenate([h.knots for h in hazards]), *(high - 4.0 ** np.arange(-5, 6))]
    edges = [low, *sorted(x for x in cuts if low < x < high), high]
    pieces = itertools.pairwise(edges)
    return sum(
        quad(function, a, b, epsabs=1e-300, epsrel=1e-11, full_output=1)[0] for a, b in pieces
    )


def event_free(hazards, x):
    return np.exp(-hazards[0].cumulative(x) - hazards[1].cumulative(x))


def ill_at(hazards, x, end):
    """Density in log time of falling ill at x and living to the log time `end`."""
    h01, _, h12 = hazards
    return event_free(hazards, x) * h01.rate(x) * np.exp(h12.cumulative(x) - h12.cumulative(end))


def row_loglik(hazards, row):
    _, h02, h12 = hazards
    entry, time, died = row.get("entry", 0.0), row["time"], row["died"]
    left, end = max(row["left"], entry), np.log(time)
    right = row["right"] if row["ill"] else time
    if right > left:
        value = integrate(lambda x: ill_at(hazards, x, end), left, right, hazards)
    else:
        value = ill_at(hazards, np.log(right), end) / right * row["ill"]
    value *= (h12.rate(end) / time) ** died
    if not row["ill"]:
        value += event_free(hazards, end) * (h02.rate(end) / time) ** died
    return np.log(value / (event_free(hazards, np.log(entry)) if entry else 1.0))


def pointwise(params, knots, data):
    rows = data.to_dict("records")
    return np.array([row_loglik(hazards_of(params, knots, row), row) for row in rows])


def estimand(hazards, what, time, start=0.0):
    healthy = event_free(hazards, np.log(start)) if start else 1.0
    end = np.log(time)
    if what == "cif":
        return integrate(lambda x: ill_at(hazards, x, x), start, time, hazards) / healthy
    if what == "ill":
        return integrate(lambda x: ill_at(hazards, x, end), start, time, hazards) / healthy
    if what == "event_free":
        return event_free(hazards, end) / healthy
    if what == "survival":
        return sum(estimand(hazards, part, time, start) for part in ("ill", "event_free"))
    if what == "dead":
        return 1 - estimand(hazards, "survival", time, start)
    curve = what.removeprefix("rmst").lstrip("_") or "survival"
    knots = np.exp(np.concatenate([h.knots for h in hazards]))
    edges = [start, *sorted(knots[(knots > start) & (knots < time)]), time]
    at_log_time = np.vectorize(lambda x: estimand(hazards, curve, np.exp(x), start) * np.exp(x))
    pieces = itertools.pairwise(np.log(np.maximum(edges, edges[1] * 1e-8)))
    return sum(fixed_quad(at_log_time, a, b, n=14)[0] for a, b in pieces)
