"""A model of each kind, and what to ask of it."""

import jax.numpy as jnp
import pandas as pd

import jaxsurv as js

DEATH = js.RightCensored("time", "died")
VISITS = js.IntervalCensored("lower", "upper")
BINS = js.Binned("start", "stop", "events", "censored", entry=0.25)
DONORS = pd.DataFrame({"donor_age": [20, 45.5], "female": [1, 0], "ihd": [0, 1]})
ARMS = pd.DataFrame({"treat": [1, 2]})
PERIODS = pd.DataFrame({"period": ["2002-2005", "1991-1996"]})


def cumulative_hazard(p, t, x):
    return jnp.exp(p["level"] + p["effect"] @ x) * t ** jnp.exp(p["log_shape"])


def fitted(name):
    cav, bcdeter, norway = map(js.datasets.load, ("cav", "bcdeter", "norway"))
    if name == "illness_death":
        outcome = js.IllnessDeath("left", "right", "ill", "time", "died")
        formula = {"01": "scale(donor_age) + C(female)"}
        return js.fit(cav, outcome, js.Spline(df=2), formula)
    if name == "custom":
        start = {"level": -5.0, "log_shape": 0.0, "effect": jnp.zeros(1)}
        return js.fit(bcdeter, VISITS, js.Custom(start, cumulative_hazard), "treat")
    if name == "binned":
        return js.fit_binned(norway, BINS, js.Weibull(), "impute", "period", imputations=3)
    if name == "bayes":
        return js.bayes(bcdeter, VISITS, js.Exponential(), "treat", draws=20, warmup=50, chains=2)
    if name == "cox":
        return js.cox(cav[::10], DEATH, "bs(donor_age, df=3)", strata="ihd", missing="drop")
    if name == "semiparametric":
        return js.semiparametric(bcdeter, VISITS, "treat", "po", bootstrap=20)
    values = js.pseudo(js.kaplan_meier(cav, DEATH), [2, 5])
    return js.gee(values, cav, "poly(donor_age, 2) + female", "log", "exchangeable")


QUESTIONS = {
    "illness_death": ("cif", [2, 5], DONORS),
    "custom": ("survival", [12, 30], ARMS),
    "binned": ("survival", [1, 4], PERIODS),
    "bayes": ("survival", [12, 30], ARMS),
    "cox": ("survival", [2, 5], DONORS),
    "semiparametric": ("survival", [12, 30], ARMS),
    "gee": ("cif", [2, 5], DONORS),
}


def loaded(path):
    return js.load(path, cumulative_hazard if path.stem == "custom" else None)


def answers(name, model):
    """Every number of its summary and of a prediction."""
    start = {"start": 0.25} if name == "binned" else {}
    frames = [model.summary(), model.predict(*QUESTIONS[name], **start)]
    if name == "binned":
        frames += [model.mean_survival(PERIODS, draws=100), model.imputations]
    return [float(x) for frame in frames for x in frame.select_dtypes("number").to_numpy().ravel()]
