"""`gee` on values that are cut loose from their rows or their meaning, or that say too little."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from tests.cases import FOLLOWED, quietly, trial

DATA = trial()
VALUES = js.pseudo(js.kaplan_meier(DATA, FOLLOWED), [2, 3], ["survival", "rmst"])
SURVIVAL = VALUES["survival"]
FORMS = {
    "result": SURVIVAL,
    "pickled": pickle.loads(pickle.dumps(SURVIVAL)),
    "frame": SURVIVAL.values,
    "series": VALUES.values["survival"][3],
}
SITES = pd.DataFrame({"site": range(30), "urban": [0, 1] * 15})


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "slip",
    [
        lambda d: d.merge(SITES, on="site", how="outer"),
        lambda d: d.sort_values("t", ignore_index=True),
        lambda d: d.sort_values("x", ignore_index=True)[["arm", "site"]],
        lambda d: d.assign(t=d["t"] * 12, d=d["d"] + 1).iloc[::-1].reset_index(drop=True),
        lambda d: trial(seed=1).drop(columns=["a", "b"]),
    ],
    ids=["merge", "sort", "no outcome", "recoded", "other subjects"],
)
def test_rows_that_have_moved_are_seen(form, slip):
    with pytest.warns(js.FitWarning, match="another order|other subjects"):
        js.gee(FORMS[form], slip(DATA), "arm")


@pytest.mark.parametrize("form", FORMS)
def test_rows_that_have_not_moved_pass(form):
    expected = js.gee(FORMS[form], DATA, "arm").params["arm"]
    for data in (
        DATA.merge(SITES, on="site", how="left"),
        DATA[["arm"]].astype(float),
        DATA.assign(t=DATA["t"] * 12, d=DATA["d"] + 1),
        DATA.assign(a=DATA["a"].to_numpy()[::-1]),  # as in a permutation test
    ):
        assert js.gee(FORMS[form], data, "arm").params["arm"] == expected


def test_values_and_data_may_be_sorted_together():
    order = np.argsort(DATA["x"])
    moved = (each.iloc[order].reset_index(drop=True) for each in (SURVIVAL.values, DATA))
    assert js.gee(*moved, "arm").params["arm"] == pytest.approx(
        js.gee(SURVIVAL, DATA, "arm").params["arm"]
    )


@pytest.mark.parametrize(
    ("values", "rows", "measure"),
    [
        (VALUES.values["survival"], slice(None), "probability ratio"),
        (VALUES.values["rmst"], slice(None), "mean time ratio"),
        (VALUES.values[("rmst", 3)], slice(None), "mean time ratio"),
        (SURVIVAL.values, slice(200), "probability ratio"),
        (VALUES.values["survival"], slice(200), "mean ratio"),
        (1 - js.pseudo(js.kaplan_meier(DATA, FOLLOWED), 3).values, slice(None), "mean ratio"),
    ],
)
def test_a_bare_frame_is_never_given_a_false_name(values, rows, measure, tmp_path):
    fitted = js.gee(values.iloc[rows], DATA.iloc[rows], "arm", link="log")
    assert fitted.summary().loc["arm", "measure"] == measure
    fitted.save(tmp_path / "gee.json")
    assert repr(js.load(tmp_path / "gee.json")) == repr(fitted)


def test_a_wrong_estimand_is_remarked_on():
    with pytest.warns(js.FitWarning, match="are of survival"):
        js.gee(SURVIVAL.values, DATA, "arm", estimand="cif")


@pytest.mark.parametrize(
    ("formula", "named"),
    [
        ("arm", "'arm'"),
        ("I(1 - arm)", "at its reference"),
        ("C(arm + 2 * a)", r"T\.1\.0"),
        ("I(arm + 1)", "at 2"),
    ],
)
@pytest.mark.parametrize("bare", [False, True])
def test_a_group_without_events_is_named(formula, named, bare):
    data = DATA.assign(d=DATA["d"] * ((DATA["arm"] == 0) | (DATA["t"] > 1)))
    values = js.pseudo(js.kaplan_meier(data, FOLLOWED), 1)
    fitted = quietly(js.gee, values.values.to_numpy() if bare else values, data, formula)
    assert re.search(f"{named}.*nobody has the event", fitted.notes[0])


def test_one_time_without_events_matters_only_to_its_own_coefficient():
    data = DATA.assign(d=DATA["d"] * ((DATA["arm"] == 0) | (DATA["t"] > 1)))
    values = js.pseudo(js.kaplan_meier(data, FOLLOWED), [1, 3])
    assert not js.gee(values, data, "arm").notes
    assert "nobody" in quietly(js.gee, values, data, "arm", by_time="arm").notes[0]


@pytest.mark.parametrize("holders", [1, 2])
@pytest.mark.parametrize(
    "estimator",
    [
        lambda d, **options: js.gee(SURVIVAL, d, "arm + rare", **options),
        lambda d, **options: js.cox(d, FOLLOWED, "arm + rare", **{"cluster": "row"} | options),
        lambda d, **options: js.fit(
            d, FOLLOWED, js.Weibull(), "arm + rare", robust=True, **options
        ),
    ],
    ids=["gee", "cox", "fit"],
)
def test_a_level_of_one_or_two_is_named(estimator, holders):
    rare = DATA.index.isin(DATA.index[DATA["d"] == 1][:holders])
    found = quietly(estimator, DATA.assign(rare=1 * rare, row=DATA.index))
    assert f"'rare' rests on about {holders} " in found.notes[0]
    found = quietly(estimator, DATA.assign(rare=1 * (DATA["site"] < holders)), cluster="site")
    assert f"'rare' rests on about {holders} cluster" in found.notes[0]
