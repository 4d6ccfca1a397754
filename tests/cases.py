"""Data and reference values that several test files share."""

import functools
import json
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.families.spline import SplineBaseline

FOLDER = Path(__file__).parent / "reference"
SHARED = Path(__file__).parents[2] / "shared" / "reference"
OUTSIDE = {"paquid": "paquid.csv"} | {x: f"real/{x}.csv" for x in ("channing", "colon", "ebmt3")}
FOLLOWED = js.RightCensored("t", "d")
REFERENCE = json.loads((FOLDER / "illness_death.json").read_text())
BCDETER = json.loads((FOLDER / "bcdeter.json").read_text())
INTERVALS = js.IntervalCensored("left", "right")
COLUMNS = ("left", "right", "ill", "time", "died")
OUTCOME = js.IllnessDeath(*COLUMNS)
DELAYED = js.IllnessDeath(*COLUMNS, entry="entry")


def load(name):
    if name == "cav":
        return js.datasets.load("cav")
    if name == "bcdeter":
        data = js.datasets.load(name).rename(columns={"lower": "left", "upper": "right"})
        return data.assign(chemo=data["treat"] - 1)
    if name in OUTSIDE and not (SHARED / OUTSIDE[name]).exists():
        pytest.skip(f"the {name} cohort is not here")
    return pd.read_csv(SHARED / OUTSIDE[name] if name in OUTSIDE else FOLDER / f"{name}.csv")


def trial(n=240, seed=0):
    """One event, with a few covariates of each kind."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.integers(0, 2, (n, 3)), columns=["arm", "a", "b"])
    data = data.assign(x=rng.uniform(1, 3, n), site=rng.integers(0, 30, n))
    event, end = rng.exponential(6 / 2.0 ** data["arm"]), rng.uniform(1, 9, n)
    return data.assign(t=np.minimum(event, end), d=1 * (event <= end))


def splines(knots):
    return {key: js.Spline(knots=each) if each else js.Weibull() for key, each in knots.items()}


@functools.cache
def reference_fit(name):
    """Our fit of an entry of illness_death.json."""
    head, _, formula = name.partition("~")
    data, expected = load(head.split()[0]), REFERENCE[name]
    family = splines(expected["knots"]) if "knots" in expected else js.Weibull()
    # The reference made one start, which for Paquid with covariates leads to the lower maximum.
    with mock.patch.object(SplineBaseline, "other_starts", return_value=[]):
        return js.fit(data, DELAYED if "entry" in data else OUTCOME, family, formula or "1")


def quietly(function, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", js.FitWarning)
        return function(*args, **kwargs)


def rescaled(data, factor):
    times = [name for name in ("entry", "left", "right", "time") if name in data]
    return data.assign(**{name: data[name] * factor for name in times})


def every_trajectory():
    """sim250 with delayed entry for some, and the rare kinds of row added."""
    data = load("sim250").iloc[:240]
    rng = np.random.default_rng(1)
    first = np.where(data["ill"] == 1, data["right"], data["time"])
    data = data.assign(entry=first * rng.random(len(data)) * (rng.random(len(data)) < 0.3))
    rare = pd.DataFrame(
        [
            (0.0, 2.0, 1, 2.0, 1),  # found ill at death
            (1.5, 1.5, 1, 1.5, 1),  # fell ill and died at one time
            (1.5, 1.5, 1, 4.0, 0),
            (1.0, 1.0 + 1e-11, 1, 3.0, 1),  # an interval too short for logarithms
            (1.0, 1.0 + 1e-6, 1, 3.0, 0),
            (3.0 - 1e-13, np.nan, 0, 3.0, 1),
            (0.0, np.nan, 0, 5.0, 0),  # never examined
            (0.0, 1e-6, 1, 5.0, 0),
        ],
        columns=COLUMNS,
    )
    return pd.concat([data, rare.assign(entry=0.0, exposed=1)], ignore_index=True)


def by_hand(data, outcome, model, position, what, times, **options):
    """One pseudo-value from two calls of `fit` and `predict`."""
    rest = data[np.arange(len(data)) != position]
    without = quietly(js.fit, rest, outcome, splines(model.knots))
    full, less = (m.predict(what, times, **options)["estimate"] for m in (model, without))
    return (len(data) * full - len(rest) * less).to_numpy()
