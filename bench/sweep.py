"""a sweep of interval-censored Weibull fits with n = 500, against an R loop over survreg"""

import jax
import numpy as np
import pandas as pd

import jaxsurv as js
from bench.common import in_fresh_process, r_peer, seconds, show
from jaxsurv.batched.fit_arrays import ArrayFit

N, FEW, MANY, IN_R = 500, 1000, 201_000, 1000
TRUTH = {"log_rate": -2.0, "shape": 1.5, "treated": -0.5}
Data = dict[str, jax.Array]


def simulate(key: jax.Array) -> Data:
    first, second = js.simulate.split(key)
    treated = np.arange(N) % 2
    baseline = {name: TRUTH[name] for name in ("log_rate", "shape")}
    times = js.simulate.events(
        first, js.Weibull(), baseline, N, predictor=TRUTH["treated"] * treated
    )
    seen = js.simulate.intervals(times, js.simulate.visits(second, N, 5, sd=0.2))
    return seen | {"treated": treated}


def analyse(data: Data) -> ArrayFit:
    return js.fit_arrays(data, js.IntervalCensored("left", "right"), js.Weibull(), "treated")


def measure(replications: int) -> float:
    return seconds(lambda: js.sweep(simulate, analyse, None, replications, truth=TRUTH).summary())


def run() -> None:
    few, many = (in_fresh_process(measure, count) for count in (FEW, MANY))
    with jax.enable_x64(True):
        data = jax.jit(jax.vmap(simulate))(jax.random.split(jax.random.key(0), IN_R))
        shape = float(jax.jit(jax.vmap(analyse))(data).params["shape"].mean())
    frame = pd.DataFrame({name: np.ravel(values) for name, values in data.items()})
    peer = r_peer("survival", frame.assign(replication=frame.index // N), "sweep")
    each = {
        f"{FEW:,}, with compiling": few / FEW,
        f"{MANY:,}, with compiling": many / MANY,
        "each further one": (many - few) / (MANY - FEW),
    }
    show(
        [
            {
                "Replications": name,
                "Ours (ms each)": 1000 * ours,
                "survreg (ms each)": peer and 1000 * peer[0] / IN_R,
                "Ratio": peer and peer[0] / IN_R / ours,
            }
            for name, ours in each.items()
        ]
    )
    if peer:
        print(f"On the same {IN_R:,} data sets the mean shapes differ by {shape - peer[1]:.1g}.")
