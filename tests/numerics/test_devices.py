import functools
import inspect
import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.estimands import query
from jaxsurv.numerics import devices, kernels, objective, threads
from jaxsurv.studies.designs import johansen_data
from tests.cases import OUTCOME, reference_fit

PROGRAM = """
import json, jax, jaxsurv as js
from jaxsurv.numerics import layout, objective
from jaxsurv.studies.designs import johansen_data

layout.BLOCK_ROWS = 512
used, kernel = set(), objective.Objective._run

def watched(*arguments):
    result = kernel(*arguments)
    used.update(device.id for device in result[0].value.devices())
    return result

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
        assert np.abs(here - values).max() < 1e-7


def test_one_worker_gives_the_very_same_values(monkeypatch):
    model = reference_fit("sim250 spline")
    together = js.pseudo(model, 3).values
    monkeypatch.setattr(threads, "workers", lambda: 1)
    assert js.pseudo(model, 3).values.equals(together)


@pytest.mark.parametrize(
    ("module", "name", "least"),
    [
        (objective, "kernel", 2),
        (query, "_kernel", 2),
    ],
)
def test_kernels_export_for_cuda_with_no_host_callback(monkeypatch, module, name, least):
    kernel, calls = getattr(module, name), {}

    def watched(*arguments):
        calls[str(jax.tree.structure(arguments)), arguments[1] is True] = arguments
        return kernel(*arguments)

    monkeypatch.setattr(module, name, watched)
    data = johansen_data(1500, 0)
    js.pseudo(js.fit(data, OUTCOME, js.Exponential()), 3, "rmst")
    js.fit(data, OUTCOME, js.Exponential(), "exposed")
    assert len(calls) >= least
    for arguments in calls.values():
        with jax.enable_x64(True):
            whole = jax.jit(kernel, static_argnums=range(1 + (module is query)))
            text = jax.export.export(whole, platforms=["cuda"])(*arguments).mlir_module()
        assert "stablehlo" in text
        assert "custom_call" not in text  # which is what a callback becomes


def test_an_accelerator_gets_few_large_calls(monkeypatch):
    data = johansen_data(100_000, 0)
    expected = js.pseudo(js.fit(data, OUTCOME, js.Spline(2)), 3).values
    monkeypatch.setenv("JAXSURV_LAYOUT", "accelerator")
    calls, results, lanes = [], [], np.zeros(2)  # those that are run, and those that are of use

    def of_rows(run, wanted, weights):
        return run * len(weights), wanted * np.count_nonzero(np.asarray(weights))

    def lanes_of(name, a):
        if name == "looped_kernel":
            return of_rows(-(-a[2] // a[1]) * a[1], a[2], a[-2])
        if name == "_kernel":  # each item has a grid of some 640 nodes
            return 640 * len(a[2]), 640 * len(np.unique(a[2], axis=0))
        return of_rows(len(a[1]), len(np.unique(a[1], axis=0)), a[-2]) if "kernel" in name else 0

    def watched(name, inner, *arguments):
        found = inner(*arguments)
        if not kernels.is_tracing():
            calls.append(name)
            results.extend(jax.tree.leaves(found))
            lanes[:] += lanes_of(name, arguments)
        return found

    for module in [m for name, m in sys.modules.items() if name.startswith("jaxsurv.")]:
        for name, each in list(vars(module).items()):
            if inspect.isfunction(each) and each.__code__.co_qualname.startswith("compiled."):
                monkeypatch.setattr(module, name, functools.partial(watched, name, each))
    values = js.pseudo(js.fit(data, OUTCOME, js.Spline(2)), 3)
    js.gee(values, data, "exposed")
    assert np.abs(values.values - expected).max(axis=None) < 1e-4
    assert {"looped_kernel", "kernel", "_kernel"} <= set(calls)
    print(f"{len(calls)} calls, {len(results)} results, {1 - lanes[1] / lanes[0]:.1%} padding")
    assert len(calls) <= 50
    assert len(results) <= 100  # no array is read twice
    assert lanes[1] >= 0.8 * lanes[0]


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
