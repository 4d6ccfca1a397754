"""Each family from SciPy or from its textbook formula, on the natural scale, and simulated rows."""

import itertools

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import special, stats

import jaxsurv as js

BREAKS = [1.0, 2.5]
KNOTS = [0.2, 1.5, 6.0]


def _weibull(p, t):
    return jnp.exp(p["log_rate"]) * t ** p["shape"]


def _weibull_log_hazard(p, t):
    return p["log_rate"] + jnp.log(p["shape"]) + (p["shape"] - 1) * jnp.log(t)


CUSTOM_WEIBULL = js.Custom({"log_rate": 0.0, "shape": 1.0}, _weibull)
CUSTOM_LOG_HAZARD = js.Custom({"log_rate": 0.0, "shape": 1.0}, log_hazard=_weibull_log_hazard)

FAMILIES = {
    "exponential": js.Exponential(),
    "weibull": js.Weibull(),
    "gamma": js.Gamma(),
    "gompertz": js.Gompertz(),
    "loglogistic": js.LogLogistic(),
    "lognormal": js.LogNormal(),
    "gengamma": js.GeneralizedGamma(),
    "piecewise": js.PiecewiseExponential(BREAKS),
    "hazard": js.Spline(knots=KNOTS),
    "odds": js.Spline(knots=KNOTS, scale="odds"),
    "normal": js.Spline(knots=KNOTS, scale="normal"),
}


def spline(gammas, knots, t):
    x, k = np.log(t), np.log(knots)
    total = gammas[0] + gammas[1] * x
    for gamma, inner in zip(gammas[2:], k[1:-1], strict=True):
        share = (k[-1] - inner) / (k[-1] - k[0])
        cubes = [np.maximum(x - knot, 0) ** 3 for knot in (inner, k[0], k[-1])]
        total = total + gamma * (cubes[0] - share * cubes[1] - (1 - share) * cubes[2])
    return total


def baseline(name, p, t):
    """H(t) from the reported parameters `p`."""
    e = np.exp
    if name in ("hazard", "odds", "normal"):
        s = spline([p[f"gamma{j}"] for j in range(3)], KNOTS, t)
        return {"hazard": e(s), "odds": np.logaddexp(0, s), "normal": -stats.norm.logsf(s)}[name]
    if name == "gengamma":
        q, w = p["q"], (np.log(t) - p["mu"]) / e(p["log_sigma"])
        tail = special.gammaincc if q > 0 else special.gammainc
        return -np.log(tail(q**-2, e(q * w) / q**2))
    if name == "piecewise":
        edges = [0, *BREAKS, np.inf]
        spans = [np.clip(t, a, b) - a for a, b in itertools.pairwise(edges)]
        return sum(e(p[f"log_rate{j + 1}"]) * span for j, span in enumerate(spans))
    return {
        "exponential": lambda: e(p["log_rate"]) * t,
        "weibull": lambda: e(p["log_rate"]) * t ** p["shape"],
        "gompertz": lambda: e(p["log_rate"]) * np.expm1(p["shape"] * t) / p["shape"],
        "gamma": lambda: -stats.gamma.logsf(t, e(p["log_shape"]), scale=e(-p["log_rate"])),
        "loglogistic": lambda: -stats.fisk.logsf(t, e(p["log_shape"]), scale=e(p["log_scale"])),
        "lognormal": lambda: -stats.lognorm.logsf(t, e(p["log_sigma"]), scale=e(p["mu"])),
    }[name]()


def survival(name, p, t, effect="ph", eta=0.0):
    """S(t) under a linear predictor, with S(0) = 1 and S(inf) = 0."""
    t = np.asarray(t, float)
    safe = np.where((t > 0) & (t < np.inf), t, 1.0)
    with np.errstate(divide="ignore", over="ignore"):
        h = baseline(name, p, safe * np.exp(-eta) if effect == "aft" else safe)
        s = {
            "aft": lambda: np.exp(-h),
            "ph": lambda: np.exp(-h * np.exp(eta)),
            "po": lambda: 1 / (1 + np.expm1(h) * np.exp(eta)),
            "probit": lambda: stats.norm.sf(stats.norm.isf(np.exp(-h)) + eta),
        }[effect]()
    return np.select([t == 0, t == np.inf], [1, 0], s)


def pointwise(s, data):
    """Log-likelihoods from a survival function, by subtraction and a numerical density."""
    left, right = data["left"].to_numpy(), data["right"].fillna(np.inf).to_numpy()
    entry = data.get("entry", pd.Series(0.0, data.index)).to_numpy()
    cutoff = data.get("cutoff", pd.Series(np.inf, data.index)).to_numpy()
    at = np.where(left == right, left, 1.0)
    density = (s(at * (1 - 1e-5)) - s(at * (1 + 1e-5))) / (2e-5 * at)
    chance = s(np.maximum(left, entry)) - s(np.minimum(right, cutoff))
    return np.log(np.where(left == right, density, chance) / (s(entry) - s(cutoff)))


def every_kind(n=400, seed=0, exact=True):
    """Exact, left-, right- and interval-censored rows, some truncated on either side."""
    rng = np.random.default_rng(seed)
    x, group = rng.normal(0.5, 1, 4 * n), rng.integers(0, 2, 4 * n)
    time = rng.gamma(2, 1.2, 4 * n) * np.exp(0.2 * x - 0.3 * group)
    entry = rng.random(4 * n) * (rng.random(4 * n) < 0.3)
    cutoff = np.where(rng.random(4 * n) < 0.15, rng.uniform(4, 9, 4 * n), np.inf)
    visits = np.c_[np.zeros(4 * n), rng.uniform(0.3, 2.5, (4 * n, 4)).cumsum(1), cutoff + np.inf]
    after = (visits < time[:, None]).sum(axis=1)
    left, right = visits[np.arange(4 * n), after - 1], visits[np.arange(4 * n), after]
    seen = (rng.random(4 * n) < 0.25) & exact & (right < np.inf)
    columns = {"x": x, "group": group, "entry": entry, "cutoff": cutoff}
    data = pd.DataFrame(
        {"left": np.where(seen, time, left), "right": np.where(seen, time, right), **columns}
    )
    return data[(time > entry) & (time <= cutoff)].iloc[:n].reset_index(drop=True)


TRUNCATED = js.IntervalCensored("left", "right", "entry", "cutoff")
