import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.estimands import query
from jaxsurv.numerics import objective, threads
from jaxsurv.studies.designs import johansen_data
from tests.cases import OUTCOME, reference_fit

PROGRAM = """
import json, jaxsurv as js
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
print(json.dumps(report))
"""


def test_other_devices_and_blocks_give_the_same_values():
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "3"}
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    for n, (values, devices) in json.loads(done.stdout).items():
        here = js.pseudo(js.fit(johansen_data(int(n), 0), OUTCOME, js.Weibull()), 3).values[3]
        assert devices == [0, 1, 2]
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
    js.pseudo(js.fit(data, OUTCOME, js.Gompertz()), 3, "rmst")
    js.fit(data, OUTCOME, js.Weibull(), "exposed")
    assert len(calls) >= least
    for arguments in calls.values():
        with jax.enable_x64(True):
            whole = jax.jit(kernel, static_argnums=range(1 + (module is query)))
            text = jax.export.export(whole, platforms=["cuda"])(*arguments).mlir_module()
        assert "stablehlo" in text
        assert "custom_call" not in text  # which is what a callback becomes
