"""Illness-death cohorts that break a model's assumptions in known ways.

`DESIGNS` changes one thing at a time in `Design`. The truth of each is the linear regression of
having fallen ill by `HORIZON` on the covariates, in lives that are seen whole.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
import pandas as pd

import jaxsurv as js

HORIZON = 3.0
OUTCOME = js.IllnessDeath("left", "right", "ill", "time", "died", entry="entry")


def weibull(rng, x, rate, shape, after=0.0):
    """Times with H(t) = rate t^shape, given survival to `after`."""
    return (after**shape + rng.exponential(size=len(x)) / np.asarray(rate)) ** (1 / shape)


def exposure(rng, n):
    return pd.DataFrame({"z": rng.integers(0, 2, n)})


@dataclasses.dataclass(frozen=True)
class Design:
    """Each function takes a generator and the covariates."""

    formula: str = "z"
    covariates: Callable = exposure
    onset: Callable = lambda rng, x: weibull(rng, x, 0.08 * 2.0 ** x["z"], 1.3)
    healthy_death: Callable = lambda rng, x: weibull(rng, x, 0.05, 1.2)
    ill_death: Callable = lambda rng, x, onset: weibull(rng, x, 0.15, 1.2, onset)
    entry: Callable = lambda rng, x: np.zeros(len(x))
    dropout: Callable = lambda rng, x: np.inf
    gap: Callable = lambda rng, x: 1.0


def late_protection(rng, x):
    """A hazard of 0.15, which for the exposed falls to 0.05 after two years."""
    time = rng.exponential(1 / 0.15, len(x))
    return np.where((time > 2) & (x["z"] == 1), 2 + 3 * (time - 2), time)


def early_peak(rng, x):
    prone = rng.random(len(x)) < np.where(x["z"], 0.3, 0.05)
    peak = np.exp(rng.normal(-0.3, 0.4, len(x)))
    return np.minimum(weibull(rng, x, 0.04, 1.3), np.where(prone, peak, np.inf))


def confounded(rng, n):
    age = rng.normal(size=n)
    return pd.DataFrame({"z": 1 * (rng.logistic(size=n) < age), "age": 60 + 10 * age})


def older(x):
    return (x["age"].to_numpy() - 60) / 10


def three_arms(rng, n):
    return pd.DataFrame({"arm": rng.choice([*"abc"], n, p=[0.5, 0.3, 0.2]), "dose": rng.random(n)})


def by_arm(x, *values):
    return np.select([x["arm"] == arm for arm in "abc"], values)


def five_covariates(rng, n):
    return confounded(rng, n).assign(
        sex=rng.integers(0, 2, n), marker=rng.normal(size=n), dose=rng.random(n)
    )


DESIGNS = {
    "plain": Design(),
    "delayed": Design(onset=late_protection),
    "early": Design(onset=early_peak),
    "mortality": Design(
        onset=lambda rng, x: weibull(rng, x, 0.12, 1.3),
        healthy_death=lambda rng, x: weibull(rng, x, 0.04 * 3.0 ** x["z"], 1.2),
        ill_death=lambda rng, x, onset: weibull(rng, x, 0.15 * 3.0 ** x["z"], 1.2, onset),
    ),
    "dropout": Design(dropout=lambda rng, x: rng.exponential(np.where(x["z"], 3, 30))),
    "visits": Design(gap=lambda rng, x: np.where(x["z"], 0.5, 2)),
    "entry": Design(entry=lambda rng, x: rng.uniform(-0.5, 1 + 2 * x["z"]).clip(0)),
    "duration": Design(ill_death=lambda rng, x, onset: onset + weibull(rng, x, 0.5, 0.5)),
    # Age acts through its square and with the exposure, and the old drop out sooner.
    "confounded": Design(
        "z + age",
        confounded,
        lambda rng, x: weibull(
            rng,
            x,
            0.07 * np.exp(x["z"] * (0.5 - 0.3 * older(x)) + older(x) * (0.5 + older(x) / 8)),
            1.2,
        ),
        lambda rng, x: weibull(rng, x, 0.04 * np.exp(0.7 * older(x)), 1.3),
        dropout=lambda rng, x: rng.exponential(8 * np.exp(-0.6 * older(x))),
    ),
    # Hazards that cross, a frailty, and a schedule of visits for each arm.
    "arms": Design(
        "arm + dose",
        three_arms,
        lambda rng, x: weibull(
            rng,
            x,
            by_arm(x, 0.1, 0.25, 0.03) * np.exp(x["dose"]) * rng.gamma(2, 0.5, len(x)),
            by_arm(x, 1.2, 0.7, 2.0),
        ),
        gap=lambda rng, x: by_arm(x, 1.0, 0.6, 1.5),
    ),
    # For timing: five covariates, all of which act.
    "five": Design(
        "z + age + sex + marker + dose",
        five_covariates,
        lambda rng, x: weibull(
            rng,
            x,
            0.06 * np.exp(0.3 * older(x) + x.eval("0.5 * z + 0.2 * (sex + marker + dose)")),
            1.3,
        ),
        lambda rng, x: weibull(rng, x, 0.04 * np.exp(0.5 * older(x) + 0.3 * x["sex"]), 1.2),
    ),
}


def lives(design, n, rng):
    """The covariates, the onset, which is infinite for never, and the death."""
    x = design.covariates(rng, n)
    onset, death = design.onset(rng, x), design.healthy_death(rng, x)
    later = design.ill_death(rng, x, onset)
    return x, np.where(onset < death, onset, np.inf), np.where(onset < death, later, death)


def cohort(name, n, seed):
    """What visits show of `n` lives, less those that are ill or over before their entry."""
    design, rng = DESIGNS[name], np.random.default_rng([seed, n, *name.encode()])
    x, onset, death = lives(design, n, rng)
    entry = np.asarray(design.entry(rng, x), float)
    end = np.minimum(entry + rng.uniform(2, 8, n), design.dropout(rng, x))
    time, gap = np.minimum(death, end), design.gap(rng, x)
    visit, left, right = entry, entry, np.full(n, np.nan)
    while (visit < time).any():
        visit = visit + gap * rng.uniform(0.6, 1.4, n)
        held = visit < time
        left = np.where(held & (visit < onset), visit, left)
        right = np.fmin(right, np.where(held & (visit >= onset), visit, np.nan))
    seen = x.assign(entry=entry, left=left, right=right, ill=1 - np.isnan(right), time=time)
    return seen.assign(died=1 * (death <= end))[np.minimum(onset, death) > entry]


@functools.cache
def truth(name, n=4_000_000):
    """The coefficients, by term."""
    x, onset, _ = lives(DESIGNS[name], n, np.random.default_rng(0))
    return js.gee(1.0 * (onset <= HORIZON), x, DESIGNS[name].formula).params
