"""Families written from outside, with only what the protocol requires."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.data.cohort import Sampling, read_cohort
from jaxsurv.families.protocol import Baseline, Family
from jaxsurv.parametric.cohort_likelihood import CohortLikelihood, FitPlan
from jaxsurv.parametric.specification import ModelSpec
from tests.cases import DELAYED, INTERVALS, OUTCOME, every_trajectory, reference_fit
from tests.distributions import FAMILIES


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ScaleAndShape(Baseline, Family):
    """The Weibull again, in parameters in which log H is not linear."""

    names = ("log_scale", "log_shape")

    def baseline(self, sample):
        return self

    def start(self, sample):
        return np.array([-sample.log_rate / sample.shape, np.log(sample.shape)])

    def log_cumulative_hazard(self, params, log_time):
        return jnp.exp(params[1]) * (log_time - params[0])


def test_no_two_families_can_share_a_compiled_kernel(bcdeter, x64):
    cohort = read_cohort(bcdeter, INTERVALS, [], Sampling(), "error")
    plans = [FitPlan.of(cohort, ModelSpec(family)) for family in FAMILIES.values()]
    keys = [jax.tree.structure(CohortLikelihood(plan, plan.specs).hazards) for plan in plans]
    same = [
        (a, b)
        for a, b in itertools.combinations(zip(FAMILIES, keys, strict=True), 2)
        if a[1] == b[1]
    ]
    # These two differ only in their number of knots, which is the shape of an argument.
    assert [(a[0], b[0]) for a, b in same] == [("weibull", "hazard")]


def test_a_users_weibull_gives_the_same_pseudo_values(sim250):
    own, built_in = js.fit(sim250, OUTCOME, ScaleAndShape()), reference_fit("sim250 weibull")
    assert own.loglik == pytest.approx(built_in.loglik, abs=1e-7)
    assert np.exp(own.params["01:log_shape"]) == pytest.approx(built_in.params["01:shape"])
    assert np.abs(js.pseudo(own, 3).values - js.pseudo(built_in, 3).values).max().max() < 1e-6


def test_a_users_weibull_gives_the_same_errors_with_covariates_and_entry():
    data = every_trajectory()
    own, built_in = (js.fit(data, DELAYED, f, "exposed") for f in (ScaleAndShape(), js.Weibull()))
    terms = ["01:exposed", "02:exposed", "12:exposed"]
    assert own.params[terms].to_numpy() == pytest.approx(built_in.params[terms], abs=1e-6)
    assert own.se[terms].to_numpy() == pytest.approx(built_in.se[terms], abs=1e-6)
