import shutil
import subprocess
import sys
from pathlib import Path

import jax
import pytest
from pandas.testing import assert_frame_equal

import jaxsurv as js
from jaxsurv.sweeps.checkpoint import Checkpoint
from tests.sweeps import toys

KILLED = """
import itertools, os, signal, sys
from tests.sweeps import toys
calls = itertools.count()
def by_numpy(data):
    if next(calls) == 30:
        os.kill(os.getpid(), signal.SIGKILL)
    return toys.by_numpy(data)
toys.run(by_numpy, checkpoint=sys.argv[1])
"""


def small(folder, analyse=lambda x: (x.mean(), 1.0), **options):
    return js.sweep(
        lambda key, n: jax.random.normal(key, (n,)),
        {"mean": analyse},
        **({"grid": {"n": [2, 3]}, "replications": 4, "checkpoint": folder} | options),
    )


@pytest.mark.filterwarnings("ignore:The simulator or an analysis was edited")
def test_a_killed_run_resumes_without_redoing_what_it_kept(tmp_path):
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path]).returncode == -9
    calls = []

    def by_numpy(data):
        answer = toys.by_numpy(data)
        calls.append(1)
        return answer

    resumed = toys.run(by_numpy, checkpoint=tmp_path)
    assert 130 < len(calls) <= 160
    assert_frame_equal(resumed, toys.run(toys.by_numpy), check_exact=True)


def test_replications_can_be_added_or_left_out(tmp_path):
    for count in (5, 70, 9):
        expected = small(None, replications=count)
        assert_frame_equal(small(tmp_path, replications=count), expected, rtol=1e-12)


@pytest.mark.filterwarnings("ignore::jaxsurv.FitWarning")
def test_failures_and_odd_text_come_back_as_they_were(tmp_path):
    def analyse(x):
        if x[0] > 0:
            raise ValueError('"NA",\r\nø')
        return {"NA": float("inf"), "007": (1e-300, 0.1)}

    assert_frame_equal(small(tmp_path, analyse), small(tmp_path, analyse), check_exact=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": 1}, "differs in its seed"),
        ({"grid": {"n": [2, 4]}}, "differs in its grid"),
        ({"level": 0.9}, "differs in its level"),
        ({"analyse": lambda x: (x.max(), 1.0)}, "another simulator or analysis"),
    ],
)
def test_another_sweep_is_refused_and_changes_nothing(tmp_path, options, message):
    small(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(js.DataError, match=message):
        small(tmp_path, **options)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_edit_that_the_redone_replications_do_not_show_is_warned_of(tmp_path):
    small(tmp_path, lambda x: x[0] + (x[0] > 9))
    with pytest.warns(js.FitWarning, match="was edited"):
        small(tmp_path, lambda x: x[0] + (x[0] > 8))


def test_a_damaged_part_is_named_and_can_be_deleted(tmp_path):
    whole, part = small(tmp_path), next(tmp_path.glob("part-*"))
    part.write_bytes(part.read_bytes()[:-20])
    with pytest.raises(js.DataError, match=f"{part.name} is damaged"):
        small(tmp_path)
    part.unlink()
    assert_frame_equal(small(tmp_path), whole, check_exact=True)


def test_a_folder_of_other_files_is_refused(tmp_path):
    (tmp_path / "notes.txt").touch()
    with pytest.raises(js.DataError, match="other files"):
        small(tmp_path)
    with pytest.raises(js.DataError, match="Cannot use"):
        small(tmp_path / "notes.txt")


@pytest.mark.filterwarnings("ignore:The simulator or an analysis was edited")
def test_a_checkpoint_of_version_1_opens(tmp_path):
    shutil.copytree(Path(__file__).parent / "version_1", tmp_path / "kept")
    files = sorted((tmp_path / "kept").iterdir())
    assert_frame_equal(small(tmp_path / "kept"), small(None), rtol=1e-12)
    assert sorted((tmp_path / "kept").iterdir()) == files


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert Checkpoint("~/run", {}, []).folder == tmp_path / "run"


@pytest.mark.filterwarnings("ignore::jaxsurv.FitWarning")
@pytest.mark.parametrize("kept_as_failed", [False, True])
def test_a_lack_of_memory_is_made_good_by_a_resume(tmp_path, monkeypatch, kept_as_failed):
    short = [True]

    def analyse(x):
        if short and float(x[0]) > 0:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return float(x.mean()), 1.0

    if kept_as_failed:  # as by an earlier release
        with monkeypatch.context() as patch:
            patch.setattr("jaxsurv.sweeps.study.is_fault_of_machine", lambda _: False)
            assert (small(tmp_path, analyse)["failure"] != "").any()
    else:
        with pytest.raises(jax.errors.JaxRuntimeError):
            small(tmp_path, analyse)
    short.clear()
    assert_frame_equal(small(tmp_path, analyse), small(None, analyse))
