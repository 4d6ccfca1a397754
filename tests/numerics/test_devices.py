import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.numerics import devices, kernels, threads
from jaxsurv.studies.designs import johansen_data
from tests import cohorts
from tests.cases import OUTCOME, quietly, reference_fit

PROGRAM = """
import json, jax, jaxsurv as js
from jaxsurv.likelihoods.illness_death import dealing
from jaxsurv.numerics import objective
from jaxsurv.studies.designs import johansen_data

dealing._COMMON_ROWS, dealing._FEW_COMMON = 512, 0
used, kernel = set(), objective.Objective._run

def watched(self, params, chunk, without, block, copy=0, by_row=True):
    placed = self._placed[block][copy % self._copies]
    used.update(device.id for device in placed[2].rows.log_time.devices())
    return kernel(self, params, chunk, without, block, copy, by_row)

objective.Objective._run = watched
report = {}
for n in (500, 1500):
    used.clear()
    outcome = js.IllnessDeath("left", "right", "ill", "time", "died")
    values = js.pseudo(js.fit(johansen_data(n, 0), outcome, js.Weibull()), 3).values[3]
    report[n] = values.tolist(), sorted(used)
used.clear()
with jax.default_device(jax.devices()[2]):
    js.pseudo(js.fit(johansen_data(500, 0), outcome, js.Exponential()), 3)
assert used == {2}, used
print(json.dumps(report))
"""


def test_other_devices_and_blocks_give_the_same_values():
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "3"}
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    for n, (values, used) in json.loads(done.stdout).items():
        here = js.pseudo(js.fit(johansen_data(int(n), 0), OUTCOME, js.Weibull()), 3).values[3]
        assert used == [0, 1, 2]
        assert np.abs(here - values).max() < 1e-5  # they check other rows by refits


def test_one_worker_gives_the_very_same_values(monkeypatch):
    model = reference_fit("sim250 spline")
    together = js.pseudo(model, 3).values
    monkeypatch.setattr(threads, "workers", lambda: 1)
    assert js.pseudo(model, 3).values.equals(together)


@pytest.fixture
def compiled_calls(monkeypatch):
    """The kernel and the arguments of each compiled call that is not within another."""
    calls, is_tracing = [], kernels.is_tracing

    def watched():
        if not (tracing := is_tracing()):
            caller = sys._getframe(1).f_locals
            calls.append((caller["within"], caller["arguments"]))
        return tracing

    monkeypatch.setattr(kernels, "is_tracing", watched)
    return calls


def test_the_main_job_gives_an_accelerator_few_calls_that_export_for_cuda(
    monkeypatch, compiled_calls
):
    data, reads, device_get = cohorts.cohort("confounded", 8000, 0), [], jax.device_get

    def job():
        return quietly(js.risk_regression, data, cohorts.OUTCOME, "z", 3, clock="origin")

    expected = job()
    del compiled_calls[:]
    monkeypatch.setenv("JAXSURV_LAYOUT", "accelerator")
    monkeypatch.setattr(jax, "device_get", lambda x: reads.append(1) or device_get(x))
    assert (np.abs(job().params - expected.params) < 0.01 * expected.se).all()
    # A sum over the blocks is read once; each other call is read once, when it ends.
    reads += [1 for kernel, _ in compiled_calls if kernel.__name__ != "looped_kernel"]
    print(f"{len(compiled_calls)} compiled calls, at most {len(reads)} blocking reads")
    assert len(compiled_calls) <= 60
    assert len(reads) <= 60
    by_name = {kernel.__name__: (kernel, arguments) for kernel, arguments in compiled_calls}
    assert {"looped_kernel", "kernel", "_in_stages"} <= set(by_name)
    for kernel, arguments in by_name.values():
        with jax.enable_x64(True):
            text = jax.export.export(kernel, platforms=["cuda"])(*arguments).mlir_module()
        assert "stablehlo" in text
        assert "custom_call" not in text  # which is what a callback becomes


def test_a_large_cohort_is_compiled_and_a_small_one_is_not(compiled_calls):
    def rows_in_kernels(n):
        del compiled_calls[:]
        js.fit(johansen_data(n, 0), OUTCOME, js.Weibull(), "exposed")
        return sum(x[1].size for kernel, x in compiled_calls if kernel.__name__ == "_in_stages")

    assert rows_in_kernels(2000) == 0
    assert rows_in_kernels(40_000) > 3 * 40_000


def test_that_layout_gives_the_same_with_covariates_and_few_rows(monkeypatch):
    def values():
        model = js.fit(johansen_data(150, 0), OUTCOME, js.Exponential(), {"01": "exposed"})
        return js.pseudo(model, 3).values

    expected = values()
    monkeypatch.setenv("JAXSURV_LAYOUT", "accelerator")
    assert np.abs(values() - expected).max(axis=None) < 1e-6


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/a/b", {"a/cpu.max": "150000 100000", "a/b/cpu.max": "max 100000"}, [2]),
        (
            "3:cpu,cpuacct:/",
            {"cpu,cpuacct/cpu.cfs_quota_us": "50000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            [1],
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, []),
    ],
)
def test_a_containers_quota_limits_the_threads(tmp_path, monkeypatch, membership, files, expected):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(devices, "_CGROUPS", tmp_path)
    monkeypatch.setattr(devices, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert threads.workers() == min([64, *expected])


def test_so_do_the_threads_of_a_dask_worker(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    options = {
        "processes": False,
        "n_workers": 1,
        "threads_per_worker": 1,
        "dashboard_address": None,
    }
    with distributed.Client(**options) as client:
        assert client.submit(devices.cores).result() == 1
