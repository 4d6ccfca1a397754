import gc
import importlib.metadata
import os
import tempfile

import jax
import matplotlib
import pytest

from tests.cases import load

# Compiling takes most of the time, and these cut it to a half or a third. XLA reads them when it
# first computes, here and in any process that a test starts.
QUICK = [
    "--xla_backend_optimization_level=0",
    "--xla_llvm_disable_expensive_passes=true",
    "--xla_cpu_parallel_codegen_split_count=1",
]
if importlib.metadata.version("jaxlib").startswith("0.10."):
    QUICK.append("--xla_cpu_use_fusion_emitters=false")
if not os.environ.get("OPTIMISED"):
    os.environ.setdefault("XLA_FLAGS", " ".join(QUICK))
jax.config.update("jax_traceback_in_locations_limit", 0)
matplotlib.use("agg")


def pytest_configure(config):
    # The processes of one run share their compiled kernels. Workers inherit the folder.
    if os.environ.get("OPTIMISED") or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    folder = tempfile.TemporaryDirectory(prefix="jaxsurv-kernels-")
    config.add_cleanup(folder.cleanup)
    for name, value in {
        "jax_compilation_cache_dir": folder.name,
        "jax_persistent_cache_min_compile_time_secs": 0.1,
    }.items():
        jax.config.update(name, value)
        os.environ[name.upper()] = str(value)


def pytest_collection_finish():
    # Tracing makes many small objects, and each collection would walk all of JAX's caches.
    gc.freeze()
    gc.set_threshold(100_000, 20, 100)


@pytest.fixture(autouse=True)
def _no_cache_in_the_home_folder(monkeypatch):
    monkeypatch.setattr("jaxsurv.cli.job.use_compilation_cache", lambda: None)


@pytest.fixture(scope="session", autouse=True)
def _strict_jax():
    # Implicit rank promotion hides mistakes of axis.
    jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def cav():
    return load("cav")


@pytest.fixture
def bcdeter():
    return load("bcdeter")


@pytest.fixture
def sim250():
    return load("sim250")
