"""Cohorts of four states with recovery, drawn in NumPy, and their true probabilities.

The states are well (1), ill (2), severely ill (3) and dead (4). Death is timed, and everyone's
vital status is known at the end of follow-up.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import expm

import jaxsurv as js

MOVES = [(1, 2), (2, 1), (2, 3), (1, 4), (2, 4), (3, 4)]
OUTCOME = js.Panel("id", "time", "state", MOVES, [4], {99: [1, 2, 3]})
END, HORIZON, STEP = 5.0, 3.0, 0.005


def weibull(t, z, frailty):
    return [
        0.35 * 0.8 * t**-0.2 * np.exp(0.5 * z),
        0.4 * 0.9 * t**-0.1 * np.exp(-0.4 * z),
        0.15 * 1.4 * t**0.4,
        0.05 * 1.2 * t**0.2,
        0.14 * 1.2 * t**0.2,
        0.3 * 1.1 * t**0.1,
    ]


def awkward(t, z, frailty):
    """A hump, an effect that fades, a step, and a frailty that nobody measures."""
    return [
        (0.15 + 0.45 * t * np.exp(1 - t)) * np.exp(0.8 * z * np.exp(-t / 2)) * frailty,
        np.where(t < 2, 0.5, 0.25) * np.exp(-0.4 * z),
        0.12 * np.exp(0.25 * t),
        0.04 * np.exp(0.2 * t),
        0.18 + 0 * t,
        0.3 + 0.3 * np.exp(-t),
    ]


class Design(NamedTuple):
    hazards: Callable
    gaps: tuple = (1.0, 1.0)  # between visits, without and with the exposure
    dropout: tuple = (0.0, 0.0)


DESIGNS = {"weibull": Design(weibull), "awkward": Design(awkward, (1.0, 0.6), (0.05, 0.2))}
FRAILTIES = np.array([0.7, 1.3])
TIMES = np.arange(0, END + STEP / 2, STEP)


@functools.cache
def cumulative(name):
    """[z, frailty, moves, times], by Gauss's rule in each short step."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    t = TIMES[:-1, None] + STEP * (nodes + 1) / 2
    rates = [[DESIGNS[name].hazards(t, z, x) for x in FRAILTIES] for z in (0, 1)]
    return np.pad(np.cumsum(np.array(rates) @ weights * STEP / 2, axis=-1), [(0, 0)] * 3 + [(1, 0)])


@functools.cache
def truth(name):
    """[z, states] at the horizon. The hazards that are drawn from are constant in each step."""
    rises = np.diff(cumulative(name))[..., : round(HORIZON / STEP)]
    steps = np.zeros((rises.shape[-1], 2, 2, 4, 4))
    for k, (a, b) in enumerate(MOVES):
        steps[..., a - 1, b - 1] = np.moveaxis(rises[:, :, k], -1, 0)
    steps -= np.eye(4) * steps.sum(axis=-1, keepdims=True)
    return functools.reduce(np.matmul, expm(steps))[:, :, 0].mean(axis=1)


def cohort(name, n, seed):
    """A row for each visit, with the exposure `z` and a covariate `x` that does nothing."""
    design, rng, z = DESIGNS[name], np.random.default_rng(seed), np.arange(n) % 2
    curves, kind = cumulative(name).reshape(4, len(MOVES), -1), 2 * z + rng.integers(0, 2, n)
    times, states = [np.zeros(n)], [np.ones(n, int)]
    while np.isfinite(now := times[-1]).any():
        latent = np.full((len(MOVES), n), np.inf)
        for k, (source, _) in enumerate(MOVES):
            for group, curve in enumerate(curves[:, k]):
                own = (kind == group) & (states[-1] == source) & np.isfinite(now)
                level = np.interp(now[own], TIMES, curve) + rng.exponential(size=own.sum())
                latent[k, own] = np.interp(level, curve, TIMES, right=np.inf)
        times.append(latent.min(axis=0))
        states.append(
            np.where(np.isfinite(times[-1]), np.array(MOVES)[latent.argmin(axis=0), 1], states[-1])
        )
    paths = {"time": np.column_stack(times), "state": np.column_stack(states)}
    visits = (np.array(design.gaps)[z, None] * rng.uniform(0.7, 1.3, (n, 12))).cumsum(axis=1)
    end = np.minimum(rng.exponential(size=n) / np.maximum(design.dropout, 1e-9)[z], END)
    padded = {name: np.pad(x, ((0, 0), (0, -x.shape[1] % 16)), "edge") for name, x in paths.items()}
    rows = pd.DataFrame(js.simulate.panel_records(padded, visits, end, 4, 4, 99))
    return rows.join(pd.DataFrame({"z": z, "x": rng.normal(size=n)}), on="id")
