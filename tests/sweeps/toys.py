"""Small sweeps, importable by other processes."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxsurv as js

GRID = {"n": [20, 50], "rate": [0.5, 2.0]}


def simulate(key, n, rate):
    times = js.simulate.events(key, js.Exponential(), {"log_rate": jnp.log(rate)}, n)
    return js.simulate.censor(times, 1.0)


def by_algebra(data):
    events = data["event"].sum()
    return {"log_rate": (jnp.log(events / data["time"].sum()), events**-0.5)}


def by_numpy(data):
    events = np.asarray(data["event"]).sum()
    return {"log_rate": (np.log(events / data["time"].sum()), events**-0.5)}


def shaken(data, key):
    return data["time"].mean() + jax.random.normal(key)


def truth(rate):
    return {"log_rate": np.log(rate)}


def run(analyse=None, replications=40, **options):
    analyse = analyse or {"algebra": by_algebra, "shaken": shaken}
    return js.sweep(simulate, analyse, GRID, replications, truth=truth, **options)
