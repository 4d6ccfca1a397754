"""Tables of visits, and SciPy's solution of the forward equations for them."""

import functools
import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import jaxsurv as js

REFERENCE = Path(__file__).parent / "reference"
MSM = json.loads((REFERENCE / "msm.json").read_text())
MOVES = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
CAV = js.Panel("PTNUM", "years", "state", MOVES, exact=[4])
PSOR = js.Panel("ptnum", "months", "state", [(1, 2), (2, 3), (3, 4)])


def cav():
    return js.datasets.load("cav_visits")


def psor():
    return pd.read_csv(REFERENCE / "psor.csv")


@functools.cache
def cav_model(formula="1"):
    return js.fit(cav(), CAV, js.Exponential(), formula)


def hazard(params, key, row, t):
    """Of a constant, a Weibull or, for the keys in params.attrs, a Gompertz hazard."""
    own = {k.split(":", 1)[1]: x for k, x in params.items() if k.startswith(f"{key}:")}
    rate, shape = np.exp(own.pop("log_rate")), own.pop("shape", None)
    rate *= np.exp(sum(x * row[name] for name, x in own.items()))
    if shape is None:
        return rate
    return rate * (
        np.exp(shape * t) if key in params.attrs.get("gompertz", ()) else shape * t ** (shape - 1)
    )


def matrix(params, moves, row, t):
    """The hazards between the states 1, 2, ..., with zeros on the diagonal."""
    rates = np.zeros((np.max(moves),) * 2)
    for a, b in moves:
        rates[a - 1, b - 1] = hazard(params, f"{a}-{b}", row, t)
    return rates


def forward(rates, vector, begin, finish, lost=()):
    """The vector at the finish, and its integral. What flows into the states `lost` is lost."""
    size = len(vector)

    def slope(x, y):
        q = rates(np.exp(x))
        arrivals = y[:size] @ q
        arrivals[[k - 1 for k in lost]] = 0
        return np.exp(x) * np.r_[arrivals - y[:size] * q.sum(axis=1), y[:size]]

    span = np.log(begin) if begin else -80, np.log(finish)
    found = solve_ivp(
        slope, span, np.r_[vector, np.zeros(size)], "DOP853", rtol=1e-11, atol=1e-14, max_step=3
    )
    return found.y[:size, -1], found.y[size:, -1]


def loglik(params, outcome, data):
    """Of each subject, in order of identifier, from the definition."""
    moves, found = outcome.transitions, []
    units, passing = np.eye(np.max(moves)), set(outcome.exact) & {a for a, _ in moves}
    for _, rows in data.sort_values(outcome.time).groupby(outcome.id):
        rows = rows.to_dict("records")
        vector = units[rows[0][outcome.state] - 1]
        for before, after in itertools.pairwise(rows):
            rates, state = functools.partial(matrix, params, moves, before), after[outcome.state]
            vector = forward(rates, vector, before[outcome.time], after[outcome.time], passing)[0]
            if state in outcome.exact and state != before[outcome.state]:
                vector = vector @ rates(after[outcome.time])
            vector = vector * sum(
                units[k - 1] for k in (outcome.censored or {}).get(state, [state])
            )
        found.append(np.log(vector.sum()))
    return np.array(found)


RECOVERY = [(1, 2), (2, 1), (2, 3), (1, 4), (2, 4), (3, 4)]
RATES = {
    "1-2": {"log_rate": np.log(0.35), "shape": 0.7},
    "2-1": {"log_rate": np.log(0.4), "shape": 0.9},
    "2-3": {"log_rate": np.log(0.15), "shape": 1.4},
    "1-4": {"log_rate": np.log(0.04), "shape": 1.2},
    "2-4": {"log_rate": np.log(0.1), "shape": 1.2},
    "3-4": {"log_rate": np.log(0.3), "shape": 1.1},
}


def recovery(n, seed, exact=(4,), late=False):
    """Four states with recovery and Weibull hazards, on which `z` and `x` act."""
    rng, (a, b) = np.random.default_rng(seed), js.simulate.split(seed)
    people = pd.DataFrame({"z": np.arange(n) % 2, "x": rng.normal(size=n)})
    predictor = {"1-2": 0.5 * people["z"] + 0.3 * people["x"], "2-1": -0.4 * people["z"]}
    entry = rng.uniform(0, 2, n) * (rng.random(n) < 0.5) * late
    first = np.where(entry > 0, rng.integers(1, 4, n), 1)
    paths = js.simulate.multi_state(
        a, js.Weibull(), RATES, n, 5, predictor=predictor, entry=entry, from_state=first
    )
    visits = js.simulate.visits(b, n, 6, sd=0.25)
    rows = js.simulate.panel_records(paths, visits, 5, exact=exact, final=[4], unknown=99)
    outcome = js.Panel("id", "time", "state", RECOVERY, exact, {99: [1, 2, 3]})
    return pd.DataFrame(rows).join(people, on="id"), outcome


def illness_death_visits(data):
    """The rows of an `IllnessDeath` as visits: 0 healthy, 1 ill, 2 dead, 9 alive."""
    rows = []
    for k, row in enumerate(data.itertuples()):
        own = [(0.0, 0), (row.left, 0), *[(row.right, 1)] * row.ill]
        if row.died or row.time > own[-1][0]:
            own.append((row.time, 2 if row.died else 9))
        rows += [(k, *each) for each in own]
    visits = pd.DataFrame(rows, columns=["id", "when", "state"]).join(
        data.reset_index(drop=True), on="id"
    )
    return visits, js.Panel("id", "when", "state", [(0, 1), (0, 2), (1, 2)], [2], {9: [0, 1]})
