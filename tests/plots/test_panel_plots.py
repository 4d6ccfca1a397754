"""The plots of a multi-state model show what it predicts."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxsurv as js
from tests.panels import cav_model


def drawn(**options):
    return js.plot(cav_model(), Figure().subplots(), **options)


def test_states_are_stacked_unless_bands_are_asked_for():
    ax = drawn(times=[0, 5, 10])
    assert [x.get_text() for x in ax.get_legend().get_texts()] == [
        f"State {k}" for k in (1, 2, 3, 4)
    ]
    assert ax.get_ylabel() == "Probability, stacked\nfrom state 1"
    (line,) = drawn(times=[1, 5, 10], start=1, from_state=2, state=3).lines
    expected = cav_model().predict("states", [1, 5, 10], start=1, from_state=2).query("state == 3")
    np.testing.assert_allclose(line.get_ydata(), expected["estimate"])


def test_hazards_and_prevalence():
    heights = [line.get_ydata()[0] for line in drawn(what="hazard").lines]
    np.testing.assert_allclose(heights, np.exp(cav_model().params))
    observed, expected = drawn(what="prevalence", state=4, times=[0, 10]).lines
    table = cav_model().prevalence(10).iloc[-1]
    assert [observed.get_ydata()[-1], expected.get_ydata()[-1]] == pytest.approx(
        table[["observed", "expected"]].tolist()
    )


@pytest.mark.parametrize(
    "options",
    [
        {"what": "hazard", "state": 2},
        {"transition": "1-2"},
        {"cause": 1},
        {"what": "hazard", "from_state": 1},
    ],
)
def test_an_option_that_cannot_act_is_refused(options):
    with pytest.raises(js.DataError, match=r"leave|does not apply"):
        drawn(**options, times=[1, 2])


def test_no_name_of_a_state_is_taken_for_mathematics():
    well, ill = "$_$ well", "$^$ ill"
    visits = pd.DataFrame({"id": [1, 1, 2, 2], "t": [0, 1, 0, 2], "s": [well, ill, well, well]})
    model = js.fit(visits, js.Panel("id", "t", "s", [(well, ill)]), js.Exponential())
    for options in [{}, {"state": ill}, {"what": "hazard"}]:
        js.plot(model, Figure().subplots(), **options).figure.draw_without_rendering()
