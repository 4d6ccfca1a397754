"""Clusters and frequencies in a Cox model: its coefficients, predictions and tests."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.results.document import checksum
from tests.cases import FOLLOWED, quietly, trial

SPELLS = js.RightCensored("t", "d", "e")
DATA = trial(150).assign(
    t=lambda d: np.ceil(2 * d["t"]) / 2,
    e=lambda d: np.floor(d["t"] / 2) * d["b"],
    site=lambda d: d.index % 25,
    w=lambda d: 1 + d.index % 3,
)
ROWS, TIMES = pd.DataFrame({"arm": [0, 1], "x": [1.2, 2.5], "a": [0, 1]}), [2, 3.2, 5]


def hazards(model, start=None, column="se"):
    return model.predict("cumulative_hazard", TIMES, ROWS, start=start)[column].to_numpy()


def test_errors_of_predictions_are_the_jackknife_of_the_clusters_weights():
    copies, options = 10**5, {"ties": "breslow", "strata": "a", "weights": "w"}

    def estimates(more):
        data = DATA.assign(w=DATA["w"] * (copies + more))
        model = js.cox(data, SPELLS, "arm + x", **options)
        return np.r_[hazards(model, None, "estimate"), hazards(model, 1.5, "estimate")]

    moves = copies * (np.array([estimates(DATA["site"] == k) for k in range(25)]) - estimates(0))
    model = js.cox(DATA, SPELLS, "arm + x", cluster="site", **options)
    found = np.r_[hazards(model), hazards(model, 1.5)]
    np.testing.assert_allclose(found, np.linalg.norm(moves, axis=0), 1e-3)


def test_with_efrons_ties_a_row_has_its_share_of_each_turn():
    model = js.cox(DATA.assign(row=DATA.index), FOLLOWED, "1", cluster="row")
    influence = np.zeros(len(DATA))
    for time in DATA.query("d == 1 and t <= 4")["t"].unique():
        dying = ((DATA["t"] == time) & (DATA["d"] == 1)).to_numpy()
        for turn in range(dying.sum()):
            present = (DATA["t"] >= time).to_numpy() - dying * turn / dying.sum()
            influence += (dying / dying.sum() - present / present.sum()) / present.sum()
    found = model.predict("cumulative_hazard", 4)["se"].item()
    assert found == pytest.approx(np.linalg.norm(influence))


def test_copies_in_a_cluster_change_no_prediction_or_test():
    once, often = (
        js.cox(pd.concat([DATA] * k), SPELLS, "arm + x", ties="breslow", cluster="site")
        for k in (1, 5)
    )
    np.testing.assert_allclose(hazards(often), hazards(once), 1e-7)
    pd.testing.assert_frame_equal(often.proportionality(), once.proportionality())
    plain = [each.proportionality(robust=False)["chi_square"] for each in (once, often)]
    np.testing.assert_allclose(plain[1], 5 * plain[0])


def test_the_robust_test_of_proportionality_by_brute_force():
    model = js.cox(DATA, SPELLS, "x", ties="breslow", cluster="site")
    x, scores, information = DATA["x"].to_numpy(), np.zeros((2, len(DATA))), np.zeros((2, 2))
    for time in DATA.query("d == 1")["t"].unique():
        dying = ((DATA["t"] == time) & (DATA["d"] == 1)).to_numpy()
        risk = np.exp(model.params["x"] * x) * DATA.eval("e < @time <= t").to_numpy()
        expected = dying.sum() * risk / risk.sum()
        terms = np.outer([1, time], x - risk @ x / risk.sum())
        scores += terms * (dying - expected)
        information += terms * expected @ terms.T
    efficient = np.bincount(
        DATA["site"], scores[1] - information[0, 1] / information[0, 0] * scores[0]
    )
    found = model.proportionality("identity").loc["x", "chi_square"]
    assert found == pytest.approx(efficient.sum() ** 2 / (efficient @ efficient))


@pytest.mark.parametrize("cluster", [None, "id", "site"])
@pytest.mark.parametrize("fewer_later", [0, 1])
def test_a_frequency_with_an_identifier_is_so_many_subjects(cluster, fewer_later):
    first = DATA.assign(id=DATA.index, e=0.0)
    again = first.assign(e=first["t"], t=first["t"] + 1 + first["a"], d=first["b"])
    rows = pd.concat([first, again.assign(w=again["w"] - fewer_later)], ignore_index=True)
    copies = rows.loc[rows.index.repeat(rows["w"])]
    copies = copies.assign(id=copies["id"] * 10 + copies.groupby(level=0).cumcount().to_numpy())
    found = js.cox(rows, SPELLS, "arm + x", id="id", cluster=cluster, weights="w")
    expected = js.cox(copies, SPELLS, "arm + x", id="id", cluster=cluster)
    assert found.n == expected.n
    np.testing.assert_allclose(found.cov, expected.cov, 1e-7)
    np.testing.assert_allclose(hazards(found), hazards(expected), 1e-7)
    pd.testing.assert_frame_equal(found.proportionality(), expected.proportionality())


def test_a_stratum_of_one_cluster_keeps_an_error():
    options = {"strata": "site", "cluster": "site"}
    model, rows = js.cox(DATA, FOLLOWED, "1", **options), DATA[:1]
    with pytest.warns(js.FitWarning, match="site=0: .* all of one cluster"):
        found = model.predict("survival", 3, rows)
    expected = js.cox(DATA, FOLLOWED, "1", strata="site").predict("survival", 3, rows)
    assert found["se"].item() == expected["se"].item() > 0


def test_a_saved_model_keeps_its_robust_errors_or_says_that_it_lacks_them(tmp_path):
    model, path = js.cox(DATA, SPELLS, "arm + x", strata="a", cluster="site"), tmp_path / "m.json"
    np.testing.assert_allclose(hazards(pickle.loads(pickle.dumps(model))), hazards(model))
    model.save(path, times=[1.5, *TIMES, 6])
    js.load(path).save(path, times=[1.5, *TIMES])
    for start in (None, 1.5):
        np.testing.assert_allclose(hazards(js.load(path), start), hazards(model, start))

    with pytest.warns(UserWarning, match="every event time"):
        model.save(path)
    np.testing.assert_allclose(hazards(js.load(path)), hazards(model))
    with pytest.warns(js.FitWarning, match="times= that include this start"):
        hazards(js.load(path), 1.5)

    document = json.loads(path.read_text())
    assert document["version"] == 3
    older = document["model"] | {"least_version": 2}
    older["baselines"] = [{k: x[k] for k in ("times", "jumps", "gaps")} for x in older["baselines"]]
    path.write_text(
        json.dumps(document | {"version": 2, "model": older, "sha256": checksum(older)})
    )
    with pytest.warns(js.FitWarning, match="earlier release"):
        hazards(js.load(path))
    found = quietly(hazards, js.load(path), None, "estimate")
    np.testing.assert_allclose(found, hazards(model, None, "estimate"))
