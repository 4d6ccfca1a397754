"""Families and effects other than the spline's in an illness-death model."""

import itertools

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import fixed_quad

import jaxsurv as js
from tests.cases import DELAYED, OUTCOME, every_trajectory, quietly
from tests.cohorts import cohort
from tests.distributions import BREAKS, FAMILIES, KNOTS, survival


class Transition:
    def __init__(self, name, effect, params, x):
        eta = params.get("exposed", 0) * x
        self.s = lambda t: survival(name, params, t, effect, eta)
        self.breaks = np.r_[KNOTS, BREAKS] * np.exp(eta * (effect == "aft"))

    def hazard(self, t):
        """From the left, by a difference of second order."""
        logs = [np.log(self.s(t * (1 - k * 1e-4))) for k in range(3)]
        return -(3 * logs[0] - 4 * logs[1] + logs[2]) / (2e-4 * t)


def ill_density(h, onset, end):
    return h[0].s(onset) * h[1].s(onset) * h[0].hazard(onset) * h[2].s(end) / h[2].s(onset)


def fell_ill(h, left, right, end):
    cuts = np.concatenate([each.breaks for each in h] + [right * 10.0 ** -np.arange(1, 14)])
    edges = [left, *np.unique(cuts[(cuts > left) & (cuts < right)]), right]
    return sum(
        fixed_quad(lambda u: ill_density(h, u, end), a, b, n=20)[0]
        for a, b in itertools.pairwise(edges)
    )


def row_loglik(h, row):
    left, right = max(row.left, row.entry), row.right if row.ill else row.time
    value = ill_density(h, right, row.time) * row.ill
    value = fell_ill(h, left, right, row.time) if right > left else value
    value *= h[2].hazard(row.time) ** row.died
    if not row.ill:
        value += h[0].s(row.time) * h[1].s(row.time) * h[1].hazard(row.time) ** row.died
    return np.log(value / h[0].s(row.entry) / h[1].s(row.entry))


@pytest.mark.parametrize(
    "models",
    [
        [("hazard", "aft"), ("gompertz", "ph"), ("loglogistic", "po")],
        [("piecewise", "ph"), ("lognormal", "aft"), ("exponential", "ph")],
    ],
    ids=["moving knots", "jumps"],
)
def test_the_likelihood_and_a_prediction_match_quadrature(models):
    data = every_trajectory().iloc[np.r_[0:150, 240:243]]
    data.loc[242, ["left", "right"]] = BREAKS[0]  # an exact onset at a jump of the hazard
    keyed = dict(zip(("01", "02", "12"), models, strict=True))
    families = {key: FAMILIES[name] for key, (name, _) in keyed.items()}
    effects = {key: effect for key, (_, effect) in keyed.items()}
    model = quietly(js.fit, data, DELAYED, families, "exposed", effects)

    def transitions(x):
        return [
            Transition(*spec, own.rename(lambda name: name[3:]), x - centred * data.exposed.mean())
            for key, spec in keyed.items()
            for own in [model.params.filter(like=f"{key}:")]
            for centred in [any(f"baseline of transition {key}" in note for note in model.notes)]
        ]

    by_group = [transitions(0), transitions(1)]
    expected = sum(row_loglik(by_group[row.exposed], row) for row in data.itertuples())
    assert model.loglik == pytest.approx(expected, abs=2e-3)
    found = model.predict("ill", 3, pd.DataFrame({"exposed": [1]}))["estimate"][0]
    assert found == pytest.approx(fell_ill(by_group[1], 0, 3, 3), abs=1e-5)


def test_a_custom_hazard_that_rises_steeply_is_the_built_in_one():
    """Far into the tail of an onset integral, such an H is too small to be squared."""
    data, plain = (
        cohort("plain", 400, 0),
        {"01": js.Weibull(), "02": js.Exponential(), "12": js.Exponential()},
    )
    data[["left", "right", "time"]] **= 0.6
    own = js.Custom(["a", "b"], lambda p, t: jnp.exp(p["a"]) * t ** jnp.exp(p["b"]))
    found, expected = (js.fit(data, OUTCOME, plain | {"01": each}) for each in (own, js.Weibull()))
    assert expected.params["01:shape"] > 1.6
    assert found.loglik == pytest.approx(expected.loglik, abs=1e-6)
