import os
import subprocess
import sys

import pytest

from jaxsurv.numerics.cache import _is_private
from tests.cases import trial


@pytest.mark.parametrize(
    ("own", "above", "private"),
    [
        (0o700, 0o755, True),
        (0o777, 0o755, False),
        (0o770, 0o700, False),
        (0o700, 0o777, False),
        (0o700, 0o1777, True),
    ],
)
def test_a_folder_that_others_can_write_is_not_used(tmp_path, own, above, private):
    (folder := tmp_path / "cache" / "jaxsurv").mkdir(parents=True)
    folder.chmod(own)
    folder.parent.chmod(above)
    assert _is_private(folder) == private


def test_a_half_written_entry_is_healed_in_silence(tmp_path):
    trial().to_csv(tmp_path / "trial.csv", index=False)
    settings = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}

    def report():
        command = ["fit", "trial.csv", "--time", "t", "--event", "d", "--family", "exponential"]
        options = {"cwd": tmp_path, "env": settings | {"XDG_CACHE_HOME": str(tmp_path / "cache")}}
        return subprocess.check_output([sys.executable, "-m", "jaxsurv", *command], **options)

    first = report()
    entry = max((tmp_path / "cache" / "jaxsurv").iterdir(), key=lambda path: path.stat().st_size)
    entry.write_bytes(entry.read_bytes()[:100])
    assert report() == first
    assert not entry.exists()


def test_a_script_keeps_its_kernels_with_one_line(tmp_path):
    script = (
        "import sys, jax, jaxsurv as js; from tests.cases import trial; js.fit; "
        "assert jax.config.jax_compilation_cache_dir is None; js.keep_kernels(sys.argv[1]); "
        "js.fit(trial(), js.RightCensored('t', 'd'), js.Exponential())"
    )
    settings = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
    command = [sys.executable, "-c", script, str(tmp_path / "kept")]
    subprocess.run(command, env=settings, check=True)
    entry = max((tmp_path / "kept").iterdir(), key=lambda path: path.stat().st_size)
    entry.write_bytes(entry.read_bytes()[:100])
    assert subprocess.run(command, env=settings, check=True, capture_output=True).stderr == b""
    assert entry.stat().st_size > 100


TWO_COHORTS = """
import os, sys, warnings
import jax, jax.numpy as jnp, numpyro.distributions as dist
import jaxsurv as js
from tests.cases import FOLLOWED, trial

warnings.simplefilter("ignore", js.FitWarning)
os.chdir(sys.argv[1])
folder = js.keep_kernels("kept")
os.chdir("..")
jax.config.update("jax_enable_x64", True)
for seed in (0, 1):
    data = trial(60, seed)
    model = data, FOLLOWED, js.Weibull(), "x"
    js.bayes(*model, priors={"x": dist.Normal()}, draws=10, warmup=10, chains=1)
    lik = js.likelihood(*model)
    for function in lik.loglik, lik.pointwise, lik.report, jax.jit(jax.grad(lik.loglik)):
        function(lik.init)
    times = data["t"].to_numpy()
    js.sweep(lambda key: jax.random.choice(key, times, (9,)), lambda x: x.mean(), batched=True)
    print(*sorted(os.listdir(folder)))
"""


def test_what_is_kept_does_not_depend_on_the_data(tmp_path):
    # An entry is named by a digest of its program, and so of any number that is written in it.
    settings = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
    command = [sys.executable, "-c", TWO_COHORTS, tmp_path]
    first, second = subprocess.check_output(command, env=settings, text=True).splitlines()
    assert "jit_run" in first
    assert set(second.split()) == set(first.split())
