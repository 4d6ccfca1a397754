"""The observed shares in each state, where some rows have a code for several."""

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.data.cohort import Sampling, read_cohort
from jaxsurv.nonparametric.kernels.prevalence import MidpointPaths

CODES = {"alive": [1, 2], "dead": [3, 4]}
OUTCOME = js.Panel("id", "time", "state", [(1, 2), (1, 3), (1, 4), (2, 3)], [3, 4], CODES)


def table(*histories):
    """From the number of subjects with each history, and their states by time after state 1."""
    each = [{0: 1} | history for count, history in histories for _ in range(count)]
    rows = [(k, *row) for k, history in enumerate(each) for row in history.items()]
    return pd.DataFrame(rows, columns=["id", "time", "state"])


def observed(time, *histories):
    cohort = read_cohort(table(*histories), OUTCOME, [], Sampling(), "error")
    paths = MidpointPaths.of(cohort.seen, cohort.counts)
    return paths.occupancy(np.eye(4)[0], 0, np.array([time]))[:, 0]


def test_deaths_of_unknown_cause_are_shared_as_the_known_ones_are():
    found = observed(2, (3, {0.5: 3}), (1, {0.5: 4}), (4, {0.5: "dead"}), (2, {2: 2}))
    np.testing.assert_allclose(found, [0, 0.2, 0.6, 0.2], atol=1e-6)


def test_the_living_of_unknown_state_are_shared_as_the_examined_are():
    found = observed(2, (3, {2: 1}), (1, {2: 2}), (4, {2: "alive"}))
    np.testing.assert_allclose(found, [0.75, 0.25, 0, 0], atol=1e-6)


def test_a_later_visit_tells_of_a_code_before_it():
    """Of those who are ill by 2, a third fell ill by 1. Those who are healthy at 2 always were."""
    known = (2, {1: 2, 2: 2}), (4, {1: 1, 2: 2}), (4, {1: 1, 2: 1})
    found = observed(1, *known, (6, {1: "alive", 2: 2}), (4, {1: "alive", 2: 1}))
    np.testing.assert_allclose(found, [0.8, 0.2, 0, 0], atol=1e-6)


def test_those_seen_at_a_time_are_at_risk_then_and_codes_alone_check_nothing():
    data = table((6, {1: 1, 4: "alive"}), (3, {1: 2, 4: "alive"}), (2, {0.5: 3}), (1, {1: 4}))
    outcome = js.Panel("id", "time", "state", [(1, 2), (1, 3), (1, 4)], [3, 4], CODES)
    model = js.fit(data.query("id not in (6, 7, 8) or time < 4"), outcome, js.Exponential())
    assert model.prevalence([0, 0.25, 0.5])["at_risk"][:3].tolist() == [12, 12, 12]
    with pytest.warns(js.FitWarning, match="At time 4, over 90% of those at risk"):
        late = model.prevalence([1, 4, 5])
    assert late["at_risk"][[0, 2]].tolist() == [7, 0]
    assert late["at_risk"][1] > 0
