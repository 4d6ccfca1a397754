"""Posteriors against conjugate algebra and against large-sample theory."""

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import jaxsurv as js
from jaxsurv.bayesian.chains import Settings, run_chains
from jaxsurv.bayesian.posterior import Chains
from tests.cases import INTERVALS, OUTCOME, quietly, reference_fit
from tests.distributions import CUSTOM_WEIBULL

FEW = pd.DataFrame({"time": [1, 2, 2, 4, 6], "event": [1, 1, 0, 1, 0]})
FOLLOWED = js.RightCensored("time", "event")


def test_a_gamma_prior_on_a_rate_is_conjugate():
    prior = dist.TransformedDistribution(dist.Gamma(2.0, 5.0), dist.transforms.ExpTransform().inv)
    posterior = js.bayes(FEW, FOLLOWED, js.Exponential(), priors={"log_rate": prior}, draws=3000)
    exact = stats.gamma(2 + 3, scale=1 / (5 + 15))
    assert stats.kstest(np.exp(posterior.draws["log_rate"][::10]), exact.cdf).pvalue > 0.01
    found = posterior.predict("survival", 4).iloc[0]
    assert found["estimate"] == pytest.approx((20 / 24) ** 5, abs=0.01)
    assert found["upper"] == pytest.approx(np.exp(-4 * exact.ppf(0.025)), abs=0.02)
    assert posterior.converged


def near(posterior, model):
    summary = posterior.summary()
    assert (np.abs(summary["estimate"] - model.params) < 0.5 * model.se).all()
    assert summary["se"].tolist() == pytest.approx(model.se, rel=0.2)
    assert summary["r_hat"].max() < 1.05


def test_a_custom_hazard_with_weak_priors_is_near_maximum_likelihood(bcdeter):
    posterior = js.bayes(bcdeter, INTERVALS, CUSTOM_WEIBULL, "chemo")
    near(posterior, js.fit(bcdeter, INTERVALS, js.Weibull(), "chemo"))
    assert posterior.predict("median", newdata=bcdeter[:2]).shape == (2, 5)


def test_illness_and_death(sim250):
    options = {"draws": 300, "warmup": 200, "chains": 2}
    posterior = quietly(js.bayes, sim250, OUTCOME, js.Weibull(), **options)
    near(posterior, model := reference_fit("sim250 weibull"))
    a, b = (each.predict("cif", 3).iloc[0] for each in (posterior, model))
    assert a["estimate"] == pytest.approx(b["estimate"], abs=b["se"] / 2)


def test_too_few_draws_are_reported():
    with pytest.warns(js.FitWarning, match="have not mixed"):
        posterior = js.bayes(FEW, FOLLOWED, js.Exponential(), draws=20, warmup=100)
    assert not posterior.converged


@pytest.mark.parametrize("priors", [{"rate": dist.Normal()}, {"log_rate": 1.0}, [dist.Normal()]])
def test_a_prior_that_cannot_act_is_refused(priors):
    with pytest.raises(js.DataError, match="prior"):
        js.bayes(FEW, FOLLOWED, js.Exponential(), priors=priors)


def test_r_hat_sees_a_chain_of_too_little_spread():
    draws = np.random.default_rng(0).normal(size=(4, 1000, 1))
    assert Chains.of(draws, draws, 0).r_hat[0] < 1.01
    draws[0] /= 10
    assert Chains.of(draws, draws, 0).r_hat[0] > 1.2


def test_the_chains_report_their_progress_and_can_be_stopped(x64):
    settings, key, steps = Settings(10**5, 10**5, 0.8, 10), jax.random.key(0), []

    def advance(count):
        steps.append(count)
        if len(steps) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_chains(lambda _, z: z @ z / 2, None, key, np.ones((2, 1)), settings, advance)
    assert 3 <= sum(steps) <= 7


def test_draws_that_reach_the_tree_depth_are_counted():
    with pytest.warns(js.FitWarning) as said:
        posterior = js.bayes(FEW, FOLLOWED, js.Exponential(), draws=15, chains=1, max_tree_depth=1)
    assert str(said[0].message).startswith("15 of 15 draws reached the greatest tree depth, 1,")
    assert str(said[0].message) in posterior.notes


@pytest.mark.parametrize(
    "prior", [dist.ImproperUniform(dist.constraints.positive, (), ()), dist.Uniform(0, 1e6)]
)
def test_a_flat_prior_that_rules_out_the_maximum_truncates_the_posterior(prior):
    posterior = quietly(js.bayes, FEW, FOLLOWED, js.Exponential(), priors={"log_rate": prior})
    exact = stats.gamma(3, scale=1 / 15)  # of the rate, which the prior holds above 1
    median = np.log(exact.isf(exact.sf(1) / 2))
    assert posterior.draws["log_rate"].median() == pytest.approx(median, rel=0.2)
