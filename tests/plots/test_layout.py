import io
import itertools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot, rc_context
from matplotlib.figure import Figure

import jaxsurv as js
from jaxsurv.binned.goodness_of_fit import GoodnessOfFit
from tests.plots.drawn import artists, at_risk, legend, plot

DEATHS = js.RightCensored("time", "died")


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_nothing_is_clipped_or_overlaps_in_a_grid(cav, layout):
    figure = Figure(figsize=(9, 7), layout=layout)
    axes = figure.subplots(2, 2).ravel()
    cav["a long name for a group"] = cav["female"]
    js.plot(js.kaplan_meier(cav, DEATHS, by="a long name for a group"), axes[0])
    js.plot(js.cox(cav, DEATHS, "donor_age + female"), axes[1], what="forest")
    js.plot(cav[:30], axes[2], outcome=DEATHS)
    js.plot(js.kaplan_meier(cav, DEATHS, by="ill"), axes[3])
    figure.draw_without_rendering()
    boxes = [ax.get_tightbbox() for ax in axes]
    assert all((box.p0 >= 0).all() and (box.p1 <= figure.bbox.p1).all() for box in boxes)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    for ax in axes[[0, 3]]:
        texts = [text.get_window_extent() for text in (*ax.texts, ax.xaxis.label)]
        assert not any(a.overlaps(b) for a, b in itertools.combinations(texts, 2))


def test_a_users_labels_are_shown_as_they_are(cav):
    cav["_cost"] = np.where(cav["female"] == 1, r"$5 to \x$9", "low")
    ax = plot(js.kaplan_meier(cav, DEATHS, by="_cost"))
    with rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(page := io.StringIO(), format="svg")
    assert page.getvalue().count(r">_cost=$5 to \x$9<") == 2  # the legend and the table


def test_a_second_curve_gets_a_colour_a_key_and_a_row_of_its_own(cav):
    ax = Figure().subplots()
    for name, own in cav.groupby("female"):
        js.plot(js.kaplan_meier(own, DEATHS), ax, labels=f"sex {name}", bands=False)
    assert len({line.get_color() for line in artists(ax, "estimate")}) == 2
    assert legend(ax) == ["sex 0", "sex 1"]
    assert [row[0] for row in at_risk(ax)] == [535, 87]
    assert ax.get_xlim()[1] > cav["time"].max()
    assert ax.get_ylabel() == "Survival probability"
    js.plot(js.kaplan_meier(cav, DEATHS), ax, what="cif")
    assert ax.get_ylabel() == "Survival probability;\nCumulative incidence"


def test_shared_axes_are_neither_cut_short_nor_renamed(cav):
    first, second = Figure().subplots(2, sharex=True, sharey=True)
    js.plot(js.kaplan_meier(cav, DEATHS), first, what="cif")
    js.plot(js.kaplan_meier(cav, DEATHS), second, what="cif", times=[0, 2])
    assert first.get_xlim()[1] > cav["time"].max()
    assert first.get_ylim()[1] > 1
    first, second = Figure().subplots(1, 2, sharey=True)
    js.plot(js.cox(cav, DEATHS, "female"), first, what="forest")
    js.plot(js.cox(cav[:300], DEATHS, "female"), second, what="forest")
    with pytest.raises(js.DataError, match="axes of its own"):
        js.plot(js.cox(cav, DEATHS, "donor_age"), second, what="forest")


def test_a_test_of_fit():
    bins = {
        "start": [0, 1, 3],
        "stop": [1, 3, np.inf],
        "observed": [9, 5, 6],
        "expected": [7, 8, 5],
    }
    test = GoodnessOfFit(pd.DataFrame(bins), 1, 1)
    assert plot(test).lines[-1].get_xydata().tolist() == [[0.5, 2], [2, -3], [4, 1]]
    with pytest.raises(js.DataError, match="takes no options"):
        plot(test, what="survival")


def test_a_figure_is_opened_only_for_a_plot(cav):
    curve, before = js.kaplan_meier(cav, DEATHS), pyplot.get_fignums()
    with pytest.raises(js.DataError, match="Unknown plot"):
        js.plot(curve, what="nothing")
    with pytest.raises(js.DataError, match="no plot of a str"):
        js.plot("curve")
    with pytest.raises(js.DataError, match="one matplotlib Axes"):
        js.plot(curve, Figure().subplots(2))
    assert pyplot.get_fignums() == before
    pyplot.close(js.plot(curve).figure)


def test_a_callers_axes_need_no_pyplot():
    script = (
        "import sys, jaxsurv as js; from matplotlib.figure import Figure\n"
        "curve = js.kaplan_meier(js.datasets.load('cav'), js.RightCensored('time', 'died'))\n"
        "js.plot(curve, Figure().subplots()); assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
